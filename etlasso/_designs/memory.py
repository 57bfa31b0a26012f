"""Dense and sparse matrices that the kernels read in place."""

from __future__ import annotations

from typing import Any

import numpy as np

from etlasso._common import sparse
from etlasso._common.aliases import Array, Floats, Indices
from etlasso._common.host import Runner
from etlasso._common.limits import require_memory
from etlasso._designs.base import Columns, Design, Request, SparseColumns, Sums, column_spans, spans
from etlasso._kernels import loops
from etlasso._kernels.outer import aligned_zeros

_KERNEL_DTYPES = np.dtype(np.float64), np.dtype(np.float32), np.dtype(np.int8), np.dtype(np.bool_)
_BAND = 8  # vectors, which stay in cache while sparse columns pick their rows
MISSING_CALL = -127  # in int8 genotypes, as bed-reader and its like give them


def _packed(array: Array, dtype: type) -> Array:
    """Contiguous and aligned, which an array off a network or a file need not be."""
    array = np.ascontiguousarray(array, dtype)
    return array if array.flags.aligned else array.copy()


def readable_in_place(array: Array) -> bool:
    return array.dtype in _KERNEL_DTYPES and array.flags.aligned and array.itemsize in array.strides


class Dense(Design):
    """An array that is `readable_in_place`; any other is copied to float64."""

    def __init__(self, array: Array) -> None:
        self.array = array if readable_in_place(array) else array.astype(np.float64)
        self.shape, self.dtype = (array.shape[0], array.shape[1]), array.dtype

    def read(self, request: Request, runner: Runner) -> Sums:
        if request.n_squared and self.dtype == np.int8:  # so in a fit's first read, not in all
            _refuse_missing_calls(self.array)
        origin, products = sums = request.blank(self.shape[1])
        # The heaviest row is the fewest standard deviations from the mean, at worst.
        origin[:] = self.array[request.weight.argmax()]
        vectors = _packed(request.vectors, np.float64)

        def read_block(span: slice) -> None:
            block, out = self.array[:, span], products[:, span]
            if request.rough is None:
                loops.dense_products(block, origin[span], vectors, request.n_squared, out)
            else:
                loops.rough_products(block, origin[span], _packed(request.rough, np.float32), out)

        work = self.entries * len(products)
        runner.map(read_block, column_spans(self.shape[1], work, runner.n_jobs))
        return sums

    def columns(self, which: Indices) -> Floats:
        columns = loops.dense_columns(self.array, _packed(which, np.intp))
        if self.dtype == np.int8:
            _refuse_missing_calls(columns)
        return columns

    def slabs(self, width: int) -> list[Design]:
        return [Dense(self.array[:, span]) for span in spans(self.shape[1], width)]

    def stripes(self, height: int) -> list[slice]:
        return spans(self.shape[0], height)

    def rows(self, span: slice) -> Array:
        if self.dtype == np.int8 and self.array[span].min() == MISSING_CALL:
            _refuse_missing_calls(self.array)
        return self.array[span]


def _refuse_missing_calls(values: Array) -> None:
    """Quantised numbers can be -127 too, but not with only 0, 1 and 2 beside it."""
    if (
        values.min(initial=0) == MISSING_CALL
        and values.max() <= 2
        and not values[values != MISSING_CALL].min(initial=0)
    ):
        raise ValueError(
            f"X holds int8 genotypes with {MISSING_CALL}, the code for a missing call; fill "
            "those, or pass open_plink(prefix), which does"
        )


