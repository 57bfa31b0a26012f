"""From a column's weighted sums to what standardises it."""

import numpy as np

from libc.math cimport INFINITY, hypot, sqrt


def standardise(
    const double[::1] origin, const double[::1] shift, const double[::1] square,
    const double[::1] rounding, bint centred, bint standardize,
):
    """From the means of x - origin and of its square, the fields of a `Scaling`, one a row.

    `rounding` is that of each column, or one for all.
    """
    cdef Py_ssize_t j, p = origin.shape[0], step = rounding.shape[0] > 1
    cdef double[:, ::1] out = np.empty((4, p))
    cdef double mean, spread, scale
    with nogil:
        for j in range(p):
            mean = origin[j] + shift[j]
            spread = sqrt(max(square[j] - shift[j] * shift[j], 1e-16 * square[j]))
            scale = spread if centred else hypot(spread, mean)
            out[0, j], out[1, j], out[2, j], out[3, j] = mean if centred else 0, INFINITY, 1, mean
            if spread > abs(mean) * rounding[j * step]:
                out[1, j], out[2, j] = scale, (spread if standardize else 1) / scale
    return out.base
