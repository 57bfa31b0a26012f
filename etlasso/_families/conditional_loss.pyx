"""The logistic loss, given each block's number of cases. No block's level then appears in it."""

import numpy as np

from libc.math cimport INFINITY, exp, log, log1p
from libc.string cimport memcpy

from etlasso._families.loss cimport LEAST_CURVATURE, Loss

from etlasso._common.limits import require_memory


# A row's chance to be a case, and not to be, when so many are left for it and the rows after it.
cdef struct Turn:
    double is_case, is_control


cdef class ConditionalLoss(Loss):
    """A block's cases are dealt out row by row, so its likelihood is a product of `Turn`s.

    Only ratios of sums are kept, which cannot overflow. The rows of a block share one weight.
    """

    cdef const Py_ssize_t[::1] order, starts  # the rows by block, and each block's start in that
    cdef const Py_ssize_t[::1] cases, tables  # by block: their number, and its start in `turns`
    cdef const double[::1] y
    cdef double[:, ::1] turns, latest_turns  # room for Turn records, by row and the cases left
    cdef double[::1] reached, carried, future  # scratch

    def __init__(self, y, weight, block):
        Loss.__init__(self, weight)
        sizes, cases = np.bincount(block), np.bincount(block, y).astype(np.intp)
        cases[cases == sizes] = 0  # a block of one outcome says nothing
        cells = (sizes + 1) * (cases + 1)
        require_memory(32.0 * cells.sum(), "the conditional fit", "split the largest blocks")
        self.y, self.order, self.cases = y.astype(float), block.argsort(kind="stable"), cases
        self.starts, self.tables = np.append(0, sizes.cumsum()), np.append(0, cells.cumsum())
        self.turns, self.latest_turns = np.zeros((2, cells.sum(), 2))
        self.reached, self.carried = np.empty((2, cases.max() + 2))
        self.future, self.is_diagonal = np.empty(cells.max()), False

    cdef double evaluate(self, const double* eta, double* residual) noexcept nogil:
        cdef Py_ssize_t b, i
        cdef double total = 0
        for i in range(self.n):
            residual[i], self.latest_curvature[i] = 0, LEAST_CURVATURE * self.weight[i]
        for b in range(self.cases.shape[0]):
            if self.cases[b]:
                self.fill_turns(b, eta)
                total += self.deal(b, residual)
        self.sensitivity = 0
        for i in range(self.n):
            self.sensitivity += self.latest_curvature[i]
        return total

    cdef void fill_turns(self, Py_ssize_t b, const double* eta) noexcept nogil:
        """From the last row up. `ratio[j]` is the sum of the odds of all ways to have j cases among
        the later rows, over that for j - 1."""
        cdef const Py_ssize_t* rows = &self.order[self.starts[b]]
        cdef Py_ssize_t r, j, size = self.starts[b + 1] - self.starts[b], width = self.cases[b] + 1
        cdef double* ratio = &self.carried[0]
        cdef double odds, both, top = -INFINITY
        cdef Turn* turn
        for r in range(size):
            top = max(top, eta[rows[r]])
        self.carried[:width] = 0
        for r in reversed(range(size)):
            turn = <Turn*>&self.latest_turns[self.tables[b] + r * width, 0]
            turn[0], odds = Turn(0, 1), exp(max(eta[rows[r]] - top, -600.0))
            for j in range(1, width):
                both = odds + ratio[j]
                turn[j] = Turn(odds / both, ratio[j] / both)
                ratio[j] = both * turn[j - 1].is_control

    cdef double deal(self, Py_ssize_t b, double* residual) noexcept nogil:
        """From the first row down, with the chance that each number of cases is left. It writes the
        block's residual and curvature, and returns its loss."""
        cdef Py_ssize_t r, i, j, size = self.starts[b + 1] - self.starts[b]
        cdef Py_ssize_t left = self.cases[b], width = left + 1
        cdef double* reached = &self.reached[0]
        cdef double total = 0, weight = self.weight[self.order[self.starts[b]]], seen, other
        cdef Turn* turn
        cdef Turn chance
        cdef double variance
        self.reached[:width + 1] = 0
        reached[left] = 1
        for r in range(size):
            i, chance = self.order[self.starts[b] + r], Turn(0, 0)
            turn = <Turn*>&self.latest_turns[self.tables[b] + r * width, 0]
            for j in range(width):
                chance.is_case += reached[j] * turn[j].is_case
                chance.is_control += reached[j] * turn[j].is_control
                reached[j] = reached[j] * turn[j].is_control + reached[j + 1] * turn[j + 1].is_case
            seen, other = turn[left].is_control, turn[left].is_case
            if self.y[i]:
                seen, other, left = other, seen, left - 1
            total -= log1p(-other) if other < 0.5 else log(seen)
            residual[i] = weight * (chance.is_control if self.y[i] else -chance.is_case)
            # With this factor it is the Hessian of a centred vector, where the rows are alike.
            variance = chance.is_case * chance.is_control * size / (size - 1)
            self.latest_curvature[i] += weight * variance
        return weight * total

    cdef void freeze(self) noexcept nogil:
        Loss.freeze(self)
        memcpy(&self.turns[0, 0], &self.latest_turns[0, 0], self.turns.shape[0] * sizeof(Turn))

    cdef void apply_hessian(self, double* vector) noexcept nogil:
        cdef Py_ssize_t b, r
        for b in range(self.cases.shape[0]):
            if self.cases[b]:
                self.fill_future(b, vector)
                self.covary(b, vector)
            else:
                for r in range(self.starts[b], self.starts[b + 1]):
                    vector[self.order[r]] *= self.curvature[self.order[r]]

    cdef void fill_future(self, Py_ssize_t b, const double* vector) noexcept nogil:
        """By row and the cases left: the vector's mean sum over those cases."""
        cdef Py_ssize_t r, j, size = self.starts[b + 1] - self.starts[b], width = self.cases[b] + 1
        cdef double* later
        cdef Turn* turn
        cdef double value
        self.future[:(size + 1) * width] = 0
        for r in reversed(range(size)):
            turn = <Turn*>&self.turns[self.tables[b] + r * width, 0]
            value, later = vector[self.order[self.starts[b] + r]], &self.future[(r + 1) * width]
            for j in range(1, width):
                later[j - width] = turn[j].is_case * (value + later[j - 1])
                later[j - width] += turn[j].is_control * later[j]

    cdef void covary(self, Py_ssize_t b, double* vector) noexcept nogil:
        """Each row's covariance with the vector's sum over the cases. `carried` is that sum so far,
        less its overall mean, times the chance that so many cases are left."""
        cdef Py_ssize_t r, i, j, size = self.starts[b + 1] - self.starts[b]
        cdef Py_ssize_t width = self.cases[b] + 1
        cdef double* reached = &self.reached[0]
        cdef double* carried = &self.carried[0]
        cdef const double* later
        cdef Turn* turn
        cdef double covariance, chance, taken
        self.reached[:width + 1], self.carried[:width + 1] = 0, 0
        reached[width - 1], carried[width - 1] = 1, -self.future[width - 1]
        for r in range(size):
            i, covariance = self.order[self.starts[b] + r], 0
            turn = <Turn*>&self.turns[self.tables[b] + r * width, 0]
            later = &self.future[(r + 1) * width]
            for j in range(width):
                chance = turn[j + 1].is_case
                taken = chance * (carried[j + 1] + reached[j + 1] * vector[i])
                covariance += taken + chance * reached[j + 1] * later[j]
                carried[j] = carried[j] * turn[j].is_control + taken
                reached[j] = reached[j] * turn[j].is_control + reached[j + 1] * chance
            vector[i] = self.weight[i] * (covariance + LEAST_CURVATURE * vector[i])
