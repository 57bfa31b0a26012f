"""A refit's coefficients and standard errors in the caller's units, and a model's baseline."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np

from etlasso._common.aliases import Floats, Indices
from etlasso._families.base import Baseline
from etlasso._input.problem import Problem
from etlasso._kernels.matrices import product
from etlasso._results.effects import reference_places
from etlasso._results.matching import same_columns
from etlasso._results.predict import linear_predictor
from etlasso._solver.refit import Model, Refitter


def estimate(problem: Problem, refitter: Refitter, model: Model) -> dict[str, Any]:
    """The fields of a `ErrorLevel` that describe its refit."""
    model, inverse_hessian, loose = refitter.settle(model)
    covariances = np.einsum("jckc->cjk", inverse_hessian)
    if problem.family.has_class_axis:  # the coefficients are held to a sum of 0
        across = np.einsum("jckd->cjk", inverse_hessian) / len(covariances)
        covariances = covariances - 2 * across + across.mean(axis=0)
    n_fitted = len(inverse_hessian) + problem.fit_intercept
    freedom, dispersion = _dispersion(problem, model, n_fitted)
    columns, per_unit = refitter.per_unit(model)
    values, intercept = refitter.in_caller_units(model, columns)

    def errors(per_unit: Floats) -> Floats:
        size = np.abs(per_unit).max(axis=0, initial=1e-300)  # whose square may overflow
        units = per_unit / size
        variances = [np.sum(product(own, units) * units, axis=0) for own in covariances]
        return (np.sqrt(dispersion * np.maximum(variances, 0)) * size).reshape(values.shape)

    contrast_errors = doubt = None
    if categories := problem.design.categories:
        chosen = [own.first + own.reference for own in categories]
        references = reference_places(columns, categories, chosen)
        contrast_errors = errors(per_unit - per_unit[:, references] * (references >= 0))
    if loose is not None:
        doubt = group_names(problem, loose), refitter.is_ridged(model)
    return {
        "columns": columns,
        "values": values,
        "intercept": intercept,
        "errors": errors(per_unit),
        "contrast_errors": contrast_errors,
        "freedom": freedom,
        "doubt": doubt,
        "baseline": baseline(problem, columns, values),
    }


def group_names(problem: Problem, groups: Indices) -> list[Hashable]:
    labels = problem.penalty.groups.labels
    return [problem.design.name(g) if labels is None else labels[g] for g in groups.tolist()]


def _dispersion(problem: Problem, model: Model, n_fitted: int) -> tuple[float, float]:
    """The degrees of freedom of a t statistic, and the covariance over the inverse Hessian."""
    if problem.family.has_free_variance:
        freedom = int(np.count_nonzero(problem.rows.weight)) - n_fitted
        return freedom, 2 * model.loss / freedom if freedom > 0 else np.nan
    return np.inf, problem.unit_variance


def baseline(problem: Problem, columns: Indices, values: Floats) -> Baseline | None:
    """The hazard that goes with these coefficients, for survival data."""
    if problem.family.n_events is None:
        return None
    (weight, _, offset), rows = problem.rows, np.flatnonzero(problem.rows.weight)
    eta = linear_predictor(same_columns(problem.design, columns), values[None])[:, 0]
    eta = eta if offset is None else eta + offset[0]
    return problem.family.baseline(rows, weight[rows] / weight.sum(), eta[rows])
