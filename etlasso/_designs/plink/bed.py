"""A .bed file, whose products come straight from its packed calls."""

from __future__ import annotations

from io import BufferedReader
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from etlasso._common.aliases import Array, Floats, Indices
from etlasso._common.host import Runner
from etlasso._designs.base import Design, Request, Sums, spans
from etlasso._designs.gaps import fill_own_means
from etlasso._kernels.calls import LANES, SAMPLES_A_STRIP, CallPanel, unpack

_VARIANT_MAJOR_MAGIC = b"\x6c\x1b\x01"
_COPIES = np.array([2.0, 0, 1, 0])  # by code, with 0 for a missing call
_CALLED = np.array([0, 2, 3])  # the codes that are not missing
# Variants that share each table. Fewer would not repay it, and the sums of more leave the cache.
_PANEL = 4096
_PIECE = 320_000  # bytes that are read at a time, and rearranged while still in cache
_MOST_WORK = 5e9  # calls times vectors in one panel, for a prompt Ctrl-C


class Part(NamedTuple):
    """One file of calls, and what is taken from it."""

    path: Path
    stored: tuple[int, int]  # its samples and variants
    rows: Indices | None  # None for all, in their order
    kept: Indices
    allele_offsets: Array | None = None  # for a .pgen file in which a variant has over two

    @property
    def shape(self) -> tuple[int, int]:
        return self.stored[0] if self.rows is None else len(self.rows), len(self.kept)


class Bed(Design):
    read_cost = 0.1

    def __init__(self, part: Part, memory_budget: float) -> None:
        self.part, self.shape, self._row_bytes = part, part.shape, -(-part.stored[0] // 4)
        self._room = max(int(memory_budget / 8 / self._row_bytes), 1)  # variants, for one thread
        self._memory_budget = memory_budget
        self._check_file()

    def _check_file(self) -> None:
        (n, p), path = self.part.stored, self.part.path
        with path.open("rb") as file:
            if file.read(3) != _VARIANT_MAJOR_MAGIC:
                raise ValueError(
                    f"{path} is not a variant-major PLINK 1 file; write it with --make-bed"
                )
        if (size := path.stat().st_size) != (expected := 3 + self._row_bytes * p):
            raise ValueError(
                f"{path} has {size} bytes, but {n} samples (.fam) and {p} variants (.bim) "
                f"need {expected}; it is truncated, or the three files are not one set"
            )

    def _fill(self, file: BufferedReader, variants: Indices, packed: Array) -> Array:
        """A memory map would count as resident, and kill the process if the file shrank."""
        edges = [0, len(variants)] if len(variants) else []
        if edges and variants[-1] - variants[0] >= len(variants):
            edges[1:1] = (np.flatnonzero(np.diff(variants) > 1) + 1).tolist()
        for first, end in pairwise(edges):
            file.seek(3 + int(variants[first]) * self._row_bytes)
            if file.readinto(packed[first:end].data) < (end - first) * self._row_bytes:
                raise ValueError(f"{self.part.path} has been truncated; write it again")
        return packed[: len(variants)]

    def columns_with_gaps(self, which: Indices) -> Floats:
        packed = np.empty((len(which), self._row_bytes), np.uint8)
        with self.part.path.open("rb") as file:
            self._fill(file, self.part.kept[which], packed)
        return unpack(packed, self.part.rows, self.shape[0])

    def columns(self, which: Indices) -> Floats:
        return fill_own_means(self.columns_with_gaps(which))

    def slabs(self, width: int) -> list[Design]:
        parts = (self.part.kept[span] for span in spans(self.shape[1], width))
        return [Bed(self.part._replace(kept=kept), self._memory_budget) for kept in parts]

    def read(self, request: Request, runner: Runner) -> Sums:
        lanes, sums = _Lanes(request, self.part), request.blank(self.shape[1])
        width = min(self._room, _PANEL, max(int(_MOST_WORK / lanes.vectors.size), _PANEL // 2))

        idle: list[CallPanel] = []  # fresh memory for each would cost as much as the sums

        def read_panel(span: slice) -> None:
            try:
                panel = idle.pop()
            except IndexError:
                panel = lanes.panel(min(width, self.shape[1]))
            variants, anchors = self.part.kept[span], np.empty(span.stop - span.start, np.uint8)
            room = np.empty((max(_PIECE // self._row_bytes, 32), self._row_bytes), np.uint8)
            with self.part.path.open("rb") as file:
                for piece in spans(len(variants), len(room)):
                    panel.append(packed := self._fill(file, variants[piece], room))
                    anchors[piece] = packed[:, lanes.anchor // 4]
            sums.origin[span], sums.products[:, span] = lanes.sums(panel, anchors)
            idle.append(panel)

        runner.map(read_panel, spans(self.shape[1], width))
        return sums


class _Lanes:
    """A request's vectors by stored sample, each with the value that it gives to every code.

    A vector that meets the squares is summed over each called code apart, so that a constant
    variant's moments are exactly zero. The last lane counts the samples, for the means.
    """

    def __init__(self, request: Request, part: Part) -> None:
        self._n_squared, self._is_rough = request.n_squared, request.is_rough
        self._totals, self._count = request.vectors.sum(axis=1, keepdims=True), part.shape[0]
        squared, plain = np.split(request.vectors, [request.n_squared])
        own = np.concatenate([squared.repeat(3, axis=0), plain, np.ones((1, self._count))])
        self._m, width = len(own), -(-len(own) // LANES) * LANES
        self.vectors = np.zeros((-(-part.stored[0] // SAMPLES_A_STRIP) * SAMPLES_A_STRIP, width))
        if part.rows is None:
            self.vectors[: self._count, : self._m] = own.T
        elif np.bincount(part.rows).max() == 1:
            self.vectors[part.rows, : self._m] = own.T
        else:
            np.add.at(self.vectors[:, : self._m], part.rows, own.T)
        self._values = np.repeat(_COPIES[:, None], width, axis=1)
        self._values[:, : 3 * len(squared)] = np.tile(np.eye(4)[:, _CALLED], len(squared))
        heaviest = int(request.weight.argmax())
        self.anchor = heaviest if part.rows is None else int(part.rows[heaviest])

    def panel(self, width: int) -> CallPanel:
        return CallPanel(self.vectors, self._values, self._m, width)

    def sums(self, panel: CallPanel, anchors: Array) -> Sums:
        """`anchors` are the bytes that hold the anchor's calls, which give the origins."""
        known, missing = panel.take_sums(self._is_rough)
        means, first = known[-1] / np.maximum(self._count - missing[-1], 1), 3 * self._n_squared
        plain = known[first:-1] + means * missing[first:-1]
        if not self._n_squared:
            return Sums(np.zeros(len(means)), plain)
        code = anchors >> 2 * (self.anchor % 4) & 3
        origin = np.where(code == 1, means, _COPIES[code])
        shifts = np.vstack([_COPIES[_CALLED, None] - origin, means - origin])
        by_code = known[:first].reshape(-1, 3, len(means))
        by_code = np.concatenate([by_code, missing[:first:3, None]], axis=1) * shifts
        squares = np.sum(by_code * shifts, axis=1)
        plain = (plain - self._totals[self._n_squared :] * origin) * squares.any(axis=0)
        return Sums(origin, np.concatenate([by_code.sum(axis=1), plain, squares]))
