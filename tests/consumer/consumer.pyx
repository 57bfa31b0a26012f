"""An outside package that runs a path through etlasso's Cython interface."""

from etlasso.backend cimport GAUSSIAN, Point, lambda_max, lasso_path


cdef int keep_until_three(const Point* point, void* coef) noexcept nogil:
    cdef Py_ssize_t a
    for a in range(point.n_nonzero):
        (<double*>coef)[point.columns[a]] = point.values[a]
    return point.n_nonzero >= 3


def first_three(const double[:, ::1] X, const double[::1] y, double[::1] coef):
    """Fill `coef` at the first lambda with three features in, and return that lambda."""
    cdef Py_ssize_t t, count, n = X.shape[0], p = X.shape[1]
    cdef double lambdas[50]
    with nogil:
        lambdas[0] = lambda_max(GAUSSIAN, &X[0, 0], n, p, p, 1, &y[0], NULL, 1.0)
        for t in range(1, 50):
            lambdas[t] = 0.9 * lambdas[t - 1]
        count = lasso_path(
            GAUSSIAN, &X[0, 0], n, p, p, 1, &y[0], NULL, 1.0, lambdas, 50,
            keep_until_three, &coef[0],
        )
    return lambdas[count - 1]
