"""Judges each step of the search by the null of a model without it, with as few nulls as will do.

A null costs a read of X with hundreds of vectors. One serves all the steps near its model.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from etlasso._common.aliases import Floats, Indices
from etlasso._results.levels import Rate, are_close
from etlasso._selection.control import constants
from etlasso._selection.control.moves import Scanner
from etlasso._selection.control.null import Chance, Null
from etlasso._selection.control.search import Search
from etlasso._selection.permutations import Scheme
from etlasso._solver.refit import Model


class Verdict(NamedTuple):
    p_values: Floats  # by step: the least fwer that chooses it
    q_values: Floats  # and the least fdr
    last_count: float  # the mean number of columns that reach the last step by chance
    inflation: float  # of a statistic by dependent rows
    least_rate: float  # that the permutations can resolve


def permutation_count(rate: Rate, scheme: Scheme) -> int:
    wanted = min(constants.BEYOND / rate.level, constants.MOST_PERMUTATIONS + 1)
    count = max(math.ceil(wanted - 1e-9) - 1, constants.FEWEST_PERMUTATIONS)
    return min(count, scheme.n_draws) if scheme.is_one_series else count


def least_rate(scheme: Scheme) -> float:
    return 0.0 if scheme.is_free else 1 / (scheme.n_draws + 1)


class Judge:
    """`count` is the number of permutations in each null that decides."""

    def __init__(
        self, scanner: Scanner, scheme: Scheme, seed: Indices, rate: Rate, memory_budget: float
    ) -> None:
        self._scanner, self.scheme, self._rate = scanner, scheme, rate
        self.count, self._least_rate = permutation_count(rate, scheme), least_rate(scheme)
        self._memory_budget = memory_budget
        self._nulls: dict[int, Null] = {}  # by the step whose smaller model each is of
        self._chances: dict[int, Chance] = {}  # likewise
        # The first rows alone could be much the same in every draw, as with small blocks.
        key = seed[:64] if scheme.is_free else seed
        self._rng = np.random.default_rng(key.astype(np.uint32))

    def verdict(self, search: Search) -> Verdict:
        self._nulls = {}
        self._chances = self._downwards(search) if self.scheme.is_free else self._upwards(search)
        return self._combined(search, self._chances)

    def settled(self, search: Search, verdict: Verdict) -> Verdict:
        """While the last verdict is a close call, double the permutations of the nulls that judge
        its close steps. One series has no more to draw."""
        while 2 * self.count < constants.MOST_FOR_A_CLOSE_CALL and not self.scheme.is_one_series:
            close = are_close(verdict.p_values, verdict.q_values, self._rate, self.count)
            if not close.any():
                break
            self.count, sizes = 2 * self.count + 1, np.sort(list(self._nulls))
            judges = sizes[sizes[1:].searchsorted(1 + np.flatnonzero(close), "right")]
            for size in np.unique(judges).tolist():
                self._chances[size] = self._chance(search, self._filled(self._nulls[size]))
            verdict = self._combined(search, self._chances)
        return verdict

    def _combined(self, search: Search, chances: dict[int, Chance]) -> Verdict:
        """Merge the nulls' results into a p-value and a q-value for each size. Each null judges
        the steps from its own up to the next null's, and the first judges those below it too.
        P-values never fall with size, so that several nulls do not give noise several chances."""
        p_values, counts = np.ones((2, search.top))
        for size in sorted(chances):
            first = size - 1 if size > min(chances) else 0
            p_values[first:], counts[first:] = (rates[first:] for rates in chances[size][:2])
        inflation, least = 1.0, self._least_rate
        if chances and not self.scheme.is_free:
            inflation = max(chances[max(chances)].typical / self._scanner.threshold(np.log(2)), 1)
        if self.scheme.is_one_series:
            # The smallest shifts are never drawn, and about this many would tie with the real rows.
            tied = (inflation - 1) / self.scheme.n
            p_values, counts, least = np.minimum(p_values + tied, 1), counts + tied, least + tied
        p_values, counts = np.maximum.accumulate([p_values, counts], axis=1)
        shares = np.minimum(counts / np.arange(1, len(counts) + 1), 1)
        q_values = np.minimum.accumulate(shares[::-1])[::-1]
        return Verdict(p_values, q_values, counts.max(initial=0), inflation, least)

    def _downwards(self, search: Search) -> dict[int, Chance]:
        """Test the last step that looks clear, by permuting the residual of the model before it.
        If it fails, test a smaller one likewise."""
        end, chances = search.top, {}
        size = max(search.size_at(lambda _: constants.CLEAR), 1)
        larger = search.model(min(search.size_at(lambda _: 1) + constants.SPARE, end))
        while end:
            chances[size] = self._new_chance(search, size, larger)
            if (passed := self._passed(chances[size])) >= size:
                break
            end, size = size - 1, max(passed, 1)
        # A residual may be skewed only by the effect that it still holds. Its null is then too
        # lenient for the next step, which gets its own if it has any chance.
        top = max(chances, default=0)
        if (
            top
            and self._nulls[top].is_skewed
            and (chances[top].p_values[top:] < constants.NEAR).any()
        ):
            chances[top + 1] = self._new_chance(search, top + 1, larger)
        return chances

    def _upwards(self, search: Search) -> dict[int, Chance]:
        """Test from size 1 up, until the last step to pass and the first to fail each have a null.

        Dependent rows give the search spurious columns. To project those out, as `larger` does,
        would take from the null the very links that it must keep.
        """
        confirmed, doubted, size, chances = 0, search.top + 1, 1, {}
        while confirmed + 1 < doubted:
            chances[size] = self._new_chance(search, size, search.model(size - 1))
            passed = self._passed(chances[size])
            confirmed, doubted = (size, doubted) if passed >= size else (confirmed, size)
            size = int(np.clip(passed, confirmed + 1, doubted - 1))
        return chances

    def _passed(self, chance: Chance) -> int:
        return int(np.count_nonzero(chance.p_values <= max(constants.CONFIRMED, self._least_rate)))

    def _new_chance(self, search: Search, size: int, larger: Model) -> Chance:
        least, model = search.evidence().min(), search.model(size - 1)
        self._nulls[size] = Null(self._scanner, model, larger, least, self._memory_budget)
        return self._chance(search, self._filled(self._nulls[size]))

    def _filled(self, null: Null) -> Null:
        """With `count` permutations."""
        null.draw(partial(self._shuffle, self.count - null.count))
        return null

    def _chance(self, search: Search, null: Null) -> Chance:
        chance = null.chance(search.evidence(), [search.members(k) for k in range(search.top)])
        p_values = np.maximum(chance.p_values, self._least_rate)
        return Chance(p_values, np.maximum(chance.counts, p_values), chance.typical)

    def _shuffle(self, count: int, values: Floats, size: int) -> Iterator[Floats]:
        return self.scheme.shuffled(self._rng, values, count, size)
