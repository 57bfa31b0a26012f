# The penalty on one group of coefficients b:
#
#     lambda * (l1 |b| + l2 |b|^2 / 2),   with |b| the Euclidean norm.
#
# A group is in or out as a whole. It is a run of numbers: one coefficient for the lasso, and in
# general one for each of its columns and each output of the loss. "Slopes" are minus the loss's
# gradient.
# Nothing outside this unit does arithmetic with l1 or l2. But `Bound` takes a group's `strength`
# too, for many at a time.

from libc.math cimport INFINITY, isnan, sqrt


cdef struct Penalty:
    double l1, l2  # an infinite l1 bars the group
    double unit  # the group's tolerance is tol * lambda * unit
    bint positive  # for a group of one
    # The group's columns lie side by side, and the first speaks for them: it has their number
    # here, and the others have 0. So a loop over columns meets those as empty groups.
    Py_ssize_t width


cdef struct Group:
    double* values
    Py_ssize_t size


# Takes the `count` columns' penalties from a `Weights`.
cdef int load_penalties(Penalty* out, Py_ssize_t count, weights) except -1

# The points of a path, coefs[t, output, column], between which it is linear in lambda. The first
# and the last are among them.
cdef find_knots(const Penalty* penalties, double[:, :, ::1] coefs, bint loss_is_quadratic)


# A score within this share of lambda is a tie, and a tie does not enter.
cdef inline double tie() noexcept nogil:
    return 1e-9


cdef inline double overlap(Group x, Group y) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t c
    for c in range(x.size):
        total += x.values[c] * y.values[c]
    return total


cdef inline double norm(Group x) noexcept nogil:
    return abs(x.values[0]) if x.size == 1 else sqrt(overlap(x, x))


# Value

cdef inline bint is_barred(const Penalty* penalty) noexcept nogil:
    return penalty.l1 == INFINITY


# Over lambda.
cdef inline double value(const Penalty* penalty, Group b) noexcept nogil:
    cdef double size = norm(b)
    return size * (penalty.l1 + penalty.l2 * size / 2) if size > 0 else 0


# value(b + step) - value(b), without the cancellation of that difference.
cdef inline double value_change(const Penalty* penalty, Group b, Group step) noexcept nogil:
    cdef double growth = 2 * overlap(b, step) + overlap(step, step), after = 0
    cdef Py_ssize_t c
    if not penalty.l1:
        return growth * penalty.l2 / 2
    for c in range(b.size):
        after += (b.values[c] + step.values[c]) ** 2
    return growth * (penalty.l2 / 2 + penalty.l1 / (norm(b) + sqrt(after)))


# Score and optimality

# The norm of the slopes, counting only a direction in which the group may move.
cdef inline double strength(const Penalty* penalty, Group slopes) noexcept nogil:
    return max(slopes.values[0], 0.0) if penalty.positive else norm(slopes)


# The lambda below which a group at zero enters.
cdef inline double score(const Penalty* penalty, Group slopes) noexcept nogil:
    return strength(penalty, slopes) / penalty.l1 if penalty.l1 else INFINITY


cdef inline bint reaches(const Penalty* penalty, Group slopes, double lam) noexcept nogil:
    return strength(penalty, slopes) >= lam * penalty.l1


# A quick test that passes most groups: at zero, with no wish to enter.
cdef inline bint stays_out(
    const Penalty* penalty, double lam, Group b, Group slopes
) noexcept nogil:
    return norm(b) == 0 and norm(slopes) <= lam * penalty.l1


# Where the penalty is smooth, its gradient is shrinkage * b.
cdef inline double shrinkage(const Penalty* penalty, double lam, Group b) noexcept nogil:
    return lam * (penalty.l2 + (penalty.l1 / norm(b) if penalty.l1 else 0))


# The distance from the group's optimality (KKT) condition.
cdef inline double violation(
    const Penalty* penalty, double lam, Group b, Group slopes
) noexcept nogil:
    cdef double factor, total = 0
    cdef Py_ssize_t c
    if is_barred(penalty):
        return 0
    if not is_smooth(penalty, b):
        return max(strength(penalty, slopes) - lam * penalty.l1 * (1 + tie()), 0.0)
    factor = shrinkage(penalty, lam, b)
    for c in range(b.size):
        total += (slopes.values[c] - factor * b.values[c]) ** 2
    return INFINITY if isnan(total) else sqrt(total)


