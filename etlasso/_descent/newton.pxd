cimport cython

from etlasso._descent.active_set cimport ActiveSet
from etlasso._descent.penalty cimport Curvature, Group
from etlasso._descent.quadratic cimport Gram, Quadratic
from etlasso._kernels.buffers cimport Buffers
from etlasso._kernels.cholesky cimport Cholesky


@cython.final
cdef class SupportNewton:
    cdef ActiveSet active
    cdef Quadratic model
    cdef Gram gram  # the model if it holds its Hessian, else None
    cdef Cholesky factor
    cdef Py_ssize_t size  # of the support
    cdef Buffers buffers
    cdef Py_ssize_t* support  # positions, in the factor's order or else the block's
    cdef unsigned char* listed  # by position
    cdef double factored_at  # the lambda at which the factor is exact, or NaN
    cdef double stale_work  # work spent on conjugate gradients since the factor was new
    # Indexed [s * n_outputs + c]:
    cdef double* gradient
    cdef double* direction
    cdef double* trial
    cdef double* image
    cdef double* remainder
    cdef double* search
    # By s. `diagonal` is the damping, and for a group of one the penalty's curvature too.
    cdef double* diagonal
    cdef double* inverse_allowance
    cdef double* inverse_curvature  # of the whole objective, along a group of one
    cdef bint all_single  # whether every group of the support is one number

    cdef int resize(self) except -1
    cdef void forget(self) noexcept nogil

    # Lowers the model's objective until the support's violations are `slack` allowances at most.
    cdef int descend(self, double slack) except -1 nogil

    cdef int follow_support(self) except -1 nogil
    cdef int list_in_block_order(self) except -1 nogil
    cdef int extend_factor(self) except -1 nogil
    cdef bint factor_is_exact(self) noexcept nogil
    cdef void take_gradient(self) noexcept nogil
    cdef void add_penalty_hessian(self, const double* x, double* out) noexcept nogil
    cdef double worst(self, const double* gradient) noexcept nogil
    cdef bint is_within(self, const double* gradient, double slack) noexcept nogil
    cdef Curvature curvature(self, Py_ssize_t s) noexcept nogil
    cdef Group group(self, const double* vector, Py_ssize_t s) noexcept nogil
    cdef void write_row(self, Py_ssize_t row) noexcept nogil
    cdef void precondition(self, const double* x, double* out) noexcept nogil
    cdef void precondition_groups(self, const double* x, double* out) noexcept nogil
    cdef int conjugate_gradients(self, double slack) except -1 nogil
    cdef double crossing(self, Py_ssize_t s) noexcept nogil
    cdef double try_step(self, double length) except? -1 nogil
    cdef int take_step(self) except -1 nogil
    cdef int line_search(self) except -1 nogil
