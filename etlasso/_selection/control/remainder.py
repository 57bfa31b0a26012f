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

    def __init__(self, left: Floats, scores: Floats, squares: Floats) -> None:
        """The scores are by output, and the `squares` those of the whole columns."""
        self.gram, self.scores, self._squares = left, scores, squares.copy()

    @classmethod
    def of(cls, columns: Floats, variance: Floats, residual: Floats) -> Remainder:
        """There is one column a row. The residual is by output and row, times the weights."""
        products = gram(columns, variance)
        return cls(products, product(residual, columns.T), products.diagonal())

    def take_out(self, places: Indices) -> float:
        """Fit these columns, and return the square that they explain."""
        half = inverse_factor(self.gram[places][:, places])
        inside, along = product(half, self.gram[places]), product(self.scores[:, places], half.T)
        self.gram -= product(inside.T, inside)
        self.scores -= product(along, inside)
        return float(np.sum(along * along))

    def shares(self) -> Floats:
        """For each pair of the columns: how much of the first it explains."""
        return self.gains(self.gram[:1])[1] / (self.gram[0, 0] + 1e-300)

    def gains(self, scores: Floats | None = None) -> tuple[Floats, Floats]:
        """What each column would explain, and each pair."""
        is_left = self.gram.diagonal() > DEPENDENT * self._squares
        spread = np.sqrt(np.where(is_left, self.gram.diagonal(), np.inf))
        scores = self.scores if scores is None else scores
        return gains_of_pairs(np.ascontiguousarray(scores), self.gram, spread)
