"""Takes each block's mean out of some columns."""

import numpy as np


def centre_within(
    double[:, ::1] columns, const Py_ssize_t[::1] block, const double[::1] share,
    const Py_ssize_t[::1] anchors, const double[::1] sizes, double rounding,
):
    """Centre each row of `columns` within the blocks, in place, and return its overall mean.

    `share` is each row's of its block's weight, and `sizes` each block's of the whole. A block is
    measured from its anchor row, so a column that is constant within every block becomes exactly
    zero. So does one that varies by no more than `rounding` of its size.
    """
    cdef Py_ssize_t j, i, b, n = block.shape[0], count = anchors.shape[0]
    cdef double[::1] means = np.empty(columns.shape[0])
    cdef double[::1] origin = np.empty(count), shift = np.empty(count)
    cdef double* x
    cdef double largest, size, mean
    with nogil:
        for j in range(columns.shape[0]):
            x, largest, size, mean = &columns[j, 0], 0, 0, 0
            for b in range(count):
                origin[b], shift[b] = x[anchors[b]], 0
                size = max(size, abs(origin[b]))
            for i in range(n):
                x[i] = x[i] - origin[block[i]] if share[i] else 0
                shift[block[i]] += share[i] * x[i]
                largest = max(largest, abs(x[i]))
            for b in range(count):
                mean += sizes[b] * (origin[b] - origin[0] + shift[b])
            means[j] = origin[0] + mean
            for i in range(n):
                x[i] = (x[i] - shift[block[i]]) * (largest > rounding * size)
    return means.base
