"""Cox's loss."""

import numpy as np

from libc.math cimport INFINITY, exp, log
from libc.string cimport memcpy, memset

from etlasso._families.loss cimport LEAST_CURVATURE, Loss
from etlasso._kernels.loops cimport simd


# A node's risk is that of its own rows and all above it. Efron takes a death's tied ones out of it
# by degrees, so its own rows and the others get a hazard each, for a share of 1.
cdef struct Node:
    double top, risk  # the risk is this times exp(top)
    double kept  # the share of it that lies above
    double hazard_above, hazard_own  # from the node's deaths; to the own is added that from below
    double above_above, above_own, own_own  # the same with squared denominators, for the Hessian


cdef class CoxLoss(Loss):
    """The partial likelihood on the forest of `RiskSets`, in time linear in its members.

    Everything is held as shares of a risk, which cannot overflow however widely eta spreads.
    """

    cdef const Py_ssize_t[::1] parents, starts, members
    cdef const double[::1] event_weight, deaths
    cdef object events
    cdef bint efron
    cdef double saturated
    cdef double[::1] share, latest_share  # by member: its part of its node's risk
    cdef double[:, ::1] nodes, latest_nodes  # room for Node records
    cdef double[::1] below, mean, own_mean, relative  # scratch

    def __init__(self, sets, event, weight, efron):
        Loss.__init__(self, weight)
        self.parents, self.starts, self.members, self.events = sets[:4]
        count, tied = len(sets.parents), np.diff(sets.starts)[sets.events]
        deaths = np.zeros(count)
        deaths[sets.events] = np.bincount(
            np.repeat(np.arange(count), np.diff(sets.starts)), weight[sets.members], count
        )[sets.events]
        self.event_weight, self.deaths, self.efron = weight * event, deaths, efron
        logs = np.log(deaths[sets.events])
        if efron:  # the mean of log(k / tied), for k from 1 to tied
            logs += np.cumsum(np.log(np.arange(1, tied.max() + 1)))[tied - 1] / tied - np.log(tied)
        self.saturated = np.sum(deaths[sets.events] * logs)
        self.share, self.latest_share = np.zeros((2, len(sets.members)))
        self.nodes, self.latest_nodes = np.zeros((2, count, sizeof(Node) // sizeof(double)))
        self.below, self.mean, self.own_mean = np.empty((3, count))
        self.relative, self.is_diagonal = np.empty(self.n), False

    def log_hazards(self, eta):
        """The baseline's, at each event time."""
        self.at(eta[None])
        top, risk, _, hazard = np.asarray(self.latest_nodes)[self.events, :4].T
        return np.log(hazard / risk) - top

    cdef double common_top(self, const double* eta) noexcept nogil:
        """If no exp(eta - its largest) can underflow, put them all in `relative` at once, and
        return that largest. Otherwise each node needs a top of its own."""
        cdef double top = -INFINITY, bottom = INFINITY
        cdef Py_ssize_t i
        for i in range(self.n):
            top, bottom = max(top, eta[i]), min(bottom, eta[i])
        if not top - bottom < 200:
            return -INFINITY
        for i in range(self.n):
            self.relative[i] = eta[i] - top
        simd.decay(&self.relative[0], &self.relative[0], self.n)
        for i in range(self.n):
            self.relative[i] *= self.weight[i]
        return top

    cdef void share_risk(self, Py_ssize_t v, const double* eta, double common) noexcept nogil:
        """Fill a node's risk and shares, after its parent's."""
        cdef Node* node = <Node*>&self.latest_nodes[v, 0]
        cdef Node* parent
        cdef Py_ssize_t e, i, first = self.starts[v], end = self.starts[v + 1]
        cdef double* share = &self.latest_share[0]
        cdef double above = 0, top = common, risk, highest
        if self.parents[v] >= 0:
            parent = <Node*>&self.latest_nodes[self.parents[v], 0]
            top, above = parent.top, parent.risk
        if common > -INFINITY:
            for e in range(first, end):
                share[e] = self.relative[self.members[e]]
        else:
            highest = top
            for e in range(first, end):
                highest = max(highest, eta[self.members[e]])
            above, top = above * exp(top - highest) if highest > top else above, highest
            for e in range(first, end):
                i = self.members[e]
                share[e] = self.weight[i] * exp(eta[i] - top)
        risk = above
        for e in range(first, end):
            risk += share[e]
        for e in range(first, end):
            share[e] /= risk
        node.top, node.risk, node.kept = top, risk, above / risk if risk > above else 1

    cdef double count_deaths(self, Py_ssize_t v) noexcept nogil:
        """Fill a node's own hazards, and return its deaths times the log of their risk."""
        cdef Node* node = <Node*>&self.latest_nodes[v, 0]
        cdef Py_ssize_t k, tied = self.starts[v + 1] - self.starts[v] if self.efron else 1
        cdef double left, rest, total, each = self.deaths[v] / tied if tied > 1 else self.deaths[v]
        node.hazard_above = node.hazard_own = each
        node.above_above = node.above_own = node.own_own = each
        if not each:
            return 0
        total = tied * (log(node.risk) + node.top)
        for k in range(1, tied):
            left = 1 - <double>k / tied  # of each tied row
            rest = node.kept + left * (1 - node.kept)
            total += log(rest)
            node.hazard_above += each / rest
            node.hazard_own += each / rest * left
            node.above_above += each / rest**2
            node.above_own += each / rest**2 * left
            node.own_own += each / rest**2 * left**2
        return each * total

    cdef double evaluate(self, const double* eta, double* residual) noexcept nogil:
        cdef double total = -simd.dot(&self.event_weight[0], eta, self.n)
        cdef double* expected = &self.latest_curvature[0]
        cdef double common = self.common_top(eta)
        cdef Node* node
        cdef Py_ssize_t v, e, i, count = self.parents.shape[0]
        for v in range(count):
            self.share_risk(v, eta, common)
            total += self.count_deaths(v)
        memset(expected, 0, self.n * sizeof(double))
        memset(&self.below[0], 0, count * sizeof(double))
        for v in reversed(range(count)):
            node = <Node*>&self.latest_nodes[v, 0]
            node.hazard_own += self.below[v]
            for e in range(self.starts[v], self.starts[v + 1]):
                expected[self.members[e]] += self.latest_share[e] * node.hazard_own
            if self.parents[v] >= 0:
                self.below[self.parents[v]] += node.kept * (self.below[v] + node.hazard_above)
        for i in range(self.n):
            residual[i] = self.event_weight[i] - expected[i]
        return total - self.saturated

    cdef void freeze(self) noexcept nogil:
        Loss.freeze(self)
        memcpy(&self.share[0], &self.latest_share[0], self.share.shape[0] * sizeof(double))
        memcpy(&self.nodes[0, 0], &self.latest_nodes[0, 0], self.nodes.shape[0] * sizeof(Node))

    cdef void apply_hessian(self, double* vector) noexcept nogil:
        """The diagonal, less each risk set's shares times the vector's mean under them."""
        cdef Py_ssize_t v, e, i, count = self.parents.shape[0]
        cdef Node* node
        cdef double own, above
        for v in range(count):
            node, own = <Node*>&self.nodes[v, 0], 0
            for e in range(self.starts[v], self.starts[v + 1]):
                own += self.share[e] * vector[self.members[e]]
            above = node.kept * self.mean[self.parents[v]] if self.parents[v] >= 0 else 0
            self.own_mean[v], self.mean[v], self.below[v] = own, above + own, 0
        for i in range(self.n):
            vector[i] *= self.curvature[i] + LEAST_CURVATURE * self.weight[i]
        for v in reversed(range(count)):
            node, own = <Node*>&self.nodes[v, 0], self.own_mean[v]
            above = self.mean[v] - own
            for e in range(self.starts[v], self.starts[v + 1]):
                vector[self.members[e]] -= self.share[e] * (
                    self.below[v] + node.above_own * above + node.own_own * own
                )
            if self.parents[v] >= 0:
                self.below[self.parents[v]] += node.kept * (
                    self.below[v] + node.above_above * above + node.above_own * own
                )
