"""Reads `folds`: a count, each row's label, a splitter or a list of splits."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple, NoReturn

import numpy as np

from etlasso._common import checks
from etlasso._common.aliases import Array, Indices, Mask, Seed
from etlasso._common.frames import find_missing, number_labels, read_labels
from etlasso._designs.covariates import WithCovariates
from etlasso._families import FAMILIES
from etlasso._input.problem import Problem
from etlasso._selection.permutations import generator


class Fold(NamedTuple):
    training: Array  # how often it has each present row
    held_out: Mask


def read_folds(problem: Problem, X: Any, folds: Any, random_state: Seed) -> list[Fold]:
    present = problem.rows.weight > 0
    if hasattr(folds, "get_n_splits"):
        folds = _split(folds, problem, X)
    folds = list(folds) if isinstance(folds, Iterator) else folds
    if _holds_splits(folds):
        found = [_from_split(split, f"folds[{k}]", present) for k, split in enumerate(folds)]
        found = [fold for fold in found if fold.held_out.any()]
    else:
        numbers = _fold_numbers(problem, folds, random_state)
        found = [Fold(present & (numbers != k), numbers == k) for k in range(numbers.max() + 1)]
    if not found:
        raise ValueError("folds holds out no row of positive weight; give splits that do")
    for training in (np.flatnonzero(fold.training) for fold in found):
        lack = "enough rows; change them, or use bic_lasso" if len(training) < 2 else None
        if lack := lack or problem.family.training_lacks(training, present):
            raise ValueError(f"folds: a training set is left without {lack}")
    return found


def refuse_lone_class(y: Any, family: str | None) -> None:
    """What `read_folds` will find of any folds, for an error that lists it beside other faults."""
    if family is None or not FAMILIES[family].has_classes:
        return
    values = read_labels(y, "y").values.ravel()
    counts = Counter(values[~find_missing(values)].tolist())
    if lone := [label for label, count in counts.items() if count == 1]:
        raise ValueError(
            f"folds: a training set is left without a class of one row ({checks.listed(lone, 5)}); "
            "merge or drop it, or use bic_lasso"
        )


def _fold_numbers(problem: Problem, folds: Any, random_state: Seed) -> Indices:
    """Each row's fold, or -1 for an absent row."""
    is_present = problem.rows.weight > 0
    present, numbers = np.flatnonzero(is_present), np.full(len(is_present), -1, np.intp)
    if np.iterable(folds):
        labels = read_labels(folds, "folds")
        numbers[present] = number_labels(labels, "folds", is_present)[0][present]
    elif checks.whole(folds, "folds", 2) > len(present):
        raise ValueError(f"folds={folds} is more than the {len(present)} rows; lower it")
    else:
        shuffled, strata = (
            generator(random_state).permutation(present),
            problem.family.fold_strata(),
        )
        numbers[shuffled[strata[shuffled].argsort(kind="stable")]] = np.arange(len(present)) % folds
    return numbers


def _split(splitter: Any, problem: Problem, X: Any) -> list[Any]:
    """It gets the caller's X and y, or for survival data and counts something to stratify by."""
    family, y = problem.family, problem.family.y
    if family.trials is not None:
        y = y > np.median(y)
    elif family.classes is not None:
        y = family.classes[y]
    if isinstance(X, WithCovariates) or not hasattr(X, "__getitem__"):
        X = _OnlyShape(problem.design.shape)
    try:
        return list(
            splitter.split(X, y if y.ndim == 1 or family.has_responses else family.fold_strata())
        )
    except ValueError as error:
        raise ValueError(
            f"folds could not split these rows ({error}); if it needs groups, "
            "pass list(splitter.split(X, y, groups)), or give an estimator's fit groups="
        ) from None


class _OnlyShape:
    """Stands for an X that a splitter could not index."""

    def __init__(self, shape: tuple[int, int]) -> None:
        self.shape = shape

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, _: Any) -> NoReturn:
        raise ValueError("it looks at the values of an X that is no array; pass a list of splits")


def _holds_splits(folds: Any) -> bool:
    if not isinstance(folds, list | tuple):
        return False
    return not folds or (isinstance(folds[0], list | tuple | np.ndarray) and len(folds[0]) > 1)


def _from_split(split: Any, argument: str, present: Mask) -> Fold:
    if not hasattr(split, "__len__") or len(split) != 2:
        raise ValueError(f"{argument} must be a pair, in a list: [(training rows, held-out rows)]")
    training, held_out = (_counts(rows, argument, len(present)) * present for rows in split)
    if (shared := (training > 0) & (held_out > 0)).any():
        raise ValueError(f"{argument} trains on row {shared.argmax()} and holds it out; part them")
    return Fold(training, held_out > 0)


def _counts(rows: Any, argument: str, n: int) -> Array:
    rows = checks.plain_array(rows, argument)
    if rows.dtype == bool and rows.shape == (n,):
        return rows.astype(np.intp)
    if rows.ndim != 1 or (
        len(rows) and not (rows.dtype.kind in "iu" and 0 <= rows.min() <= rows.max() < n)
    ):
        raise ValueError(f"{argument} must hold row numbers from 0 to {n - 1}, or masks of rows")
    return np.bincount(rows.astype(np.intp), minlength=n)
