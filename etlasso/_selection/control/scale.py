"""Puts groups of every rank on the scale of a single column's statistic."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np

from etlasso._common.aliases import Floats, Indices
from etlasso._selection.control.statistic import Noise, chi_square_level


class Scale:
    """The scale for groups that are all single columns, which changes nothing. Every method takes
    groups by their numbers."""

    def ranks(self, groups: Any) -> Any:
        return np.ones(np.shape(groups), np.intp)

    def surcharge(self, groups: Any) -> Any:
        """How much larger a statistic each needs than one column, to be worth as much."""
        return 0.0

    def of(self, statistics: Any, groups: Any, left: int, lacking: Any = None) -> Any:
        """A single column's statistics with the same tails. The groups, on the last axis, join a
        model that leaves this much freedom, in the place of those that it is then `lacking`."""
        return statistics

    def of_shares(self, shares: Floats, groups: Any, left: int) -> Floats:
        """The same, for gains that are given as shares of the noise."""
        return shares


class CommonScale(Scale):
    def __init__(self, ranks: Indices, freedom: int, tail: float) -> None:
        """A column has `freedom`. Models are compared as if by thresholds with this `tail`."""
        self._ranks, self._freedom = np.maximum(ranks, 1), freedom
        self._surcharges = np.zeros(self._ranks.max() + 1)
        for rank in np.unique(self._ranks).tolist():
            self._surcharges[rank] = chi_square_level(tail, rank * freedom)
        self._surcharges -= chi_square_level(tail, freedom)

    def ranks(self, groups: Any) -> Any:
        return self._ranks[groups]

    def surcharge(self, groups: Any) -> Any:
        return self._surcharges[self._ranks[groups]]

    def of(self, statistics: Any, groups: Any, left: int, lacking: Any = None) -> Any:
        ranks = self._ranks[groups]
        regained = (0 if lacking is None else self._ranks[lacking] - 1) - (ranks - 1) / 2
        bartlett = np.maximum(1 + regained * self._freedom / left, 0)
        found = np.array(statistics * bartlett)
        for rank in np.unique(ranks[ranks > 1]).tolist():
            own = ..., ranks == rank
            found[own] = np.interp(found[own], *_equal_tails(rank * self._freedom, self._freedom))
        return found[()]

    def of_shares(self, shares: Floats, groups: Any, left: int) -> Floats:
        return (noise := Noise(1.0, left)).share(self.of(noise.statistic(shares), groups, left))


def scale_for(ranks: Indices | int, freedom: int, tail: float) -> Scale:
    return Scale() if np.max(ranks) <= 1 else CommonScale(np.asarray(ranks), freedom, tail)


@lru_cache(maxsize=256)
def _equal_tails(freedom: int, other: int) -> tuple[Floats, Floats]:
    """Chi-squares with these degrees of freedom and the same tails, far beyond their underflow."""
    logs = np.sinh(np.linspace(-8.5, 9, 2000)) / 200
    logs = logs[np.abs(logs) > 1e-3]
    scores = _normal_score(logs, freedom)
    return freedom * np.exp(logs), other * np.exp(
        np.interp(scores, _normal_score(logs, other), logs)
    )


def _normal_score(logs: Floats, freedom: int) -> Floats:
    """The normal deviate with the tail of the chi-square freedom * exp(logs), by its signed
    likelihood root with the third-order correction."""
    root = np.sign(logs) * np.sqrt(freedom * (np.expm1(logs) - logs))
    return root + np.log(np.expm1(logs) * np.sqrt(freedom / 2) / root) / root
