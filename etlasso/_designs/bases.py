"""An orthonormal basis in the place of each group's columns, and the way back to them.

A basis vector takes the number of one of its group's columns. A column that the others span gets
none, and is **dead**.

The indicators of a category with many levels would have a dense basis. But scaled to unit norm
they are a tight frame: products with them have the norm that those with a basis would, and the
penalty's minimum has no part along their one dependence. So sparse ones stay as they are.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from etlasso._common import sparse
from etlasso._common.aliases import Floats, Indices, Mask
from etlasso._common.limits import require_memory
from etlasso._designs.base import Columns, Design, SparseColumns
from etlasso._designs.block import Block
from etlasso._designs.groups import Grouped, Groups, diagonal_blocks, group_sums, runs, starts_from
from etlasso._designs.memory import as_columns
from etlasso._designs.orthonormal import orthonormalise
from etlasso._designs.reader import Reader, Scaling

_CACHED = 2**19  # values, of the columns that are measured at one time
_FAR = 1e3  # spreads from 0, at which a sparse column is centred before it is mixed


class Rebased(NamedTuple):
    """What stands for some groups: columns[:, picks], standardised by `scaling`."""

    columns: Columns
    picks: Indices
    ids: Indices  # their numbers, side by side
    scaling: Scaling


class Bases:
    """For groups of one column, each of which is its own basis."""

    def __init__(self, groups: Groups) -> None:
        self.groups = groups

    def ranks(self, groups: Indices | slice) -> Any:
        """The dimension of each group, or 1 for all."""
        return 1

    def by_group(self, scaling: Scaling, groups: Indices | slice) -> Scaling:
        """From that of the groups' first columns. The scale is infinite if one cannot enter."""
        return scaling

    def is_mixed(self, ids: Indices) -> Mask:
        """Whether each is one of several columns in its group."""
        return np.zeros(len(ids), bool)

    def spare(self, ids: Indices) -> Mask:
        """One vector of each frame, without which the rest are independent."""
        return np.zeros(len(ids), bool)

    def varying(self, ids: Indices) -> Indices:
        """All the columns, but for constant ones, of the groups of these ascending ones."""
        return ids

    def leading(self, groups: Indices) -> Indices:
        """The first `varying` column of each."""
        return groups

    def freedom(self, columns: Indices) -> Floats | None:
        """For some `varying` columns: each one's share of its group's rank."""
        return None

    def mix_sums(self, sums: Floats, m: int) -> Floats:
        """`mix` the first m rows, and only put the rest, which are of squares, side by side."""
        return sums

    def mix(self, products: Floats, which: Indices | None = None) -> Floats:
        """From products with all the standardised columns, or with `which`, to those with the
        bases, side by side."""
        return products

    def rebase(
        self, columns: Columns, picks: Indices, which: Indices, scaling: Scaling, *, whole: bool
    ) -> Rebased:
        """For X's `which`, side by side. With `whole`, a dead column stays as zeros."""
        return Rebased(columns, picks, which, scaling)

    def to_columns(self, ids: Indices, values: Floats) -> tuple[Indices, Floats, Any]:
        """From values[..., vector] to the least coefficients of X's columns that fit the same.
        Returns those columns, ascending, their values, and what they add at the centres."""
        return ids, values, 0.0


class _Measured(NamedTuple):
    """Of some groups' columns. A matrix is (values, rows, columns), by the columns' numbers."""

    which: Indices
    scaling: Scaling
    live: Mask
    spare: Mask
    basis: tuple[Floats, Indices, Indices]  # one row a vector, of the standardised columns
    null: tuple[Floats, Indices, Indices]  # orthonormal coefficients that make nothing


