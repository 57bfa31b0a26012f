"""Cox's loss."""

import numpy as np

from libc.math cimport INFINITY, exp, log
from libc.string cimport memcpy

from etlasso._families.loss cimport LEAST_CURVATURE, Loss
from etlasso._kernels.loops cimport simd


cdef class CoxLoss(Loss):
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

    cdef void apply_hessian(self, double* vector) noexcept nogil:
        cdef Py_ssize_t g, r, i
        cdef double floor, mean = 0, drift = 0
        for g in reversed(range(self.deaths.shape[0])):
            mean *= self.kept[g]
            for r in range(self.starts[g], self.starts[g + 1]):
                mean += self.share[self.order[r]] * vector[self.order[r]]
            self.mean[g] = mean
        for r in range(self.starts[0]):
            vector[self.order[r]] = 0
        for g in range(self.deaths.shape[0]):
            drift += self.deaths[g] * self.mean[g]
            for r in range(self.starts[g], self.starts[g + 1]):
                i = self.order[r]
                floor = LEAST_CURVATURE * self.weight[i] * vector[i]
                vector[i] = self.share[i] * (self.hazard[g] * vector[i] - drift) + floor
            drift *= self.kept[g]
