cimport cython

from etlasso._kernels.buffers cimport Buffers, Vector


@cython.final
cdef class Cholesky:
    # A lower factor L of a symmetric matrix whose rows come and go.
    cdef Py_ssize_t size
    cdef double[:, ::1] lower
    cdef Py_ssize_t capacity
    cdef Buffers buffers
    cdef Vector* row_pointers
    cdef double* cosine  # of the rotations in `remove`
    cdef double* sine

    cdef int reserve(self, Py_ssize_t size) except -1

    # Takes in `count` more rows of the matrix, written up to the diagonal into `lower`.
    cdef void append(self, Py_ssize_t count) noexcept nogil
    cdef void eliminate(self, Py_ssize_t first, Py_ssize_t count) noexcept nogil
    cdef void remove(self, Py_ssize_t row) noexcept nogil
    cdef void rotate_four(self, Py_ssize_t row, Py_ssize_t first, double* spare) noexcept nogil

    # x = (L L')^-1 x
    cdef void solve(self, double* x) noexcept nogil
