"""Positive amounts whose spread goes with their mean, such as costs: Gamma, with the log link."""

from __future__ import annotations

from typing import Any

import numpy as np

from etlasso._common.aliases import Array, Floats, Indices, Mask
from etlasso._common.checks import and_more
from etlasso._families.base import Family, read_numbers
from etlasso._families.gamma_loss import GammaLoss
from etlasso._families.loss import Loss


class Gamma(Family):
    name = "gamma"
    ratio_name = "mean_ratio"
    can_saturate = False
    has_free_variance = is_unbounded = is_positive = True

    def __init__(self, y: Any, present: Mask) -> None:
        y = read_numbers(y, len(present))
        if (is_bad := present & (y <= 0)).any():
            mend = "for zeros use family='poisson'" if y.min() == 0 else "use 'gaussian' or 'huber'"
            raise ValueError(
                f"y is {y[is_bad][0]:g} at row {is_bad.argmax()}{and_more(is_bad)}, but "
                f"family='gamma' needs values above 0; drop such rows, or {mend}"
            )
        self.y = y

    def loss(self, rows: Indices | slice, weight: Floats, scale: float = 1.0) -> Loss:
        return GammaLoss(self.y[rows], weight)

    @staticmethod
    def mean(eta: Floats) -> Floats:
        return np.exp(eta)

    def guess_intercept(self, y: Array, weight: Floats, offset: Floats | None) -> Floats:
        logs = np.log(y) - (0 if offset is None else offset[0])
        return logs.max(keepdims=True) + np.log(np.sum(weight * np.exp(logs - logs.max())))
