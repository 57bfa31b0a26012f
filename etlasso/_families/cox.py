"""Survival times, by Cox's proportional hazards."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from etlasso._common import checks
from etlasso._common.aliases import Array, Floats, Indices, Mask
from etlasso._common.frames import read_fields
from etlasso._families.base import Family
from etlasso._families.cox_loss import CoxLoss
from etlasso._families.loss import Loss


class Cox(Family):
    """y holds rows of (time, event)."""

    name = "cox"
    has_intercept = False
    ratio_name = "hazard_ratio"
    curvature_is_variance = False  # it is the hazard up to the row's own time

    def __init__(self, y: Any, present: Mask) -> None:
        self.y = _read_table(y, len(present))
        time, event = self.y.T
        checks.not_negative(time, "y's time")
        if (odd := (event != 0) & (event != 1)).any():
            raise ValueError(
                f"y's event is {event[odd.argmax()]:g} at row {odd.argmax()}; give the time "
                "first, then 1 for an event or 0 for censoring"
            )
        if not event[present].any():
            raise ValueError("y has no events; family='cox' needs at least one row with event 1")

    def loss(self, rows: Indices | slice, weight: Floats, scale: float = 1.0) -> Loss:
        return CoxLoss(self.y[rows, 0], self.y[rows, 1], weight)

    @staticmethod
    def mean(eta: Floats) -> Floats:
        """The relative risk."""
        return np.exp(eta)

    def fold_strata(self) -> Array:
        return self.y[:, 1]

    def training_lacks(self, training: Indices, present: Mask) -> str | None:
        return None if self.y[training, 1].any() else "any event; change them, or use bic_lasso"

    def held_out_deviance(
        self, deviance: Callable[[Mask], Floats], held_out: Mask, training: Mask
    ) -> Floats:
        """Risk sets within one fold are too small, so take what the fold adds to the whole."""
        return deviance(held_out | training) - deviance(training)


def _read_table(y: Any, n: int) -> Floats:
    fields = read_fields(y, "y")
    if fields is not None and len(fields) == 2:
        y = np.stack(_time_and_event(fields, is_frame=not hasattr(y, "dtype")), axis=-1)
    table = checks.plain_array(y, "y")
    if table.shape != (n, 2):
        raise ValueError(
            f"y has shape {table.shape}; family='cox' needs {n} rows of (time, event), "
            "or a structured array with those two fields"
        )
    return checks.finite(checks.real_array(table, "y"), "y")


def _time_and_event(fields: list[tuple[Any, Array]], is_frame: bool) -> list[Array]:
    """The event is the field that holds only 0 and 1. Failing that, types and names may tell."""
    values = [checks.real_array(field, f"y's {name!r}") for name, field in fields]
    for could_be_event in (
        [((field == 0) | (field == 1) | (field != field)).all() for field in values],
        [field.dtype == bool for field in values],
        [str(name).lower() != "time" for name, _ in fields],
        [not is_frame, True],  # a frame's columns have an order, like an array's
    ):
        if any(could_be_event) and not all(could_be_event):
            return values if could_be_event[1] else values[::-1]
    raise ValueError(
        f"y's fields {fields[0][0]!r} and {fields[1][0]!r} could both be the event, or neither; "
        "make the event boolean, or pass rows of (time, event)"
    )
