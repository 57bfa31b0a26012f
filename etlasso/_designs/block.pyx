"""The columns that the solver holds in memory. block.pxd states the contract."""

import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcpy, memset

from etlasso._kernels.buffers cimport allot
from etlasso._kernels.loops cimport dots, simd

cdef double WORK_BETWEEN_SIGNAL_CHECKS = 5e7

cdef enum:
    STRIP = 576  # rows, in whole tiles of the kernels


cdef inline double dot(const Column* column, const double* vector) noexcept nogil:
    if column.rows == NULL:
        return simd.dot(column.values, vector, column.count)
    cdef double even = 0, odd = 0  # two sums hide the latency of addition
    cdef Py_ssize_t e
    for e in range(1, column.count, 2):
        even += column.values[e - 1] * vector[column.rows[e - 1]]
        odd += column.values[e] * vector[column.rows[e]]
    if column.count % 2:
        even += column.values[column.count - 1] * vector[column.rows[column.count - 1]]
    return even + odd


cdef inline double triple_sum(
    const double* x, const double* y, const double* z, Py_ssize_t n
) noexcept nogil:
    cdef double sums[8]  # which the compiler keeps in vector registers
    cdef Py_ssize_t i, k, start = 0
    sums[:] = [0, 0, 0, 0, 0, 0, 0, 0]
    while start + 8 <= n:
        for k in range(8):
            sums[k] += x[start + k] * y[start + k] * z[start + k]
        start += 8
    for i in range(start, n):
        sums[0] += x[i] * y[i] * z[i]
    return sums[0] + sums[1] + sums[2] + sums[3] + sums[4] + sums[5] + sums[6] + sums[7]


