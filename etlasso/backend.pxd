# etlasso's interface for Cython packages:
#
#     from etlasso.backend cimport GAUSSIAN, Point, lambda_max, lasso_path
#
# The functions may be called without the GIL, and from several threads at once. They take the
# GIL for short spells between reads of X, and they report errors as Python exceptions.
#
# X is n x p and is only read. Its element (i, j) is X[i * row_step + j * column_step], so the
# steps are (p, 1) for C order and (1, n) for Fortran order. `weight` may be NULL. Columns are
# standardised and an intercept is fitted, as by `etlasso.lasso_path`, and coefficients come back
# in the units of X.
#
# These signatures will not change. `Point` may gain fields at its end, so never allocate one.

cdef enum:
    GAUSSIAN = 0
    BINOMIAL = 1  # y holds two values; the larger is the positive class
    POISSON = 2


# One solved point. The pointers are valid during the callback only.
cdef struct Point:
    Py_ssize_t index
    double lam
    double intercept
    double deviance_ratio
    Py_ssize_t n_nonzero
    const Py_ssize_t* columns  # ascending
    const double* values


# Called at each point in order, without the GIL. A non-zero result ends the path there.
ctypedef int (*Callback)(const Point* point, void* user_data) noexcept nogil


# The smallest lambda at which every coefficient is zero.
cdef double lambda_max(
    int family, const double* X, Py_ssize_t n, Py_ssize_t p,
    Py_ssize_t row_step, Py_ssize_t column_step, const double* y, const double* weight,
    double l1_ratio,
) except -1 nogil

# Solves the lambdas from the largest down, and returns how many points the callback was given.
cdef Py_ssize_t lasso_path(
    int family, const double* X, Py_ssize_t n, Py_ssize_t p,
    Py_ssize_t row_step, Py_ssize_t column_step, const double* y, const double* weight,
    double l1_ratio, const double* lambdas, Py_ssize_t n_lambdas,
    Callback callback, void* user_data,
) except -1 nogil
