"""The usual ways to choose lambda, as thin layers on the lasso path."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import fields, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from etlasso._common import checks as check
from etlasso._common.aliases import Floats, Indices, Seed
from etlasso._common.frames import number_labels, read_labels
from etlasso._input.entry import entry_point
from etlasso._input.problem import Problem, read_problem
from etlasso._input.rows import check_rows
from etlasso._results.classes import LassoPath, Result, TunedLasso
from etlasso._results.matching import same_columns
from etlasso._results.predict import linear_predictor
from etlasso._selection.path import solve_path
from etlasso._selection.permutations import generator
from etlasso._solver.scaled_response import Target


@entry_point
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
    folds : a number of folds, or each row's fold label
        Drawn folds share out the classes, or the events, evenly.
    rule : "min" or "1se"
        The least mean deviance, or the largest lambda within one standard error of it.
    **options
        Those of `lasso_path`, except `stop` and `warm_start`.
    """
    check.choice(rule, "rule", ("min", "1se"))
    problem, grid = _read(X, y, options, "cv_lasso", folds)
    cv = _cross_validate(problem, grid, _fold_numbers(problem, folds, random_state))
    index, name = (cv.best, "cv") if rule == "min" else (cv.within_1se, "cv_1se")
    with np.errstate(over="ignore"):
        mean, error = cv.mean * cv.unit * cv.unit, cv.error * cv.unit * cv.unit
    return _tuned(problem, cv.path, index, name, mean, standard_errors=error, **cv.marks())


@entry_point
def bic_lasso(X: Any, y: ArrayLike, **options: Any) -> TunedLasso:
    """Choose lambda by the Bayesian information criterion.

    That is n log(RSS / n) + df log n for the Gaussian family and deviance + df log n for the
    others, with df the number of non-zero coefficients. `options` are those of `lasso_path`,
    except `stop` and `warm_start`.
    """
    problem, grid = _read(X, y, options, "bic_lasso")
    path, n = _full_path(problem, grid), problem.n_counted
    if path.family != "gaussian":
        misfit = path.null_deviance * (1 - path.deviance_ratio)
    else:
        share = np.maximum(1 - path.deviance_ratio, np.finfo(float).tiny)
        misfit = np.log(share) + 2 * np.log(Target(problem).scale)
    bic = n * misfit + np.count_nonzero(path._by_output(), axis=(1, 2)) * np.log(n)
    return _tuned(problem, path, int(bic.argmin()), "bic", bic)


@entry_point
def escv_lasso(
    X: Any, y: ArrayLike, *, folds: int | ArrayLike = 5, random_state: Seed = None, **options: Any
) -> TunedLasso:
    """Choose lambda by estimation stability with cross-validation (Lim and Yu, 2016).

    It takes the most stable local minimum at or above the cross-validated lambda, or that lambda
    if there is none. The arguments are those of `cv_lasso`.
    """
    problem, grid = _read(X, y, options, "escv_lasso", folds)
    cv = _cross_validate(problem, grid, _fold_numbers(problem, folds, random_state))
    es = cv.instability
    dips = 1 + np.flatnonzero((es[1:-1] < es[:-2]) & (es[1:-1] <= es[2:]))
    dips = dips[dips <= cv.best]
    index = int(dips[es[dips].argmin()]) if len(dips) else cv.best
    return _tuned(problem, cv.path, index, "escv", es, **cv.marks())


class _CrossValidation(NamedTuple):
    path: LassoPath
    mean: Floats
    error: Floats
    instability: Floats
    unit: float  # of y, in which `mean` and `error` are measured so that they cannot overflow

    @property
    def best(self) -> int:
        return int(self.mean.argmin())

    @property
    def within_1se(self) -> int:
        return int((self.mean <= self.mean[self.best] + self.error[self.best]).argmax())

    def marks(self) -> dict[str, Any]:
        lambdas = self.path.lambdas.tolist()
        return {"lambda_min": lambdas[self.best], "lambda_1se": lambdas[self.within_1se]}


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


def _fold_numbers(problem: Problem, folds: Any, random_state: Seed) -> Indices:
    """Each row's fold, or -1 for an absent row."""
    present, response = np.flatnonzero(problem.weight), problem.response
    numbers = np.full(len(problem.weight), -1, np.intp)
    strata = np.zeros(len(numbers))
    if response.classes is not None or response.family == "cox":
        strata = response.y if response.y.ndim == 1 else response.y[:, 1]
    if _holds_splits(folds):
        raise TypeError(
            "folds cannot be a splitter or a list of splits; give a number, or each row's fold "
            "label, as by labels[test] = k for the k-th split"
        )
    if np.iterable(folds):
        labels = number_labels(read_labels(folds, "folds"), "folds", problem.weight > 0)[0]
        numbers[present] = labels[present]
    elif check.whole(folds, "folds", 2) > len(present):
        raise ValueError(f"folds={folds} is more than the {len(present)} rows; lower it")
    else:
        shuffled = generator(random_state).permutation(present)
        numbers[shuffled[strata[shuffled].argsort(kind="stable")]] = np.arange(len(present)) % folds
    for fold in range(numbers.max() + 1):
        _check_training_rows(problem, present[numbers[present] != fold])
    return numbers


