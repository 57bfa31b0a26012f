"""For each column of a model, the columns that could stand in its place.

Every column that could replace it is weighed by its likelihood there, and the set takes the
likeliest until next to none is left out. But a column may also stand for two true ones, each of
which is far worse alone. So pairs are weighed too, and the set takes one of each likely pair.
A larger group is weighed by its statistic on the common scale, and is in no pair.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from etlasso._common.aliases import Floats, Indices, Mask
from etlasso._selection.control.moves import Moves, Scanner
from etlasso._selection.control.remainder import Remainder
from etlasso._solver.refit import Model

_MISS = 0.002  # the share of the likelihood that a set may leave out
_MOST_PAIRED = 64


class Sets:
    def __init__(self, scanner: Scanner, price: float, inflation: float) -> None:
        """`price` is the statistic at which one more column in the model is an even bet.

        Dependent rows make every statistic `inflation` times what the evidence is worth.
        """
        self._scanner, self._price, self._inflation = scanner, price, inflation

    def of(
        self, models: Sequence[Model], scored: Sequence[Moves], first: int
    ) -> list[dict[int, Indices]]:
        """Each set has its own column first, and then the others from the likeliest down.

        A column's pairs are weighed once, in the model nearest to the `first`.
        """
        rankings = [
            list(_rankings(*pair, self._inflation)) for pair in zip(models, scored, strict=True)
        ]
        nearest = sorted(range(len(models)), key=lambda m: abs(m - first), reverse=True)
        where = {column: (m, a) for m in nearest for a, column in enumerate(models[m].groups)}
        if where:
            paired = [rankings[m][a][0][:_MOST_PAIRED] for m, a in where.values()]
            self._scanner.refitter.hold(np.concatenate(paired))
        more = {
            j: self._cover_pairs(models[m], scored[m], a, *rankings[m][a])
            for j, (m, a) in where.items()
        }
        return [
            {
                int(ranked[0]): ranked[is_member | (ranked[:, None] == more[ranked[0]]).any(axis=1)]
                for ranked, is_member in ranking
            }
            for ranking in rankings
        ]

    def _cover_pairs(
        self, model: Model, moves: Moves, a: int, ranked: Indices, is_member: Mask
    ) -> Indices:
        """The few more columns with which the set meets nearly all likely pairs."""
        ranked, is_member = ranked[:_MOST_PAIRED], is_member[:_MOST_PAIRED]
        is_single = (ranks := moves.scale.ranks(ranked)) * ranks[0] == 1
        ranked, is_member = ranked[is_single], is_member[is_single]
        if np.count_nonzero(~is_member) < 2:
            return ranked[:0]
        alone, together = self._gains(model, a, ranked)
        scale = moves.held[a] / (alone[0] or 1)  # 1, unless the expansion is approximate
        alone, together = (
            moves.noise.statistic(scale * g, moves.held[a]) / self._inflation
            for g in (alone, together)
        )
        together -= self._price
        top = max(alone.max(), together.max())
        pairs = np.exp((together - top) / 2)
        allowed = _MISS * (np.exp((alone - top) / 2).sum() + pairs.sum() / 2)
        pairs[is_member], pairs[:, is_member], added = 0, 0, []
        while pairs.sum() / 2 > allowed:
            meets = pairs.sum(axis=1)
            added.append(best := int(np.argmax(meets >= meets.max() * (1 - 1e-6))))
            pairs[best] = pairs[:, best] = 0
        return ranked[(np.abs(alone[:, None] - alone[added]) < 1e-5).any(axis=1)]  # with copies

    def _gains(self, model: Model, a: int, columns: Indices) -> tuple[Floats, Floats]:
        """The gain of each of these columns, and of each pair, in place of the first at a."""
        at, refitter = self._scanner.expand(model), self._scanner.refitter
        rest = np.delete(at.places, len(at.places) - at.starts[-1] + at.starts[a])
        values = refitter.values(np.concatenate([rest, refitter.own_places(columns)]))
        without = at.residual + at.coef[:, [at.starts[a]]] * values[len(rest)] * at.variance
        remainder = Remainder(values, at.variance, without)
        remainder.take_out(np.arange(len(rest)))
        return remainder.gains(len(rest))


def _rankings(model: Model, moves: Moves, inflation: float) -> Iterator[tuple[Indices, Mask]]:
    """For each position, its column and then its substitutes, and which of them are likely."""
    statistics, held = moves.exchange_statistics(), moves.held_statistics()
    order = np.lexsort((moves.substitutes, -statistics.round(5), moves.positions))
    edges = moves.positions[order].searchsorted(np.arange(len(held) + 1))
    for a, column in enumerate(model.groups):
        others = order[edges[a] : edges[a + 1]]
        others = others[moves.substitutes[others] != column]
        is_member = _likely(np.append(held[a], statistics[others]) / inflation)
        yield np.append(column, moves.substitutes[others]), is_member


def _likely(statistics: Floats) -> Mask:
    """The first, and all but the least likely of the rest. Identical columns go together."""
    likelihoods = np.exp((statistics - statistics.max()) / 2)
    ranked = np.sort(likelihoods)[::-1]
    is_member = likelihoods >= ranked[
        np.cumsum(ranked).searchsorted((1 - _MISS) * ranked.sum())
    ] * (1 - 1e-5)
    is_member[0] = True
    return is_member
