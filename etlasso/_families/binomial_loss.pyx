"""The logistic loss."""

import numpy as np

from libc.math cimport copysign

from etlasso._families.loss cimport LEAST_CURVATURE, RUN, Loss
from etlasso._kernels.loops cimport simd


cdef class BinomialLoss(Loss):
    """y holds shares of success, which are 0 or 1 unless a row has several trials."""

    cdef const double[::1] y
    cdef double saturated

    def __init__(self, y, weight):
        Loss.__init__(self, weight)
        self.y, is_mixed = y.astype(float), (y > 0) & (y < 1)
        y, weight = y[is_mixed].astype(float), weight[is_mixed]
        self.saturated = -np.sum(weight * (y * np.log(y) + (1 - y) * np.log1p(-y)))

    cdef double evaluate(self, const double* eta, double* residual) noexcept nogil:
        cdef Py_ssize_t start = 0
        cdef double total = -self.saturated
        self.sensitivity = 0
        while start < self.n:
            total += self.run(start, min(RUN, self.n - start), eta + start, residual + start)
            start += RUN
        return total

    cdef double run(
        self, Py_ssize_t start, Py_ssize_t count, const double* eta, double* residual
    ) noexcept nogil:
        # Working with the smaller probability keeps its digits when a fit nears separation.
        cdef const double* y = &self.y[start]
        cdef const double* weight = &self.weight[start]
        cdef double* curvature = &self.latest_curvature[start]
        cdef double odds[RUN]
        cdef double deviance[RUN]
        cdef double sign, against, likelier, unlikelier, floor = LEAST_CURVATURE
        cdef Py_ssize_t i
        simd.decay(eta, odds, count)
        simd.log_one_plus(odds, deviance, count)
        for i in range(count):
            sign = copysign(1, eta[i])  # a branch on it would be guessed wrongly half the time
            likelier, against = 1 / (1 + odds[i]), (0.5 + 0.5 * sign) - sign * y[i]
            unlikelier = odds[i] * likelier
            deviance[i] += against * abs(eta[i])
            residual[i] = sign * weight[i] * (unlikelier - against)
            odds[i] = likelier * unlikelier + floor
        for i in range(count):
            curvature[i] = weight[i] * odds[i]
        self.sensitivity += simd.dot(weight, odds, count)
        return simd.dot(weight, deviance, count)
