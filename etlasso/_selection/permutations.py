"""The one scheme that draws every permutation of a fit. They are of the present rows alone."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from etlasso._common import checks
from etlasso._common.aliases import Floats, Indices, Mask, Seed
from etlasso._common.frames import number_labels, read_crossed
from etlasso._common.limits import require_memory
from etlasso._designs.base import spans
from etlasso._kernels.loops import is_permutation

_LEAST_SHIFT = 1 / 20  # of a series' length, either way
_COUNTLESS = 10**18
_SHIFTED_FROM, _SHIFTS_OF_ONE = 10_000, 100  # rows; on so many, two shifts are as good as unrelated


class Scheme:
    """Rows move anywhere, or only within their block. In a time series they shift in a circle."""

    def __init__(
        self,
        present: Mask,
        blocks: Any = None,
        time_series: Any = False,
        strata: Indices | None = None,
    ) -> None:
        """Rows that share both their block and their stratum form a block here."""
        self.n, self.time_series = int(present.sum()), checks.flag(time_series, "time_series")
        self.has_blocks = blocks is not None or strata is not None
        self.is_free = not (self.has_blocks or self.time_series)
        self.block: Indices = np.zeros(self.n, np.intp)  # by row
        if blocks is not None:
            labels = read_crossed(blocks, "blocks")
            self.block = number_labels(labels, "blocks", present)[0][present]
        if strata is not None:
            self.block = np.unique(self.block * self.n + strata[present], return_inverse=True)[1]
        self.sizes = np.bincount(self.block)
        self.is_one_series = self.time_series and len(self.sizes) == 1
        if self.sizes.max() < 2:
            given = " with ".join(
                ["blocks"] * (blocks is not None) + ["strata"] * (strata is not None)
            )
            raise ValueError(
                f"{given} gives each row its own label, so none can move; label groups"
            )

    @property
    def n_draws(self) -> int:
        """The distinct permutations that move a row, as far as it is worth counting."""
        total = 1
        for size in self.sizes[self.sizes > 1].tolist():
            shifts = size - 2 * math.ceil(_LEAST_SHIFT * size) + 1
            total *= shifts if self.time_series else math.factorial(min(size, 20))
            if total > _COUNTLESS:
                break
        return min(total, _COUNTLESS) - (not self.time_series)

    @property
    def positions(self) -> Indices:
        """Each row's place in its block."""
        return self._by_block().argsort() - self._starts()

    def _by_block(self) -> Indices:
        return self.block.argsort(kind="stable")

    def _starts(self) -> Indices:
        """By row: where its block begins, when the rows are sorted by block."""
        return (np.cumsum(self.sizes) - self.sizes)[self.block]

    def keeps_blocks(self, order: Indices) -> bool:
        return not self.has_blocks or bool((self.block[order] == self.block).all())

    def draw(self, rng: np.random.Generator, count: int) -> Indices:
        """One permutation a row."""
        return next(self.in_batches(rng, count, count))

    def in_batches(self, rng: np.random.Generator, count: int, size: int) -> Iterator[Indices]:
        """The same permutations, whatever the size of a batch."""
        shifts = self._shifts(rng, count) if self.time_series else None
        for span in spans(count, size):
            shape = span.stop - span.start, self.n
            if self.is_free:
                yield rng.permuted(
                    np.broadcast_to(np.arange(self.n, dtype=np.intp), shape).copy(), axis=1
                )
            elif shifts is not None:
                moved = (self.positions + shifts[span][:, self.block]) % self.sizes[self.block]
                yield self._by_block()[self._starts() + moved]
            else:
                shuffled = np.argsort(self._starts() + rng.random(shape), axis=1)
                yield shuffled[:, self._by_block().argsort()]

    def shuffled(
        self, rng: np.random.Generator, values: Floats, count: int, size: int
    ) -> Iterator[Floats]:
        """Permutations of values[output, row], `size` at a time. A batch may overwrite the last.

        On many free rows they are circular shifts of a few. Each is uniform, and is read in order.
        """
        if not (self.is_free and self.n >= _SHIFTED_FROM):
            for orders in self.in_batches(rng, count, size):
                yield np.ascontiguousarray(values.take(orders, axis=1).swapaxes(0, 1))
            return
        room = np.empty((min(size, count), *values.shape))
        for span in spans(count, size):
            for k, out in zip(range(span.start, span.stop), room, strict=False):
                if k % _SHIFTS_OF_ONE == 0:
                    base = values.take(rng.permutation(self.n), axis=1)
                    cuts = iter(rng.choice(self.n, _SHIFTS_OF_ONE, replace=False))
                cut = next(cuts)
                np.concatenate([base[:, cut:], base[:, :cut]], axis=1, out=out)
            yield room[: span.stop - span.start]

    def _shifts(self, rng: np.random.Generator, count: int) -> Indices:
        """By permutation and block. One series has so few that none is drawn twice."""
        least = np.where(self.sizes > 1, np.ceil(_LEAST_SHIFT * self.sizes), 0).astype(np.intp)
        if self.is_one_series and count <= self.n_draws:
            return least + rng.choice(self.n_draws, (count, 1), replace=False)
        # Blocks are numbered by their labels, but must draw in an order that names cannot change.
        turn = np.unique(self.block, return_index=True)[1].argsort().argsort()
        shares = rng.random((count, len(self.sizes)))[:, turn]
        return least + (shares * (self.sizes - 2 * least + 1)).astype(np.intp)

    def for_stages(self, rng: np.random.Generator, count: int) -> list[Indices]:
        """Each is drawn again if it is the identity or repeats an earlier one."""
        if count > self.n_draws:
            raise ValueError(
                f"n_stages={count} needs more permutations than these {self.n} rows allow; lower it"
            )
        require_memory(100 * self.n * count, f"n_stages={count}", "lower it")
        drawn = [np.arange(self.n)]
        while len(drawn) <= count:
            order = rng.permutation(self.n) if self.is_free else self.draw(rng, 1)[0]
            if not any((order == earlier).all() for earlier in drawn):
                drawn.append(order.astype(np.intp, copy=False))
        return drawn[1:]


