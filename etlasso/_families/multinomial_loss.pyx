"""The multinomial loss, with one output a class."""

import numpy as np

from libc.math cimport log1p
from libc.string cimport memcpy

from etlasso._families.loss cimport LEAST_CURVATURE, RUN, Loss
from etlasso._kernels.loops cimport etl_shares, simd


cdef class MultinomialLoss(Loss):
    cdef const Py_ssize_t[::1] label
    cdef double[:, ::1] probability, latest_probability
    # The loss is flat when all classes shift together. No residual points that way, so giving
    # that direction this curvature changes no step, and makes the Hessian invertible.
    cdef double[::1] common

    def __init__(self, label, weight, n_classes):
        Loss.__init__(self, weight, n_classes)
        self.label = label
        self.probability, self.latest_probability = np.empty((2, n_classes, self.n))
        self.is_diagonal, self.common = False, np.zeros(self.n)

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
        # The odds of all the `others` against the likeliest class keep their digits near 0.
        cdef const double* weight = &self.weight[start]
        cdef double top[RUN]
        cdef double others[RUN]
        cdef double ties[RUN]
        cdef double* odds
        cdef double own, total = 0
        cdef Py_ssize_t i, c, n = self.n
        for i in range(count):
            top[i], others[i], ties[i] = eta[i], 0, -1
        for c in range(1, self.n_outputs):
            for i in range(count):
                top[i] = max(top[i], eta[c * n + i])
        for c in range(self.n_outputs):
            odds = &self.latest_probability[c, start]
            for i in range(count):
                odds[i] = eta[c * n + i] - top[i]
            simd.decay(odds, odds, count)
            for i in range(count):
                others[i] += odds[i] if odds[i] < 1 else 0.0
                ties[i] += 0.0 if odds[i] < 1 else 1.0
        for i in range(count):
            others[i] += ties[i]
            own = eta[self.label[start + i] * n + i]
            total += weight[i] * (log1p(others[i]) + (top[i] - own))
            ties[i] = 1 / (1 + others[i])
            self.sensitivity += weight[i] * others[i] * ties[i]
        for c in range(self.n_outputs):
            odds = &self.latest_probability[c, start]
            for i in range(count):
                odds[i] *= ties[i]
                residual[c * n + i] = -weight[i] * odds[i]
        for i in range(count):
            c = self.label[start + i]
            own = self.latest_probability[c, start + i]
            residual[c * n + i] = weight[i] * (others[i] * own if own == ties[i] else 1 - own)
        return total

    cdef void freeze(self) noexcept nogil:
        cdef double* bound = &self.curvature[0]
        cdef double variance, total = 0
        cdef Py_ssize_t i, c
        memcpy(
            &self.probability[0, 0], &self.latest_probability[0, 0],
            self.n_outputs * self.n * sizeof(double),
        )
        for i in range(self.n):
            bound[i] = LEAST_CURVATURE
        for c in range(self.n_outputs):
            self.tightness[c] = LEAST_CURVATURE
            for i in range(self.n):
                variance = self.probability[c, i] * (1 - self.probability[c, i])
                self.tightness[c] += self.weight[i] * variance
                bound[i] = max(bound[i], variance)
        for i in range(self.n):
            bound[i] *= 2 * self.weight[i]  # Gershgorin's
            self.common[i] = 0.5 / self.n_outputs * bound[i]
            total += bound[i]
        for c in range(self.n_outputs):
            self.tightness[c] /= total

    cdef void apply_hessian(self, double* vector) noexcept nogil:
        cdef etl_shares job = etl_shares(
            self.n, self.n_outputs, &self.probability[0, 0], &self.weight[0], &self.common[0],
            LEAST_CURVATURE,
        )
        simd.covariance(&job, vector)

    cdef void remove_common_shift(self, double* coef, Py_ssize_t count) noexcept nogil:
        cdef Py_ssize_t c, _
        cdef double shift
        for _ in range(count):
            shift = 0
            for c in range(self.n_outputs):
                shift += coef[c] / self.n_outputs
            for c in range(self.n_outputs):
                coef[c] -= shift
            coef += self.n_outputs
