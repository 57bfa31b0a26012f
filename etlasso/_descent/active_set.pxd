cimport cython

from etlasso._descent cimport penalty
from etlasso._descent.penalty cimport Group, Penalty


@cython.final
cdef class ActiveSet:
    # The columns of the block that the descent is moving, with their coefficients.
    # `a` is a position in this set, `j` a column of the block, and `c` an output of the loss.
    cdef Py_ssize_t size, n_outputs
    cdef Py_ssize_t[::1] member  # a -> j
    cdef Py_ssize_t[::1] position  # j -> a, or -1
    cdef Penalty* penalties  # by j
    cdef double[:, ::1] coef  # [c, a]
    cdef double[:, ::1] slope  # [c, a]: minus the gradient of the loss, or of its model
    cdef double lam, tol, rounding

    cdef int resize(self, Py_ssize_t n_columns) except -1
    cdef Py_ssize_t admit(self, Py_ssize_t j) noexcept nogil
    cdef void prune(self, double level) noexcept nogil

    # The largest violation / allowance: at most 1 when the set is solved.
    cdef double worst(self) noexcept nogil

    # The largest violation as a share of the column's own threshold.
    cdef double relative_violation(self) noexcept nogil
    cdef double total_penalty(self) noexcept nogil


# These three say which numbers form the penalty's group at a position.

cdef inline const Penalty* penalty_at(ActiveSet active, Py_ssize_t a) noexcept nogil:
    return &active.penalties[active.member[a]]


cdef inline Group coefs(ActiveSet active, Py_ssize_t a) noexcept nogil:
    return Group(&active.coef[0, a], active.n_outputs, active.coef.shape[1])


cdef inline Group slopes(ActiveSet active, Py_ssize_t a) noexcept nogil:
    return Group(&active.slope[0, a], active.n_outputs, active.slope.shape[1])


# The same group in a vector that is indexed [a * n_outputs + c].
cdef inline Group packed(ActiveSet active, const double* vector, Py_ssize_t a) noexcept nogil:
    return Group(<double*>vector + a * active.n_outputs, active.n_outputs, 1)


cdef inline bint in_support(ActiveSet active, Py_ssize_t a) noexcept nogil:
    return penalty.is_smooth(penalty_at(active, a), coefs(active, a))


# The distance from a's optimality condition, and how much of that is tolerated.
cdef inline double violation(ActiveSet active, Py_ssize_t a) noexcept nogil:
    cdef const Penalty* own = penalty_at(active, a)
    if penalty.stays_out(own, active.lam, coefs(active, a), slopes(active, a)):
        return 0
    return penalty.violation(own, active.lam, coefs(active, a), slopes(active, a))


cdef inline double allowance(ActiveSet active, Py_ssize_t a) noexcept nogil:
    return active.tol * active.lam * penalty_at(active, a).unit + active.rounding
