"""Numbers, by least squares."""

from __future__ import annotations

import math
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
        return GaussianLoss(self.y[None, rows] / scale, weight)

    @staticmethod
    def mean(eta: Floats) -> Floats:
        return eta

    def scaled(
        self, rows: Indices | slice, weight: Floats, offset: Floats | None, fit_intercept: bool
    ) -> ScaledResponse:
        """y less its offset, standardised, so that its units never change a selection."""
        shift = None if offset is None else offset[0]
        y, centre, scale = standardise(self.y[rows], weight, shift, fit_intercept)
        return ScaledResponse(
            GaussianLoss(y[None], weight), None, np.zeros(1), centre, scale, y[None]
        )


def standardise(
    y: Floats, weight: Floats, offset: Floats | None, is_centred: bool
) -> tuple[Floats, float, float]:
    """A new y, less its offset and with a mean square of 1. Then its centre and its scale."""
    centre, rounding = 0.0, 0.0
    if offset is not None:
        y, rounding = y - offset, 4 * np.finfo(float).eps * np.abs(y).max()
    if max(y.max(), -y.min()) > 1e300:
        raise ValueError("y is too large to compute with; rescale it")
    anchor = y[weight.argmax()] if is_centred else 0  # which leaves a constant y exactly zero
    y = y - anchor
    if is_centred:
        y -= (mean := (weight * y).sum())
        centre = float(anchor + mean)
    if (largest := max(y.max(), -y.min())) <= rounding + ROUNDING * abs(centre):
        return np.zeros(len(y)), centre, 1.0
    scale = float(largest * math.sqrt((weight * (y / largest) ** 2).sum()))
    y /= scale
    return y, centre, scale
