"""A refit's coefficients and standard errors in the caller's units, and a model's baseline."""

from __future__ import annotations

from typing import Any

import numpy as np

from etlasso._common.aliases import Floats, Indices
from etlasso._families.base import Baseline
from etlasso._input.problem import Problem
from etlasso._kernels.matrices import product
from etlasso._results.matching import same_columns
from etlasso._results.predict import linear_predictor
from etlasso._solver.refit import Model, Refitter


def estimate(problem: Problem, refitter: Refitter, model: Model) -> dict[str, Any]:
    """The fields of a `Level` that describe its refit."""
    model, inverse_hessian, determined = refitter.settle(model)
    covariances = np.einsum("jckc->cjk", inverse_hessian)
    if problem.family.has_class_axis:  # the coefficients are held to a sum of 0
        across = np.einsum("jckd->cjk", inverse_hessian) / len(covariances)
        covariances = covariances - 2 * across + across.mean(axis=0)
    columns, per_unit = refitter.per_unit(model)
    size = np.abs(per_unit).max(axis=0, initial=1e-300)  # whose square may overflow
    per_unit /= size
    variances = np.array([np.sum(product(own, per_unit) * per_unit, axis=0) for own in covariances])
    n_fitted = len(inverse_hessian) + problem.fit_intercept
    freedom, dispersion = _dispersion(problem, model, n_fitted)
    errors = np.sqrt(dispersion * np.maximum(variances, 0)) * size
    values, intercept = refitter.in_caller_units(model, columns)
    return {
        "columns": columns,
        "values": values,
        "intercept": intercept,
        "errors": errors.reshape(values.shape),
        "freedom": freedom,
        "determined": determined,
        "ridged": refitter.is_ridged(model),
        "baseline": baseline(problem, columns, values),
    }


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
