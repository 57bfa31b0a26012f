"""The logistic loss."""

from etlasso._families.loss cimport LEAST_CURVATURE, RUN, Loss
from etlasso._kernels.loops cimport simd


cdef class BinomialLoss(Loss):
    cdef const double[::1] sign

    def __init__(self, y, weight):
        Loss.__init__(self, weight)
        self.sign = 2.0 * y - 1

    cdef double evaluate(self, const double* eta, double* residual) noexcept nogil:
        cdef Py_ssize_t start = 0
        cdef double total = 0
        self.sensitivity = 0
        while start < self.n:
            total += self.run(start, min(RUN, self.n - start), eta + start, residual + start)
            start += RUN
        return total

    cdef double run(
        self, Py_ssize_t start, Py_ssize_t count, const double* eta, double* residual
    ) noexcept nogil:
        # Working with the smaller probability keeps its digits when a fit nears separation.
        cdef const double* sign = &self.sign[start]
        cdef const double* weight = &self.weight[start]
        cdef double* curvature = &self.latest_curvature[start]
        cdef double odds[RUN]
        cdef double deviance[RUN]
        cdef double margin, likelier, unlikelier, floor = LEAST_CURVATURE
        cdef Py_ssize_t i
        simd.decay(eta, odds, count)
        simd.log_one_plus(odds, deviance, count)
        for i in range(count):
            margin, likelier = sign[i] * eta[i], 1 / (1 + odds[i])
            unlikelier = odds[i] * likelier
            deviance[i] -= min(margin, 0.0)
            residual[i] = weight[i] * sign[i] * (unlikelier if margin > 0 else likelier)
            odds[i] = likelier * unlikelier + floor
        for i in range(count):
            curvature[i] = weight[i] * odds[i]
        self.sensitivity += simd.dot(weight, odds, count)
        return simd.dot(weight, deviance, count)
