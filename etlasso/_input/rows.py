"""The one check that the arguments of a call agree on which row is which."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from etlasso._common.aliases import Array
from etlasso._common.checks import warn
from etlasso._common.spelling import as_text
from etlasso._designs.covariates import WithCovariates

_DATES = "datetime64", "datetime", "date", "period", "timedelta64"  # as pandas names them


class Identified:
    """Plain values that keep the row labels of what they were read from."""

    def __init__(self, values: Array, source: Any) -> None:
        self.values, self.sample_ids = values, row_labels(source)

    def __array__(self, *_: Any, **__: Any) -> Array:
        return self.values


def row_labels(value: Any) -> Any:
    """A pandas index, PLINK's sample IDs, AnnData's or xarray's labels, or None."""
    if hasattr(value, "iloc"):
        return None if hasattr(value, "__dask_graph__") else value.index
    if hasattr(value, "dims") and hasattr(value, "indexes"):
        return value.indexes.get(value.dims[0]) if value.dims else None
    return getattr(value, "sample_ids", getattr(value, "obs_names", None))


def row_dates(value: Any) -> list[Array]:
    """For each level of its index that holds dates or times: each row's rank in time."""
    while isinstance(value, WithCovariates):
        value = value.X
    index = row_labels(value)
    levels = map(index.get_level_values, range(index.nlevels)) if hasattr(index, "nlevels") else ()
    return [own.factorize(sort=True)[0] for own in levels if own.inferred_type in _DATES]


def check_rows(X: Any, **arguments: Any) -> None:
    """Rows are matched by position, which is a surprise if their labels say otherwise."""
    covariates = []
    while isinstance(X, WithCovariates):
        covariates.append(("covariates", X.covariates))
        X = X.X
    named = [(name, row_labels(v)) for name, v in [("X", X), *covariates, *arguments.items()]]
    labelled = [(name, labels) for name, labels in named if labels is not None]
    for name, labels in labelled[1:]:
        _compare(name, labels, *labelled[0])


def check_columns(names: Sequence[Any] | None, **arguments: Any) -> None:
    """The same for arguments with one value a column. They may leave out the covariates."""
    for name, value in arguments.items():
        if names is not None and (labels := row_labels(value)) is not None:
            _compare(name, labels, "X", names[: len(labels)])


def _compare(argument: str, labels: Any, reference: str, expected: Any) -> None:
    both_indexes = hasattr(labels, "equals") and hasattr(expected, "equals")
    if len(labels) != len(expected) or (both_indexes and labels.equals(expected)):
        return
    found, wanted = list(map(as_text, labels)), list(map(as_text, expected))
    shared = set(found) & set(wanted)
    if not any(a != b and a in shared for a, b in zip(found, wanted, strict=True)):
        return
    same = set(found) == set(wanted)
    if same or not (are_row_numbers(found) or are_row_numbers(wanted)):
        warn(
            f"{argument} has {'the same' if same else 'some of the same'} labels as {reference} "
            "in another order, but is matched by position; reindex it, or pass its .to_numpy() "
            "if that is intended",
            UserWarning,
        )


def are_row_numbers(labels: list[str]) -> bool:
    """A default index names nobody, so a mere overlap with it is chance."""
    return labels == np.arange(len(labels)).astype(str).tolist()
