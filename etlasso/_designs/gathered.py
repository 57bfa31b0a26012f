"""Gathers the moments of [X, y] in one read, a stripe of rows at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial, reduce
from typing import Any, NamedTuple, TypeVar

import numpy as np

from etlasso._common import sparse
from etlasso._common.aliases import Floats, Indices
from etlasso._common.host import Runner
from etlasso._designs.base import Design, spans
from etlasso._designs.memory import Dense, Sparse
from etlasso._kernels import outer
from etlasso._kernels.loops import by_rows
from etlasso._kernels.matrices import product

T = TypeVar("T")

# These change only the time, and the last bits of a sum.
_STRIPE = 2**21  # values
_AT_ONCE = 16  # stripes, whose results wait to be merged
_HELD_SHARE = 1 / 8  # of a large array by columns, which is turned into rows at one time


class Moments(NamedTuple):
    """Of some rows. Their mean is origin + shift, in two parts so that a far one keeps its digits.
    Where a column is constant, that is its origin, and its spread is exactly zero."""

    weight: float
    origin: Floats
    shift: Floats
    spread: Floats  # the weighted sum of the centred rows' outer products

    @property
    def mean(self) -> Floats:
        return self.origin + self.shift

    def beyond(self, other: Moments) -> Floats:
        """Its mean less the other's."""
        return (self.origin - other.origin) + (self.shift - other.shift)

    def merge(self, other: Moments) -> Moments:
        if not (self.weight and other.weight):
            return self if self.weight else other
        base, other = (self, other) if self.weight >= other.weight else (other, self)
        weight, gap = base.weight + other.weight, other.beyond(base)
        spread = base.spread + other.spread
        spread += np.outer(gap, gap) * (base.weight * other.weight / weight)
        return Moments(weight, base.origin, base.shift + gap * (other.weight / weight), spread)

    def times(self, factor: float) -> Moments:
        if factor == 1:
            return self
        return self._replace(weight=factor * self.weight, spread=factor * self.spread)


class Stripes:
    """X and y, by rows. Dense stripes come as the kernels can read them, and sparse ones as CSR."""

    def __init__(self, design: Design, y: Floats, memory_budget: float, runner: Runner) -> None:
        """y is by output and row."""
        self._design, self._y, self._runner = design, y, runner
        self._room = int(memory_budget / 8 * design.shape[0] / design.entries)  # rows
        self.spans, self._whole = design.stripes(_height(design, memory_budget)), None
        self._is_free = False  # whether reading them no longer touches the caller's X
        if len(self.spans) == 1:
            self.keep()

    def keep(self) -> None:
        """Hold X in memory if it is not, and the budget allows. Its later reads are then free."""
        n = self._design.shape[0]
        is_small = n <= self._room and not isinstance(self._design, Dense)
        if self._whole is None and (is_small or len(self.spans) == 1):
            self._whole, self._is_free = self._stripe(slice(0, n)), True
            self.spans = spans(n, _height(self._design, np.inf))
            self._runner.reads += 1

    def _stripe(self, rows: slice) -> Any:
        if self._whole is not None:
            return (
                self._whole if rows.stop - rows.start == self._whole.shape[0] else self._whole[rows]
            )
        matrix = self._design.rows(rows)
        if not sparse.issparse(matrix):
            return Dense(matrix).array
        matrix = sparse.csr_array(matrix.astype(float, copy=False), copy=matrix.format == "csr")
        matrix.sum_duplicates()
        return matrix

    def _each(self, work: Callable[[slice, Any, Floats], T]) -> Iterator[T]:
        """One read. The results come in order, so the threads change no bit of their sum."""
        self._runner.reads += not self._is_free
        for batch in (self.spans[span] for span in spans(len(self.spans), _AT_ONCE)):
            found: dict[int, T] = {}

            def run(rows: slice, found: dict[int, T] = found) -> None:
                y = np.ascontiguousarray(self._y[:, rows])
                with np.errstate(all="ignore"):  # bad values are reported by the caller
                    found[rows.start] = work(rows, self._stripe(rows), y)

            self._runner.map(run, batch, self._design.most_threads)
            yield from (found.pop(rows.start) for rows in batch)

    def moments(self, weight: Floats, cell: Indices | None = None) -> list[Moments]:
        """For each cell of rows, or for all as one. They are NaN if any row has a bad value."""
        count = 1 if cell is None else int(cell.max()) + 1

        def of_stripe(rows: slice, matrix: Any, y: Floats) -> list[Moments]:
            own = np.zeros(y.shape[1], np.intp) if cell is None else cell[rows]
            origins = _origins(matrix, y, weight[rows], own, count)
            grams = outer.sparse_grams if sparse.issparse(matrix) else outer.dense_grams
            return list(map(_centred, grams(matrix, y, weight[rows], own, origins), origins))

        with np.errstate(all="ignore"):
            return reduce(lambda a, b: list(map(Moments.merge, a, b)), self._each(of_stripe))

    def crossed(self, weight: Floats, orders: Sequence[Indices], mean: Floats) -> list[Floats]:
        """For each order of all the rows: the weighted covariances of [X, y], whose `mean` this is,
        with X[order]. One stripe of the latter is held at a time, while all of X is read."""
        totals = np.zeros((len(orders), len(mean) + 1, self._design.shape[1] + 1))
        for held, moved in self._held():
            pair = partial(_crossed, held, moved, _origin(moved, mean), weight, orders, mean)
            for part in self._each(pair):
                totals += part
        means = totals[:, :-1, -1:] / weight.sum(), totals[:, -1:, :-1] / weight.sum()
        return list(totals[:, :-1, :-1] / weight.sum() - means[0] * means[1])

    def _held(self) -> Iterator[tuple[slice, Any]]:
        """Rows that can be taken in any order."""
        n, in_memory = self._design.shape[0], self._is_free or isinstance(self._design, Dense)
        if in_memory and (
            sparse.issparse(whole := self._stripe(slice(0, n))) or _is_by_rows(whole)
        ):
            yield slice(0, n), whole
            return
        room = min(self._room, max(int(n * _HELD_SHARE), _height(self._design, np.inf)))
        for rows in spans(n, max(room, 1)) if in_memory else self._design.stripes(self._room):
            self._runner.reads += (rows.stop - rows.start) / n * (not self._is_free)
            matrix = self._stripe(rows)
            yield (
                rows,
                matrix if sparse.issparse(matrix) or _is_by_rows(matrix) else by_rows(matrix),
            )

    def residual(self, coef: Floats, intercepts: Floats) -> Floats:
        """y less its fit by coef[output, column]."""

        def of_stripe(_: slice, matrix: Any, y: Floats) -> Floats:
            if sparse.issparse(matrix):
                return y - (matrix @ coef.T).T
            return y - product(coef, matrix.T)

        return np.concatenate(list(self._each(of_stripe)), axis=1) - intercepts[:, None]