class Orthonormal(Bases):
    groups: Grouped

    def __init__(self, groups: Grouped, parts: list[_Measured]) -> None:
        super().__init__(groups)
        p = len(groups.numbers)
        self._is_mixed = groups.widths[groups.numbers] > 1
        self._centre, self._scale = np.zeros(p), np.ones(p)
        self._live, self._spare = np.ones(p, bool), np.zeros(p, bool)
        for which, scaling, live, spare, _, _ in parts:
            self._centre[which], self._scale[which] = scaling.centre, scaling.scale
            self._live[which], self._spare[which] = live, spare
        alone = np.flatnonzero(~self._is_mixed)
        self._basis = _matrix([(np.ones(len(alone)), alone, alone), *(m.basis for m in parts)], p)
        self._null = _matrix([part.null for part in parts], p)
        self._ordered = self._basis[groups.order]
        self._rank = np.bincount(groups.numbers, self._live & ~self._spare).astype(np.intp)

    def ranks(self, groups: Indices | slice) -> Indices:
        return self._rank[groups]

    def by_group(self, scaling: Scaling, groups: Indices | slice) -> Scaling:
        is_mixed, varies = self.groups.widths[groups] > 1, self._rank[groups] > 0
        return scaling._replace(
            scale=np.where(is_mixed, np.where(varies, 1, np.inf), scaling.scale),
            unit=np.where(is_mixed, 1, scaling.unit),
        )

    def is_mixed(self, ids: Indices) -> Mask:
        return self._is_mixed[ids]

    def spare(self, ids: Indices) -> Mask:
        return self._spare[ids]

    def varying(self, ids: Indices) -> Indices:
        which = self.groups.members(self.groups.among(ids))
        return which[self._scale[which] < np.inf]

    def leading(self, groups: Indices) -> Indices:
        which = self.groups.columns(groups)
        varying = np.flatnonzero(self._scale[which] < np.inf)
        return which[varying[varying.searchsorted(self.groups.starts_of(groups)[:-1])]]

    def freedom(self, columns: Indices) -> Floats:
        groups = self.groups.of(columns)
        return self._rank[groups] / np.bincount(groups)[groups]

    def mix_sums(self, sums: Floats, m: int) -> Floats:
        return np.concatenate([self.mix(sums[:m]), sums[m:].take(self.groups.order, axis=-1)])

    def mix(self, products: Floats, which: Indices | None = None) -> Floats:
        basis = self._ordered if which is None else _part(self._basis, which, which)
        return np.ascontiguousarray((basis @ products.T).T)

    def rebase(
        self, columns: Columns, picks: Indices, which: Indices, scaling: Scaling, *, whole: bool
    ) -> Rebased:
        is_mixed = self._is_mixed[which]
        if not is_mixed.any():
            return Rebased(columns, picks, which, scaling)
        ids = which if whole else which[self._live[which]]
        # A column that is alone passes through unchanged, and is standardised as ever.
        centre, scale = self._centre[which], self._scale[which]
        basis = _part(self._basis, ids, which)
        with np.errstate(over="ignore", invalid="ignore"):  # absent rows may hold anything
            if isinstance(columns, SparseColumns):
                mixed, left = _mix_sparse(columns, picks, centre, scale, basis)
            else:
                standardised = (columns.T[picks] - centre[:, None]) / scale[:, None]
                mixed, left = (basis @ standardised).T, np.zeros(len(ids))
        own = scaling.take(np.flatnonzero(self._live[which] | whole))
        is_mixed = self._is_mixed[ids]
        own = own._replace(
            centre=np.where(is_mixed, left, own.centre), scale=np.where(is_mixed, 1, own.scale)
        )
        return Rebased(mixed, np.arange(len(ids), dtype=np.intp), ids, own)

    def to_columns(self, ids: Indices, values: Floats) -> tuple[Indices, Floats, Floats]:
        which = self.varying(ids)
        by_column = values.reshape(int(np.prod(values.shape[:-1])), len(ids)).T
        coefs = (_part(self._basis, ids, which).T @ by_column) / self._scale[which, None]
        null = _part(self._null, which, which)
        coefs -= null.T @ (null @ coefs)
        coefs = np.ascontiguousarray(coefs.T).reshape(*values.shape[:-1], len(which))
        return which, coefs, (coefs * self._centre[which]).sum(axis=-1)


def _matrix(parts: list[tuple[Floats, Indices, Indices]], p: int) -> sparse.csr_array:
    values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
    kept = values != 0
    return sparse.csr_array((values[kept], (rows[kept], columns[kept])), shape=(p, p))


def _part(matrix: sparse.csr_array, rows: Indices, columns: Indices) -> sparse.csr_array:
    """matrix[rows][:, columns], several times faster."""
    firsts, place = matrix.indptr[rows], np.full(matrix.shape[1], -1)
    entries = runs(firsts, lengths := matrix.indptr[rows + 1] - firsts)
    place[columns] = np.arange(len(columns))
    is_kept = (places := place[matrix.indices[entries]]) >= 0
    starts = starts_from(is_kept)[starts_from(lengths)]
    parts = matrix.data[entries[is_kept]], places[is_kept], starts
    return sparse.csr_array(parts, shape=(len(rows), len(columns)))


