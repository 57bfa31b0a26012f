"""Predictions. Only the columns with a coefficient are read."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from etlasso._common.aliases import Array, Floats, Indices
from etlasso._common.checks import choice
from etlasso._designs.base import Design, as_matrix, spans
from etlasso._designs.standardised import refuse_column
from etlasso._families.base import mean_response
from etlasso._input.matrix import DEFAULT_MEMORY_BUDGET, as_design
from etlasso._input.problem import read_offset

if TYPE_CHECKING:
    from etlasso._results.classes import Result


def predict(
    result: Result,
    X: Any,
    columns: Indices,
    values: Floats,
    intercepts: Floats,
    offset: Any,
    kind: str,
) -> Array:
    """Predict [row, model] or [row, model, class] from values[model, (class,) column]."""
    if choice(kind, "kind", ["response", "link", "class"]) == "class" and result.classes is None:
        raise ValueError(f"kind='class' needs classes, not family={result.family!r}; leave it out")
    if result.has_offset and offset is None:
        raise ValueError("the fit had an offset, so predict needs offset= too (zeros for none)")
    design = as_design(X)
    eta = linear_predictor(design, _matching_columns(result, design, columns), values) + intercepts
    if offset is not None:
        shift = read_offset(offset, len(eta), 1 if eta.ndim == 2 else eta.shape[2]).T
        eta += shift if eta.ndim == 2 else shift[:, None]
    if kind == "class" and result.classes is not None:
        return result.classes[(eta > 0).astype(np.intp) if eta.ndim == 2 else eta.argmax(axis=2)]
    return eta if kind == "link" else mean_response(result.family, eta)


def linear_predictor(design: Design, columns: Indices, values: Floats) -> Floats:
    n, order = design.shape[0], np.argsort(columns)
    coefs = values.reshape(int(np.prod(values.shape[:-1])), len(columns))
    eta = np.zeros((len(coefs), n))
    for span in spans(len(columns), max(DEFAULT_MEMORY_BUDGET // (16 * n), 1)):
        which = columns[order[span]]
        block: Any = as_matrix(design.columns(which))
        with np.errstate(invalid="ignore", over="ignore"):
            usable = np.isfinite(block.sum(axis=0))
        if not usable.all():
            refuse_column(design, int(which[usable.argmin()]))
        part = sparse.csr_array(coefs[:, order[span]]) @ block.T
        eta += part if isinstance(part, np.ndarray) else part.toarray()
    return eta.T.reshape(n, *values.shape[:-1])


def _matching_columns(result: Result, design: Design, columns: Indices) -> Indices:
    """Where the fit's columns are in the new X: by name if both have names, else by position."""
    fitted, given = result.feature_names, design.names
    if fitted is None or given is None or list(fitted) == list(given):
        if design.shape[1] != result.n_features:
            raise ValueError(
                f"X has {design.shape[1]} columns but the fit had {result.n_features}; "
                "pass the same columns"
            )
        return columns
    place = {name: j for j, name in enumerate(given)}
    if len(place) < len(given) or len(set(fitted)) < len(fitted):
        raise ValueError("X has repeated column names; put the columns in the order of the fit")
    for name in fitted:
        if name not in place:
            raise ValueError(f"X has no column {name!r}, which the fit had; add or rename it")
    return np.array([place[fitted[j]] for j in columns], np.intp)
