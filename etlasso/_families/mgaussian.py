"""Several responses, by least squares. A column is in for all of them or for none."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from etlasso._common import checks
from etlasso._common.aliases import Floats, Indices, Mask
from etlasso._common.frames import read_fields
from etlasso._families.base import Family, ScaledResponse
from etlasso._families.gaussian import Gaussian, standardise
from etlasso._families.gaussian_loss import GaussianLoss
from etlasso._families.loss import Loss


class MultipleGaussian(Gaussian):
    """y has a column for each response."""

    name = "mgaussian"
    options = ("standardize_response",)
    has_output_axis = has_responses = True
    fits_cases_and_controls = False

    def __init__(self, y: Any, present: Mask, standardize_response: bool = True) -> None:
        self._are_alike = checks.flag(standardize_response, "standardize_response")
        fields = read_fields(y, "y") or _columns(y, len(present))
        self.response_names, self.n_outputs = [name for name, _ in fields], len(fields)
        if len(set(self.response_names)) < len(fields):
            raise ValueError("y has several responses of one name; rename them")
        self.y = np.array([_response(name, own, present) for name, own in fields]).T

    def loss(self, rows: Indices | slice, weight: Floats, scale: Any = 1.0) -> Loss:
        return GaussianLoss(np.ascontiguousarray(self.y[rows].T / scale), weight)

    def observed(self, rows: Indices) -> Floats:
        return self.y[rows].T

    def scaled(
        self, rows: Indices | slice, weight: Floats, offset: Floats | None, fit_intercept: bool
    ) -> ScaledResponse:
        """Each response over its own spread, or else all over a common one. As in glmnet, neither
        divides the ridge."""
        offsets = [None] * self.n_outputs if offset is None else offset

        def standardised(is_centred: bool) -> Iterator[Floats]:
            pairs = zip(self.y[rows].T, offsets, strict=True)
            parts = (standardise(own, weight, shift, is_centred) for own, shift in pairs)
            return map(np.array, zip(*parts, strict=True))

        y, centres, sizes = standardised(fit_intercept)
        spreads = sizes if fit_intercept else list(standardised(True))[2]
        ratios = (spreads if self._are_alike else np.ones(len(y)))[:, None]
        scale = float(np.max(sizes[:, None] / ratios))
        y *= sizes[:, None] / ratios / scale
        loss, first = GaussianLoss(y, weight), np.zeros(len(y))
        return ScaledResponse(loss, None, first, centres, scale, y, ratios, ridge=scale)

    def mixed(self, by_output: Floats) -> Family:
        other = self.with_y(by_output)
        other._are_alike = False
        return other

    def misfit(self, unexplained: Floats, null_deviance: float, scale: float) -> Floats:
        return self.n_outputs * super().misfit(unexplained, null_deviance, scale)


def _columns(y: Any, n: int) -> list[tuple[Any, Any]]:
    values = checks.real_array(y, "y")
    if values.ndim not in (1, 2) or len(values) != n or not values.size:
        raise ValueError(f"y has shape {values.shape}; give {n} rows, with one column a response")
    return [(f"y{c}", own) for c, own in enumerate(values.reshape(n, -1).T)]


def _response(name: Any, values: Any, present: Mask) -> Floats:
    values = checks.vector(values, argument := f"y's response {name!r}", len(present))
    if np.ptp(values[present]) == 0:
        raise ValueError(f"{argument} is constant, so it has nothing to explain; drop it")
    return values
