"""Turns a table's text and categorical columns into indicators, one for each level."""

from __future__ import annotations

from collections.abc import Container, Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np

from etlasso._common import sparse
from etlasso._common.aliases import Indices, Mask
from etlasso._common.checks import is_missing, real_array
from etlasso._common.frames import Labels, Table
from etlasso._common.spelling import as_text, composed, find_texts
from etlasso._designs.base import Category, Level
from etlasso._designs.groups import starts_from
from etlasso._input.refusals import Refusals
from etlasso._input.text import check_levels, refuse_other_types

_MOST_DENSE = 3  # times the table's own cells; beyond that the indicators are sparse


class Fitted(NamedTuple):
    """What a prediction needs of the fit's table."""

    levels: Mapping[Hashable, tuple[Level, ...]]  # by category
    used: Container[Hashable] | None  # the names of the model's columns, if the fit had names

    def needs(self, name: Hashable) -> bool:
        return self.used is None or name in self.used or name in self.levels


class Expanded(NamedTuple):
    values: Any
    names: list[Hashable]
    categories: list[Category]


class _Coded(NamedTuple):
    levels: tuple[Level, ...]
    codes: Indices  # by row, with -1 for another level
    other: Level  # one such
    reference: int = 0

    @property
    def unseen(self) -> Indices:
        return np.flatnonzero(self.codes < 0)


def expand(
    table: Table, argument: str, present: Mask | None, fitted: Fitted | None, refusals: Refusals
) -> Expanded:
    """A fit takes its levels from the `present` rows, and a prediction from what was `fitted`."""
    coded: dict[int, _Coded] = {}
    for j in sorted([*table.labels, *table.others]):
        name, column = table.names[j], f"{argument}'s column {table.names[j]!r}"
        if fitted and not fitted.needs(name):
            continue
        with refusals.noting():
            if j in table.others:
                raise TypeError(f"{column} has type {table.others[j]}, or drop it")
            if fitted is None and table.names.count(name) > 1:
                raise ValueError(f"{argument} has several columns named {name!r}; rename them")
            if fitted is None:
                found = _learn(table.labels[j], present, column)
            else:
                found = _recall(table.labels[j], fitted.levels.get(name), column)
            coded |= {} if found is None else {j: found}
    if not sparse.issparse(table.values):
        table = table._replace(values=real_array(table.values, argument).astype(float, copy=False))
    # A fit has no use for an empty column, and in a prediction it is one of missing numbers.
    return _indicators(table, coded, 0.0 if fitted is None else np.nan)


def _learn(labels: Labels, present: Mask | None, column: str) -> _Coded | None:
    """The levels come in their declared order or else sorted, with the missing one last. An empty
    column gives None."""
    cells, text_of = _distinct(labels, column)
    if not labels.is_categorical:
        refuse_other_types(text_of, column)
        if set(text_of.values()) == {None}:
            return None
    seen = text_of if present is None else {cells[row] for row in np.flatnonzero(present)}
    rank = {_level(_text(label)): place for place, label in enumerate(labels.order or ())}
    found = {_level(text_of[cell]) for cell in seen}
    levels = tuple(sorted(found, key=lambda own: (own is None, rank.get(own, 0), own)))
    coded = _code(cells, {cell: _level(text) for cell, text in text_of.items()}, levels)
    counts = np.bincount(coded.codes if present is None else coded.codes[present])
    check_levels(levels, counts, labels.is_categorical, column)
    return coded._replace(reference=0 if labels.order else int(counts.argmax()))


def _recall(labels: Labels, levels: tuple[Level, ...] | None, column: str) -> _Coded | None:
    """Without `levels`, the fit had numbers here, and only an empty column will do."""
    cells, text_of = _distinct(labels, column)
    if levels is not None:
        return _code(cells, text_of, levels)
    if set(text_of.values()) != {None}:
        raise TypeError(f"{column} is not numbers, as it was in the fit; convert it")
    return None


def _distinct(labels: Labels, column: str) -> tuple[list[Any], dict[Any, Level]]:
    """The cells, and the text of each distinct one."""
    kind = labels.values.dtype.kind  # in nanoseconds, times would come as whole numbers
    cells = (labels.values.astype(f"{kind}8[us]") if kind in "Mm" else labels.values).tolist()
    try:
        return cells, {cell: _text(cell) for cell in dict.fromkeys(cells)}
    except TypeError:
        raise TypeError(f"{column} holds lists or the like; give one value a cell") from None


def _text(cell: Any) -> Level:
    """Readers differ on whether an empty cell is text, so a blank one is missing too."""
    return None if is_missing(cell) or not (text := as_text(cell)).strip() else text


def _level(text: Level) -> Level:
    return None if text is None else composed(text)


def _code(cells: list[Any], text_of: dict[Any, Level], levels: tuple[Level, ...]) -> _Coded:
    code_of = dict(zip(text_of, find_texts(text_of.values(), levels), strict=True))
    other = next((text_of[cell] for cell, code in code_of.items() if code < 0), None)
    return _Coded(levels, np.fromiter(map(code_of.__getitem__, cells), np.intp, len(cells)), other)


def _indicators(table: Table, coded: dict[int, _Coded], filling: float) -> Expanded:
    """A column that is neither numbers nor `coded` holds the `filling` in every row."""
    n, own = table.values.shape[0], range(len(table.names))
    starts = starts_from(np.array([len(coded[j].levels) if j in coded else 1 for j in own]))
    names: list[Hashable] = []
    for j, name in enumerate(table.names):
        names += [f"{name}[{t}]" for t in level_texts(coded[j].levels)] if j in coded else [name]
    not_numbers = table.labels.keys() | table.others.keys()
    numbers = starts[[j for j in own if j not in not_numbers]]
    empty = starts[list(not_numbers - coded.keys())]
    cells = [
        (np.flatnonzero(c.codes >= 0), starts[j] + c.codes[c.codes >= 0]) for j, c in coded.items()
    ]
    if sparse.issparse(table.values) or len(names) > _MOST_DENSE * len(own):
        known = sparse.coo_array(table.values)
        parts = [(known.data.astype(float), known.row, numbers[known.col])]
        parts += [(np.ones(len(rows)), rows, columns) for rows, columns in cells]
        parts += [(np.full(n, filling), np.arange(n), np.full(n, j)) for j in empty]
        data, *places = map(np.concatenate, zip(*parts, strict=True))
        values: Any = sparse.csc_array((data, places), shape=(n, len(names)))
    else:
        values = np.zeros((n, len(names)), order="F")
        values[:, numbers], values[:, empty] = table.values, filling
        for place in cells:
            values[place] = 1
    categories = [
        Category(table.names[j], int(starts[j]), c.levels, c.reference, c.unseen, c.other)
        for j, c in coded.items()
    ]
    return Expanded(values, names, categories)


def level_texts(levels: tuple[Level, ...]) -> list[str]:
    """As users see them, with a word for the missing one that no other level has."""
    missing = "missing"
    while missing in levels:
        missing = f"({missing})"
    return [missing if level is None else level for level in levels]
