from etlasso._descent.active_set cimport ActiveSet
from etlasso._designs.block cimport Block
from etlasso._designs.row_index cimport RowIndex
from etlasso._families.loss cimport Loss
from etlasso._kernels.buffers cimport Buffers, Vector


cdef class Quadratic:
    # The second-order model of the loss on the active set, with Hessian H = Z' D Z for the
    # columns Z and the loss's frozen Hessian D. As coefficients move, it keeps `active.slope`
    # equal to minus the model's gradient. It never changes a coefficient itself.
    cdef Block block
    cdef Loss loss
    cdef ActiveSet active
    cdef Buffers buffers
    cdef double* curvature  # by position: a bound on H's diagonal block, or 0 until prepared
    cdef double* product  # scratch, [a * n_outputs + c]
    cdef Py_ssize_t* chosen  # scratch, columns of the block

    # Follows the block after it has grown.
    cdef int resize(self) except -1

    # Drops all that was computed from D, or from the order of the active set.
    cdef void forget(self) noexcept nogil

    # Readies the positions `which` for the calls below.
    cdef int prepare(self, const Py_ssize_t* which, Py_ssize_t count) except -1 nogil

    # A bound on H's block for the `width` positions from a on.
    cdef double group_curvature(self, Py_ssize_t a, Py_ssize_t width) noexcept nogil

    # A sweep calls `read_slopes` and `move` for each column, and then `settle`.
    cdef void read_slopes(self, Py_ssize_t a, double* out) noexcept nogil
    cdef int move(self, Py_ssize_t a, const double* change) except -1 nogil
    cdef int settle(self) except -1 nogil

    # out = H direction on the positions `which`, both indexed [s * n_outputs + c].
    cdef int times(
        self, const Py_ssize_t* which, Py_ssize_t count, const double* direction, double* out
    ) except -1 nogil

    # Moves the slopes along the last direction given to `times`.
    cdef int commit(self) except -1 nogil


cdef class Gram(Quadratic):
    # Holds H's rows for the columns that have moved, each across the whole active set.
    cdef double[:, ::1] rows  # [slot * n_outputs + c, a * n_outputs + c2]
    cdef Py_ssize_t n_slots, width
    cdef Py_ssize_t* slot  # a -> slot, or -1
    cdef Py_ssize_t* owner  # slot -> a
    cdef Py_ssize_t* others  # scratch, positions
    cdef double[:, ::1] weighted  # a batch of columns, times D
    cdef double* crossed  # their products, with rows as long as the block
    cdef RowIndex index  # for sparse columns under a diagonal D, else None
    cdef Vector* row_pointers

    cdef int reserve(self, Py_ssize_t n_slots) except -1
    cdef void give_slot(self, Py_ssize_t a) noexcept nogil
    cdef Py_ssize_t next_entrant(self) noexcept nogil
    cdef int cross(
        self, const Py_ssize_t* left, Py_ssize_t n_left, const Py_ssize_t* right, Py_ssize_t n_right
    ) except -1 nogil
    cdef int cross_batch(
        self, const Py_ssize_t* left, Py_ssize_t first, Py_ssize_t count, Py_ssize_t n_right
    ) except -1 nogil
    cdef void store(
        self, Py_ssize_t a, Py_ssize_t c, const Py_ssize_t* right, Py_ssize_t n_right,
        const double* values,
    ) noexcept nogil
    cdef double gershgorin(self, Py_ssize_t a, Py_ssize_t width) noexcept nogil
    cdef int widen(self) except -1 nogil
    cdef int add_rows(self, Py_ssize_t first) except -1 nogil


cdef class MatrixFree(Quadratic):
    # Applies H through the columns, for supports whose Gram matrix would dwarf their entries.
    cdef double[:, ::1] shift  # [c, i]: the change in the linear predictor since `settle`
    cdef double[:, ::1] weighted  # D Z direction

    cdef int move_slopes(self, const double* weighted) except -1 nogil
