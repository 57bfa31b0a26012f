"""ET-Lasso: draws the permutations, chains the stages and builds the result."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from etlasso._common import checks as check
from etlasso._common.aliases import Floats, Indices, Seed
from etlasso._common.limits import require_memory
from etlasso._descent.solved_path import Trail
from etlasso._input.entry import entry_point
from etlasso._input.matrix import DEFAULT_MEMORY_BUDGET
from etlasso._input.problem import DEFAULT_MAX_ITER, DEFAULT_TOL, Problem, read_problem
from etlasso._results.classes import ETLassoResult, Stage, scatter
from etlasso._selection import permutations as _permutations
from etlasso._selection.fwer import control_errors, permutation_count
from etlasso._solver.refit import Refit
from etlasso._solver.solver import Solver

DEFAULT_STEP = 0.01 ** (1 / 99)


@entry_point
def et_lasso(
    X: Any,
    y: ArrayLike,
    *,
    family: str = "gaussian",
    random_state: Seed = None,
    permutations: Sequence[ArrayLike] | None = None,
    n_stages: int = 2,
    fwer: float | None = None,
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
    fits; pass `fwer` to set that rate.

    Parameters
    ----------
    X : array, sparse matrix, data frame, array on disk or Dask array, of shape (n, p)
        Never changed.
    y : array of shape (n,)
        Numbers, counts or class labels. For "cox", rows of (time, event).
    family : "gaussian", "binomial", "poisson", "multinomial" or "cox"
    random_state : int, Generator or None
        Draws the permutations.
    permutations : list of row permutations
        One a stage, to replay a fit. They take the place of `random_state` and `n_stages`.
    n_stages : int
        Each stage after the first chooses among the columns that the one before it selected.
    fwer : float in (0, 1)
        The tolerated chance of selecting any false feature. One stage screens, and a permutation
        test then drops columns from its unpenalised refit.
    refit : bool
        Report unpenalised coefficients for the selected columns.
    l1_ratio, penalty_factor, positive, sample_weight, offset, fit_intercept, standardize
        The model, as in `lasso_path`.
    max_features : int
        Stop before more columns than this, unpenalised ones included, are selected.
    lambda_step, lambda_min_ratio : float in (0, 1)
        The grid falls by the first factor a step, to no less than the second times its top.
    tol, max_iter, memory_budget, n_jobs, progress
        As in `lasso_path`.

    Returns
    -------
    ETLassoResult
        With `selected`, `coef`, `intercept`, `lambda_`, `predict`, `summary` and `plot`.
    """
    refit = check.flag(refit, "refit")
    n_stages = check.whole(n_stages, "n_stages")
    n_nulls = None if fwer is None else permutation_count(check.between(fwer, "fwer", 0, 1))
    steps = _grid_steps(lambda_step, lambda_min_ratio)
    problem = read_problem(
        X, y, family=family, l1_ratio=l1_ratio, penalty_factor=penalty_factor, positive=positive,
        sample_weight=sample_weight, offset=offset, fit_intercept=fit_intercept,
        standardize=standardize, max_features=max_features, tol=tol, max_iter=max_iter,
        memory_budget=memory_budget, n_jobs=n_jobs, progress=progress,
    )  # fmt: skip
    if not problem.penalty_factor.any():
        raise ValueError("penalty_factor is 0 for every column, so none can be chosen; raise some")
    orders = _stage_permutations(problem, permutations, random_state, 1 if fwer else n_stages)
    solver = Solver(problem, orders[:1] if fwer else orders)
    stages = list(_run_stages(solver, orders, steps))
    solver.warn_if_unconverged()

    path, fields = stages[-1].path, {}
    values, intercept = path.values[-1], path.intercepts[-1]
    if n_nulls is not None:
        fields = control_errors(solver, stages[0], orders[0], n_nulls)
    elif refit:
        values, intercept = Refit(solver).report(path.columns)
    fit = ETLassoResult(
        **solver.description(path.columns),
        **fields,
        selected=path.columns.copy(),
        coef=scatter(values, path.columns, problem.design.shape[1]),
        intercept=np.array(intercept) if np.ndim(intercept) else float(intercept),
        lambda_=stages[-1].lambda_,
        stages=stages,
        refit=refit or fwer is not None,
    )
    if fwer is not None:
        fit = fit.with_fwer(fwer)
    if fit.refit:
        Refit(solver).warn_if_undetermined(fit.selected)
    return fit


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
        return _permutations.draw(random_state, int(np.count_nonzero(problem.weight)), n_stages)
    return _permutations.read(permutations, problem.weight)


def _run_stages(solver: Solver, orders: list[Indices], steps: Floats) -> Iterator[Stage]:
    if not solver.has_signal:
        yield _stage(solver, solver.null_trail(), "no_signal", 1, orders[0])
        return
    screen, trail = solver.screen, None
    rules = solver.rules(saturates=not solver.target.loss.is_quadratic, count_departed=True)
    real_top = screen.tops[0]
    for view in range(1, len(screen.tops)):
        # Down to its cutoff, a stage's path is also the next stage's, if they share a grid.
        top = max(real_top, screen.tops[view])
        if trail is None or top != trail.lambdas[0]:
            trail = solver.trail(np.cumprod(np.append(top, steps[1:])))
        reason = solver.walk.run(trail, rules, view) or "lambda_floor"
        stage = _stage(solver, trail, reason, view, orders[view - 1])
        yield stage
        if not solver.problem.penalty_factor[stage.selected].any():
            return
        real_top = screen.null_scores[stage.selected].max()
        solver.working_set.restrict(stage.selected)
        screen.close()


def _stage(solver: Solver, trail: Trail, reason: str, view: int, order: Indices) -> Stage:
    scale, end, halted = solver.target.scale, trail.length, reason == "pseudo_feature"
    n = solver.problem.design.shape[0]
    return Stage(
        path=solver.path(trail, reason),
        permutation=_permutations.of_all_rows(order, solver.target.rows, n),
        pseudo_scores=trail.pseudo_scores[view, :end] * scale,
        cutoff_lambda=float(trail.lambdas[end] * scale) if halted else None,
        cutoff_score=float(trail.pseudo_scores[view, end] * scale) if halted else None,
    )
