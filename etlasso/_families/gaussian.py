"""Numbers, by least squares."""

from __future__ import annotations

from typing import Any

import numpy as np

from etlasso._common.aliases import ROUNDING, Floats, Indices, Mask
from etlasso._families.base import Family, ScaledResponse, read_numbers
from etlasso._families.gaussian_loss import GaussianLoss
from etlasso._families.loss import Loss


class Gaussian(Family):
    name = "gaussian"
    can_saturate = False
    is_least_squares = has_free_variance = is_unbounded = fits_cases_and_controls = True

    def __init__(self, y: Any, present: Mask) -> None:
        self.y = read_numbers(y, len(present))

    def loss(self, rows: Indices | slice, weight: Floats, scale: float = 1.0) -> Loss:
        return GaussianLoss(self.y[rows] / scale, weight)

    @staticmethod
    def mean(eta: Floats) -> Floats:
        return eta

    def scaled(
        self, rows: Indices | slice, weight: Floats, offset: Floats | None, fit_intercept: bool
    ) -> ScaledResponse:
        """y less its offset, standardised, so that its units never change a selection."""
        y, centre, rounding = self.y[rows], 0.0, 0.0
        if offset is not None:
            y, rounding = y - offset[0], 4 * np.finfo(float).eps * np.abs(y).max()
        if np.abs(y).max() > 1e300:
            raise ValueError("y is too large to compute with; rescale it")
        if fit_intercept:  # about one of its own values, which leaves a constant y exactly zero
            anchor = y[weight.argmax()]
            mean = np.sum(weight * (y - anchor))
            y, centre = (y - anchor) - mean, float(anchor + mean)
        largest, scale = np.abs(y).max(), 1.0
        if largest <= rounding + ROUNDING * abs(centre):
            y = np.zeros(len(y))
        else:
            scale = float(largest * np.sqrt(np.sum(weight * (y / largest) ** 2)))
        y = y / scale
        return ScaledResponse(GaussianLoss(y, weight), None, np.zeros(1), centre, scale, y[None])

    def misfit(self, unexplained: Floats, null_deviance: float, scale: float) -> Floats:
        """The noise's variance is unknown, and takes its likeliest value. Logs cannot overflow."""
        return np.log(np.maximum(unexplained, np.finfo(float).tiny)) + 2 * np.log(scale)
