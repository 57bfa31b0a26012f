"""The safe bound that the sketch gives on every group's score.

For the orthonormal basis Q and a unit column z, with G = Q'z known from a read of X,

    |z'r|  <=  |G'Q'r| + |r - QQ'r|.

The same holds for the norm of the products with a group's orthonormal columns.
The first term is the estimate. Q'r are a point's coordinates, indexed [point, output, vector].
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, sqrt
from libc.string cimport memcpy, memset

from etlasso._kernels.buffers cimport Buffers, Vector, allot
from etlasso._kernels.loops cimport simd
from etlasso._kkt.segment cimport Segment

from etlasso._designs.groups import are_single

cdef enum:
    PANEL = 512  # groups whose products stay in the first-level cache

cdef double LIKELY = 1.02  # an estimate this far above lambda makes later points unlikely to stand


@cython.final
cdef class Bound:
    """G for the columns of one copy, side by side. A group's score is `score_factor` times the
    norm of its products with the residual. For a group of one, a negative product has a weight of
    -1, or of 0 under a sign constraint."""

    cdef Py_ssize_t rank
    cdef const Py_ssize_t[::1] starts
    cdef bint are_single
    cdef Py_ssize_t widest_panel  # in columns
    cdef const double[::1] negative_weights, score_factor
    cdef readonly object score_factors  # the same as an array
    cdef bint owns_score_factors  # copies that are alike share one array until a strike
    cdef list parts  # of G
    cdef Buffers buffers
    cdef Vector* rows
    cdef double* slopes  # scratch

    def __init__(self, negative_weights, score_factor, starts):
        self.starts, self.widest_panel, self.are_single = starts, PANEL, are_single(starts)
        if not self.are_single:
            ends = np.minimum(np.arange(len(starts)) + PANEL, len(starts) - 1)
            self.widest_panel = (starts[ends] - starts).max()
        self.negative_weights, self.parts, self.buffers = negative_weights, [], Buffers()
        self.score_factor = self.score_factors = score_factor

    cdef inline Py_ssize_t first_column(self, Py_ssize_t g) noexcept nogil:
        return g if self.are_single else self.starts[g]

    cdef inline Py_ssize_t width(self, Py_ssize_t g) noexcept nogil:
        return self.first_column(g + 1) - self.first_column(g)

    def strike(self, which):
        """Leave these groups out from here on."""
        if not self.owns_score_factors:
            self.score_factor = self.score_factors = self.score_factors.copy()
        self.score_factors[which], self.owns_score_factors = 0, True

    def clear(self):
        self.parts, self.rank = [], 0

    def extend(self, part):
        """Take G's rows for some new vectors of the basis."""
        cdef const double[:, ::1] rows = part
        cdef Py_ssize_t h
        self.parts.append(part)
        allot(self.buffers, &self.rows, self.rank + rows.shape[0])
        for h in range(rows.shape[0]):
            self.rows[self.rank + h] = &rows[h, 0]
        self.rank += rows.shape[0]

    def peaks(self, const double[:, :, ::1] coordinates):
        """Each group's largest estimated score over a few points."""
        cdef Py_ssize_t t, j, start = 0, p = self.score_factor.shape[0]
        peaks = np.zeros(p)
        cdef double[::1] peak = peaks
        cdef ColumnPanel panel = ColumnPanel(self, coordinates)
        with nogil:
            while start < p and self.rank:
                panel.take_all(start, min(start + PANEL, p))
                for t in range(coordinates.shape[0]):
                    panel.estimate(t)
                    for j in range(panel.size):
                        peak[start + j] = max(peak[start + j], panel.score[j])
                start += PANEL
        return peaks

    def suspects(
        self, const double[:, :, ::1] coordinates, errors, double level, double sure,
        bint halts, bint with_leaders,
    ):
        """The groups whose bound reaches `level` at one of the points that have `errors`.

        Coordinates and errors are divided by lambda. A group that is certainly beyond `sure`
        enters, and settles its point alone. If an entry `halts` the walk, the points after the
        first likely one are left out. `with_leaders` makes a suspect of each point's best group
        by estimate too.
        """
        cdef Py_ssize_t t, start = 0, stop, p = self.score_factor.shape[0]
        cdef ColumnPanel panel = ColumnPanel(self, coordinates)
        cdef SuspectList found = SuspectList(p, errors, level, sure, halts, with_leaders)
        with nogil:
            while start < p:
                stop = min(start + min(start + 64, PANEL), p)  # narrow until leaders are known
                panel.sieve(start, stop, found)
                t = 0
                while panel.size and t < found.n_open:
                    found.record(panel, t)
                    t += 1
                start = stop
        found.close()
        return found

    def score(self, Segment segment, const double[:, ::1] products, const Py_ssize_t[::1] groups):
        """Scores[point, group], from the groups' exact products[knot and output, column]."""
        cdef double[:, ::1] out = np.empty((segment.at.shape[0], groups.shape[0]))
        cdef Py_ssize_t t, j, g, c, i, first, n_columns = products.shape[1]
        cdef Py_ssize_t n_outputs = products.shape[0] // segment.knots.shape[0]
        cdef double square, slope
        allot(self.buffers, &self.slopes, n_outputs * n_columns)
        with nogil:
            for t in range(out.shape[0] if n_columns else 0):
                segment.interpolate(t, &products[0, 0], n_outputs * n_columns, 1, self.slopes)
                first = 0
                for j in range(groups.shape[0]):
                    g, square = groups[j], 0
                    for i in range(first, first + self.width(g)):
                        for c in range(n_outputs):
                            slope = self.slopes[c * n_columns + i]
                            square += max(slope, slope * self.negative_weights[g]) ** 2
                    out[t, j], first = sqrt(square) * self.score_factor[g], first + self.width(g)
        return out.base


