"""Anderson acceleration, which makes up for a Hessian that has gone stale."""

import numpy as np

cimport cython
from libc.math cimport sqrt
from libc.string cimport memcpy

from etlasso._kernels.loops cimport simd

cdef Py_ssize_t MEMORY = 10


@cython.final
cdef class Anderson:
    """Rows below `depth` hold orthonormal differences of steps, and the same combinations of the
    proposals. Row `depth` holds the last step and proposal themselves."""

    def __init__(self, Py_ssize_t size):
        self.steps, self.proposals = np.empty((2, MEMORY + 1, size))
        self.clear()

    cdef void clear(self) noexcept nogil:
        self.depth = -1

    cdef bint extrapolate(
        self, const double* start, const double* proposal, Py_ssize_t size, double* out
    ) noexcept nogil:
        if self.depth == MEMORY:
            self.clear()
        cdef Py_ssize_t h, i, last = self.depth
        cdef double* step = &self.steps[last + 1, 0]
        cdef double share, length
        for i in range(size):
            step[i], self.proposals[last + 1, i] = proposal[i] - start[i], proposal[i]
        self.depth += 1
        if last < 0:
            return False

        simd.axpy(-1, step, &self.steps[last, 0], size)
        simd.axpy(-1, proposal, &self.proposals[last, 0], size)
        for h in range(last):
            share = simd.dot(&self.steps[h, 0], &self.steps[last, 0], size)
            simd.axpy(-share, &self.steps[h, 0], &self.steps[last, 0], size)
            simd.axpy(-share, &self.proposals[h, 0], &self.proposals[last, 0], size)
        length = sqrt(simd.dot(&self.steps[last, 0], &self.steps[last, 0], size))
        if not length > 1e-8 * sqrt(simd.dot(step, step, size)):  # no new direction
            self.clear()
            return False
        for i in range(size):
            self.steps[last, i] /= length
            self.proposals[last, i] /= length

        memcpy(out, proposal, size * sizeof(double))
        for h in range(self.depth):
            simd.axpy(-simd.dot(&self.steps[h, 0], step, size), &self.proposals[h, 0], out, size)
        return True
