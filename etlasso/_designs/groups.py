"""Which columns of X come and go together. Groups are numbered in the order of their first columns.

The solver meets a group's columns **side by side**, wherever they lie in X. `starts` then says
where each group begins, and ends with the number of columns.
"""

from __future__ import annotations

from collections.abc import Collection, Hashable, Sequence

import numpy as np

from etlasso._common.aliases import Array, Floats, Indices

Plain = tuple[Sequence[Hashable], Indices]  # the groups' labels, and each column's group


class Groups:
    """Each column is a group of its own: the lasso."""

    first: Indices | slice = slice(None)  # each group's first column

    def __init__(self, count: int, labels: Sequence[Hashable] | None = None) -> None:
        self.count, self.labels, self._n_columns = count, labels, count
        self.starts = np.arange(count + 1, dtype=np.intp)

    def of(self, columns: Indices) -> Indices:
        """Each column's group."""
        return columns

    def among(self, columns: Indices) -> Indices:
        """The groups of some ascending columns, ascending."""
        return columns

    def columns(self, groups: Indices) -> Indices:
        """Side by side."""
        return groups

    def members(self, groups: Indices) -> Indices:
        """The columns of some ascending groups, ascending."""
        return groups

    def starts_of(self, groups: Indices) -> Indices:
        """Where each begins among their `columns`, and their end."""
        return self.starts[: len(groups) + 1]

    def plain(self) -> Plain | None:
        """What a result keeps."""
        return None if self.labels is None else (self.labels, self.of(np.arange(self._n_columns)))


class Grouped(Groups):
    first: Indices

    def __init__(self, numbers: Indices, labels: Sequence[Hashable]) -> None:
        super().__init__(len(labels), labels)
        self.numbers, self.order = numbers, numbers.argsort(kind="stable")
        self._n_columns = len(numbers)
        self.widths = np.bincount(numbers)
        self.starts = starts_from(self.widths)
        self.first = self.order[self.starts[:-1]]

    def of(self, columns: Indices) -> Indices:
        return self.numbers[columns]

    def among(self, columns: Indices) -> Indices:
        return np.unique(self.numbers[columns])

    def columns(self, groups: Indices) -> Indices:
        return self.order[runs(self.starts[groups], self.widths[groups])]

    def members(self, groups: Indices) -> Indices:
        return np.sort(self.columns(groups))

    def starts_of(self, groups: Indices) -> Indices:
        return starts_from(self.widths[groups])


def starts_from(widths: Array) -> Indices:
    starts = np.zeros(len(widths) + 1, np.intp)
    starts[1:] = widths.cumsum()
    return starts


def runs(firsts: Indices, lengths: Indices) -> Indices:
    """The numbers from each first on, end to end."""
    starts = starts_from(lengths)
    return np.arange(starts[-1], dtype=np.intp) + np.repeat(firsts - starts[:-1], lengths)


def union(lists: Collection[Indices]) -> Indices:
    """Of ascending lists. They are usually short, where `np.unique` is slow."""
    if len(lists) == 1:
        return next(iter(lists))
    return np.array(sorted({number for own in lists for number in own.tolist()}), np.intp)


def are_single(starts: Indices) -> bool:
    """Whether every group is one column, which only a loop that must be quick need ask."""
    return bool(starts[-1] == len(starts) - 1)


def group_sums(values: Floats, starts: Indices) -> Floats:
    """Sum along the last axis over each group, none of which is empty."""
    return values if are_single(starts) else np.add.reduceat(values, starts[:-1], axis=-1)


def diagonal_blocks(starts: Indices) -> tuple[Indices, Indices]:
    """The row and the column of each entry of square matrices, one a group, held end to end."""
    widths = np.diff(starts)
    lengths = np.repeat(widths, widths)
    return np.repeat(np.arange(starts[-1]), lengths), runs(np.repeat(starts[:-1], widths), lengths)
