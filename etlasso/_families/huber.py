"""Numbers with heavy-tailed noise, by Huber's loss. It estimates a robust centre, not the mean."""

from __future__ import annotations

import copy
from functools import partial
from typing import Any

import numpy as np

from etlasso._common.aliases import Floats, Indices, Mask
from etlasso._families.base import Family, ScaledResponse, read_numbers
from etlasso._families.huber_loss import HuberLoss
from etlasso._families.loss import Loss

# Two standard deviations of normal noise, in its median size. Such noise then loses 1% of its
# information, where the usual 1.345 loses 5%.
_CLIP = 2 * 1.4826
# A fit that brings the clipping point under the first share of where it began leaves no noise, and
# gets the second.
_NO_NOISE, _NOMINAL = 1e-9, 1e-4
_WORTHWHILE = 1.5  # times the rows that least squares needs, from which a summary suggests Huber


class Huber(Family):
    name = "huber"
    can_saturate = False
    has_free_variance = is_unbounded = needs_pilot = True
    _first = _least = 0.0  # clipping points
    _dispersion = 0.0  # of the deviance

    def __init__(self, y: Any, present: Mask) -> None:
        self.y = read_numbers(y, len(present))
        if np.abs(self.y[present]).max() > 1e300:
            raise ValueError("y is too large to compute with; rescale it")

    def loss(self, rows: Indices | slice, weight: Floats, scale: float = 1.0) -> Loss:
        assert self.clipping_point
        return HuberLoss(self.y[rows] / scale, weight, self.clipping_point / scale)

    @staticmethod
    def mean(eta: Floats) -> Floats:
        return eta

    def scaled(
        self, rows: Indices | slice, weight: Floats, offset: Floats | None, fit_intercept: bool
    ) -> ScaledResponse:
        """In units of the clipping point. Until a pilot has set that, it follows y's own spread."""
        y = self.y[rows] - (0 if offset is None else offset[0])
        if self.strata is not None:  # so that the levels start near their ends
            y = y - _middles(y, self.strata[rows])
        centre = _median(y, weight) if fit_intercept else 0.0
        scale = self.clipping_point or _clip(y - centre, weight) or 1.0
        make, first = partial(HuberLoss, (y - centre) / scale, weight, 1.0), np.zeros(1)
        return ScaledResponse(
            self.with_levels(make, rows, weight, first), None, first, centre, scale
        )

    def calibrated(self, residual: Floats, weight: Floats, scale: float, left: float) -> Huber:
        other = copy.copy(self)
        other._first, clip = self._first or scale, scale * _clip(residual[0], weight) / left**0.5
        if clip < _NO_NOISE * other._first:
            other._least = _NOMINAL * other._first
        other.clipping_point = max(clip, other._least)
        inside = np.sum(weight[np.abs(residual[0]) < 1])
        variance = np.sum(weight * residual[0] ** 2) / left / max(inside, 0.01)
        other._dispersion = float(variance * scale * scale)
        return other

    def misfit(self, unexplained: Floats, null_deviance: float, scale: float) -> Floats:
        return unexplained * null_deviance / (self._dispersion or 1)


def is_heavy_tailed(residual: Floats) -> bool:
    """Whether Huber's loss would plainly say more than least squares of a fit that leaves this."""
    squares = residual * residual
    if np.einsum("i,i", squares, squares) * len(squares) <= 5 * squares.sum() ** 2:  # the kurtosis
        return False
    residual = residual - np.median(residual)
    clip = _CLIP * np.median(np.abs(residual))
    inside, clipped = np.mean(np.abs(residual) < clip), np.clip(residual, -clip, clip)
    return bool(squares.mean() * inside**2 > _WORTHWHILE * clipped.var())


def _clip(residual: Floats, weight: Floats) -> float:
    """If most are zero, the others' sizes say how large one is."""
    sizes = np.abs(residual)
    is_off = sizes > 0
    if np.sum(weight[is_off]) > 0.5 or not is_off.any():
        return _CLIP * _median(sizes, weight)
    return _CLIP * _median(sizes[is_off], weight[is_off])


def _middles(values: Floats, blocks: Indices) -> Floats:
    """By row: the median of its block."""
    ranked, sizes = values[np.lexsort((values, blocks))], np.bincount(blocks)
    starts = np.cumsum(sizes) - sizes
    return (ranked[starts + (sizes - 1) // 2] / 2 + ranked[starts + sizes // 2] / 2)[blocks]


def _median(values: Floats, weight: Floats) -> float:
    """The same as that of rows which are repeated by their weights."""
    if weight.min() == weight.max():
        return float(np.median(values))
    order = values.argsort()
    halves = np.cumsum(weight[order]).searchsorted(
        weight.sum() / 2 * (1 + np.array([-1e-12, 1e-12]))
    )
    return float(values[order[halves]].mean())
