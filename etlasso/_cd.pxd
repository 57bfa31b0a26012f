cimport cython

from etlasso._descent.active_set cimport ActiveSet
from etlasso._descent.newton cimport SupportNewton
from etlasso._descent.objective cimport Objective
from etlasso._descent.quadratic cimport Quadratic
from etlasso._designs.block cimport Block
from etlasso._families.loss cimport Loss
from etlasso._kernels.buffers cimport Buffers


cdef double* point(double[:, :, ::1] path, Py_ssize_t t) noexcept nogil


cdef inline bint any_nonzero(
    const double[:, ::1] coef, Py_ssize_t start, Py_ssize_t stop
) noexcept nogil:
    cdef Py_ssize_t c, j
    for c in range(coef.shape[0]):
        for j in range(start, min(stop, coef.shape[1])):
            if coef[c, j] != 0:
                return True
    return False


cdef struct Entrant:
    double urgency
    Py_ssize_t position


@cython.final
cdef class CoordinateDescent:
    cdef ActiveSet active
    cdef Quadratic model
    cdef SupportNewton newton
    cdef Py_ssize_t sweeps_left
    cdef Buffers buffers
    cdef Py_ssize_t* order
    cdef Entrant* entrants
    cdef double* step

    cdef int resize(self) except -1
    cdef double minimise(self, double slack) except -1 nogil
    cdef int sweep(self) except -1 nogil
    cdef Py_ssize_t plan_sweep(self) noexcept nogil
    cdef Py_ssize_t enlist(self, Py_ssize_t a, Py_ssize_t count) noexcept nogil
    cdef int update(self, Py_ssize_t a) except -1 nogil


@cython.final
cdef class Descent:
    cdef readonly Block block
    cdef readonly Loss loss
    cdef ActiveSet active
    cdef Objective objective
    cdef CoordinateDescent inner
    cdef Buffers buffers
    cdef Py_ssize_t* waiting  # the working set's columns outside the active set
    cdef Py_ssize_t n_waiting
    cdef double* waiting_slope
    cdef double* by_column  # scratch, coefficients
    cdef double strong_level
    cdef Py_ssize_t widest, widest_entries  # of the working set's groups, but for its first column
    cdef double stale_work  # work done since the Hessian was fresh
    cdef bint is_away  # whether the loss was last evaluated at other coefficients

    cdef double residual_of(self, const double[:, ::1] coef, double* out) except? -1
    cdef int come_back(self) except -1 nogil
    cdef segment(self, lambdas, double[:, :, ::1] path)
    cdef int resize(self) except -1
    cdef Py_ssize_t width(self, Py_ssize_t j) noexcept nogil
    cdef void find_widest(self) noexcept nogil
    cdef bint tracks_all(self) noexcept nogil
    cdef int solve(
        self, double lam, double previous, const double* older, double ratio, Py_ssize_t max_iter
    ) except -1 nogil
    cdef int score_waiting(self) except -1 nogil
    cdef bint admit(self, double level) noexcept nogil
    cdef int converge(self) except -1 nogil
    cdef bint near_rounding(self) noexcept nogil
    cdef int newton_step(self, double worst, double last) except -1 nogil
    cdef int refresh(self) except -1 nogil
    cdef int choose_model(self) except -1 nogil
    cdef Py_ssize_t write(self, double* coef) noexcept nogil
