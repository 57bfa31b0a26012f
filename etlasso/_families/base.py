"""Each family's response: how it is read from the caller, and the loss that it gives."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from etlasso._common import checks as check
from etlasso._common.aliases import Array, Floats, Indices, Mask
from etlasso._common.frames import number_labels, read_fields, read_labels
from etlasso._families import loss as _loss

FAMILIES = "gaussian", "binomial", "poisson", "multinomial", "cox"


class Response(NamedTuple):
    family: str
    y: Array  # numbers, class numbers, or rows of (time, event)
    classes: Array | None = None

    @property
    def n_outputs(self) -> int:
        return len(self.classes) if self.classes is not None and self.family != "binomial" else 1

    def loss(self, rows: Indices | slice, weight: Floats) -> _loss.Loss:
        """The loss on some rows, whose weights sum to 1."""
        y = np.ascontiguousarray(self.y[rows])
        if self.family == "cox":
            return _loss.Cox(y[:, 0], y[:, 1], weight)
        if self.family == "multinomial":
            return _loss.Multinomial(y, weight, self.n_outputs)
        kinds = {"gaussian": _loss.Gaussian, "binomial": _loss.Binomial, "poisson": _loss.Poisson}
        return kinds[self.family](y, weight)


def read_response(y: Any, family: str, present: Mask) -> Response:
    """Check y for its family. `present` marks the rows of positive weight."""
    check.choice(family, "family", FAMILIES)
    if family == "cox":
        return Response(family, _survival(y, present))
    if family in ("binomial", "multinomial"):
        return Response(family, *_class_numbers(y, family, present))
    try:
        values = check.vector(y, "y", len(present))
    except TypeError as error:
        raise TypeError(f"{error}, or for labels use family='binomial' or 'multinomial'") from None
    if family == "poisson" and not check.not_negative(values, "y")[present].any():
        raise ValueError("y is 0 in every row; family='poisson' needs a positive count")
    return Response(family, values)


def _class_numbers(y: Any, family: str, present: Mask) -> tuple[Indices, Array]:
    labels = read_labels(y, "y")
    if labels.values.ndim == 2 and labels.values.shape[1] > 1:
        raise ValueError(
            f"y has {labels.values.shape[1]} columns, but family={family!r} takes one label a "
            "row, not counts or indicators; give each trial a row of its own"
        )
    numbers, classes = number_labels(labels, "y", present)
    _check_classes(classes, family)
    return numbers, classes


def _check_classes(classes: Array, family: str) -> None:
    if len(classes) < 2:
        raise ValueError(
            f"y has one class only ({classes.tolist()[0]!r}); family={family!r} needs at least two"
        )
    if len(classes) > 2 and classes.dtype.kind == "f" and (classes % 1).any():
        mend = "use family='gaussian'"
        if classes.min() >= 0 and classes.max() <= 1:
            mend = f"for proportions give each trial a row of its own, or {mend}"
        raise ValueError(f"y looks continuous, but family={family!r} needs class labels; {mend}")
    if len(classes) > 2 and family == "binomial":
        raise ValueError(f"y has {len(classes)} classes; use family='multinomial'")


def _survival(y: Any, present: Mask) -> Floats:
    fields = read_fields(y, "y")
    if fields is not None and len(fields) == 2:
        y = np.stack(_time_and_event(fields, is_frame=not hasattr(y, "dtype")), axis=-1)
    table = check.plain_array(y, "y")
    if table.shape != (len(present), 2):
        raise ValueError(
            f"y has shape {table.shape}; family='cox' needs {len(present)} rows of (time, event), "
            "or a structured array with those two fields"
        )
    table = check.finite(check.real_array(table, "y"), "y")
    time, event = table.T
    check.not_negative(time, "y's time")
    if (odd := (event != 0) & (event != 1)).any():
        raise ValueError(
            f"y's event is {event[odd.argmax()]:g} at row {odd.argmax()}; give the time first, "
            "then 1 for an event or 0 for censoring"
        )
    if not event[present].any():
        raise ValueError("y has no events; family='cox' needs at least one row with event 1")
    return table


def _time_and_event(fields: list[tuple[Any, Array]], is_frame: bool) -> list[Array]:
    """The event is the field that holds only 0 and 1. Failing that, types and names may tell."""
    values = [check.real_array(field, f"y's {name!r}") for name, field in fields]
    for could_be_event in (
        [((field == 0) | (field == 1) | (field != field)).all() for field in values],
        [field.dtype == bool for field in values],
        [str(name).lower() != "time" for name, _ in fields],
        [not is_frame, True],  # a frame's columns have an order, like an array's
    ):
        if not all(could_be_event) and any(could_be_event):
            return values if could_be_event[1] else values[::-1]
    raise ValueError(
        f"y's fields {fields[0][0]!r} and {fields[1][0]!r} could both be the event, or neither; "
        "make the event boolean, or pass rows of (time, event)"
    )


def mean_response(family: str, eta: Floats) -> Floats:
    """The inverse link. For the multinomial family the classes are on the last axis."""
    if family == "binomial":
        return np.exp(-np.logaddexp(0, -eta))
    if family == "multinomial":
        return np.exp(eta - np.logaddexp.reduce(eta, axis=-1, keepdims=True))
    return eta if family == "gaussian" else np.exp(eta)
