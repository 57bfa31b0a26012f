"""What each of many groups would gain: beside a model, or in the place of one of the model's own.

A group Z with scores s = Z'r gains s' M^-1 s, where M = Z'VZ - inside' inside is what the model
leaves of it. `inside` holds Z's coordinates in an orthonormal basis of the model. `own` holds those
along the axes that only one of the model's groups spans, so to take that group out adds own' own
to M, and own' wald to s.
"""

import numpy as np

cimport cython
from libc.math cimport sqrt
from libc.string cimport memcpy, memset

from etlasso._kernels.whitening cimport whiten

cdef double LEAST_SHARE = 1e-9  # a column that keeps less of its variance adds nothing
# Squared, given the rest of the model: of a group with the effect that it could stand for.
cdef double LEAST_CORRELATION = 0.3**2
cdef double NEAR = LEAST_CORRELATION / (1 - LEAST_CORRELATION)

DEPENDENT = LEAST_SHARE


@cython.final
cdef class Positions:
    """The model's groups. Each has the axes from its start on, and its effect is `wald` in them."""

    cdef const Py_ssize_t[::1] starts
    cdef const double[:, :] wald  # [output, axis]
    cdef const double[::1] stiffness  # the root of the true curvature over the expansion's
    cdef double[:, ::1] direction  # of that effect

    def __init__(self, starts, wald, stiffness):
        cdef Py_ssize_t a, b, c
        cdef double size
        self.starts, self.wald, self.stiffness = starts, wald, stiffness
        self.direction = np.array(wald, order="C")
        for a in range(self.stiffness.shape[0]):
            self.direction[0, self.starts[a]] += 1e-100
            size = 0
            for b in range(self.starts[a], self.starts[a + 1]):
                for c in range(self.wald.shape[0]):
                    size += self.direction[c, b] ** 2
            for b in range(self.starts[a], self.starts[a + 1]):
                for c in range(self.wald.shape[0]):
                    self.direction[c, b] /= sqrt(size)


