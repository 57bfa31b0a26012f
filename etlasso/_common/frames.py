"""pandas and polars data frames, recognised without importing either."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from etlasso._common.checks import warn


def library_of(value: Any) -> str:
    """The data-frame library that `value` belongs to, or an empty string."""
    roots = (kind.__module__.partition(".")[0] for kind in type(value).__mro__)
    return next((root for root in roots if root in ("pandas", "polars")), "")


def unframe(frame: Any, argument: str) -> tuple[Any, list[Hashable]]:
    """A frame's numbers, with NaN for each missing one, and its column names."""
    if not hasattr(frame, "to_numpy"):
        raise TypeError(f"{argument} is a lazy frame; call .collect() on it first")
    names, is_pandas = list(frame.columns), library_of(frame) == "pandas"
    dtypes = list(frame.dtypes)
    distinct = set(dtypes)
    for dtype in distinct:
        if not (
            dtype.kind in "biuf" if is_pandas else dtype.is_numeric() or dtype.to_python() is bool
        ):
            raise TypeError(
                f"{argument}'s column {names[dtypes.index(dtype)]!r} has type {dtype}; "
                "encode it as numbers (dummy columns, say) or drop it"
            )
    if not is_pandas:
        return (frame if len(distinct) == 1 else frame.cast(float)).to_numpy(), names
    if dtypes and all(getattr(dtype, "fill_value", None) == 0 for dtype in distinct):
        return frame.sparse.to_coo(), names
    if len(distinct) == 1 and isinstance(dtypes[0], np.dtype):
        return frame.to_numpy(), names
    return frame.to_numpy(dtype=np.float64, na_value=np.nan), names


def warn_if_reordered(arguments: dict[str, Any], labels: Sequence[Hashable] | None = None) -> None:
    """Values are matched by position, which is a surprise if their pandas labels say otherwise.

    Each argument's index is compared with `labels`, or else with the first index among them.
    """
    for argument, value in arguments.items():
        if not hasattr(value, "iloc"):
            continue
        labels = value.index if labels is None else labels
        if value.index.equals(labels):
            continue
        if list(value.index) != list(labels) and set(value.index) == set(labels):
            warn(
                f"{argument} has the same labels as X in another order, but is matched by "
                "position; reindex it, or pass its .to_numpy() if that is intended",
                UserWarning,
            )
