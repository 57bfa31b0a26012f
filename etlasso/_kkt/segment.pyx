"""A run of solved points that awaits its check against all of X.

While the signs of its coefficients stay the same, the least-squares lasso is linear in lambda.
So only the ends of each such run, the knots, need a residual; all else is interpolated.
"""

import numpy as np

cimport cython


@cython.final
cdef class Segment:
    cdef readonly object lambdas  # by point
    cdef readonly object knots  # the points that have a residual, the first and last among them
    cdef readonly object residuals, norms  # by knot

    def __init__(self, lambdas, knots, residuals, norms):
        self.lambdas, self.knots, self.residuals, self.norms = lambdas, knots, residuals, norms

    def head(self, Py_ssize_t n_points):
        """The shortest start of this segment that ends on a knot and has at least these points."""
        count = self.knots.searchsorted(n_points - 1) + 1
        return Segment(
            self.lambdas[:self.knots[count - 1] + 1],
            self.knots[:count], self.residuals[:count], self.norms[:count],
        )

    def interpolate(self, values, bint per_lambda=False):
        """Turn values by knot, which are linear in the residual, into values by point."""
        cdef const double[:, :] known = values.reshape(len(values), values.size // len(values))
        cdef const double[::1] lambdas = self.lambdas
        cdef const Py_ssize_t[::1] knots = self.knots
        result = np.empty((lambdas.shape[0], known.shape[1]))
        cdef double[:, ::1] out = result
        cdef Py_ssize_t t, j, before, k = 0
        cdef double share, factor
        for t in range(lambdas.shape[0]):
            k += t > knots[k]
            before, share, factor = k, 0, 1 / lambdas[t] if per_lambda else 1
            if lambdas[t] != lambdas[knots[k]]:
                before = k - 1
                share = lambdas[t] - lambdas[knots[k]]
                share /= lambdas[knots[before]] - lambdas[knots[k]]
            for j in range(known.shape[1]):
                out[t, j] = factor * (known[k, j] + share * (known[before, j] - known[k, j]))
        return result.reshape(len(result), *values.shape[1:])
