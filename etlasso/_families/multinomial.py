"""Any number of classes, with one output each. A column is in for all of them or for none."""

from __future__ import annotations

from typing import Any

import numpy as np

from etlasso._common.aliases import Array, Floats, Indices, Mask
from etlasso._families.classes import Classes, mean_offset
from etlasso._families.loss import Loss
from etlasso._families.multinomial_loss import MultinomialLoss


class Multinomial(Classes):
    name = "multinomial"
    has_output_axis = sums_to_zero = True

    def __init__(self, y: Any, present: Mask) -> None:
        super().__init__(y, present)
        self.n_outputs = len(self.classes)

    def loss(self, rows: Indices | slice, weight: Floats, scale: float = 1.0) -> Loss:
        return MultinomialLoss(np.ascontiguousarray(self.y[rows]), weight, self.n_outputs)

    @staticmethod
    def mean(eta: Floats) -> Floats:
        return np.exp(eta - np.logaddexp.reduce(eta, axis=-1, keepdims=True))

    def guess_intercept(self, y: Array, weight: Floats, offset: Floats | None) -> Floats:
        intercept = np.log(np.bincount(y, weight)) - mean_offset(offset, weight)
        return intercept - intercept.mean()
