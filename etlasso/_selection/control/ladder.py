"""Nested models of every size, from the expansion about one of them, which is their centre.

To search each size afresh costs the fourth power of the signals. Here the centre's groups leave in
turn, the weakest first, and others join it in turn, the best first. Either run is one Cholesky
factor with pivots, and is exact for least squares. For other losses a joining group gets the score
test at the centre, which is also what the null computes.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from etlasso._common.aliases import Floats, Indices
from etlasso._designs.groups import group_sums
from etlasso._kernels.matrices import banded_product, gram, product
from etlasso._selection.control import constants
from etlasso._selection.control.gains import DEPENDENT
from etlasso._selection.control.moves import Scanner, own_axes
from etlasso._selection.control.shuffled import Pearson
from etlasso._selection.control.statistic import Noise, share_kept, skew_corrected
from etlasso._solver.refit import Model


class Step(NamedTuple):
    group: int
    statistic: float
    sign: float  # of its effect


class _Pivots:
    """Takes groups in turn out of a quadratic form, whose `scores` are by output and column."""

    def __init__(self, matrix: Floats, scores: Floats, starts: Indices, least: Floats) -> None:
        """A column with no more than its `least` left on the diagonal counts for nothing."""
        self._matrix, self.scores, self._starts, self._least = matrix, scores, starts, least
        self._left, self._rows, self._count = matrix.diagonal().copy(), np.empty(matrix.shape), 0

    def gains(self) -> Floats:
        """Each group's, if its columns were uncorrelated. They only decide the order."""
        left = np.where(self._left > self._least, self._left, np.inf)
        return group_sums(np.einsum("cj,cj->j", self.scores, self.scores) / left, self._starts)

    def sign(self, a: int) -> float:
        return float(np.sign(self.scores[0, self._starts[a]]))

    def take(self, a: int) -> float:
        """Returns the exact gain of the group in position a."""
        gain = 0.0
        for j in range(self._starts[a], self._starts[a + 1]):
            if self._left[j] > self._least[j]:
                earlier, root = self._rows[: self._count], np.sqrt(self._left[j])
                row = (self._matrix[j] - product(earlier[None, :, j], earlier)[0]) / root
                along = self.scores[:, j] / root
                self.scores -= along[:, None] * row
                self._left -= row * row
                self._rows[self._count], self._count, self._left[j] = row, self._count + 1, 0
                gain += float(np.sum(along * along))
        return gain


