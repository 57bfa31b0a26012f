"""The usual ways to choose lambda, as thin layers on the lasso path."""

from __future__ import annotations

from dataclasses import fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from etlasso._common import checks as check
from etlasso._common.aliases import Floats, Seed
from etlasso._common.docs import documented
from etlasso._input.entry import entry_point
from etlasso._input.problem import Problem, read_problem
from etlasso._input.rows import check_rows
from etlasso._results.classes import LassoPath, TunedLasso
from etlasso._results.data import ResultData
from etlasso._selection.cross_validation import CrossValidation, cross_validate, fold_numbers
from etlasso._selection.path import solve_path


@entry_point
@documented
def cv_lasso(
    X: Any,
    y: ArrayLike,
    *,
    folds: int | ArrayLike = 5,
    rule: str = "min",
    random_state: Seed = None,
    **options: Any,
) -> TunedLasso:
    """Choose lambda by cross-validated deviance.

    Parameters
    ----------
    {data}
    {folds}
    rule : "min" or "1se", default "min"
        The least mean deviance, or the largest lambda within one standard error of it.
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
    check.choice(rule, "rule", ("min", "1se"))
    problem, grid = _read(X, y, options, "cv_lasso", folds)
    cv = _cross_validate(problem, grid, folds, random_state)
    index, name = (cv.best, "cv") if rule == "min" else (cv.within_1se, "cv_1se")
    with np.errstate(over="ignore"):
        mean, error = cv.mean * cv.unit * cv.unit, cv.error * cv.unit * cv.unit
    return _tuned(cv.path, index, name, mean, standard_errors=error, **cv.fields())


@entry_point
@documented
def bic_lasso(X: Any, y: ArrayLike, **options: Any) -> TunedLasso:
    """Choose lambda by the Bayesian information criterion.

    That is n log(RSS / n) + df log n for the Gaussian family and deviance + df log n for the
    others, with df the number of non-zero coefficients. A group counts by its rank.

    Parameters
    ----------
    {data}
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
    path, n = _full_path(problem, grid), problem.rows.n_counted
    scale = problem.scaled_response().scale
    bic = n * problem.family.misfit(1 - path.deviance_ratio, path.null_deviance, scale)
    counts = np.count_nonzero(path._by_output(), axis=1)
    if path._freedom is not None:  # a group counts by its rank, however it is coded
        numbers = problem.penalty.groups.of(path.columns)
        counts = np.array([np.isin(numbers, numbers[own > 0]) for own in counts]) * path._freedom
        counts = (counts * problem.family.n_outputs).sum(axis=1, keepdims=True).round()
    bic += counts.sum(axis=1) * np.log(n)
    return _tuned(path, int(bic.argmin()), "bic", bic)


@entry_point
@documented
def escv_lasso(
    X: Any, y: ArrayLike, *, folds: int | ArrayLike = 5, random_state: Seed = None, **options: Any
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
    cv = _cross_validate(problem, grid, folds, random_state)
    es = cv.instability
    dips = 1 + np.flatnonzero((es[1:-1] < es[:-2]) & (es[1:-1] <= es[2:]))
    dips = dips[dips <= cv.best]
    index = int(dips[es[dips].argmin()]) if len(dips) else cv.best
    return _tuned(cv.path, index, "escv", es, **cv.fields())


def _read(
    X: Any, y: Any, options: dict[str, Any], caller: str, folds: Any = None
) -> tuple[Problem, dict[str, Any]]:
    names = options.keys() & {"lambdas", "n_lambdas", "lambda_min_ratio"}
    grid = {name: options.pop(name) for name in names}
    for name in options.keys() - set(read_problem.__kwdefaults__ or ()):
        raise TypeError(f"{caller}() got an unexpected keyword argument {name!r}")
    check_rows(X, y=y, folds=folds)
    return read_problem(X, y, **options), grid


def _full_path(problem: Problem, grid: dict[str, Any]) -> LassoPath:
    path = solve_path(problem, **grid)
    if not len(path.lambdas):
        raise ValueError("max_features is exceeded at every one of lambdas; raise either")
    return path


def _cross_validate(
    problem: Problem, grid: dict[str, Any], folds: Any, random_state: Seed
) -> CrossValidation:
    numbers = fold_numbers(problem, folds, random_state)
    return cross_validate(problem, _full_path(problem, grid), numbers)


def _tuned(path: LassoPath, index: int, criterion: str, scores: Floats, **more: Any) -> TunedLasso:
    shared = {field.name: getattr(path, field.name) for field in fields(ResultData)}
    intercept = path.intercepts[index]
    return TunedLasso(
        **shared | more,
        selected=path.columns[path._nonzero()[index]],
        coef=path.coef_at(index),
        intercept=intercept.copy() if intercept.ndim else float(intercept),
        lambda_=float(path.lambdas[index]),
        criterion=criterion,
        path=path,
        scores=scores,
    )