# Update

# Soft thresholding: this factor times `target` minimises
# curvature |b|^2 / 2 - target . b + the penalty.
cdef inline double threshold(
    const Penalty* penalty, double lam, Group target, double curvature
) noexcept nogil:
    cdef double size = strength(penalty, target)
    if size > lam * penalty.l1 * (1 + tie()):
        return (1 - lam * penalty.l1 / size) / (curvature + lam * penalty.l2)
    return 0


# A norm this small is what a tie leaves behind, and counts as zero.
cdef inline double negligible(const Penalty* penalty, double lam, double curvature) noexcept nogil:
    return tie() * lam * penalty.l1 / curvature


# Curvature, where the penalty is smooth

# Whether there is none, so that a quadratic loss has a path that is linear between kinks.
cdef inline bint is_flat(const Penalty* penalty, Py_ssize_t size) noexcept nogil:
    return penalty.l2 == 0 and has_even_curvature(penalty, size)


# Whether it is the same at every b.
cdef inline bint has_even_curvature(const Penalty* penalty, Py_ssize_t size) noexcept nogil:
    return size == 1 or penalty.l1 == 0


# The Hessian is along * I + across * (I - b b' / |b|^2).
cdef struct Curvature:
    double along, across, across_over_square


cdef inline Curvature curvature_at(const Penalty* penalty, double lam, Group b) noexcept nogil:
    if has_even_curvature(penalty, b.size):
        return Curvature(lam * penalty.l2, 0, 0)
    cdef double size = norm(b), across = lam * penalty.l1 / size
    return Curvature(lam * penalty.l2, across, across / size / size)


# out += row c of the Hessian
cdef inline void add_hessian_row(Curvature own, Group b, Py_ssize_t c, double* out) noexcept nogil:
    cdef Py_ssize_t c2
    out[c] += own.along + own.across
    for c2 in range(b.size if own.across else 0):
        out[c2] -= own.across_over_square * b.values[c] * b.values[c2]


# out += Hessian x
cdef inline void add_hessian_times(Curvature own, Group b, Group x, double* out) noexcept nogil:
    cdef double share = own.across_over_square * overlap(x, b) if own.across else 0
    cdef Py_ssize_t c
    for c in range(b.size):
        out[c] += (own.along + own.across) * x.values[c] - share * b.values[c]


# out = (diag(shifts) + Hessian)^-1 x, by Sherman and Morrison's formula. A norm is flat along b,
# and steep across it when b is small.
cdef inline void solve_hessian(
    Curvature own, Group b, const double* shifts, Group x, double* out
) noexcept nogil:
    cdef double inverse, along_b = 0, flat = 0
    cdef Py_ssize_t c
    for c in range(b.size):
        inverse = 1 / (shifts[c] + own.along + own.across)
        out[c] = x.values[c] * inverse
        along_b += b.values[c] * out[c]
        flat += b.values[c] ** 2 * (shifts[c] + own.along) * inverse
    for c in range(b.size if own.across else 0):
        out[c] += own.across * along_b / flat * b.values[c] / (shifts[c] + own.along + own.across)


# Kinks

cdef inline bint has_kink(const Penalty* penalty) noexcept nogil:
    return penalty.l1 != 0 or penalty.positive


cdef inline bint is_smooth(const Penalty* penalty, Group b) noexcept nogil:
    return norm(b) > 0 or not has_kink(penalty)


# Whether the way from `first` to `second` stays at the kink, or stays clear of it.
cdef inline bint same_face(const Penalty* penalty, Group first, Group second) noexcept nogil:
    return (
        not has_kink(penalty) or overlap(first, second) > 0 or norm(first) + norm(second) == 0
    )


# The step along `direction` at which b meets the kink.
cdef inline double step_to_kink(const Penalty* penalty, Group b, Group direction) noexcept nogil:
    cdef double approach = -overlap(b, direction)
    return overlap(b, b) / approach if approach > 0 and has_kink(penalty) else INFINITY