@cython.final
cdef class Candidates:
    """Some groups, side by side. A column that is alone has its Z'VZ in `squares`, and the larger
    groups have theirs end to end in `grams`. The methods work on one group at a time."""

    cdef const Py_ssize_t[::1] starts
    cdef const double[:] squares
    cdef const double[::1] grams
    cdef const double[:, ::1] inside
    cdef const unsigned char[::1] competes
    cdef double[::1] left, gram  # M, and a copy to destroy
    cdef unsigned char[::1] live
    cdef Py_ssize_t first, width, widest, next_gram
    cdef double least

    def __init__(self, starts, squares, grams, inside, competes):
        self.starts, self.squares, self.grams, self.inside = starts, squares, grams, inside
        self.competes = competes.view(np.uint8)
        self.widest = np.diff(starts).max(initial=1) if len(grams) else 1
        self.left, self.gram = np.empty((2, self.widest**2))
        self.live = np.empty(self.widest, np.uint8)

    cdef bint take(self, Py_ssize_t g) noexcept nogil:
        """Move on to group g. Return whether it competes, and then fill `left`."""
        cdef Py_ssize_t a, i, j, first = self.starts[g], m = self.starts[g + 1] - first
        cdef double* left = &self.left[0]
        cdef double total = 0
        self.first, self.width = first, m
        self.next_gram += m * m * (m > 1)
        if not self.competes[g]:
            return False
        if m == 1:
            for a in range(self.inside.shape[0]):
                total += self.inside[a, first] ** 2
            self.least = LEAST_SHARE * self.squares[first]
            left[0] = max(self.squares[first] - total, 0.0)
            return True
        memcpy(left, &self.grams[self.next_gram - m * m], m * m * sizeof(double))
        self.least = 0
        for i in range(m):
            self.least = max(self.least, LEAST_SHARE * left[i * m + i])
            for a in range(self.inside.shape[0]):
                for j in range(m):
                    left[i * m + j] -= self.inside[a, first + i] * self.inside[a, first + j]
        return True

    cdef inline void whiten_rows(self, double* rows, Py_ssize_t length) noexcept nogil:
        memset(&self.live[0], 1, self.width)
        whiten(&self.gram[0], self.width, rows, length, &self.live[0], self.least)

    cdef inline void copy_left(self) noexcept nogil:
        memcpy(&self.gram[0], &self.left[0], self.width * self.width * sizeof(double))

    cdef inline double squared(
        self, const double* rows, Py_ssize_t length, Py_ssize_t count
    ) noexcept nogil:
        """The sum of squares of the first `count` entries of the live rows."""
        cdef double total = 0
        cdef Py_ssize_t i, c
        for i in range(self.width):
            for c in range(count if self.live[i] else 0):
                total += rows[i * length + c] ** 2
        return total

    def whitening(self):
        """For each group, end to end: the matrix T for which the gain is |T s|^2."""
        result = np.zeros(np.sum(np.diff(self.starts) ** 2))
        cdef double[::1] out = result
        cdef Py_ssize_t g, i, at = 0
        self.next_gram = 0
        with nogil:
            for g in range(self.competes.shape[0]):
                if self.take(g):
                    for i in range(self.width):
                        out[at + i * self.width + i] = 1
                    self.copy_left()
                    self.whiten_rows(&out[at], self.width)
                    for i in range(self.width):
                        if not self.live[i]:
                            memset(&out[at + i * self.width], 0, self.width * sizeof(double))
                at += self.width * self.width
        return result

    def gains(
        self, const double[:, :] scores, const double[:, ::1] own,
        const double[::1] negative_weights, Positions positions,
    ):
        """Each group's as an addition; then the position, group and gain of each exchange."""
        cdef Py_ssize_t count = self.competes.shape[0], n_positions = positions.stiffness.shape[0]
        cdef Py_ssize_t g, a, i, c, found = 0, n_outputs = scores.shape[0]
        cdef Py_ssize_t length = n_outputs + own.shape[0]
        cdef double[::1] additions = np.zeros(count), exchanges = np.empty(count * n_positions)
        cdef Py_ssize_t[:, ::1] pairs = np.empty((2, count * n_positions), np.intp)
        cdef double[::1] rows = np.empty(self.widest * length)
        cdef double[::1] pair = np.empty(self.widest * 2 * n_outputs)
        cdef unsigned char[::1] is_near = np.empty(n_positions + 1, np.uint8)
        self.next_gram = 0
        with nogil:
            for g in range(count):
                if not self.take(g):
                    continue
                if self.is_lone_and_far(own):
                    if negative_weights[g] or scores[0, self.first] > 0:
                        for c in range(n_outputs):
                            additions[g] += scores[c, self.first] ** 2 / self.left[0]
                    continue
                for i in range(self.width):
                    for c in range(n_outputs):
                        rows[i * length + c] = scores[c, self.first + i]
                    for c in range(own.shape[0]):
                        rows[i * length + n_outputs + c] = own[c, self.first + i]
                self.copy_left()
                self.whiten_rows(&rows[0], length)
                if negative_weights[g] or rows[0] > 0:
                    additions[g] = self.squared(&rows[0], length, n_outputs)
                for a in range(n_positions):
                    is_near[a] = self.may_be_near(&rows[n_outputs], length, positions, a)
                for a in range(n_positions):
                    if is_near[a] and self.exchange(scores, own, positions, a, &pair[0]):
                        pairs[0, found], pairs[1, found] = a, g
                        exchanges[found] = self.squared(&pair[0], 2 * n_outputs, n_outputs)
                        exchanges[found] *= negative_weights[g] != 0 or pair[0] > 0
                        found += 1
        return additions.base, *pairs.base[:, :found].copy(), exchanges.base[:found].copy()

    cdef inline bint is_lone_and_far(self, const double[:, ::1] own) noexcept nogil:
        """A quick test that most pass: a single column that could stand in no position."""
        cdef double total = 0
        cdef Py_ssize_t b
        if self.width > 1 or not self.left[0] > self.least:
            return False
        for b in range(own.shape[0]):
            total += own[b, self.first] ** 2
        return total < NEAR * self.left[0]

    cdef inline bint may_be_near(
        self, const double* own, Py_ssize_t length, Positions positions, Py_ssize_t a
    ) noexcept nogil:
        """From `own` after whitening. For two single columns this is exact."""
        cdef double whitened = 0
        cdef Py_ssize_t i, b
        for i in range(self.width):
            for b in range(positions.starts[a], positions.starts[a + 1]):
                if self.live[i]:
                    whitened += own[i * length + b] ** 2
                elif own[i * length + b] ** 2 > self.least:
                    return True
        return whitened > NEAR

    cdef bint exchange(
        self, const double[:, :] scores, const double[:, ::1] own, Positions positions,
        Py_ssize_t a, double* rows,
    ) noexcept nogil:
        """Fill `rows` with the whitened scores in position a, and the correlations with its effect.
        Return whether the group could stand there."""
        cdef Py_ssize_t i, j, b, c, m = self.width, n_outputs = scores.shape[0]
        cdef double along, stiffness = positions.stiffness[a]
        cdef double* row
        self.copy_left()
        for i in range(m):
            row = rows + i * 2 * n_outputs
            for c in range(n_outputs):
                row[c], row[n_outputs + c] = scores[c, self.first + i] / stiffness, 0
            for b in range(positions.starts[a], positions.starts[a + 1]):
                along = own[b, self.first + i]
                for c in range(n_outputs):
                    row[c] += along * positions.wald[c, b] * stiffness
                    row[n_outputs + c] += along * positions.direction[c, b]
                for j in range(m):
                    self.gram[i * m + j] += along * own[b, self.first + j]
        self.whiten_rows(rows, 2 * n_outputs)
        return self.squared(rows + n_outputs, 2 * n_outputs, n_outputs) > LEAST_CORRELATION
