"""Learns each row's precision, where a response has a variance of its own.

The null takes every row's noise to be alike. Where it is not, the search runs under weights that
make it so. They serve the selection alone: reported coefficients are of the caller's own model.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from etlasso._common.aliases import Floats, Indices
from etlasso._designs.base import spans
from etlasso._designs.groups import group_sums
from etlasso._kernels.matrices import gram, inverse, product
from etlasso._selection import uneven
from etlasso._selection.control import constants
from etlasso._selection.control.moves import Scanner
from etlasso._solver.refit import Model
from etlasso._solver.solver import Solver

FIT, SIZE, LEVEL = _OTHERS = -1, -2, -3  # the causes that are no group


class Precisions(NamedTuple):
    weight: Floats  # by present row
    causes: list[int]  # the groups that the noise follows, or FIT, SIZE or LEVEL
    n_capped: int  # the rows that lie far out in X


def learn_precisions(
    solver: Solver, scanner: Scanner, pilot: Model, residuals: uneven.Residuals
) -> Precisions | None:
    """From the residuals of a `pilot` model. None if every row may keep its weight."""
    (squares, fit), refitter = residuals, scanner.refitter
    if not (solver.has_signal and np.median(squares) > 1e-14 * refitter.null.loss / len(squares)):
        return None
    suspects, sample = _choose_groups(scanner, squares)
    size, level = _row_sizes(solver, sample)
    groups = np.unique(np.r_[refitter.covariate_groups, pilot.groups, suspects]).astype(np.intp)
    refitter.hold(groups)

    def causes(groups: Indices, rows: slice) -> Floats:
        others = uneven.normal_scores(np.array([fit, size, level])[:, rows])
        return np.vstack([uneven.as_causes(refitter, groups, squares, rows), others])

    rows = uneven.tried_rows(len(fit))
    tried = causes(groups, rows)
    n_tests = np.r_[np.full(len(groups), refitter.groups.count), 1, 1, 1]
    picks = uneven.find_causes(squares[rows], tried, n_tests, constants.FOLLOWS)
    most = constants.ORDINARY_ROWS * np.median(size[size > 0])
    cap = most / np.maximum(size, most)
    if not len(picks) and cap.min() == 1:
        return None
    found, chosen = np.r_[groups, _OTHERS][picks := np.sort(picks)], tried[picks]
    if rows.step > 1:
        chosen = causes(found[found >= 0], slice(0, None, 1))
        chosen = chosen[np.r_[np.ones(len(chosen) - 3, bool), np.isin(_OTHERS, found)]]
    weight = _inverse_variances(squares, chosen) * cap
    return Precisions(weight, found.tolist(), int(np.count_nonzero(cap < 1)))


def _choose_groups(scanner: Scanner, squares: Floats) -> tuple[Indices, Indices]:
    """The groups that are most correlated with the squares' ranks, and a sample of the groups.

    The sample is of those least correlated with a fixed random vector. So it depends neither on
    the columns' order nor on y.
    """
    X, competes = scanner.X, np.flatnonzero(scanner.competes)
    if len(competes) <= constants.SUSPECTS:
        return competes, competes
    probe = np.random.default_rng(0).standard_normal(len(squares))
    vectors = np.array([uneven.normal_scores(squares), probe]) * X.weight
    products = scanner.everywhere.beside(vectors)
    strengths = group_sums(products**2, X.groups.starts) / np.maximum(X.ranks, 1)
    linked, random = strengths[:, competes]
    suspects, sample = _least(-linked, constants.SUSPECTS), _least(random, constants.MOST_SIZED_BY)
    return competes[suspects], competes[sample]


def _least(values: Floats, count: int) -> Indices:
    """The places of so many, from the least up."""
    count = min(count, len(values))
    places = np.flatnonzero(values <= np.partition(values, count - 1)[count - 1])
    return places[values[places].argsort(kind="stable")[:count]]


def _row_sizes(solver: Solver, groups: Indices) -> Floats:
    """Each row's sum of squares in these groups' standardised columns, and its sum. For the sum,
    each column is turned so that its longer tail is the upper one.

    It stops once it has seen enough groups. A rare column speaks of few rows, and counts for less.
    """
    X, n = solver.X, len(solver.X.weight)
    totals, seen = np.zeros((2, n)), 0.0
    for span in spans(len(groups), min(constants.SIZED_BY, 1 + 2**20 // n)):
        values = solver.values(groups[span])
        sample = values[:, :: n // 500 + 1]
        differ = np.mean(np.abs(sample - np.median(sample, axis=1)[:, None]) > 1e-9, axis=1)
        seen += np.minimum(differ / constants.RARE, 1).mean() * len(groups[span])
        values -= product(X.weight[None], values.T).T * X.centred
        squares = values * values
        turns = np.sign(np.einsum("ji,ji->j", squares, values).round(6))
        totals += squares.sum(axis=0), product(turns[None], values)[0]
        if seen >= constants.SIZED_BY:
            break
    return totals


def _inverse_variances(squares: Floats, causes: Floats) -> Floats:
    """By the regression of the squares' logarithms on the causes, which are centred."""
    logs = np.log(squares + constants.LEAST_SQUARE * np.median(squares))
    slopes = product(product(logs[None], causes.T), inverse(gram(causes, np.ones(len(logs)))))
    fitted, widest = product(slopes, causes)[0], np.log(constants.WIDEST_PRECISION)
    return np.exp(-np.clip(fitted - np.median(fitted), -widest, widest))
