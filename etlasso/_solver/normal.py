"""Least squares on held columns, from their Gram matrix, so that a fit does not touch the rows."""

from __future__ import annotations

import numpy as np

from etlasso._common.aliases import Floats, Indices
from etlasso._descent.quadratic import hessian
from etlasso._designs.block import Block
from etlasso._families.base import ScaledResponse
from etlasso._families.gaussian_loss import GaussianLoss
from etlasso._kernels.cholesky import inverse_factor
from etlasso._kernels.matrices import product

_NEARLY_SPANNED = (
    1e-6  # of a column's square, if the others leave less; the descent then takes over
)


class NormalEquations:
    def __init__(self, block: Block, response: ScaledResponse) -> None:
        assert response.y is not None
        self._block, self._weight = block, response.loss.row_curvature
        self._loss = GaussianLoss(self._weight, self._weight)  # of one output, for its Hessian
        self._weighted_y = response.y * self._weight
        self._gram, self._products = np.empty((0, 0)), np.empty((len(response.y), 0))

    @property
    def gram(self) -> Floats:
        """Of all the block's columns, which it follows as the block grows."""
        if (old := len(self._gram)) < (size := self._block.size):
            everything = np.arange(size, dtype=np.intp)
            if 3 * old < size or self._block.has_sparse:
                self._gram = np.array(hessian(self._block, self._loss, everything))
            else:
                new = self._block.times(self._block.dense(everything[old:]) * self._weight)
                self._gram = np.vstack([np.hstack([self._gram, new[:, :old].T]), new])
            self._products = self._block.times(self._weighted_y)
        return self._gram

    def among(self, places: Indices) -> Floats:
        """The Gram matrix of some columns. Later ones may have been held for other ends, so it
        follows the block only if it must."""
        whole = self._gram if places.max(initial=0) < len(self._gram) else self.gram
        return whole.take(places, axis=0).take(places, axis=1)

    def scores(self, coef: Floats) -> Floats:
        """Those of the last `gram`'s columns, at the residual of coef[output, column]."""
        return self._products - product(coef, self._gram[: coef.shape[1]])

    def solve(self, places: Indices) -> Floats | None:
        """The fit on these columns, or None if they are nearly dependent."""
        own, coef = self.among(places), np.zeros(self._products.shape)
        half = inverse_factor(own)
        if (half.diagonal() ** 2 * own.diagonal() * _NEARLY_SPANNED > 1).any():
            return None
        for _ in range(2):  # a second step takes out what the inverse lost
            coef[:, places] += product(product(self.scores(coef)[:, places], half.T), half)
        return coef
