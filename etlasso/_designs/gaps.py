"""Missing numbers in a block of X, dense or sparse. A gap is NaN."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from etlasso._common import sparse
from etlasso._common.aliases import Floats, Mask


def fill_gaps(block: Any, means: Floats) -> Any:
    """With one value a column in its gaps. The block itself is left as it is."""
    if sparse.issparse(block):
        block = sparse.csc_array(block)
        values = np.where(np.isnan(block.data), means.repeat(np.diff(block.indptr)), block.data)
        return sparse.csc_array((values, block.indices, block.indptr), shape=block.shape)
    gaps = np.isnan(block)
    return np.where(gaps, means, block) if gaps.any() else block


def fill_own_means(columns: Floats) -> Floats:
    """In place, with the plain mean of each column's other values, or 0 if it has none."""
    for j in np.flatnonzero(np.isnan(columns.sum(axis=0))):
        column = columns[:, j]
        gaps = np.flatnonzero(np.isnan(column))
        column[gaps] = 0
        column[gaps] = column.sum() / max(len(column) - len(gaps), 1)
    return columns


class Census(NamedTuple):
    """Of each column's known values, on some rows of positive weight."""

    total: Floats
    weight: Floats
    low: Floats  # of the stored ones
    high: Floats
    has_gaps: Mask  # on any row

    def merge(self, other: Census) -> Census:
        ways = np.add, np.add, np.fmin, np.fmax, np.logical_or
        return Census(*(way(a, b) for way, a, b in zip(ways, self, other, strict=True)))

    def means(self) -> Floats:
        """A constant column's is that constant, to the bit. An empty one's is 0."""
        means = self.total / np.where(self.weight > 0, self.weight, 1)
        is_constant = (self.low == self.high) & np.isclose(means, self.high, rtol=1e-9, atol=0)
        return np.where(is_constant, self.high, np.where(np.isfinite(means), means, 0))


def census(block: Any, weight: Floats) -> Census:
    with np.errstate(invalid="ignore", over="ignore"):  # infinities are refused by the first read
        return (_sparse_census if sparse.issparse(block) else _dense_census)(block, weight)


def _dense_census(block: Any, weight: Floats) -> Census:
    has_gaps = np.isnan(block).any(axis=0)
    values, weight = block if weight.all() else block[weight > 0], weight[weight > 0]
    if values.dtype.kind != "f":
        values = values.astype(np.float64)
    known = ~np.isnan(values)
    return Census(
        np.einsum("i,ij->j", weight, np.where(known, values, 0)),
        np.einsum("i,ij->j", weight, known),
        np.fmin.reduce(values, initial=np.nan).astype(np.float64),
        np.fmax.reduce(values, initial=np.nan).astype(np.float64),
        has_gaps,
    )


def _sparse_census(block: Any, weight: Floats) -> Census:
    entries, p = sparse.coo_array(block), block.shape[1]
    gaps, weights = np.isnan(entries.data), weight[entries.row]
    known = ~gaps & (weights > 0)
    columns, values = entries.col[known], entries.data[known].astype(np.float64)
    low, high = np.full((2, p), np.nan)
    np.fmin.at(low, columns, values)
    np.fmax.at(high, columns, values)
    return Census(
        np.bincount(columns, weights[known] * values, p).astype(np.float64),
        weight.sum() - np.bincount(entries.col[gaps], weights[gaps], p),
        low,
        high,
        np.bincount(entries.col[gaps], minlength=p) > 0,
    )
