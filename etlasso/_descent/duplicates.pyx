"""Finds a block's columns that are equal up to sign, and its groups that have the same span."""

cimport cython
from libc.math cimport sqrt
from libc.stdlib cimport qsort

from etlasso._designs.block cimport Block, fill_probes
from etlasso._kernels.buffers cimport Buffers, allot

# Columns closer than this could not be told apart by their scores either.
cdef double SAME = 1e-10


cdef struct Print:
    # The length of the first probe's projection on a group, and that of the second's along it.
    # No change of basis changes them.
    double length, along
    Py_ssize_t column  # the group's first
    bint is_negative  # its product with the first probe


cdef int shortest_first(const void* first, const void* second) noexcept nogil:
    cdef Print a = (<const Print*>first)[0], b = (<const Print*>second)[0]
    if a.length == b.length:
        return -1 if a.column < b.column else 1
    return -1 if a.length < b.length else 1


@cython.final
cdef class Duplicates:
    """Compares groups by their products with two fixed, irregular vectors."""

    cdef Block block
    cdef Buffers buffers
    cdef double* probes
    cdef double* products  # scratch, [column, probe]
    cdef Print* prints
    cdef Py_ssize_t n_prints, n_known  # of groups, and of columns

    def __init__(self, Block block, const double[::1] weight, bint centred):
        cdef Py_ssize_t i, v, n = block.n
        cdef double total
        self.block, self.buffers = block, Buffers()
        allot(self.buffers, &self.probes, 2 * n)
        fill_probes(self.probes, n)
        for v in range(2):
            total = 0
            for i in range(n):
                self.probes[v * n + i] *= sqrt(weight[i])
                total += self.probes[v * n + i]
            for i in range(n if centred else 0):
                self.probes[v * n + i] -= total * weight[i]

    def new_sets(self, const Py_ssize_t[::1] width):
        """Each set of duplicates that has gained a member since the last call, as pairs of a
        group's first column and its sign. `width` is as the penalty has it."""
        cdef Py_ssize_t g, first = 0, known = self.n_known
        cdef Print own
        cdef list sets = []
        self.take_prints(width)
        qsort(self.prints, self.n_prints, sizeof(Print), shortest_first)
        for g in range(1, self.n_prints + 1):
            if g < self.n_prints and self.is_like_the_last(g):
                continue
            if g > first + 1:
                same = [(own.column, 1 - 2 * own.is_negative) for own in self.prints[first:g]]
                if max(same)[0] >= known:
                    sets.append(same)
            first = g
        return sets

    cdef inline bint is_like_the_last(self, Py_ssize_t g) noexcept nogil:
        cdef Print own = self.prints[g], last = self.prints[g - 1]
        return own.length - last.length <= SAME and abs(own.along - last.along) <= SAME

    cdef int take_prints(self, const Py_ssize_t[::1] width) except -1:
        cdef Py_ssize_t j, i, known = self.n_known, count = self.block.size - known
        cdef const double* own
        cdef double square, overlap
        allot(self.buffers, &self.products, 2 * count)
        self.buffers.resize(<void**>&self.prints, (self.n_prints + count) * sizeof(Print))
        self.n_known = self.block.size
        with nogil:
            self.block.packed_products(
                self.block.everything + known, count, self.probes, 2, self.products
            )
        for j in range(known, self.n_known):
            own, square, overlap = self.products + 2 * (j - known), 0, 0
            for i in range(width[j]):
                square += own[2 * i] ** 2
                overlap += own[2 * i] * own[2 * i + 1]
            if width[j]:
                self.prints[self.n_prints] = Print(
                    sqrt(square), overlap / sqrt(square + 1e-300), j, own[0] < 0
                )
                self.n_prints += 1
        return 0
