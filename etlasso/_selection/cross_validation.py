"""Folds, and the held-out deviance and the instability of a path."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from etlasso._common import checks
from etlasso._common.aliases import Floats, Indices, Mask, Seed
from etlasso._common.frames import number_labels, read_labels
from etlasso._common.host import Runner
from etlasso._input.problem import Problem
from etlasso._results.classes import LassoPath
from etlasso._results.matching import same_columns
from etlasso._results.predict import linear_predictor
from etlasso._selection.path import solve_path
from etlasso._selection.permutations import generator


class CrossValidation(NamedTuple):
    path: LassoPath
    mean: Floats
    error: Floats
    instability: Floats
    unit: float  # of y, in which `mean` and `error` are measured so that they cannot overflow
    n_passes: int

    @property
    def best(self) -> int:
        return int(self.mean.argmin())

    @property
    def within_1se(self) -> int:
        return int((self.mean <= self.mean[self.best] + self.error[self.best]).argmax())

    def fields(self) -> dict[str, Any]:
        least, sparser = self.path.lambdas[[self.best, self.within_1se]].tolist()
        return {"lambda_min": least, "lambda_1se": sparser, "n_passes": self.n_passes}


def fold_numbers(problem: Problem, folds: Any, random_state: Seed) -> Indices:
    """Each row's fold, or -1 for an absent row."""
    is_present = problem.rows.weight > 0
    present, numbers = np.flatnonzero(is_present), np.full(len(is_present), -1, np.intp)
    if _holds_splits(folds):
        raise TypeError(
            "folds cannot be a splitter or a list of splits; give a number, or each row's fold "
            "label, as by labels[test] = k for the k-th split"
        )
    if np.iterable(folds):
        numbers[present] = number_labels(read_labels(folds, "folds"), "folds", is_present)[0][
            present
        ]
    elif checks.whole(folds, "folds", 2) > len(present):
        raise ValueError(f"folds={folds} is more than the {len(present)} rows; lower it")
    else:
        shuffled, strata = (
            generator(random_state).permutation(present),
            problem.family.fold_strata(),
        )
        numbers[shuffled[strata[shuffled].argsort(kind="stable")]] = np.arange(len(present)) % folds
    for fold in range(numbers.max() + 1):
        training = present[numbers[present] != fold]
        lack = "enough rows; change them, or use bic_lasso" if len(training) < 2 else None
        if lack := lack or problem.family.training_lacks(training, is_present):
            raise ValueError(f"folds: a training set is left without {lack}")
    return numbers


def _holds_splits(folds: Any) -> bool:
    is_list = isinstance(folds, list | tuple) and len(folds) and isinstance(folds[0], tuple | list)
    is_pairs = is_list and len(folds[0]) == 2 and np.iterable(folds[0][0])
    return bool(is_pairs or hasattr(folds, "get_n_splits") or isinstance(folds, Iterator))


def cross_validate(problem: Problem, path: LassoPath, folds: Indices) -> CrossValidation:
    present, n_folds = np.flatnonzero(folds >= 0), folds.max() + 1
    weight, unit = problem.rows.weight[present, None, None], problem.scaled_response().scale
    deviances, sizes = [], np.bincount(folds[present], problem.rows.weight[present])
    runner = Runner(problem.settings.n_jobs, problem.settings.progress, path.n_passes)
    total = squares = np.zeros(1)
    for fold in range(n_folds):
        part = solve_path(_without(problem, folds == fold), path.lambdas, runner=runner)
        match = same_columns(problem.design, part.columns)
        fitted = linear_predictor(match, part._by_output()) / unit
        eta = fitted + part.intercepts.reshape(fitted.shape[1:]) / unit
        deviances.append(_held_out_deviance(problem, eta, unit, folds, fold) / sizes[fold])
        # Centred, so that the level of y cannot pass for stability.
        fitted = fitted[present] - np.sum(weight * fitted[present], axis=0) / weight.sum()
        total, squares = total + fitted, squares + np.sum(weight * fitted**2, axis=(0, 2))
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        instability = n_folds * squares / np.sum(weight * total**2, axis=(0, 2)) - 1
        mean = np.average(deviances, axis=0, weights=sizes)
        variance = np.average((deviances - mean) ** 2, axis=0, weights=sizes)
    mean, error = np.where(np.isnan(mean), np.inf, mean), np.sqrt(variance / (n_folds - 1))
    return CrossValidation(path, mean, error, instability, unit, int(runner.reads))


def _without(problem: Problem, held_out: Mask) -> Problem:
    """A fold is left out by giving it zero weight, so X is never copied."""
    rows = problem.rows._replace(weight=problem.rows.weight * ~held_out)
    return problem._replace(rows=rows, settings=problem.settings._replace(max_features=None))


def _held_out_deviance(
    problem: Problem, eta: Floats, unit: float, folds: Indices, fold: int
) -> Floats:
    weight, _, offset = problem.rows
    if offset is not None:
        eta = eta + offset.T[:, None] / unit

    def deviance(rows: Mask) -> Floats:
        total = weight[rows].sum()
        loss = problem.family.loss(np.flatnonzero(rows), weight[rows] / total, unit)
        by_point = np.ascontiguousarray(eta[rows].transpose(1, 2, 0))
        return np.array([2 * total * loss.at(point) for point in by_point])

    return problem.family.held_out_deviance(deviance, folds == fold, (folds >= 0) & (folds != fold))
