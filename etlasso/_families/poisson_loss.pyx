"""The Poisson loss, with the log link."""

import numpy as np

from libc.math cimport exp

from etlasso._families.loss cimport Loss


cdef class PoissonLoss(Loss):
    cdef const double[::1] y, log_y

    def __init__(self, y, weight):
        Loss.__init__(self, weight)
        self.y, self.log_y = y, np.log(np.where(y > 0, y, 1))

    cdef double evaluate(self, const double* eta, double* residual) noexcept nogil:
        cdef double mean, total = 0, sensitivity = 0
        cdef Py_ssize_t i
        for i in range(self.n):
            mean = exp(eta[i])
            total += self.weight[i] * (mean - self.y[i] + self.y[i] * (self.log_y[i] - eta[i]))
            residual[i] = self.weight[i] * (self.y[i] - mean)
            self.latest_curvature[i] = self.weight[i] * mean
            sensitivity += self.latest_curvature[i]
        self.sensitivity = sensitivity
        return total
