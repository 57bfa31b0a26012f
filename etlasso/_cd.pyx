"""Coordinate descent at one lambda, which `Walk` takes down the grid.

At each lambda, for standardised columns Z, it minimises

    loss(offset + Z b) + lambda * sum_g penalty_g(b_g)

until no group's optimality (KKT) condition is off by more than `tol` of its threshold, or by more
than rounding. For the lasso a group is one column. Three nested sets of columns keep the work
small:

    active set    passed the strong rule, and is moved by the descent
    working set   held in memory, and checked at every lambda
    all of X      checked, with the pseudo-features, for many lambdas in one read
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY
from libc.stdlib cimport qsort
from libc.string cimport memset

from etlasso._descent cimport penalty
from etlasso._descent.active_set cimport (
    ActiveSet, allowance, coefs, in_support, penalty_at, violation, width_at,
)
from etlasso._descent.newton cimport SupportNewton
from etlasso._descent.objective cimport Objective
from etlasso._descent.penalty cimport Group, find_knots, load_penalties
from etlasso._descent.quadratic cimport Gram, MatrixFree, Quadratic
from etlasso._designs.block cimport Block
from etlasso._families.loss cimport Loss
from etlasso._kernels.buffers cimport Buffers, allot

from etlasso._kkt.segment import Segment

cdef double LEAST_LAMBDA = 1e-150  # stands in for 0 as a divisor

# These say when a descent is over, so they can change an answer. A round is idle unless it brings
# the worst violation under PROGRESS of the best so far. The rounding error is only an estimate, so
# a descent that stalls within ROUNDING_SLACK of it has converged. One that stalls above has failed.
cdef double PROGRESS = 0.9, ROUNDING_SLACK = 1e4
cdef Py_ssize_t IDLE_AT_ROUNDING = 4, MOST_IDLE = 100

# These change only the time. Violations are counted in allowances, of which 1 is convergence.
cdef Py_ssize_t SWEEPS_PER_MODEL = 30
cdef double UNSETTLED = 0.25  # a smaller violation is not worth a place in a sweep
cdef double SLOW = 0.7  # a Newton step that leaves more of the violation gets a new Hessian
cdef double FAR = 1e3  # so does one that starts beyond this, once the old has cost half as much
cdef double INNER_SHARE = 0.01  # of the violation, to which each step's model is solved
cdef double MOST_GRAM_ENTRIES = 5e7
# A Gram matrix costs the square of the outputs, and a product without one only their number.
cdef Py_ssize_t MOST_GRAM_OUTPUTS = 7


@cython.boundscheck(False)  # an empty block has no first coefficient, and none is then read
cdef double* point(double[:, :, ::1] path, Py_ssize_t t) noexcept nogil:
    return &path[t, 0, 0]


cdef int most_urgent_first(const void* first, const void* second) noexcept nogil:
    cdef Entrant a = (<const Entrant*>first)[0], b = (<const Entrant*>second)[0]
    if a.urgency == b.urgency:
        return -1 if a.position < b.position else 1
    return -1 if a.urgency > b.urgency else 1


@cython.final
cdef class CoordinateDescent:
    """Minimises the penalised quadratic model of the loss on the active set."""

    def __init__(self, Quadratic model):
        self.active, self.model, self.newton = model.active, model, SupportNewton(model)
        self.buffers = Buffers()
        self.resize()

    cdef int resize(self) except -1:
        self.model.resize()
        self.newton.resize()
        allot(self.buffers, &self.order, self.active.n_columns)
        allot(self.buffers, &self.step, self.active.n_columns * self.active.n_outputs)
        return self.buffers.resize(<void**>&self.entrants, self.active.n_columns * sizeof(Entrant))

    cdef double minimise(self, double slack) except -1 nogil:
        """Sweeps change the support; Newton steps settle the values on it. Returns the `worst`."""
        cdef Py_ssize_t _
        cdef double worst
        for _ in range(min(SWEEPS_PER_MODEL, self.sweeps_left)):
            self.sweeps_left -= 1
            self.newton.descend(slack)
            worst = self.active.worst()
            if worst <= slack:
                return worst
            self.sweep()
        return self.active.worst()

    cdef int sweep(self) except -1 nogil:
        cdef Py_ssize_t s, count = self.plan_sweep()
        self.model.prepare(self.order, count)
        for s in range(count):
            if width_at(self.active, self.order[s]):
                self.update(self.order[s])
        return self.model.settle()

    cdef Py_ssize_t plan_sweep(self) noexcept nogil:
        """List the columns of the support's unsettled groups, then of the few that most want in.

        Correlated columns want to enter together, though the best one satisfies them all.
        """
        cdef Entrant* entrants = self.entrants
        cdef Py_ssize_t a, count = 0, n_entrants = 0
        cdef double urgency
        for a in range(self.active.size):
            urgency = violation(self.active, a)
            urgency = urgency / allowance(self.active, a) if urgency else 0
            if urgency > UNSETTLED and in_support(self.active, a):
                count = self.enlist(a, count)
            elif urgency > UNSETTLED:
                entrants[n_entrants] = Entrant(urgency, a)
                n_entrants += 1
        qsort(entrants, n_entrants, sizeof(Entrant), most_urgent_first)
        n_entrants = min(n_entrants, 4 + self.newton.size // 2)
        for a in range(n_entrants):
            count = self.enlist(entrants[a].position, count)
        return count

    cdef inline Py_ssize_t enlist(self, Py_ssize_t a, Py_ssize_t count) noexcept nogil:
        cdef Py_ssize_t b, width = width_at(self.active, a)
        for b in range(width):
            self.order[count + b] = a + b
        return count + width

    cdef int update(self, Py_ssize_t a) except -1 nogil:
        """Soft-threshold one group's coefficients, holding the others fixed."""
        cdef Group b = coefs(self.active, a), target = Group(self.step, b.size)
        cdef Py_ssize_t i, width = width_at(self.active, a), n_outputs = self.active.n_outputs
        cdef double updated, curvature = self.model.group_curvature(a, width)
        for i in range(width):
            self.model.read_slopes(a + i, target.values + i * n_outputs)
        for i in range(b.size):
            target.values[i] += curvature * b.values[i]
        cdef double gain = penalty.threshold(
            penalty_at(self.active, a), self.active.lam, target, curvature
        )
        if gain == 0 and penalty.norm(b) == 0:
            return 0
        for i in range(b.size):
            updated = gain * target.values[i]
            self.step[i], b.values[i] = updated - b.values[i], updated
        for i in range(width):
            self.model.move(a + i, &self.step[i * n_outputs])
        return 0