@cython.final
cdef class ColumnPanel:
    """Some groups' part of G, side by side, and their estimated scores at one point."""

    cdef Bound bound
    cdef const double[:, :, ::1] coordinates
    cdef Buffers buffers
    cdef Vector* rows
    cdef double* packed  # [vector, column], with rows `stride` apart
    cdef Py_ssize_t stride
    cdef double* squares  # of the coordinates, [point, vector]
    cdef double* m  # the sieve's
    cdef double* by_column  # scratch
    cdef double* one_output
    cdef Py_ssize_t size, n_columns
    cdef Py_ssize_t group[PANEL]
    cdef double negative_weights[PANEL]
    cdef double score_factor[PANEL]
    cdef double score[PANEL]
    cdef double top_factor

    def __init__(self, Bound bound, const double[:, :, ::1] coordinates):
        cdef Py_ssize_t t, c, h
        self.bound, self.coordinates, self.buffers = bound, coordinates, Buffers()
        self.stride = bound.widest_panel + 8  # so that the rows do not share a cache set
        allot(self.buffers, &self.rows, bound.rank)
        allot(self.buffers, &self.packed, bound.rank * self.stride)
        allot(self.buffers, &self.squares, coordinates.shape[0] * bound.rank)
        allot(self.buffers, &self.m, bound.rank)
        allot(self.buffers, &self.by_column, bound.widest_panel)
        allot(self.buffers, &self.one_output, bound.widest_panel)
        for t in range(coordinates.shape[0]):
            for c in range(coordinates.shape[1]):
                for h in range(bound.rank):
                    self.squares[t * bound.rank + h] += coordinates[t, c, h] ** 2

    cdef void take_all(self, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
        cdef Py_ssize_t h, j, first = self.bound.first_column(start)
        self.size, self.n_columns = stop - start, self.bound.first_column(stop) - first
        for j in range(self.size):
            self.group[j] = start + j
        memcpy(
            self.negative_weights, &self.bound.negative_weights[start], self.size * sizeof(double)
        )
        memcpy(self.score_factor, &self.bound.score_factor[start], self.size * sizeof(double))
        for h in range(self.bound.rank):
            self.rows[h] = self.bound.rows[h] + first

    cdef void sieve(self, Py_ssize_t start, Py_ssize_t stop, SuspectList suspects) noexcept nogil:
        """Take only the groups that could join the suspects at one of the points.

        For any positive m, (G'c)^2 <= sum(m G^2) sum(c^2 / m), which clears most groups at all
        points for the cost of one.
        """
        cdef double* m = self.m
        cdef const double* score_factor = &self.bound.score_factor[start]
        cdef const double* row
        cdef double* bounds = self.column_values()
        cdef Py_ssize_t j, h, first = self.bound.first_column(start)
        self.take_all(start, stop)
        self.top_factor = 0
        for j in range(self.size):
            self.top_factor = max(self.top_factor, score_factor[j])
        cdef double radius = self.enclose(suspects, m)
        memset(bounds, 0, self.n_columns * sizeof(double))
        for h in range(self.bound.rank):
            row = self.bound.rows[h] + first
            for j in range(self.n_columns):
                bounds[j] += m[h] * row[j] * row[j]
        self.sum_by_group(bounds)
        self.size = 0
        for j in range(stop - start):
            self.group[self.size] = start + j
            self.size += (score_factor[j] > 0) & (
                not self.score[j] * score_factor[j] ** 2 * radius < 0.999
            )
        self.pack()

    cdef void pack(self) noexcept nogil:
        cdef Py_ssize_t g, h, j, i
        self.n_columns = 0
        for h in range(self.bound.rank):
            self.rows[h] = self.packed + h * self.stride
        for j in range(self.size):
            g = self.group[j]
            self.negative_weights[j] = self.bound.negative_weights[g]
            self.score_factor[j] = self.bound.score_factor[g]
            for i in range(self.bound.first_column(g), self.bound.first_column(g + 1)):
                for h in range(self.bound.rank):
                    self.packed[h * self.stride + self.n_columns] = self.bound.rows[h][i]
                self.n_columns += 1

    cdef inline double* column_values(self) noexcept nogil:
        """Room for one a column, which `sum_by_group` takes to `score`."""
        return &self.score[0] if self.bound.are_single else self.by_column

    cdef void sum_by_group(self, const double* values) noexcept nogil:
        cdef Py_ssize_t j, _
        for j in range(0 if self.bound.are_single else self.size):
            self.score[j] = 0
            for _ in range(self.width(j)):
                self.score[j] += values[0]
                values += 1

    cdef inline Py_ssize_t width(self, Py_ssize_t j) noexcept nogil:
        return self.bound.width(self.group[j])

    cdef double enclose(self, SuspectList suspects, double* m) noexcept nogil:
        """Choose m, and return the largest sum(c^2 / m), for c = coordinates / what matters."""
        cdef Py_ssize_t t, h, rank = self.bound.rank, n_points = suspects.n_open
        cdef double least, total, radius = 0
        for h in range(rank):
            m[h] = 1e-300
        for t in range(n_points):
            least = suspects.least_of_interest(t, self.top_factor)
            if not least > 0:
                return INFINITY
            for h in range(rank):
                m[h] = max(m[h], self.squares[t * rank + h] / least**2)
        for h in range(rank):
            m[h] = sqrt(m[h])
        for t in range(n_points):
            total = 0
            for h in range(rank):
                total += self.squares[t * rank + h] / m[h]
            radius = max(radius, total / suspects.least_of_interest(t, self.top_factor) ** 2)
        return radius

    cdef Py_ssize_t group_with(self, double score) noexcept nogil:
        cdef Py_ssize_t j = 0
        while self.score[j] != score:
            j += 1
        return self.group[j]

    cdef double estimate(self, Py_ssize_t t) noexcept nogil:
        """Fill the scores, and return the largest."""
        cdef Py_ssize_t c, j, at = 0, rank = self.bound.rank, n_outputs = self.coordinates.shape[1]
        cdef double* squares = self.column_values()
        cdef double* one = self.one_output
        memset(self.score, 0, self.size * sizeof(double))
        if n_outputs == 1 and self.bound.are_single and rank:
            simd.combine(self.rows, &self.coordinates[t, 0, 0], rank, self.size, self.score)
        elif rank:
            memset(squares, 0, self.n_columns * sizeof(double))
            for c in range(n_outputs):
                memset(one, 0, self.n_columns * sizeof(double))
                simd.combine(self.rows, &self.coordinates[t, c, 0], rank, self.n_columns, one)
                for j in range(self.n_columns):
                    squares[j] += one[j] * one[j]
            self.sum_by_group(squares)
            for j in range(self.size):  # a single product keeps its sign, for a constraint
                self.score[j] = sqrt(self.score[j]) if self.negative_weights[j] else one[at]
                at += self.width(j)
        return simd.score(self.score, self.negative_weights, self.score_factor, self.size)


@cython.final
cdef class SuspectList:
    """The suspects among the groups seen so far, and each point's leader.

    Every group that may enter before point `n_open` is a suspect. From there on nothing need be
    known: either the points to check end there, or a witness enters there and ends the walk.
    """

    cdef const double[::1] errors
    cdef double level, sure
    cdef bint halts, with_leaders
    cdef readonly Py_ssize_t n_points  # to check
    cdef Py_ssize_t p, n_open  # the groups, and the points whose outcome is still open
    cdef Py_ssize_t witness  # a group that is sure to enter at point n_open, or -1
    cdef Buffers buffers
    cdef double* top  # by point
    cdef Py_ssize_t* leader
    cdef int* lead  # by group: the points from the first at which it is a suspect to the end

    def __init__(self, Py_ssize_t p, errors, level, sure, bint halts, bint with_leaders):
        self.errors, self.level, self.sure = errors, level, sure
        self.halts, self.with_leaders = halts, with_leaders
        self.n_points = self.n_open = len(errors)
        self.p, self.witness, self.buffers = p, -1, Buffers()
        allot(self.buffers, &self.top, self.n_points)
        allot(self.buffers, &self.leader, self.n_points)
        allot(self.buffers, &self.lead, p)

    def before(self, Py_ssize_t n_points):
        """The suspects at the first points, ascending."""
        cdef Py_ssize_t g, count = 0
        for g in range(self.p):
            count += self.since(g) < n_points
        cdef Py_ssize_t[::1] groups = np.empty(count, np.intp)
        g = 0
        for count in range(groups.shape[0]):
            while self.since(g) >= n_points:
                g += 1
            groups[count], g = g, g + 1
        return groups.base

    cdef inline double least_of_interest(self, Py_ssize_t t, double score_factor) noexcept nogil:
        """A group whose estimate at t is under this is neither a suspect nor the leader."""
        cdef double least = self.level - self.errors[t] * score_factor
        return min(least, self.top[t]) if self.with_leaders else least

    cdef void record(self, ColumnPanel panel, Py_ssize_t t) noexcept nogil:
        cdef double best = panel.estimate(t), error = self.errors[t]
        cdef Py_ssize_t j
        if self.with_leaders and best > self.top[t]:
            self.top[t], self.leader[t] = best, panel.group_with(best)
        if self.halts and best > LIKELY:
            self.n_points, self.n_open, self.witness = t + 1, t + 1, -1
        if best - error * panel.top_factor > self.sure:
            self.n_open, self.witness = t, panel.group_with(best)
            return
        for j in range(panel.size if best + error * panel.top_factor >= self.level else 0):
            if panel.score[j] + error * panel.score_factor[j] >= self.level:
                self.add(panel.group[j], t)

    cdef inline Py_ssize_t since(self, Py_ssize_t group) noexcept nogil:
        return self.errors.shape[0] - self.lead[group]

    cdef inline void add(self, Py_ssize_t group, Py_ssize_t t) noexcept nogil:
        self.lead[group] = max(self.lead[group], <int>(self.errors.shape[0] - t))

    cdef void close(self) noexcept nogil:
        cdef Py_ssize_t t, g
        if self.witness >= 0:
            for g in range(self.p):
                self.lead[g] *= self.since(g) < self.n_open
            self.add(self.witness, self.n_open)
        for t in range(self.errors.shape[0]):
            if self.top[t] > 0:
                self.add(self.leader[t], t)
