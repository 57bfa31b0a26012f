"""An updatable Cholesky factor.

LAPACK has no update or downdate, and its BLAS would start threads that the caller did not ask for.
"""

import numpy as np

cimport cython
from libc.float cimport DBL_MIN
from libc.math cimport sqrt
from libc.string cimport memcpy

from etlasso._kernels.buffers cimport allot
from etlasso._kernels.loops cimport dots, simd

from etlasso._common.limits import require_memory

# A dependent row gets this share of its diagonal as its pivot. A solve then takes a long step
# along the dependence, which the caller cuts short where a coefficient reaches zero.
cdef double LEAST_PIVOT = 1e-13

cdef enum:
    PANEL = 12


@cython.final
cdef class Cholesky:
    def __init__(self):
        self.buffers = Buffers()

    cdef int reserve(self, Py_ssize_t size) except -1:
        # An odd number of cache lines a row keeps a column from landing in one cache set.
        cdef Py_ssize_t i, room = (size + size // 2 + 32) // 16 * 16 + 8
        require_memory(8.0 * room * room, "the Gram matrix's factor", "set max_features")
        cdef double[:, ::1] lower = np.empty((room, room))
        for i in range(self.size):
            memcpy(&lower[i, 0], &self.lower[i, 0], (i + 1) * sizeof(double))
        self.lower, self.capacity = lower, room
        allot(self.buffers, &self.row_pointers, room)
        allot(self.buffers, &self.cosine, room)
        allot(self.buffers, &self.sine, room)
        for i in range(room):
            self.row_pointers[i] = &self.lower[i, 0]
        return 0

    cdef void append(self, Py_ssize_t count) noexcept nogil:
        cdef Py_ssize_t i, j, first, end = self.size + count
        cdef double* row
        while self.size < end:
            first, count = self.size, min(PANEL, end - self.size)
            self.eliminate(first, count)
            for i in range(first, first + count):
                row = &self.lower[i, 0]
                for j in range(first, i):
                    row[j] = (row[j] - simd.dot(row, self.row_pointers[j], j)) / self.lower[j, j]
                row[i] = sqrt(max(row[i] - simd.dot(row, row, i), LEAST_PIVOT * row[i], DBL_MIN))
            self.size += count

    cdef void eliminate(self, Py_ssize_t first, Py_ssize_t count) noexcept nogil:
        """Forward-substitute `count` new rows together, so that L is read once for all."""
        cdef double known[PANEL * PANEL]
        cdef double value
        cdef double* row
        cdef Py_ssize_t v, j, k, width, start = 0
        while start < first:
            width = min(PANEL, first - start)
            dots(
                self.row_pointers + start, width, start,
                &self.lower[first, 0], count, self.lower.shape[1], known, PANEL,
            )
            for j in range(start, start + width):
                for v in range(count):
                    row = &self.lower[first + v, 0]
                    value = row[j] - known[v * PANEL + j - start]
                    for k in range(start, j):
                        value -= row[k] * self.lower[j, k]
                    row[j] = value / self.lower[j, j]
            start += width

    cdef void remove(self, Py_ssize_t row) noexcept nogil:
        """Move the later rows up, rotating the removed column into them."""
        cdef double* cosine = self.cosine
        cdef double* sine = self.sine
        cdef const double* source
        cdef double* target
        cdef double spare[4]
        cdef double pivot
        cdef Py_ssize_t i, j, count, first = row
        self.size -= 1
        while first < self.size:
            count = 4 if first + 4 <= self.size else 1
            for i in range(first, first + count):
                spare[i - first] = self.lower[i + 1, row]
                memcpy(&self.lower[i, 0], &self.lower[i + 1, 0], row * sizeof(double))
            if count == 4:
                self.rotate_four(row, first, spare)
            for i in range(first, first + count):
                source, target, pivot = &self.lower[i + 1, 0], &self.lower[i, 0], spare[i - first]
                for j in range(first if count == 4 else row, i):
                    target[j] = cosine[j] * source[j + 1] + sine[j] * pivot
                    pivot = cosine[j] * pivot - sine[j] * source[j + 1]
                target[i] = sqrt(source[i + 1] ** 2 + pivot ** 2)
                cosine[i], sine[i] = source[i + 1] / target[i], pivot / target[i]
            first += count

    cdef void rotate_four(self, Py_ssize_t row, Py_ssize_t first, double* spare) noexcept nogil:
        """Each rotation of a row waits for the one before, so four rows take turns."""
        cdef double* target = &self.lower[first, 0]
        cdef Py_ssize_t j, k, step = self.lower.shape[1]
        cdef double cosine, sine, value
        cdef double held[4]
        memcpy(held, spare, sizeof(held))
        for j in range(row, first):
            cosine, sine = self.cosine[j], self.sine[j]
            for k in range(4):
                value = target[(k + 1) * step + j + 1]
                target[k * step + j] = cosine * value + sine * held[k]
                held[k] = cosine * held[k] - sine * value
        memcpy(spare, held, sizeof(held))

    cdef void solve(self, double* x) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.size):
            x[i] = (x[i] - simd.dot(self.row_pointers[i], x, i)) / self.lower[i, i]
        for i in reversed(range(self.size)):
            x[i] /= self.lower[i, i]
            simd.axpy(-x[i], self.row_pointers[i], x, i)


def lower_factor(matrix):
    """L, for a symmetric positive semi-definite matrix L L'. A dependent row's pivot is made up."""
    cdef Cholesky factor = Cholesky()
    cdef Py_ssize_t i, size = len(matrix)
    cdef double[:, ::1] out = np.zeros((size, size))
    factor.reserve(size)
    np.asarray(factor.lower)[:size, :size] = matrix
    with nogil:
        factor.append(size)
        for i in range(size):
            memcpy(&out[i, 0], &factor.lower[i, 0], (i + 1) * sizeof(double))
    return out.base


def inverse_factor(matrix):
    """L^-1, for a symmetric positive semi-definite matrix L L'; huge along its null space."""
    cdef Cholesky factor = Cholesky()
    cdef Py_ssize_t i, j, size = len(matrix)
    factor.reserve(size)
    np.asarray(factor.lower)[:size, :size] = matrix
    result = np.eye(size)
    cdef double[:, ::1] rows = result
    cdef Vector* earlier = NULL
    allot(factor.buffers, &earlier, size)
    with nogil:
        factor.append(size)
        for i in range(size):
            earlier[i], rows[i, i] = &rows[i, 0], -1
            simd.combine(earlier, &factor.lower[i, 0], i, i, &rows[i, 0])
            for j in range(i + 1):
                rows[i, j] /= -factor.lower[i, i]
    return result
