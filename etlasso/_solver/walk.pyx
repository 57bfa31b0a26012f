"""The walk down the grid, which halts when a pseudo-feature enters."""

cimport cython
from libc.math cimport INFINITY

from etlasso._cd cimport Descent, any_nonzero, point

from etlasso._descent.working_set import WorkingSet
from etlasso._kkt.check import KKTCheck
from etlasso._kkt.estimates import Estimates
from etlasso._kkt.plan import Plan


cdef struct WalkLimits:
    # How far a walk on the working set alone is worth taking.
    double pseudo_level  # the best pseudo-score expected for a residual of norm 1
    double least_loss, most_work
    Py_ssize_t most_columns
    Py_ssize_t likely_points  # to pass the check
    double most_doubtful_work  # with which it may go beyond those


cdef inline double step_ratio(const double* lambdas) noexcept nogil:
    """The second of two steps over the first, or 0 if the first says little of the second."""
    cdef double first = lambdas[0] - lambdas[1], second = lambdas[1] - lambdas[2]
    return second / first if second < 2 * first else 0


@cython.final
cdef class Walk:
    """Walks ahead on the working set, checks that segment against all of X, and resumes from the
    first point that fails. Every point that it keeps has passed the check."""

    cdef Descent descent
    cdef object working_set, estimates, check, plan
    cdef object abreast  # takes the descent's place, for as long as it makes progress
    cdef Py_ssize_t max_iter

    def __init__(
        self, Descent descent, working_set: WorkingSet, estimates: Estimates, check: KKTCheck,
        plan: Plan, max_iter, abreast,
    ):
        self.descent, self.working_set, self.estimates = descent, working_set, estimates
        self.check, self.plan, self.max_iter, self.abreast = check, plan, max_iter, abreast

    def hold(self, groups):
        """Bring these real groups, which are ascending, into the working set."""
        groups = self.working_set.lacks(groups)
        self.working_set.add(groups, self.estimates.scaling)
        self.estimates.strike(groups)

    def run(self, solved, rules, list halting, list later):
        """Extend the path until it ends, a rule ends it, or a pseudo-feature of every `halting`
        copy has entered. The `later` copies are scored along the way.

        It yields its reads of X, and returns how many points stand and the reason. The path may
        hold more.
        """
        cdef Py_ssize_t halt, seen = 0
        while True:
            entries = self.first_entries(solved, halting + later)
            halt = max([entries[copy] for copy in halting]) if halting else solved.length
            end, reason = rules.first_stop(solved, seen, halt, self.working_set.groups)
            if reason is None and halt < solved.length:
                reason = "pseudo_feature"
            if reason is not None or end >= min(len(solved.lambdas), rules.horizon):
                return end, reason
            self.estimates.retire([copy for copy in halting if entries[copy] < end])
            halting, seen = [copy for copy in halting if entries[copy] == end], end
            later = [copy for copy in later if entries[copy] == end]
            end = self.advance(solved, rules, halting)
            if halting or self.estimates.n_outside:
                segment = self.segment(solved, seen, end)
                slack = solved.violations[seen:end].max()
                checked = yield from self.check.check(segment, halting, later, slack)
                self.plan.learn(checked, segment)
                end = seen + checked.n_passed
                for copy, scores in checked.pseudo_scores.items():
                    solved.pseudo_scores[copy, seen:end] = scores[:checked.n_passed]
            solved.length = end

    cdef segment(self, solved, Py_ssize_t start, Py_ssize_t end):
        if self.abreast is not None:
            return self.abreast.segment(solved, start, end)
        return self.descent.segment(solved.lambdas[start:end], solved.coefs[start:end])

    cdef dict first_entries(self, solved, list copies):
        """For each, the first point at which it enters, or else the path's length."""
        cdef const double[::1] lambdas = solved.lambdas
        cdef const double[:, ::1] scores = solved.pseudo_scores
        cdef double entry_ratio = self.check.entry_ratio
        cdef Py_ssize_t copy, t, length = solved.length
        entries = {}
        for copy in copies:
            t = 0
            while t < length and not scores[copy, t] > lambdas[t] * entry_ratio:
                t += 1
            entries[copy] = t
        return entries

    cdef tuple count_groups(self, const double[:, ::1] coef):
        """How many these coefficients use, and how many more are held."""
        cdef const Py_ssize_t[::1] width = self.working_set.weights.width
        cdef Py_ssize_t j, used = 0, held = 0
        for j in range(width.shape[0]):
            held += width[j] > 0
            used += any_nonzero(coef, j, j + width[j])
        return used, held - used

    cdef Py_ssize_t advance(self, solved, rules, list halting) except -1:
        """Fetch the likely entrants, and walk ahead. Returns the end of the unchecked points."""
        plan, coef = self.plan, solved.last_coef()
        if self.estimates.n_outside:
            is_eager = self.abreast is not None and not halting
            self.hold(plan.entrants(*self.count_groups(coef), is_eager))
        solved.widen(self.descent.block.size)
        end = min(len(solved.lambdas), rules.horizon, solved.length + rules.most_points)
        limits = plan.limits(halting, rules, *self.count_groups(coef))
        if self.abreast is not None:
            reached = self.abreast.advance(solved, end, limits["pseudo_level"])
            if reached > solved.length:
                return reached
            self.abreast = None
        self.descent.restart(coef, self.working_set.weights)
        return self.walk_ahead(solved, min(end, solved.length + plan.most_points), limits)

    cdef Py_ssize_t walk_ahead(self, solved, Py_ssize_t end, WalkLimits limits) except -1:
        """Solve the next points on the working set, up to `end` at most. Returns their end."""
        cdef Descent descent = self.descent
        cdef const double[::1] lambdas = solved.lambdas
        cdef double[:, :, ::1] path = solved.coefs
        cdef double[::1] losses = solved.losses, violations = solved.violations
        cdef double[::1] norms = solved.norms, converged = solved.converged
        cdef Py_ssize_t columns, start = solved.length, t = start
        cdef const double* older
        cdef double ratio, previous = solved.last_lambda(), work = descent.block.work
        cdef double worst = solved.worst_violation
        with nogil:
            for t in range(start, end):
                older = point(path, max(t - 2, 0))
                ratio = step_ratio(&lambdas[t - 2]) if t >= 2 else 0
                converged[t] = descent.solve(lambdas[t], previous, older, ratio, self.max_iter)
                columns, previous = descent.write(point(path, t)), lambdas[t]
                losses[t] = descent.objective.value
                violations[t] = descent.active.relative_violation()
                norms[t] = descent.objective.norm(&descent.objective.residual[0, 0], losses[t])
                worst = max(worst, violations[t] if converged[t] else INFINITY)
                if losses[t] < limits.least_loss or t >= start + 2 and (
                    lambdas[t] < limits.pseudo_level * norms[t]
                    or columns > limits.most_columns
                    or descent.block.work - work > (
                        limits.most_work if t - start < limits.likely_points
                        else limits.most_doubtful_work
                    )
                ):
                    break
        solved.worst_violation = worst
        return t + 1
