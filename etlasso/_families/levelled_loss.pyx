"""Any loss that is a sum over rows, with each block at its own best level."""

import numpy as np

from libc.float cimport DBL_MIN
from libc.math cimport INFINITY, isfinite, log1p, sqrt
from libc.string cimport memcpy, memset

from etlasso._families.loss cimport LEAST_CURVATURE, Loss

cdef Py_ssize_t MOST_STEPS = 200
cdef double LAST_STEP = 1e-8  # Newton's error after it is its square
# A block without some outcome has no finite level. It is left where its residual is this share of
# an ordinary one.
cdef double VANISHED = 1e-14


cdef class LevelledLoss(Loss):
    """The least of loss(eta + levels[block]) over the levels, which are found by Newton's method.

    The residual is the plain one at those levels. The Hessian is the plain one, of what is left of
    a vector once each block's mean under it is taken out.
    """

    cdef Loss moving, frozen  # the same loss twice, since finding levels must not disturb a Hessian
    cdef const Py_ssize_t[::1] block
    cdef const double[::1] sizes
    cdef double[:, ::1] level, slope, step  # by block and output
    cdef double[::1] reach  # by block: the longest step that it may take, or 0 once it is settled
    cdef double[:, ::1] shifted, scratch  # by output and row
    cdef double[:, :, ::1] factors, frozen_factors  # by block: the Cholesky factor of its Hessian
    cdef double ordinary

    def __init__(self, Loss moving, Loss frozen, block, first_level):
        Loss.__init__(self, np.asarray(moving.weight), moving.n_outputs)
        self.moving, self.frozen, self.block, self.is_diagonal = moving, frozen, block, False
        self.sizes = np.bincount(block, self.weight)
        count, n_outputs = len(self.sizes), self.n_outputs
        self.level, self.slope, self.step = np.zeros((3, count, n_outputs)) + first_level
        self.shifted, self.scratch = np.zeros((2, n_outputs, self.n))
        self.factors, self.frozen_factors = np.zeros((2, count, n_outputs, n_outputs))
        self.reach = np.empty(count)

    @property
    def levels(self):
        """Those of the last evaluation, by block and output."""
        return np.array(self.level)

    def expect(self):
        self.frozen.expect()
        self.follow_frozen()

    def across_outputs(self):
        return self.frozen.across_outputs()

    cdef double evaluate(self, const double* eta, double* residual) noexcept nogil:
        cdef Py_ssize_t i, _
        cdef double value = self.at_levels(eta, residual)
        if not self.ordinary and isfinite(value):
            for i in range(self.n * self.n_outputs):
                self.ordinary += abs(residual[i])
        self.reach[:], self.step[:, :] = INFINITY, 0
        for _ in range(MOST_STEPS):
            if not (isfinite(value) and self.improve_levels(residual)):
                break
            value = self.at_levels(eta, residual)
        self.sensitivity = self.moving.sensitivity
        return value

    cdef double at_levels(self, const double* eta, double* residual) noexcept nogil:
        cdef Py_ssize_t c, i
        for c in range(self.n_outputs):
            for i in range(self.n):
                self.shifted[c, i] = eta[c * self.n + i] + self.level[self.block[i], c]
        return self.moving.evaluate(&self.shifted[0, 0], residual)

    cdef bint improve_levels(self, const double* residual) noexcept nogil:
        """Move each level that is not settled, and return whether there was one."""
        cdef Py_ssize_t b, c, moved = 0
        cdef double largest
        self.sum_by_block(residual)
        for b in range(self.level.shape[0]):
            largest = 0
            for c in range(self.n_outputs):
                largest = max(largest, abs(self.slope[b, c]))
            if largest <= VANISHED * self.ordinary * self.sizes[b]:
                self.reach[b] = 0
            moved += self.reach[b] > 0
        if moved:
            self.moving.freeze()
            self.factorise(self.moving, self.factors)
            for b in range(self.level.shape[0]):
                if self.reach[b]:
                    self.move(b)
        return moved

    cdef void move(self, Py_ssize_t b) noexcept nogil:
        """A long step is cut to its log or twice the last, and one that turns back to half."""
        cdef Py_ssize_t c
        cdef double turn = 0, last = 0, length = DBL_MIN, taken
        for c in range(self.n_outputs):
            turn, last = turn + self.slope[b, c] * self.step[b, c], max(last, abs(self.step[b, c]))
        if turn < 0:
            self.reach[b] = last / 2
        solve(&self.factors[b, 0, 0], &self.slope[b, 0], self.n_outputs)
        for c in range(self.n_outputs):
            length = max(length, abs(self.slope[b, c]))
        taken = min(length, max(log1p(length), 2 * last), self.reach[b])
        for c in range(self.n_outputs):
            self.step[b, c] = self.slope[b, c] * (taken / length)
            self.level[b, c] += self.step[b, c]
        if taken < LAST_STEP:
            self.reach[b] = 0

    cdef void sum_by_block(self, const double* vector) noexcept nogil:
        """Into `slope`."""
        cdef Py_ssize_t c, i
        self.slope[:, :] = 0
        for c in range(self.n_outputs):
            for i in range(self.n):
                self.slope[self.block[i], c] += vector[c * self.n + i]

    cdef void factorise(self, Loss loss, double[:, :, ::1] factors) noexcept nogil:
        cdef Py_ssize_t b, c, d, i
        factors[:, :, :] = 0
        for c in range(self.n_outputs):
            memset(&self.scratch[0, 0], 0, self.n_outputs * self.n * sizeof(double))
            self.scratch[c, :] = 1
            loss.apply_hessian(&self.scratch[0, 0])
            for d in range(c + 1):
                for i in range(self.n):
                    factors[self.block[i], c, d] += self.scratch[d, i]
        for b in range(factors.shape[0]):
            cholesky(&factors[b, 0, 0], self.n_outputs)

    cdef void freeze(self) noexcept nogil:
        self.frozen.evaluate(&self.shifted[0, 0], &self.scratch[0, 0])
        self.frozen.freeze()
        self.follow_frozen()

    cdef void follow_frozen(self) noexcept nogil:
        self.factorise(self.frozen, self.frozen_factors)
        memcpy(&self.curvature[0], &self.frozen.curvature[0], self.n * sizeof(double))
        memcpy(&self.tightness[0], &self.frozen.tightness[0], self.n_outputs * sizeof(double))

    cdef void apply_hessian(self, double* vector) noexcept nogil:
        cdef Py_ssize_t b, c, i, n = self.n
        memcpy(&self.scratch[0, 0], vector, self.n_outputs * n * sizeof(double))
        self.frozen.apply_hessian(vector)
        self.sum_by_block(vector)
        for b in range(self.slope.shape[0]):
            solve(&self.frozen_factors[b, 0, 0], &self.slope[b, 0], self.n_outputs)
        for c in range(self.n_outputs):
            for i in range(n):
                vector[c * n + i] = self.scratch[c, i] - self.slope[self.block[i], c]
        self.frozen.apply_hessian(vector)
        for c in range(self.n_outputs):
            for i in range(n):
                vector[c * n + i] += LEAST_CURVATURE * self.weight[i] * self.scratch[c, i]

    cdef void remove_common_shift(self, double* coef, Py_ssize_t count) noexcept nogil:
        self.moving.remove_common_shift(coef, count)


cdef void cholesky(double* lower, Py_ssize_t size) noexcept nogil:
    """In place, for a block's few outputs."""
    cdef Py_ssize_t i, j, k
    cdef double rest, least
    for i in range(size):
        least = 1e-15 * lower[i * size + i] + 1e-200
        for j in range(i + 1):
            rest = lower[i * size + j]
            for k in range(j):
                rest -= lower[i * size + k] * lower[j * size + k]
            lower[i * size + j] = rest / lower[j * size + j] if j < i else sqrt(max(rest, least))


cdef void solve(const double* lower, double* x, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t i, j
    for i in range(size):
        for j in range(i):
            x[i] -= lower[i * size + j] * x[j]
        x[i] /= lower[i * size + i]
    for i in reversed(range(size)):
        x[i] /= lower[i * size + i]
        for j in range(i):
            x[j] -= lower[i * size + j] * x[i]
