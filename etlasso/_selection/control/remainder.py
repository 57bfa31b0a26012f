"""What some columns would explain of a residual, alone or in pairs, beside others of them."""

from __future__ import annotations

import numpy as np

from etlasso._common.aliases import Floats, Indices
from etlasso._kernels.cholesky import inverse_factor
from etlasso._kernels.matrices import gram, product
from etlasso._kernels.pairs import gains_of_pairs
from etlasso._selection.control.gains import DEPENDENT


class Remainder:
    """The Gram matrix and the scores of what is left of the columns, once some are taken out."""

    def __init__(self, products: Floats, scores: Floats) -> None:
        """It overwrites the columns' Gram matrix, and their scores by output."""
        self.gram, self.scores, self._squares = products, scores, products.diagonal().copy()

    @classmethod
    def of(cls, columns: Floats, variance: Floats, residual: Floats) -> Remainder:
        """There is one column a row. The residual is by output and row, times the weights."""
        return cls(gram(columns, variance), product(residual, columns.T))

    def take_out(self, places: Indices) -> float:
        """Fit these columns, and return the square that they explain."""
        half = inverse_factor(self.gram[places][:, places])
        inside, along = product(half, self.gram[places]), product(self.scores[:, places], half.T)
        self.gram -= product(inside.T, inside)
        self.scores -= product(along, inside)
        return float(np.sum(along * along))

    def shares(self, first: int) -> Floats:
        """For each pair of the columns from `first` on: how much of the first it explains."""
        own = self.gram[first : first + 1]
        return self.gains(first, own)[1] / (own[0, first] + 1e-300)

    def gains(self, first: int = 0, scores: Floats | None = None) -> tuple[Floats, Floats]:
        """For the columns from `first` on: what each would explain, and each pair."""
        left = np.ascontiguousarray(self.gram[first:, first:])
        is_left = left.diagonal() > DEPENDENT * self._squares[first:]
        spread = np.sqrt(np.where(is_left, left.diagonal(), np.inf))
        scores = self.scores if scores is None else scores
        return gains_of_pairs(np.ascontiguousarray(scores[:, first:]), left, spread)
