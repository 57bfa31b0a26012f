"""Reads X as a fit sees it: its present rows, and permuted copies of them, without copying.

Copy 0 is the real columns, and each stage adds a permuted one. Since X[rows]' r = X' (r spread to
rows), one read of X serves every copy.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple, NoReturn

import numpy as np

from etlasso._common import sparse
from etlasso._common.aliases import Floats, Indices, Mask
from etlasso._common.checks import listed
from etlasso._common.host import Runner
from etlasso._designs.base import (
    Columns,
    Design,
    Request,
    SparseColumns,
    Sums,
    as_array,
    as_matrix,
)  # fmt: skip
from etlasso._designs.block import Block
from etlasso._designs.memory import in_memory
from etlasso._designs.moments import standardise
from etlasso._designs.sharing import Read
from etlasso._kernels import loops

Part = tuple[Floats, int]  # some vectors, and the copy that they multiply

_MOST_LISTED = 40  # columns, in one error
_FAULTS = {
    "gap": "{X} has a missing value (NaN) in {column}, row {row}{others}; "
    'impute it, fit with missing="regression", or drop the row or the column',
    "infinite": "{X} has an infinite value in {column}, row {row}{others}; "
    "replace it, or drop the row or the column",
    "size": "{X}'s {column} varies by too much or too little to compute with{others}; rescale it",
}


class Scaling(NamedTuple):
    """(x - centre) / scale has unit weighted norm. A constant column has an infinite scale."""

    centre: Floats
    scale: Floats
    unit: Floats  # the penalty's unit for a coefficient, over the solver's
    mean: Floats

    def take(self, which: Indices | slice) -> Scaling:
        return Scaling(self.centre[which], self.scale[which], self.unit[which], self.mean[which])


class Reader:
    def __init__(
        self,
        design: Design,
        weight: Floats,
        permutations: Sequence[Indices],
        runner: Runner,
        *,
        centred: bool,
        standardize: bool,
    ) -> None:
        """`weight` is by row of X, and zero for an absent row. The permutations are of the rest."""
        self.design, self.runner = design, runner
        self.shift: Floats | None = None  # what each of the caller's columns has beyond these
        self.centred, self._standardize, self._weight_of_all = centred, standardize, weight
        rows = None if weight.all() else np.flatnonzero(weight)
        self.weight = (weight if rows is None else weight[rows]) / weight.sum()
        self.rows = [rows, *(order if rows is None else rows[order] for order in permutations)]
        # Equal weights look the same in any order, so one set of moments then serves all.
        is_even = not permutations or (self.weight == self.weight[0]).all()
        self.distinct_copies = range(1 if is_even else len(self.rows))

    def read(self, parts: Sequence[Part], n_squared: int = 0, rough: bool = False) -> Read:
        """What a piece of work yields to get these products."""
        return Read(self.design, self.runner, self._request(parts, n_squared, rough))

    def fetch(self, which: Indices) -> Columns:
        columns = self.design.columns(which)
        self.runner.reads += self.design.share_read(which)
        return columns

    def fetch_unordered(self, which: Indices) -> tuple[Columns, Indices, Indices]:
        """Distinct columns. They come ascending, with their numbers and the places of `which`."""
        ascending = np.sort(which)
        return self.fetch(ascending), ascending, ascending.searchsorted(which)

    def standardised(self, which: Indices, scaling: Scaling) -> Any:
        """The present rows of some ascending columns, over their scales. They are centred too,
        unless they come as a sparse matrix."""
        columns: Any = as_matrix(self.fetch(which))
        columns = columns if self.rows[0] is None else columns[self.rows[0]]
        if sparse.issparse(columns):
            return sparse.csc_array(columns.multiply(1 / scaling.scale))
        return (columns - scaling.centre) / scaling.scale

    def gaps(self, which: Indices) -> Mask:
        is_gap = np.isnan(as_array(self.design.columns_with_gaps(which)).sum(axis=1))
        return is_gap if self.rows[0] is None else is_gap[self.rows[0]]

    def measure(self, columns: Columns, which: Indices, copy: int = 0) -> Scaling:
        """The scaling of fetched columns, which are X's `which`, without a read of X."""
        sums = in_memory(as_matrix(columns)).read(
            self._request([(self.weight[None], copy)], 1), Runner()
        )
        return self.scaling(sums, 0, -1, which)

    def scaling(self, sums: Sums, mean_row: int, square_row: int, which: Indices) -> Scaling:
        """From the rows of `sums` that multiplied the weights, or refuse the first bad column."""
        shift, square = sums.products[mean_row], sums.products[square_row]
        if not (square.max() < 1e280 and square.min() > 1e-280):
            sizes = np.abs(sums.products).max(axis=0)  # a larger one is a shared read's rounding
            lost = (square < 1e-280) & (sizes > 0) & (sizes < 1e-100)
            if (unusable := lost | ~(square < 1e280)).any():
                refuse_columns(self.design, which[unusable])
        rounding = self.design.rounding
        rounding = np.array([rounding]) if isinstance(rounding, float) else rounding[which]
        return Scaling(
            *standardise(sums.origin, shift, square, rounding, self.centred, self._standardize)
        )

    def load(
        self,
        block: Block,
        columns: Columns,
        picks: Indices,
        scaling: Scaling,
        copy: int = 0,
        may_overwrite: bool = False,
    ) -> Floats:
        """Standardise columns[:, picks] into the block, and return the centres that it used.

        To overwrite the columns saves fresh memory, whose pages cost more than the arithmetic.
        """
        rows, n = self.rows[copy], len(self.weight)
        centre = scaling.centre
        if isinstance(columns, SparseColumns):
            centre, place = centre.copy(), np.full(columns.n, -1, np.intp)
            place[slice(None) if rows is None else rows] = np.arange(n)
            block.add_sparse(columns, picks, place, centre, scaling.scale)
        else:
            stay = may_overwrite and rows is None and picks.tolist() == [*range(columns.shape[1])]
            out = columns.T if stay else np.empty((len(picks), n))
            block.add_dense(columns.T, picks, rows, centre, scaling.scale, out)
        return centre

    def _request(self, parts: Sequence[Part], n_squared: int = 0, rough: bool = False) -> Request:
        if len(parts) == 1 and self.rows[parts[0][1]] is None:
            return Request(parts[0][0], n_squared, self._weight_of_all, rough)
        spread = np.zeros((sum(len(vectors) for vectors, _ in parts), self.design.shape[0]))
        start = 0
        for vectors, copy in parts:
            out, start = spread[start : start + len(vectors)], start + len(vectors)
            if (rows := self.rows[copy]) is None:
                out[:] = vectors
            else:
                loops.spread(vectors, rows, out)
        return Request(spread, n_squared, self._weight_of_all, rough)


