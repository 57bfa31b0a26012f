cimport cython

from etlasso._descent.active_set cimport ActiveSet
from etlasso._descent.anderson cimport Anderson
from etlasso._designs.block cimport Block
from etlasso._families.loss cimport Loss
from etlasso._kernels.buffers cimport Buffers


@cython.final
cdef class Objective:
    # The true loss at the active set's coefficients, which keeps the quadratic model honest.
    cdef Block block
    cdef Loss loss
    cdef ActiveSet active
    cdef const double[:, ::1] offset
    cdef double[:, ::1] eta, residual
    cdef const double[::1] inverse_weight
    cdef double value, first_sensitivity
    cdef Anderson anderson
    cdef double objective_at_start, value_at_start
    cdef Buffers buffers
    # Coefficients and slopes, [a * n_outputs + c]:
    cdef double* start
    cdef double* proposal
    cdef double* guess
    cdef double* slope_at_start

    cdef int resize(self) except -1

    # Updates the residual and the loss's value; `evaluate` updates the active slopes too.
    cdef int predict(self) except -1 nogil
    cdef int evaluate(self) except -1 nogil

    # For a quadratic loss: updates the value alone, from the slopes now and at the last `mark`.
    cdef void follow(self) noexcept nogil
    cdef void estimate_rounding(self) noexcept nogil

    # Writes the residual of these coefficients of the block's columns `which`. Returns the loss.
    cdef double residual_of(
        self, const Py_ssize_t* which, Py_ssize_t count, const double* coef, double* out
    ) except? -1 nogil

    # The norm, in the metric of the weights, of a residual whose loss is `value`.
    cdef double norm(self, const double* residual, double value) noexcept nogil

    # Call `mark` before minimising the model and `accept` after. It leaves coefficients that are
    # no worse for the true objective, and returns whether it had to shorten the model's step.
    cdef void mark(self) noexcept nogil
    cdef int accept(self) except -1 nogil

    # Carries on the move from older[c, j] to the present coefficients, `ratio` times as far
    # again, if that lowers the objective.
    cdef int continue_from(self, const double* older, double ratio) except -1 nogil

    cdef void copy(self, const double* values, double* out) noexcept nogil
    cdef int improves(self, const double* coef) except -1 nogil
    cdef bint same_face(self, const double* first, const double* second) noexcept nogil
