"""The one scale on which real and permuted columns are compared."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np


class Noise(NamedTuple):
    """What a model leaves unexplained, in the units of twice the loss."""

    total: float
    freedom: int

    def statistic(self, gain: Any, lacking: Any = 0.0) -> Any:
        """Twice the log-likelihood ratio of a column that gains this much: about chi-square for
        one of no effect. It is added to the model after one that gained `lacking` was dropped."""
        return -self.freedom * np.log1p(-np.minimum(gain / (self.total + lacking), 1 - 1e-15))

    @property
    def tie(self) -> float:
        """Gains that differ by less are the same but for rounding."""
        return 1e-6 * self.total / self.freedom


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
