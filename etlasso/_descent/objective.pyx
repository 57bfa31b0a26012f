"""The true loss along the descent. objective.pxd states the contract."""

import numpy as np

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, sqrt
from libc.string cimport memcpy, memset

from etlasso._descent cimport penalty
from etlasso._descent.active_set cimport coefs, group_in, penalty_at
from etlasso._descent.penalty cimport Group
from etlasso._kernels.buffers cimport allot
from etlasso._kernels.loops cimport simd

cdef int MOST_HALVINGS = 80
# Where a free column separates some rows the loss is flat, so the objective would accept a step of
# any length, and the coefficients would lose their digits.
cdef double TRUSTED_STEP = 5


@cython.final
cdef class Objective:
    def __init__(self, Block block, Loss loss, ActiveSet active, offset):
        self.block, self.loss, self.active, self.offset = block, loss, active, offset
        cdef double[:, :, ::1] both = np.empty((2, loss.n_outputs, loss.n))
        self.eta, self.residual, self.buffers = both[0], both[1], Buffers()
        if not loss.is_quadratic:
            self.inverse_weight = np.reciprocal(loss.weight.base)

    cdef int resize(self) except -1:
        cdef Py_ssize_t room = self.block.size * self.loss.n_outputs
        allot(self.buffers, &self.start, room)
        allot(self.buffers, &self.proposal, room)
        allot(self.buffers, &self.guess, room)
        allot(self.buffers, &self.slope_at_start, room)
        if not self.loss.is_quadratic:
            self.anderson = Anderson(room + 1)
        return 0

    cdef double residual_of(
        self, const Py_ssize_t* which, Py_ssize_t count, const double* coef, double* out
    ) except? -1 nogil:
        cdef Py_ssize_t n_bytes = self.loss.n_outputs * self.loss.n * sizeof(double)
        if self.offset is None:
            memset(&self.eta[0, 0], 0, n_bytes)
        else:
            memcpy(&self.eta[0, 0], &self.offset[0, 0], n_bytes)
        self.block.combine(which, count, coef, self.loss.n_outputs, &self.eta[0, 0])
        self.block.spend(n_bytes * (1 if self.loss.is_quadratic else 4))
        return self.loss.evaluate(&self.eta[0, 0], out)

    cdef int predict(self) except -1 nogil:
        self.value = self.residual_of(
            self.active.member, self.active.size, self.active.coef, &self.residual[0, 0]
        )
        self.estimate_rounding()
        return 0

    cdef int evaluate(self) except -1 nogil:
        self.predict()
        return self.block.packed_products(
            self.active.member, self.active.size, &self.residual[0, 0], self.loss.n_outputs,
            self.active.slope,
        )

    cdef void follow(self) noexcept nogil:
        cdef double fall = 0
        cdef Py_ssize_t i
        for i in range(self.active.size * self.loss.n_outputs):
            fall += (self.active.coef[i] - self.start[i]) * (
                self.active.slope[i] + self.slope_at_start[i]
            )
        self.value = max(self.value_at_start - fall / 2, 0.0)
        self.estimate_rounding()

    cdef void estimate_rounding(self) noexcept nogil:
        """A slope is known no better than eta's rounding, times the residual's response to it."""
        cdef double eta_size = 1
        cdef Py_ssize_t a
        for a in range(self.active.size):
            eta_size += penalty.norm(coefs(self.active, a))
        self.first_sensitivity = self.first_sensitivity or self.loss.sensitivity
        self.active.rounding = (
            4 * DBL_EPSILON * eta_size * (self.loss.sensitivity + self.first_sensitivity / 1000)
        )

    cdef double norm(self, const double* residual, double value) noexcept nogil:
        if self.loss.is_quadratic:
            return sqrt(2 * value)
        cdef double* unweighted = &self.eta[0, 0]  # free until the next prediction
        cdef Py_ssize_t c, i, n = self.loss.n
        for c in range(self.loss.n_outputs):
            for i in range(n):
                unweighted[c * n + i] = residual[c * n + i] * self.inverse_weight[i]
        return sqrt(simd.dot(residual, unweighted, self.loss.n_outputs * n))

    cdef void mark(self) noexcept nogil:
        self.copy(self.active.coef, self.start)
        self.value_at_start = self.value
        if self.loss.is_quadratic:
            self.copy(self.active.slope, self.slope_at_start)
        # Near the solution the objective changes by less than its own rounding.
        self.objective_at_start = (
            (self.value + self.active.total_penalty()) * (1 + 1e-12) + 1e3 * self.active.rounding
        )

    cdef int continue_from(self, const double* older, double ratio) except -1 nogil:
        cdef Py_ssize_t a, c, i, n_outputs = self.loss.n_outputs
        cdef Group guess
        self.mark()
        for a in range(self.active.size):
            for c in range(n_outputs):
                i = a * n_outputs + c
                self.guess[i] = self.start[i] + ratio * (
                    self.start[i] - older[c * self.block.size + self.active.member[a]]
                )
        for a in range(self.active.size):
            guess = group_in(self.active, self.guess, a, a)
            if not penalty.same_face(penalty_at(self.active, a), coefs(self.active, a), guess):
                memset(guess.values, 0, guess.size * sizeof(double))
        return self.improves(self.guess) or self.improves(self.start)

    cdef int accept(self) except -1 nogil:
        cdef Py_ssize_t i, halvings, size = self.active.size * self.loss.n_outputs
        cdef double* start = self.start
        cdef double* proposal = self.proposal
        self.copy(self.active.coef, proposal)
        if not self.same_face(start, proposal):
            self.anderson.clear()
        elif self.anderson.extrapolate(start, proposal, size, self.guess):
            if self.same_face(proposal, self.guess) and self.improves(self.guess):
                return False
            self.anderson.clear()
        for halvings in range(MOST_HALVINGS):
            if self.improves(proposal):
                return halvings > 0
            for i in range(size):
                proposal[i] = (start[i] + proposal[i]) / 2
        self.improves(start)
        return True

    cdef void copy(self, const double* values, double* out) noexcept nogil:
        memcpy(out, values, self.active.size * self.loss.n_outputs * sizeof(double))

    cdef int improves(self, const double* coef) except -1 nogil:
        """Move to `coef` if it is near the mark; return whether the objective is then no worse."""
        cdef Py_ssize_t a, n_outputs = self.loss.n_outputs
        for a in range(self.active.size * n_outputs):
            if not abs(coef[a] - self.start[a]) <= TRUSTED_STEP + abs(self.start[a]) / 2:
                return False
        memcpy(self.active.coef, coef, self.active.size * n_outputs * sizeof(double))
        self.loss.remove_common_shift(self.active.coef, self.active.size)
        self.evaluate()
        return -INFINITY < self.value + self.active.total_penalty() <= self.objective_at_start

    cdef bint same_face(self, const double* first, const double* second) noexcept nogil:
        """Whether the penalty is smooth between two sets of coefficients."""
        cdef Py_ssize_t a
        for a in range(self.active.size):
            if not penalty.same_face(
                penalty_at(self.active, a),
                group_in(self.active, first, a, a), group_in(self.active, second, a, a),
            ):
                return False
        return True