def _mix_sparse(
    columns: SparseColumns, picks: Indices, centre: Floats, scale: Floats, basis: Any
) -> tuple[Columns, Floats]:
    """The mixed columns, and the centres that are left in them."""
    matrix, shift = columns.to_scipy()[:, picks], np.where(np.abs(centre) > _FAR * scale, centre, 0)
    if shift.any():
        matrix = matrix - sparse.csc_array(np.ones((columns.n, 1))) @ sparse.csr_array(shift[None])
    mixed = as_columns(matrix @ sparse.csc_array(basis.multiply(1 / scale).T))
    return mixed, basis @ ((centre - shift) / scale)


def measure_bases(reader: Reader, groups: Groups, memory_budget: float) -> list[Bases]:
    """One for each copy. It fetches every column of a larger group once."""
    if not isinstance(groups, Grouped):
        return [Bases(groups)] * len(reader.rows)
    parts: list[list[_Measured]] = [[] for _ in reader.distinct_copies]
    for chosen in mixed_batches(reader.design, groups, memory_budget):
        which, starts = groups.columns(chosen), groups.starts_of(chosen)
        columns, ascending, picks = reader.fetch_unordered(which)
        for copy, own in enumerate(parts):
            scaling = reader.measure(columns, ascending, copy).take(picks)
            own.append(_measure(reader, copy, Rebased(columns, picks, which, scaling), starts))
        del columns  # so that the next take its memory, which the system need not clear again
    bases: list[Bases] = [Orthonormal(groups, own) for own in parts]
    return bases * (len(reader.rows) // len(bases))


def mixed_batches(design: Design, groups: Groups, memory_budget: float) -> Iterator[Indices]:
    """The groups of several columns, as many at a time as are quick to fetch."""
    widths, p = np.diff(groups.starts), design.shape[1]
    if not len(mixed := np.flatnonzero(widths > 1)):
        return
    is_chunked = design.share_read(np.zeros(1, np.intp)) > 3 / p
    values = memory_budget / 32 if is_chunked else min(memory_budget / 32, _CACHED)
    batch = starts_from(widths[mixed])[:-1] // max(int(values * p / design.entries), 1)
    yield from np.split(mixed, np.flatnonzero(np.diff(batch)) + 1)


def _measure(reader: Reader, copy: int, fetched: Rebased, starts: Indices) -> _Measured:
    (columns, picks, which, scaling), widths = fetched, np.diff(starts)
    norms = np.hypot(scaling.scale, scaling.centre)
    is_frame = _are_categories(columns, picks, scaling.mean / norms, starts)
    live, spare = scaling.scale < np.inf, np.zeros(len(which), bool)

    rest, rest_starts = np.flatnonzero(~np.repeat(is_frame, widths)), starts_from(widths[~is_frame])
    require_memory(60.0 * np.sum(widths[~is_frame] ** 2), "a group's basis", "make groups smaller")
    block, own = Block(len(reader.weight)), scaling.take(rest)
    used = reader.load(block, columns, picks[rest], own, copy)
    means = (own.centre - used) / own.scale
    values, live[rest] = orthonormalise(block, rest_starts, reader.weight, means, own.scale)
    row, column = (rest[index] for index in diagonal_blocks(rest_starts))
    basis, null = [(values * live[row], row, column)], [(values * ~live[row], row, column)]

    for g in np.flatnonzero(is_frame):
        levels = starts[g] + np.flatnonzero(live[starts[g] : starts[g + 1]])
        basis.append((scaling.scale[levels] / norms[levels], levels, levels))
        if reader.centred:
            spare[last := levels[np.abs(scaling.mean[levels] / norms[levels]).argmax()]] = True
            constant = scaling.mean[levels] / norms[levels] ** 2
            null.append((constant / np.hypot.reduce(constant), np.full(len(levels), last), levels))

    def numbered(parts: list[Any]) -> tuple[Floats, Indices, Indices]:
        values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
        return values, which[rows], which[columns]

    return _Measured(which, scaling, live, spare, numbered(basis), numbered(null))


def _are_categories(columns: Columns, picks: Indices, cosines: Floats, starts: Indices) -> Mask:
    """Sparse groups whose columns share no row, and together span a constant. The `cosines` of
    their angles with it then have squares that sum to 1."""
    if not isinstance(columns, SparseColumns):
        return np.zeros(len(starts) - 1, bool)
    found = np.abs(group_sums(cosines**2, starts) - 1) < 1e-12
    for g in np.flatnonzero(found):
        own = picks[starts[g] : starts[g + 1]]
        entries = runs(columns.starts[own], columns.stops[own] - columns.starts[own])
        found[g] = np.bincount(columns.rows[entries], columns.values[entries] != 0).max() <= 1
    return found
