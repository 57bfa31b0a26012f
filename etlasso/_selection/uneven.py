"""Whether the size of the noise follows something that is known of each row.

Ranks are compared, so that neither a long tail nor one wild row can pass for such a link.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from etlasso._common.aliases import Floats, Indices
from etlasso._kernels.cholesky import inverse_factor
from etlasso._kernels.matrices import banded_product, gram, product
from etlasso._selection.control import constants
from etlasso._selection.control.remainder import Remainder
from etlasso._selection.control.statistic import chi_square_level
from etlasso._solver.refit import Model, Refitter

_MOST_ROWS = 20_000  # on which causes are tried; more would show only links too weak to matter


class Residuals(NamedTuple):
    squares: Floats  # by row, with equal means if the model's noise is even
    fit: Floats  # the part of the fitted values that varies


def normal_scores(values: Floats) -> Floats:
    """The ranks along the last axis, spread nearly as a normal sample is (Tukey's lambda of 0.14).
    Values that differ only by rounding share their rank."""
    rows, n = np.atleast_2d(values), values.shape[-1]
    order = rows.argsort(axis=1) + n * np.arange(len(rows))[:, None]
    ranked = rows.ravel()[order]
    spread = np.abs(ranked[:, n // 2]) + ranked[:, -1 - n // 10] - ranked[:, n // 10]
    is_new = np.ones(rows.size + 1, bool)
    is_new[:-1].reshape(rows.shape)[:, 1:] = np.diff(ranked) > 1e-10 * spread[:, None]
    scores = np.empty(rows.shape)
    if is_new.all():  # the scores are then symmetric about 0
        scores.ravel()[order] = _by_twice_the_rank(n)[::2]
        return scores.reshape(values.shape)
    edges = is_new.nonzero()[0]
    sizes = edges[1:] - edges[:-1]
    shared = _by_twice_the_rank(n)[2 * (edges[:-1] % n) + sizes - 1]
    scores.ravel()[order.ravel()] = shared.repeat(sizes)
    return (scores - scores.mean(axis=1, keepdims=True)).reshape(values.shape)


@lru_cache(maxsize=2)
def _by_twice_the_rank(n: int) -> Floats:
    shares = (np.arange(2 * n) / 2 + 1) / (n + 1)
    return 4.91 * (shares**0.14 - (1 - shares) ** 0.14)


def leverages(values: Floats, variance: Floats) -> Floats:
    """Each row's, in the weighted least squares on these columns."""
    basis = banded_product(inverse_factor(gram(values, variance)), values)
    return np.minimum(np.einsum("ji,ji->i", basis, basis) * variance, 1)


def residuals(refitter: Refitter, model: Model) -> Residuals:
    """Pearson's. A row that the model fits exactly says nothing, and gets the median."""
    places, weight = refitter.places(model.groups), refitter.curvature(model)[0]
    values = refitter.values(places)
    left = refitter.unspent(weight) - leverages(values, weight)
    squares = np.sum(model.residual**2, axis=0) / weight / np.maximum(left, 0.05)
    squares[left < 1e-6] = np.median(squares)
    own = slice(int(refitter.X.centred), None)
    return Residuals(squares, product(model.coef[:1, places[own]], values[own])[0])


def tried_rows(n: int) -> slice:
    return slice(0, n, max(n // _MOST_ROWS, 1) | 1)


def find_causes(squares: Floats, causes: Floats, n_tests: Floats, level: float) -> Indices:
    """The causes that the squares follow, by a forward search among their normal scores. Each must
    pass at `level` after Bonferroni's correction for its `n_tests`."""
    scores, n = normal_scores(squares), len(squares)
    rest, left = Remainder.of(causes, np.ones(n), scores[None]), float(np.sum(scores**2))
    least = np.array([chi_square_level(level / own, 1) for own in n_tests.tolist()])
    found: list[int] = []
    while len(found) < min(constants.MOST_CAUSES, len(causes)) and left > 1e-9 * n:
        if (excess := n * rest.gains()[0] / left - least).max() <= 0:
            break
        found.append(int(excess.argmax()))
        left -= rest.take_out(np.array(found[-1:]))
    return np.array(found, np.intp)


def as_causes(refitter: Refitter, groups: Indices, squares: Floats, rows: slice) -> Floats:
    """A cause for each of some held groups, on these rows.

    A group of several columns gives its own fit to the squares' scores, which is shrunk to nothing
    unless it is better than chance: so it does not matter how its columns are coded.
    """
    starts = refitter.starts(groups)
    values = refitter.values(refitter.own_places(groups), rows.step)
    causes = normal_scores(values[starts[:-1]])
    for a in np.flatnonzero(np.diff(starts) > 1):
        own, scores = values[starts[a] : starts[a + 1]], normal_scores(squares[rows])
        own = own - own.mean(axis=1, keepdims=True)
        basis = product(inverse_factor(gram(own, np.ones(len(scores)))), own)
        along = product(scores[None], basis.T)
        least = chi_square_level(constants.PLAINLY, len(own)) * scores.var()
        causes[a] = product(along, basis)[0] * (np.sum(along**2) > least)
    return causes


def is_plainly_uneven(refitter: Refitter, model: Model, found: Residuals) -> bool:
    """Whether a least-squares model's noise follows its fit or one of its own groups."""
    squares, fit = found
    rows, groups = tried_rows(len(fit)), np.array(model.groups, np.intp)
    own = as_causes(refitter, np.append(refitter.covariate_groups, groups), squares, rows)
    causes = np.vstack([own, normal_scores(np.array([fit, np.abs(fit - np.median(fit))])[:, rows])])
    n_tests = np.full(len(causes), float(len(causes)))
    return len(find_causes(squares[rows], causes, n_tests, constants.PLAINLY)) > 0
