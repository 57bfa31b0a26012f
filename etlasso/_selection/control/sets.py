"""For each column of a model, the columns that could stand in its place.

Every column that could replace it is weighed by its likelihood there, and the set takes the
likeliest until next to none is left out. But a column may also stand for two true ones, each of
which is far worse alone. So pairs are weighed too, and the set takes one of each likely pair.
A substitute also joins if only a few rows, or noisy ones, tell it from the column.
A larger group is weighed by its statistic on the common scale, and is in no pair.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from etlasso._common.aliases import Floats, Indices, Mask
from etlasso._kernels.matrices import banded_product, gram, product
from etlasso._selection.control import constants
from etlasso._selection.control.moves import Moves, Scanner
from etlasso._selection.control.remainder import Remainder
from etlasso._solver.refit import Model


class Sets:
    def __init__(self, scanner: Scanner, inflation: float) -> None:
        """Dependent rows make every statistic `inflation` times what the evidence is worth."""
        self._scanner, self._inflation = scanner, inflation
        self._price = scanner.threshold(1)  # at which one more column in a model is an even bet
        self._span: _Span | None = None  # of the last model

    def of(
        self, models: Sequence[Model], scored: Sequence[Moves], first: int
    ) -> list[dict[int, Indices]]:
        """Each set has its own column first, and then the others from the likeliest down.

        A column's pairs are weighed once, in the model nearest to the `first`.
        """
        rankings = [list(self._rankings(*pair)) for pair in zip(models, scored, strict=True)]
        nearest = sorted(range(len(models)), key=lambda m: abs(m - first), reverse=True)
        where = {column: (m, a) for m in nearest for a, column in enumerate(models[m].groups)}
        if where:
            paired = [rankings[m][a][0][: constants.MOST_PAIRED] for m, a in where.values()]
            self._scanner.refitter.hold(np.concatenate(paired))
        more = {
            j: self._more_members(models[m], scored[m], a, *rankings[m][a])
            for j, (m, a) in sorted(where.items(), key=lambda item: item[1])
        }
        return [
            {
                int(ranked[0]): ranked[is_member | (ranked[:, None] == more[ranked[0]]).any(axis=1)]
                for ranked, is_member in ranking
            }
            for ranking in rankings
        ]

    def _rankings(self, model: Model, moves: Moves) -> Iterator[tuple[Indices, Mask]]:
        """For each position, its column and then its substitutes, and which of them are likely.

        Two columns may together be much like one that neither resembles, so a narrow X lists all.
        """
        statistics, held = moves.exchange_statistics(), moves.held_statistics()
        order = np.lexsort((moves.substitutes, -statistics.round(5), moves.positions))
        edges = moves.positions[order].searchsorted(np.arange(len(held) + 1))
        for a, column in enumerate(model.groups):
            others = order[edges[a] : edges[a + 1]]
            others = others[moves.substitutes[others] != column]
            ranked = np.append(column, moves.substitutes[others])
            is_member = _likely(np.append(held[a], statistics[others]) / self._inflation)
            if self._scanner.n_tests <= constants.MOST_PAIRED:
                is_unlike = self._scanner.competes.copy()
                is_unlike[ranked] = is_unlike[moves.model] = False
                ranked = np.append(ranked, np.flatnonzero(is_unlike))
            yield ranked, np.append(is_member, np.zeros(len(ranked) - len(is_member), bool))

    def _more_members(
        self, model: Model, moves: Moves, a: int, ranked: Indices, is_member: Mask
    ) -> Indices:
        """Those of position a's likeliest substitutes that its set needs too."""
        ranked, is_member = ranked[: constants.MOST_PAIRED], is_member[: constants.MOST_PAIRED]
        is_single = (ranks := moves.scale.ranks(ranked)) * ranks[0] == 1
        ranked, is_member = ranked[is_single], is_member[is_single]
        if is_member.all():
            return ranked[:0]
        if self._span is None or self._span.at.model.groups != model.groups:
            self._span = _Span(self._scanner, model)
        span, places = self._span, self._scanner.refitter.own_places(ranked)
        remainder, coef = span.remainder(a, places)
        alone, together = remainder.gains()
        scale = moves.held[a] / (alone[0] or 1)  # 1, unless the expansion is approximate
        alone, together = (
            moves.noise.statistic(scale * gains, moves.held[a]) / self._inflation
            for gains in (alone, together)
        )
        needed = (alone[0] - alone) / (-2 * np.log(constants.MISS))  # ratio, to be likely after all
        is_like = np.isin(ranked, moves.substitutes[moves.positions == a])
        tried = np.flatnonzero(is_like & ~is_member & (needed < constants.MOST_UNEVEN))
        if self._scanner.family.is_unbounded and len(tried):
            ratios = span.jackknife_ratios(a, places[tried], coef[tried])
            is_member[tried] = ratios > np.maximum(needed[tried], constants.UNEVEN)
        together[remainder.shares() < constants.ALIKE] = -np.inf
        added = _cover_pairs(alone, together - self._price, is_member)
        is_copy = (np.abs(alone[:, None] - alone[added]) < 1e-5).any(axis=1)
        return ranked[is_member | is_copy]


