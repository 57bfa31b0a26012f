"""Checks of single arguments. Each error names the argument and the mend."""

from __future__ import annotations

import math
import numbers
import os
import re
import sys
import warnings
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

from etlasso._common import sparse
from etlasso._common.aliases import Array, Floats, Mask


class ConvergenceWarning(UserWarning):
    """The solver stopped short of its tolerance, or an unpenalised refit is not determined."""


ConvergenceWarning.__module__ = "etlasso"


_WARNED: ContextVar[set[str] | None] = ContextVar("etlasso_warned", default=None)


@contextmanager
def warning_once() -> Iterator[None]:
    """For a call that makes many fits: drop each warning that repeats one but for its numbers."""
    token = _WARNED.set(set() if _WARNED.get() is None else _WARNED.get())
    try:
        yield
    finally:
        _WARNED.reset(token)


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the first caller outside this package."""
    if (warned := _WARNED.get()) is not None:
        if (kind := re.sub(r"\d[\d.e+-]*", "", message)) in warned:
            return
        warned.add(kind)
    package, level = os.path.dirname(os.path.dirname(__file__)) + os.sep, 1
    frame: Any = sys._getframe()
    while frame.f_back and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def choice(value: Any, argument: str, options: Collection[str]) -> str:
    if not isinstance(value, str) or value not in options:
        known = listed(list(options), len(options))
        raise ValueError(f"{argument}={value!r} is not known; choose one of {known}")
    return value


def flag(value: Any, argument: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{argument} must be True or False, not {value!r}")
    return bool(value)


def whole(value: Any, argument: str, least: float = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, (int, numbers.Integral)):
        raise TypeError(f"{argument} must be a whole number, not {value!r}")
    if int(value) < least:
        raise ValueError(f"{argument} must be at least {least}, not {value}")
    return min(int(value), sys.maxsize // 2)


def between(value: Any, argument: str, low: float, high: float, *, closed: bool = False) -> float:
    """A number above `low` and below `high`, or equal to `high` if `closed`."""
    if isinstance(value, bool) or not isinstance(value, (float, int, numbers.Real)):
        raise TypeError(f"{argument} must be a number, not {value!r}")
    number = float(value)
    if not (low < number < high or (closed and number == high)):
        upper = "finite" if math.isinf(high) else f"{'at most' if closed else 'below'} {high:g}"
        raise ValueError(f"{argument} must be above {low:g} and {upper}, not {value}")
    return number


def plain_array(value: Any, argument: str) -> Array:
    if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        place = _place(np.argwhere(np.ma.getmaskarray(value))[0])
        raise ValueError(f"{argument} has a masked cell at {place}; fill it or drop the row")
    if value is None or sparse.issparse(value):
        raise TypeError(f"{argument} must be a dense array, not {type(value).__name__}")
    try:
        return np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{argument} is ragged; give all its rows the same length") from error


def real_array(value: Any, argument: str) -> Array:
    """An array of real numbers, in the caller's own dtype where that is numeric."""
    array = plain_array(value, argument)
    if array.dtype.kind in "biuf":
        return array
    if array.dtype.kind != "O":
        raise TypeError(f"{argument} holds {array.dtype} values; convert it to real numbers")
    if not array.ndim and isinstance(value, dict):
        raise TypeError(f"{argument} is a dict; make it a data frame, or an array")
    converted = np.empty(array.shape)
    for index, cell in np.ndenumerate(array):
        try:
            converted[index] = np.nan if is_missing(cell) else _real(cell)
        except (TypeError, OverflowError):
            raise TypeError(
                f"{argument} holds a {type(cell).__name__} at {_place(index)}; "
                "convert it to real numbers"
            ) from None
    return converted


def _real(cell: Any) -> float:
    if not isinstance(cell, numbers.Number | np.bool_) or np.iscomplexobj(cell):  # type: ignore[arg-type]
        raise TypeError
    return float(cell)  # type: ignore[arg-type]


def is_missing(cell: Any) -> bool:
    if cell is None or type(cell).__name__ == "NAType":
        return True
    return (differs := cell != cell) is True or differs is np.True_


def finite(array: Array, argument: str) -> Floats:
    values = np.asarray(array, np.float64)
    values = values if values.flags.aligned else values.copy()
    if (is_bad := ~np.isfinite(values)).any():
        index = np.argwhere(is_bad)[0]
        fault = "a missing value (NaN)" if np.isnan(values[tuple(index)]) else "an infinite value"
        raise ValueError(
            f"{argument} has {fault} at {_place(index)}{and_more(is_bad)}; "
            "replace it or drop the row"
        )
    return values


def and_more(is_bad: Mask) -> str:
    """Words to follow the place of the first bad value."""
    count = np.count_nonzero(is_bad)
    return f", the first of {count}" if count > 1 else ""


def listed(names: Sequence[Any], most: int) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(map(repr, names[:most])) + more


def flat(array: Array, argument: str, length: int, counted: str = "rows") -> Array:
    """A vector of the right length. A single column counts as one."""
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.shape != (length,):
        raise ValueError(
            f"{argument} has shape {array.shape}, but X has {length} {counted}; "
            "give one value for each"
        )
    return array


def vector(value: Any, argument: str, length: int) -> Floats:
    return finite(flat(real_array(value, argument), argument, length), argument)


def not_negative(values: Floats, argument: str, counted: str = "row") -> Floats:
    if not (values >= 0).all():
        i = np.argmin(values >= 0)
        raise ValueError(f"{argument} is {values[i]:g} at {counted} {i}; it must be 0 or more")
    return values


def _place(index: Any) -> str:
    return ", ".join(f"{axis} {i}" for axis, i in zip(("row", "column"), index, strict=False))
