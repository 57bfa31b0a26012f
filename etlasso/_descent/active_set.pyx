"""The active set and its optimality conditions. active_set.pxd states the contract."""

cimport cython

from etlasso._kernels.buffers cimport allot


@cython.final
cdef class ActiveSet:
    def __init__(self, n_outputs, tol):
        self.n_outputs, self.tol, self.buffers = n_outputs, tol, Buffers()

    cdef int resize(self, Py_ssize_t n_columns) except -1:
        """Make room for a larger block."""
        cdef Py_ssize_t j
        self.buffers.resize(<void**>&self.penalties, n_columns * sizeof(Penalty))
        allot(self.buffers, &self.member, n_columns)
        allot(self.buffers, &self.position, n_columns)
        allot(self.buffers, &self.coef, n_columns * self.n_outputs)
        allot(self.buffers, &self.slope, n_columns * self.n_outputs)
        for j in range(self.n_columns, n_columns):
            self.position[j] = -1
        self.n_columns = n_columns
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
