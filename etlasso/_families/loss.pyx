"""What all losses share. loss.pxd states their contract."""

import numpy as np

from libc.string cimport memcpy

LEAST_CURVATURE = 1e-13


cdef class Loss:
    def __init__(self, weight, n_outputs=1):
        self.weight = weight
        self.n, self.n_outputs = len(weight), n_outputs
        self.curvature, self.latest_curvature = weight.copy(), weight.copy()
        self.is_diagonal, self.tightness = True, np.ones(n_outputs)
        self.sensitivity = 1

    def at(self, const double[:, ::1] eta, double[:, ::1] residual=None):
        """The loss at `eta`. It fills any `residual` too."""
        if residual is None:
            residual = np.empty((self.n_outputs, self.n))
        return self.evaluate(&eta[0, 0], &residual[0, 0])

    def keep_hessian(self):
        """Freeze that of the last evaluation."""
        self.freeze()

    def expect(self):
        """Put its mean over the outcomes in the place of the frozen Hessian, as tests and standard
        errors want. For most losses they are the same."""

    @property
    def row_curvature(self):
        """A copy of `curvature`."""
        return np.array(self.curvature)

    def hessian_times(self, vector):
        """The frozen Hessian times vector[output, row]."""
        cdef double[:, ::1] product = np.array(vector, float, order="C")
        self.apply_hessian(&product[0, 0])
        return product.base

    def across_outputs(self):
        """The matrix that, times `row_curvature`, is a row's frozen Hessian on average."""
        if self.n_outputs == 1 or self.is_diagonal:
            return np.eye(self.n_outputs)
        steps = np.eye(self.n_outputs)[:, :, None] * np.ones(self.n)
        totals = np.array([self.hessian_times(step).sum(axis=1) for step in steps])
        return totals / np.sum(self.curvature)

    cdef double evaluate(self, const double* eta, double* residual) noexcept nogil:
        return 0

    cdef void freeze(self) noexcept nogil:
        memcpy(&self.curvature[0], &self.latest_curvature[0], self.n * sizeof(double))

    cdef void apply_hessian(self, double* vector) noexcept nogil:
        cdef const double* curvature = &self.curvature[0]
        cdef Py_ssize_t i, _
        for _ in range(self.n_outputs):
            for i in range(self.n):
                vector[i] *= curvature[i]
            vector += self.n

    cdef void remove_common_shift(self, double* coef, Py_ssize_t count) noexcept nogil:
        pass
