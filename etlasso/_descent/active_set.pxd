cimport cython

from etlasso._descent cimport penalty
from etlasso._descent.penalty cimport Group, Penalty
from etlasso._kernels.buffers cimport Buffers


@cython.final
cdef class ActiveSet:
    # The columns of the block that the descent is moving, with their coefficients.
    # `a` is a position in this set, `j` a column of the block, and `c` an output of the loss.
    # A group's columns come and go together, and stay side by side.
    cdef Py_ssize_t size, n_outputs, n_columns
    cdef Buffers buffers
    cdef Py_ssize_t* member  # a -> j
    cdef Py_ssize_t* position  # j -> a, or -1
    cdef Penalty* penalties  # by j
    cdef double* coef  # [a * n_outputs + c]
    cdef double* slope  # likewise: minus the gradient of the loss, or of its model
    cdef double lam, tol, rounding

    cdef int resize(self, Py_ssize_t n_columns) except -1
    cdef Py_ssize_t admit(self, Py_ssize_t j) noexcept nogil
    cdef void prune(self, double level) noexcept nogil

    # The largest violation / allowance: at most 1 when the set is solved.
    cdef double worst(self) noexcept nogil
    # The largest violation as a share of its own threshold, which is what a path reports.
    cdef double relative_violation(self) noexcept nogil
    cdef double total_penalty(self) noexcept nogil


# These say which numbers form the penalty's group at a position.

cdef inline const Penalty* penalty_at(ActiveSet active, Py_ssize_t a) noexcept nogil:
    return &active.penalties[active.member[a]]


cdef inline Py_ssize_t width_at(ActiveSet active, Py_ssize_t a) noexcept nogil:
    return penalty_at(active, a).width


# Position a's group in any vector, where it starts at the s-th column.
cdef inline Group group_in(
    ActiveSet active, const double* vector, Py_ssize_t s, Py_ssize_t a
) noexcept nogil:
    return Group(<double*>vector + s * active.n_outputs, width_at(active, a) * active.n_outputs)


cdef inline Group coefs(ActiveSet active, Py_ssize_t a) noexcept nogil:
    return group_in(active, active.coef, a, a)


cdef inline Group slopes(ActiveSet active, Py_ssize_t a) noexcept nogil:
    return group_in(active, active.slope, a, a)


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
