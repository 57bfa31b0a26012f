"""For each column of a model, the columns that could stand in its place.

Every column that could replace it is weighed by its likelihood there, and the set takes the
likeliest until next to none is left out. But a column may also stand for two true ones, each of
which is far worse alone. So pairs are weighed too, and the set takes one of each likely pair.
A substitute also joins if only a few rows, or noisy ones, tell it from the column.
A larger group is weighed by its statistic on the common scale, and is in no pair.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from etlasso._common.aliases import Floats, Indices, Mask
from etlasso._designs.base import spans
from etlasso._kernels.cholesky import inverse_factor
from etlasso._kernels.matrices import gram, product
from etlasso._selection.control import constants
from etlasso._selection.control.expansion import Expansion
from etlasso._selection.control.moves import Moves, Scanner
from etlasso._selection.control.remainder import Remainder
from etlasso._solver.refit import Model

_CACHED = 2**16  # values, which go through all their steps before the next are touched


class Sets:
    def __init__(self, scanner: Scanner, inflation: float) -> None:
        """Dependent rows make every statistic `inflation` times what the evidence is worth."""
        self._scanner, self._inflation = scanner, inflation
        self._price = scanner.threshold(1)  # at which one more column in a model is an even bet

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
            for j, (m, a) in where.items()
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
        at, refitter = self._scanner.expand(model), self._scanner.refitter
        rest = np.delete(at.places, len(at.places) - at.starts[-1] + at.starts[a])
        places = np.concatenate([rest, refitter.own_places(ranked)])
        products, scores = self._scanner.held_products(at, places)
        remainder = Remainder(products, scores + at.coef[:, [at.starts[a]]] * products[len(rest)])
        remainder.take_out(np.arange(len(rest)))
        alone, together = remainder.gains(len(rest))
        scale = moves.held[a] / (alone[0] or 1)  # 1, unless the expansion is approximate
        alone, together = (
            moves.noise.statistic(scale * gains, moves.held[a]) / self._inflation
            for gains in (alone, together)
        )
        needed = (alone[0] - alone) / (-2 * np.log(constants.MISS))  # ratio, to be likely after all
        is_like = np.isin(ranked, moves.substitutes[moves.positions == a])
        tried = np.flatnonzero(is_like & ~is_member & (needed < constants.MOST_UNEVEN))
        if self._scanner.family.is_unbounded and len(tried):
            values = refitter.values(np.append(places[: len(rest) + 1], places[len(rest) + tried]))
            ratios = _jackknife_ratios(at, values, len(rest) + 1)
            is_member[tried] = ratios > np.maximum(needed[tried], constants.UNEVEN)
        together[remainder.shares(len(rest)) < constants.ALIKE] = -np.inf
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


def _jackknife_ratios(at: Expansion, values: Floats, first: int) -> Floats:
    """For each column from `first` on: the jackknife's variance, over the plain one, of what the
    last of the model's columns, which come before, adds to it and to the others."""
    variance, products = at.variance, gram(values, at.variance)
    half = inverse_factor(products[:first, :first])
    inside = product(products[first:, :first], half.T)
    squares = products.diagonal()[first:, None]
    lengths = np.sqrt(
        np.maximum(squares - np.sum(inside**2, axis=1, keepdims=True), 1e-14 * squares)
    )
    along, sums = product(at.residual, values[first:].T).T / lengths, np.zeros((2, len(inside)))
    for rows in spans(len(variance), 1 + _CACHED // len(values)):
        basis, own = product(half, values[:first, rows]), variance[rows]
        beyond = (values[first:, rows] - product(inside, basis)) / lengths  # outside the model
        adds = (lengths * basis[-1] - inside[:, -1:] * beyond) / np.hypot(lengths, inside[:, -1:])
        unspent = at.unspent[rows] if isinstance(at.unspent, np.ndarray) else 1
        left = np.maximum(1 - (np.sum(basis**2, axis=0) + beyond**2) * own / unspent, 1e-3)
        sums[1] += left.sum(axis=1) / len(variance)
        for residual, score in zip(at.residual[:, rows], along.T, strict=True):
            parts = adds * (residual - score[:, None] * beyond * own) / left
            sums[0] += np.sum(parts**2 / unspent, axis=1)
    return sums[0] * sums[1] * at.noise.freedom / at.noise.total / len(at.residual)


def _likely(statistics: Floats) -> Mask:
    """The first, and all but the least likely of the rest. Identical columns go together."""
    likelihoods = np.exp((statistics - statistics.max()) / 2)
    ranked = np.sort(likelihoods)[::-1]
    is_member = likelihoods >= ranked[
        np.cumsum(ranked).searchsorted((1 - constants.MISS) * ranked.sum())
    ] * (1 - 1e-5)
    is_member[0] = True
    return is_member
