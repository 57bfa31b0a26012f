"""Reads y for Cox's model: rows or named fields of (time, event) or (start, stop, event)."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from etlasso._common import checks
from etlasso._common.aliases import Array, Floats
from etlasso._common.frames import read_fields


def read_survival(y: Any, n: int) -> Floats:
    """Checked rows, with the event last."""
    fields = read_fields(y, "y")
    if fields is not None and len(fields) in (2, 3):
        values = [checks.real_array(field, f"y's {name!r}") for name, field in fields]
        names, is_frame = [name for name, _ in fields], not hasattr(y, "dtype")
        ordered = (
            _intervals(values, names) if len(values) == 3 else _time_first(values, names, is_frame)
        )
        y = np.stack(ordered, axis=-1)
        _warn_of_censoring(next(n for n, v in zip(names, values, strict=True) if v is ordered[-1]))
    table = checks.plain_array(y, "y")
    if table.shape not in ((n, 2), (n, 3)):
        raise ValueError(
            f"y has shape {table.shape}; family='cox' needs {n} rows of (time, event) or of "
            "(start, stop, event), or a structured array with those fields"
        )
    table = checks.finite(checks.real_array(table, "y"), "y")
    *start, time, event = table.T
    checks.not_negative(time, "y's time")
    if (odd := (event != 0) & (event != 1)).any():
        raise ValueError(
            f"y's event is {event[odd.argmax()]:g} at row {odd.argmax()}; give the time "
            "first, then 1 for an event or 0 for censoring"
        )
    if start and (empty := start[0] >= time).any():
        raise ValueError(
            f"y's start is not before its stop at row {empty.argmax()}; give (start, stop, event), "
            "and drop rows that are at risk for no time"
        )
    return table


def _warn_of_censoring(event_name: Any) -> None:
    if "censor" in str(event_name).lower():
        checks.warn(
            f"y's {event_name!r} is read as the event, so 1 means that it happened; if 1 means "
            "censored give 1 minus it, and in any case rename it",
            UserWarning,
        )


def _is_binary(field: Array) -> bool:
    return bool(((field == 0) | (field == 1) | (field != field)).all())


def _time_first(values: list[Array], names: list[Any], is_frame: bool) -> list[Array]:
    """The event is the field that holds only 0 and 1. Failing that, types and names may tell."""
    for could_be_event in (
        list(map(_is_binary, values)),
        [field.dtype == bool for field in values],
        [str(name).lower() != "time" for name in names],
        [not is_frame, True],  # a frame's columns have an order, like an array's
    ):
        if any(could_be_event) and not all(could_be_event):
            return values if could_be_event[1] else values[::-1]
    raise ValueError(
        f"y's fields {names[0]!r} and {names[1]!r} could both be the event, or neither; "
        "make the event boolean, or pass rows of (time, event)"
    )


def _intervals(values: list[Array], names: list[Any]) -> list[Array]:
    """In the order that they come, unless their names say which are the start and the stop."""
    starts, stops = (
        [k for k, name in enumerate(names) if re.search(words, str(name).lower())]
        for words in ("start|entry|begin", "stop|exit|end")
    )
    if len(starts) == len(stops) == 1 and starts != stops:
        return [values[k] for k in (*starts, *stops, 3 - starts[0] - stops[0])]
    return values
