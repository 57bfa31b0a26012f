"""A matrix that another package supplies. docs/backend.md states the protocol."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from etlasso._common.aliases import Indices
from etlasso._common.host import Runner
from etlasso._designs.base import Columns, Request, Sums
from etlasso._designs.memory import in_memory, unmasked
from etlasso._designs.tiles import Tiled


class Supplied(Tiled):
    def __init__(self, matrix: Any, memory_budget: float) -> None:
        self.matrix, self.shape, self.memory_budget = matrix, tuple(matrix.shape), memory_budget
        self.chunk = self.shape[0], 1
        names = getattr(matrix, "feature_names", None)
        if names is not None:
            self.names = names.tolist() if isinstance(names, np.ndarray) else list(names)
            _expect("feature_names", (len(self.names),), self.shape[1:])

    def _get(self, which: Indices) -> Any:
        block: Any = self.matrix.get_columns(which.copy())
        if not sparse.issparse(block):
            block = unmasked(block)
        self._check_block(block, len(which))
        return block

    def _check_block(self, block: Any, count: int) -> None:
        _expect("get_columns", block.shape, (self.shape[0], count))
        if block.dtype.kind not in "biuf":
            raise TypeError(f"X.get_columns gave {block.dtype} values; return real numbers")

    def tile(self, rows: slice, columns: slice) -> Any:
        return self._get(np.arange(columns.start, columns.stop))

    def columns(self, which: Indices) -> Columns:
        return in_memory(self._get(which)).columns(np.arange(len(which)))

    def read(self, request: Request, runner: Runner) -> Sums:
        if request.n_squared or not hasattr(self.matrix, "transpose_dot"):
            return super().read(request, runner)
        products = np.asarray(self.matrix.transpose_dot(request.vectors.T.copy()), np.float64)
        _expect("transpose_dot", products.shape, (self.shape[1], len(request.vectors)))
        return Sums(np.zeros(self.shape[1]), products.T.copy())


def _expect(member: str, found: tuple[int, ...], shape: tuple[int, ...]) -> None:
    if tuple(found) != shape:
        raise ValueError(f"X.{member} gave shape {tuple(found)}; it must give {shape}")
