"""The penalty. penalty.pxd has its arithmetic for one group, and this file for many columns."""

from collections import namedtuple

import numpy as np

from etlasso._designs.groups import group_sums

TIE = tie()

# One entry a column of the working set. penalty.pxd says what a width is.
Weights = namedtuple("Weights", ["l1", "l2", "positive", "width"])


def unpenalised(allowed, ridged, positive):
    """Frees the `allowed` columns and bars the rest. Lambda is then a ridge on those `ridged`."""
    width = np.ones(len(allowed), np.intp)
    return Weights(np.where(allowed, 0, np.inf), ridged.astype(float), positive, width)


cdef class ElasticNet:
    """The caller's penalty, for all the groups of X. The root of a group's rank multiplies it."""

    cdef readonly object factors, positive, negative_weights
    cdef const double[::1] factor  # the factors again
    cdef double l1_ratio
    cdef readonly bint has_signs

    def __init__(self, factors, positive, l1_ratio):
        self.factors, self.positive, self.l1_ratio = factors, positive, l1_ratio
        self.negative_weights, self.has_signs = positive - 1.0, np.count_nonzero(positive)
        self.factor = factors

    def weights(self, which, scaling, ranks, starts):
        """For the columns of the groups `which`, whose scaling this is. A constant one is barred.

        Without a penalty nothing ties a group together, so its columns then stand alone.
        """
        cdef const Py_ssize_t[::1] groups = which
        cdef const double[::1] scale = scaling.scale, unit = self.units(scaling, ranks)
        cdef const double[::1] own_unit = scaling.unit
        cdef double[::1] lasso = np.empty(groups.shape[0]), ridge = np.empty(groups.shape[0])
        cdef double factor
        cdef Py_ssize_t g
        for g in range(groups.shape[0]):
            factor = self.factor[groups[g]] * unit[g] if scale[g] < INFINITY else INFINITY
            lasso[g] = self.l1_ratio * factor
            ridge[g] = (1 - self.l1_ratio) * factor * own_unit[g] if factor < INFINITY else 0
        l1, l2 = lasso.base, ridge.base
        if isinstance(ranks, int):  # the lasso
            return Weights(l1, l2, self.positive[which], np.ones(len(which), np.intp))
        widths = np.diff(starts)
        width = np.repeat(l1 == 0, widths).astype(np.intp)
        is_tied = (l1 > 0) & (widths > 0)
        width[starts[:len(which)][is_tied]] = widths[is_tied]
        return Weights(*[np.repeat(own, widths) for own in (l1, l2, self.positive[which])], width)

    def score_factors(self, scaling, ranks):
        """What turns each group's strength into its score: 0 if it cannot enter."""
        cdef const double[::1] scale = scaling.scale, unit = self.units(scaling, ranks)
        cdef double[::1] out = np.empty(self.factor.shape[0])
        cdef double l1
        cdef Py_ssize_t g
        for g in range(out.shape[0]):
            l1 = self.factor[g] * unit[g] * self.l1_ratio
            out[g] = 1 / l1 if l1 and scale[g] < INFINITY else 0
        return out.base

    cdef units(self, scaling, ranks):
        """A plain number for `ranks` is the lasso's 1."""
        if isinstance(ranks, int):
            return scaling.unit
        return scaling.unit * np.maximum(ranks, 1) ** 0.5

    def squared_strengths(self, slopes, which, starts):
        """For slopes[..., output, column] of the groups `which`. It overwrites the slopes."""
        if self.has_signs:
            np.maximum(slopes, 0, out=slopes, where=self.positive[which].repeat(np.diff(starts)))
        np.square(slopes, out=slopes)
        is_single = slopes.shape[slopes.ndim - 2] == 1
        return group_sums(slopes[..., 0, :] if is_single else slopes.sum(axis=-2), starts)


def makes_redundant(weights, first, later, bint same_sign, bint wins_ties):
    """Whether `first` can do all that an identical group `later` can, and at no more cost.

    A ridge makes identical groups share, so it leaves none redundant.
    """
    l1, l2, positive, _ = weights
    if l2[first] or l2[later] or (positive[first] and not (same_sign and positive[later])):
        return False
    if l1[first] == l1[later] == 0:
        return first < later
    return l1[first] < l1[later] * (1 + 1e-10 if wins_ties else 1 - 1e-10)


cdef int load_penalties(Penalty* out, Py_ssize_t count, weights) except -1:
    cdef const double[::1] l1 = weights.l1, l2 = weights.l2
    cdef const unsigned char[::1] positive = weights.positive.view(np.uint8)
    cdef const Py_ssize_t[::1] width = weights.width
    cdef double least = 1  # a free column is held to the tolerance of the least penalised one
    cdef Py_ssize_t j
    for j in range(count):
        least = min(least, l1[j] or INFINITY)
    for j in range(count):
        out[j] = Penalty(
            l1[j], l2[j], l1[j] if 0 < l1[j] < INFINITY else least, positive[j], width[j]
        )
    return 0


cdef find_knots(const Penalty* penalties, double[:, :, ::1] coefs, bint loss_is_quadratic):
    cdef Py_ssize_t t, j, count = coefs.shape[0], width = coefs.shape[2]
    cdef bint is_linear = loss_is_quadratic and coefs.shape[1] == 1
    for j in range(width):
        is_linear &= is_barred(penalties + j) or is_flat(penalties + j, penalties[j].width)
    if not is_linear:
        return np.arange(count, dtype=np.intp)
    cdef unsigned char[::1] is_knot = np.zeros(count, np.uint8)
    cdef Group before, after
    is_knot[0] = is_knot[count - 1] = True
    for t in range(1, count):
        for j in range(width):
            before, after = Group(&coefs[t - 1, 0, j], 1), Group(&coefs[t, 0, j], 1)
            if not same_face(penalties + j, before, after):
                is_knot[t - 1] = is_knot[t] = True
                break
    return is_knot.base.nonzero()[0]
