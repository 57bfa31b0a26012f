"""Least squares, for any number of outputs."""

from etlasso._families.loss cimport RUN, Loss
from etlasso._kernels.loops cimport simd


cdef class GaussianLoss(Loss):
    cdef const double[:, ::1] y

    def __init__(self, y, weight):
        self.y = y.reshape(-1, len(weight))
        Loss.__init__(self, weight, self.y.shape[0])
        self.is_quadratic = True

    cdef double evaluate(self, const double* eta, double* residual) noexcept nogil:
        cdef double total = 0
        cdef Py_ssize_t c
        for c in range(self.n_outputs):
            total += self.of_output(&self.y[c, 0], eta + c * self.n, residual + c * self.n)
        return total

    cdef double of_output(
        self, const double* y, const double* eta, double* residual
    ) noexcept nogil:
        cdef const double* weight = &self.weight[0]
        cdef double error[RUN]
        cdef double total = 0
        cdef Py_ssize_t i, count, start = 0
        while start < self.n:
            count = min(RUN, self.n - start)
            for i in range(count):
                error[i] = y[start + i] - eta[start + i]
                residual[start + i] = weight[start + i] * error[i]
            total += simd.dot(error, residual + start, count)
            start += count
        return total / 2
