"""A low-rank sketch of the path's residuals r: an orthonormal basis Q that nearly spans them.

Residuals carry the weights, so their norms and angles divide by them.
"""

import numpy as np

cimport cython
from libc.math cimport sqrt

from etlasso._kernels.buffers cimport Buffers, Vector, resize
from etlasso._kernels.loops cimport dots, simd

# A squared error is a difference of squares, so this share of |r|^2 is added for its rounding.
cdef double SQUARED_ROUNDING = 1e-12


@cython.final
cdef class Basis:
    """Orthonormal vectors, and the coordinates in them of one segment of residuals."""

    cdef readonly Py_ssize_t rank, capacity
    cdef const double[::1] inverse_weight
    cdef double[:, ::1] basis, dual  # dual = basis / weight
    cdef const double[:, :, ::1] residuals  # [t, c, i]
    cdef double[:, ::1] coordinate  # [h, t * n_outputs + c]
    cdef double[::1] squared_norm, squared_error  # by t
    cdef Vector* residual_pointers
    cdef Buffers buffers

    def __init__(self, weight, capacity):
        self.inverse_weight, self.capacity, self.buffers = 1 / weight, capacity, Buffers()
        self.basis = self.dual = np.empty((0, len(weight)))

    def clear(self):
        self.rank = 0

    def vectors(self, start):
        return np.asarray(self.basis)[start:self.rank]

    def coordinates(self):
        """Q'r, indexed [t, c, h]."""
        shape = self.residuals.shape[0], self.residuals.shape[1], self.rank
        return np.ascontiguousarray(self.coordinate.base[:self.rank].T).reshape(shape)

    def errors(self):
        """A bound on |r - QQ'r| at each point."""
        return np.sqrt(self.squared_error)

    def project(self, const double[:, :, ::1] residuals, norms):
        """Take a new segment of residuals, which must not change while it is in use."""
        cdef Py_ssize_t v, n_outputs = residuals.shape[1], count = residuals.shape[0] * n_outputs
        self.residuals, self.coordinate = residuals, np.empty((self.capacity, count))
        self.squared_norm = norms * norms
        self.squared_error = norms * norms * (1 + SQUARED_ROUNDING)
        resize(self.buffers, &self.residual_pointers, count)
        for v in range(count):
            self.residual_pointers[v] = &residuals[v // n_outputs, v % n_outputs, 0]
        with nogil:
            self.measure(0)

    def cover(self, const double[::1] allowed):
        """Add vectors until each point's error is within `allowed`. False if there is no room."""
        cdef Py_ssize_t t, worst, known, c, n_outputs = self.residuals.shape[1]
        cdef double excess, largest
        while True:
            worst, largest = -1, 1
            for t in range(allowed.shape[0]):
                excess = self.squared_error[t] / (
                    allowed[t] ** 2 + 4 * SQUARED_ROUNDING * self.squared_norm[t]
                )
                if excess > largest:
                    worst, largest = t, excess
            if worst < 0:
                return True
            if self.rank + n_outputs > self.capacity:
                return False
            self.reserve(self.rank + n_outputs)
            known = self.rank
            with nogil:
                for c in range(n_outputs):
                    self.append(&self.residuals[worst, c, 0], self.squared_norm[worst])
                self.measure(known)
            self.squared_error[worst] = 2 * SQUARED_ROUNDING * self.squared_norm[worst]

    cdef int reserve(self, Py_ssize_t rank) except -1:
        if rank > self.basis.shape[0]:
            grown = np.empty((2, min(2 * rank + 6, self.capacity), self.basis.shape[1]))
            grown[0, :self.rank] = self.basis[:self.rank]
            grown[1, :self.rank] = self.dual[:self.rank]
            self.basis, self.dual = grown
        return 0

    cdef void append(self, const double* residual, double squared_norm) noexcept nogil:
        cdef Py_ssize_t h, i, _, n = self.basis.shape[1]
        cdef double* vector = &self.basis[self.rank, 0]
        cdef double* dual = &self.dual[self.rank, 0]
        cdef double squared_length
        for i in range(n):
            vector[i] = residual[i]
        for _ in range(2):  # a second pass restores the orthogonality that cancellation loses
            for h in range(self.rank):
                simd.axpy(-simd.dot(&self.dual[h, 0], vector, n), &self.basis[h, 0], vector, n)
        for i in range(n):
            dual[i] = vector[i] * self.inverse_weight[i]
        squared_length = simd.dot(vector, dual, n)
        if squared_length > 1e-4 * SQUARED_ROUNDING * squared_norm:
            squared_length = 1 / sqrt(squared_length)
            for i in range(n):
                vector[i] *= squared_length
                dual[i] *= squared_length
            self.rank += 1

    cdef void measure(self, Py_ssize_t start) noexcept nogil:
        """Find the coordinates along the vectors from `start` on."""
        cdef Py_ssize_t h, v, t, count = self.coordinate.shape[1], n = self.basis.shape[1]
        if start == self.rank:
            return
        dots(
            self.residual_pointers, count, n, &self.dual[start, 0], self.rank - start, n,
            &self.coordinate[start, 0], count,
        )
        for h in range(start, self.rank):
            for v in range(count):
                t = v // self.residuals.shape[1]
                self.squared_error[t] = max(
                    self.squared_error[t] - self.coordinate[h, v] ** 2,
                    SQUARED_ROUNDING * self.squared_norm[t],
                )
