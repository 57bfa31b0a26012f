"""The contract that every storage of X keeps. A design knows nothing of losses or lambda."""

from __future__ import annotations

import sys
from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from etlasso._common import sparse
from etlasso._common.aliases import ROUNDING, Array, Floats, Indices
from etlasso._common.host import Runner
from etlasso._designs.groups import runs, starts_from
from etlasso._designs.plink.variants import Variant
from etlasso._kernels.loops import NARROWEST, in_groups

# Multiply-adds in a block of a read: few enough for a prompt Ctrl-C, enough to repay a thread.
_MOST_WORK, _LEAST_WORK = 2e8, 1e7
# The kernels' tiles divide this, so a column's sums have the same bits however X is split.
_ALIGNMENT = 96


class Request(NamedTuple):
    """One read of X. Every vector is zero where `weight` is."""

    vectors: Floats  # (m, n)
    n_squared: int  # this many of the first vectors also multiply the squares
    weight: Floats
    is_rough: bool = False  # whether single precision is enough
    rough: Array | None = None  # then, once it is `grouped`, the vectors as the kernel takes them

    def grouped(self) -> Request:
        return self._replace(rough=in_groups(self.vectors)) if self.is_rough else self

    def rows(self, rows: slice) -> Request:
        vectors = np.ascontiguousarray(self.vectors[:, rows])
        rough = None if self.rough is None else np.ascontiguousarray(self.rough[:, rows])
        return Request(vectors, self.n_squared, self.weight[rows], self.is_rough, rough)

    def blank(self, p: int) -> Sums:
        return Sums(np.zeros(p), np.zeros((len(self.vectors) + self.n_squared, p)))


class Sums(NamedTuple):
    """The rows of `vectors @ (X - origin)`, then those of `vectors[:n_squared] @ (X - origin)**2`.

    Where a column is constant on the rows of positive weight, its origin is that constant.
    """

    origin: Floats
    products: Floats


class SparseColumns(NamedTuple):
    """Column a holds values[starts[a]:stops[a]], in distinct rows."""

    values: Floats
    rows: NDArray[np.int32]
    starts: Indices
    stops: Indices
    n: int

    def to_scipy(self) -> sparse.csc_array:
        counts = self.stops - self.starts
        entries = runs(self.starts, counts)
        parts = self.values[entries], self.rows[entries], starts_from(counts)
        return sparse.csc_array(parts, shape=(self.n, len(counts)))


Level: TypeAlias = "str | None"  # None is the missing one


class Category(NamedTuple):
    """A table's column that became indicators, one a level."""

    name: Hashable
    first: int  # of those columns
    levels: tuple[Level, ...]
    reference: int  # the place of the level that the others are compared with
    unseen: Indices  # the rows that have another level, and so no indicator
    other: Level  # one such level


Columns: TypeAlias = "Floats | SparseColumns"


def as_matrix(columns: Columns) -> Floats | sparse.csc_array:
    return columns.to_scipy() if isinstance(columns, SparseColumns) else columns


class Design(ABC):
    shape: tuple[int, int]
    names: Sequence[Hashable] | None = None
    n_covariates = 0  # the last columns, unpenalised by default
    variants: Sequence[Variant] = ()  # of the first columns, if they are genotypes
    categories: Sequence[Category] = ()
    dtype: Any = np.dtype(np.float64)  # as stored
    _gappy: Indices | None = None
    read_cost = 1.0  # of an entry, beside one that is in memory as a number

    @property
    def gappy(self) -> Indices:
        """The columns in which it may fill in a missing value."""
        return np.arange(len(self.variants)) if self._gappy is None else self._gappy

    @property
    def entries(self) -> int:
        """The values that one read visits."""
        return self.shape[0] * self.shape[1]

    @abstractmethod
    def read(self, request: Request, runner: Runner) -> Sums:
        """Pass over all of X once."""

    @abstractmethod
    def columns(self, which: Indices) -> Columns:
        """Some columns, in ascending order. A dense result is new, float64 and Fortran-ordered."""

    def slabs(self, width: int) -> list[Design]:
        """Runs of about so many columns that can each be read alone, or else all as one."""
        return [self]

    def stripes(self, height: int) -> list[slice]:
        """Runs of about so many rows that are cheap to take whole, or else all as one."""
        return [slice(0, self.shape[0])]

    def rows(self, span: slice) -> Any:
        """As an array or a sparse matrix, which the caller will not change."""
        matrix = as_matrix(self.columns(np.arange(self.shape[1], dtype=np.intp)))
        return matrix if span.stop - span.start == self.shape[0] else matrix[span]

    @property
    def most_threads(self) -> int:
        """That may each hold a tile or a stripe."""
        return sys.maxsize

    def columns_with_gaps(self, which: Indices) -> Columns:
        """The same, but NaN where the storage would fill in a missing value by itself."""
        return self.columns(which)

    @property
    def rounding(self) -> float | Floats:
        """A column whose spread is under this share of its size is constant but for rounding."""
        is_narrow = self.dtype.kind == "f" and self.dtype.itemsize == 4
        return 2 * float(np.finfo(np.float32).eps) if is_narrow else ROUNDING

    def share_read(self, which: Indices) -> float:
        """The share of X that `columns(which)` has to read."""
        return len(which) / self.shape[1]

    def name(self, j: int) -> Hashable:
        return int(j) if self.names is None else self.names[j]

    def label(self, j: int) -> str:
        return f"column {self.name(j)!r}"


def as_array(columns: Columns) -> Floats:
    return columns.to_scipy().toarray() if isinstance(columns, SparseColumns) else columns


def spans(length: int, step: int) -> list[slice]:
    return [slice(start, min(start + step, length)) for start in range(0, length, step)]


def column_spans(p: int, work: float, n_jobs: int) -> list[slice]:
    """Split the columns of an in-memory read into blocks."""
    count = max(int(work / _MOST_WORK), 1)
    if n_jobs > 1 and work > 2 * _LEAST_WORK:
        count = min(-(-count // n_jobs) * n_jobs, int(work / _LEAST_WORK))
    step = -(-p // (count * _ALIGNMENT)) * _ALIGNMENT
    starts = range(0, max(p - NARROWEST + 1, 1), step)
    return list(map(slice, starts, [*starts[1:], p]))
