"""What each of some columns explains of a residual, alone and beside each other one."""

import numpy as np

cdef double LEAST_APART = 1e-6  # a pair whose squared correlation is nearer to 1 gains nothing


def gains_of_pairs(
    const double[:, ::1] scores, const double[:, ::1] gram, const double[::1] spread
):
    """From scores[output, column] and the Gram matrix, for columns that `spread` makes unit."""
    cdef Py_ssize_t a, b, c, count = spread.shape[0]
    cdef const double[::1] factor = np.reciprocal(spread)
    cdef const double[:, ::1] unit = np.multiply(scores, factor)
    cdef const double[::1] alone = np.square(unit).sum(axis=0)
    cdef double[:, ::1] together = np.zeros((count, count))
    cdef double correlation, apart
    cdef double* row
    with nogil:
        for a in range(count):
            row = &together[a, 0]
            for c in range(unit.shape[0]):
                for b in range(count):
                    row[b] += unit[c, a] * unit[c, b]
            for b in range(count):
                correlation = gram[a, b] * (factor[a] * factor[b])
                apart = 1 - correlation * correlation
                row[b] = (alone[a] + alone[b] - 2 * correlation * row[b]) / max(apart, LEAST_APART)
                row[b] *= apart > LEAST_APART
    return alone.base, together.base
