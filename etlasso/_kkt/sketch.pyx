"""A low-rank sketch of the path's residuals r: an orthonormal basis Q that nearly spans them.

Residuals carry the weights, so their norms and angles divide by them.
"""

import numpy as np

cimport cython
from libc.math cimport sqrt
from libc.string cimport memcpy

from etlasso._kernels.buffers cimport Buffers, Vector, allot
from etlasso._kernels.loops cimport dots, simd
from etlasso._kkt.segment cimport Segment

# A squared error is a difference of squares, so this share of |r|^2 is added for its rounding.
cdef double SQUARED_ROUNDING = 1e-12
cdef Py_ssize_t DUALS = 4  # vectors that share one pass over the residuals


@cython.final
cdef class Sketch:
    """Orthonormal vectors, and the coordinates in them of one segment's residuals."""

    cdef readonly Py_ssize_t rank
    cdef Py_ssize_t capacity, n_knots, n_outputs
    cdef const double[::1] inverse_weight
    cdef double[:, ::1] basis
    cdef Segment segment
    cdef Buffers buffers
    cdef Vector* residuals  # [knot * n_outputs + c]
    cdef double* coordinate  # [h, knot * n_outputs + c]
    cdef double* squared_error  # by knot
    cdef double* duals  # scratch: some of the vectors, over the weights
    cdef double* by_knot  # scratch

    def __init__(self, weight, capacity):
        self.inverse_weight, self.capacity, self.buffers = 1 / weight, capacity, Buffers()
        self.basis = np.empty((0, len(weight)))

    def clear(self):
        self.rank = 0

    def vectors(self, start):
        return self.basis.base[start:self.rank]

    def project(self, Segment segment):
        """Take a new segment, whose residuals must not change while it is in use."""
        cdef const double[:, :, ::1] residuals = segment.residuals
        cdef Py_ssize_t k, v, count = residuals.shape[0] * residuals.shape[1]
        self.segment, self.n_knots, self.n_outputs = segment, residuals.shape[0], residuals.shape[1]
        allot(self.buffers, &self.residuals, count)
        allot(self.buffers, &self.coordinate, self.basis.shape[0] * count)
        allot(self.buffers, &self.squared_error, self.n_knots)
        allot(self.buffers, &self.duals, DUALS * self.basis.shape[1])
        for k in range(self.n_knots):
            self.squared_error[k] = segment.norms[k] ** 2 * (1 + SQUARED_ROUNDING)
        for v in range(count):
            self.residuals[v] = &residuals[v // self.n_outputs, v % self.n_outputs, 0]
        with nogil:
            self.measure(0)

    def is_within(self, double share):
        """Whether the error at every knot is no more than this share of its lambda."""
        return self.worst_knot(share) < 0

    def cover(self, double share):
        """Add vectors until it `is_within` this share. False if there is no room."""
        cdef Py_ssize_t known, c, worst = self.worst_knot(share)
        cdef double squared_norm
        while worst >= 0 and self.rank + self.n_outputs <= self.capacity:
            self.reserve(self.rank + self.n_outputs)
            known, squared_norm = self.rank, self.segment.norms[worst] ** 2
            with nogil:
                for c in range(self.n_outputs):
                    self.append(self.residuals[worst * self.n_outputs + c], squared_norm)
                self.measure(known)
            self.squared_error[worst] = 2 * SQUARED_ROUNDING * squared_norm
            worst = self.worst_knot(share)
        return worst < 0

    def coordinates(self):
        """Q'r over lambda, indexed [point, output, vector]."""
        cdef Py_ssize_t t, v, h, count = self.n_knots * self.n_outputs
        cdef double[:, :, ::1] out = np.empty((self.segment.at.shape[0], self.n_outputs, self.rank))
        allot(self.buffers, &self.by_knot, count * self.rank)
        for v in range(count):
            for h in range(self.rank):
                self.by_knot[v * self.rank + h] = self.coordinate[h * count + v]
        for t in range(out.shape[0] if self.rank else 0):
            self.segment.interpolate(
                t, self.by_knot, self.n_outputs * self.rank, 1 / self.segment.at[t], &out[t, 0, 0]
            )
        return out.base

    def errors(self, double read_error):
        """By point, over lambda: a bound on the error of any unit column's estimated product.
        That is |r - QQ'r|, and more if its products with Q were off by `read_error`."""
        cdef Py_ssize_t t, k
        cdef double[::1] out = np.empty(self.segment.at.shape[0])
        allot(self.buffers, &self.by_knot, self.n_knots)
        for k in range(self.n_knots):
            self.by_knot[k] = sqrt(self.squared_error[k])
            self.by_knot[k] += read_error * sqrt(self.rank) * self.segment.norms[k]
        for t in range(out.shape[0]):
            self.segment.interpolate(t, self.by_knot, 1, 1 / self.segment.at[t], &out[t])
        return out.base

    cdef Py_ssize_t worst_knot(self, double share) noexcept nogil:
        """Of those whose error is over this share of lambda, or -1."""
        cdef Py_ssize_t k, worst = -1
        cdef double excess, largest = 1
        for k in range(self.n_knots):
            excess = self.squared_error[k] / (
                (share * self.segment.at[self.segment.knots[k]]) ** 2
                + 4 * SQUARED_ROUNDING * self.segment.norms[k] ** 2
            )
            if excess > largest:
                worst, largest = k, excess
        return worst

    cdef int reserve(self, Py_ssize_t rank) except -1:
        cdef double[:, ::1] grown
        cdef Py_ssize_t count
        if rank > self.basis.shape[0]:
            grown = np.empty((min(2 * rank + 6, self.capacity), self.basis.shape[1]))
            if self.rank:
                memcpy(&grown[0, 0], &self.basis[0, 0], self.rank * grown.strides[0])
            self.basis = grown
        count = self.basis.shape[0] * self.n_knots * self.n_outputs
        return allot(self.buffers, &self.coordinate, count)

    cdef inline void over_weights(self, const double* vector, double* out) noexcept nogil:
        cdef const double* inverse_weight = &self.inverse_weight[0]
        cdef Py_ssize_t i
        for i in range(self.basis.shape[1]):
            out[i] = vector[i] * inverse_weight[i]

    cdef void append(self, const double* residual, double squared_norm) noexcept nogil:
        cdef Py_ssize_t h, i, _, n = self.basis.shape[1]
        cdef double* vector = &self.basis[self.rank, 0]
        cdef double squared_length
        memcpy(vector, residual, n * sizeof(double))
        for _ in range(2):  # a second pass restores the orthogonality that cancellation loses
            self.over_weights(vector, self.duals)
            for h in range(self.rank):
                simd.axpy(-simd.dot(&self.basis[h, 0], self.duals, n), &self.basis[h, 0], vector, n)
        self.over_weights(vector, self.duals)
        squared_length = simd.dot(vector, self.duals, n)
        if squared_length > 1e-4 * SQUARED_ROUNDING * squared_norm:
            squared_length = 1 / sqrt(squared_length)
            for i in range(n):
                vector[i] *= squared_length
            self.rank += 1

    cdef void measure(self, Py_ssize_t start) noexcept nogil:
        """Find the coordinates along the vectors from `start` on."""
        cdef Py_ssize_t h, v, k, size, first = start
        cdef Py_ssize_t count = self.n_knots * self.n_outputs, n = self.basis.shape[1]
        while first < self.rank:
            size = min(DUALS, self.rank - first)
            for h in range(size):
                self.over_weights(&self.basis[first + h, 0], self.duals + h * n)
            dots(
                self.residuals, count, n, self.duals, size, n,
                self.coordinate + first * count, count,
            )
            first += size
        for h in range(start, self.rank):
            for v in range(count):
                k = v // self.n_outputs
                self.squared_error[k] = max(
                    self.squared_error[k] - self.coordinate[h * count + v] ** 2,
                    SQUARED_ROUNDING * self.segment.norms[k] ** 2,
                )
