"""The one scale on which real and permuted columns are compared."""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from etlasso._common.aliases import Floats
from etlasso._selection.control import constants


class Noise(NamedTuple):
    """What a model leaves unexplained, in the units of twice the loss."""

    total: float
    freedom: int

    def statistic(self, gain: Any, lacking: Any = 0.0) -> Any:
        """Twice the log-likelihood ratio of a column that gains this much: about chi-square for
        one of no effect. It is added to the model after one that gained `lacking` was dropped."""
        return -self.freedom * np.log1p(-np.minimum(gain / (self.total + lacking), 1 - 1e-15))

    def share(self, statistic: Any) -> Any:
        """The share of the noise that a column with this statistic gains."""
        return -np.expm1(-statistic / self.freedom)

    @property
    def tie(self) -> float:
        """Gains that differ by less are the same but for rounding."""
        return 1e-6 * self.total / self.freedom


def skew_corrected(statistics: Any, skews: Any) -> Any:
    """Shrink each chi-square whose score is skewed towards its own sign, by `skews`.

    A rare column meets a skewed residual in few rows, so its score has a long tail, like a small
    Poisson count's. This is that count's deviance, whose tail is a chi-square's.
    """
    u = np.maximum(skews * np.sqrt(statistics), 1e-5)
    return statistics * np.where(u > 1e-5, 2 * ((1 + u) * np.log1p(u) - u) / (u * u), 1)


def share_kept(statistic: float, earlier: Floats, bonferroni: float, freedom: int) -> float:
    """Of a column's statistic, since `earlier` choices fitted noise and left too little.

    Each choice that was close fits the noise as further degrees of freedom would: twice the
    threshold times the density of columns at it (Tibshirani, 2015).
    """
    spent = min(statistic, bonferroni) * np.exp(-np.maximum(earlier - statistic, 0) / 2).sum()
    return float(1 / (1 + constants.INFLATION * spent / freedom))


def never_rising(values: Iterable[float]) -> Floats:
    """Their isotonic regression."""
    runs: list[tuple[float, int]] = []  # each one's mean and length
    for mean in values:
        length = 1
        while runs and runs[-1][0] <= mean:
            earlier, count = runs.pop()
            mean, length = (earlier * count + mean * length) / (count + length), count + length
        runs.append((mean, length))
    return np.array([mean for mean, length in runs for _ in range(length)])


def chi_square_tail(statistic: float, freedom: int) -> float:
    """In closed form, since importing scipy.special takes as long as many fits."""
    if (half := statistic / 2) <= 0:
        return 1.0
    powers = (freedom / 2 - k for k in range(1, freedom // 2 + 1))
    terms = (math.exp(power * math.log(half) - half - math.lgamma(power + 1)) for power in powers)
    return sum(terms) + (math.erfc(math.sqrt(half)) if freedom % 2 else 0)


@lru_cache(maxsize=4096)
def chi_square_level(tail: float, freedom: int) -> float:
    """The statistic with this tail, or the median if that is larger."""
    low, high = 0.0, 1500.0 + 5 * freedom
    for _ in range(30):
        middle = (low + high) / 2
        low, high = (
            (middle, high) if chi_square_tail(middle, freedom) > min(tail, 0.5) else (low, middle)
        )
    return high
