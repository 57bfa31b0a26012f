"""A refit's coefficients and standard errors, in the caller's units."""

from __future__ import annotations

from typing import Any

import numpy as np

from etlasso._input.problem import Problem
from etlasso._kernels.matrices import product
from etlasso._solver.refit import Model, Refitter


def estimate(problem: Problem, refitter: Refitter, model: Model) -> dict[str, Any]:
    """The fields of a `Level` that describe its refit."""
    inverse_hessian = refitter.inverse_hessian(model, model.groups)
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
        "determined": refitter.is_determined(model, inverse_hessian),
    }


def _dispersion(problem: Problem, model: Model, n_fitted: int) -> tuple[float, float]:
    """The degrees of freedom of a t statistic, and the covariance over the inverse Hessian."""
    weight, n_counted, _ = problem.rows
    if problem.family.has_free_variance:
        freedom = int(np.count_nonzero(weight)) - n_fitted
        return freedom, 2 * model.loss / freedom if freedom > 0 else np.nan
    are_repeats = n_counted != np.count_nonzero(weight)
    return np.inf, 1 / n_counted if are_repeats else float(np.sum((weight / weight.sum()) ** 2))
