"""`et_lasso`: reads its arguments, chooses the way to select, and builds the result."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from etlasso._common import checks as check
from etlasso._common.aliases import Floats, Indices, Seed, scatter
from etlasso._common.docs import documented
from etlasso._common.host import Deferred, Runner
from etlasso._common.limits import require_memory
from etlasso._designs.base import spans
from etlasso._designs.sharing import alone
from etlasso._input.entry import entry_point
from etlasso._input.kinship import is_given, read_kinship
from etlasso._input.matrix import DEFAULT_MEMORY_BUDGET
from etlasso._input.problem import DEFAULT_MAX_ITER, DEFAULT_TOL, Problem, read_problem
from etlasso._input.rows import check_rows
from etlasso._results.classes import ETLassoResult, LassoPath
from etlasso._results.data import Scan
from etlasso._results.levels import Rate, refit_fields, warn_of_doubt
from etlasso._selection import dependence, uneven
from etlasso._selection import permutations as _permutations
from etlasso._selection.blocks import with_levels, without_untestable
from etlasso._selection.early_stop import leftover
from etlasso._selection.estimates import baseline, estimate
from etlasso._selection.mixed import MixedModel, mixed_scan
from etlasso._selection.permutations import Scheme
from etlasso._selection.pilot import calibrated, lasso_start
from etlasso._selection.stages import DEFAULT_STEP, Outcome, as_stage, grid_steps, run_stages
from etlasso._selection.structure import warn_of_structure
from etlasso._selection.votes import count_votes, lasso_on, repeats_at_once
from etlasso._solver.condensed import start
from etlasso._solver.describe import genome_scan, shared_fields, suits_huber
from etlasso._solver.solver import Solver, start_solver

if TYPE_CHECKING:
    from etlasso._selection.control import chain
else:
    chain = Deferred("etlasso._selection.control.chain")

Fields = dict[str, Any]  # of the result
_PILOT = Rate("fwer", 0.05)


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
    n_repeats: int | None = None,
    blocks: ArrayLike | None = None,
    time_series: bool = False,
    kinship: Any = None,
    refit: bool = False,
    trials: ArrayLike | None = None,
    strata: ArrayLike | None = None,
    ties: str = "breslow",
    groups: ArrayLike | None = None,
    missing: str = "refuse",
    l1_ratio: float = 1.0,
    penalty_factor: ArrayLike | None = None,
    positive: bool | ArrayLike = False,
    sample_weight: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    fit_intercept: bool = True,
    standardize: bool = True,
    standardize_response: bool = True,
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
    {blocks}
    {kinship}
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
    refit, n_stages = check.flag(refit, "refit"), check.whole(n_stages, "n_stages")
    rate, steps = _read_rate(fwer, fdr), grid_steps(lambda_step, lambda_min_ratio)
    count = _count_repeats(n_repeats, rate)
    problem = read_problem(
        X, y, family=family, l1_ratio=l1_ratio, penalty_factor=penalty_factor, positive=positive,
        sample_weight=sample_weight, offset=offset, fit_intercept=fit_intercept,
        standardize=standardize, max_features=max_features, tol=tol, max_iter=max_iter,
        memory_budget=memory_budget, n_jobs=n_jobs, progress=progress, groups=groups,
        missing=missing, trials=trials, strata=strata, ties=ties,
        standardize_response=standardize_response,
    )  # fmt: skip
    if not problem.penalty.factors.any():
        raise ValueError("penalty_factor is 0 for every column, so none can be chosen; raise some")
    check_rows(X, y=y, blocks=blocks)
    scheme = Scheme(problem.rows.weight > 0, blocks, time_series, problem.family.strata)
    if scheme.time_series:
        dependence.warn_of_dates_out_of_order(scheme, problem.rows.weight > 0, X=X, y=y)
    orders = _orders(problem, scheme, permutations, random_state, 1 if rate else n_stages, count)
    runner = problem.settings.runner()
    if scheme.has_blocks:
        problem = without_untestable(problem, scheme, runner)
    if blocks is not None:
        problem = with_levels(problem, scheme)
    problem = calibrated(problem, runner)
    scan: Fields = {}
    if is_given(kinship):
        model = MixedModel(problem, read_kinship(kinship, problem, X, y), runner)
        problem, scan["_scan"] = _mixed(model, steps, runner)
    if rate:
        fields = _with_error_rate(problem, scheme, orders[0][0], steps, runner, rate)
    else:
        fields = _by_stages(problem, scheme, orders, steps, runner, n_repeats is not None, refit)
    fit = ETLassoResult(**fields | scan, refit=refit or rate is not None)
    if fit.feature_names is not None:
        dependence.warn_of_counters(problem, fit.selected, fit._spreads_of(fit.selected))
    return fit


def _read_rate(fwer: Any, fdr: Any) -> Rate | None:
    if fwer is not None and fdr is not None:
        raise ValueError("fwer and fdr are two ways to set the error rate; give one of them")
    if fwer is None and fdr is None:
        return None
    name, level = ("fwer", fwer) if fdr is None else ("fdr", fdr)
    return Rate(name, check.between(level, name, 0, 1))


def _count_repeats(n_repeats: Any, rate: Rate | None) -> int:
    count = 1 if n_repeats is None else check.whole(n_repeats, "n_repeats")
    if rate and count > 1:
        raise ValueError(
            f"n_repeats takes votes among fits by the paper's method, which {rate.name} does "
            "not use; give one of them"
        )
    return count


def _orders(
    problem: Problem, scheme: Scheme, given: Any, random_state: Seed, n_stages: int, n_repeats: int
) -> list[list[Indices]]:
    """The permutations, by repeat and then by stage."""
    if given is None:
        require_memory(100 * (scheme.n + 10) * n_repeats, f"n_repeats={n_repeats}", "lower it")
        rng = _permutations.generator(random_state)
        return [scheme.for_stages(rng, n_stages) for _ in range(n_repeats)]
    orders = _permutations.read(given, problem.rows.weight)
    if not all(map(scheme.keeps_blocks, orders)):
        raise ValueError("permutations moves rows between blocks or strata; give ones that do not")
    if len(orders) % n_repeats:
        raise ValueError(
            f"permutations holds {len(orders)}, which {n_repeats} repeats cannot share; "
            "give each repeat's, one a stage, one repeat after another"
        )
    return [orders[span] for span in spans(len(orders), len(orders) // n_repeats)]


def _mixed(model: MixedModel, steps: Floats, runner: Runner) -> tuple[Problem, Scan]:
    """The trait's heritability, and each column's own test, are given the covariates. But strong
    effects would pass for relatedness, so the fit takes h again beside a pilot model."""
    h = model.heritability(np.empty(0, np.intp))
    solver = alone(start_solver(model.whitened(h), (), runner))
    whitened, support = solver.problem, lasso_start(solver, steps)
    search, pilot = chain.begin_search(whitened, solver.refitter(), support, _PILOT)
    scan = mixed_scan(search.scanner)
    if pilot.groups:
        columns = solver.X.groups.columns(np.array(pilot.groups, np.intp))
        del solver, search, whitened  # which hold an n by n matrix
        whitened = model.whitened(model.heritability(columns))
    return whitened._replace(heritability=h), scan


def _first_of_repeats(
    solver: Solver, scheme: Scheme, outcomes: list[Outcome], orders: list[Indices]
) -> Fields:
    """Warn of what the residual says of the rows, and describe the first repeat."""
    last = outcomes[-1]
    residual = solver.row_residual(last.solved, last.end)
    if scheme.time_series:
        dependence.warn_of_trend(solver.row_residual(), scheme)
    elif scheme.is_free and last.reason in ("pseudo_feature", "max_features"):
        dependence.warn_if_autocorrelated(residual, solver.problem)
    is_allowed_for = scheme.time_series or solver.problem.heritability is not None
    if last.reason == "pseudo_feature" and not is_allowed_for:
        warn_of_structure(solver, last.solved, last.end)
    stages = [as_stage(solver, *pair) for pair in zip(outcomes, orders, strict=False)]
    return {
        "stages": stages,
        "lambda_": stages[-1].lambda_,
        "_scan": genome_scan(solver),
        "_is_heavy_tailed": suits_huber(solver.problem, residual),
    }


def _warn_of_collapse(solver: Solver, stages: list[Outcome], refit: bool) -> None:
    if any(stage.reason != "pseudo_feature" for stage in stages):
        return
    found = leftover(solver, stages[-1].solved, stages[-1].end, is_shrunk=not refit)
    if found is None:
        return
    cause = "hundreds of weak effects" if found.is_diffuse else "collinear columns or few rows"
    mend = "" if found.is_diffuse else ", and to select fwer="
    check.warn(
        f"the selection stopped early: real columns plainly still explain {found.share:.0%} or "
        f"more of y's variation, as happens with {cause}, so this fit will predict poorly; to "
        f"predict use cv_lasso or etlasso.sklearn.LassoCV{mend}",
        UserWarning,
    )


def _with_error_rate(
    problem: Problem, scheme: Scheme, order: Indices, steps: Floats, runner: Runner, rate: Rate
) -> Fields:
    """Run one stage, then error control. The stage's permutation seeds all further ones, so
    `permutations=` reproduces the whole fit."""
    solver = start(problem, [order], runner)
    (outcomes,) = run_stages(solver, 1, 1, steps)
    fields = _first_of_repeats(solver, scheme, outcomes, [order])
    fields |= chain.control_errors(solver, outcomes[0], steps, rate, scheme, order, runner)
    solver.warn_if_unconverged()
    return fields


def _by_stages(
    problem: Problem,
    scheme: Scheme,
    orders: list[list[Indices]],
    steps: Floats,
    runner: Runner,
    votes: bool,
    refit: bool,
) -> Fields:
    fields: Fields = {}
    n_stages, selections, lambdas = len(orders[0]), [], []
    for span in spans(len(orders), repeats_at_once(problem, n_stages) if votes else 1):
        permutations = [order for own in orders[span] for order in own]
        solver = start(problem, permutations, runner)
        repeats = run_stages(solver, n_stages, len(orders[span]), steps)
        if not fields:
            _warn_of_collapse(solver, repeats[0], refit)
            fields = _first_of_repeats(solver, scheme, repeats[0], orders[0])
        selections += [stages[-1].selected for stages in repeats]
        lambdas += [stages[-1].solved.lambdas[stages[-1].end - 1] for stages in repeats]
        solver.warn_if_unconverged()
    selected, path = selections[0], fields["stages"][-1].path
    if votes:
        shares, lam = count_votes(selections, problem.design.shape[1]), float(np.median(lambdas))
        selected = np.flatnonzero(shares > 0.5)
        path = lasso_on(solver, selected, lam)
        fields |= {"votes": shares, "n_repeats": len(orders), "lambda_": lam * solver.scale}
        solver.warn_if_unconverged()
    return fields | (_refitted(solver, selected) if refit else _last_point(solver, selected, path))


def _last_point(solver: Solver, selected: Indices, path: LassoPath) -> Fields:
    intercept = path.intercepts[-1]
    return shared_fields(solver, selected) | {
        "_baseline": baseline(solver.problem, path.columns, path.values[-1]),
        "selected": selected,
        "coef": scatter(path.values[-1], path.columns, path.n_features),
        "intercept": np.array(intercept) if np.ndim(intercept) else float(intercept),
    }


def _refitted(solver: Solver, selected: Indices) -> Fields:
    refitter, problem = solver.on_rows().refitter(), solver.problem
    chosen = problem.penalty.groups.among(selected[problem.penalty.factors[selected] > 0])
    refitter.hold(chosen)
    model = refitter.fit(chosen.tolist())
    is_uneven = problem.family.has_free_variance and uneven.is_plainly_uneven(
        refitter, model, uneven.residuals(refitter, model)
    )
    found = estimate(problem, refitter, model, is_uneven)
    warn_of_doubt(found["doubt"])
    return shared_fields(solver, found["columns"]) | refit_fields(found, problem.design.shape[1])
