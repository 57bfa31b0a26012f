"""Products and inverses of small matrices. NumPy's would start threads that nobody asked for."""

from __future__ import annotations

import numpy as np

from etlasso._common.aliases import Floats
from etlasso._kernels.cholesky import inverse_factor
from etlasso._kernels.loops import dense_products

_BAND = 24  # rows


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


def gram(rows: Floats, weight: Floats) -> Floats:
    """(rows * weight) @ rows.T, for about half the work."""
    out = np.empty((len(rows), len(rows)))
    for first in range(0, len(rows), _BAND):
        band = slice(first, first + _BAND)
        out[band, first:] = product(rows[band] * weight, rows[first:].T)
        out[band.stop :, band] = out[band, band.stop :].T
    return out