cdef class Block:
    def __init__(self, n):
        self.n = n
        self.owned, self.buffers = [], Buffers()
        self.next_signal_check = WORK_BETWEEN_SIGNAL_CHECKS
        self.make_room(0)
        allot(self.buffers, &self.room, 0)

    cdef Column* make_room(self, Py_ssize_t count) except NULL:
        cdef Py_ssize_t j, first = self.size
        self.buffers.resize(<void**>&self.columns, (first + count) * sizeof(Column))
        allot(self.buffers, &self.everything, first + count)
        allot(self.buffers, &self.chosen, first + count)
        self.size += count
        for j in range(first, self.size):
            self.everything[j] = j
        return self.columns + first

    def add_dense(
        self, const double[:, ::1] raw, const Py_ssize_t[::1] picks, const Py_ssize_t[::1] rows,
        const double[::1] centre, const double[::1] scale, double[:, ::1] out,
    ):
        """Append (raw[picks][:, rows] - centre) / scale, written to `out`, which may be `raw`."""
        cdef Column* added = self.make_room(picks.shape[0])
        cdef bint all_rows = rows is None
        cdef Py_ssize_t a, i
        cdef const double* source
        cdef double* target
        cdef double shift, factor
        self.owned.append(out)
        with nogil:
            for a in range(picks.shape[0]):
                source, target = &raw[picks[a], 0], &out[a, 0]
                shift, factor = centre[a], 1 / scale[a]
                if all_rows:
                    for i in range(self.n):
                        target[i] = (source[i] - shift) * factor
                else:
                    for i in range(self.n):
                        target[i] = (source[rows[i]] - shift) * factor
                added[a] = Column(target, NULL, self.n)

    def add_sparse(
        self, raw, const Py_ssize_t[::1] picks, const Py_ssize_t[::1] place,
        double[::1] centre, const double[::1] scale,
    ):
        """Append sparse columns, moving row i to place[i], or dropping it where that is -1.

        A column whose mean exceeds its spread is mostly full, and is stored dense and centred.
        For the others `centre` is set to 0, and the intercept takes up their means.
        """
        cdef const double[::1] raw_values = raw.values
        cdef const int32_t[::1] raw_rows = raw.rows
        cdef const Py_ssize_t[::1] starts = raw.starts, stops = raw.stops
        cdef Py_ssize_t a, e, i, first, end = 0
        for a in range(picks.shape[0]):
            centre[a] *= abs(centre[a]) > scale[a]
            end += self.n if centre[a] else stops[picks[a]] - starts[picks[a]]
        cdef double[::1] values = np.zeros(end + 1)
        cdef int32_t[::1] rows = np.empty(end + 1, np.int32)
        cdef Column* added = self.make_room(picks.shape[0])
        self.owned.append((values, rows))
        self.has_sparse, end = True, 0
        for a in range(picks.shape[0]):
            first = end
            for e in range(starts[picks[a]], stops[picks[a]]):
                i = place[raw_rows[e]]
                if i >= 0 and centre[a]:
                    values[first + i] = raw_values[e]
                elif i >= 0:
                    values[end], rows[end] = raw_values[e], <int32_t>i
                    end += 1
            end = first + self.n if centre[a] else end
            for e in range(first, end):
                values[e] = (values[e] - centre[a]) / scale[a]
            added[a] = Column(&values[first], &rows[first], end - first)
            if centre[a]:
                added[a].rows = NULL

    def times(self, const double[:, ::1] vectors):
        """The products of the columns with each vector, one row a vector."""
        cdef Py_ssize_t m = vectors.shape[0], count = self.size
        products = np.empty((m, count))
        cdef double[:, ::1] out = products
        if count:
            with nogil:
                self.products(self.everything, count, &vectors[0, 0], m, &out[0, 0], count)
        return products

    def combine_into(self, const double[:, ::1] coefs, double[:, ::1] out):
        """out = coefs @ the columns, of which a strip serves every row of `coefs` while it is in
        cache."""
        cdef const Py_ssize_t[::1] used = np.flatnonzero(np.any(coefs, axis=0))
        cdef Py_ssize_t m = coefs.shape[0], count = used.shape[0], first = 0, length, a, v, s
        cdef double[:, ::1] factors = np.zeros((m + 3, count + 1))
        cdef double sums[4 * STRIP]
        factors.base[:m, :count] = np.take(coefs, used, axis=1)
        if self.has_sparse:
            out[:, :] = 0
            for v in range(m):
                self.combine(self.everything, self.size, &coefs[v, 0], 1, &out[v, 0])
            return
        with nogil:
            while first < self.n:
                length = min(STRIP, self.n - first)
                for a in range(count):
                    self.chosen[a] = self.columns[used[a]].values + first
                for v in range(0, m, 4):
                    memset(sums, 0, sizeof(sums))
                    simd.combine_four(self.chosen, &factors[v, 0], count + 1, count, length, sums)
                    for s in range(min(4, m - v)):
                        memcpy(&out[v + s, first], sums + s * length, length * sizeof(double))
                first += length
            self.spend(<double>self.n * count * m)

    def squares(self, const double[::1] weight):
        """The weighted sum of each column's squares, as one row."""
        cdef double[:, ::1] out = np.empty((1, self.size))
        cdef Py_ssize_t j
        with nogil:
            for j in range(self.size):
                out[0, j] = self.weighted_dot(j, &weight[0], NULL)
        return out.base

    def dense(self, const Py_ssize_t[::1] which, Py_ssize_t step=1):
        """Some columns, one a row, at every `step`-th row."""
        cdef double[:, ::1] out = np.zeros((which.shape[0], (self.n + step - 1) // step))
        cdef Column column
        cdef Py_ssize_t a, e
        for a in range(which.shape[0]):
            column = self.columns[which[a]]
            if column.rows == NULL:
                for e in range(out.shape[1]):
                    out[a, e] = column.values[e * step]
            else:
                for e in range(column.count):
                    if column.rows[e] % step == 0:
                        out[a, column.rows[e] // step] = column.values[e]
        return out.base

    cdef int spend(self, double work) except -1 nogil:
        self.work += work
        if self.work > self.next_signal_check:
            self.next_signal_check = self.work + WORK_BETWEEN_SIGNAL_CHECKS
            with gil:
                PyErr_CheckSignals()
        return 0

    cdef int products(
        self, const Py_ssize_t* which, Py_ssize_t count, const double* vectors, Py_ssize_t m,
        double* out, Py_ssize_t out_stride,
    ) except -1 nogil:
        cdef Py_ssize_t a, v, entries = 0
        for a in range(count):
            self.chosen[a] = self.columns[which[a]].values
            entries += self.columns[which[a]].count
        if self.has_sparse:
            for v in range(m):
                for a in range(count):
                    out[v * out_stride + a] = dot(&self.columns[which[a]], vectors + v * self.n)
        else:
            dots(self.chosen, count, self.n, vectors, m, self.n, out, out_stride)
        return self.spend(<double>entries * m)

    cdef int packed_products(
        self, const Py_ssize_t* which, Py_ssize_t count, const double* vectors, Py_ssize_t m,
        double* out,
    ) except -1 nogil:
        cdef double* by_vector = out if m == 1 else self.scratch(m * count)
        cdef Py_ssize_t a, v
        self.products(which, count, vectors, m, by_vector, count)
        for a in range(count if m > 1 else 0):
            for v in range(m):
                out[a * m + v] = by_vector[v * count + a]
        return 0

    cdef int combine(
        self, const Py_ssize_t* which, Py_ssize_t count, const double* coef, Py_ssize_t m,
        double* out,
    ) except -1 nogil:
        cdef double* factors = self.scratch(m * count)  # [v * count + dense column]
        cdef Py_ssize_t a, v, n_dense = 0, entries = 0
        for a in range(count):
            v = 0
            while v < m and coef[a * m + v] == 0:
                v += 1
            if v == m:
                continue
            entries += self.columns[which[a]].count
            if self.columns[which[a]].rows == NULL:
                self.chosen[n_dense] = self.columns[which[a]].values
                for v in range(m):
                    factors[v * count + n_dense] = coef[a * m + v]
                n_dense += 1
            else:
                for v in range(m):
                    self.add(which[a], coef[a * m + v], out + v * self.n)
        for v in range(0, m // 4 * 4 if n_dense else 0, 4):
            simd.combine_four(
                self.chosen, factors + v * count, count, n_dense, self.n, out + v * self.n
            )
        for v in range(m // 4 * 4, m if n_dense else 0):
            simd.combine(self.chosen, factors + v * count, n_dense, self.n, out + v * self.n)
        return self.spend(<double>entries * m)

    cdef double* scratch(self, Py_ssize_t size) except NULL nogil:
        if size > self.room_size:
            with gil:
                allot(self.buffers, &self.room, 2 * size)
            self.room_size = 2 * size
        return self.room

    cdef void add(self, Py_ssize_t j, double factor, double* out) noexcept nogil:
        cdef Column column = self.columns[j]
        cdef Py_ssize_t e
        if column.rows == NULL:
            simd.axpy(factor, column.values, out, self.n)
        else:
            for e in range(column.count):
                out[column.rows[e]] += factor * column.values[e]

    cdef double weighted_dot(
        self, Py_ssize_t j, const double* weight, const double* vector
    ) noexcept nogil:
        cdef Column column = self.columns[j]
        cdef double total = 0
        cdef Py_ssize_t e, i
        if column.rows == NULL:
            return triple_sum(column.values, weight, vector if vector else column.values, self.n)
        for e in range(column.count):
            i = column.rows[e]
            total += column.values[e] * weight[i] * (vector[i] if vector else column.values[e])
        return total


cdef void fill_probes(double* out, Py_ssize_t n) noexcept nogil:
    cdef uint64_t state = 88172645463325252
    cdef Py_ssize_t i
    for i in range(2 * n):  # Marsaglia's xorshift
        state ^= state << 13
        state ^= state >> 7
        state ^= state << 17
        out[i] = <int64_t>state / 9.3e18


def probes(Py_ssize_t n):
    cdef double[:, ::1] out = np.empty((2, n))
    fill_probes(&out[0, 0], n)
    return out.base
