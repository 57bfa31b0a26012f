cimport cython
from libc.stdint cimport int32_t

from etlasso._designs.block cimport Block


@cython.final
cdef class RowIndex:
    # A block's sparse entries by row. A sparse column then meets only the columns that share a
    # row with it, so its products with all of them cost next to nothing.
    cdef Block block
    cdef Py_ssize_t[::1] starts, dense
    cdef Py_ssize_t n_dense
    cdef int32_t[::1] columns
    cdef double[::1] values
    cdef double[::1] products  # by column of the block

    # products = Z' (weight * sparse column j)
    cdef int cross(self, Py_ssize_t j, const double* weight) except -1 nogil
