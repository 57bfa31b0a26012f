"""The Cython interface. backend.pxd states the contract."""

import numpy as np

from cpython.buffer cimport PyBUF_READ
from cpython.memoryview cimport PyMemoryView_FromMemory

from etlasso._selection import path as _path

cdef dict FAMILIES = {GAUSSIAN: "gaussian", BINOMIAL: "binomial", POISSON: "poisson"}


cdef object borrow(const double* data, Py_ssize_t count, str argument):
    if data == NULL or count < 1:
        raise ValueError(f"{argument} is NULL or empty; pass at least one value")
    return np.frombuffer(PyMemoryView_FromMemory(<char*>data, count * sizeof(double), PyBUF_READ))


cdef dict arguments(
    int family, const double* X, Py_ssize_t n, Py_ssize_t p,
    Py_ssize_t row_step, Py_ssize_t column_step, const double* y, const double* weight,
    double l1_ratio,
):
    if family not in FAMILIES:
        raise ValueError(f"family={family} is not known; pass GAUSSIAN, BINOMIAL or POISSON")
    if min(n, p, row_step, column_step) < 1:
        raise ValueError("n, p, row_step and column_step must each be at least 1")
    memory = borrow(X, (n - 1) * row_step + (p - 1) * column_step + 1, "X")
    return {
        "X": np.ndarray((n, p), float, memory, strides=(8 * row_step, 8 * column_step)),
        "y": borrow(y, n, "y"),
        "family": FAMILIES[family],
        "sample_weight": borrow(weight, n, "weight") if weight else None,
        "l1_ratio": l1_ratio,
    }


cdef class _Relay:
    """Passes each point from the Python callback on to the C one."""

    cdef Callback callback
    cdef void* user_data

    def __call__(self, solved):
        # One spare element gives an empty model valid pointers too.
        cdef const Py_ssize_t[::1] columns = np.append(solved.columns, 0)
        cdef const double[::1] values = np.append(solved.values, 0)
        cdef Point point = Point(
            solved.index, solved.lambda_, solved.intercept, solved.deviance_ratio,
            columns.shape[0] - 1, &columns[0], &values[0],
        )
        cdef int stop
        with nogil:
            stop = self.callback(&point, self.user_data)
        return stop


cdef double lambda_max(
    int family, const double* X, Py_ssize_t n, Py_ssize_t p,
    Py_ssize_t row_step, Py_ssize_t column_step, const double* y, const double* weight,
    double l1_ratio,
) except -1 nogil:
    with gil:
        problem = arguments(family, X, n, p, row_step, column_step, y, weight, l1_ratio)
        return _path.lasso_path(**problem, n_lambdas=1).lambdas[0]


cdef Py_ssize_t lasso_path(
    int family, const double* X, Py_ssize_t n, Py_ssize_t p,
    Py_ssize_t row_step, Py_ssize_t column_step, const double* y, const double* weight,
    double l1_ratio, const double* lambdas, Py_ssize_t n_lambdas,
    Callback callback, void* user_data,
) except -1 nogil:
    with gil:
        problem = arguments(family, X, n, p, row_step, column_step, y, weight, l1_ratio)
        grid, stop = borrow(lambdas, n_lambdas, "lambdas"), relay(callback, user_data)
        return len(_path.lasso_path(**problem, lambdas=grid, stop=stop).lambdas)


cdef _Relay relay(Callback callback, void* user_data):
    if callback == NULL:
        raise ValueError("callback is NULL; pass a function to receive the points")
    cdef _Relay made = _Relay()
    made.callback, made.user_data = callback, user_data
    return made
