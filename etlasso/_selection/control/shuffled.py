"""A model's residual as something to shuffle: rows of equal variance, each with its own spread."""

from __future__ import annotations

import numpy as np

from etlasso._common.aliases import Floats, Indices
from etlasso._designs.standardised import Standardised
from etlasso._families.base import Family
from etlasso._selection.control import constants
from etlasso._selection.control.expansion import Expansion

_POWERS = np.linspace(-1, 1, 21)


def _best_power(squares: Floats, logs: Floats) -> float:
    """The power of the weights over which the squares have the least sum, which is convex in it."""
    low, high = 0, len(_POWERS) - 1
    while low < high:
        middle = (low + high) // 2
        slope = (squares * logs * np.exp(-(_POWERS[middle] + _POWERS[middle + 1]) / 2 * logs)).sum()
        low, high = (middle + 1, high) if slope > 0 else (low, middle)
    return float(_POWERS[low])


class Pearson:
    """Pearson's residuals. Permuting `values` and multiplying by `spread` draws one of the null.

    Weights may be precisions, or say nothing of the noise as a survey's do. So the variance gets
    the power of the weights that best suits the residuals of a `larger` model. Those of a smaller
    one may be mostly an effect that it lacks, which says nothing of the noise.
    """

    def __init__(self, at: Expansion, larger: Expansion, X: Standardised, family: Family) -> None:
        self._X, weight = X, X.weight
        self.values, noise = (
            own.residual / np.sqrt(own.variance if family.curvature_is_variance else weight)
            for own in (at, larger)
        )
        self.spread = np.sqrt(at.variance)
        if weight.min() < weight.max():
            logs, squares = np.log(weight), (noise**2).sum(axis=0)
            factor = np.exp(_best_power(squares, logs := logs - logs.mean()) * logs / 2)
            self.values, self.spread = self.values / factor, self.spread * factor
        self.skewness = self._skewness() if len(self.values) == 1 else 0.0

    def _skewness(self) -> float:
        centred = self.values[0] - self.values[0].mean()
        squares = centred * centred
        skewness = float(np.mean(squares * centred) / (np.mean(squares) ** 1.5 + 1e-300))
        return skewness if abs(skewness) > constants.SKEWED * np.sqrt(6 / len(centred)) else 0.0

    def skews(self, groups: Indices) -> Floats:
        """The skewness of each group's score under shuffling. That of several columns, or of
        several outputs, points nowhere and counts as 0."""
        skews, starts = np.zeros(len(groups)), self._X.groups.starts
        if self.skewness:
            is_single = starts[groups + 1] - starts[groups] == 1
            which, places = np.unique(groups[is_single], return_inverse=True)
            skews[is_single] = self.skewness * self._X.skews(which, self.spread)[places]
        return skews
