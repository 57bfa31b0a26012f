"""Any storage with its columns' means in its gaps. Only a tile at a time is ever copied."""

from __future__ import annotations

from functools import reduce
from typing import TYPE_CHECKING, Any

import numpy as np

from etlasso._common.aliases import Floats, Indices
from etlasso._common.host import Runner
from etlasso._designs.base import Columns, Design, as_matrix
from etlasso._designs.covariates import Joined
from etlasso._designs.gaps import Census, census, fill_gaps
from etlasso._designs.memory import Dense, Sparse, as_columns
from etlasso._designs.tiles import ByColumns, Converted, Tiled

if TYPE_CHECKING:  # it imports Dask
    from etlasso._designs.cluster import Chunked


def with_means(design: Design, weight: Floats, memory_budget: float, runner: Runner) -> Design:
    """It takes one read to find the weighted means."""
    if isinstance(design, Joined):
        return Joined(*(with_means(part, weight, memory_budget, runner) for part in design.parts))
    if design.variants or design.dtype.kind != "f":
        return design
    source = _in_tiles(design, memory_budget)
    found = _census(source, weight, runner) if isinstance(source, Tiled) else source.census(weight)
    if not found.has_gaps.any():
        return design
    means = found.means()
    filled = Filled(design, source, means) if isinstance(source, Tiled) else source.filled(means)
    filled.names, filled.categories = design.names, design.categories
    filled._gappy = np.flatnonzero(found.has_gaps)
    return filled


def _in_tiles(design: Any, memory_budget: float) -> Tiled | Chunked:
    """But for a cluster's array, whose blocks are counted and filled where they lie."""
    if isinstance(design, Sparse):
        return _SparseTiles(design, memory_budget)
    return Converted(design.array, memory_budget) if isinstance(design, Dense) else design


def _census(source: Tiled, weight: Floats, runner: Runner) -> Census:
    (all_rows, all_columns), found = source.tiling(), {}

    def count(columns: slice) -> None:
        parts = (census(source.tile(rows, columns), weight[rows]) for rows in all_rows)
        found[columns.start] = reduce(Census.merge, parts)

    runner.map(count, all_columns, source.most_threads)
    return Census(*map(np.concatenate, zip(*(found[s.start] for s in all_columns), strict=True)))


class _SparseTiles(ByColumns):
    def __init__(self, design: Sparse, memory_budget: float) -> None:
        self._design, self.shape, self.memory_budget = design, design.shape, memory_budget
        self.chunk = design.shape[0], 1

    def tiling(self) -> tuple[list[slice], list[slice]]:
        tile = self._design.starts[:-1] // max(self.tile_values() // 4, 1)
        edges = [0, *(np.flatnonzero(np.diff(tile)) + 1).tolist(), self.shape[1]]
        return [slice(0, self.shape[0])], list(map(slice, edges, edges[1:]))

    def columns(self, which: Indices) -> Any:
        return self._design.columns(which)


class Filled(Tiled):
    def __init__(self, design: Design, source: Tiled, means: Floats) -> None:
        self._design, self._source, self._means = design, source, means
        self.shape, self.dtype, self.chunk = design.shape, design.dtype, source.chunk
        self.memory_budget, self.largest_tile = source.memory_budget, source.largest_tile

    @property
    def entries(self) -> int:
        return self._design.entries

    def tiling(self) -> tuple[list[slice], list[slice]]:
        return self._source.tiling()

    def tile(self, rows: slice, columns: slice) -> Any:
        return fill_gaps(self._source.tile(rows, columns), self._means[columns])

    def columns(self, which: Indices) -> Columns:
        return as_columns(fill_gaps(as_matrix(self._design.columns(which)), self._means[which]))

    def columns_with_gaps(self, which: Indices) -> Columns:
        return self._design.columns(which)

    def share_read(self, which: Indices) -> float:
        return self._design.share_read(which)
