"""Least squares on all of X, where that can be fitted.

When most columns matter, each hides the others from a forward search, and so do two that matter
only together. The full model shows them all, and its noise owes nothing to any search.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from etlasso._common.aliases import Floats, Indices
from etlasso._designs.groups import group_sums
from etlasso._kernels.cholesky import inverse_factor
from etlasso._kernels.matrices import product
from etlasso._selection.control import constants
from etlasso._selection.control.expansion import Expansion
from etlasso._selection.control.gains import DEPENDENT
from etlasso._selection.control.moves import Moves, Scanner
from etlasso._selection.control.statistic import Noise, chi_square_level
from etlasso._solver.refit import Model


class FullModel(NamedTuple):
    noise: Noise
    ranked: Indices  # the groups that look needed in it, from the strongest down


def full_model(scanner: Scanner, pilot: Model, false_share: float) -> FullModel | None:
    """None if it cannot be fitted, or if the search's own `pilot` model gives a better noise."""
    refitter, groups = scanner.refitter, np.flatnonzero(scanner.competes)
    n = refitter.n_independent
    p = int(scanner.scale.ranks(groups).sum()) + len(refitter.places(()))
    if not (refitter.loss.is_quadratic and len(groups) and p - 1 <= constants.MOST_SPENT * n):
        return None
    if p > constants.MOST_FITTED or n * p > constants.MOST_HELD:
        return None
    if p > constants.ALWAYS_FITTED and not _leaves_signal(scanner.among_all([pilot])[0], p):
        return None
    refitter.hold(groups)
    if (fitted := _fit(scanner, groups)) is None:
        return None
    full, statistics = fitted
    if n < constants.AMPLE_ROWS * (p - 1) and not _is_crowded(full, scanner.expand(pilot).noise):
        return None
    order = np.argsort(-statistics, kind="stable")
    passed = (
        k for k, j in enumerate(order, 1) if statistics[j] > scanner.threshold(false_share * k)
    )
    return FullModel(full, groups[order[: max(passed, default=0)]])


def _fit(scanner: Scanner, groups: Indices) -> tuple[Noise, Floats] | None:
    """What it leaves, and each group's statistic given all the others. A column that the others
    span takes no freedom, and its statistic is 0. None if it fits the heaviest rows too well."""
    refitter, at = scanner.refitter, scanner.expand(scanner.refitter.null)
    places, starts = refitter.places(groups), refitter.starts(groups)
    products, scores = scanner.held_products(at, places)
    half = inverse_factor(products)
    is_new = half.diagonal() ** 2 * products.diagonal() * DEPENDENT < 1
    along = product(scores, half.T) * is_new
    coef = product(along, half)
    residual = at.residual - refitter.fitted(places, coef) * at.variance
    freedom = (refitter.n_independent - int(is_new.sum())) * len(coef)
    is_even = at.variance.min() == at.variance.max()
    kept = 1 if is_even else _kept_of_heavy_rows(half[is_new], refitter.values(places), at)
    if kept < constants.HEAVY_KEPT:
        return None
    noise = at.noise_of(residual / np.sqrt(kept), freedom)
    own = slice(len(places) - starts[-1], None)
    gains = group_sums(np.sum(coef**2, axis=0)[own] / np.sum(half**2, axis=0)[own], starts)
    return noise, scanner.scale.of(noise.statistic(gains, gains), groups, freedom, groups)


def _kept_of_heavy_rows(half: Floats, values: Floats, at: Expansion) -> float:
    """The share of their noise that the fit leaves in the rows, as a score counts them, over that
    of an average row. Heavy rows count most, and are fitted most closely."""
    basis, weight = product(half, values), at.variance
    left = at.unspent - np.einsum("ji,ji->i", basis, basis) * weight
    return min(float(np.average(left, weights=weight**2) / left.mean()), 1)


def _leaves_signal(moves: Moves, p: int) -> bool:
    """Whether the columns outside a model would gain more in all than chance does."""
    total = float(np.sum(moves.noise.statistic(moves.additions)))
    return total > chi_square_level(constants.CROWDED, p)


def _is_crowded(full: Noise, pilot: Noise) -> bool:
    """The F test of all the columns outside the pilot model, as a likelihood ratio with Bartlett's
    correction."""
    extra = pilot.freedom - full.freedom
    ratio = (full.freedom + extra / 2 - 1) * np.log(pilot.total / full.total)
    return extra < 1 or ratio > chi_square_level(constants.CROWDED, extra)