def refuse_columns(
    design: Design, which: Indices, argument: str = "X", has_gaps: bool = False
) -> NoReturn:
    """Say what is wrong with some columns whose sums are of no use. With `has_gaps`, NaN is not."""
    found: dict[str, list[tuple[int, int]]] = {}  # by fault: each column, and its first such row
    for j in which[:_MOST_LISTED].tolist():
        values = as_array(design.columns(np.array([j], np.intp)))[:, 0]
        faults = {"gap": np.isnan(values) & (not has_gaps), "infinite": np.isinf(values)}
        faults = {name: is_bad for name, is_bad in faults.items() if is_bad.any()}
        for name, is_bad in (faults or {"size": np.ones(1, bool)}).items():
            found.setdefault(name, []).append((j, int(is_bad.argmax())))
    lines = []
    for name, ((j, row), *rest) in found.items():
        names = listed([design.name(j) for j, _ in rest], _MOST_LISTED)
        others = f" (likewise the column{'s' * (len(rest) > 1)} {names})" if rest else ""
        words = {"X": argument, "column": design.label(j), "row": row, "others": others}
        lines.append(_FAULTS[name].format(**words))
    if len(which) > _MOST_LISTED:
        lines.append(f"Another {len(which) - _MOST_LISTED} columns have such values")
    raise ValueError(". ".join(lines))