def generator(random_state: Seed) -> np.random.Generator:
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(random_state.randint(2**31 - 1, size=4))
    try:
        return np.random.default_rng(random_state)
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"random_state must be None, a whole number from 0 up, or a Generator, "
            f"not {random_state!r}"
        ) from None


def read(permutations: Any, weight: Floats) -> list[Indices]:
    """The caller's own, each of all the rows or of the present ones."""
    if not np.iterable(permutations) or not (orders := list(permutations)):
        raise ValueError("permutations must be a list of row permutations, one a stage")
    n_present = int(np.count_nonzero(weight))
    return [
        _read_one(order, f"permutations[{s}]", weight, n_present) for s, order in enumerate(orders)
    ]


def _read_one(permutation: Any, argument: str, weight: Floats, n_present: int) -> Indices:
    order = checks.plain_array(permutation, argument)
    if not (
        order.dtype.kind in "iu"
        and order.shape in (weight.shape, (n_present,))
        and is_permutation(order := order.astype(np.intp))
    ):
        raise ValueError(
            f"{argument} must hold each row number from 0 to {len(weight) - 1} once; "
            "pass a list of such arrays, one a stage"
        )
    if len(order) > n_present:
        order = (np.cumsum(weight > 0, dtype=np.intp) - 1)[order[weight[order] > 0]]
    if order[0] == 0 and (order == np.arange(len(order))).all():
        raise ValueError(f"{argument} moves no row, so it makes no pseudo-features; shuffle it")
    return order


def of_all_rows(order: Indices, weight: Floats) -> Indices:
    """The same permutation of X's own rows, which leaves the absent ones in place."""
    if len(order) == len(weight):
        return order
    whole, rows = np.arange(len(weight), dtype=np.intp), np.flatnonzero(weight)
    whole[rows] = rows[order]
    return whole
