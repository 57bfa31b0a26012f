"""Challenges each signal of a model, on the model's own columns, so at next to no cost.

The null knows nothing of a few rows that carry a whole effect, of an effect that is not straight,
or of gaps that a neighbour can fill. A signal must keep most of its statistic in spite of each.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from etlasso._common.aliases import Floats, Mask
from etlasso._designs.base import spans
from etlasso._designs.groups import group_sums
from etlasso._kernels.matrices import banded_product, gram, inverse, product
from etlasso._selection.control import constants
from etlasso._selection.control.moves import Scanner, own_axes
from etlasso._selection.control.statistic import chi_square_level
from etlasso._selection.uneven import normal_scores
from etlasso._solver.refit import Model

FEW_ROWS, CURVE, GAPS, THIN = "few rows", "curve", "gaps", "thin"
_CACHED = 2**16  # values, which go through all their steps before the next are touched


class Failure(NamedTuple):
    kind: str
    other: int | None = None  # the group that it may only stand in for


class _Fit:
    """A model's weighted least squares. `axes` are orthonormal columns that span what each group
    adds to the rest, one group after another, and `along` is its effect in them."""

    def __init__(self, scanner: Scanner, model: Model) -> None:
        self.at = at = scanner.expand(model)
        self.groups = np.array(model.groups)
        axes, to_axes = own_axes(at.half, at.starts)
        self.along = product(at.coef, to_axes)
        self.basis = banded_product(at.half, scanner.refitter.values(at.places))
        self.axes, self._scale = banded_product(axes, self.basis), scanner.scale
        self.unit = at.noise.total / at.noise.freedom  # the gain of one degree of freedom
        self.gains = group_sums(np.sum(self.along**2, axis=0), at.starts)
        self.bonferroni = scanner.threshold(constants.REFERENCE_LEVEL)
        kept = min(constants.KEPT, 1 / (1 + constants.LEEWAY / np.sqrt(len(at.variance))))
        self.least = kept * np.minimum(self._statistics(self.gains), self.bonferroni)

    def _statistics(self, gains: Floats) -> Floats:
        return self._scale.of(gains / self.unit, self.groups, self.at.noise.freedom, self.groups)

    def twin(self, a: int) -> int | None:
        """The other group, if any, that is much the same as the one in position a."""
        own, owners = slice(*self.at.starts[a : a + 2]), self.groups.repeat(np.diff(self.at.starts))
        shares = np.sum(product(self.axes[own] * self.at.variance, self.axes.T) ** 2, axis=0)
        shares[own] = 0
        return int(owners[shares.argmax()]) if shares.max() > constants.ALIKE else None

    def margins(self, gains: Floats) -> Floats:
        """For each group, with other gains: under 1 if it has kept too little."""
        return self._statistics(gains) / np.maximum(self.least, 1e-300)


class Challenge:
    def __init__(self, scanner: Scanner, has_gaps: bool) -> None:
        self._scanner, self._has_gaps = scanner, has_gaps
        self._bends: dict[int, Floats] = {}
        self._gaps: dict[int, Mask] = {}

    def of(self, model: Model) -> dict[int, Failure]:
        """The failures, by group. Those that rest on a few rows leave the model one at a time.

        The rest must still keep what they had at first, for one may have leant on a leaver.
        """
        refitter = self._scanner.refitter
        failures: dict[int, Failure] = {}
        least: dict[int, float] = {}
        while model.groups and not refitter.separates(model):
            fit = _Fit(self._scanner, model)
            least = least or dict(zip(model.groups, fit.least, strict=True))
            fit.least = np.array([least[group] for group in model.groups])
            margins = fit.margins(self._jackknifed(fit))
            if margins.min() >= 1:
                return failures | self._thin(fit) | self._stand_ins(fit)
            weakest = model.groups[a := int(margins.argmin())]
            failures[weakest] = Failure(FEW_ROWS, fit.twin(a))
            model = refitter.fit([group for group in model.groups if group != weakest], model)
        return failures

    def _jackknifed(self, fit: _Fit) -> Floats:
        """Each group's gain under jackknife (HC3) errors, along its own fitted effect.

        Even leverage inflates those errors too, and is allowed for. A row that is fitted exactly
        would lose the whole effect if it were left out.
        """
        at, gains = fit.at, fit.gains
        if not self._scanner.family.is_unbounded:  # no one row can then carry an effect
            return gains
        left = 1 - np.einsum("ji,ji->i", fit.basis, fit.basis) * at.variance / at.unspent
        left = np.maximum(left, 1e-6)
        deleted = at.residual / left * np.sqrt(np.mean(left) / at.unspent)
        squares = np.full(len(gains), 1e-300)
        for rows in spans(len(left), 1 + _CACHED // len(fit.axes)):
            shifts, is_exact = np.zeros((len(gains), len(left[rows]))), left[rows] <= 1e-6
            for along, residual in zip(fit.along, deleted[:, rows], strict=True):
                effects = group_sums((fit.axes[:, rows] * along[:, None]).T, at.starts).T
                shifts += effects * np.where(is_exact, effects * at.variance[rows], residual)
            squares += np.einsum("ai,ai->a", shifts, shifts)
        return gains * gains * fit.unit / squares

    def _thin(self, fit: _Fit) -> dict[int, Failure]:
        """The groups whose effect is measured on a handful of rows, if the noise is heavy-tailed.
        No test can tell whether those rows are noisier than the rest, so this is only a caution."""
        if not self._scanner.family.has_free_variance:
            return {}
        at, n = fit.at, len(fit.at.variance)
        squares = at.residual[0] ** 2 / at.variance
        most = (3 + constants.HEAVY * np.sqrt(24 / n)) * squares.mean() ** 2  # for normal noise
        if np.mean(squares**2) <= most:
            return {}
        effects = group_sums((fit.axes * fit.along[0][:, None]).T, at.starts).T
        shares = effects**2 * at.variance / (fit.gains[:, None] + 1e-300)
        is_thin = np.sum(shares**2, axis=1) > 1 / constants.HANDFUL
        is_thin &= fit.gains < constants.OVERWHELMING * fit.bonferroni * fit.unit
        return dict.fromkeys(fit.groups[is_thin].tolist(), Failure(THIN))

    def _stand_ins(self, fit: _Fit) -> dict[int, Failure]:
        """The groups that fail once another may curve, or on the rows where another has no gap."""
        found: dict[int, Failure] = {}
        for kind, other, gains in (*self._curved(fit), *self._without_gaps(fit)):
            for group in fit.groups[fit.margins(gains) < 1].tolist() if other not in found else ():
                if group != other and all(own.other != group for own in found.values()):
                    found.setdefault(group, Failure(kind, other))
        return found

    def _others(self, fit: _Fit) -> list[int]:
        """The single columns that a signal might stand in for, from the strongest down."""
        refitter, starts = self._scanner.refitter, self._scanner.X.groups.starts
        groups = [*refitter.covariate_groups, *fit.groups[np.argsort(-fit.gains, kind="stable")]]
        return [int(g) for g in groups if starts[g + 1] - starts[g] == 1 and len(groups) > 1]

    def _curved(self, fit: _Fit) -> Iterator[tuple[str, int, Floats]]:
        """For each column whose effect is plainly curved: the groups' gains if it may bend."""
        at, others = fit.at, self._others(fit)
        if not others:
            return
        bends = [self._bend(other) for other in others]
        inside, scores, whole = _products_of_pairs(bends, fit)
        left = whole - np.einsum("kaj,kbj->kab", inside, inside)
        left += np.eye(2) * (1e-9 * whole + 1e-300)
        a, b, c = left[:, 0, 0], left[:, 0, 1], left[:, 1, 1]
        first, second = scores[:, ::2], scores[:, 1::2]
        gains = (first**2 / a + (second - first * b / a) ** 2 / (c - b * b / a)).sum(axis=0)
        least = chi_square_level(constants.CURVED, 2 * self._scanner.family.freedom) * fit.unit
        for k in np.flatnonzero(gains > least).tolist():
            own = slice(2 * k, 2 * k + 2)
            spread, crossed = inverse(left[k]), product(bends[k] * at.variance, fit.axes.T)
            along = fit.along - product(product(scores[:, own], spread), crossed)
            variances = 1 + (product(spread, crossed) * crossed).sum(axis=0)
            yield CURVE, others[k], group_sums((along**2).sum(axis=0) / variances, at.starts)

    def _bend(self, group: int) -> Floats:
        """A column's normal scores and their squares, which let its effect take most shapes."""
        if group not in self._bends:
            refitter = self._scanner.refitter
            scores = normal_scores(refitter.values(refitter.own_places([group]))[0])
            self._bends[group] = np.array([scores, scores * scores])
        return self._bends[group]

    def _without_gaps(self, fit: _Fit) -> Iterator[tuple[str, int, Floats]]:
        """For each column with gaps: what the groups would gain if their effects were those on the
        other rows, where that plainly differs, and else what they do gain."""
        at = fit.at
        for other in self._others(fit) if self._has_gaps else ():
            if not (is_gap := self._gaps_of(other)).any():
                continue
            spread = inverse(gram(fit.basis, known := at.variance * ~is_gap))
            crossed = product(fit.axes * at.variance, fit.basis.T)
            scores = product(at.residual * ~is_gap, fit.basis.T)
            shifts = product(scores, product(spread, crossed.T))
            variances = np.sum(product(crossed, spread) * crossed, axis=1)
            gains = group_sums(np.sum((fit.along + shifts) ** 2, axis=0), at.starts)
            moved = np.sum(shifts**2, axis=0) / np.maximum(variances - 1, 1e-9)
            unit = np.sum(at.residual[:, ~is_gap] ** 2) / np.sum(known * at.unspent)
            unit /= len(at.residual)
            differs = group_sums(moved, at.starts) > chi_square_level(constants.DIFFERS, 1) * unit
            yield GAPS, other, np.where(differs, gains, fit.gains)

    def _gaps_of(self, group: int) -> Mask:
        if group not in self._gaps:
            X = self._scanner.X
            self._gaps[group] = X.gaps(X.groups.columns(np.array([group])))
        return self._gaps[group]


def _products_of_pairs(pairs: list[Floats], fit: _Fit) -> tuple[Floats, Floats, Floats]:
    """Of pairs of columns: with the fit's basis, with its residual, and each pair's Gram matrix."""
    at, count = fit.at, len(pairs)
    crossed, whole = (
        np.zeros((len(fit.basis) + len(at.residual), 2 * count)),
        np.zeros((count, 2, 2)),
    )
    for rows in spans(len(at.variance), 1 + _CACHED // count):
        own, variance = np.array([pair[:, rows] for pair in pairs]), at.variance[rows]
        others = np.vstack([fit.basis[:, rows] * variance, at.residual[:, rows]])
        crossed += product(others, own.reshape(2 * count, -1).T)
        whole += np.einsum("kai,kbi->kab", own * variance, own)
    inside, scores = np.split(crossed, [len(fit.basis)])
    return inside.T.reshape(count, 2, -1), scores, whole
