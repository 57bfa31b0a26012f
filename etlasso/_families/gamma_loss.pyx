"""The Gamma loss, with the log link."""

import numpy as np

from etlasso._families.loss cimport LEAST_CURVATURE, RUN, Loss
from etlasso._kernels.loops cimport simd


cdef class GammaLoss(Loss):
    cdef const double[::1] log_y

    def __init__(self, y, weight):
        Loss.__init__(self, weight)
        self.log_y = np.log(y)

    def expect(self):
        self.curvature[:] = self.weight

    cdef double evaluate(self, const double* eta, double* residual) noexcept nogil:
        cdef const double* weight
        cdef double* curvature
        cdef double excess[RUN]  # the log of y over its mean
        cdef double ratio[RUN]
        cdef double total = 0
        cdef Py_ssize_t i, count, start = 0
        self.sensitivity = 0
        while start < self.n:
            count = min(RUN, self.n - start)
            weight, curvature = &self.weight[start], &self.latest_curvature[start]
            for i in range(count):
                excess[i] = self.log_y[start + i] - eta[start + i]
            simd.decay(excess, ratio, count)
            for i in range(count):
                ratio[i] = 1 / ratio[i] if excess[i] > 0 else ratio[i]
            for i in range(count):
                residual[start + i] = weight[i] * (ratio[i] - 1)
                curvature[i] = weight[i] * (ratio[i] + LEAST_CURVATURE)
                excess[i] = ratio[i] - 1 - excess[i]
            total += simd.dot(weight, excess, count)
            self.sensitivity += simd.dot(weight, ratio, count)
            start += count
        return total
