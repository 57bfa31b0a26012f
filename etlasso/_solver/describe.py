"""Turns what a solver found into the fields of results, in the caller's units."""

from __future__ import annotations

from typing import Any

import numpy as np

from etlasso._common.aliases import Floats, Indices
from etlasso._descent.solved_path import SolvedPath
from etlasso._designs.base import Design, spans
from etlasso._designs.plink.choice import Genome
from etlasso._designs.regressed import Regressed
from etlasso._families.huber import is_heavy_tailed
from etlasso._families.levelled_loss import LevelledLoss
from etlasso._input.problem import Problem
from etlasso._results.classes import LassoPath, PathPoint
from etlasso._results.data import Scan
from etlasso._results.matching import describe_columns, same_columns
from etlasso._results.predict import linear_predictor
from etlasso._solver.solver import Coefficients, Solver

_MOST_PREDICTED = 2**22  # values at a time


def shared_fields(solver: Solver, columns: Indices) -> dict[str, Any]:
    """The fields that every result has, for one that may use these columns."""
    problem, X, design = solver.problem, solver.X, solver.problem.as_given.design
    models = design.regression.models(columns) if isinstance(design, Regressed) else {}
    if models:  # a prediction needs the columns that fill their gaps too
        columns = np.unique(np.concatenate([columns, *(model[0] for model in models.values())]))
    return {
        "family": problem.family.name,
        "n_samples": solver.n_rows,
        "n_features": design.shape[1],
        "feature_names": design.names,
        "classes": problem.family.classes,
        "response_names": problem.family.response_names,
        "clipping_point": problem.family.clipping_point,
        "has_offset": problem.rows.offset is not None,
        "n_events": problem.family.n_events,
        "n_passes": int(solver.runner.reads),
        "_training": describe_columns(design, columns, X.means(columns)),
        "_spreads": dict(zip(columns.tolist(), X.scaling.scale[columns].tolist(), strict=True)),
        "_covariates": (problem.penalty.factors == 0).nonzero()[0].tolist(),
        "_n_joined": design.n_covariates,
        "_groups": X.groups.plain(),
        "_categories": [tuple(category[:3]) for category in design.categories],
        "_references": [category.first + category.reference for category in design.categories],
        "_fills_gaps": problem.settings.fills_gaps,
        "_gap_models": models,
        "_n_blocks": solver.n_rows - problem.n_independent + 1 if problem.has_blocks else 0,
        "heritability": problem.heritability,
    }


def as_path(solver: Solver, solved: SolvedPath, kept: Indices | slice, reason: str) -> LassoPath:
    columns, values, intercepts = _coefficients(solver, solved, kept)
    return LassoPath(
        **shared_fields(solver, columns),
        lambdas=solved.lambdas[kept] * solver.scale,
        columns=columns,
        values=values,
        scales=solver.X.scaling.scale[columns],
        intercepts=intercepts,
        deviance_ratio=_deviance_ratio(solver, solved.losses[kept]),
        null_deviance=2 * solver.null_loss * solver.scale * solver.scale,
        kkt_violation=solved.violations[kept].copy(),
        stop_reason=reason,
        _freedom=solver.X.bases.freedom(columns),
    )


def as_point(solver: Solver, solved: SolvedPath, t: int, index: int) -> PathPoint:
    columns, values, intercepts = _coefficients(solver, solved, slice(t, t + 1))
    return PathPoint(
        index=index,
        lambda_=float(solved.lambdas[t] * solver.scale),
        columns=columns,
        values=values[0],
        intercept=intercepts[0],
        deviance_ratio=float(_deviance_ratio(solver, solved.losses[t : t + 1])[0]),
    )


def _coefficients(solver: Solver, solved: SolvedPath, kept: Indices | slice) -> Coefficients:
    """They have an axis of outputs only if the family's results do."""
    columns, values, intercepts = solver.coefficients(solved, kept)
    if solver.problem.has_blocks:
        intercepts = pooled_intercepts(solver.problem, columns, values)
    if solver.problem.family.has_output_axis:
        return Coefficients(columns, values, intercepts)
    return Coefficients(columns, values[:, 0], intercepts[:, 0])


def pooled_intercepts(problem: Problem, columns: Indices, values: Floats) -> Floats:
    """For a fit with blocks: the intercepts, by point and output, that best suit all the rows
    together beside values[point, output, column]. They serve a row of any block."""
    if not (given := problem.as_given).fit_intercept:
        return np.zeros(values.shape[:2])
    response, present = given.scaled_response(), given.rows.weight > 0
    (moving, offset, first, centre, *_), unit = response, response.unit
    loss = LevelledLoss(moving, given.scaled_response().loss, np.zeros(moving.n, np.intp), first)
    match, found = same_columns(given.design, columns), np.empty(values.shape[:2])
    for span in spans(len(values), 1 + _MOST_PREDICTED // (moving.n * moving.n_outputs)):
        etas = np.moveaxis(linear_predictor(match, values[span])[present], 0, -1) / unit
        for t, eta in enumerate(etas, span.start):
            means = eta.mean(axis=1, keepdims=True)
            loss.at(np.ascontiguousarray(eta - means + (0 if offset is None else offset)))
            found[t] = centre + np.ravel(unit) * (loss.levels[0] - means[:, 0])
    return found - found.mean(axis=1, keepdims=True) * given.family.sums_to_zero


def _deviance_ratio(solver: Solver, losses: Floats) -> Floats:
    return 1 - losses / solver.null_loss if solver.null_loss > 0 else np.zeros(len(losses))


def genome_scan(solver: Solver) -> Scan | None:
    """For genotypes: each variant's score test, alone beside the unpenalised columns."""
    X, freedom = solver.X, solver.problem.family.freedom
    if not (variants := X.design.variants):
        return None
    groups = X.groups.of(np.arange(len(variants)))
    statistics = solver.null.correlations()[groups] ** 2 * freedom * solver.n_effective
    return genome_of(X.design), statistics.astype(np.float32), freedom * X.bases.ranks(groups)


def genome_of(design: Design) -> tuple[Any, ...] | None:
    return tuple(Genome.of(design.variants)) if design.variants else None


def suits_huber(problem: Problem, residual: Floats) -> bool:
    """Whether a Gaussian fit's residual says so. Huber's loss takes no kinship."""
    if problem.family.name != "gaussian" or problem.heritability is not None:
        return False
    weight = problem.rows.weight[problem.rows.weight > 0]
    return is_heavy_tailed(residual[0] / np.sqrt(weight))
