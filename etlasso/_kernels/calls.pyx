"""PLINK's packed calls, one row a variant. A byte holds four, from its lowest bits up:
0 is two copies of the counted allele, 1 is missing, 2 is one copy and 3 is none."""

import numpy as np

cimport cython
from libc.math cimport NAN
from libc.stdint cimport int64_t, uint8_t, uint64_t, uintptr_t
from libc.string cimport memcpy, memset

from etlasso._kernels.loops cimport ETL_MOST_LANES, ETL_STRIP, ETL_TABLE, etl_calls, simd

LANES = ETL_MOST_LANES  # the most vectors that share a table
SAMPLES_A_STRIP = 4 * ETL_STRIP

cdef uint64_t LOW_BITS = 0x5555555555555555
cdef Py_ssize_t BLOCK = 32  # variants that are rearranged together


cdef inline uint64_t missing_bits(const uint8_t* calls, Py_ssize_t count) noexcept nogil:
    """The lower bit of each missing call in `count` bytes, up to eight."""
    cdef uint64_t word = 0
    cdef Py_ssize_t b
    for b in range(count):
        word |= <uint64_t>calls[b] << 8 * b
    return word & ~(word >> 1) & LOW_BITS


cdef inline Py_ssize_t lowest_bit(uint64_t word) noexcept nogil:
    """Read off the exponent of that power of two, which every compiler can do."""
    cdef double power = <int64_t>(word & (~word + 1))
    memcpy(&word, &power, 8)
    return <Py_ssize_t>(word >> 52) - 1023


@cython.final
cdef class CallPanel:
    """Up to `width` variants, rearranged for the kernel a few at a time, while they are in cache.

    `vectors` has a row for each sample, and `values` one for each code. They are padded with zeros
    to whole strips and lanes. The first m vectors count.
    """

    cdef const double[:, ::1] vectors, values
    cdef uint8_t[:, ::1] strips
    cdef uint8_t[::1] room
    cdef double[:, ::1] missing
    cdef Py_ssize_t[::1] words  # scratch: those of one variant that hold a missing call
    cdef Py_ssize_t m, size

    def __init__(self, vectors, values, m, width):
        self.vectors, self.values, self.m = vectors, values, m
        # An odd number of cache lines a strip keeps a variant from landing in one cache set.
        step = (width * ETL_STRIP // 128 + 1) * 128 + 64
        self.strips = np.empty((len(vectors) // SAMPLES_A_STRIP, step), np.uint8)
        self.room = np.empty((ETL_TABLE * ETL_STRIP + width + 1) * 64, np.uint8)
        self.missing, self.words = np.empty((width, m)), np.empty(len(vectors) // 32 + 1, np.intp)

    def append(self, const uint8_t[:, ::1] packed):
        cdef Py_ssize_t first = 0, count = packed.shape[0], row_bytes = packed.shape[1]
        if self.size + count > self.missing.shape[0] or row_bytes > self.vectors.shape[0] // 4:
            raise ValueError("these calls do not fit the panel")
        with nogil:
            while first < count:
                self.append_block(&packed[first, 0], min(BLOCK, count - first), row_bytes)
                first += BLOCK

    cdef void append_block(
        self, const uint8_t* calls, Py_ssize_t count, Py_ssize_t row_bytes
    ) noexcept nogil:
        cdef Py_ssize_t j, s, whole = row_bytes // ETL_STRIP, rest = row_bytes % ETL_STRIP
        cdef uint8_t* out
        for j in range(count):
            self.sum_missing(calls + j * row_bytes, row_bytes, &self.missing[self.size + j, 0])
        for s in range(whole):
            out = &self.strips[s, self.size * ETL_STRIP]
            for j in range(count):
                memcpy(out + j * ETL_STRIP, calls + j * row_bytes + s * ETL_STRIP, ETL_STRIP)
        for j in range(count if rest else 0):
            out = &self.strips[whole, (self.size + j) * ETL_STRIP]
            memset(out, 0, ETL_STRIP)
            memcpy(out, calls + j * row_bytes + whole * ETL_STRIP, rest)
        self.size += count

    cdef void sum_missing(self, const uint8_t* calls, Py_ssize_t size, double* out) noexcept nogil:
        """The words are listed first, since a branch on each would often be mispredicted."""
        cdef Py_ssize_t* words = &self.words[0]
        cdef Py_ssize_t w, count = 0
        cdef uint64_t word
        for w in range(size // 8):
            memcpy(&word, calls + 8 * w, 8)
            words[count] = 8 * w
            count += word & ~(word >> 1) & LOW_BITS != 0
        words[count] = size // 8 * 8
        memset(out, 0, self.m * sizeof(double))
        for w in range(count):
            self.add_missing(missing_bits(calls + words[w], 8), 4 * words[w], out)
        self.add_missing(missing_bits(calls + words[count], size % 8), 4 * words[count], out)

    cdef inline void add_missing(self, uint64_t bits, Py_ssize_t first, double* out) noexcept nogil:
        while bits:
            simd.axpy(1, &self.vectors[first + lowest_bit(bits) // 2, 0], out, self.m)
            bits &= bits - 1

    def take_sums(self, bint is_rough):
        """Empty it. By vector and variant: the sum of vectors[sample] * values[call], and that of
        vectors[sample] over the missing calls."""
        sums, p = np.zeros((self.size, self.vectors.shape[1])), self.size
        cdef double[:, ::1] out = sums
        cdef etl_calls job = etl_calls(
            &self.strips[0, 0], self.strips.shape[0], self.strips.shape[1], self.size,
            &self.vectors[0, 0], &self.values[0, 0], self.m, self.vectors.shape[1],
            &self.room[64 - <uintptr_t>&self.room[0] % 64], &out[0, 0],
        )
        with nogil:
            (simd.packed_rough if is_rough else simd.packed)(&job)
        self.size = 0
        return sums[:, :self.m].T, self.missing.base[:p].T


def unpack(const uint8_t[:, ::1] packed, const Py_ssize_t[::1] rows, Py_ssize_t n):
    """The n `rows`, or all if None, as float64 in Fortran order. A missing call is NaN."""
    cdef double[:, ::1] out = np.empty((packed.shape[0], n))
    cdef double values[4]
    cdef Py_ssize_t j, i, sample
    values[:] = [2, NAN, 1, 0]
    with nogil:
        for j in range(packed.shape[0]):
            for i in range(n):
                sample = i if rows is None else rows[i]
                out[j, i] = values[packed[j, sample >> 2] >> 2 * (sample & 3) & 3]
    return out.base.T
