"""Reads y for Cox's model: rows or named fields of (time, event) or (start, stop, event)."""

from __future__ import annotations

import re
from itertools import chain
from typing import Any

import numpy as np

from etlasso._common import checks
from etlasso._common.aliases import Array, Floats
from etlasso._common.frames import read_fields

# A difference of two dates keeps about half their digits. R's tolerance is the same, but of the
# mean time, which would tie the short times of a long-tailed study.
_TIED = float(np.finfo(float).eps) ** 0.5  # of the time itself
_TIED_WITH_ZERO = 1e-12  # of the median time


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
    checks.not_negative(table[:, -2], "y's time")
    _check_events(table[:, -1])
    table = np.column_stack([_tie_roundings(table[:, :-1]), table[:, -1]])
    *start, time, _ = table.T
    if start and (empty := start[0] >= time).any():
        raise ValueError(
            f"y's start is not before its stop at row {empty.argmax()}; give (start, stop, event), "
            "and drop rows that are at risk for no time"
        )
    return table


def _check_events(event: Floats) -> None:
    if not (odd := (event != 0) & (event != 1)).any():
        return
    mend = "give the time first, then 1 for an event or 0 for censoring"
    if set(event) <= {1, 2}:
        mend = "if 2 is the event and 1 censoring, as R's Surv reads them, give status == 2"
    elif set(event) <= {0, 1, 2, 3}:
        mend += "; of competing events choose one, as with status == 2"
    raise ValueError(f"y's event is {event[odd.argmax()]:g} at row {odd.argmax()}; {mend}")


def _tie_roundings(times: Floats) -> Floats:
    """Times that differ only by rounding, as an exit age less an entry age does, become the first
    of them. R's coxph does the same. Whole numbers are exact, however large."""
    distinct, places = np.unique(times, return_inverse=True)
    if not (distinct % 1).any():
        return times
    sizes = np.abs(distinct)
    is_new = np.diff(distinct) > _TIED * sizes[1:] + _TIED_WITH_ZERO * np.median(sizes)
    return distinct[np.r_[True, is_new]][np.r_[0, np.cumsum(is_new)][places]].reshape(times.shape)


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
    """As their names say or as they come, whichever first makes (start, stop, event)."""
    starts, stops = (
        [k for k, name in enumerate(names) if re.search(words, str(name).lower())]
        for words in ("start|entry|begin", "stop|exit|end")
    )
    named = [(a, b, 3 - a - b) for a in starts for b in stops if a != b]
    orders = [[values[k] for k in order] for order in [*named, (0, 1, 2)]]
    sound = (own for own in orders if _is_binary(own[2]) and (own[0] < own[1]).all())
    likeliest = (own for own in orders[: len(named)] if _is_binary(own[2]))  # for an error to name
    return next(chain(sound, likeliest), values)
