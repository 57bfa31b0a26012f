"""The losses. _loss.pxd states their contract."""

import numpy as np

from libc.math cimport INFINITY, exp, log
from libc.string cimport memcpy

from etlasso._kernels.loops cimport simd

# Keeps the Hessian invertible where the fitted probabilities have reached 0 or 1.
cdef double LEAST_CURVATURE = 1e-13

cdef enum:
    RUN = 256  # rows at a time: short, simple loops are vectorised, and stay in cache


cdef class Loss:
    def __init__(self, weight, n_outputs=1):
        self.weight = weight
        self.n, self.n_outputs = len(weight), n_outputs
        self.curvature, self.latest_curvature = weight.copy(), weight.copy()
        self.is_diagonal = True
        self.sensitivity = 1

    def at(self, const double[:, ::1] eta):
        """The loss at `eta`."""
        cdef double[:, ::1] residual = np.empty((self.n_outputs, self.n))
        return self.evaluate(&eta[0, 0], &residual[0, 0])

    cdef double evaluate(self, const double* eta, double* residual) noexcept nogil:
        return 0

    cdef void freeze(self) noexcept nogil:
        memcpy(&self.curvature[0], &self.latest_curvature[0], self.n * sizeof(double))

    cdef void bend(self, double* vector) noexcept nogil:
        cdef const double* curvature = &self.curvature[0]
        cdef Py_ssize_t i
        for i in range(self.n):
            vector[i] *= curvature[i]


cdef class Gaussian(Loss):
    cdef const double[::1] y

    def __init__(self, y, weight):
        Loss.__init__(self, weight)
        self.y = y
        self.is_quadratic = True

    cdef double evaluate(self, const double* eta, double* residual) noexcept nogil:
        cdef const double* y = &self.y[0]
        cdef const double* weight = &self.weight[0]
        cdef double error[RUN]
        cdef double total = 0
        cdef Py_ssize_t i, count, start = 0
        while start < self.n:
            count = min(RUN, self.n - start)
            for i in range(count):
                error[i] = y[start + i] - eta[start + i]
                residual[start + i] = weight[start + i] * error[i]
            total += simd.dot(error, residual + start, count)
            start += count
        return total / 2


cdef class Binomial(Loss):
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
        cdef double margin, likelier, unlikelier
        cdef Py_ssize_t i
        simd.decay(eta, odds, count)
        simd.log_one_plus(odds, deviance, count)
        for i in range(count):
            margin, likelier = sign[i] * eta[i], 1 / (1 + odds[i])
            unlikelier = odds[i] * likelier
            deviance[i] -= min(margin, 0.0)
            residual[i] = weight[i] * sign[i] * (unlikelier if margin > 0 else likelier)
            odds[i] = likelier * unlikelier + LEAST_CURVATURE
        for i in range(count):
            curvature[i] = weight[i] * odds[i]
        self.sensitivity += simd.dot(weight, odds, count)
        return simd.dot(weight, deviance, count)


cdef class Poisson(Loss):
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


cdef class Multinomial(Loss):
    cdef const Py_ssize_t[::1] label
    cdef double[:, ::1] probability, latest_probability
    cdef double[::1] mean, common

    def __init__(self, label, weight, n_classes):
        Loss.__init__(self, weight, n_classes)
        self.label = label
        self.probability, self.latest_probability = np.empty((2, n_classes, self.n))
        self.mean, self.common = np.empty((2, self.n))
        self.is_diagonal = False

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

    cdef void bend(self, double* vector) noexcept nogil:
        # The loss is flat when all classes shift together. No residual points that way, so
        # giving that direction a curvature changes no step and makes the Hessian invertible.
        cdef Py_ssize_t i, c, n = self.n
        cdef double* mean = &self.mean[0]
        cdef double* common = &self.common[0]
        cdef double share_of_class = 0.5 / self.n_outputs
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
                    + LEAST_CURVATURE * vector[c * n + i]
                )


