"""A refit's coefficients and standard errors, in the caller's units."""

from __future__ import annotations

from typing import Any

import numpy as np

from etlasso._input.problem import Problem
from etlasso._solver.refit import Model, Refitter


def estimate(problem: Problem, refitter: Refitter, model: Model) -> dict[str, Any]:
    """The fields of a `Level` that describe its refit."""
    columns = np.append(refitter.covariates, model.columns).astype(np.intp)
    inverse_hessian = refitter.inverse_hessian(model, model.columns)
    blocks = np.einsum("jcjd->jcd", inverse_hessian)
    variances = np.einsum("jcc->cj", blocks)
    if problem.family.has_class_axis:  # the coefficients are held to a sum of 0
        variances = variances - 2 * blocks.mean(axis=2).T + blocks.mean(axis=(1, 2))
    freedom, dispersion = _dispersion(problem, model, len(columns) + problem.fit_intercept)
    errors = (np.sqrt(dispersion * variances) * refitter.per_unit(columns))[:, columns.argsort()]
    values, intercept = refitter.in_caller_units(model, np.sort(columns))
    return {
        "columns": np.sort(columns),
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
