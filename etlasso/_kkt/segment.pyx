"""A run of solved points that awaits its check against all of X.

While the signs of its coefficients stay the same, the least-squares lasso is linear in lambda.
So only the ends of each such run, the knots, need a residual; all else is interpolated.
"""

cimport cython


@cython.final
cdef class Segment:
    def __init__(self, lambdas, knots, residuals, norms):
        self.lambdas, self.at, self.knots = lambdas, lambdas, knots
        self.residuals, self.norms = residuals, norms

    def head(self, Py_ssize_t n_points):
        """The shortest start of this segment that ends on a knot and has at least these points."""
        cdef Py_ssize_t count = self.knot_from(n_points - 1) + 1
        if count == self.knots.shape[0]:
            return self
        cdef Segment head = Segment.__new__(Segment)
        n_points = self.knots[count - 1] + 1
        head.lambdas, head.at = self.lambdas[:n_points], self.at[:n_points]
        head.knots, head.norms = self.knots[:count], self.norms[:count]
        head.residuals = self.residuals[:count]
        return head

    def first_half(self):
        return self.head(self.knots[(self.knots.shape[0] - 1) // 2] + 1)

    def norm(self, Py_ssize_t t):
        """Of the residual at a knot, and between knots a little over it."""
        cdef double norm
        self.interpolate(t, &self.norms[0], 1, 1, &norm)
        return norm

    cdef Py_ssize_t knot_from(self, Py_ssize_t t) noexcept nogil:
        cdef Py_ssize_t k = 0
        while self.knots[k] < t:
            k += 1
        return k

    cdef void interpolate(
        self, Py_ssize_t t, const double* by_knot, Py_ssize_t width, double factor, double* out
    ) noexcept nogil:
        cdef Py_ssize_t j, k = self.knot_from(t)
        cdef const double* after = by_knot + k * width
        cdef const double* before = after
        cdef double share = 0
        if self.at[t] != self.at[self.knots[k]]:  # their difference is NaN if they are infinite
            before -= width
            share = self.at[t] - self.at[self.knots[k]]
            share /= self.at[self.knots[k - 1]] - self.at[self.knots[k]]
        for j in range(width):
            out[j] = factor * (after[j] + share * (before[j] - after[j]))
