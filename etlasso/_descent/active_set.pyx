"""The active set and its optimality conditions. _active.pxd states the contract."""

import numpy as np

cimport cython
from cpython.mem cimport PyMem_Free, PyMem_Realloc
from libc.math cimport INFINITY, isnan

TIE = 1e-9


def tie_share():
    return TIE


@cython.final
cdef class ActiveSet:
    def __init__(self, n_outputs, tol):
        self.n_outputs, self.tol = n_outputs, tol
        self.member, self.place = np.zeros(1, np.intp), np.full(1, -1, np.intp)
        self.coef, self.slope = np.zeros((2, n_outputs, 1))

    def __dealloc__(self):
        PyMem_Free(self.penalty)

    cdef int resize(self, Py_ssize_t n_columns) except -1:
        """Make room for a larger block. The coefficients and slopes are cleared."""
        cdef void* grown = PyMem_Realloc(self.penalty, (n_columns + 1) * sizeof(Penalty))
        if grown == NULL:
            raise MemoryError
        self.penalty = <Penalty*>grown
        cdef Py_ssize_t[::1] member = np.zeros(n_columns + 1, np.intp)
        cdef Py_ssize_t a
        self.place = np.full(n_columns + 1, -1, np.intp)
        for a in range(self.size):
            member[a] = self.member[a]
            self.place[member[a]] = a
        self.member = member
        self.coef, self.slope = np.zeros((2, self.n_outputs, n_columns + 1))
        return 0

    cdef Py_ssize_t admit(self, Py_ssize_t j) noexcept nogil:
        cdef Py_ssize_t c
        if self.place[j] < 0:
            self.place[j], self.member[self.size] = self.size, j
            for c in range(self.n_outputs):
                self.coef[c, self.size] = 0
            self.size += 1
        return self.place[j]

    cdef void prune(self, double level) noexcept nogil:
        """Dismiss the columns at zero whose score is under `level`."""
        cdef Py_ssize_t a, c, j, kept = 0
        for a in range(self.size):
            j = self.member[a]
            if not in_support(self, a) and not (
                self.score(j, &self.slope[0, a], self.slope.shape[1]) >= level * self.penalty[j].l1
            ):
                self.place[j] = -1
                continue
            self.place[j], self.member[kept] = kept, j
            for c in range(self.n_outputs):
                self.coef[c, kept], self.slope[c, kept] = self.coef[c, a], self.slope[c, a]
            kept += 1
        self.size = kept

    cdef double score(self, Py_ssize_t j, const double* slope, Py_ssize_t step) noexcept nogil:
        return max(slope[0], 0.0) if self.penalty[j].positive else norm(slope, self.n_outputs, step)

    cdef double shrinkage(self, Py_ssize_t a) noexcept nogil:
        cdef const Penalty* penalty = &self.penalty[self.member[a]]
        return self.lam * (penalty.l2 + (penalty.l1 / magnitude(self, a) if penalty.l1 else 0))

    cdef double violation(self, Py_ssize_t a) noexcept nogil:
        cdef Py_ssize_t c, j = self.member[a]
        cdef double shrinkage, total = 0
        if self.penalty[j].l1 == INFINITY:
            return 0
        if not in_support(self, a):
            total = self.score(j, &self.slope[0, a], self.slope.shape[1])
            return max(total - self.lam * self.penalty[j].l1 * (1 + TIE), 0.0)
        shrinkage = self.shrinkage(a)
        for c in range(self.n_outputs):
            total += (self.slope[c, a] - shrinkage * self.coef[c, a]) ** 2
        return INFINITY if isnan(total) else sqrt(total)

    cdef double allowance(self, Py_ssize_t j) noexcept nogil:
        return self.tol * self.lam * self.penalty[j].unit + self.rounding

    cdef double worst(self) noexcept nogil:
        cdef double worst = 0
        cdef Py_ssize_t a
        for a in range(self.size):
            if not at_rest(self, a):
                worst = max(worst, self.violation(a) / self.allowance(self.member[a]))
        return worst

    cdef double relative_violation(self) noexcept nogil:
        cdef double worst = 0
        cdef Py_ssize_t a
        for a in range(self.size):
            if not at_rest(self, a):
                worst = max(worst, self.violation(a) / self.penalty[self.member[a]].unit)
        return worst / (self.lam or 1)

    cdef double total_penalty(self) noexcept nogil:
        cdef const Penalty* penalty
        cdef double size, total = 0
        cdef Py_ssize_t a
        for a in range(self.size):
            size, penalty = magnitude(self, a), &self.penalty[self.member[a]]
            if size > 0:
                total += size * (penalty.l1 + penalty.l2 * size / 2)
        return self.lam * total