class Ladder:
    """The model of size k holds the first k `groups`, and `statistics` are those of the steps."""

    def __init__(
        self,
        scanner: Scanner,
        centre: Model,
        full: Noise | None,
        most: int,
        false_share: float,
        likelihood_gains: dict[int, float],
    ) -> None:
        """The noise is the `full` model's, if given. A score can run far ahead of the likelihood,
        so `likelihood_gains` caps it for groups that any centre has held, and gets this one's."""
        self._scanner, self._refitter, self.centre = scanner, scanner.refitter, centre
        self._at, self._moves = scanner.expand(centre), scanner.among_held(centre)
        self._full, self._caps = full, likelihood_gains
        self._is_linear = self._refitter.loss.is_quadratic
        self._half = self._at.half
        self._clarities = self._moves.held_statistics()  # of the groups, as far as they have come
        steps = [*reversed([*self._leaving()]), *self._joining(most, false_share)]
        self.groups = np.array([step.group for step in steps], np.intp)
        skews = Pearson(self._at, self._at, scanner.X, scanner.family).skews(self.groups)
        statistics, signs = np.array([step[1:] for step in steps]).reshape(-1, 2).T
        self.statistics = skew_corrected(statistics * self._unfitted(), signs * skews)

    def _unfitted(self) -> float:
        """Without a noise to measure, a large model's tests run high (Sur and Candes, 2019), by
        about the share that it takes of the rows that inform it."""
        if self._scanner.family.is_unbounded:
            return 1.0
        variance = self._at.variance
        return float(1 / (1 + len(self._at.places) * np.sum(variance**2) / variance.sum() ** 2))

    def _leaving(self) -> Iterator[Step]:
        """In a small model, hundreds of real effects would hide each other again. So the groups of
        the largest model that is likely all real are each judged beside all the others, unless one
        takes over the effect of another that leaves. Outside least squares, that is the centre."""
        at, moves, own = self._at, self._moves, len(self._at.chosen)
        covariance = gram(self._half.T[len(self._half) - own :], np.ones(len(self._half)))
        stiffness = np.sqrt(self._stiffness()).repeat(np.diff(at.starts))
        pivots = _Pivots(covariance, at.coef * stiffness, at.starts, np.zeros(own))
        is_in, left, kept = np.ones(len(moves.model), bool), at.noise, None
        beside_all = np.zeros(len(is_in)) if self._is_linear else pivots.gains()
        while is_in.any():
            is_heir = (gains := pivots.gains()) > constants.INHERITED * beside_all
            costs = np.where(is_heir, gains, beside_all) - moves.surcharge(moves.model)
            costs[~is_in] = np.inf
            is_in[a := np.flatnonzero(costs <= costs.min() + at.noise.tie)[-1]] = False
            group, sign, gain = int(moves.model[a]), pivots.sign(a), pivots.take(a)
            gain = gain if is_heir[a] else beside_all[a]
            noise = Noise(left.total + gain, left.freedom + self._freedom(group))
            statistic = self._statistic(gain, group, noise)
            share = kept or self._share_kept(statistic, self._clarities[is_in], noise)
            yield Step(group, share * statistic, sign)
            if not kept and share * statistic > self._scanner.threshold(constants.LIKELY):
                kept, beside_all = share, gains if self._is_linear else beside_all
            left = noise if self._is_linear and not kept else left

    def _stiffness(self) -> Floats:
        """What it costs to drop each group, over the expansion's estimate of that. Wald's estimate
        collapses near separation, so the loss itself is asked about any that is not clear."""
        at, moves = self._at, self._moves
        if self._is_linear or not len(moves.model):
            return np.ones(len(moves.model))
        costs = moves.held.copy()
        doubted = np.flatnonzero(self._clarities < 2 * self._scanner.threshold(constants.CLEAR))
        costs[doubted] = self._refitter.drop_costs(self.centre, doubted)
        self._caps.update(zip(moves.model.tolist(), costs.tolist(), strict=True))
        wald = product(at.coef, own_axes(self._half, at.starts)[1])
        return costs / (group_sums(np.sum(wald * wald, axis=0), at.starts) + 1e-300)

    def _joining(self, most: int, false_share: float) -> Iterator[Step]:
        """For as long as no more than `false_share` of the groups would be noise, and a little."""
        scanner, moves, (total, freedom) = self._scanner, self._moves, self._at.noise
        groups = np.sort(moves.groups[moves.additions > moves.noise.tie])
        if self._refitter.separates(self.centre) or not len(groups):
            return
        pivots, firsts = self._candidates(groups), self._refitter.starts(groups)[:-1]
        caps = np.array([self._caps.get(group, np.inf) for group in groups.tolist()])
        may_fall = self._refitter.penalty.negative_weights[groups] != 0
        size = worthwhile = len(moves.model)
        spent, clarities = len(self._at.places), self._clarities
        while size < min(most, worthwhile + constants.SPARE):
            gains = np.minimum(pivots.gains(), caps) * (may_fall | (pivots.scores[0, firsts] > 0))
            is_open = (gains > moves.noise.tie) & scanner.has_room(groups, spent)
            if not is_open.any():
                return
            gains = np.where(is_open, gains - moves.surcharge(groups), -np.inf)
            a = int(np.argmax(gains >= gains.max() - moves.noise.tie))
            group, sign, gain = int(groups[a]), pivots.sign(a), pivots.take(a)
            statistic = self._statistic(min(gain, caps[a]), group, noise := Noise(total, freedom))
            statistic *= self._share_kept(statistic, clarities, noise)
            yield Step(group, statistic, sign)
            size, spent = size + 1, spent + int(scanner.scale.ranks(group))
            worthwhile = size if statistic > scanner.threshold(false_share * size) else worthwhile
            clarities = np.append(clarities, statistic)
            if self._is_linear:
                total = max(total - gain, self._at.least_noise)
                freedom = max(freedom - self._freedom(group), 1)

    def _candidates(self, groups: Indices) -> _Pivots:
        places, at = self._refitter.own_places(groups), self._at
        products, scores = self._scanner.held_products(at, np.append(places, at.places))
        own, crossed = (
            products[: len(places), : len(places)],
            products[len(places) :, : len(places)],
        )
        inside = banded_product(self._half, crossed)
        left = own - gram(inside.T, np.ones(len(inside)))
        starts = self._refitter.starts(groups)
        return _Pivots(left, scores[:, : len(places)].copy(), starts, DEPENDENT * own.diagonal())

    def _freedom(self, group: int) -> int:
        return int(self._scanner.scale.ranks(group)) * self._scanner.family.freedom

    def _statistic(self, gain: float, group: int, noise: Noise) -> float:
        """Of a group that joins a model which leaves this noise."""
        scale, full = self._scanner.scale, self._full
        if full is not None:
            return float(scale.of(full.statistic(gain, gain), group, full.freedom, group))
        return float(scale.of(noise.statistic(gain), group, noise.freedom))

    def _share_kept(self, statistic: float, earlier: Floats, noise: Noise) -> float:
        bonferroni = self._scanner.threshold(constants.REFERENCE_LEVEL)
        return 1.0 if self._full else share_kept(statistic, earlier, bonferroni, noise.freedom)
