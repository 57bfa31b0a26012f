"""Each family's response: how it is read from the caller, and the loss that it gives."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from etlasso._common import checks as check
from etlasso._common.aliases import Array, Floats, Indices, Mask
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
    labels = check.flat(check.plain_array(y, "y"), "y", len(present))
    if isinstance(y, list | tuple) and labels.dtype.kind == "U":  # NaN would become "nan"
        _refuse_missing(np.array(y, object).reshape(-1))
    _refuse_missing(labels)
    try:
        classes = np.unique(labels[present])
        numbers = np.searchsorted(classes, np.where(present, labels, classes[:1]))
    except TypeError:
        raise TypeError("y mixes labels of different types; convert them to one") from None
    declared = getattr(getattr(y, "dtype", None), "categories", None)
    if declared is not None:  # a categorical's own order says which class comes last
        order = np.argsort(declared.get_indexer(classes))
        classes, numbers = classes[order], np.argsort(order)[numbers]
    _check_classes(classes, family)
    return numbers, classes


def _refuse_missing(labels: Array) -> None:
    if labels.dtype.kind == "c":
        raise TypeError("y holds complex numbers; give class labels")
    if labels.dtype.kind == "f":
        check.finite(labels, "y")
    if labels.dtype.kind == "O":
        for row, label in enumerate(labels):
            if check.is_missing(label):
                raise ValueError(f"y has a missing label at row {row}; replace it or drop the row")


def _check_classes(classes: Array, family: str) -> None:
    if len(classes) < 2:
        raise ValueError(
            f"y has one class only ({classes.tolist()[0]!r}); family={family!r} needs at least two"
        )
    if len(classes) > 2 and classes.dtype.kind == "f" and (classes % 1).any():
        raise ValueError(
            f"y looks continuous, but family={family!r} needs class labels; use family='gaussian'"
        )
    if len(classes) > 2 and family == "binomial":
        raise ValueError(f"y has {len(classes)} classes; use family='multinomial'")


def _survival(y: Any, present: Mask) -> Floats:
    table = check.plain_array(y, "y")
    if table.dtype.names and len(table.dtype.names) == 2:
        event, time = (table[name] for name in table.dtype.names)
        if table.dtype.names[0].lower() == "time" or time.dtype == bool:
            event, time = time, event
        table = np.stack([time, event], axis=-1)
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


def mean_response(family: str, eta: Floats) -> Floats:
    """The inverse link. For the multinomial family the classes are on the last axis."""
    if family == "binomial":
        return np.exp(-np.logaddexp(0, -eta))
    if family == "multinomial":
        return np.exp(eta - np.logaddexp.reduce(eta, axis=-1, keepdims=True))
    return eta if family == "gaussian" else np.exp(eta)