def can_gather(design: Design, memory_budget: float) -> bool:
    """Whether X can be had by stripes that the budget holds, or is in memory anyway."""
    if isinstance(design, Dense | Sparse):
        return True
    tallest = max(rows.stop - rows.start for rows in design.stripes(1))
    return 8 * tallest * design.entries / design.shape[0] <= memory_budget


def _height(design: Design, memory_budget: float) -> int:
    """Tall enough that merging stripes costs little beside their products."""
    length = design.entries / design.shape[0]
    height = max(_STRIPE / length, 40 * design.shape[1] ** 2 / length)
    return int(
        height if isinstance(design, Dense) else max(min(height, memory_budget / 64 / length), 1)
    )


def _is_by_rows(array: Any) -> bool:
    return bool(array.strides[1] == array.itemsize)


def _origins(matrix: Any, y: Floats, weight: Floats, cell: Indices, count: int) -> Floats:
    """Each cell's heaviest row. A sparse column has one only if it is stored in all of them."""
    anchors = [np.argmax(weight * (cell == c)) for c in range(count)]
    rows = matrix[anchors]
    if sparse.issparse(matrix):
        stored = sparse.csr_array(
            (np.ones(matrix.nnz), matrix.indices, matrix.indptr), matrix.shape
        )
        members = sparse.csr_array((1.0 * (weight > 0), cell, np.arange(len(cell) + 1))).T
        members.resize(count, len(cell))
        rows = rows.toarray() * ((members @ stored).toarray() == members.sum(axis=1).reshape(-1, 1))
    return np.ascontiguousarray(np.hstack([rows, y.T[anchors]]), float)


def _origin(matrix: Any, mean: Floats) -> Floats:
    """The means of X's columns, for those that have no implicit zeros here."""
    n, p = matrix.shape
    return mean[:p] * (
        np.bincount(matrix.indices, minlength=p) == n if sparse.issparse(matrix) else 1
    )


def _centred(gram: Floats, origin: Floats) -> Moments:
    gram = np.triu(gram)
    weight = float(gram[-1, -1] + 0 * gram.sum())
    shift, spread = gram[:-1, -1] / (weight or 1), gram[:-1, :-1]
    spread = spread + np.triu(spread, 1).T
    spread -= np.outer(shift, shift) * weight
    return Moments(weight, origin, shift, spread)


def _crossed(
    held: slice,
    moved: Any,
    moved_origin: Floats,
    weight: Floats,
    orders: Sequence[Indices],
    mean: Floats,
    rows: slice,
    matrix: Any,
    y: Floats,
) -> Floats:
    """For each order: the sums of those `rows` whose partners are `held`, about the means."""
    p, origin = matrix.shape[1], mean.copy()
    origin[:p], found = _origin(matrix, mean), []
    crossed = outer.sparse_crossed if sparse.issparse(matrix) else outer.dense_crossed
    for order in (order[rows] for order in orders):
        picks = np.flatnonzero((order >= held.start) & (order < held.stop))
        partners = order[picks] - held.start
        sums = crossed(moved, partners, moved_origin, matrix, picks, y, weight[rows], origin)
        sums[:-1] += np.outer(origin - mean, sums[-1])
        sums[:, :-1] += np.outer(sums[:, -1], moved_origin - mean[:p])
        found.append(sums)
    return np.array(found)
