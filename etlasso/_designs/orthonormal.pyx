"""The Gram matrices and orthonormal bases of a block's groups.

Group g is the columns from starts[g] up to starts[g + 1], less their `means`. Square matrices, one
a group, are returned end to end.
"""

import numpy as np

cimport cython
from libc.math cimport sqrt
from libc.string cimport memset

from etlasso._designs.block cimport Block
from etlasso._kernels.loops cimport simd
from etlasso._kernels.whitening cimport whiten

# Squared lengths of a unit column's part beyond the rest of its group. At the first it is rounding.
# Under the second, a basis from the Gram matrix has lost digits, and is made orthonormal again.
cdef double DEPENDENT = 1e-12
cdef double NEARLY_DEPENDENT = 1e-4
cdef Py_ssize_t BATCH = 12


@cython.final
cdef class GroupProducts:
    cdef Block block
    cdef const double[::1] weight, means
    cdef double[:, ::1] vectors

    def __init__(self, Block block, weight, means):
        self.block, self.weight, self.means = block, weight, means
        self.vectors = np.empty((BATCH, block.n))

    cdef int cross(
        self, Py_ssize_t first, Py_ssize_t m, const double* basis, double* out
    ) except -1 nogil:
        """out = basis Z'WZ, for the m columns Z from `first` on. NULL is the identity."""
        cdef Py_ssize_t v, i, j, count, done = 0, n = self.block.n
        cdef const double* means = &self.means[first]
        cdef double shift
        while done < m:
            count = min(BATCH, m - done)
            for v in range(count):
                self.weigh(first, m, basis, done + v, &self.vectors[v, 0])
            self.block.products(
                self.block.everything + first, m, &self.vectors[0, 0], count, out + done * m, m
            )
            for v in range(count if self.block.has_sparse else 0):  # dense columns are centred
                shift = 0
                for i in range(n):
                    shift += self.vectors[v, i]
                for j in range(m):
                    out[(done + v) * m + j] -= shift * means[j]
            done += count
        return 0

    cdef int weigh(
        self, Py_ssize_t first, Py_ssize_t m, const double* basis, Py_ssize_t v, double* out
    ) except -1 nogil:
        """out = W Z basis[v]"""
        cdef const double* weight = &self.weight[0]
        cdef const double* values = self.block.columns[first + v].values
        cdef double shift = self.means[first + v]
        cdef Py_ssize_t i, n = self.block.n
        if basis or self.block.columns[first + v].rows:
            memset(out, 0, n * sizeof(double))
            values = out
            if basis:
                self.block.combine(self.block.everything + first, m, basis + v * m, 1, out)
                shift = simd.dot(basis + v * m, &self.means[first], m)
            else:
                self.block.add(first + v, 1, out)
        for i in range(n):
            out[i] = (values[i] - shift) * weight[i]
        return self.block.spend(n)


cdef void set_identity(double* matrix, Py_ssize_t m) noexcept nogil:
    cdef Py_ssize_t j
    memset(matrix, 0, m * m * sizeof(double))
    for j in range(m):
        matrix[j * m + j] = 1


def grams(Block block, const Py_ssize_t[::1] starts, weight, means):
    """Of the groups of more than one column."""
    widths = np.diff(starts)
    result = np.empty(np.sum(widths[widths > 1] ** 2))
    cdef double[::1] out = result
    cdef GroupProducts products = GroupProducts(block, weight, means)
    cdef Py_ssize_t g, m, at = 0
    with nogil:
        for g in range(starts.shape[0] - 1):
            m = starts[g + 1] - starts[g]
            if m > 1:
                products.cross(starts[g], m, NULL, &out[at])
                at += m * m
    return result


def orthonormalise(
    Block block, const Py_ssize_t[::1] starts, weight, means, const double[::1] scale
):
    """One row a column, and which are `live`. A live row holds a basis vector's coefficients.

    The others are an orthonormal set of coefficients that make nothing, for the columns as they
    were before their division by `scale`.
    """
    widths = np.diff(starts)
    result, is_live = np.empty(np.sum(widths**2)), np.ones(block.size, bool)
    cdef double[::1] out = result
    cdef unsigned char[::1] live = is_live.view(np.uint8)
    cdef double[:, ::1] scratch = np.empty((2, widths.max(initial=1) ** 2))
    cdef GroupProducts products = GroupProducts(block, weight, means)
    cdef Py_ssize_t g, i, j, m, at = 0
    cdef double* gram = &scratch[0, 0]
    cdef double* basis
    with nogil:
        for g in range(starts.shape[0] - 1):
            m, basis = starts[g + 1] - starts[g], &out[at]
            set_identity(basis, m)
            products.cross(starts[g], m, NULL, gram)
            if whiten(gram, m, basis, m, &live[starts[g]], DEPENDENT) < NEARLY_DEPENDENT:
                products.cross(starts[g], m, basis, &scratch[1, 0])
                for i in range(m):
                    for j in range(m):
                        gram[i * m + j] = simd.dot(&scratch[1, i * m], basis + j * m, m)
                whiten(gram, m, basis, m, &live[starts[g]], 0.01)
            tidy_null_rows(basis, m, &live[starts[g]], &scale[starts[g]])
            at += m * m
    return result, is_live


cdef void tidy_null_rows(
    double* rows, Py_ssize_t m, const unsigned char* live, const double* scale
) noexcept nogil:
    cdef Py_ssize_t i, j, _
    cdef double* row
    cdef double size
    for j in range(m):
        if live[j]:
            continue
        row, size = rows + j * m, 0
        for i in range(m):  # rounding must not pass for a part in it, whatever the units
            row[i] = row[i] / scale[i] if abs(row[i]) > 1e-9 else 0
        for _ in range(2):
            for i in range(j):
                if not live[i]:
                    simd.axpy(-simd.dot(rows + i * m, row, m), rows + i * m, row, m)
        size = sqrt(simd.dot(row, row, m))
        for i in range(m if size else 0):
            row[i] /= size
