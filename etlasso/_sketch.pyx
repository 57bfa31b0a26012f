"""A low-rank sketch of the path's residuals, and the safe bound that it gives on every score.

For an orthonormal basis Q and a unit column z, with G = Q'z known from a read of X,

    |z'r|  <=  |G'Q'r| + |r - QQ'r|.

Residuals carry the weights, so their norms and angles divide by them.
"""

import numpy as np

cimport cython
from libc.math cimport sqrt
from libc.string cimport memset

from etlasso._kernels cimport dots, pointers, simd

# A squared error is a difference of squares, so this share of |r|^2 is added for its rounding.
cdef double SQUARED_ROUNDING = 1e-12

cdef enum:
    STRIP = 256  # columns whose products stay in the first-level cache


@cython.final
cdef class Basis:
    """Orthonormal vectors, and the coordinates in them of one stretch of residuals."""

    cdef readonly Py_ssize_t rank, capacity
    cdef const double[::1] inverse_weight
    cdef double[:, ::1] basis, dual  # dual = basis / weight
    cdef const double[:, :, ::1] residuals  # [t, c, i]
    cdef double[:, ::1] coordinate  # [h, t * n_outputs + c]
    cdef double[::1] squared_norm, squared_error  # by t
    cdef const double** residual_pointers
    cdef bytearray holder

    def __init__(self, weight, capacity):
        self.inverse_weight, self.capacity, self.holder = 1 / weight, capacity, bytearray()
        self.basis = self.dual = np.empty((0, len(weight)))

    def clear(self):
        self.rank = 0

    def vectors(self, start):
        return np.asarray(self.basis)[start:self.rank]

    def coordinates(self):
        """Q'r, indexed [t, c, h]."""
        shape = self.residuals.shape[0], self.residuals.shape[1], self.rank
        return np.asarray(self.coordinate)[:self.rank].T.reshape(shape)

    def errors(self):
        """A bound on |r - QQ'r| at each point."""
        return np.sqrt(self.squared_error)

    def project(self, const double[:, :, ::1] residuals, norms):
        """Take a new stretch of residuals, which must not change while it is in use."""
        cdef Py_ssize_t v, n_outputs = residuals.shape[1], count = residuals.shape[0] * n_outputs
        self.residuals, self.coordinate = residuals, np.empty((self.capacity, count))
        self.squared_norm = norms * norms
        self.squared_error = norms * norms * (1 + SQUARED_ROUNDING)
        self.residual_pointers = pointers(self.holder, count)
        for v in range(count):
            self.residual_pointers[v] = &residuals[v // n_outputs, v % n_outputs, 0]
        with nogil:
            self.measure(0)

    def cover(self, const double[::1] allowed):
        """Add vectors until each point's error is within `allowed`. False if there is no room."""
        cdef Py_ssize_t t, worst, c, n_outputs = self.residuals.shape[1]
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
            t = self.rank
            with nogil:
                for c in range(n_outputs):
                    self.append(&self.residuals[worst, c, 0], self.squared_norm[worst])
                self.measure(t)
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


def bound_scores(
    list products, const double[::1] flip, const double[::1] reach,
    const double[:, :, ::1] coordinates, const double[::1] errors,
):
    """Estimate every column's score at every point, from the arrays that hold G's rows.

    A column's score is `reach` times its product with the residual; `flip` is -1, or 0 where only
    a positive product counts. Returns each column's largest upper bound over the points, and at
    each point the largest estimate and the column that has it.
    """
    cdef Py_ssize_t p = reach.shape[0], rank = coordinates.shape[2], n_points = errors.shape[0]
    peaks, tops, leaders = np.zeros(p), np.zeros(n_points), np.zeros(n_points, np.intp)
    cdef double[::1] peak = peaks, top = tops
    cdef Py_ssize_t[::1] leader = leaders
    cdef bytearray holder = bytearray()
    cdef const double** rows = pointers(holder, rank)
    cdef const double[:, ::1] part
    cdef Py_ssize_t h = 0, t, j, count, start = 0
    cdef double score[STRIP]
    cdef double best
    for part in products:
        for j in range(part.shape[0]):
            rows[h] = &part[j, 0]
            h += 1
    with nogil:
        while start < p and rank:
            count = min(STRIP, p - start)
            for t in range(n_points):
                estimate(rows, rank, &coordinates[t, 0, 0], coordinates.shape[1], count, score)
                best = simd.raise_peaks(
                    score, &flip[start], &reach[start], errors[t], &peak[start], count
                )
                if best > top[t]:
                    j = 0
                    while score[j] != best:
                        j += 1
                    top[t], leader[t] = best, start + j
            for h in range(rank):
                rows[h] += count
            start += count
    return peaks, tops, leaders


cdef inline void estimate(
    const double** rows, Py_ssize_t rank, const double* coordinates, Py_ssize_t n_outputs,
    Py_ssize_t count, double* out,
) noexcept nogil:
    """G'Q'r for a strip of columns; its norm across the outputs, if there are several."""
    cdef double one[STRIP]
    cdef Py_ssize_t c, j
    memset(out, 0, count * sizeof(double))
    if n_outputs == 1:
        simd.combine(rows, coordinates, rank, count, out)
        return
    for c in range(n_outputs):
        memset(one, 0, count * sizeof(double))
        simd.combine(rows, coordinates + c * rank, rank, count, one)
        for j in range(count):
            out[j] += one[j] * one[j]
    for j in range(count):
        out[j] = sqrt(out[j])
