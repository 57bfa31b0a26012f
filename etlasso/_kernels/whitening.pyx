"""Orthonormal bases of small sets of vectors. whitening.pxd states the contract."""

from libc.math cimport INFINITY, sqrt

cdef enum:
    WAITING = 1
    TAKEN = 2


cdef inline void subtract(double factor, const double* x, double* out, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        out[i] -= factor * x[i]


cdef double whiten(
    double* gram, Py_ssize_t m, double* rows, Py_ssize_t length, unsigned char* live, double least
) noexcept nogil:
    cdef Py_ssize_t i, j, best
    cdef double factor, pivot, smallest = INFINITY
    while True:
        best, pivot = -1, least
        for j in range(m):
            if live[j] == WAITING and gram[j * m + j] > pivot:
                best, pivot = j, gram[j * m + j]
        if best < 0:
            break
        live[best], smallest = TAKEN, min(smallest, pivot)
        for j in range(m):
            if live[j] == WAITING and gram[j * m + best] != 0:
                factor = gram[j * m + best] / pivot
                subtract(factor, gram + best * m, gram + j * m, m)
                subtract(factor, rows + best * length, rows + j * length, length)
        factor = 1 / sqrt(pivot)
        for i in range(length):
            rows[best * length + i] *= factor
    for j in range(m):
        live[j] = live[j] == TAKEN
    return smallest
