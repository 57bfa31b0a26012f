"""Two classes, by logistic regression."""

from __future__ import annotations

from typing import Any

import numpy as np

from etlasso._common.aliases import Array, Floats, Indices, Mask
from etlasso._families.binomial_loss import BinomialLoss
from etlasso._families.classes import Classes, log_shares, mean_offset
from etlasso._families.loss import Loss


class Binomial(Classes):
    name = "binomial"
    ratio_name = "odds_ratio"

    def __init__(self, y: Any, present: Mask) -> None:
        super().__init__(y, present)
        if len(self.classes) > 2:
            raise ValueError(f"y has {len(self.classes)} classes; use family='multinomial'")

    def loss(self, rows: Indices | slice, weight: Floats, scale: float = 1.0) -> Loss:
        return BinomialLoss(self.y[rows], weight)

    @staticmethod
    def mean(eta: Floats) -> Floats:
        return np.exp(-np.logaddexp(0, -eta))

    @staticmethod
    def describe_coefficients(classes: Array | None) -> str:
        return "" if classes is None else f", for the log odds of {classes[1]}"

    def guess_intercept(self, y: Array, weight: Floats, offset: Floats | None) -> Floats:
        return np.diff(log_shares(y, weight)) - mean_offset(offset, weight)
