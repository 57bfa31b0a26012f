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
from etlasso._results.levels import Errors
from etlasso._results.matching import same_columns
from etlasso._results.predict import linear_predictor
from etlasso._solver.describe import pooled_intercepts
from etlasso._solver.refit import Model, Refitter

# Counts are plainly overdispersed if they vary this much more than they should, and so surely.
_OVERDISPERSED, _STANDARD_ERRORS = 1.1, 4


def estimate(problem: Problem, refitter: Refitter, model: Model, is_uneven: bool) -> dict[str, Any]:
    """The fields of an `ErrorLevel` that describe its refit. `is_uneven` says whether the noise of
    least squares plainly is."""
    model, inverse_hessian, loose = refitter.settle(model)
    n_fitted = len(inverse_hessian) + problem.fit_intercept
    freedom, dispersion = _dispersion(problem, refitter, model, n_fitted)
    columns, per_unit = refitter.per_unit(model)
    values, intercept = refitter.in_caller_units(model, columns)
    if problem.has_blocks:
        pooled = pooled_intercepts(problem, columns, np.atleast_2d(values)[None])[0]
        intercept = pooled if values.ndim > 1 else float(pooled[0])
    units = [per_unit]
    if categories := problem.design.categories:
        chosen = [own.first + own.reference for own in categories]
        references = reference_places(columns, categories, chosen)
        units.append(per_unit - per_unit[:, references] * (references >= 0))

    def errors(covariance: Floats, dispersion: Any = 1.0) -> Errors:
        factors = np.sqrt(dispersion) * (refitter.unit / np.ravel(refitter.unit)[0])
        found = (_errors(problem, covariance, own) * factors for own in units)
        own, *contrasts = (part.reshape(values.shape) for part in found)
        return own, contrasts[0] if contrasts else None

    plain, robust, cause = errors(inverse_hessian, dispersion), None, None
    if problem.family.rows_are_independent and not refitter.is_ridged(model):
        robust = errors(refitter.sandwich(model, _repeats(problem)))
        cause = overdispersion(problem, refitter, model)
        cause = "the noise is plainly unequal" if is_uneven else cause
    names = None if loose is None else group_names(problem, loose)
    return {
        "columns": columns,
        "values": values,
        "intercept": intercept,
        "plain_errors": plain,
        "robust_errors": robust,
        "robust_cause": cause,
        "freedom": freedom,
        "doubt": None if names is None else (names, refitter.is_ridged(model)),
        "baseline": baseline(problem, columns, values),
    }


def _errors(problem: Problem, covariance: Floats, per_unit: Floats) -> Floats:
    """By output: those of the combinations of the coefficients that are `per_unit`'s columns."""
    covariances = np.einsum("jckc->cjk", covariance)
    if problem.family.sums_to_zero:
        across = np.einsum("jckd->cjk", covariance) / len(covariances)
        covariances = covariances - 2 * across + across.mean(axis=0)
    size = np.abs(per_unit).max(axis=0, initial=1e-300)  # whose square may overflow
    units = per_unit / size
    variances = [np.sum(product(own, units) * units, axis=0) for own in covariances]
    return np.sqrt(np.maximum(variances, 0)) * size


def _repeats(problem: Problem) -> Floats | float:
    """How many rows each stands for. Least squares takes its weights as precisions instead."""
    weight, trials = problem.rows.weight, problem.family.trials
    counted = np.where(weight > 0, 1 if trials is None else trials, 0)
    if problem.family.has_free_variance or problem.rows.n_counted == counted.sum():
        return 1.0
    return (weight * problem.rows.n_counted / weight.sum())[weight > 0] / counted[weight > 0]


def overdispersion(problem: Problem, refitter: Refitter, model: Model) -> str | None:
    """Words for it, if counts vary plainly more than their family allows."""
    family, n = problem.family, refitter.n_independent
    if family.has_free_variance or not (family.is_unbounded or family.trials is not None):
        return None
    trials = 1 if family.trials is None else family.trials[problem.rows.weight > 0]
    weight = refitter.X.weight
    means = refitter.curvature(model)[0] / weight * trials
    squares = (model.residual[0] / weight * trials) ** 2 / means  # Pearson's, with means of 1
    ratio = float(squares.sum() / max(n - len(refitter.places(model.groups)), 1))
    # A count with the mean m has a square whose variance is 2 + 1 / m.
    expected = refitter.unspent(means * weight / trials)
    excess = np.sum((squares - expected) / (2 + 1 / means))
    excess /= np.sqrt(np.sum(expected / (2 + 1 / means)))
    if excess < _STANDARD_ERRORS or ratio < _OVERDISPERSED:
        return None
    return f"the counts vary {ratio:.3g} times as much as their family allows"


def group_names(problem: Problem, groups: Indices) -> list[Hashable]:
    labels = problem.penalty.groups.labels
    return [problem.design.name(g) if labels is None else labels[g] for g in groups.tolist()]


def _dispersion(
    problem: Problem, refitter: Refitter, model: Model, n_fitted: int
) -> tuple[float, Any]:
    """The degrees of freedom of a t statistic, and the covariance over the inverse Hessian. A free
    variance is Pearson's, with one for each output."""
    if problem.family.has_free_variance:
        freedom = problem.n_independent - n_fitted
        squares = np.sum(model.residual**2 / refitter.curvature(model)[0], axis=1, keepdims=True)
        return freedom, squares / freedom if freedom > 0 else np.nan
    return np.inf, problem.unit_variance


def baseline(problem: Problem, columns: Indices, values: Floats) -> Baseline | None:
    """The hazard that goes with these coefficients, for survival data. Blocks share one."""
    if (problem := problem.as_given).family.n_events is None:
        return None
    (weight, _, offset), rows = problem.rows, np.flatnonzero(problem.rows.weight)
    eta = linear_predictor(same_columns(problem.design, columns), values[None])[:, 0]
    eta = eta if offset is None else eta + offset[0]
    return problem.family.baseline(rows, weight[rows] / weight.sum(), eta[rows])
