"""Unpenalised fits on columns of the working set, by the same descent."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from etlasso._common.aliases import Floats, Indices
from etlasso._common.checks import ConvergenceWarning, warn
from etlasso._descent.quadratic import hessian
from etlasso._kernels.cholesky import inverse
from etlasso._solver.solver import Solver

# Separated classes have no finite fit. A ridge this far below the null model's curvature keeps
# the coefficients finite there, and moves them by about this share elsewhere.
_RIDGE = 1e-10
_MAX_ITER = 10_000


class Model(NamedTuple):
    places: Indices  # in the working set, with the intercept and the unpenalised columns first
    coef: Floats  # by output and column of the working set
    loss: float
    residual: Floats
    converged: bool


class Refit:
    def __init__(self, solver: Solver) -> None:
        self.solver, self.working_set = solver, solver.working_set
        self.descent = self.working_set.descent
        self.always = np.flatnonzero(self.working_set.l1 == 0)
        self.ridge = 0.0 if self.descent.loss.is_quadratic else _RIDGE * solver.null_sensitivity

    def places(self, columns: Indices) -> Indices:
        chosen = np.isin(self.working_set.ids, columns) & (self.working_set.l1 > 0)
        return np.concatenate([self.always, np.flatnonzero(chosen)])

    def fit(self, places: Indices, start: Floats | None = None) -> Model:
        size = len(self.working_set.ids)
        l1, l2 = np.full(size, np.inf), np.ones(size)
        l1[places], l2[: self.solver.problem.fit_intercept] = 0, 0
        positive = self.working_set.positive.view(np.uint8)
        if start is not None:
            self.descent.restart(start, l1, l2, positive)
        if start is None or not self.descent.value <= self.solver.null_coef_loss:
            self.descent.restart(self.working_set.padded(self.solver.null_coef), l1, l2, positive)
        coef, converged = self.descent.solve_afresh(self.ridge, _MAX_ITER)
        return Model(places, coef, self.descent.value, self.descent.residual, converged)

    def covariance(self, model: Model) -> Floats:
        """The inverse Hessian of the model that was fitted last, [column, output] both ways."""
        self.descent.freeze_loss()
        curvature = hessian(self.descent.block, self.descent.loss, model.places)
        shape = len(model.places), len(model.coef)
        return inverse(curvature + self.ridge * np.eye(len(curvature))).reshape(shape + shape)

    def in_caller_units(self, model: Model, columns: Indices) -> tuple[Floats, Any]:
        """The coefficients of `columns`, which include all of the model's, and its intercept."""
        used, values, intercepts = self.working_set.to_caller(model.coef[None])
        full = np.zeros((len(model.coef), len(columns)))
        full[:, columns.searchsorted(used)] = values[0]
        if self.solver.problem.response.family == "multinomial":
            return full, intercepts[0]
        return full[0], float(intercepts[0, 0])

    def report(self, columns: Indices) -> tuple[Floats, Any]:
        return self.in_caller_units(self.fit(self.places(columns)), columns)

    def warn_if_undetermined(self, columns: Indices) -> None:
        model = self.fit(self.places(columns))
        variance = np.einsum("jcjc->j", self.covariance(model)) * self.solver.null_sensitivity
        penalised = variance[len(self.always) :]
        separated = self.ridge > 0 and penalised.max(initial=0) > 1e-3 / _RIDGE
        if separated or not model.converged or penalised.max(initial=0) > 1e11:
            warn(
                "the unpenalised coefficients are not determined, because the selected columns "
                "separate the outcomes or are collinear; the selection stands, but use the "
                "lasso coefficients of the last stage's path",
                ConvergenceWarning,
            )
