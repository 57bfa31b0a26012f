"""The multinomial loss, with one output a class."""

import numpy as np

from libc.math cimport INFINITY, exp, log

from etlasso._families.loss cimport LEAST_CURVATURE, Loss


cdef class MultinomialLoss(Loss):
    cdef const Py_ssize_t[::1] label
    cdef double[:, ::1] probability, latest_probability
    cdef double[::1] mean, common

    def __init__(self, label, weight, n_classes):
        Loss.__init__(self, weight, n_classes)
        self.label = label
        self.probability, self.latest_probability = np.empty((2, n_classes, self.n))
        self.mean, self.common = np.empty((2, self.n))
        self.is_diagonal, self.ignores_common_shift = False, True

    cdef double evaluate(self, const double* eta, double* residual) noexcept nogil:
        cdef Py_ssize_t i, c, n = self.n
        cdef double top, partition, share, total = 0
        for i in range(n):
            top, partition = -INFINITY, 0
            for c in range(self.n_outputs):
                top = max(top, eta[c * n + i])
            for c in range(self.n_outputs):
                self.latest_probability[c, i] = exp(eta[c * n + i] - top)
                partition += self.latest_probability[c, i]
            total += self.weight[i] * (log(partition) + (top - eta[self.label[i] * n + i]))
            for c in range(self.n_outputs):
                share = self.latest_probability[c, i] / partition
                self.latest_probability[c, i] = share
                residual[c * n + i] = self.weight[i] * ((c == self.label[i]) - share)
        return total

    cdef void freeze(self) noexcept nogil:
        cdef Py_ssize_t i, c
        cdef double share, variance
        for i in range(self.n):
            variance = LEAST_CURVATURE
            for c in range(self.n_outputs):
                share = self.probability[c, i] = self.latest_probability[c, i]
                variance = max(variance, share * (1 - share))
            self.curvature[i] = 2 * self.weight[i] * variance  # Gershgorin's bound

    cdef void apply_hessian(self, double* vector) noexcept nogil:
        # The loss is flat when all classes shift together. No residual points that way, so
        # giving that direction a curvature changes no step and makes the Hessian invertible.
        cdef Py_ssize_t i, c, n = self.n
        cdef double* mean = &self.mean[0]
        cdef double* common = &self.common[0]
        cdef double share_of_class = 0.5 / self.n_outputs, floor = LEAST_CURVATURE
        for i in range(n):
            mean[i] = common[i] = 0
        for c in range(self.n_outputs):
            for i in range(n):
                mean[i] += self.probability[c, i] * vector[c * n + i]
                common[i] += share_of_class * self.curvature[i] * vector[c * n + i]
        for c in range(self.n_outputs):
            for i in range(n):
                vector[c * n + i] = common[i] + self.weight[i] * (
                    self.probability[c, i] * (vector[c * n + i] - mean[i])
                    + floor * vector[c * n + i]
                )
