"""Products and inverses of small matrices. NumPy's would start threads that nobody asked for."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from etlasso._common.aliases import Floats
from etlasso._kernels.cholesky import inverse_factor
from etlasso._kernels.loops import dense_products

_BAND, _STRIP = 48, 2000  # rows and columns, which stay in cache


def product(left: Floats, right: Floats) -> Floats:
    return _add_product(left, right, np.zeros((len(left), right.shape[1])))


def _add_product(left: Floats, right: Floats, out: Floats) -> Floats:
    if out.size and len(right):
        right = right if right.itemsize in right.strides else np.ascontiguousarray(right)
        origin = None if right.itemsize == 8 else np.zeros(right.shape[1])
        dense_products(right, origin, np.ascontiguousarray(left), 0, out)
    return out


def banded_product(left: Floats, right: Floats) -> Floats:
    """Little over half the work, if `left` is large and about triangular."""
    if len(left) < 3 * _BAND:
        return product(left, right)
    out = np.zeros((len(left), right.shape[1]))
    for a, b in pairwise([*range(0, len(left) - _BAND, 2 * _BAND), len(left)]):
        if len(used := np.flatnonzero(left[a:b].any(axis=0))):
            span = slice(used[0], used[-1] + 1)
            _add_product(left[a:b, span], right[span], out[a:b])
    return out


def inverse(matrix: Floats) -> Floats:
    """Of a symmetric positive semi-definite matrix; huge along its null space."""
    half = inverse_factor(matrix)
    return banded_product(half.T, half)


def gram(rows: Floats, weight: Floats) -> Floats:
    """(rows * weight) @ rows.T, for about half the work."""
    out = np.zeros((len(rows), len(rows)))
    for start in range(0, rows.shape[1], _STRIP):
        strip, own = rows[:, start : start + _STRIP], weight[start : start + _STRIP]
        for first in range(0, len(rows), _BAND):
            band = slice(first, first + _BAND)
            _add_product(strip[band] * own, strip[first:].T, out[band, first:])
    for first in range(_BAND, len(rows), _BAND):
        out[first : first + _BAND, :first] = out[:first, first : first + _BAND].T
    return out
