cimport cython


@cython.final
cdef class Segment:
    cdef readonly object lambdas  # by point
    cdef readonly object residuals  # [knot, output, row]
    cdef const double[::1] at  # the lambdas again
    cdef const Py_ssize_t[::1] knots  # the points with a residual, the first and last among them
    cdef const double[::1] norms  # by knot

    # Of `width` values a knot, which are linear in the residual: those at point t, times `factor`.
    cdef void interpolate(
        self, Py_ssize_t t, const double* by_knot, Py_ssize_t width, double factor, double* out
    ) noexcept nogil
    cdef Py_ssize_t knot_from(self, Py_ssize_t t) noexcept nogil
