"""Counts, with the log link."""

from __future__ import annotations

from typing import Any

import numpy as np

from etlasso._common import checks
from etlasso._common.aliases import Array, Floats, Indices, Mask
from etlasso._families.base import Family, read_numbers
from etlasso._families.loss import Loss
from etlasso._families.poisson_loss import PoissonLoss


class Poisson(Family):
    name = "poisson"
    ratio_name = "rate_ratio"
    is_unbounded = is_positive = True

    def __init__(self, y: Any, present: Mask) -> None:
        self.y = checks.not_negative(read_numbers(y, len(present)), "y")
        if not self.y[present].any():
            raise ValueError("y is 0 in every row; family='poisson' needs a positive count")

    def loss(self, rows: Indices | slice, weight: Floats, scale: float = 1.0) -> Loss:
        return PoissonLoss(np.ascontiguousarray(self.y[rows]), weight)

    @staticmethod
    def mean(eta: Floats) -> Floats:
        return np.exp(eta)

    def guess_intercept(self, y: Array, weight: Floats, offset: Floats | None) -> Floats:
        exposure = 0 if offset is None else np.logaddexp.reduce(offset[0] + np.log(weight))
        return np.array([np.log(np.sum(weight * y)) - exposure])

    def training_lacks(self, training: Indices, present: Mask) -> str | None:
        return None if self.y[training].any() else "any event; change them, or use bic_lasso"
