# cython: language_level=3
"""Python handles on compiled units that have none, and the loss of a family from outside."""

import numpy as np

from libc.math cimport exp, log

from etlasso._descent cimport penalty
from etlasso._descent.anderson cimport Anderson
from etlasso._descent.penalty cimport Curvature, Group, Penalty
from etlasso._families.loss cimport Loss
from etlasso._kernels.cholesky cimport Cholesky
from etlasso._kernels.loops cimport simd


def append_rows(Cholesky factor, matrix):
    """Take in the rows of `matrix` that the factor lacks."""
    factor.reserve(len(matrix))
    np.asarray(factor.lower)[factor.size:len(matrix), :len(matrix)] = matrix[factor.size:]
    factor.append(len(matrix) - factor.size)


def remove_row(Cholesky factor, row):
    factor.remove(row)


def lower(Cholesky factor):
    return np.tril(np.asarray(factor.lower)[:factor.size, :factor.size])


def solve(Cholesky factor, double[::1] x):
    factor.solve(&x[0])
    return x.base


def decay(double[::1] x):
    simd.decay(&x[0], &x[0], len(x))
    return x.base


def log_one_plus(double[::1] x):
    simd.log_one_plus(&x[0], &x[0], len(x))
    return x.base


def residual(Loss loss, double[:, ::1] eta):
    """It also freezes the Hessian there."""
    cdef double[:, ::1] out = np.empty_like(eta)
    loss.evaluate(&eta[0, 0], &out[0, 0])
    loss.freeze()
    return out.base


def extrapolate(Anderson anderson, double[::1] start, double[::1] proposal):
    cdef double[::1] out = np.array(proposal)
    anderson.extrapolate(&start[0], &proposal[0], len(start), &out[0])
    return out.base


def penalty_at(l1, l2, bint positive, double lam, double[::1] first, double[::1] second):
    """The penalty's functions at the coefficients `first`, with `second` as their other vector."""
    cdef Penalty own = Penalty(l1, l2, 1, positive, 1)
    cdef Py_ssize_t c, size = len(first)
    cdef Group b = Group(&first[0], size), x = Group(&second[0], size)
    cdef Curvature curvature = penalty.curvature_at(&own, lam, b)
    cdef double[::1] solved = np.empty(size), image = np.zeros(size)
    cdef double[::1] shifts = 0.7 + np.arange(size)
    cdef double[:, ::1] hessian = np.zeros((size, size))
    penalty.solve_hessian(curvature, b, &shifts[0], x, &solved[0])
    penalty.add_hessian_times(curvature, b, x, &image[0])
    for c in range(size):
        penalty.add_hessian_row(curvature, b, c, &hessian[c, 0])
    return {
        "value": penalty.value(&own, b),
        "change": penalty.value_change(&own, b, x),
        "gradient": penalty.shrinkage(&own, lam, b) * first.base,
        "hessian": hessian.base,
        "image": image.base,
        "solved": solved.base,
        "update": penalty.threshold(&own, lam, x, 0.7) * second.base,
        "kink": penalty.step_to_kink(&own, b, x),
    }


cdef class GammaLoss(Loss):
    cdef double[::1] y

    def __init__(self, y, weight):
        Loss.__init__(self, weight)
        self.y = y

    cdef double evaluate(self, const double* eta, double* residual) noexcept nogil:
        cdef double ratio, total = 0
        cdef Py_ssize_t i
        for i in range(self.n):
            ratio = self.y[i] * exp(-eta[i])
            total += self.weight[i] * (ratio - 1 - log(ratio))
            residual[i] = self.weight[i] * (ratio - 1)
            self.latest_curvature[i] = self.weight[i] * ratio
        return total
