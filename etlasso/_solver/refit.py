"""Unpenalised fits on any few columns, by the same descent. Error control's whole view of X."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from etlasso._cd import Descent
from etlasso._common.aliases import Floats, Indices
from etlasso._descent.penalty import ElasticNet, unpenalised
from etlasso._descent.quadratic import hessian
from etlasso._descent.working_set import WorkingSet
from etlasso._designs.standardised import Standardised
from etlasso._families.base import ScaledResponse
from etlasso._input.problem import Problem
from etlasso._kernels.matrices import inverse

# Separated classes have no finite fit. A ridge this far below the null model's curvature keeps
# the coefficients finite there, and moves them by about this share elsewhere.
_RIDGE = 1e-10
_MAX_ITER = 10_000


class Model(NamedTuple):
    """A fit on the intercept, the unpenalised columns and `columns`, in the solver's units."""

    columns: tuple[int, ...]  # their numbers in X, ascending
    coef: Floats  # by output and held column, as far as they were held then
    loss: float
    residual: Floats  # by output and row, times the weights
    converged: bool


class Refitter:
    def __init__(
        self, problem: Problem, X: Standardised, penalty: ElasticNet, response: ScaledResponse
    ) -> None:
        self.X, self.penalty, self.loss = X, penalty, response.loss
        self._fit_intercept, self._has_class_axis = (
            problem.fit_intercept,
            problem.family.has_class_axis,
        )
        # A loss that ignores a constant still gets its column, for projections.
        self._held = WorkingSet(X.reader, penalty, response, X.reader.centred)
        self._descent = Descent(self._held.block, self.loss, response.offset, problem.settings.tol)
        self._scale, self._place = response.scale, np.full(len(penalty.factors), -1, np.intp)
        self.hold(np.flatnonzero(penalty.factors == 0))
        self._free = self._held.unpenalised
        self._fitted_free = self._free[X.reader.centred and not problem.fit_intercept :]
        self._ridge, first = 0.0, response.first_intercept[:, None][:, : problem.fit_intercept]
        self._restart(self._free[:0], first)
        self._sensitivity = self.loss.sensitivity
        self._ridge = 0.0 if self.loss.is_quadratic else _RIDGE * self._sensitivity
        self.null = self._solve(())

    @property
    def held(self) -> Indices:
        """The numbers in X of the columns in memory, with -1 for the constant."""
        return self._held.ids

    @property
    def covariates(self) -> Indices:
        """The unpenalised columns, but for constant and repeated ones."""
        return self.held[self._free[self.X.reader.centred :]]

    def hold(self, columns: Indices) -> None:
        """Fetch those of these columns that are not in memory yet."""
        if len(new := np.unique(columns[self._place[columns] < 0])):
            self._place[new] = len(self.held) + np.arange(len(new))
            are_free = not self.penalty.factors[new].any()
            self._held.add(new, self.X.scalings[0].take(new), bar_duplicates=are_free)

    def places(self, columns: Sequence[int] | Indices) -> Indices:
        """Among the held: of the constant, the unpenalised columns, and then these."""
        return np.concatenate([self._free, self._place[np.array(columns, np.intp)]])

    def fit(self, columns: Sequence[int], start: Model | None = None) -> Model:
        """`columns` are held and penalised ones."""
        chosen = self._place[np.array(columns, np.intp)]
        if start is not None:
            self._restart(chosen, start.coef)
        if start is None or not self._descent.value <= self.null.loss:
            self._restart(chosen, self.null.coef)
        return self._solve(tuple(sorted(columns)))

    def _restart(self, chosen: Indices, coef: Floats) -> None:
        allowed = np.zeros(len(self.held), bool)
        allowed[self._fitted_free] = allowed[chosen] = True
        weights = unpenalised(allowed, self.held >= 0, self._held.weights.positive)
        self._descent.restart(self._held.padded(coef), weights)

    def _solve(self, columns: tuple[int, ...]) -> Model:
        coef, converged = self._descent.solve_afresh(self._ridge, _MAX_ITER)
        return Model(columns, coef, self._descent.value, self._descent.residual, converged)

    def _freeze(self, model: Model) -> None:
        """Make the loss's Hessian that of this model."""
        if not self.loss.is_quadratic:
            self._restart(self._place[np.array(model.columns, np.intp)], model.coef)
            self._descent.freeze_loss()

    def curvature(self, model: Model) -> tuple[Floats, Floats]:
        """The loss's Hessian at the model, as a weight for each row times a matrix across the
        outputs. That is exact for one output and independent rows, and else an approximation."""
        self._freeze(model)
        weight, n_outputs = self.loss.row_curvature, self.loss.n_outputs
        if n_outputs == 1:
            return weight, np.ones((1, 1))
        steps = np.eye(n_outputs)[:, :, None] * np.ones(len(weight))
        across = np.array([self.loss.hessian_times(step).sum(axis=1) for step in steps])
        return weight, across / weight.sum()

    def inverse_hessian(self, model: Model, columns: Sequence[int]) -> Floats:
        """At the model, with these columns free. Indexed [column, output] both ways, for the
        covariates and then `columns`."""
        self._freeze(model)
        places = self.places(columns)[len(self._free) - len(self._fitted_free) :]
        curvature = hessian(self._held.block, self.loss, places)
        curvature = curvature + self._ridge * np.eye(len(curvature))
        shape, first = (len(places), self.loss.n_outputs), int(self._fit_intercept)
        return inverse(curvature).reshape(shape + shape)[first:, :, first:]

    def score_gain(self, column: int, model: Model) -> float:
        """The score test's estimate of twice the fall in loss, if a held column joined in."""
        block = self.inverse_hessian(model, [*model.columns, column])[-1, :, -1]
        score = np.sum(model.residual * self.values(self._place[[column]]), axis=1)
        return float(np.sum(block * np.outer(score, score)))

    def is_determined(self, model: Model, inverse_hessian: Floats) -> bool:
        """Whether its own columns neither separate the outcomes nor are collinear."""
        variances = np.einsum("jcjc->j", inverse_hessian)[len(self.covariates) :]
        worst = variances.max(initial=0) * self._sensitivity
        return model.converged and worst <= (1e-3 / _RIDGE if self._ridge else 1e11)

    def per_unit(self, columns: Indices) -> Floats:
        """What turns these columns' coefficients into the caller's units."""
        return self._scale / self.X.scalings[0].scale[columns]

    def in_caller_units(self, model: Model, columns: Indices) -> tuple[Floats, Any]:
        """The coefficients of ascending `columns`, which include the model's, and its intercept."""
        used, values, intercepts = self._held.to_caller(model.coef[None])
        full, intercept = np.zeros((len(model.coef), len(columns))), intercepts[0]
        full[:, columns.searchsorted(used)] = values[0]
        intercept = intercept if self._fit_intercept else np.zeros(len(full))
        return (full, intercept) if self._has_class_axis else (full[0], float(intercept[0]))

    def values(self, places: Indices) -> Floats:
        """Some held columns, one a row."""
        return self._held.block.dense(places)

    def held_sums(self, vectors: Floats, n_squared: int) -> Floats:
        """As `Standardised.sums`, for the held columns and without a read."""
        block = self._held.block
        return np.concatenate([block.times(vectors), *map(block.squares, vectors[:n_squared])])