class Sparse(Design):
    """Compressed columns. The caller's arrays are shared where they already have the right form."""

    def __init__(self, matrix: Any) -> None:
        self.shape = n, p = matrix.shape
        self.dtype = matrix.dtype
        if n >= 2**31:
            raise ValueError(f"a sparse X may have at most 2**31 - 1 rows, not {n}; sample them")
        require_memory(8 * p, f"X, with {p} columns,", "drop its empty columns")
        self._take(_compressed_columns(matrix))
        if self.dtype == np.int8:
            _refuse_missing_calls(self.values)
        if not loops.rows_ascend(self.indices, self.starts):
            parts = self.values, self.indices, self.starts
            tidy = sparse.csc_array(parts, shape=self.shape, copy=True)
            tidy.sum_duplicates()
            self._take(tidy)

    def _take(self, matrix: Any) -> None:
        self.values = _packed(matrix.data, np.float64)
        self.indices = _packed(matrix.indices, np.int32)
        self.starts = _packed(matrix.indptr, np.intp)

    @property
    def entries(self) -> int:
        return int(self.starts[-1]) + self.shape[1]

    def read(self, request: Request, runner: Runner) -> Sums:
        p, m, n_squared = self.shape[1], len(request.vectors), request.n_squared
        origin, products = sums = request.blank(p)
        self._anchor_full_columns(request.weight, origin)
        bands = spans(m, _BAND) if m > 2 * _BAND or request.is_rough else [slice(0, m)]
        jobs = [(_interleaved(request.vectors[band], request.is_rough), 0, band) for band in bands]
        if n_squared:
            jobs.append((_interleaved(request.vectors[:n_squared]), n_squared, slice(m, None)))

        def read_block(span: slice) -> None:
            columns = self.values, self.indices, self.starts[span.start : span.stop + 1]
            for vectors, squared, rows in jobs:
                loops.sparse_products(
                    *columns, origin[span], vectors, squared, products[rows, span]
                )

        runner.map(read_block, column_spans(p, 4 * self.entries * len(products), runner.n_jobs))
        return sums

    def _anchor_full_columns(self, weight: Floats, origin: Floats) -> None:
        """Only a column without implicit zeros can sit far from 0 beside its spread."""
        n_present = max(int(np.count_nonzero(weight)), 1)
        for j in np.flatnonzero(self.starts[1:] - self.starts[:-1] >= n_present):
            stored = weight[self.indices[self.starts[j] : self.starts[j + 1]]]
            if np.count_nonzero(stored) == n_present:
                origin[j] = self.values[self.starts[j] + stored.argmax()]

    def columns(self, which: Indices) -> SparseColumns:
        bounds = self.starts[which], self.starts[which + 1]
        return SparseColumns(self.values, self.indices, *bounds, self.shape[0])

    def rows(self, span: slice) -> Any:
        matrix = sparse.csc_array((self.values, self.indices, self.starts), shape=self.shape)
        return matrix if span.stop - span.start == self.shape[0] else matrix[span]


def _interleaved(vectors: Floats, is_rough: bool = False) -> Array:
    """One vector a column, in whole fours, or if rough in one band of single precision."""
    interleaved = aligned_zeros((vectors.shape[1], 4 if is_rough else -(-len(vectors) // 4) * 4))
    interleaved = interleaved.view(np.float32) if is_rough else interleaved
    interleaved[:, : len(vectors)] = vectors.T
    return interleaved


def _compressed_columns(matrix: Any) -> Any:
    if matrix.format in ("csc", "csr"):
        # SciPy does not check these, and neither its conversions nor our kernels would survive.
        indices, indptr = matrix.indices, matrix.indptr
        inner, outer = matrix.shape if matrix.format == "csc" else matrix.shape[::-1]
        unsigned = indices.view(f"u{indices.itemsize}")  # a negative index becomes a large one
        if not (
            len(indptr) == outer + 1
            and indptr[0] == 0
            and indptr[-1] <= min(len(indices), len(matrix.data))
            and (indptr[1:] >= indptr[:-1]).all()
            and (indptr[-1] == 0 or unsigned[: indptr[-1]].max() < inner)
        ):
            raise ValueError("X's sparse index arrays point outside the matrix; build it again")
    if matrix.format == "coo":  # repeated entries are summed, which could overflow a small type
        parts = matrix.data.astype(np.float64, copy=False), (matrix.row, matrix.col)
        matrix = sparse.coo_array(parts, shape=matrix.shape)
    return matrix.tocsc()


def in_memory(matrix: Any) -> Design:
    return Sparse(matrix) if sparse.issparse(matrix) else Dense(matrix)


def as_columns(matrix: Any) -> Columns:
    """The inverse of `as_matrix`."""
    if not sparse.issparse(matrix):
        return np.asfortranarray(matrix)
    return Sparse(matrix).columns(np.arange(matrix.shape[1], dtype=np.intp))
