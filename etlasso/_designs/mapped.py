"""X seen through a map of its rows: the one mechanism behind strata, blocks and kinship.

The map takes out each block's mean under the rows' weights, which may be learnt precisions. It may
then make related rows independent. Last it puts back the overall mean, so a constant stays as it
is, and an intercept keeps its meaning.
"""

from __future__ import annotations

import numpy as np

from etlasso._common import sparse
from etlasso._common.aliases import ROUNDING, Floats, Indices
from etlasso._common.host import Runner
from etlasso._designs.base import Columns, Design, Request, Sums, as_array
from etlasso._designs.centring import centre_within
from etlasso._designs.tiles import ByColumns, Tiled


class RowMap:
    """Vectors lie along the last axis. What an absent row holds afterwards means nothing."""

    def __init__(
        self, weight: Floats, blocks: Indices | None = None, whitening: Floats | None = None
    ) -> None:
        """`weight` and `blocks` are by row of X. `whitening` is a matrix on the present rows."""
        self._block = np.zeros(len(weight), np.intp) if blocks is None else blocks
        self._whitening, self._weight = whitening, weight / weight.sum()
        self._present = slice(None) if weight.all() else np.flatnonzero(weight)
        self._sizes = np.bincount(self._block, self._weight).astype(float)
        self._share = self._weight / self._sizes[self._block]
        order = np.lexsort((-weight, self._block))  # each block's heaviest row comes first
        self._anchors = order[np.flatnonzero(np.diff(self._block[order], prepend=-1))]

    def centre(self, vectors: Floats) -> Floats:
        """Only take out the blocks' means, in place. Returns the overall ones."""
        block, anchors = self._block, self._anchors
        return centre_within(vectors, block, self._share, anchors, self._sizes, ROUNDING)

    def of(self, vectors: Floats) -> Floats:
        """Map some vectors, in place."""
        means = self.centre(vectors)
        if self._whitening is not None:
            vectors[:, self._present] = vectors[:, self._present] @ self._whitening.T
        vectors += means[:, None]
        return vectors

    def transposed(self, vectors: Floats) -> Floats:
        """The vectors that have the products with X which these have with its mapped columns."""
        totals, vectors = vectors.sum(axis=1, keepdims=True), vectors.copy()
        if self._whitening is not None:
            vectors[:, self._present] = vectors[:, self._present] @ self._whitening
        n = len(self._block)
        sums = vectors @ sparse.csr_array((np.ones(n), self._block, np.arange(n + 1)))
        vectors -= sums[:, self._block] * self._share
        return vectors + totals * self._weight


class Mapped(ByColumns):
    """A plain read maps its vectors, and leaves X as it is. Only a read of the squares has to map
    X itself, which it does a tile at a time."""

    def __init__(self, design: Design, rows: RowMap, memory_budget: float) -> None:
        self._design, self._rows, self.memory_budget = design, rows, memory_budget
        self.shape, self.chunk, self.dtype = design.shape, (design.shape[0], 1), design.dtype
        self.names, self.categories = design.names, design.categories
        self.variants, self._gappy = design.variants, design.gappy
        self.n_covariates, self.read_cost = design.n_covariates, design.read_cost
        self.largest_tile = 4 * Tiled.largest_tile  # so that a tall tile is still a matrix product

    @property
    def rounding(self) -> float | Floats:
        return self._design.rounding

    def read(self, request: Request, runner: Runner) -> Sums:
        if request.n_squared:
            return super().read(request, runner)
        # Never rough: that error goes with a column's whole spread, which may dwarf what is left.
        mapped = Request(self._rows.transposed(request.vectors), 0, request.weight)
        return self._design.read(mapped, runner)

    def slabs(self, width: int) -> list[Design]:
        return [Mapped(own, self._rows, self.memory_budget) for own in self._design.slabs(width)]

    def columns(self, which: Indices) -> Floats:
        columns = np.ascontiguousarray(as_array(self._design.columns(which)).T)
        return self._rows.of(columns).T

    def columns_with_gaps(self, which: Indices) -> Columns:
        return self._design.columns_with_gaps(which)

    def share_read(self, which: Indices) -> float:
        return self._design.share_read(which)
