"""X with each stratum moved to the common mean, which a stratified loss cannot tell from X."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from etlasso._common.aliases import Floats, Indices
from etlasso._designs.base import Columns, Design, as_array
from etlasso._designs.tiles import ByColumns


class WithinStrata(ByColumns):
    """A column's variance is then only that which such a loss sees."""

    def __init__(
        self, design: Design, strata: Indices, weight: Floats, memory_budget: float
    ) -> None:
        self._design, self._strata, self.memory_budget = design, strata, memory_budget
        self.shape, self.chunk, self.dtype = design.shape, (design.shape[0], 1), design.dtype
        shares, self._anchor = np.bincount(strata, weight) / weight.sum(), weight.argmax()
        entries = weight / np.bincount(strata, weight)[strata], (strata, np.arange(len(strata)))
        self._averages, self._shares = sparse.csr_array(entries), shares[:, None]

    def columns(self, which: Indices) -> Floats:
        columns = as_array(self._design.columns(which))
        means = self._averages @ (columns - columns[self._anchor])
        columns -= (means - np.sum(means * self._shares, axis=0))[self._strata]
        return columns

    def columns_with_gaps(self, which: Indices) -> Columns:
        return self._design.columns_with_gaps(which)

    def share_read(self, which: Indices) -> float:
        return self._design.share_read(which)