@cython.final
cdef class Descent:
    """Solves one lambda on the working set, warm-started from the last."""

    def __init__(self, Block block, Loss loss, offset, double tol):
        self.block, self.loss, self.buffers = block, loss, Buffers()
        self.active = ActiveSet(loss.n_outputs, tol)
        self.objective = Objective(self.block, loss, self.active, offset)
        self.inner = CoordinateDescent(Gram(self.block, loss, self.active))
        self.stale_work = INFINITY
        self.resize()

    def restart(self, const double[:, ::1] coef, weights):
        """Take the coefficients of the block's first columns, and the penalty's weights of all."""
        cdef Py_ssize_t a, c, j, width, size = self.block.size, n_outputs = self.loss.n_outputs
        cdef bint barred, is_zero
        if self.active.n_columns != size:
            self.resize()
        load_penalties(self.active.penalties, size, weights)
        self.find_widest()
        for j in range(size):
            barred, width = penalty.is_barred(&self.active.penalties[j]), self.width(j)
            if (self.tracks_all() and not barred) or any_nonzero(coef, j, j + width):
                for a in range(width):
                    self.active.admit(j + a)
        for a in range(self.active.size):
            j = self.active.member[a]
            is_zero = j >= coef.shape[1] or penalty.is_barred(&self.active.penalties[j])
            for c in range(n_outputs):
                self.active.coef[a * n_outputs + c] = 0 if is_zero else coef[c, j]
        with nogil:
            self.is_away = False
            self.objective.evaluate()
            self.objective.mark()
            self.score_waiting()

    def solve_afresh(self, double lam, Py_ssize_t max_iter):
        """Solve at `lam` after a change of penalties. Returns the coefficients and convergence."""
        path = np.zeros((1, self.loss.n_outputs, self.block.size))
        cdef double* out = point(path, 0)
        cdef bint converged
        with nogil:
            self.inner.newton.forget()
            self.stale_work = INFINITY
            converged = self.solve(lam, lam, NULL, 0, max_iter)
            self.write(out)
            self.objective.predict()
        return path[0], converged

    def meets(self, double lam):
        """Whether the coefficients of a `restart` solve `lam`, if all are active. Then their
        largest violation, as a share of it."""
        self.active.lam = lam
        return self.active.worst() <= 1, self.active.relative_violation()

    def residual_at(self, const double[:, ::1] coef):
        """The residual for these coefficients of the block's first columns."""
        cdef double[:, ::1] out = np.empty((self.loss.n_outputs, self.loss.n))
        self.residual_of(coef, &out[0, 0])
        return out.base

    def freeze_loss(self):
        """Make the loss's frozen Hessian that of the current fit."""
        if not self.loss.is_quadratic:
            self.come_back()
            self.refresh()

    @property
    def residual(self):
        return np.array(self.objective.residual)

    @property
    def residual_norm(self):
        return self.objective.norm(&self.objective.residual[0, 0], self.objective.value)

    @property
    def work(self):
        return self.block.work

    @property
    def value(self):
        return self.objective.value

    cdef double residual_of(self, const double[:, ::1] coef, double* out) except? -1:
        """Write the residual of other coefficients, and return its norm."""
        cdef Py_ssize_t c, j, n_outputs = self.loss.n_outputs, size = coef.shape[1]
        cdef double value
        allot(self.buffers, &self.by_column, size * n_outputs)
        for c in range(n_outputs):
            for j in range(size):
                self.by_column[j * n_outputs + c] = coef[c, j]
        with nogil:
            value = self.objective.residual_of(self.block.everything, size, self.by_column, out)
        self.is_away = True
        return self.objective.norm(out, value)

    cdef int come_back(self) except -1 nogil:
        """The loss remembers where it was last evaluated, which must be the descent's own fit."""
        if self.is_away:
            self.objective.predict()
        self.is_away = False
        return 0

    cdef segment(self, lambdas, double[:, :, ::1] path):
        """Solved points with the residuals that their check needs."""
        cdef const Py_ssize_t[::1] knots = find_knots(
            self.active.penalties, path, self.loss.is_quadratic
        )
        cdef double[:, :, ::1] out = np.empty((knots.shape[0], self.loss.n_outputs, self.loss.n))
        cdef double[::1] norms = np.empty(knots.shape[0])
        cdef Py_ssize_t k
        for k in range(knots.shape[0]):
            norms[k] = self.residual_of(path[knots[k]], &out[k, 0, 0])
        return Segment(np.maximum(lambdas, LEAST_LAMBDA), knots.base, out.base, norms.base)

    cdef int resize(self) except -1:
        self.active.resize(self.block.size)
        self.objective.resize()
        self.inner.resize()
        allot(self.buffers, &self.waiting, self.block.size)
        return allot(self.buffers, &self.waiting_slope, self.block.size * self.loss.n_outputs)

    cdef inline Py_ssize_t width(self, Py_ssize_t j) noexcept nogil:
        return self.active.penalties[j].width

    cdef void find_widest(self) noexcept nogil:
        cdef Py_ssize_t i, j
        self.widest, self.widest_entries = 1, 0
        for j in range(self.block.size):
            if self.width(j) > self.widest:
                self.widest, self.widest_entries = self.width(j), 0
                for i in range(j + 1, j + self.widest):
                    self.widest_entries += self.block.columns[i].count

    cdef bint tracks_all(self) noexcept nogil:
        """An exact Gram model scores the whole working set without touching the n rows."""
        return self.loss.is_quadratic and self.inner.newton.gram is not None

    cdef int solve(
        self, double lam, double previous, const double* older, double ratio, Py_ssize_t max_iter
    ) except -1 nogil:
        """Return whether it converged. `older` and `ratio` are for `Objective.continue_from`."""
        cdef bint converged
        self.active.lam, self.strong_level = lam, 2 * lam - max(previous, lam)
        self.come_back()
        self.choose_model()
        self.inner.sweeps_left = max_iter
        self.admit(self.strong_level)
        if ratio and not self.tracks_all():
            self.objective.continue_from(older, ratio)
        while True:
            converged = self.converge()
            if self.tracks_all():
                self.objective.follow()
                return converged
            if self.loss.is_quadratic:
                self.objective.predict()
            self.score_waiting()
            if not self.admit(lam) or not converged:
                return converged

    cdef int score_waiting(self) except -1 nogil:
        cdef Py_ssize_t j
        self.n_waiting = 0
        for j in range(self.block.size):
            if self.active.position[j] < 0 and not penalty.is_barred(&self.active.penalties[j]):
                self.waiting[self.n_waiting] = j
                self.n_waiting += 1
        return self.block.packed_products(
            self.waiting, self.n_waiting, &self.objective.residual[0, 0], self.loss.n_outputs,
            self.waiting_slope,
        )

    cdef bint admit(self, double level) noexcept nogil:
        """Activate the waiting groups that score at least `level`; return whether any did."""
        cdef Py_ssize_t w, j, i, before = self.active.size, n_outputs = self.loss.n_outputs
        cdef Group slopes
        for w in range(self.n_waiting):
            j = self.waiting[w]
            slopes = Group(&self.waiting_slope[w * n_outputs], self.width(j) * n_outputs)
            if self.active.position[j] < 0 and slopes.size and penalty.reaches(
                &self.active.penalties[j], slopes, level
            ):
                for i in range(slopes.size):
                    self.active.slope[self.active.size * n_outputs + i] = slopes.values[i]
                for i in range(self.width(j)):
                    self.active.admit(j + i)
        return self.active.size > before

    cdef int converge(self) except -1 nogil:
        cdef double worst = self.active.worst(), last = INFINITY, best = INFINITY
        cdef Py_ssize_t idle = 0
        while True:
            idle = 0 if worst < PROGRESS * best else idle + 1
            if worst <= 1 or (idle >= IDLE_AT_ROUNDING and self.near_rounding()):
                return True
            if self.inner.sweeps_left <= 0 or idle >= MOST_IDLE:
                return False
            best = min(best, worst)
            if self.loss.is_quadratic:
                worst = self.inner.minimise(1)
            else:
                self.newton_step(worst, last)
                last, worst = worst, self.active.worst()

    cdef bint near_rounding(self) noexcept nogil:
        cdef double rounding = self.active.rounding
        self.active.rounding *= ROUNDING_SLACK
        cdef bint near = self.active.worst() <= 1
        self.active.rounding = rounding
        return near

    cdef int newton_step(self, double worst, double last) except -1 nogil:
        """A proximal Newton step. A stale Hessian serves until it has cost as much as a new one."""
        cdef double side = self.inner.newton.size * self.loss.n_outputs, price = 0, work
        if self.inner.newton.gram is not None:
            price = side * side * (self.loss.n / 2.0 + side / 4)
        if last == INFINITY:
            self.objective.anderson.clear()
        if self.stale_work == INFINITY or worst > SLOW * last or (
            self.stale_work > price / 2 and worst > FAR
        ):
            self.refresh()
        work = self.block.work
        self.objective.mark()
        self.inner.minimise(max(0.5, INNER_SHARE * worst))
        self.stale_work += INFINITY if self.objective.accept() else self.block.work - work
        return 0

    cdef int refresh(self) except -1 nogil:
        self.loss.freeze()
        self.inner.model.forget()
        self.inner.newton.forget()
        self.objective.anderson.clear()
        self.active.prune(self.strong_level)
        self.inner.newton.follow_support()
        self.stale_work = 0
        return 0

    cdef int choose_model(self) except -1 nogil:
        """Leave the Gram matrix, for good, once it dwarfs the support's own entries. A wide
        group counts before it enters, since it would do so all at once."""
        cdef double side = (self.inner.newton.size + self.widest - 1) * self.loss.n_outputs
        cdef double entries = self.loss.n + self.widest_entries
        cdef Py_ssize_t s
        if self.inner.newton.gram is None:
            return 0
        for s in range(self.inner.newton.size):
            entries += self.block.columns[self.active.member[self.inner.newton.support[s]]].count
        if (
            side * side > 8 * self.loss.n_outputs * entries + 1000
            or side * self.loss.n_outputs * self.active.size > MOST_GRAM_ENTRIES
            or (self.loss.n_outputs > MOST_GRAM_OUTPUTS and side > 4 * self.loss.n_outputs)
        ):
            self.active.prune(self.strong_level)
            with gil:
                self.inner = CoordinateDescent(MatrixFree(self.block, self.loss, self.active))
        return 0

    cdef Py_ssize_t write(self, double* coef) noexcept nogil:
        """Copy the coefficients out by column of the block; return how many groups are in."""
        cdef Py_ssize_t a, c, count = 0
        memset(coef, 0, self.loss.n_outputs * self.block.size * sizeof(double))
        for a in range(self.active.size):
            count += penalty.norm(coefs(self.active, a)) > 0
            for c in range(self.loss.n_outputs):
                coef[c * self.block.size + self.active.member[a]] = self.active.coef[
                    a * self.loss.n_outputs + c
                ]
        return count
