"""Two forms of the loss's quadratic model. quadratic.pxd states their contract."""

import numpy as np

from libc.float cimport DBL_MIN
from libc.string cimport memcpy, memset

from etlasso._descent cimport penalty
from etlasso._descent.active_set cimport penalty_at, slopes
from etlasso._kernels.buffers cimport allot
from etlasso._kernels.loops cimport dots, simd

from etlasso._common.limits import require_memory

# Vectors that share one pass over the active columns. Half as many do, if they are very long.
cdef Py_ssize_t BATCH = 48, LONG = 20_000
# A pass with few is bound by memory. So rows that will stay exact are made ahead of need to fill
# one: this many, or a share of those so far.
cdef Py_ssize_t LEAST_BATCH = 8, AHEAD = 4
cdef Py_ssize_t TALL = 4000, STRIP = 480  # rows
cdef Py_ssize_t BAND = 48  # columns, which `dense_gram` weighs at a time


cdef class Quadratic:
    def __init__(self, Block block, Loss loss, ActiveSet active):
        self.block, self.loss, self.active = block, loss, active
        self.buffers = Buffers()
        self.resize()

    cdef int resize(self) except -1:
        allot(self.buffers, &self.curvature, self.block.size)
        allot(self.buffers, &self.product, self.block.size * self.loss.n_outputs)
        return allot(self.buffers, &self.chosen, self.block.size)

    cdef void forget(self) noexcept nogil:
        memset(self.curvature, 0, self.active.n_columns * sizeof(double))

    cdef int prepare(self, const Py_ssize_t* which, Py_ssize_t count) except -1 nogil:
        return 0

    cdef double group_curvature(self, Py_ssize_t a, Py_ssize_t width) noexcept nogil:
        cdef double trace = 0
        cdef Py_ssize_t b
        for b in range(a, a + width):
            trace += self.curvature[b]
        return trace

    cdef void read_slopes(self, Py_ssize_t a, double* out) noexcept nogil:
        cdef Py_ssize_t c
        for c in range(self.loss.n_outputs):
            out[c] = self.active.slope[a * self.loss.n_outputs + c]

    cdef int move(self, Py_ssize_t a, const double* change) except -1 nogil:
        return 0

    cdef int settle(self) except -1 nogil:
        return 0

    cdef int times(
        self, const Py_ssize_t* which, Py_ssize_t count, const double* direction, double* out
    ) except -1 nogil:
        return 0

    cdef int commit(self) except -1 nogil:
        cdef Py_ssize_t size = self.active.size * self.loss.n_outputs
        simd.axpy(-1, self.product, self.active.slope, size)
        return 0


