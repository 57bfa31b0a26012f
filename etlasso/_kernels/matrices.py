"""Products and inverses of small matrices. NumPy's would start threads that nobody asked for."""

from __future__ import annotations

import numpy as np

from etlasso._common.aliases import Floats
from etlasso._kernels.cholesky import inverse_factor
from etlasso._kernels.loops import dense_products


def product(left: Floats, right: Floats) -> Floats:
    out = np.zeros((len(left), right.shape[1]))
    if out.size and len(right):
        right = right if right.flags.forc else np.ascontiguousarray(right)
        dense_products(right, np.zeros(right.shape[1]), np.ascontiguousarray(left), 0, out)
    return out


def inverse(matrix: Floats) -> Floats:
    """Of a symmetric positive semi-definite matrix; huge along its null space."""
    half = inverse_factor(matrix)
    return product(half.T, half)


def gains_of_pairs(scores: Floats, correlation: Floats) -> tuple[Floats, Floats]:
    """What each unit column explains, and each pair, from scores[output, column]."""
    overlap = product(scores.T, scores)
    alone, apart = np.diag(overlap), 1 - correlation**2
    together = alone + alone[:, None] - 2 * correlation * overlap
    return alone, np.divide(together, apart, out=np.zeros_like(apart), where=apart > 1e-6)
