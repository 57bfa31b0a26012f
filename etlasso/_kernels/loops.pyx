"""Reads of a dense or sparse matrix in place, and other loops that NumPy is slow at."""

import os

import numpy as np

from cpython.buffer cimport PyBUF_RECORDS_RO, PyBuffer_Release, PyObject_GetBuffer
from libc.stdint cimport int8_t, int32_t
from libc.string cimport memset

from etlasso._kernels.buffers cimport Buffers

ctypedef fused Stored:
    double
    float
    int8_t

cdef enum:
    STRIP = 8  # rows, which fill a cache line of a column

cdef bytes widest = os.fsencode(os.environ.get("ETLASSO_KERNELS", ""))
simd = etl_choose_kernels(widest)

# A rough product is off by no more than this share of the sum of its terms' sizes.
ROUGH_ERROR = (ETL_ROUGH_DEPTH + 4) * 2.0**-24
NARROWEST = ETL_NARROWEST


def kernel_name():
    """The instruction set in use: "avx512", "avx2" or "portable"."""
    return simd.name.decode()


cdef void dots(
    const double** columns, Py_ssize_t p, Py_ssize_t n,
    const double* vectors, Py_ssize_t m, Py_ssize_t vector_stride,
    double* out, Py_ssize_t out_stride,
) noexcept nogil:
    cdef etl_products job = etl_products(
        ETL_FLOAT64, n, p, NULL, vectors, m, 0, vector_stride, out, out_stride
    )
    cdef Py_ssize_t v
    for v in range(m):
        memset(out + v * out_stride, 0, p * sizeof(double))
    simd.by_columns(&job, <const void**>columns)


