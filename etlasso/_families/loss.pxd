# Keeps the Hessian invertible where the fitted probabilities have reached 0 or 1.
cdef double LEAST_CURVATURE

cdef enum:
    RUN = 256  # rows at a time: short, simple loops are vectorised, and stay in cache


cdef class Loss:
    # Half the weighted mean deviance, as a function of the linear predictor `eta`.
    # Vectors hold `n_outputs` runs of `n` values. A loss never sees X.
    cdef readonly Py_ssize_t n, n_outputs
    cdef readonly bint is_quadratic
    cdef const double[::1] weight  # positive, with sum 1

    # A diagonal matrix no smaller than the frozen Hessian; the Hessian itself if `is_diagonal`.
    cdef double[::1] curvature
    cdef readonly bint is_diagonal
    cdef double[::1] tightness  # by output: the Hessian's own diagonal over that, on average
    cdef double[::1] latest_curvature

    # How far the residual moved, at the last evaluation, for a unit change in eta.
    # It sets the level below which a score is rounding.
    cdef readonly double sensitivity

    # Returns the loss, and writes minus its gradient to `residual`.
    cdef double evaluate(self, const double* eta, double* residual) noexcept nogil

    # Keeps the Hessian of the last evaluation for `curvature` and `apply_hessian`.
    cdef void freeze(self) noexcept nogil

    # Multiplies `vector` by the frozen Hessian, in place.
    cdef void apply_hessian(self, double* vector) noexcept nogil

    # Where adding one number to all outputs changes no loss, it would only add to the penalty.
    # So this takes it out of the coefficients of `count` columns.
    cdef void remove_common_shift(self, double* coef, Py_ssize_t count) noexcept nogil
