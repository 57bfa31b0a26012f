"""Reads `folds`: a count, each row's label, a splitter or a list of splits."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from etlasso._common import checks
from etlasso._common.aliases import Array, Indices, Mask, Seed
from etlasso._common.frames import number_labels, read_labels
from etlasso._input.problem import Problem
from etlasso._selection.permutations import generator


class Fold(NamedTuple):
    training: Array  # how often it has each present row
    held_out: Mask


def read_folds(problem: Problem, folds: Any, random_state: Seed) -> list[Fold]:
    present = problem.rows.weight > 0
    if hasattr(folds, "get_n_splits"):
        folds = _split(folds, problem)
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


def _split(splitter: Any, problem: Problem) -> list[Any]:
    """Splitters look only at X's length, and at y's classes."""
    family = problem.family
    y = family.y if family.y.ndim == 1 else family.fold_strata()
    y = y if family.trials is None else y > np.median(y)
    try:
        return list(splitter.split(np.empty((len(y), 1)), y))
    except ValueError as error:
        raise ValueError(
            f"folds could not split these rows ({error}); if it needs groups, "
            "pass list(splitter.split(X, y, groups))"
        ) from None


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