cdef class Gram(Quadratic):
    def __init__(self, Block block, Loss loss, ActiveSet active):
        cdef Py_ssize_t batch = BATCH // 2 if loss.n > LONG else BATCH
        self.rows = np.empty((0, 0))
        self.weighted = np.empty((max(batch // loss.n_outputs, 1), loss.n_outputs * loss.n))
        Quadratic.__init__(self, block, loss, active)

    cdef int resize(self) except -1:
        Quadratic.resize(self)
        cdef Py_ssize_t s, size = self.block.size, n_outputs = self.loss.n_outputs
        allot(self.buffers, &self.slot, size)
        allot(self.buffers, &self.owner, size)
        allot(self.buffers, &self.others, size)
        allot(self.buffers, &self.crossed, self.weighted.shape[0] * n_outputs * size)
        allot(self.buffers, &self.row_pointers, size * n_outputs)
        for s in range(size):
            self.slot[s] = -1
        for s in range(self.n_slots):
            self.slot[self.owner[s]] = s
        if self.block.has_sparse and self.loss.is_diagonal and n_outputs == 1:
            self.index = RowIndex(self.block)
        return 0

    cdef void forget(self) noexcept nogil:
        cdef Py_ssize_t s
        for s in range(self.n_slots):
            self.slot[self.owner[s]] = -1
        self.n_slots = self.width = 0

    cdef int reserve(self, Py_ssize_t n_slots) except -1:
        cdef Py_ssize_t r, n_outputs = self.loss.n_outputs
        cdef Py_ssize_t width = min(2 * self.active.size + 16, self.block.size)
        cdef Py_ssize_t height = min(2 * n_slots + 16, self.block.size) * n_outputs
        require_memory(8.0 * height * n_outputs * width, "the Gram matrix", "set max_features")
        cdef double[:, ::1] rows = np.empty((height, width * n_outputs))
        for r in range(self.n_slots * n_outputs):
            memcpy(&rows[r, 0], &self.rows[r, 0], self.width * n_outputs * sizeof(double))
        self.rows = rows
        return 0

    cdef int prepare(self, const Py_ssize_t* which, Py_ssize_t count) except -1 nogil:
        cdef Py_ssize_t s, first = self.n_slots, needed = self.n_slots
        for s in range(count):
            needed += self.slot[which[s]] < 0
        if needed > max(first, 1) and self.loss.is_quadratic and self.index is None:
            needed = max(needed, first + min(max(first // AHEAD, LEAST_BATCH), BATCH))
            needed = min(needed, self.active.size)
        if (
            needed * self.loss.n_outputs > self.rows.shape[0]
            or self.active.size * self.loss.n_outputs > self.rows.shape[1]
        ):
            with gil:
                self.reserve(needed)
        self.widen()
        for s in range(count):
            if self.slot[which[s]] < 0:
                self.give_slot(which[s])
        while self.n_slots < needed:
            self.give_slot(self.next_entrant())
        return self.add_rows(first)

    cdef void give_slot(self, Py_ssize_t a) noexcept nogil:
        self.slot[a], self.owner[self.n_slots] = self.n_slots, a
        self.n_slots += 1

    cdef Py_ssize_t next_entrant(self) noexcept nogil:
        """Of the positions without a row, the one that is nearest to entering."""
        cdef Py_ssize_t a, best = -1
        cdef double score, top = 0
        for a in range(self.active.size):
            if self.slot[a] < 0:
                score = penalty.score(penalty_at(self.active, a), slopes(self.active, a))
                if best < 0 or score > top:
                    best, top = a, score
        return best

    cdef int widen(self) except -1 nogil:
        """Extend the rows over the columns that have joined the active set."""
        cdef Py_ssize_t s, joined = self.active.size - self.width
        for s in range(joined):
            self.others[s] = self.width + s
        self.width = self.active.size
        if joined < self.n_slots:  # H is symmetric, so weight whichever side has fewer columns
            return self.cross(self.others, joined, self.owner, self.n_slots)
        return self.cross(self.owner, self.n_slots, self.others, joined)

    cdef int add_rows(self, Py_ssize_t first) except -1 nogil:
        """Fill the slots from `first` on. Entries in earlier slots are copied, not recomputed."""
        cdef Py_ssize_t b, c, c2, s, count, n_others, n_outputs = self.loss.n_outputs
        while first < self.n_slots:
            count, n_others = min(BATCH, self.n_slots - first), 0
            for b in range(self.width):
                if not 0 <= self.slot[b] < first:
                    self.others[n_others] = b
                    n_others += 1
                    continue
                for s in range(first, first + count):
                    for c in range(n_outputs):
                        for c2 in range(n_outputs):
                            self.rows[s * n_outputs + c, b * n_outputs + c2] = self.rows[
                                self.slot[b] * n_outputs + c2, self.owner[s] * n_outputs + c
                            ]
            self.cross(&self.owner[first], count, self.others, n_others)
            for s in range(first, first + count):
                self.curvature[self.owner[s]] = self.gershgorin(self.owner[s], 1)
            first += count
        return 0

    cdef double group_curvature(self, Py_ssize_t a, Py_ssize_t width) noexcept nogil:
        return self.curvature[a] if width == 1 else self.gershgorin(a, width)

    cdef double gershgorin(self, Py_ssize_t a, Py_ssize_t width) noexcept nogil:
        cdef Py_ssize_t b, c, i, n_outputs = self.loss.n_outputs
        cdef double total, bound = DBL_MIN
        for b in range(a, a + width):
            for c in range(n_outputs):
                total = 0
                for i in range(a * n_outputs, (a + width) * n_outputs):
                    total += abs(self.rows[self.slot[b] * n_outputs + c, i])
                bound = max(bound, total)
        return bound

    cdef int cross(
        self, const Py_ssize_t* left, Py_ssize_t n_left, const Py_ssize_t* right, Py_ssize_t n_right
    ) except -1 nogil:
        """Compute and store H between two lists of positions."""
        cdef Py_ssize_t b, v, row, count, done = 0, n_outputs = self.loss.n_outputs
        for b in range(n_right):
            self.chosen[b] = self.active.member[right[b]]
        while n_right and done < n_left * n_outputs:
            count = self.cross_batch(left, done, n_left * n_outputs - done, n_right)
            for v in range(count):
                row = done + v
                self.store(
                    left[row // n_outputs], row % n_outputs, right, n_right,
                    self.crossed + v * n_outputs * self.active.n_columns,
                )
            done += count
        return 0

    cdef int cross_batch(
        self, const Py_ssize_t* left, Py_ssize_t first, Py_ssize_t count, Py_ssize_t n_right
    ) except -1 nogil:
        """Fill `crossed` for up to `count` rows against the chosen columns; return how many."""
        cdef Py_ssize_t n = self.loss.n, n_outputs = self.loss.n_outputs
        cdef Py_ssize_t v, j = self.active.member[left[first // n_outputs]]
        if self.index is not None and self.block.columns[j].rows != NULL:
            self.index.cross(j, &self.loss.curvature[0])
            for v in range(n_right):
                self.crossed[v] = self.index.products[self.chosen[v]]
            return 1
        count = min(count, self.weighted.shape[0] if self.index is None else 1)
        for v in range(count):
            j = self.active.member[left[(first + v) // n_outputs]]
            memset(&self.weighted[v, 0], 0, n_outputs * n * sizeof(double))
            self.block.add(j, 1, &self.weighted[v, (first + v) % n_outputs * n])
            self.loss.apply_hessian(&self.weighted[v, 0])
        self.block.products(
            self.chosen, n_right, &self.weighted[0, 0], count * n_outputs,
            self.crossed, self.active.n_columns,
        )
        return <int>count

    cdef void store(
        self, Py_ssize_t a, Py_ssize_t c, const Py_ssize_t* right, Py_ssize_t n_right,
        const double* values,
    ) noexcept nogil:
        """Put H[(a, c), (right, :)] in a's row if it has one, and else in those of `right`."""
        cdef Py_ssize_t b, c2, n_outputs = self.loss.n_outputs
        cdef double* row
        for c2 in range(n_outputs):
            if self.slot[a] >= 0:
                row = &self.rows[self.slot[a] * n_outputs + c, c2]
                for b in range(n_right):
                    row[right[b] * n_outputs] = values[b]
            else:
                for b in range(n_right):
                    self.rows[self.slot[right[b]] * n_outputs + c2, a * n_outputs + c] = values[b]
            values += self.active.n_columns

    cdef int move(self, Py_ssize_t a, const double* change) except -1 nogil:
        cdef Py_ssize_t c, n_outputs = self.loss.n_outputs, length = self.width * n_outputs
        for c in range(n_outputs):
            simd.axpy(
                -change[c], &self.rows[self.slot[a] * n_outputs + c, 0], self.active.slope,
                length,
            )
        return self.block.spend(<double>n_outputs * length)

    cdef int times(
        self, const Py_ssize_t* which, Py_ssize_t count, const double* direction, double* out
    ) except -1 nogil:
        cdef Py_ssize_t s, c, n_outputs = self.loss.n_outputs, length = self.width * n_outputs
        for s in range(count):
            for c in range(n_outputs):
                self.row_pointers[s * n_outputs + c] = &self.rows[
                    self.slot[which[s]] * n_outputs + c, 0
                ]
        memset(self.product, 0, length * sizeof(double))
        simd.combine(self.row_pointers, direction, count * n_outputs, length, self.product)
        for s in range(count):
            for c in range(n_outputs):
                out[s * n_outputs + c] = self.product[which[s] * n_outputs + c]
        return self.block.spend(<double>count * n_outputs * length)


cdef class MatrixFree(Quadratic):
    def __init__(self, Block block, Loss loss, ActiveSet active):
        self.shift, self.weighted = np.zeros((2, loss.n_outputs, loss.n))
        Quadratic.__init__(self, block, loss, active)

    cdef int prepare(self, const Py_ssize_t* which, Py_ssize_t count) except -1 nogil:
        cdef Py_ssize_t s
        for s in range(count):
            if self.curvature[which[s]] == 0:
                self.curvature[which[s]] = DBL_MIN + self.block.weighted_dot(
                    self.active.member[which[s]], &self.loss.curvature[0], NULL
                )
        return 0

    cdef void read_slopes(self, Py_ssize_t a, double* out) noexcept nogil:
        # Within a sweep D's diagonal bound stands in for D, so a column costs only its entries.
        cdef Py_ssize_t c
        for c in range(self.loss.n_outputs):
            out[c] = self.active.slope[a * self.loss.n_outputs + c] - self.block.weighted_dot(
                self.active.member[a], &self.loss.curvature[0], &self.shift[c, 0]
            )

    cdef int move(self, Py_ssize_t a, const double* change) except -1 nogil:
        cdef Py_ssize_t c, j = self.active.member[a]
        for c in range(self.loss.n_outputs):
            self.block.add(j, change[c], &self.shift[c, 0])
        return self.block.spend(2.0 * self.loss.n_outputs * self.block.columns[j].count)

    cdef int settle(self) except -1 nogil:
        self.loss.apply_hessian(&self.shift[0, 0])
        self.move_slopes(&self.shift[0, 0])
        memset(&self.shift[0, 0], 0, self.loss.n_outputs * self.loss.n * sizeof(double))
        return 0

    cdef int times(
        self, const Py_ssize_t* which, Py_ssize_t count, const double* direction, double* out
    ) except -1 nogil:
        cdef Py_ssize_t s, n_outputs = self.loss.n_outputs
        cdef double* weighted = &self.weighted[0, 0]
        for s in range(count):
            self.chosen[s] = self.active.member[which[s]]
        memset(weighted, 0, n_outputs * self.loss.n * sizeof(double))
        self.block.combine(self.chosen, count, direction, n_outputs, weighted)
        self.loss.apply_hessian(weighted)
        return self.block.packed_products(self.chosen, count, weighted, n_outputs, out)

    cdef int commit(self) except -1 nogil:
        return self.move_slopes(&self.weighted[0, 0])

    cdef int move_slopes(self, const double* weighted) except -1 nogil:
        self.block.packed_products(
            self.active.member, self.active.size, weighted, self.loss.n_outputs,
            self.product,
        )
        return Quadratic.commit(self)


cdef dense_gram(Block block, const double* weight, const Py_ssize_t[::1] columns):
    """A strip of the columns at a time, which stays in cache for all its products."""
    cdef Py_ssize_t a, i, length, first = 0, count = columns.shape[0]
    cdef double[:, ::1] out = np.zeros((count + 1, count + 1))
    cdef double[:, ::1] weighted = np.empty((BAND, STRIP)), part = np.empty((BAND, count + 1))
    cdef Py_ssize_t band, height
    with nogil:
        while first < block.n:
            length, band = min(STRIP, block.n - first), 0
            for a in range(count):
                block.chosen[a] = block.columns[columns[a]].values + first
            while band < count:
                height = min(BAND if count - band >= 3 * BAND else 12, count - band)
                for a in range(height):
                    for i in range(length):
                        weighted[a, i] = block.chosen[band + a][i] * weight[first + i]
                dots(
                    block.chosen + band, count - band, length, &weighted[0, 0], height, STRIP,
                    &part[0, 0], count + 1,
                )
                for a in range(height):
                    simd.axpy(1, &part[a, 0], &out[band + a, band], count - band)
                band += height
            first += length
            block.spend(length * count * count / 2.0)
    upper = np.triu(out.base[:count, :count])
    return upper + np.triu(upper, 1).T


def hessian(Block block, Loss loss, const Py_ssize_t[::1] columns):
    """Z' D Z for some columns Z of the block, indexed [column * n_outputs + output] both ways."""
    cdef ActiveSet active = ActiveSet(loss.n_outputs, 0)
    cdef Py_ssize_t a, count = columns.shape[0], side = count * loss.n_outputs
    cdef bint is_large = loss.n >= TALL or count >= 3 * BAND
    if loss.is_diagonal and loss.n_outputs == 1 and not block.has_sparse and is_large:
        return dense_gram(block, &loss.curvature[0], columns)
    active.resize(block.size)
    for a in range(count):
        active.admit(columns[a])
    cdef Gram gram = Gram(block, loss, active)
    with nogil:
        gram.prepare(block.everything, count)
    return np.asarray(gram.rows)[:side, :side]
