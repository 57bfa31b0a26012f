cimport cython


@cython.final
cdef class Anderson:
    cdef Py_ssize_t depth  # stored differences, or -1 before the first step
    cdef double[:, ::1] steps, proposals

    cdef void clear(self) noexcept nogil

    # Given one more step start -> proposal of a fixed-point iteration, writes a better guess at
    # the fixed point to `out`. Returns whether there was enough history for one.
    cdef bint extrapolate(
        self, const double* start, const double* proposal, Py_ssize_t size, double* out
    ) noexcept nogil
