"""The active set and its optimality conditions. active_set.pxd states the contract."""

import numpy as np

cimport cython
from cpython.mem cimport PyMem_Free, PyMem_Realloc


@cython.final
cdef class ActiveSet:
    def __init__(self, n_outputs, tol):
        self.n_outputs, self.tol = n_outputs, tol
        self.member, self.position = np.zeros(1, np.intp), np.full(1, -1, np.intp)
        self.coef, self.slope = np.zeros((2, n_outputs))

    def __dealloc__(self):
        PyMem_Free(self.penalties)

    cdef int resize(self, Py_ssize_t n_columns) except -1:
        """Make room for a larger block. The coefficients and slopes are cleared."""
        cdef void* grown = PyMem_Realloc(self.penalties, (n_columns + 1) * sizeof(Penalty))
        if grown == NULL:
            raise MemoryError
        self.penalties = <Penalty*>grown
        cdef Py_ssize_t[::1] member = np.zeros(n_columns + 1, np.intp)
        cdef Py_ssize_t a
        self.position = np.full(n_columns + 1, -1, np.intp)
        for a in range(self.size):
            member[a] = self.member[a]
            self.position[member[a]] = a
        self.member = member
        self.coef, self.slope = np.zeros((2, self.n_outputs * (n_columns + 1)))
        return 0

    cdef Py_ssize_t admit(self, Py_ssize_t j) noexcept nogil:
        cdef Py_ssize_t c
        if self.position[j] < 0:
            self.position[j], self.member[self.size] = self.size, j
            for c in range(self.n_outputs):
                self.coef[self.size * self.n_outputs + c] = 0
            self.size += 1
        return self.position[j]

    cdef void prune(self, double level) noexcept nogil:
        """Dismiss the groups at zero whose score is under `level`."""
        cdef Py_ssize_t a, c, j, kept = 0, n_outputs = self.n_outputs
        cdef bint stays = False
        for a in range(self.size):
            j = self.member[a]
            if width_at(self, a):
                stays = in_support(self, a) or penalty.reaches(
                    penalty_at(self, a), slopes(self, a), level
                )
            if not stays:
                self.position[j] = -1
                continue
            self.position[j], self.member[kept] = kept, j
            for c in range(n_outputs):
                self.coef[kept * n_outputs + c] = self.coef[a * n_outputs + c]
                self.slope[kept * n_outputs + c] = self.slope[a * n_outputs + c]
            kept += 1
        self.size = kept

    cdef double worst(self) noexcept nogil:
        cdef double off, worst = 0
        cdef Py_ssize_t a
        for a in range(self.size):
            off = violation(self, a)
            if off:
                worst = max(worst, off / allowance(self, a))
        return worst

    cdef double relative_violation(self) noexcept nogil:
        cdef double off, worst = 0
        cdef Py_ssize_t a
        for a in range(self.size):
            off = violation(self, a)
            if off:
                worst = max(worst, off / penalty_at(self, a).unit)
        return worst / (self.lam or 1)

    cdef double total_penalty(self) noexcept nogil:
        cdef double total = 0
        cdef Py_ssize_t a
        for a in range(self.size):
            total += penalty.value(penalty_at(self, a), coefs(self, a))
        return self.lam * total
