"""Judges each step of the search by the null of a model without it, with as few nulls as will do.

A null costs a read of X with hundreds of vectors. One serves all the steps near its model.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from etlasso._common.aliases import Floats, Indices
from etlasso._selection.control.moves import Scanner
from etlasso._selection.control.null import Chance, Null
from etlasso._selection.control.search import Search
from etlasso._selection.permutations import Scheme

_CLEAR = 1e-3  # columns that pass by chance, in theory, where a step's evidence looks clear
_CONFIRMED = 0.01  # a p-value at which the steps below need no null of their own


class Verdict(NamedTuple):
    p_values: Floats  # by step
    counts: Floats
    inflation: float  # of a statistic by dependent rows
    least_rate: float  # that the permutations can resolve


class Judge:
    def __init__(
        self,
        scanner: Scanner,
        scheme: Scheme,
        seed: Indices,
        count: int,
        least_rate: float,
        memory_budget: float,
    ) -> None:
        self._scanner, self._scheme, self._count = scanner, scheme, count
        self._least_rate, self._memory_budget = least_rate, memory_budget
        # The first rows alone could be much the same in every draw, as with small blocks.
        key = seed[:64] if scheme.is_free else seed
        self._rng = np.random.default_rng(key.astype(np.uint32))

    def verdict(self, search: Search) -> Verdict:
        """A step stands only if those under it do, or noise would get a chance from each null."""
        chances = self._downwards(search) if self._scheme.is_free else self._upwards(search)
        p_values, counts = np.ones((2, len(search.best) - 1))
        for size in sorted(chances):
            first = size - 1 if size > min(chances) else 0
            p_values[first:], counts[first:] = (rates[first:] for rates in chances[size][:2])
        inflation, least = 1.0, self._least_rate
        if chances and not self._scheme.is_free:
            inflation = max(chances[max(chances)].typical / search.threshold(np.log(2)), 1)
        if self._scheme.is_one_series:
            # The smallest shifts are never drawn, and about this many would tie with the real rows.
            tied = (inflation - 1) / self._scheme.n
            p_values, counts, least = np.minimum(p_values + tied, 1), counts + tied, least + tied
        p_values, counts = np.maximum.accumulate([p_values, counts], axis=1)
        return Verdict(p_values, counts, inflation, least)

    def _downwards(self, search: Search) -> dict[int, Chance]:
        """From the last clear step down, until one is confirmed by its own null."""
        end, chances = len(search.best) - 1, {}
        size = max(search.size_at(lambda _: _CLEAR), 1)
        more = search.best[min(search.size_at(lambda _: 1) + 2, end)].groups
        while end:
            chances[size] = self._chance(search, size, more)
            if (passed := self._passed(chances[size])) >= size:
                break
            end, size = size - 1, max(passed, 1)
        return chances

    def _upwards(self, search: Search) -> dict[int, Chance]:
        """Until the first step that fails, and the one before it, have been judged by their own.

        Dependent rows give the search spurious columns. To project those out, as `more` does,
        would take from the null the very links that it must keep.
        """
        confirmed, doubted, size, chances = 0, len(search.best), 1, {}
        while confirmed + 1 < doubted:
            chances[size] = self._chance(search, size, ())
            passed = self._passed(chances[size])
            confirmed, doubted = (size, doubted) if passed >= size else (confirmed, size)
            size = int(np.clip(passed, confirmed + 1, doubted - 1))
        return chances

    def _passed(self, chance: Chance) -> int:
        return int(np.count_nonzero(chance.p_values <= max(_CONFIRMED, self._least_rate)))

    def _chance(self, search: Search, size: int, more: tuple[int, ...]) -> Chance:
        null = Null(self._scanner, search.best[size - 1], more)
        chance = null.chance(search.evidence(), self._shuffle, self._memory_budget)
        p_values = np.maximum(chance.p_values, self._least_rate)
        return Chance(p_values, np.maximum(chance.counts, p_values), chance.typical)

    def _shuffle(self, size: int) -> Iterator[Indices]:
        return self._scheme.in_batches(self._rng, self._count, size)
