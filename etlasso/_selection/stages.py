"""ET-Lasso: draws the permutations, chains the stages and builds the result."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from etlasso._common import checks as check
from etlasso._common.aliases import Floats, Indices, Seed, scatter
from etlasso._common.docs import documented
from etlasso._common.limits import require_memory
from etlasso._descent.solved_path import SolvedPath
from etlasso._input.entry import entry_point
from etlasso._input.matrix import DEFAULT_MEMORY_BUDGET
from etlasso._input.problem import DEFAULT_MAX_ITER, DEFAULT_TOL, Problem, read_problem
from etlasso._results.classes import ETLassoResult, Stage
from etlasso._results.levels import Rate, fields_at, level_at, refit_fields
from etlasso._selection import permutations as _permutations
from etlasso._selection.control.levels import find_levels, permutation_count, read_rate
from etlasso._selection.control.statistic import chi_square_level
from etlasso._selection.estimates import estimate, warn_if_undetermined
from etlasso._solver.solver import Solver

DEFAULT_STEP = 0.01 ** (1 / 99)


@entry_point
@documented
def et_lasso(
    X: Any,
    y: ArrayLike,
    *,
    family: str = "gaussian",
    random_state: Seed = None,
    permutations: Sequence[ArrayLike] | None = None,
    n_stages: int = 2,
    fwer: float | None = None,
    fdr: float | None = None,
    refit: bool = False,
    l1_ratio: float = 1.0,
    penalty_factor: ArrayLike | None = None,
    positive: bool | ArrayLike = False,
    sample_weight: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    fit_intercept: bool = True,
    standardize: bool = True,
    max_features: int | None = None,
    lambda_step: float = DEFAULT_STEP,
    lambda_min_ratio: float = 1e-6,
    tol: float = DEFAULT_TOL,
    max_iter: int = DEFAULT_MAX_ITER,
    memory_budget: float = DEFAULT_MEMORY_BUDGET,
    n_jobs: int | None = 1,
    progress: bool = False,
) -> ETLassoResult:
    """Select features with the lasso, tuned by row-permuted copies of them.

    Each stage lowers lambda until a permuted copy would enter the model, and keeps the real
    columns that entered before it. This leaves a false feature in a quarter to two thirds of
    fits; pass `fwer` or `fdr` to set an error rate.

    Parameters
    ----------
    {data}
    {selection}
    {rows}
    {model}
    {resources}

    Returns
    -------
    ETLassoResult
        With `selected`, `coef`, `intercept`, `lambda_`, `predict`, `summary` and `plot`.

    Examples
    --------
    {example}
    >>> etlasso.et_lasso(X, y, random_state=0).selected.tolist()
    [3, 30]

    {references}
    """
    refit = check.flag(refit, "refit")
    n_stages = check.whole(n_stages, "n_stages")
    rate = read_rate(fwer, fdr)
    steps = _grid_steps(lambda_step, lambda_min_ratio)
    problem = read_problem(
        X, y, family=family, l1_ratio=l1_ratio, penalty_factor=penalty_factor, positive=positive,
        sample_weight=sample_weight, offset=offset, fit_intercept=fit_intercept,
        standardize=standardize, max_features=max_features, tol=tol, max_iter=max_iter,
        memory_budget=memory_budget, n_jobs=n_jobs, progress=progress,
    )  # fmt: skip
    if not problem.penalty.factors.any():
        raise ValueError("penalty_factor is 0 for every column, so none can be chosen; raise some")
    orders = _stage_permutations(problem, permutations, random_state, 1 if rate else n_stages)
    solver = Solver(problem, orders[:1] if rate else orders)
    if rate:
        stages, fields = _with_error_rate(solver, orders[0], steps, rate)
    else:
        stages = list(_run_stages(solver, orders, steps))
        fields = _refitted(solver, stages[-1]) if refit else _last_point(solver, stages[-1])
    solver.warn_if_unconverged()
    return ETLassoResult(
        **fields, lambda_=stages[-1].lambda_, stages=stages, refit=refit or bool(rate)
    )


def _last_point(solver: Solver, stage: Stage) -> dict[str, Any]:
    path, intercept = stage.path, stage.path.intercepts[-1]
    return solver.description(path.columns) | {
        "selected": path.columns.copy(),
        "coef": scatter(path.values[-1], path.columns, path.n_features),
        "intercept": np.array(intercept) if np.ndim(intercept) else float(intercept),
    }


def _refitted(solver: Solver, stage: Stage) -> dict[str, Any]:
    refitter, problem = solver.refitter(), solver.problem
    refitter.hold(chosen := stage.selected[problem.penalty.factors[stage.selected] > 0])
    found = estimate(problem, refitter, refitter.fit(chosen.tolist()))
    warn_if_undetermined(found["determined"])
    return solver.description(found["columns"]) | refit_fields(found, problem.design.shape[1])


def _with_error_rate(
    solver: Solver, order: Indices, steps: Floats, rate: Rate
) -> tuple[list[Stage], dict[str, Any]]:
    """The search starts from the lasso where a permuted copy typically enters, whatever the one
    drawn for the stage did. That one only seeds the null, so that replaying it replays the fit."""
    problem, start = solver.problem, order[:0]
    if solver.has_signal:
        rules = solver.rules(saturates=problem.family.can_saturate, count_departed=True)
        solved = _begin(solver, max(solver.lambda_max(), solver.lambda_max(1)), steps)
        stage = _stage(solver, solved, solver.walk(solved, rules, 1) or "lambda_floor", 1, order)
        solved, freedom = _begin(solver, solver.lambda_max(), steps, solved), problem.family.freedom
        median = chi_square_level(np.log(2) / problem.design.shape[1], freedom) / freedom
        rules.least_level = solver.typical_cutoff(median)
        solver.walk(solved, rules)
        start = solver.support(solved)
    else:
        stage = _stage(solver, solver.null_path(), "no_signal", 1, order)
    shuffle = _permutations.shuffler(order)
    levels = find_levels(problem, solver.refitter(), start, rate, shuffle)
    warn_if_undetermined(levels[level_at(levels, rate)]["determined"])
    used = np.unique(np.concatenate([level["columns"] for level in levels]))
    fields = solver.description(used) | fields_at(levels, rate, problem.design.shape[1])
    return [stage], fields | {"n_permutations": permutation_count(rate), "_levels": levels}


def _grid_steps(step: float, min_ratio: float) -> Floats:
    step = check.between(step, "lambda_step", 0, 1)
    min_ratio = check.between(min_ratio, "lambda_min_ratio", 0, 1)
    count = int(np.log(min_ratio * (1 - 1e-9)) / np.log(step)) + 1
    require_memory(1000 * count, f"lambda_step={step}", "move it away from 1")
    return np.full(count, step)


def _stage_permutations(
    problem: Problem, permutations: Any, random_state: Seed, n_stages: int
) -> list[Indices]:
    if permutations is None:
        return _permutations.draw(
            random_state, int(np.count_nonzero(problem.rows.weight)), n_stages
        )
    return _permutations.read(permutations, problem.rows.weight)


def _run_stages(solver: Solver, orders: list[Indices], steps: Floats) -> Iterator[Stage]:
    if not solver.has_signal:
        yield _stage(solver, solver.null_path(), "no_signal", 1, orders[0])
        return
    rules = solver.rules(saturates=solver.problem.family.can_saturate, count_departed=True)
    real_top, solved = solver.lambda_max(), None
    for copy, order in enumerate(orders, 1):
        solved = _begin(solver, max(real_top, solver.lambda_max(copy)), steps, solved)
        stage = _stage(
            solver, solved, solver.walk(solved, rules, copy) or "lambda_floor", copy, order
        )
        yield stage
        if not solver.problem.penalty.factors[stage.selected].any():
            return
        real_top = solver.lambda_max_among(stage.selected)
        solver.keep_only(stage.selected)


def _begin(solver: Solver, top: float, steps: Floats, last: SolvedPath | None = None) -> SolvedPath:
    """Down to its cutoff, the last walk's path is also the next one's, if they share a grid."""
    if last is not None and last.lambdas[0] == top:
        return last
    return solver.begin(np.cumprod(np.append(top, steps[1:])))


def _stage(solver: Solver, solved: SolvedPath, reason: str, copy: int, order: Indices) -> Stage:
    scale, end, halted = solver.scale, solved.length, reason == "pseudo_feature"
    return Stage(
        path=solver.report(solved, reason),
        permutation=_permutations.of_all_rows(order, solver.problem.rows.weight),
        pseudo_scores=solved.pseudo_scores[copy, :end] * scale,
        cutoff_lambda=float(solved.lambdas[end] * scale) if halted else None,
        cutoff_score=float(solved.pseudo_scores[copy, end] * scale) if halted else None,
    )