def _cover_pairs(alone: Floats, together: Floats, is_member: Mask) -> list[int]:
    """The few more columns with which the set meets nearly all likely pairs, from the statistics of
    each column and of each pair."""
    top = max(alone.max(), together.max())
    pairs = np.exp((together - top) / 2)
    allowed = constants.MISS * (np.exp((alone - top) / 2).sum() + pairs.sum() / 2)
    pairs[is_member], pairs[:, is_member], added = 0, 0, []
    while pairs.sum() / 2 > allowed:
        meets = pairs.sum(axis=1)
        added.append(best := int(np.argmax(meets >= meets.max() * (1 - 1e-6))))
        pairs[best] = pairs[:, best] = 0
    return added


class _Span:
    """A model's columns, beside which others are weighed. What costs their square is done once."""

    def __init__(self, scanner: Scanner, model: Model) -> None:
        self.at = at = scanner.expand(model)
        self._scanner, self._refitter = scanner, scanner.refitter
        self._half, self._inverse = at.half, product(at.half.T, at.half)

    @cached_property
    def _values(self) -> Floats:
        return self._refitter.values(self.at.places)

    @cached_property
    def _leverages(self) -> Floats:
        basis = banded_product(self._half, self._values)
        return np.einsum("ji,ji->i", basis, basis)

    def _place(self, a: int) -> tuple[int, float]:
        """Of position a among the columns, and the length of what the others leave of it."""
        place = len(self.at.places) - self.at.starts[-1] + self.at.starts[a]
        return place, self._inverse[place, place] ** -0.5

    def remainder(self, a: int, places: Indices) -> tuple[Remainder, Floats]:
        """Of some held columns, the first of which is position a's, beside the model without that.
        Then their regressions on the whole model."""
        at, count, (place, length) = self.at, len(places), self._place(a)
        if self._refitter.is_narrow:
            products, scores = self._scanner.held_products(at, np.append(places, at.places))
            own, crossed = products[:count, :count], products[:count, count:]
        else:
            values = self._refitter.values(places)
            own, scores = gram(values, at.variance), product(at.residual, values.T)
            crossed = product(values * at.variance, self._values.T)
        inside = product(crossed, self._half.T)
        along = (coef := product(inside, self._half))[:, place] * length
        along[0] = length
        left = own - product(inside, inside.T)
        left[0] = left[:, 0] = 0
        scores = scores[:, :count] + at.coef[:, [at.starts[a]]] * length * along
        return Remainder(left + np.outer(along, along), scores, own.diagonal()), coef

    def jackknife_ratios(self, a: int, places: Indices, coef: Floats) -> Floats:
        """For each of some held columns, whose regressions these are: the jackknife's variance,
        over the plain one, of what position a adds to it and to the rest of the model."""
        at, (place, length) = self.at, self._place(a)
        fitted = product(np.vstack([coef, self._inverse[place] * length]), self._values)
        beyond, along = self._refitter.values(places) - fitted[:-1], coef[:, [place]] * length
        lengths = np.sqrt(np.sum(beyond * beyond * at.variance, axis=1, keepdims=True)) + 1e-150
        beyond /= lengths  # each one's own direction, outside the model
        adds = (lengths * fitted[-1] - along * beyond) / np.hypot(lengths, along)
        left = np.maximum(1 - (self._leverages + beyond * beyond) * at.variance / at.unspent, 1e-3)
        ratios = np.zeros(len(beyond))
        for residual in at.residual:
            residuals = residual - product(residual[None], beyond.T).T * beyond * at.variance
            ratios += ((adds * residuals / left) ** 2 / at.unspent).sum(axis=1) * left.mean(axis=1)
        return ratios * at.noise.freedom / at.noise.total / len(at.residual)


def _likely(statistics: Floats) -> Mask:
    """The first, and all but the least likely of the rest. Identical columns go together."""
    likelihoods = np.exp((statistics - statistics.max()) / 2)
    ranked = np.sort(likelihoods)[::-1]
    is_member = likelihoods >= ranked[
        np.cumsum(ranked).searchsorted((1 - constants.MISS) * ranked.sum())
    ] * (1 - 1e-5)
    is_member[0] = True
    return is_member
