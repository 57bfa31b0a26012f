"""Sums of the rows' outer products, which are all that least squares needs of a tall X.

A row is packed as [x - origin, y - origin, 1], times the root of its weight. Rows of one **cell**
are summed together, and cross-validation gives each fold a cell.
"""

from math import prod

import numpy as np

cimport cython
from libc.math cimport sqrt
from libc.stdint cimport int32_t

from etlasso._kernels.loops cimport DenseArray, etl_prefetch, simd

# These change only the time.
cdef enum:
    BATCH = 160  # packed rows, whose products stay in registers
    STRIP = 64  # rows that are turned at once, if the array is stored by columns
    AHEAD = 8  # rows, for which memory is asked before their turn


cdef Py_ssize_t padded(Py_ssize_t width):
    """To whole vectors, but not to a stride that maps every row to the same cache sets."""
    width = (width + 7) // 8 * 8
    return width + 8 * (width % 64 == 0)


def aligned_zeros(shape):
    """They start on a cache line, so that eight doubles never straddle two."""
    room = np.zeros(prod(shape) + 8)
    return room[-room.ctypes.data % 64 // 8:][:prod(shape)].reshape(shape)


@cython.final
cdef class Packer:
    """Packs the listed rows in turn. They must ascend, unless each is contiguous."""

    cdef DenseArray x
    cdef const double[:, ::1] y  # by output and row
    cdef const Py_ssize_t[::1] rows
    cdef double[:, ::1] strip

    def __init__(self, array, y, rows):
        self.x, self.y, self.rows = DenseArray(array), y, rows
        self.strip = np.empty((STRIP, self.x.p))

    cdef void pack(
        self, Py_ssize_t a, const double* origin, double factor, double* out
    ) noexcept nogil:
        cdef Py_ssize_t j, i = self.rows[a], p = self.x.p, left = self.rows.shape[0] - a
        cdef const double* row = &self.strip[a % STRIP, 0]
        if self.x.column_bytes == self.x.view.itemsize:
            self.expect(self.rows[a + min(AHEAD, left - 1)])
            row = self.x.row(i, &self.strip[0, 0])
        elif a % STRIP == 0:
            self.x.turn(&self.rows[a], min(STRIP, left), &self.strip[0, 0])
        for j in range(p):
            out[j] = (row[j] - origin[j]) * factor
        for j in range(self.y.shape[0]):
            out[p + j] = (self.y[j, i] - origin[p + j]) * factor
        out[p + self.y.shape[0]] = factor

    cdef inline void expect(self, Py_ssize_t i) noexcept nogil:
        cdef Py_ssize_t line
        for line in range(0, self.x.p * self.x.column_bytes + 63, 64):
            etl_prefetch(self.x.data + i * self.x.row_bytes + line)


def dense_grams(
    array, y, const double[::1] weight, const Py_ssize_t[::1] cell, const double[:, ::1] origins
):
    """By cell: the weighted Gram matrix of its packed rows, of which the upper half is filled."""
    cdef Packer packer = Packer(array, y, np.arange(weight.shape[0], dtype=np.intp))
    cdef Py_ssize_t i, c, count = origins.shape[0], width = origins.shape[1] + 1
    cdef Py_ssize_t room = padded(width)
    cdef double[:, :, ::1] out = aligned_zeros((count, room, room))
    cdef double[:, :, ::1] rows = aligned_zeros((count, BATCH, room))
    cdef Py_ssize_t[::1] filled = np.zeros(count, np.intp)
    with nogil:
        for i in range(weight.shape[0]):
            c = cell[i]
            packer.pack(i, &origins[c, 0], sqrt(weight[i]), &rows[c, filled[c], 0])
            filled[c] += 1
            if filled[c] == BATCH:
                simd.outer(&rows[c, 0, 0], room, &rows[c, 0, 0], room, BATCH, &out[c, 0, 0])
                filled[c] = 0
        for c in range(count):
            simd.outer(&rows[c, 0, 0], room, &rows[c, 0, 0], room, filled[c], &out[c, 0, 0])
    return np.asarray(out)[:, :width, :width]


def dense_crossed(
    moved, const Py_ssize_t[::1] order, const double[::1] moved_origin,
    array, const Py_ssize_t[::1] picks, y, const double[::1] weight, const double[::1] origin,
):
    """The weighted products of the packed `array[picks]` with those of `moved[order]`, which has
    contiguous rows and no y."""
    cdef Packer own = Packer(array, y, picks), other = Packer(moved, np.empty((0, 0)), order)
    cdef Py_ssize_t i, first = 0, count, n = picks.shape[0]
    cdef Py_ssize_t height = padded(origin.shape[0] + 1), width = padded(moved_origin.shape[0] + 1)
    cdef double[:, ::1] out = aligned_zeros((height, width))
    cdef double[:, ::1] left = aligned_zeros((BATCH, height)), right = aligned_zeros((BATCH, width))
    with nogil:
        while first < n:
            count = min(BATCH, n - first)
            for i in range(first, first + count):
                own.pack(i, &origin[0], weight[picks[i]], &left[i - first, 0])
                other.pack(i, &moved_origin[0], 1, &right[i - first, 0])
            simd.outer(&left[0, 0], height, &right[0, 0], width, count, &out[0, 0])
            first += count
    return np.asarray(out)[:origin.shape[0] + 1, :moved_origin.shape[0] + 1]


@cython.final
cdef class SparsePacker:
    """Compressed rows. Only a column that is stored in every row may have an origin."""

    cdef const double[::1] values
    cdef const int32_t[::1] columns
    cdef const Py_ssize_t[::1] starts
    cdef const double[:, ::1] y
    cdef Py_ssize_t p
    cdef double[::1] packed
    cdef Py_ssize_t[::1] places  # of those

    def __init__(self, matrix, y):
        self.values, self.columns = matrix.data, np.require(matrix.indices, np.int32)
        self.starts, self.y, self.p = matrix.indptr.astype(np.intp), y, matrix.shape[1]
        room = np.diff(matrix.indptr).max() + len(y) + 1
        self.packed, self.places = np.empty(room), np.empty(room, np.intp)

    cdef Py_ssize_t pack(self, Py_ssize_t i, const double* origin, double factor) noexcept nogil:
        """Returns how many values the row has."""
        cdef Py_ssize_t e, j, count = 0
        for e in range(self.starts[i], self.starts[i + 1]):
            j = self.places[count] = self.columns[e]
            self.packed[count], count = (self.values[e] - origin[j]) * factor, count + 1
        for e in range(self.y.shape[0]):
            j = self.places[count] = self.p + e
            self.packed[count], count = (self.y[e, i] - origin[j]) * factor, count + 1
        self.places[count], self.packed[count] = self.p + self.y.shape[0], factor
        return count + 1

    cdef inline void add(
        self, double factor, Py_ssize_t first, Py_ssize_t end, double* out
    ) noexcept nogil:
        cdef Py_ssize_t a
        for a in range(first, end):
            out[self.places[a]] += factor * self.packed[a]


def sparse_grams(
    matrix, y, const double[::1] weight, const Py_ssize_t[::1] cell, const double[:, ::1] origins
):
    """As `dense_grams`. Each row lists its columns in order."""
    cdef SparsePacker row = SparsePacker(matrix, y)
    cdef Py_ssize_t i, a, count, width = origins.shape[1] + 1
    cdef double[:, :, ::1] out = np.zeros((origins.shape[0], width, width))
    with nogil:
        for i in range(weight.shape[0]):
            count = row.pack(i, &origins[cell[i], 0], sqrt(weight[i]))
            for a in range(count):
                row.add(row.packed[a], a, count, &out[cell[i], row.places[a], 0])
    return out.base


def sparse_crossed(
    moved, const Py_ssize_t[::1] order, const double[::1] moved_origin,
    matrix, const Py_ssize_t[::1] picks, y, const double[::1] weight, const double[::1] origin,
):
    """As `dense_crossed`."""
    cdef SparsePacker own = SparsePacker(matrix, y), other = SparsePacker(moved, np.empty((0, 0)))
    cdef double[:, ::1] out = np.zeros((origin.shape[0] + 1, moved_origin.shape[0] + 1))
    cdef Py_ssize_t i, a, count
    with nogil:
        for i in range(picks.shape[0]):
            count = other.pack(order[i], &moved_origin[0], 1)
            for a in range(own.pack(picks[i], &origin[0], weight[picks[i]])):
                other.add(own.packed[a], 0, count, &out[own.places[a], 0])
    return out.base


def square_root(const double[:, ::1] products, double negligible):
    """Cholesky's, with the largest pivot first. `products` is a Gram matrix with a diagonal of ones
    and zeros, and beside it any products with further columns. Returns R, with as many columns,
    for which R[:, :len(products)].T @ R is `products`. It stops at a `negligible` pivot."""
    cdef Py_ssize_t rank, j, pivot, size = products.shape[0], width = products.shape[1]
    cdef double[:, ::1] out = np.zeros((size, width))
    cdef double[::1] left = np.diagonal(products).copy(), along = np.empty(size)
    cdef Py_ssize_t[::1] rows = out.base.ctypes.data + 8 * width * np.arange(size, dtype=np.intp)
    cdef double root
    with nogil:
        for rank in range(size):
            pivot = 0
            for j in range(size):
                pivot = j if left[j] > left[pivot] else pivot
            if not left[pivot] > negligible:
                break
            for j in range(rank):
                along[j] = -out[j, pivot]
            out[rank, :] = products[pivot]
            simd.combine(<const double**>&rows[0], &along[0], rank, width, &out[rank, 0])
            root = sqrt(max(out[rank, pivot], negligible))
            for j in range(width):
                out[rank, j] /= root
            for j in range(size):
                out[rank, j] *= left[j] > -1  # an earlier pivot has only rounding left
                left[j] -= out[rank, j] ** 2
            left[pivot] = -1
    return out.base
