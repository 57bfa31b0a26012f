"""Reads of X in tiles: arrays on disk, and any that the kernels cannot read in place."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any, NamedTuple

import numpy as np

from etlasso._common.aliases import Array, Floats, Indices
from etlasso._common.host import Runner
from etlasso._designs.base import Design, Request, Sums, spans
from etlasso._designs.memory import in_memory, unmasked

_LARGEST_TILE = 2**22  # values; a larger tile only falls out of the cache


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


def tile_values(memory_budget: float, n_jobs: int) -> int:
    """The values in a tile. Each thread holds one as it is stored and again as float64."""
    return int(np.clip(memory_budget / (32 * n_jobs), 1, _LARGEST_TILE))


class Tiled(Design):
    """A matrix that is read in tiles made of whole chunks."""

    chunk: tuple[int, int]
    memory_budget: float

    @abstractmethod
    def tile(self, rows: slice, columns: slice) -> Any:
        """An array or sparse matrix that the reader will not change."""

    def read(self, request: Request, runner: Runner) -> Sums:
        (n, p), (height, width) = self.shape, self.chunk
        room = tile_values(self.memory_budget, runner.n_jobs)
        # Merging tiles costs as much as a few rows, so tiles grow in height first.
        height = min(n, height * max(room // (height * width), 1))
        width *= max(room // (height * width), 1)
        pieces = [(rows, request.rows(rows)) for rows in spans(n, height)]
        sums = request.blank(p)

        def read_columns(columns: slice) -> None:
            total = None
            for rows, piece in pieces:
                part = read_tile(self.tile(rows, columns), piece)
                total = part if total is None else merge(total, part)
            assert total is not None
            sums.origin[columns], sums.products[:, columns] = total.sums

        runner.map(read_columns, spans(p, width))
        return sums


class Converted(Tiled):
    """An in-memory array whose type or strides the kernels lack, converted a tile at a time."""

    def __init__(self, array: Array, memory_budget: float) -> None:
        self.array, self.shape = array, (array.shape[0], array.shape[1])
        self.memory_budget = min(memory_budget, 2**23)
        self.chunk = (1, 512) if abs(array.strides[0]) > abs(array.strides[1]) else (1, 12)

    def tile(self, rows: slice, columns: slice) -> Array:
        return self.array[rows, columns]

    def columns(self, which: Indices) -> Floats:
        return np.asfortranarray(self.array[:, which], np.float64)


class Stored(Tiled):
    """A Zarr or HDF5 array, or anything else with a shape, a dtype and two-dimensional slicing."""

    def __init__(self, array: Any, memory_budget: float) -> None:
        self.array, self.shape, self.memory_budget = array, tuple(array.shape), memory_budget
        self.chunk = tuple(getattr(array, "chunks", None) or (1, min(self.shape[1], 4096)))

    def tile(self, rows: slice, columns: slice) -> Array:
        where = f"rows {rows.start}:{rows.stop}, columns {columns.start}:{columns.stop}"
        try:
            tile = self.array[rows, columns]
        except Exception as error:
            raise OSError(f"X could not be read at {where}; check its file: {error}") from error
        if np.shape(tile) != (rows.stop - rows.start, columns.stop - columns.start):
            raise OSError(f"X gave shape {np.shape(tile)} for {where}; it changed during the fit")
        return unmasked(tile)

    def columns(self, which: Indices) -> Floats:
        (n, _), (height, width) = self.shape, self.chunk
        height *= max(tile_values(self.memory_budget, 1) // (height * width), 1)
        out = np.empty((n, len(which)), order="F")
        for chunk in np.unique(which // width):
            wanted = slice(*np.searchsorted(which, [chunk * width, (chunk + 1) * width]))
            first, last = int(which[wanted][0]), int(which[wanted][-1])
            for rows in spans(n, height):
                tile = self.tile(rows, slice(first, last + 1))
                out[rows, wanted] = tile[:, which[wanted] - first]
        return out

    def share_read(self, which: Indices) -> float:
        width = self.chunk[1]
        return min(len(np.unique(which // width)) * width / self.shape[1], 1)
