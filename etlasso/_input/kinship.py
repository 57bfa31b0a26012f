"""Reads `kinship`: a matrix in the order of the rows, or one with labels that are matched by ID."""

from __future__ import annotations

from typing import Any

import numpy as np

from etlasso._common import checks, sparse
from etlasso._common.aliases import Floats, Indices
from etlasso._common.frames import as_frame
from etlasso._common.limits import require_memory
from etlasso._common.spelling import as_text, find_texts
from etlasso._designs.covariates import WithCovariates
from etlasso._input.problem import Problem
from etlasso._input.rows import are_row_numbers, row_labels

_COPIES = 4  # of an n by n matrix, at the peak of its eigendecomposition
_ASYMMETRY = 1e-4  # of the largest entry, which allows for the digits of a text file


def is_given(kinship: Any) -> bool:
    return kinship is not None and kinship is not False and kinship is not np.False_


def read_kinship(kinship: Any, problem: Problem, X: Any, y: Any) -> Floats | None:
    """A new matrix on the present rows, or None if it is to come from X."""
    if (family := problem.family.name) != "gaussian":
        raise ValueError(
            f"kinship is for family='gaussian', not {family!r}; pass families as blocks=, or "
            "principal components by with_covariates"
        )
    if not problem.as_given.fit_intercept:
        raise ValueError("kinship needs an intercept; leave fit_intercept True")
    present = np.flatnonzero(problem.rows.weight)
    mend = "fit fewer rows, or pass families as blocks= and principal components as covariates"
    require_memory(8 * _COPIES * len(present) ** 2, f"kinship, for {len(present)} rows,", mend)
    if isinstance(kinship, bool | np.bool_):
        return None
    values = kinship.tocsr() if sparse.issparse(kinship) else checks.real_array(kinship, "kinship")
    n = problem.design.shape[0]
    if (places := _by_id(kinship, _ids(X, y), present, values.shape == (n, n))) is None:
        if values.shape != (n, n):
            raise ValueError(
                f"kinship has shape {values.shape}, but X has {n} rows; give {n} x {n}, True to "
                "take it from X, or a frame with the IDs of X's rows as its index and columns, "
                "which also suits any subset of the rows, such as a fold"
            )
        places = present, present
    matrix: Any = values[np.ix_(*places)]
    matrix = checks.finite(matrix.toarray() if sparse.issparse(matrix) else matrix, "kinship")
    _require_symmetry(matrix, present)
    return matrix


def _ids(X: Any, y: Any) -> list[str] | None:
    """Of the rows. A default index stands back for any other."""
    while isinstance(X, WithCovariates):
        X = X.X
    found = [list(map(as_text, own)) for own in map(row_labels, (X, y)) if own is not None]
    return min(found, key=are_row_numbers, default=None)


def _by_id(
    kinship: Any, ids: list[str] | None, present: Indices, has_shape: bool
) -> tuple[Indices, Indices] | None:
    """The present rows' places on each axis, or None if they go by position."""
    if ids is None or (axes := _labels(kinship)) is None:
        return None
    if are_row_numbers(axes[0]) and has_shape and set(ids) != set(axes[0]):
        return None
    if are_row_numbers(axes[0]) and ids != axes[0]:
        checks.warn(
            "kinship is labelled 0, 1, 2 and so on, which are taken as the IDs in the index of X "
            "or y; give both real IDs, or pass kinship.to_numpy() to match by position",
            UserWarning,
        )
    if has_shape and are_row_numbers(ids) and set(ids) != set(axes[0]):
        checks.warn(
            "kinship has labels but the rows of X have none, so they are matched by position; "
            "give X the IDs as its index, or pass kinship.to_numpy() if that is intended",
            UserWarning,
        )
        return None
    wanted = [ids[i] for i in present.tolist()]
    return _places(wanted, axes[0]), _places(wanted, axes[1])


def _labels(kinship: Any) -> tuple[list[str], list[str]] | None:
    """Of its rows and its columns. In a square matrix either may speak for both."""
    rows, columns = row_labels(kinship), getattr(kinship, "columns", None)
    if hasattr(kinship, "dims") and len(kinship.dims) == 2:
        columns = kinship.indexes.get(kinship.dims[1])
    elif not hasattr(kinship, "iloc") and (frame := as_frame(kinship, "kinship")) is not None:
        columns = None if frame.columns[0] == "column_0" else frame.columns
    axes = [list(map(as_text, own)) for own in (rows, columns) if own is not None]
    if len(set(kinship.shape if axes else ())) == 1:
        axes = [own for own in axes if not are_row_numbers(own)] or axes
    return (axes[0], axes[-1]) if axes else None


def _places(wanted: list[str], labels: list[str]) -> Indices:
    if len(set(labels)) < len(labels) and labels != wanted:
        repeated = next(label for label in labels if labels.count(label) > 1)
        raise ValueError(f"kinship has the label {repeated!r} twice; give each ID once")
    places = np.arange(len(labels)) if labels == wanted else np.array(find_texts(wanted, labels))
    if lacking := [wanted[i] for i in np.flatnonzero(places < 0)]:
        raise ValueError(
            f"kinship lacks the ID {checks.listed(lacking, 3)} of X's rows; add them or drop those "
            "rows, or pass its .to_numpy() to match by position"
        )
    return places


def _require_symmetry(matrix: Floats, present: Indices) -> None:
    gaps = matrix - matrix.T
    if gaps.max() > _ASYMMETRY * max(matrix.max(), -matrix.min()):
        i, j = np.unravel_index(gaps.argmax(), gaps.shape)
        raise ValueError(
            f"kinship is not symmetric: it is {matrix[i, j]:.4g} between rows {present[i]} and "
            f"{present[j]}, and {matrix[j, i]:.4g} the other way; fill both triangles, with rows "
            "and columns in one order"
        )