def _holds_splits(folds: Any) -> bool:
    is_list = isinstance(folds, list | tuple) and len(folds) and isinstance(folds[0], tuple | list)
    is_pairs = is_list and len(folds[0]) == 2 and np.iterable(folds[0][0])
    return bool(is_pairs or hasattr(folds, "get_n_splits") or isinstance(folds, Iterator))


def _check_training_rows(problem: Problem, rows: Indices) -> None:
    response, y = problem.response, problem.response.y[rows]
    if len(rows) < 2:
        lack = "enough rows"
    elif response.classes is not None and len(np.unique(y)) < len(response.classes):
        lost = np.setdiff1d(np.arange(len(response.classes)), y)[0]
        count = np.count_nonzero(response.y[problem.weight > 0] == lost)
        lack = f"one of the classes, {response.classes.tolist()[lost]!r}, which has {count} row(s)"
        if count == 1:
            raise ValueError(f"folds: a training set must lack {lack}; merge or drop that class")
    elif response.family in ("cox", "poisson") and not (y if y.ndim == 1 else y[:, 1]).any():
        lack = "any event"
    else:
        return
    raise ValueError(f"folds: a training set is left without {lack}; change them, or use bic_lasso")


def _cross_validate(problem: Problem, grid: dict[str, Any], folds: Indices) -> _CrossValidation:
    """A fold is left out by giving it zero weight, so X is never copied."""
    path = _full_path(problem, grid)
    present, n_folds = np.flatnonzero(folds >= 0), folds.max() + 1
    weight = problem.weight[present, None, None]
    deviances, sizes = [], np.bincount(folds[present], problem.weight[present])
    total = squares = np.zeros(1)
    unit = float(Target(problem).scale)
    for fold in range(n_folds):
        training = replace(problem, weight=problem.weight * (folds != fold), max_features=None)
        part = solve_path(training, path.lambdas)
        fitted = (
            linear_predictor(same_columns(problem.design, part.columns), part._by_output()) / unit
        )
        eta = fitted + part.intercepts.reshape(fitted.shape[1:]) / unit
        deviances.append(_held_out_deviance(problem, eta, unit, folds, fold) / sizes[fold])
        # Centred, so that the level of y cannot pass for stability.
        fitted = fitted[present] - np.sum(weight * fitted[present], axis=0) / weight.sum()
        total, squares = total + fitted, squares + np.sum(weight * fitted**2, axis=(0, 2))
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        instability = n_folds * squares / np.sum(weight * total**2, axis=(0, 2)) - 1
        mean = np.average(deviances, axis=0, weights=sizes)
        variance = np.average((deviances - mean) ** 2, axis=0, weights=sizes)
    mean = np.where(np.isnan(mean), np.inf, mean)
    return _CrossValidation(path, mean, np.sqrt(variance / (n_folds - 1)), instability, unit)


def _held_out_deviance(
    problem: Problem, eta: Floats, unit: float, folds: Indices, fold: int
) -> Floats:
    if problem.offset is not None:
        eta = eta + problem.offset.T[:, None] / unit
    response = (
        problem.response._replace(y=problem.response.y / unit) if unit != 1 else problem.response
    )

    def deviance(rows: Indices) -> Floats:
        total = problem.weight[rows].sum()
        loss = response.loss(rows, problem.weight[rows] / total)
        by_point = np.ascontiguousarray(eta[rows].transpose(1, 2, 0))
        return np.array([2 * total * loss.at(point) for point in by_point])

    if problem.response.family != "cox":
        return deviance(np.flatnonzero(folds == fold))
    # Risk sets within one fold are too small, so take what the fold adds to the whole.
    whole, training = np.flatnonzero(folds >= 0), np.flatnonzero((folds >= 0) & (folds != fold))
    return deviance(whole) - deviance(training)


def _tuned(
    problem: Problem, path: LassoPath, index: int, criterion: str, scores: Floats, **more: Any
) -> TunedLasso:
    shared = {field.name: getattr(path, field.name) for field in fields(Result)}
    intercept = path.intercepts[index]
    return TunedLasso(
        **shared | {"n_passes": int(problem.runner.reads)},
        **more,
        selected=path.columns[path._nonzero()[index]],
        coef=path.coef_at(index),
        intercept=intercept.copy() if intercept.ndim else float(intercept),
        lambda_=float(path.lambdas[index]),
        criterion=criterion,
        path=path,
        scores=scores,
    )
