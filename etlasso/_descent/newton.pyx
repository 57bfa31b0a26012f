"""Newton steps on the support, where the penalty is smooth.

Coordinate descent finds which coefficients are non-zero, but crawls to their values on collinear
data. One Newton step lands on them, which also frees the selection from the tolerance.
"""

cimport cython
from libc.math cimport INFINITY, NAN
from libc.string cimport memcpy, memset

from etlasso._descent cimport penalty
from etlasso._descent.active_set cimport (
    allowance, coefs, group_in, in_support, penalty_at, slopes, width_at,
)
from etlasso._descent.penalty cimport Curvature, Group, Penalty
from etlasso._kernels.buffers cimport allot
from etlasso._kernels.loops cimport simd

cdef int MOST_CONJUGATE_STEPS = 200
# While the support may still change, a direction need only cut the violation to this share. Larger
# groups seldom meet their kink, so theirs is worth more steps.
cdef double FORCING = 0.03, GROUP_FORCING = 0.004
cdef double SHORTEST_LEAP = 0.1  # of a direction, which is worth trying past a kink
# Dependent columns make the Hessian singular. Undamped, rounding would drive their coefficients
# far along the dependence, and the fit would lose its digits to cancellation.
cdef double DAMPING = 1e-12


@cython.final
cdef class SupportNewton:
    def __init__(self, Quadratic model):
        self.model, self.active = model, model.active
        self.gram = model if isinstance(model, Gram) else None
        self.factor, self.buffers = Cholesky(), Buffers()
        self.resize()

    cdef int resize(self) except -1:
        cdef Py_ssize_t size = self.active.n_columns, room = size * self.active.n_outputs
        allot(self.buffers, &self.support, size)
        allot(self.buffers, &self.listed, size)
        allot(self.buffers, &self.diagonal, size)
        allot(self.buffers, &self.inverse_allowance, size)
        allot(self.buffers, &self.inverse_curvature, size)
        allot(self.buffers, &self.gradient, room)
        allot(self.buffers, &self.direction, room)
        allot(self.buffers, &self.trial, room)
        allot(self.buffers, &self.image, room)
        allot(self.buffers, &self.remainder, room)
        return allot(self.buffers, &self.search, room)

    cdef void forget(self) noexcept nogil:
        memset(self.listed, 0, self.active.n_columns)
        self.size = self.factor.size = 0
        self.stale_work = 0

    cdef int descend(self, double slack) except -1 nogil:
        cdef double worst
        while True:
            self.follow_support()
            self.take_gradient()
            worst = self.worst(self.gradient)
            if worst <= slack:
                return 0
            if self.factor_is_exact():
                self.precondition(self.gradient, self.direction)
            else:
                worst *= FORCING if self.all_single else GROUP_FORCING
                self.conjugate_gradients(max(slack / 2, worst))
            # With a factor, solving again on a smaller support is cheaper than a sweep.
            if not self.line_search() or self.gram is None:
                return 0

    cdef int follow_support(self) except -1 nogil:
        """Bring the list of the support, and its factor, up to date."""
        cdef Py_ssize_t a, s, _, n_outputs = self.active.n_outputs, kept = 0
        cdef bint is_in = False
        if self.gram is None:
            return self.list_in_block_order()
        if self.stale_work > <double>self.factor.size**3 / 12:  # a new factor would have cost less
            self.forget()
        for s in range(self.size):
            a = self.support[s]
            is_in = in_support(self.active, a) if width_at(self.active, a) else is_in
            self.listed[a] = is_in
            if is_in:
                self.support[kept] = a
                kept += 1
            else:
                for _ in range(n_outputs):
                    self.factor.remove(kept * n_outputs)
        self.size = kept
        for a in range(self.active.size):
            if self.listed[a]:
                continue
            is_in = in_support(self.active, a) if width_at(self.active, a) else is_in
            if is_in:
                self.listed[a], self.support[self.size] = True, a
                self.size += 1
        self.model.prepare(self.support, self.size)
        return self.extend_factor()

    cdef int list_in_block_order(self) except -1 nogil:
        """Without a factor the order is free, and this one reads the columns' memory in turn."""
        cdef Py_ssize_t a, j
        cdef bint is_in = False
        self.size = 0
        for j in range(self.active.n_columns):
            a = self.active.position[j]
            if a >= 0:
                is_in = in_support(self.active, a) if width_at(self.active, a) else is_in
                self.support[self.size] = a
                self.size += is_in
        return self.model.prepare(self.support, self.size)

    cdef int extend_factor(self) except -1 nogil:
        cdef Py_ssize_t row, end = self.size * self.active.n_outputs
        if end > self.factor.capacity:
            with gil:
                self.factor.reserve(end)
        if self.factor.size == 0:
            self.factored_at = self.active.lam
        elif self.factored_at != self.active.lam:
            self.factored_at = NAN
        while self.factor.size < end:  # in pieces, between which Ctrl-C is heard
            for row in range(self.factor.size, min(self.factor.size + 48, end)):
                self.write_row(row)
            row = min(48, end - self.factor.size)
            self.factor.append(row)
            self.model.block.spend(<double>row * self.factor.size**2 / 2)
        return 0

    cdef void write_row(self, Py_ssize_t row) noexcept nogil:
        """Of the Hessian on the support, as far as the end of its own group."""
        cdef Py_ssize_t s, c, n_outputs = self.active.n_outputs, first = row // n_outputs
        cdef const double* source = &self.gram.rows[
            self.gram.slot[self.support[first]] * n_outputs + row % n_outputs, 0
        ]
        cdef double* out = &self.factor.lower[row, 0]
        while not width_at(self.active, self.support[first]):
            first -= 1
        for s in range(first + width_at(self.active, self.support[first])):
            for c in range(n_outputs):
                out[s * n_outputs + c] = source[self.support[s] * n_outputs + c]
        penalty.add_hessian_row(
            self.curvature(first), coefs(self.active, self.support[first]),
            row - first * n_outputs, out + first * n_outputs,
        )

    cdef inline Group group(self, const double* vector, Py_ssize_t s) noexcept nogil:
        return group_in(self.active, vector, s, self.support[s])

    cdef inline Curvature curvature(self, Py_ssize_t s) noexcept nogil:
        cdef Py_ssize_t a = self.support[s]
        return penalty.curvature_at(
            penalty_at(self.active, a), self.active.lam, coefs(self.active, a)
        )

    cdef bint factor_is_exact(self) noexcept nogil:
        """The penalty's own curvature moves with lambda, and in a larger group with its values.
        Several outputs can also be flat together, and need damping."""
        cdef Py_ssize_t s
        if self.gram is None or not self.all_single:
            return False
        for s in range(self.size if self.factored_at != self.active.lam else 0):
            if not penalty.is_flat(penalty_at(self.active, self.support[s]), 1):
                return False
        return True

    cdef void take_gradient(self) noexcept nogil:
        cdef Py_ssize_t s, a, c
        cdef Group b
        cdef double shrinkage
        cdef double* gradient
        self.all_single = True
        for s in range(self.size):
            a = self.support[s]
            b, gradient = coefs(self.active, a), self.group(self.gradient, s).values
            shrinkage = penalty.shrinkage(penalty_at(self.active, a), self.active.lam, b)
            self.inverse_allowance[s] = 1 / allowance(self.active, a)
            self.diagonal[s] = DAMPING * self.model.curvature[a]
            self.diagonal[s] += self.curvature(s).along if b.size == 1 else 0
            self.inverse_curvature[s] = 1 / (self.model.curvature[a] + self.diagonal[s])
            self.all_single &= b.size == 1
            for c in range(b.size):
                gradient[c] = slopes(self.active, a).values[c] - shrinkage * b.values[c]

    cdef double worst(self, const double* gradient) noexcept nogil:
        cdef Py_ssize_t s
        cdef double size, worst = 0
        for s in range(self.size):
            size = abs(gradient[s]) if self.all_single else penalty.norm(self.group(gradient, s))
            worst = max(worst, size * self.inverse_allowance[s])
        return worst

    cdef bint is_within(self, const double* gradient, double slack) noexcept nogil:
        """Whether `worst` is, which the first few groups can usually deny."""
        cdef Py_ssize_t s
        for s in range(self.size):
            if penalty.norm(self.group(gradient, s)) * self.inverse_allowance[s] > slack:
                return False
        return True

    cdef void add_penalty_hessian(self, const double* x, double* out) noexcept nogil:
        """Add the penalty's Hessian, and the damping, times x."""
        cdef Py_ssize_t s, i, n_outputs = self.active.n_outputs
        if self.all_single:
            for s in range(self.size):
                out[s] += self.diagonal[s] * x[s]
            return
        for s in range(self.size):
            for i in range(s * n_outputs, (s + 1) * n_outputs):
                out[i] += self.diagonal[s] * x[i]
            if self.group(x, s).size > 1:
                penalty.add_hessian_times(
                    self.curvature(s), coefs(self.active, self.support[s]), self.group(x, s),
                    out + s * n_outputs,
                )

    cdef void precondition(self, const double* x, double* out) noexcept nogil:
        cdef Py_ssize_t s
        if self.gram is not None:
            memcpy(out, x, self.factor.size * sizeof(double))
            self.factor.solve(out)
        elif self.all_single:
            for s in range(self.size):
                out[s] = x[s] * self.inverse_curvature[s]
        else:
            self.precondition_groups(x, out)

    cdef void precondition_groups(self, const double* x, double* out) noexcept nogil:
        """By the loss's diagonal and the penalty's whole Hessian."""
        cdef Py_ssize_t s, c, n_outputs = self.active.n_outputs
        cdef double* shifts = self.trial  # free until the line search
        for s in range(self.size):
            for c in range(n_outputs):
                shifts[s * n_outputs + c] = (
                    self.model.curvature[self.support[s]] * self.model.loss.tightness[c]
                )
        for s in range(self.size):
            penalty.solve_hessian(
                self.curvature(s), coefs(self.active, self.support[s]), shifts + s * n_outputs,
                self.group(x, s), out + s * n_outputs,
            )
        self.model.loss.remove_common_shift(out, self.size)

    cdef int conjugate_gradients(self, double slack) except -1 nogil:
        """Solve for the Newton direction, guided by a stale factor or by the diagonal."""
        cdef Py_ssize_t n_outputs = self.active.n_outputs, count = self.size * n_outputs
        cdef double* remainder = self.remainder
        cdef double* search = self.search
        cdef double* image = self.image
        cdef double energy, curvature, previous = INFINITY
        cdef Py_ssize_t iteration, i
        memcpy(remainder, self.gradient, count * sizeof(double))
        memset(self.direction, 0, count * sizeof(double))
        memset(search, 0, count * sizeof(double))
        for iteration in range(MOST_CONJUGATE_STEPS):
            self.precondition(remainder, image)
            energy = simd.dot(remainder, image, count)
            for i in range(count):
                search[i] = image[i] + energy / previous * search[i]
            self.model.times(self.support, self.size, search, image)
            self.add_penalty_hessian(search, image)
            curvature = simd.dot(search, image, count)
            if not curvature > 0:  # a flat direction: follow it until a coefficient reaches zero
                simd.axpy(1, search, self.direction, count)
                break
            simd.axpy(energy / curvature, search, self.direction, count)
            simd.axpy(-energy / curvature, image, remainder, count)
            previous = energy
            if iteration and self.gram is not None:
                self.stale_work += 3.0 * count * count
            if self.is_within(remainder, slack):
                break
        return 0

    cdef double crossing(self, Py_ssize_t s) noexcept nogil:
        """The step along `direction` at which a coefficient meets the penalty's kink."""
        return penalty.step_to_kink(
            penalty_at(self.active, self.support[s]), coefs(self.active, self.support[s]),
            self.group(self.direction, s),
        )

    cdef double try_step(self, double length) except? -1 nogil:
        """Set `trial` to a step that stops each coefficient at zero; return the objective's change.

        The change is summed term by term, since it is far below the objective's own rounding.
        """
        cdef Py_ssize_t s, a, c, n_outputs = self.active.n_outputs
        cdef const Penalty* own
        cdef Group b, step
        cdef double least, after, change = 0
        for s in range(self.size):
            a, step, after = self.support[s], self.group(self.trial, s), 0
            own, b = penalty_at(self.active, a), coefs(self.active, a)
            if not b.size:
                continue
            for c in range(b.size):
                step.values[c] = length * self.direction[s * n_outputs + c]
                after += (b.values[c] + step.values[c]) ** 2
            least = penalty.negligible(own, self.active.lam, self.model.curvature[a])
            if length >= self.crossing(s) or after <= least * least:
                for c in range(b.size):
                    step.values[c] = -b.values[c]
            change -= penalty.overlap(step, slopes(self.active, a))
            change += self.active.lam * penalty.value_change(own, b, step)
        self.model.times(self.support, self.size, self.trial, self.image)
        return change + simd.dot(self.trial, self.image, self.size * n_outputs) / 2

    cdef int take_step(self) except -1 nogil:
        """Apply the last trial, and return how many groups left the support."""
        cdef Py_ssize_t s, c
        cdef Group b
        cdef int dropped = 0
        self.model.commit()
        for s in range(self.size):
            b = coefs(self.active, self.support[s])
            for c in range(b.size):
                b.values[c] += self.trial[s * self.active.n_outputs + c]
            dropped += b.size > 0 and not in_support(self.active, self.support[s])
        return dropped

    cdef int line_search(self) except -1 nogil:
        """Step along `direction`, and return how many groups left the support.

        A step to the first kink is safe, but drops one group for each direction, of which a large
        support needs hundreds. A longer one drops many, and is taken if it falls further.
        """
        cdef Py_ssize_t s, _, count = self.size * self.active.n_outputs
        cdef double safe = 1, length = 1, fall
        for s in range(self.size):
            safe = min(safe, self.crossing(s))
        fall = safe * (1 - safe / 2) * simd.dot(self.gradient, self.direction, count)
        while length > max(2 * safe, SHORTEST_LEAP):
            if self.try_step(length) < -fall:
                return self.take_step()
            length /= 3
        for _ in range(10):
            if self.try_step(safe) < 0:
                return self.take_step()
            safe /= 2
        return 0
