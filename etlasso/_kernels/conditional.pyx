"""The expected values of the gaps in rows that are jointly normal."""

import numpy as np

from libc.math cimport isnan


def expect(
    const double[:, ::1] rows, const double[::1] mean, const double[:, ::1] precision,
    const double[::1] weight,
):
    """Return the rows with each NaN replaced by its mean given the rest of its row, and the
    weighted sum of the gaps' covariances given that rest.

    With m a row's gaps and o its other places, they are mean_m - P_mm^-1 P_mo (x_o - mean_o) and
    P_mm^-1. Most rows have few gaps, so P_mm is small.
    """
    cdef Py_ssize_t i, a, b, m, k = rows.shape[1]
    cdef double[:, ::1] filled = np.array(rows), spread = np.zeros((k, k)), part = np.empty((k, k))
    cdef double[::1] pull = np.empty(k)
    cdef Py_ssize_t[::1] gaps = np.empty(k, np.intp)
    with nogil:
        for i in range(rows.shape[0]):
            m = 0
            for a in range(k):
                if isnan(rows[i, a]):
                    gaps[m], filled[i, a], m = a, mean[a], m + 1
            for a in range(m):
                pull[a] = 0
                for b in range(k):
                    pull[a] += precision[gaps[a], b] * (filled[i, b] - mean[b])
                for b in range(m):
                    part[a, b] = precision[gaps[a], gaps[b]]
            invert(&part[0, 0], m, k)
            for a in range(m):
                for b in range(m):
                    filled[i, gaps[a]] -= part[a, b] * pull[b]
                    spread[gaps[a], gaps[b]] += weight[i] * part[a, b]
    return filled.base, spread.base


cdef void invert(double* matrix, Py_ssize_t size, Py_ssize_t stride) noexcept nogil:
    """In place, by Gauss and Jordan's elimination. A positive definite matrix needs no pivoting."""
    cdef Py_ssize_t a, b, c
    cdef double factor
    for a in range(size):
        factor, matrix[a * stride + a] = 1 / matrix[a * stride + a], 1
        for c in range(size):
            matrix[a * stride + c] *= factor
        for b in range(size):
            if b != a:
                factor, matrix[b * stride + a] = matrix[b * stride + a], 0
                for c in range(size):
                    matrix[b * stride + c] -= factor * matrix[a * stride + c]