cdef class Cox(Loss):
    """Breslow's partial likelihood, linear in n after one sort.

    Rows are grouped by the last event time at which they are at risk. The risk set of group g is
    its own rows and those of all later groups. Everything is held as shares of a risk set, which
    cannot overflow however widely eta spreads.
    """

    cdef const Py_ssize_t[::1] order, starts
    cdef const double[::1] event_weight, deaths
    cdef double saturated
    # share: a row's part of its group's risk set. kept: the later groups' part of it.
    # hazard: the expected deaths in a row with share 1.
    cdef double[::1] share, kept, hazard, latest_share, latest_kept, latest_hazard, mean

    def __init__(self, time, event, weight):
        Loss.__init__(self, weight)
        order = np.argsort(time, kind="stable")
        starts = np.searchsorted(time[order], np.unique(time[event > 0]))
        deaths = np.add.reduceat((weight * event)[order], starts)
        self.order, self.starts = order, np.append(starts, self.n)
        self.event_weight, self.deaths = weight * event, deaths
        self.saturated = np.sum(deaths * np.log(deaths))
        self.share, self.latest_share = np.zeros((2, self.n))
        self.kept, self.hazard, self.latest_kept, self.latest_hazard, self.mean = np.empty(
            (5, len(starts))
        )
        self.latest_curvature[:] = 0
        self.is_diagonal = False

    cdef double share_risk(self, const double* eta) noexcept nogil:
        """Fill the shares from the last group back, and return sum(deaths * log(risk))."""
        cdef Py_ssize_t g, r, i
        cdef double later, risk = 0, top = -INFINITY, total = 0
        for g in reversed(range(self.deaths.shape[0])):
            for r in range(self.starts[g], self.starts[g + 1]):
                if eta[self.order[r]] > top:
                    risk *= exp(top - eta[self.order[r]])
                    top = eta[self.order[r]]
            later = risk
            for r in range(self.starts[g], self.starts[g + 1]):
                i = self.order[r]
                self.latest_share[i] = self.weight[i] * exp(eta[i] - top)
                risk += self.latest_share[i]
            for r in range(self.starts[g], self.starts[g + 1]):
                self.latest_share[self.order[r]] /= risk
            self.latest_kept[g] = later / risk
            total += self.deaths[g] * (log(risk) + top)
        return total

    cdef double evaluate(self, const double* eta, double* residual) noexcept nogil:
        cdef double total = self.share_risk(eta) - simd.dot(&self.event_weight[0], eta, self.n)
        cdef double hazard = 0
        cdef Py_ssize_t g, r, i
        for r in range(self.starts[0]):  # censored before the first event, so never at risk
            residual[self.order[r]] = 0
        for g in range(self.deaths.shape[0]):
            hazard = self.latest_hazard[g] = hazard + self.deaths[g]
            for r in range(self.starts[g], self.starts[g + 1]):
                i = self.order[r]
                self.latest_curvature[i] = self.latest_share[i] * hazard
                residual[i] = self.event_weight[i] - self.latest_curvature[i]
            hazard *= self.latest_kept[g]
        return total - self.saturated

    cdef void freeze(self) noexcept nogil:
        Loss.freeze(self)
        memcpy(&self.share[0], &self.latest_share[0], self.n * sizeof(double))
        memcpy(&self.kept[0], &self.latest_kept[0], self.deaths.shape[0] * sizeof(double))
        memcpy(&self.hazard[0], &self.latest_hazard[0], self.deaths.shape[0] * sizeof(double))

    cdef void bend(self, double* vector) noexcept nogil:
        cdef Py_ssize_t g, r, i
        cdef double floor, mean = 0, pull = 0
        for g in reversed(range(self.deaths.shape[0])):
            mean *= self.kept[g]
            for r in range(self.starts[g], self.starts[g + 1]):
                mean += self.share[self.order[r]] * vector[self.order[r]]
            self.mean[g] = mean
        for r in range(self.starts[0]):
            vector[self.order[r]] = 0
        for g in range(self.deaths.shape[0]):
            pull += self.deaths[g] * self.mean[g]
            for r in range(self.starts[g], self.starts[g + 1]):
                i = self.order[r]
                floor = LEAST_CURVATURE * self.weight[i] * vector[i]
                vector[i] = self.share[i] * (self.hazard[g] * vector[i] - pull) + floor
            pull *= self.kept[g]