cdef class DenseArray:
    def __cinit__(self, array):
        PyObject_GetBuffer(array, &self.view, PyBUF_RECORDS_RO)
        cdef Py_ssize_t size = self.view.itemsize
        self.dtype = ETL_FLOAT64 if size == 8 else ETL_FLOAT32 if size == 4 else ETL_INT8
        self.data = <const char*>self.view.buf
        self.n, self.p = self.view.shape[0], self.view.shape[1]
        self.row_bytes, self.column_bytes = self.view.strides[0], self.view.strides[1]

    def __dealloc__(self):
        PyBuffer_Release(&self.view)

    cdef void copy(
        self, const char* first, Py_ssize_t step, Py_ssize_t count, double* out
    ) noexcept nogil:
        cdef Py_ssize_t i
        if self.dtype == ETL_FLOAT64:
            for i in range(count):
                out[i] = (<const double*>(first + i * step))[0]
        elif self.dtype == ETL_FLOAT32:
            for i in range(count):
                out[i] = (<const float*>(first + i * step))[0]
        else:
            for i in range(count):
                out[i] = (<const int8_t*>(first + i * step))[0]

    cdef const double* row(self, Py_ssize_t i, double* room) noexcept nogil:
        if self.dtype == ETL_FLOAT64:
            return <const double*>(self.data + i * self.row_bytes)
        self.copy(self.data + i * self.row_bytes, self.column_bytes, self.p, room)
        return room

    cdef void turn(self, const Py_ssize_t* rows, Py_ssize_t count, double* out) noexcept nogil:
        cdef Py_ssize_t j, a, p = self.p, step = self.row_bytes
        cdef Py_ssize_t extent = max(step, -step, 1) * (rows[count - 1] - rows[0] + 1)
        cdef Py_ssize_t a_line = max(64 * count // extent, 1)  # of the rows, in one cache line
        cdef const char* column = self.data
        for j in range(p):
            a = 0
            while a < count:  # the hardware follows too few columns at once
                etl_prefetch(column + 3 * self.column_bytes + rows[a] * step)
                a += a_line
            if self.dtype == ETL_FLOAT64:
                for a in range(count):
                    out[a * p + j] = (<const double*>(column + rows[a] * step))[0]
            elif self.dtype == ETL_FLOAT32:
                for a in range(count):
                    out[a * p + j] = (<const float*>(column + rows[a] * step))[0]
            else:
                for a in range(count):
                    out[a * p + j] = (<const int8_t*>(column + rows[a] * step))[0]
            column += self.column_bytes


def dense_products(
    array, const double[::1] origin, const double[:, ::1] vectors, Py_ssize_t n_squared,
    double[:, :] out,
):
    """Add the products of simd.h to `out`. The array's rows or columns are contiguous."""
    cdef DenseArray x = DenseArray(array)
    cdef etl_products job = etl_products(
        x.dtype, x.n, x.p, NULL, &vectors[0, 0], vectors.shape[0], n_squared, x.n,
        &out[0, 0], out.strides[0] // sizeof(double),
    )
    if origin is not None:
        job.origin = &origin[0]
    cdef Buffers buffers = Buffers()
    cdef const void** columns = NULL
    cdef Py_ssize_t j
    buffers.resize(<void**>&columns, x.p * sizeof(void*))
    with nogil:
        if x.row_bytes == x.view.itemsize or x.n == 1:
            for j in range(x.p):
                columns[j] = x.data + j * x.column_bytes
            simd.by_columns(&job, columns)
        else:
            simd.by_rows(&job, x.data, x.row_bytes)


def in_groups(const double[:, ::1] vectors):
    """The vectors as `rough_products` takes them."""
    cdef Py_ssize_t v, i, m = vectors.shape[0], n = vectors.shape[1]
    cdef float[:, :, ::1] out = np.zeros((m // ETL_ROUGH_GROUP + 1, n, ETL_ROUGH_GROUP), np.float32)
    with nogil:
        for v in range(m):
            for i in range(n):
                out[v // ETL_ROUGH_GROUP, i, v % ETL_ROUGH_GROUP] = <float>vectors[v, i]
    return out.base


def rough_products(
    array, const double[::1] origin, const float[:, :, ::1] groups, double[:, :] out
):
    """`dense_products` without squares, in single precision."""
    cdef DenseArray x = DenseArray(array)
    cdef etl_products job = etl_products(
        x.dtype, x.n, x.p, &origin[0], NULL, out.shape[0], 0, 0,
        &out[0, 0], out.strides[0] // sizeof(double),
    )
    with nogil:
        simd.rough(&job, x.data, x.row_bytes, x.column_bytes, &groups[0, 0, 0])


def dense_columns(array, const Py_ssize_t[::1] which):
    """array[:, which] as a new float64 array in Fortran order."""
    cdef DenseArray x = DenseArray(array)
    columns = np.empty((which.shape[0], x.n))
    cdef double[:, ::1] out = columns
    cdef Py_ssize_t a
    with nogil:
        if x.row_bytes == x.view.itemsize:
            for a in range(which.shape[0]):
                x.copy(x.data + which[a] * x.column_bytes, x.row_bytes, x.n, &out[a, 0])
        elif x.dtype == ETL_FLOAT64:
            gather(<const double*>x.data, x.row_bytes, which, out)
        elif x.dtype == ETL_FLOAT32:
            gather(<const float*>x.data, x.row_bytes, which, out)
        else:
            gather(<const int8_t*>x.data, x.row_bytes, which, out)
    return columns.T


cdef void gather(
    const Stored* rows, Py_ssize_t row_bytes, const Py_ssize_t[::1] which, double[:, ::1] out
) noexcept nogil:
    """A strip of the rows stays in cache while each column takes its share. The next is asked for
    meanwhile, since the hardware cannot foresee which of its lines are wanted."""
    cdef Py_ssize_t a, i, start = 0, n = out.shape[1]
    cdef Py_ssize_t step = row_bytes // <Py_ssize_t>sizeof(Stored)
    cdef const Stored* source
    cdef double* target
    while start < n:
        for a in range(which.shape[0]):
            source, target = rows + start * step + which[a], &out[a, start]
            etl_prefetch(target + 2 * STRIP)
            if start + 2 * STRIP > n:
                for i in range(min(STRIP, n - start)):
                    target[i] = source[i * step]
            else:
                for i in range(STRIP):
                    etl_prefetch(source + (i + STRIP) * step)
                    target[i] = source[i * step]
        start += STRIP


def by_rows(array):
    """The array as a new one of float64 in C order, several times faster than NumPy turns it."""
    cdef DenseArray x = DenseArray(array)
    cdef double[:, ::1] out = np.empty((x.n, x.p))
    cdef const Py_ssize_t[::1] rows = np.arange(x.n, dtype=np.intp)
    cdef Py_ssize_t start
    with nogil:
        for start in range(0, x.n, 64):
            x.turn(&rows[start], min(64, x.n - start), &out[start, 0])
    return out.base


def sparse_products(
    const double[::1] values, const int32_t[::1] rows, const Py_ssize_t[::1] starts,
    const double[::1] origin, interleaved, Py_ssize_t n_squared, double[:, :] out,
):
    """Add the products of simd.h's `by_entries` to `out`."""
    cdef DenseArray vectors = DenseArray(interleaved)
    cdef etl_products job = etl_products(
        vectors.dtype, vectors.n, origin.shape[0], &origin[0], NULL, out.shape[0] - n_squared,
        n_squared, vectors.p, &out[0, 0], out.strides[0] // sizeof(double),
    )
    cdef etl_entries entries = etl_entries(NULL, NULL, <const ptrdiff_t*>&starts[0], vectors.data)
    if values.shape[0]:
        entries.values, entries.rows = &values[0], &rows[0]
    with nogil:
        simd.by_entries(&job, &entries)


def rows_ascend(const int32_t[::1] rows, const Py_ssize_t[::1] starts):
    """Whether each compressed column lists its rows in order, without repeats."""
    cdef Py_ssize_t j, e
    cdef bint disorder = False
    with nogil:
        for j in range(starts.shape[0] - 1):
            for e in range(starts[j] + 1, starts[j + 1]):
                disorder |= rows[e] <= rows[e - 1]
    return not disorder


def is_permutation(const Py_ssize_t[::1] order):
    cdef unsigned char[::1] seen = bytearray(order.shape[0])
    cdef Py_ssize_t i
    for i in range(order.shape[0]):
        if not 0 <= order[i] < order.shape[0] or seen[order[i]]:
            return False
        seen[order[i]] = True
    return True


def spread(const double[:, ::1] vectors, const Py_ssize_t[::1] rows, double[:, ::1] out):
    """out[:, rows] = vectors, several times faster than NumPy's general indexing."""
    cdef Py_ssize_t v, i
    with nogil:
        for v in range(vectors.shape[0]):
            for i in range(vectors.shape[1]):
                out[v, rows[i]] = vectors[v, i]


def ever_nonzero(const double[:, :, ::1] values, Py_ssize_t first):
    """The places on the last axis, from `first` on, at which some value is not zero."""
    cdef Py_ssize_t t, c, j, count = 0, width = values.shape[2]
    cdef unsigned char[::1] seen = bytearray(width)
    for t in range(values.shape[0]):
        for c in range(values.shape[1]):
            for j in range(first, width):
                seen[j] |= values[t, c, j] != 0
    cdef Py_ssize_t[::1] places = np.empty(width, np.intp)
    for j in range(width):
        places[count], count = j, count + seen[j]
    return places.base[:count]
