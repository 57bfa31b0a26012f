"""Turns a table's text and categorical columns into indicators, or says why it will not."""

from __future__ import annotations

import datetime
import re
from collections.abc import Collection, Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from etlasso._common.aliases import Indices, Mask
from etlasso._common.checks import id_text, is_missing, real_array, warn
from etlasso._common.frames import Labels, Table
from etlasso._designs.base import Category, Level
from etlasso._designs.groups import starts_from

_MOST_DENSE = 3  # times the table's own cells; beyond that the indicators are sparse
_FEW_LEVELS = 20  # which are a category on any number of rows, unless none is repeated

_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DATE = re.compile(
    rf"(?:\d{{4}}[-/]\d\d?(?:[-/]\d\d?)?|\d\d?([-/.])\d\d?\1(?:\d\d){{1,2}}|\d{{4}}\.\d\d?\.\d\d?"
    rf"|(?:\d\d?[ -])?{_MONTH}[ -](?:\d\d?,? )?(?:\d\d){{1,2}})(?:[ t]\d\d?:\d\d.*)?"
    r"|\d\d?:\d\d(?::\d\d)?(?: ?[ap]m)?",
    re.IGNORECASE,
)
_NUMBER = re.compile(
    r"[(<>~]? ?[-+\u2212]?[$€£¥]? ?[-+]?(?:\d[\d.,'\s]*?|[.,]\d+)(?:e[-+]?\d+)?\)?"
    r"(?P<unit>\s?(?:[^\W\d]|[%$€£¥°/²³]){0,10})",
    re.IGNORECASE,
)


class Fitted(NamedTuple):
    """What a fit knew of its table."""

    levels: Mapping[Hashable, tuple[Level, ...]]  # by category
    names: Collection[Hashable] | None


class Expanded(NamedTuple):
    values: Any
    names: list[Hashable]
    categories: list[Category]


class _Coded(NamedTuple):
    levels: tuple[Level, ...]
    codes: Indices  # by row, with -1 for another level
    other: Level = None  # one such


def expand(table: Table, argument: str, present: Mask | None, fitted: Fitted | None) -> Expanded:
    """A fit takes its levels from the `present` rows, and a prediction from what was `fitted`."""
    coded = {}
    for j, labels in table.labels.items():
        name, column = table.names[j], f"{argument}'s column {table.names[j]!r}"
        if fitted is None and table.names.count(name) > 1:
            raise ValueError(f"{argument} has several columns named {name!r}; rename them")
        if fitted is not None and name in fitted.levels:
            coded[j] = _code(*_distinct(labels, column), fitted.levels[name])
        elif len(labels.values):
            cells, level_of = _distinct(labels, column)
            if not labels.is_categorical and set(level_of.values()) == {None}:
                continue  # an empty column is one of missing numbers, whatever its type
            if fitted is not None:
                raise TypeError(f"{column} is not numbers, as it was in the fit; convert it")
            coded[j] = _code(cells, level_of, _levels(labels, cells, level_of, present))
            _check(coded[j], labels.is_categorical, level_of, column)
    if not sparse.issparse(table.values):
        table = table._replace(values=real_array(table.values, argument).astype(float, copy=False))
    return _indicators(table, coded)


def _distinct(labels: Labels, column: str) -> tuple[list[Any], dict[Any, Level]]:
    """The cells, and the level of each distinct one."""
    kind = labels.values.dtype.kind  # in nanoseconds, times would come as whole numbers
    cells = (labels.values.astype(f"{kind}8[us]") if kind in "Mm" else labels.values).tolist()
    try:
        return cells, {cell: _level(cell) for cell in dict.fromkeys(cells)}
    except TypeError:
        raise TypeError(f"{column} holds lists or the like; give one value a cell") from None


def _level(cell: Any) -> Level:
    """Readers differ on whether an empty cell is text, and on whether a code is 7 or 7.0."""
    return None if is_missing(cell) or not (text := id_text(cell)).strip() else text


def _levels(
    labels: Labels, cells: list[Any], level_of: dict[Any, Level], present: Mask | None
) -> tuple[Level, ...]:
    """In their declared order or else sorted, with the missing one last."""
    seen = level_of if present is None else [cells[row] for row in np.flatnonzero(present)]
    rank = {_level(label): place for place, label in enumerate(labels.order or ())}
    levels = {level_of[cell] for cell in seen}
    return tuple(sorted(levels, key=lambda own: (own is None, rank.get(own, 0), own)))


def _code(cells: list[Any], level_of: dict[Any, Level], levels: tuple[Level, ...]) -> _Coded:
    place = {level: code for code, level in enumerate(levels)}
    code_of = {cell: place.get(level, -1) for cell, level in level_of.items()}
    other = next((level for level in level_of.values() if level not in place), None)
    return _Coded(levels, np.fromiter(map(code_of.__getitem__, cells), np.intp, len(cells)), other)


