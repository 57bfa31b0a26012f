"""The true loss along the descent. _fitted.pxd states the contract."""

import numpy as np

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, sqrt
from libc.string cimport memcpy, memset

from etlasso._active cimport magnitude
from etlasso._kernels cimport simd

cdef int MOST_HALVINGS = 80


@cython.final
cdef class Fitted:
    def __init__(self, Block block, Loss loss, ActiveSet active, offset):
        self.block, self.loss, self.active, self.offset = block, loss, active, offset
        self.eta, self.residual = np.empty((2, loss.n_outputs, loss.n))
        self.inverse_weight = np.tile(np.reciprocal(loss.weight), loss.n_outputs)

    cdef int resize(self) except -1:
        if not self.loss.is_quadratic:
            room = self.block.size * self.loss.n_outputs + 1
            self.anderson = Anderson(room)
            self.start, self.proposal, self.guess = np.empty((3, room))
        return 0

    cdef int predict(self) except -1 nogil:
        cdef Py_ssize_t a, c, n_bytes = self.loss.n_outputs * self.loss.n * sizeof(double)
        cdef double eta_size = 1
        if self.offset is None:
            memset(&self.eta[0, 0], 0, n_bytes)
        else:
            memcpy(&self.eta[0, 0], &self.offset[0, 0], n_bytes)
        for c in range(self.loss.n_outputs):
            self.block.combine(
                &self.active.member[0], self.active.size, &self.active.coef[c, 0], 1,
                &self.eta[c, 0],
            )
        self.value = self.loss.evaluate(&self.eta[0, 0], &self.residual[0, 0])

        # A slope is known no better than eta's rounding, times the residual's response to it.
        for a in range(self.active.size):
            eta_size += magnitude(self.active, a)
        self.first_sensitivity = self.first_sensitivity or self.loss.sensitivity
        self.active.rounding = (
            4 * DBL_EPSILON * eta_size * (self.loss.sensitivity + self.first_sensitivity / 1000)
        )
        return self.block.spend(n_bytes * (1 if self.loss.is_quadratic else 4))

    cdef int evaluate(self) except -1 nogil:
        self.predict()
        return self.block.products(
            &self.active.member[0], self.active.size, &self.residual[0, 0], self.loss.n_outputs,
            &self.active.slope[0, 0], self.active.slope.shape[1],
        )

    cdef double export(self, double* out) noexcept nogil:
        cdef Py_ssize_t i, size = self.inverse_weight.shape[0]
        cdef const double* residual = &self.residual[0, 0]
        cdef double* unweighted = &self.eta[0, 0]  # free until the next prediction
        for i in range(size):
            out[i], unweighted[i] = residual[i], residual[i] * self.inverse_weight[i]
        return sqrt(simd.dot(residual, unweighted, size))

    cdef void mark(self) noexcept nogil:
        self.read(&self.start[0])
        # Near the solution the objective changes by less than its own rounding.
        self.objective_at_start = (
            (self.value + self.active.total_penalty()) * (1 + 1e-12) + 1e3 * self.active.rounding
        )

    cdef int accept(self) except -1 nogil:
        cdef Py_ssize_t i, halvings, size = self.active.size * self.loss.n_outputs
        cdef double* start = &self.start[0]
        cdef double* proposal = &self.proposal[0]
        self.read(proposal)
        if not self.same_face(start, proposal):
            self.anderson.clear()
        elif self.anderson.extrapolate(start, proposal, size, &self.guess[0]):
            if self.same_face(proposal, &self.guess[0]) and self.improves(&self.guess[0]):
                return False
            self.anderson.clear()
        for halvings in range(MOST_HALVINGS):
            if self.improves(proposal):
                return halvings > 0
            for i in range(size):
                proposal[i] = (start[i] + proposal[i]) / 2
        self.improves(start)
        return True

    cdef void read(self, double* out) noexcept nogil:
        cdef Py_ssize_t a, c
        for a in range(self.active.size):
            for c in range(self.loss.n_outputs):
                out[a * self.loss.n_outputs + c] = self.active.coef[c, a]

    cdef int improves(self, const double* coef) except -1 nogil:
        """Move to `coef`, and return whether the objective is no worse than at the mark."""
        cdef Py_ssize_t a, c
        for a in range(self.active.size):
            for c in range(self.loss.n_outputs):
                self.active.coef[c, a] = coef[a * self.loss.n_outputs + c]
        self.evaluate()
        return -INFINITY < self.value + self.active.total_penalty() <= self.objective_at_start

    cdef bint same_face(self, const double* first, const double* second) noexcept nogil:
        """Whether the penalty is smooth between two sets of coefficients."""
        cdef Py_ssize_t a, i, j, n_outputs = self.loss.n_outputs
        cdef double overlap, size
        for a in range(self.active.size):
            j, overlap, size = self.active.member[a], 0, 0
            for i in range(a * n_outputs, (a + 1) * n_outputs):
                overlap += first[i] * second[i]
                size += abs(first[i]) + abs(second[i])
            if self.active.penalty[j].l1 or self.active.penalty[j].positive:
                if size != 0 and not overlap > 0:
                    return False
        return True
