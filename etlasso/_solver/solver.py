"""Joins the parts of a fit, from the null model to a path in the caller's units."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from etlasso._cd import Walk
from etlasso._common.aliases import Floats, Indices, Mask
from etlasso._common.checks import ConvergenceWarning, warn
from etlasso._descent.solved_path import SATURATION, StopRules, Trail
from etlasso._descent.working_set import WorkingSet
from etlasso._designs.standardised import Features
from etlasso._input.problem import Problem
from etlasso._kkt.check import Screen
from etlasso._results.classes import LassoPath
from etlasso._results.matching import describe_columns
from etlasso._solver.scaled_response import Target

# Scores this far below those of the intercept-only residual are what rounding left behind.
_DUST = 1e-12
_NULL_MAX_ITER = 10_000
_COARSE = 1e-4  # a violation, as a share of lambda, that is never passed in silence


class Solver:
    def __init__(self, problem: Problem, permutations: Sequence[Indices] = ()) -> None:
        """Fit the unpenalised part of the model, and make the first read of X."""
        self.problem, self.target = problem, Target(problem)
        self.features = Features(problem, self.target.rows, self.target.weight, permutations)
        self.working_set = WorkingSet(self.features, self.target)
        self._unconverged: list[float] = []

        self.null_coef = self.target.first_intercept[:, None][:, : len(self.working_set.ids)]
        self._fit_unpenalised()
        self.null_loss = self.working_set.descent.value
        self.null_sensitivity = self.target.loss.sensitivity
        if not problem.penalty_factor.all():
            self.working_set.add(np.flatnonzero(problem.penalty_factor == 0))
            self._fit_unpenalised()
        self.null_coef_loss = self.working_set.descent.value

        self.screen = Screen(self.working_set)
        dust = _DUST * self.null_sensitivity * self.screen.reach[0]
        self.has_signal = bool((self.screen.null_scores > dust).any())
        self.walk = Walk(self.working_set, self.screen, problem.max_iter)

    def _fit_unpenalised(self) -> None:
        self.working_set.restart(self.working_set.padded(self.null_coef))
        descent = self.working_set.descent
        if not (np.isfinite(descent.value) and self.target.loss.sensitivity < 1e100):
            raise ValueError("y or offset is too large to compute with; offset is on the log scale")
        self.null_coef, converged = descent.solve_afresh(0, _NULL_MAX_ITER)
        if not converged:
            warn("the unpenalised part of the model did not converge", ConvergenceWarning)

    def trail(self, lambdas: Floats, start: tuple[Floats, float] | None = None) -> Trail:
        coef, at = start or (self.null_coef, self.screen.tops[0])
        return Trail(lambdas, coef, at, len(self.features.rows))

    def null_trail(self) -> Trail:
        """The whole path of a problem without signal."""
        trail = self.trail(np.zeros(1))
        trail.coefs, trail.length = self.null_coef[None], 1
        trail.losses[0], trail.violations[0], trail.converged[0] = self.null_coef_loss, 0, True
        return trail

    def rules(self, *, saturates: bool, count_departed: bool) -> StopRules:
        rules = StopRules(count_departed=count_departed, first_feature=self.problem.fit_intercept)
        if saturates:
            rules.least_loss = (1 - SATURATION) * self.null_loss
        if self.problem.max_features is not None:
            rules.max_features = self.problem.max_features
        return rules

    def path(self, trail: Trail, stop_reason: str, points: Indices | None = None) -> LassoPath:
        kept = slice(trail.length) if points is None else points
        lambdas = trail.lambdas[kept] * self.target.scale
        self._unconverged += lambdas[self._doubtful(trail, kept)].tolist()
        columns, values, intercepts = self.working_set.to_caller(trail.coefs[kept])
        one_output = self.problem.response.family != "multinomial"
        return LassoPath(
            **self.description(columns),
            lambdas=lambdas,
            columns=columns,
            values=values[:, 0] if one_output else values,
            scales=self.features.scalings[0].scale[columns],
            intercepts=intercepts[:, 0] if one_output else intercepts,
            deviance_ratio=self.deviance_ratio(trail.losses[kept]),
            null_deviance=2 * self.null_loss * float(self.target.scale) * float(self.target.scale),
            kkt_violation=trail.violations[kept].copy(),
            stop_reason=stop_reason,
        )

    def _doubtful(self, trail: Trail, kept: Indices | slice) -> Mask:
        """The descent accepts rounding error, which runaway coefficients can make large."""
        coarse = trail.violations[kept] > max(_COARSE, 2 * self.problem.tol)
        coarse &= trail.lambdas[kept] > _COARSE * _COARSE * self.screen.tops[0]
        return (trail.converged[kept] == 0) | (coarse & self.has_signal)

    def deviance_ratio(self, losses: Floats) -> Floats:
        return 1 - losses / self.null_loss if self.null_loss > 0 else np.zeros(len(losses))

    def description(self, columns: Indices) -> dict[str, Any]:
        """The fields that every result has, for one that may use these columns."""
        problem, means = self.problem, self.features.scalings[0].mean[columns]
        return {
            "family": problem.response.family,
            "n_samples": len(self.target.weight),
            "n_features": problem.design.shape[1],
            "feature_names": problem.design.names,
            "classes": problem.response.classes,
            "has_offset": problem.offset is not None,
            "n_passes": int(problem.runner.reads),
            "_training": describe_columns(problem.design, columns, means),
        }

    def warn_if_unconverged(self) -> None:
        if self._unconverged:
            warn(
                f"the descent did not converge at lambda = {max(self._unconverged):.6g} "
                f"({len(set(self._unconverged))} grid point(s) in all); raise max_iter or tol, "
                "or penalise any free columns that separate the outcomes",
                ConvergenceWarning,
            )
