"""Huber's loss: half an error's square up to the clipping point, and a straight line beyond."""

import numpy as np

from etlasso._families.loss cimport RUN, Loss
from etlasso._kernels.loops cimport simd

# A clipped row has no curvature, so with few others a Newton step would have no end. It gets this
# share of the curvature that reweighted least squares would give it, which changes only the time.
cdef double CLIPPED = 0.01


cdef class HuberLoss(Loss):
    cdef const double[::1] y
    cdef double clip

    def __init__(self, y, weight, clip):
        Loss.__init__(self, weight)
        self.y, self.clip = y, clip

    def expect(self):
        """Every row has the same chance to be clipped."""
        weight = np.asarray(self.weight)
        inside = max(np.sum(weight[np.asarray(self.curvature) == weight]), CLIPPED)
        np.multiply(weight, inside, out=np.asarray(self.curvature))

    cdef double evaluate(self, const double* eta, double* residual) noexcept nogil:
        cdef const double* weight
        cdef const double* y
        cdef double* curvature
        cdef double reach[RUN]
        cdef double error, clipped, share, clip = self.clip, total = 0
        cdef Py_ssize_t i, count, start = 0
        while start < self.n:
            count, y = min(RUN, self.n - start), &self.y[start]
            weight, curvature = &self.weight[start], &self.latest_curvature[start]
            for i in range(count):
                error = y[i] - eta[start + i]
                clipped = max(min(error, clip), -clip)
                share = CLIPPED * clip / max(abs(error), clip)
                residual[start + i], reach[i] = weight[i] * clipped, error - clipped / 2
                curvature[i] = weight[i] * (1 if error == clipped else share)
            total += simd.dot(reach, residual + start, count)
            start += count
        return total
