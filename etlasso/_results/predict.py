"""Predictions. Only the columns with a coefficient are read."""

from __future__ import annotations

from typing import Any

import numpy as np

from etlasso._common import sparse
from etlasso._common.aliases import Array, Floats, Indices
from etlasso._common.checks import choice, warn
from etlasso._designs.base import Category, Design, spans
from etlasso._families import FAMILIES
from etlasso._input.categories import Fitted
from etlasso._input.matrix import DEFAULT_MEMORY_BUDGET, Reading, as_design
from etlasso._input.problem import read_offset
from etlasso._input.rows import check_rows
from etlasso._results.data import ResultData
from etlasso._results.matching import Layout, Match, match_columns


def find_columns(result: ResultData, X: Any, columns: Indices) -> Match:
    fitted = Layout(result.n_features, result.feature_names, result._n_joined)
    levels = {name: own for name, _, own in result._categories}
    models = [(result._gap_models or {}).get(j) for j in columns.tolist()]
    needed = np.unique(np.concatenate([columns, *(model[0] for model in models if model)]))
    used = None if result.feature_names is None else set(result._names(needed))
    design = as_design(X, reading=Reading(result._fills_gaps, None, Fitted(levels, used)))
    _require_categories(design, result)
    whole = match_columns(design, needed, fitted, result._training)
    match = whole.of(needed.searchsorted(columns))
    for category in design.categories:
        if len(category.unseen) and len(_indicators(match, category)):
            level = "an empty cell" if category.other is None else repr(category.other)
            warn(
                f"X's column {category.name!r} has a level that the fit never saw, {level}, in "
                f"{len(category.unseen)} row(s); it counts as the training average",
                UserWarning,
            )
    regressions = [model and (model, whole.of(needed.searchsorted(model[0]))) for model in models]
    return match._replace(fills_gaps=result._fills_gaps, regressions=regressions)


def _require_categories(design: Design, result: ResultData) -> None:
    """X may also hold the indicators themselves."""
    found = {category.name for category in design.categories}
    for name, first, _ in result._categories:
        assert result.feature_names is not None
        if design.names and name not in found and result.feature_names[first] not in design.names:
            raise ValueError(f"X has no column {name!r}, which the fit had; add or rename it")


def _indicators(match: Match, category: Category) -> Indices:
    """Which of the matched columns are this category's."""
    level = match.places - category.first
    return np.flatnonzero((level >= 0) & (level < len(category.levels)))


def predict(
    result: ResultData,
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
    check_rows(X, offset=offset)
    eta = linear_predictor(find_columns(result, X, columns), values) + intercepts
    if offset is not None:
        shift = read_offset(offset, len(eta), 1 if eta.ndim == 2 else eta.shape[2]).T
        eta += shift if eta.ndim == 2 else shift[:, None]
    if kind == "class" and result.classes is not None:
        return result.classes[(eta > 0).astype(np.intp) if eta.ndim == 2 else eta.argmax(axis=2)]
    return eta if kind == "link" else FAMILIES[result.family].mean(eta)


def linear_predictor(match: Match, values: Floats) -> Floats:
    n, count = match.design.shape[0], len(match.places)
    coefs = values.reshape(int(np.prod(values.shape[:-1])), count)
    eta = np.zeros((len(coefs), n))
    for span in spans(count, max(DEFAULT_MEMORY_BUDGET // (16 * n), 1)):
        part = sparse.csr_array(coefs[:, span]) @ match.fetch(span).T
        eta += part if isinstance(part, np.ndarray) else part.toarray()
    for category in match.design.categories:
        if match.means is not None and len(own := _indicators(match, category)):
            eta[:, category.unseen] += np.sum(coefs[:, own] * match.means[own], axis=1)[:, None]
    return eta.T.reshape(n, *values.shape[:-1])
