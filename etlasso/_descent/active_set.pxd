cimport cython
from libc.math cimport sqrt

# A score within this share of lambda is a tie, and a tie does not enter.
cdef double TIE


cdef struct Penalty:
    # lambda * (l1 * |b| + l2 * |b|^2 / 2). An infinite l1 bars the column.
    double l1, l2
    double unit  # the column's tolerance is tol * lambda * unit
    bint positive


@cython.final
cdef class ActiveSet:
    # The columns of the block that the descent is moving, with their coefficients.
    # `a` is a place in this set, `j` a column of the block, and `c` an output of the loss.
    cdef Py_ssize_t size, n_outputs
    cdef Py_ssize_t[::1] member  # a -> j
    cdef Py_ssize_t[::1] place  # j -> a, or -1
    cdef Penalty* penalty  # by j
    cdef double[:, ::1] coef  # [c, a]
    cdef double[:, ::1] slope  # [c, a]: minus the gradient of the loss, or of its model
    cdef double lam, tol, rounding

    cdef int resize(self, Py_ssize_t n_columns) except -1
    cdef Py_ssize_t admit(self, Py_ssize_t j) noexcept nogil
    cdef void prune(self, double level) noexcept nogil

    # The norm of a column's slopes, counting only a direction in which it may move.
    cdef double score(self, Py_ssize_t j, const double* slope, Py_ssize_t step) noexcept nogil

    # The gradient of the penalty is shrinkage * coefficient.
    cdef double shrinkage(self, Py_ssize_t a) noexcept nogil

    # The distance from a's optimality condition, and how much of that is tolerated.
    cdef double violation(self, Py_ssize_t a) noexcept nogil
    cdef double allowance(self, Py_ssize_t j) noexcept nogil

    # The largest violation / allowance: at most 1 when the set is solved.
    cdef double worst(self) noexcept nogil

    # The largest violation as a share of the column's own threshold.
    cdef double relative_violation(self) noexcept nogil
    cdef double total_penalty(self) noexcept nogil


cdef inline double norm(const double* x, Py_ssize_t count, Py_ssize_t step) noexcept nogil:
    if count == 1:
        return abs(x[0])
    cdef double total = 0
    cdef Py_ssize_t c
    for c in range(count):
        total += x[c * step] * x[c * step]
    return sqrt(total)


cdef inline double magnitude(ActiveSet active, Py_ssize_t a) noexcept nogil:
    return norm(&active.coef[0, a], active.n_outputs, active.coef.shape[1])


# Whether the penalty is smooth at a's coefficient.
cdef inline bint in_support(ActiveSet active, Py_ssize_t a) noexcept nogil:
    cdef const Penalty* penalty = &active.penalty[active.member[a]]
    return magnitude(active, a) > 0 or (penalty.l1 == 0 and not penalty.positive)


# A quick test that passes most columns: at zero, with no wish to enter.
cdef inline bint at_rest(ActiveSet active, Py_ssize_t a) noexcept nogil:
    return magnitude(active, a) == 0 and (
        norm(&active.slope[0, a], active.n_outputs, active.slope.shape[1])
        <= active.lam * active.penalty[active.member[a]].l1
    )
