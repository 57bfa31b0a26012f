"""Harrell's concordance, of which the area under the ROC curve is a case."""

import numpy as np

from libc.math cimport NAN
from libc.string cimport memset


cdef inline void add(double[::1] tree, Py_ssize_t rank, double weight) noexcept nogil:
    """A Fenwick tree holds the weight at risk, by rank."""
    rank += 1
    while rank < tree.shape[0]:
        tree[rank] += weight
        rank += rank & -rank


cdef inline double under(double[::1] tree, Py_ssize_t rank) noexcept nogil:
    cdef double total = 0
    while rank > 0:
        total += tree[rank]
        rank -= rank & -rank
    return total


def concordance(risks, const double[::1] weight, start, stop, died, stratum):
    """For each row of `risks`: over the pairs of a death and a row of its stratum that outlives it,
    the weighted share in which the death has the higher risk. A tie counts half.

    It is NaN without such a pair.
    """
    # Time runs backwards. At one moment rows leave, the censored join, the deaths are compared
    # with them all, and then the deaths join.
    cdef Py_ssize_t n = len(stop), m, s, i
    everyone, dead = np.arange(n), np.flatnonzero(died)
    times = np.concatenate([np.full(n, -np.inf) if start is None else start, stop, stop[dead]])
    kinds = np.concatenate([np.zeros(n, int), np.where(died, 3, 1), np.full(len(dead), 2)])
    rows = np.concatenate([everyone, everyone, dead])
    order = np.lexsort((kinds, -times, stratum[rows]))
    cdef const Py_ssize_t[::1] kind = kinds[order].astype(np.intp)
    cdef const Py_ssize_t[::1] row = rows[order].astype(np.intp), rank
    cdef double[::1] tree = np.empty(n + 1), out = np.empty(len(risks))
    cdef Py_ssize_t at_risk
    cdef double agree, pairs
    for m in range(out.shape[0]):
        rank = np.unique(risks[m], return_inverse=True)[1]
        memset(&tree[0], 0, tree.shape[0] * sizeof(double))
        agree = pairs = at_risk = 0
        for s in range(row.shape[0]):
            i = row[s]
            if kind[s] != 2:
                add(tree, rank[i], weight[i] if kind[s] else -weight[i])
                at_risk += 1 if kind[s] else -1
            elif at_risk:
                agree += weight[i] * (under(tree, rank[i]) + under(tree, rank[i] + 1)) / 2
                pairs += weight[i] * under(tree, n)
        out[m] = agree / pairs if pairs else NAN
    return out.base
