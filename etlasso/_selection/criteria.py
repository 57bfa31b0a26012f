"""The usual ways to choose lambda, as thin layers on the lasso path."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from etlasso._common import checks as check
from etlasso._common.aliases import Floats, Seed
from etlasso._common.docs import documented
from etlasso._common.host import Runner
from etlasso._designs.sharing import alone
from etlasso._input.entry import entry_point
from etlasso._input.kinship import is_given
from etlasso._input.problem import Problem, read_problem
from etlasso._input.rows import check_rows
from etlasso._results.classes import LassoModel, LassoPath, TunedLasso
from etlasso._results.levels import warn_of_doubt
from etlasso._selection.control.moves import Scanner
from etlasso._selection.cross_validation import CrossValidation, Curves, linear_predictors
from etlasso._selection.dependence import warn_of_counters
from etlasso._selection.estimates import baseline, group_names
from etlasso._selection.folds import read_folds, refuse_lone_class
from etlasso._selection.measures import Measure
from etlasso._selection.mixed import given_covariates, mixed_scan
from etlasso._selection.path import Grid, PathWalk, is_deep, lasso_path, read_grid
from etlasso._selection.pilot import calibrated
from etlasso._selection.relaxed import GAMMAS, Relaxation, blended
from etlasso._solver.condensed import start
from etlasso._solver.describe import genome_scan
from etlasso._solver.solver import Coefficients, Solver

_RULES = "min", "1se"
F = TypeVar("F", bound=Callable[..., Any])


def _with_path_options(function: F) -> F:
    """Show in `help()` the arguments of `lasso_path` that its **options stand for."""
    own, path = inspect.signature(function), inspect.signature(lasso_path).parameters
    named = [value for value in own.parameters.values() if value.name != "options"]
    left_out = *own.parameters, "stop", "warm_start", "kinship"
    named += [path[name] for name in path if name not in left_out]
    function.__signature__ = own.replace(parameters=named)  # type: ignore[attr-defined]
    return function


@_with_path_options
@entry_point
@documented
def cv_lasso(
    X: Any,
    y: ArrayLike,
    *,
    folds: Any = 5,
    rule: str = "min",
    measure: str = "deviance",
    patience: int | None = None,
    relax: bool = False,
    random_state: Seed = None,
    **options: Any,
) -> TunedLasso:
    """Choose lambda by cross-validation. The folds share each read of X.

    Parameters
    ----------
    {data}
    {folds}
    {cross_validation}
    patience : int, optional
        End the grid once the curve has clearly risen, this many points after its best, unless it
        is cheap to finish.
    {grid}
    {rows}
    {model}
    {resources}

    Returns
    -------
    TunedLasso
        With `selected`, `coef`, `lambda_`, `path`, `scores`, `predict`, `summary` and `plot`.

    Examples
    --------
    {example}
    >>> {3, 30} <= set(etlasso.cv_lasso(X, y, rule="1se", random_state=0).selected)
    True

    {references}
    """
    check.choice(rule, "rule", _RULES)
    patience = None if patience is None else check.whole(patience, "patience")
    (problem, grid), relax = _read(X, y, options, "cv_lasso", folds), check.flag(relax, "relax")
    scoring, splits = Measure(measure, problem), read_folds(problem, X, folds, random_state)
    validation = CrossValidation(problem, splits, scoring, patience=patience, relax=relax)
    walk, curves = validation.run(grid)
    if rule == "1se" and len(curves.sizes) == 1:
        check.warn(
            'rule="1se" needs a standard error, which a single split does not give, so the best '
            "lambda is taken; give several folds",
            UserWarning,
        )
    (blend, index), path = curves.choice(rule), walk.path()
    other_blend, other = curves.choice(_RULES[rule == "min"])
    other_path = path
    if relax:
        path, other_path = _relaxed(walk, path, [GAMMAS[blend], GAMMAS[other_blend]], index)
    more: dict[str, Any] = {
        "measure": measure,
        "_other_rule": _model(problem, other_path, other),
        "standard_errors": scoring.in_caller_units(curves.error[blend], signed=False),
        "fold_scores": scoring.in_caller_units(curves.by_fold[:, blend].T),
    }
    if relax:
        more |= {"gamma": GAMMAS[blend], "relaxed_scores": scoring.in_caller_units(curves.mean)}
    scores, name = scoring.in_caller_units(curves.mean[blend]), "cv" if rule == "min" else "cv_1se"
    return _tuned(walk, path, index, name, scores, **more, **_marks(path, curves))


@_with_path_options
@entry_point
@documented
def bic_lasso(X: Any, y: ArrayLike, *, kinship: Any = None, **options: Any) -> TunedLasso:
    """Choose lambda by the Bayesian information criterion.

    That is n log(RSS / n) + df log n for the Gaussian family and deviance + df log n for the
    others, with df the number of non-zero coefficients. A group counts by its rank.

    Parameters
    ----------
    {data}
    {kinship}
    {grid}
    {rows}
    {model}
    {resources}

    Returns
    -------
    TunedLasso
        With `selected`, `coef`, `lambda_`, `path`, `scores`, `predict`, `summary` and `plot`.

    Examples
    --------
    {example}
    >>> etlasso.bic_lasso(X[:, :40], y).selected.tolist()
    [3, 30]

    {references}
    """
    problem, grid = _read(X, y, options, "bic_lasso")
    problem = given_covariates(problem, kinship, X, y)
    solver, n = start(problem, is_deep=is_deep(problem, grid)), problem.rows.n_counted
    alone((walk := PathWalk(solver, grid)).extend())
    walk.require_points()
    path = walk.path()
    bic = n * problem.family.misfit(1 - path.deviance_ratio, path.null_deviance, solver.scale)
    counts = np.count_nonzero(path._by_output(), axis=1)
    if path._freedom is not None:  # a group counts by its rank, however it is coded
        numbers = problem.penalty.groups.of(path.columns)
        counts = np.array([np.isin(numbers, numbers[own > 0]) for own in counts]) * path._freedom
        counts = (counts * problem.family.n_outputs).sum(axis=1, keepdims=True).round()
    bic += counts.sum(axis=1) * np.log(n)
    tuned = _tuned(walk, path, int(bic.argmin()), "bic", bic)
    if problem.heritability is not None:
        budget = problem.settings.memory_budget
        tuned._scan = mixed_scan(Scanner(solver.on_rows().refitter(), problem.family, budget))
    return tuned


@_with_path_options
@entry_point
@documented
def escv_lasso(
    X: Any, y: ArrayLike, *, folds: Any = 5, random_state: Seed = None, **options: Any
) -> TunedLasso:
    """Choose lambda by estimation stability with cross-validation (Lim and Yu, 2016).

    It takes the most stable local minimum at or above the cross-validated lambda, or that lambda
    if there is none.

    Parameters
    ----------
    {data}
    {folds}
    {grid}
    {rows}
    {model}
    {resources}

    Returns
    -------
    TunedLasso
        With `selected`, `coef`, `lambda_`, `path`, `scores`, `predict`, `summary` and `plot`.

    Examples
    --------
    {example}
    >>> tuned = etlasso.escv_lasso(X, y, random_state=0)
    >>> tuned.lambda_ >= tuned.lambda_min
    True

    {references}
    """
    problem, grid = _read(X, y, options, "escv_lasso", folds)
    splits, deviance = read_folds(problem, X, folds, random_state), Measure("deviance", problem)
    validation = CrossValidation(problem, splits, deviance, stability=True)
    walk, curves = validation.run(grid)
    path, es, best = walk.path(), validation.instability(walk.length), curves.choice("min")[1]
    dips = 1 + np.flatnonzero((es[1:-1] < es[:-2]) & (es[1:-1] <= es[2:]))
    dips = dips[dips <= best]
    index = int(dips[es[dips].argmin()]) if len(dips) else best
    return _tuned(walk, path, index, "escv", es, **_marks(path, curves))


def _read(
    X: Any, y: Any, options: dict[str, Any], caller: str, folds: Any = None
) -> tuple[Problem, Grid]:
    names = options.keys() & {"lambdas", "n_lambdas", "lambda_min_ratio"}
    grid = {name: options.pop(name) for name in names}
    if is_given(options.pop("kinship", None)):
        raise ValueError(
            f"kinship is not for {caller}, since a held-out row's relatives stay in the fit; use "
            "et_lasso or bic_lasso, or give folds that keep each family whole"
        )
    for name in options.keys() - set(read_problem.__kwdefaults__ or ()):
        raise TypeError(f"{caller}() got an unexpected keyword argument {name!r}")
    check_rows(X, y=y, folds=folds)
    has_classes = folds is not None and options.get("trials") is None
    also = partial(refuse_lone_class, y, options.get("family") if has_classes else None)
    problem = read_problem(X, y, also, **options)
    points = read_grid(problem, **grid)
    return calibrated(problem, problem.settings.runner()), points


def _marks(path: LassoPath, curves: Curves) -> dict[str, Any]:
    least, sparser = (float(path.lambdas[curves.choice(rule)[1]]) for rule in _RULES)
    return {"lambda_min": least, "lambda_1se": sparser}


def _relaxed(walk: PathWalk, path: LassoPath, gammas: list[float], index: int) -> list[LassoPath]:
    """A path for each gamma, from one set of refits. It warns if the first's model at `index`
    owes something to a refit that separates the outcomes."""
    if min(gammas) == 1:
        return [path] * len(gammas)
    solver, lasso = walk.solver, walk.coefficients(slice(walk.length))
    relaxation = Relaxation(solver.problem, solver.refitter())
    refits = relaxation.of(lasso)
    if gammas[0] < 1 and (loose := relaxation.loose[index]) is not None:
        warn_of_doubt((group_names(solver.problem, loose), True))
    return [_blended(solver, path, lasso, refits, gamma) for gamma in gammas]


def _blended(
    solver: Solver, path: LassoPath, lasso: Coefficients, refits: Coefficients, gamma: float
) -> LassoPath:
    if gamma == 1:
        return path
    problem, blend = solver.problem, blended(lasso, refits, gamma)
    deviance, present = Measure("deviance", problem), problem.rows.weight > 0
    (eta,) = linear_predictors(problem, [blend], [np.flatnonzero(present)], deviance.unit, Runner())
    return replace(
        path,
        values=blend.values.reshape(path.values.shape),
        intercepts=blend.intercepts.reshape(path.intercepts.shape),
        deviance_ratio=1 - deviance.on(eta, present) / (2 * solver.null_loss or np.inf),
    )


def _model(problem: Problem, path: LassoPath, index: int) -> LassoModel:
    own = baseline(problem, path.columns, path.values[index])
    return replace(path.at(float(path.lambdas[index])), _baseline=own)


def _tuned(
    walk: PathWalk, path: LassoPath, index: int, criterion: str, scores: Floats, **more: Any
) -> TunedLasso:
    solver, is_heavy_tailed = walk.solver, walk.suits_huber(index)
    more["n_passes"] = int(solver.runner.reads)
    intercept, selected = path.intercepts[index], path.columns[path._nonzero()[index]]
    warn_of_counters(solver.problem, selected, path._spreads_of(selected))
    return TunedLasso(
        **path._shared() | more,
        _is_heavy_tailed=is_heavy_tailed,
        selected=selected,
        coef=path.coef_at(index),
        intercept=intercept.copy() if intercept.ndim else float(intercept),
        lambda_=float(path.lambdas[index]),
        _baseline=baseline(solver.problem, path.columns, path.values[index]),
        _scan=genome_scan(solver),
        criterion=criterion,
        path=path,
        scores=scores,
    )
