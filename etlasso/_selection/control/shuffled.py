"""A model's residual as something to shuffle: rows of equal variance, each with its own spread."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from etlasso._common import sparse
from etlasso._common.aliases import Floats, Indices
from etlasso._designs.standardised import Standardised
from etlasso._families.base import Family
from etlasso._selection.control import constants
from etlasso._selection.control.expansion import Expansion

# Gives permutations of values[output, row], so many at a time, on a new first axis.
Shuffle = Callable[[Floats, int], Iterable[Floats]]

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
        self._X, self._blocks, weight = X, family.strata, X.weight
        self._divisor, other = (
            np.sqrt(own.variance if family.curvature_is_variance else weight)
            for own in (at, larger)
        )
        self.spread = np.sqrt(at.variance)
        if weight.min() < weight.max():
            logs, squares = np.log(weight), ((larger.residual / other) ** 2).sum(axis=0)
            factor = np.exp(_best_power(squares, logs := logs - logs.mean()) * logs / 2)
            self._divisor, self.spread = self._divisor * factor, self.spread * factor
        self.values = at.residual / self._divisor
        self.skewness = self._skewness() if len(self.values) == 1 else 0.0

    def draws(self, shuffle: Shuffle, size: int) -> Iterator[Floats]:
        """Residuals of the null, from `size` permutations at a time, with one output a row.

        A block's level makes its residuals sum to zero, and a shuffle of unequal rows would undo
        that. So `values` are reflected to sum to zero themselves, and reflected back afterwards.
        """
        there, back = self._reflection(self._divisor), self._reflection(self.spread)
        for shuffled in shuffle(there(self.values), size):
            vectors = back(shuffled.reshape(-1, shuffled.shape[2]))
            vectors *= self.spread
            yield vectors

    def _reflection(self, direction: Floats) -> Callable[[Floats], Floats]:
        """Within each block, that which exchanges this direction with minus the constant one."""
        if self._blocks is None:
            return lambda vectors: vectors
        rows = self._X.reader.rows[0]
        blocks, direction = self._blocks if rows is None else self._blocks[rows], direction + 1e-150
        normal = direction / np.sqrt(np.bincount(blocks, direction**2))[blocks]
        normal += np.bincount(blocks)[blocks] ** -0.5
        normal *= np.sqrt(2 / np.bincount(blocks, normal**2))[blocks]
        mirrors = sparse.csr_array((normal, blocks, np.arange(len(blocks) + 1)))
        return lambda vectors: vectors - (vectors @ mirrors)[:, blocks] * normal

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