def _check(coded: _Coded, is_declared: bool, cells: Collection[Any], column: str) -> None:
    """A categorical type is the caller's word that the values are levels."""
    texts = [level for level in coded.levels if level is not None]
    counts = np.bincount(coded.codes[coded.codes >= 0])[: len(texts)]
    if not is_declared:
        _refuse_other_values(cells, column)
        _refuse_dates_and_numbers(texts, counts, column)
    is_crowded = not is_declared and len(texts) > max(_FEW_LEVELS, counts.sum() / 2)
    if is_crowded or len(texts) == counts.sum() > max(2, len(coded.codes) / 2):
        raise TypeError(
            f"{column} has {len(texts)} different values in {counts.sum()} rows, so it looks like "
            "an ID or free text; drop it or make it the index, or if its repeats are levels give "
            "it a categorical type"
        )
    spelt: dict[str, str] = {}
    for text in texts:
        if (first := spelt.setdefault("".join(text.casefold().split()), text)) != text:
            warn(
                f"{column} has the levels {first!r} and {text!r}, which differ only in case or "
                "spaces and are kept apart; if they are one, strip and lower-case the column",
                UserWarning,
            )
            return


def _refuse_other_values(cells: Collection[Any], column: str) -> None:
    for cell in cells:
        if isinstance(cell, datetime.date | datetime.time | datetime.timedelta):
            raise _dates(column, cell)
        if not (isinstance(cell, str | bytes | int | float | np.generic) or is_missing(cell)):
            raise TypeError(
                f"{column} holds a {type(cell).__name__}; convert it to numbers or text, or drop it"
            )


def _refuse_dates_and_numbers(texts: list[str], counts: Indices, column: str) -> None:
    """They are refused if they fill most of the rows, or most of many levels."""

    def prevail(places: list[int]) -> bool:
        is_most_levels = len(places) > max(len(texts) / 2, 2)
        return bool(is_most_levels or counts[places].sum() > counts.sum() / 2)

    sample = range(0, len(texts), len(texts) // 2000 + 1)
    texts, counts = [texts[i].strip()[:60] for i in sample], counts[sample]
    if prevail(dates := [i for i, text in enumerate(texts) if _DATE.fullmatch(text)]):
        raise _dates(column, texts[dates[0]])
    units = {i: found["unit"] for i, text in enumerate(texts) if (found := _NUMBER.fullmatch(text))}
    # A unit is shared by several values, which "1st" and "2nd", or "2Story", are not.
    uses = dict(zip(*np.unique(list(units.values()), return_counts=True), strict=True))
    numbers = [i for i, unit in units.items() if not unit or uses[unit] > max(len(units) / 4, 1)]
    if prevail(numbers):
        odd = next((text for i, text in enumerate(texts) if i not in units), None)
        raise TypeError(
            f"{column} holds numbers as text, such as {texts[numbers[0]]!r}"
            + ("" if odd is None else f" beside {odd!r}")
            + "; convert it to numbers, with any code for a missing one as NaN, or if they are "
            "levels give it a categorical type"
        )


def _dates(column: str, example: Any) -> TypeError:
    return TypeError(
        f"{column} holds dates or times, such as {str(example)!r}; convert it to a number (days "
        "since a start, say) or a category (the month), or drop it"
    )


def _indicators(table: Table, coded: dict[int, _Coded]) -> Expanded:
    n, own = table.values.shape[0], range(len(table.names))
    starts = starts_from(np.array([len(coded[j].levels) if j in coded else 1 for j in own]))
    names: list[Hashable] = []
    for j, name in enumerate(table.names):
        names += _level_names(name, coded[j].levels) if j in coded else [name]
    numbers = starts[[j for j in own if j not in table.labels]]
    empty = starts[[j for j in table.labels if j not in coded]]
    cells = [
        (np.flatnonzero(c.codes >= 0), starts[j] + c.codes[c.codes >= 0]) for j, c in coded.items()
    ]
    if sparse.issparse(table.values) or len(names) > _MOST_DENSE * len(own):
        known = sparse.coo_array(table.values)
        parts = [(known.data.astype(float), known.row, numbers[known.col])]
        parts += [(np.ones(len(rows)), rows, columns) for rows, columns in cells]
        parts += [(np.full(n, np.nan), np.arange(n), np.full(n, j)) for j in empty]
        data, *places = map(np.concatenate, zip(*parts, strict=True))
        values: Any = sparse.csc_array((data, places), shape=(n, len(names)))
    else:
        values = np.zeros((n, len(names)), order="F")
        values[:, numbers], values[:, empty] = table.values, np.nan
        for place in cells:
            values[place] = 1
    categories = [
        Category(table.names[j], int(starts[j]), c.levels, np.flatnonzero(c.codes < 0), c.other)
        for j, c in coded.items()
    ]
    return Expanded(values, names, categories)


def _level_names(name: Hashable, levels: tuple[Level, ...]) -> list[str]:
    missing = "missing"
    while missing in levels:
        missing = f"({missing})"
    return [f"{name}[{missing if level is None else level}]" for level in levels]
