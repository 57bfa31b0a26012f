"""A matrix that another package supplies. docs/backend.md states the protocol."""

from __future__ import annotations

from typing import Any

import numpy as np

from etlasso._common.aliases import Indices
from etlasso._common.host import Runner
from etlasso._designs.base import Columns, Request, Sums
from etlasso._designs.blocks import checked_block
from etlasso._designs.memory import in_memory
from etlasso._designs.tiles import Tiled


class Supplied(Tiled):
    def __init__(self, matrix: Any, memory_budget: float) -> None:
        self.matrix, self.shape, self.memory_budget = matrix, tuple(matrix.shape), memory_budget
        self.chunk = self.shape[0], 1
        names = getattr(matrix, "feature_names", None)
        if names is not None:
            self.names = names.tolist() if isinstance(names, np.ndarray) else list(names)
            if len(self.names) != self.shape[1]:
                raise ValueError(
                    f"X.feature_names has {len(self.names)} names for {self.shape[1]} columns; "
                    "give one a column"
                )

    def _get(self, which: Indices) -> Any:
        block = self.matrix.get_columns(which.copy())
        return checked_block(block, (self.shape[0], len(which)), "X.get_columns")

    def tile(self, rows: slice, columns: slice) -> Any:
        return self._get(np.arange(columns.start, columns.stop, dtype=np.intp))

    def columns(self, which: Indices) -> Columns:
        return in_memory(self._get(which)).columns(np.arange(len(which), dtype=np.intp))

    def read(self, request: Request, runner: Runner) -> Sums:
        if request.n_squared or not hasattr(self.matrix, "transpose_dot"):
            return super().read(request, runner)
        products = self.matrix.transpose_dot(request.vectors.T.copy())
        products = checked_block(products, (self.shape[1], len(request.vectors)), "X.transpose_dot")
        return Sums(np.zeros(self.shape[1]), np.array(products.T, np.float64, order="C"))
