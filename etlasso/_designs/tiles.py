"""Reads of X in tiles: arrays on disk, and any that the kernels cannot read in place."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any, NamedTuple

import numpy as np

from etlasso._common.aliases import Array, Floats, Indices
from etlasso._common.host import Runner
from etlasso._designs.base import Design, Request, Sums, as_matrix, spans
from etlasso._designs.blocks import checked_block, pick_columns
from etlasso._designs.memory import in_memory

_LARGEST_TILE = 2**20  # values; a larger tile only falls out of the cache
_BYTES_A_VALUE = 32  # a thread holds its tile as it is stored and again as float64
_LEAST_THREADS = 8


class Partial(NamedTuple):
    """The sums of some columns over some of the rows."""

    sums: Sums
    totals: Floats  # of each vector over those rows
    heaviest: float  # the weight of the row that gave the origin


def read_tile(tile: Any, request: Request) -> Partial:
    sums = in_memory(tile).read(request, Runner())
    return Partial(sums, request.vectors.sum(axis=1), request.weight.max())


def merge(first: Partial, second: Partial) -> Partial:
    """Add the sums over two sets of rows, about the origin of the heavier."""
    base, other = (first, second) if first.heaviest >= second.heaviest else (second, first)
    m, totals = len(base.totals), other.totals[:, None]
    products = base.sums.products + other.sums.products
    n_squared = len(products) - m
    with np.errstate(invalid="ignore", over="ignore"):  # bad values are reported by the caller
        shift = other.sums.origin - base.sums.origin
        products[:m] += totals * shift
        products[m:] += shift * (2 * other.sums.products[:n_squared] + totals[:n_squared] * shift)
    return Partial(Sums(base.sums.origin, products), base.totals + other.totals, base.heaviest)


class Tiled(Design):
    """A matrix that is read in tiles made of whole chunks."""

    chunk: tuple[int, int]
    memory_budget: float
    largest_tile = _LARGEST_TILE

    @abstractmethod
    def tile(self, rows: slice, columns: slice) -> Any:
        """An array or sparse matrix that the reader will not change."""

    def tile_values(self) -> int:
        """The tiles set the order of the sums, so their size must not depend on the threads."""
        share = self.memory_budget / (_BYTES_A_VALUE * _LEAST_THREADS)
        return int(np.clip(share, 1, self.largest_tile))

    def tiling(self) -> tuple[list[slice], list[slice]]:
        """The tiles' rows and their columns."""
        (n, p), (height, width) = self.shape, self.chunk
        room = self.tile_values()
        # Merging tiles costs as much as a few rows, so tiles grow in height first.
        height = min(n, height * max(room // (height * width), 1))
        width *= max(room // (height * width), 1)
        return spans(n, height), spans(p, width)

    def stripes(self, height: int) -> list[slice]:
        return spans(self.shape[0], self.chunk[0] * max(height // self.chunk[0], 1))

    def rows(self, span: slice) -> Any:
        if self.chunk[0] == self.shape[0]:  # such a tile has all the rows, whatever is asked
            return super().rows(span)
        return self.tile(span, slice(0, self.shape[1]))

    @property
    def most_threads(self) -> int:
        return int(max(self.memory_budget / (_BYTES_A_VALUE * self.tile_values()), _LEAST_THREADS))

    def read(self, request: Request, runner: Runner) -> Sums:
        all_rows, all_columns = self.tiling()
        pieces = [(rows, request.rows(rows)) for rows in all_rows]
        sums = request.blank(self.shape[1])

        def read_columns(columns: slice) -> None:
            total = None
            for rows, piece in pieces:
                part = read_tile(self.tile(rows, columns), piece)
                total = part if total is None else merge(total, part)
            assert total is not None
            sums.origin[columns], sums.products[:, columns] = total.sums

        runner.map(read_columns, all_columns, self.most_threads)
        return sums


class ByColumns(Tiled):
    """For a storage that gives only whole columns. Its `chunk` is as tall as X."""

    def tile(self, rows: slice, columns: slice) -> Any:
        return as_matrix(self.columns(np.arange(columns.start, columns.stop, dtype=np.intp)))


class Converted(Tiled):
    """An in-memory array whose type or strides the kernels lack, converted a tile at a time."""

    largest_tile = _LARGEST_TILE // 4

    def __init__(self, array: Array, memory_budget: float) -> None:
        self.array, self.shape = array, (array.shape[0], array.shape[1])
        self.dtype, self.memory_budget = array.dtype, memory_budget
        self.chunk = (1, 512) if abs(array.strides[0]) > abs(array.strides[1]) else (1, 12)

    def tile(self, rows: slice, columns: slice) -> Array:
        return self.array[rows, columns]

    def columns(self, which: Indices) -> Floats:
        return pick_columns(self.array, which)


class OnDisk(Tiled):
    """A Zarr or HDF5 array, or anything else with a shape, a dtype and two-dimensional slicing."""

    def __init__(self, array: Any, memory_budget: float) -> None:
        self.array, self.shape, self.memory_budget = array, tuple(array.shape), memory_budget
        self.dtype, (n, p) = np.dtype(array.dtype), self.shape
        compressed = {"csr": (1, p), "csc": (n, 1)}.get(getattr(array, "format", ""))
        height, width = getattr(array, "chunks", None) or compressed or (1, min(p, 4096))
        self.chunk = height, width

    def tile(self, rows: slice, columns: slice) -> Any:
        where = f"rows {rows.start}:{rows.stop}, columns {columns.start}:{columns.stop}"
        try:
            tile = self.array[rows, columns]
        except Exception as error:
            raise OSError(f"X could not be read at {where}; check its file: {error}") from error
        shape = rows.stop - rows.start, columns.stop - columns.start
        return checked_block(tile, shape, f"X at {where}")

    def columns(self, which: Indices) -> Floats:
        (n, _), (height, width) = self.shape, self.chunk
        height *= max(self.tile_values() // (height * width), 1)
        out = np.empty((n, len(which)), order="F")
        for chunk in np.unique(which // width):
            wanted = slice(*np.searchsorted(which, [chunk * width, (chunk + 1) * width]))
            first, last = int(which[wanted][0]), int(which[wanted][-1])
            for rows in spans(n, height):
                tile = self.tile(rows, slice(first, last + 1))
                out[rows, wanted] = pick_columns(tile, which[wanted] - first)
        return out

    def share_read(self, which: Indices) -> float:
        width = self.chunk[1]
        return min(len(np.unique(which // width)) * width / self.shape[1], 1)
