"""Products and inverses of small matrices. NumPy's would start threads that nobody asked for."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from etlasso._common.aliases import Floats
from etlasso._kernels.cholesky import inverse_factor
from etlasso._kernels.loops import dense_products

_BAND, _STRIP = 48, 2000  # rows and columns, which stay in cache


def product(left: Floats, right: Floats) -> Floats:
    out = np.zeros((len(left), right.shape[1]))
    if out.size and len(right):
        right = right if right.itemsize in right.strides else np.ascontiguousarray(right)
        dense_products(right, np.zeros(right.shape[1]), np.ascontiguousarray(left), 0, out)
    return out


def lower_product(lower: Floats, right: Floats) -> Floats:
    """For a lower triangular matrix, and little over half the work if that is large."""
    if len(lower) < 3 * _BAND:
        return product(lower, right)
    ends = [*range(2 * _BAND, len(lower) - _BAND, 2 * _BAND), len(lower)]
    return np.vstack([product(lower[a:b, :b], right[:b]) for a, b in pairwise([0, *ends])])


def inverse(matrix: Floats) -> Floats:
    """Of a symmetric positive semi-definite matrix; huge along its null space."""
    half = inverse_factor(matrix)
    return product(half.T, half)


def gram(rows: Floats, weight: Floats) -> Floats:
    """(rows * weight) @ rows.T, for about half the work."""
    out = np.zeros((len(rows), len(rows)))
    for start in range(0, rows.shape[1], _STRIP):
        strip, own = rows[:, start : start + _STRIP], weight[start : start + _STRIP]
        for first in range(0, len(rows), _BAND):
            band = slice(first, first + _BAND)
            out[band, first:] += product(strip[band] * own, strip[first:].T)
    for first in range(_BAND, len(rows), _BAND):
        out[first : first + _BAND, :first] = out[:first, first : first + _BAND].T
    return out
