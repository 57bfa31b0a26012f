"""Unpenalised fits on columns held in memory: for refits, the relaxed lasso and error control."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from etlasso._cd import Descent
from etlasso._common.aliases import Floats, Indices, Mask, scatter
from etlasso._descent.penalty import ElasticNet, unpenalised
from etlasso._descent.quadratic import hessian
from etlasso._descent.working_set import WorkingSet
from etlasso._designs.base import spans
from etlasso._designs.groups import are_single, runs, starts_from
from etlasso._designs.orthonormal import grams
from etlasso._designs.standardised import Standardised
from etlasso._families.base import ScaledResponse
from etlasso._families.gaussian_loss import GaussianLoss
from etlasso._input.problem import Problem
from etlasso._kernels.matrices import banded_product, gram, inverse, product
from etlasso._kkt.cost_model import is_narrow
from etlasso._solver.normal import NormalEquations

# Separated classes have no finite fit. A ridge this far below the null model's curvature keeps
# the coefficients finite there, and moves them by about this share elsewhere.
_RIDGE = 1e-10
SEPARATED = 1e-5  # of the null model's loss
MAX_ITER = 10_000
_CACHED, _LEAST_ROWS = 2**16, 480  # values and rows, which take all a sandwich's steps at a time


class Model(NamedTuple):
    """A fit on the intercept, the unpenalised columns and `groups`, in the solver's units."""

    groups: tuple[int, ...]  # ascending
    coef: Floats  # by output and held column, as far as they were held then
    loss: float
    residual: Floats  # by output and row, times the weights
    converged: bool
    ridge: float


class Refitter:
    def __init__(
        self, problem: Problem, X: Standardised, penalty: ElasticNet, response: ScaledResponse
    ) -> None:
        self.X, self.penalty, self.loss = X, penalty, response.loss
        self.scale, self.unit = response.scale, response.unit
        self.groups, self._can_saturate = X.groups, problem.family.can_saturate
        self._fit_intercept, self._has_output_axis = (
            problem.fit_intercept,
            problem.family.has_output_axis,
        )
        # A loss that ignores a constant still gets its column, for projections.
        self._held = WorkingSet(X.reader, X.bases, penalty, response, X.centred)
        self._descent = Descent(self._held.block, self.loss, response.offset, problem.settings.tol)
        # By group: where it starts among the held. A frame's spare column is left out of a fit.
        self._place, self._is_spare = np.full(self.groups.count, -1, np.intp), np.zeros(1, bool)
        self.held_groups: tuple[Indices, Indices] = self._held.groups, np.arange(1 + X.centred)
        self.is_narrow = is_narrow(X.design, len(X.weight))
        self._offset, is_normal = response.offset, self.loss.is_quadratic
        self.normal = NormalEquations(self._held.block, response) if is_normal else None
        self.hold(np.flatnonzero(penalty.factors == 0))
        self._free = self._held.unpenalised
        self._fitted_free = self._free[X.centred and not problem.fit_intercept :]
        self._ridge, first = 0.0, response.first_intercept[:, None][:, : problem.fit_intercept]
        self._restart(self._free[:0], first)
        self._sensitivity = self.loss.sensitivity
        self._ridge = 0.0 if self.loss.is_quadratic else _RIDGE * self._sensitivity
        trials, present = problem.family.trials, problem.rows.weight > 0
        self.n_trials = float(np.sum(present if trials is None else trials * present))
        self.n_independent, self.unspent = problem.n_independent, problem.unspent
        self._prior = problem.unit_variance  # the ridge of a standard normal prior
        self.null = self._solve((), self._ridge)

    @property
    def is_sparse(self) -> bool:
        return self._held.block.has_sparse

    @property
    def n_covariates(self) -> int:
        """The unpenalised columns, but for constant and repeated ones."""
        return len(self._free) - self.X.centred

    @property
    def covariate_groups(self) -> Indices:
        return np.unique(self._held.groups[self._free[self.X.centred :]])

    def competitors(self) -> tuple[Mask, Indices | int]:
        """Which groups could be chosen, and the ranks of all."""
        factors, (scaling, ranks) = self.penalty.factors, self.X.by_group(0)
        return (factors > 0) & (factors < np.inf) & (scaling.scale < np.inf), ranks

    def hold(self, groups: Indices) -> None:
        """Fetch those that are not in memory yet. `held_groups` then lists all, with -1 for the
        constant, and their starts."""
        if not len(new := np.unique(groups[self._place[groups] < 0])):
            return
        self._held.add(new, self.X.scaling, bar_duplicates=not self.penalty.factors[new].any())
        held = self._held.groups
        firsts = np.flatnonzero(np.diff(held, prepend=-2))
        self._place[held[firsts[held[firsts] >= 0]]] = firsts[held[firsts] >= 0]
        self.held_groups = held[firsts], np.append(firsts, len(held))
        self._is_spare = self.X.bases.spare(self._held.ids) & (held >= 0)

    def holds(self, groups: Mask) -> bool:
        """Whether there are any such groups, and all are held."""
        return bool(groups.any() and (self._place[groups] >= 0).all())

    def own_places(self, groups: Sequence[int] | Indices) -> Indices:
        """Among the held columns: as many of each of these groups as its rank."""
        firsts, starts = self._place[np.array(groups, np.intp)], self.held_groups[1]
        if are_single(starts):
            return firsts
        places = runs(firsts, starts[starts.searchsorted(firsts) + 1] - firsts)
        return places[~self._is_spare[places]]

    def places(self, groups: Sequence[int] | Indices) -> Indices:
        """Those of the constant and the unpenalised columns, and then `own_places`."""
        return np.concatenate([self._free, self.own_places(groups)])

    def starts(self, groups: Sequence[int] | Indices) -> Indices:
        """Where each group begins in `own_places`, and their end."""
        ranks = self.X.bases.ranks(np.array(groups, np.intp))
        return starts_from(np.full(len(groups), ranks))

    def fit(self, groups: Sequence[int], start: Model | None = None) -> Model:
        """`groups` are held and penalised ones."""
        return self._fit(groups, start, self._ridge)

    def fit_with_ridge(self, groups: Sequence[int], start: Model | None = None) -> Model:
        return self._fit(groups, start, self._prior)

    def is_ridged(self, model: Model) -> bool:
        return model.ridge != self._ridge

    def separates(self, model: Model) -> bool:
        """Whether it fits every row perfectly, which no finite coefficients do."""
        return self._can_saturate and model.loss < SEPARATED * self.null.loss

    def settle(self, model: Model) -> tuple[Model, Floats, Indices | None]:
        """The model to report, its inverse Hessian, and None if the unpenalised fit is determined.

        If not, the last lists the groups at fault, and outside least squares a ridge takes the
        place of infinite coefficients.
        """
        inverse_hessian = self.inverse_hessian(model, model.groups)
        variances = np.einsum("jcjc->j", inverse_hessian) * self._sensitivity
        is_loose = variances > (1e-3 / _RIDGE if self._ridge else 1e11)
        if is_loose[: self.n_covariates].any():  # those may be collinear, which harms nothing else
            covariates = self.values(self._free)
            spreads = np.diag(inverse(gram(covariates, self.X.weight)))
            is_loose[: self.n_covariates] &= spreads[self.X.centred :] < 1e4
        if model.converged and not is_loose.any():
            return model, inverse_hessian, None
        places = self.places(model.groups)[self.X.centred :]
        loose = np.unique(self._held.groups[places[is_loose]])
        if not self.loss.is_quadratic:
            model = self.fit_with_ridge(model.groups)
            inverse_hessian = self.inverse_hessian(model, model.groups)
        return model, inverse_hessian, loose

    def _fit(self, groups: Sequence[int], start: Model | None, ridge: float) -> Model:
        chosen = self.own_places(groups)
        if self.normal and not ridge and not self.penalty.has_signs:
            coef = self.normal.solve(np.append(self._fitted_free, chosen))
            if coef is not None:
                residual = self._descent.residual_at(coef)
                loss = float(np.einsum("ci,ci", residual, residual / self.X.weight)) / 2
                return Model(tuple(sorted(groups)), coef, loss, residual, True, ridge)
        if start is not None:
            self._restart(chosen, start.coef)
        if start is None or not self._descent.value <= self.null.loss:
            self._restart(chosen, self.null.coef)
        return self._solve(tuple(sorted(groups)), ridge)

    def _restart(self, chosen: Indices, coef: Floats) -> None:
        allowed = np.zeros(self._held.block.size, bool)
        allowed[self._fitted_free] = allowed[chosen] = True
        weights = unpenalised(allowed, self._held.ids >= 0, self._held.weights.positive)
        self._descent.restart(coef, weights)

    def _solve(self, groups: tuple[int, ...], ridge: float) -> Model:
        coef, converged = self._descent.solve_afresh(ridge, MAX_ITER)
        return Model(groups, coef, self._descent.value, self._descent.residual, converged, ridge)

    def _freeze(self, model: Model) -> None:
        """Make the loss's Hessian the one that is expected under this model."""
        if not self.loss.is_quadratic:
            self._restart(self.own_places(model.groups), model.coef)
            self._descent.freeze_loss()
            self.loss.expect()

    def curvature(self, model: Model) -> tuple[Floats, Floats]:
        """The loss's Hessian at the model, as a weight for each row times a matrix across the
        outputs. That is exact for one output and independent rows, and else an approximation."""
        self._freeze(model)
        variance = self.X.weight if self.loss.is_quadratic else self.loss.row_curvature
        return variance, self.loss.across_outputs()

    def inverse_hessian(self, model: Model, groups: Sequence[int]) -> Floats:
        """At the model, with these groups free. Indexed [column, output] both ways, for the
        covariates and then their `own_places`."""
        places, first = self._fitted_places(groups), int(self._fit_intercept)
        shape = len(places), self.loss.n_outputs
        return self._whole_inverse(model, places).reshape(shape + shape)[first:, :, first:]

    def sandwich(self, model: Model, repeats: Floats | float) -> Floats:
        """A covariance that trusts no variance, indexed like `inverse_hessian`. The loss must be a
        sum over rows, each of which may stand for some `repeats`. But for classes it is HC3."""
        places, first = self._fitted_places(model.groups), int(self._fit_intercept)
        values, bread = self.values(places), self._whole_inverse(model, places)
        variance, n_outputs = self.loss.row_curvature, self.loss.n_outputs
        unspent = self.unspent(variance)
        residual = model.residual / np.sqrt(repeats * unspent)
        if n_outputs == 1 and not self.loss.is_diagonal:  # centre within blocks as the loss does
            for row in values:
                row[:] = self.loss.hessian_times(row[None])[0] / (variance + 1e-300)
        own = bread[::n_outputs, ::n_outputs]  # which is symmetric, so half of it will do
        folded, shares = np.tril(own) + np.tril(own, -1), variance / (repeats * unspent)
        meat = np.zeros(bread.shape)
        for rows in spans(self.loss.n, max(_CACHED // (len(bread) + 1), _LEAST_ROWS)):
            part, errors = values[:, rows], residual[:, rows]
            if n_outputs == 1 or self.loss.is_diagonal:
                leverages = np.einsum("ji,ji->i", banded_product(folded, part), part) * shares[rows]
                errors /= np.maximum(1 - leverages, 1e-6)
            scores = (part[:, None] * errors).reshape(len(bread), errors.shape[1])
            meat += gram(scores, np.ones(errors.shape[1]))
        covariance = product(product(bread, meat), bread)
        return covariance.reshape(2 * (len(places), n_outputs))[first:, :, first:]

    def _fitted_places(self, groups: Sequence[int]) -> Indices:
        return self.places(groups)[len(self._free) - len(self._fitted_free) :]

    def _whole_inverse(self, model: Model, places: Indices) -> Floats:
        self._freeze(model)
        if self.normal:
            curvature = np.kron(self.gram(places, self.X.weight), np.eye(self.loss.n_outputs))
        else:
            curvature = hessian(self._held.block, self.loss, places)
        return inverse(curvature + model.ridge * np.eye(len(curvature)))

    def score_gain(self, group: int, model: Model) -> float:
        """The score test's estimate of twice the fall in loss, if a held group joined in."""
        score = product(self.values(self.own_places([group])), model.residual.T)
        block = self.inverse_hessian(model, [*model.groups, group])[-len(score) :, :, -len(score) :]
        return float(np.einsum("jcke,jc,ke->", block, score, score))

    def drop_costs(self, model: Model, positions: Indices) -> Floats:
        """Twice the rise in loss if the group in each of these positions goes, and the others make
        up for it by one Newton step. That is a little over the likelihood ratio."""
        places, starts = self._fitted_places(model.groups), self.starts(model.groups)
        covariance, coef = self._whole_inverse(model, places), model.coef[:, places].T.ravel()
        starts, costs = (starts + len(places) - starts[-1]) * len(model.coef), []
        for own in (slice(starts[a], starts[a + 1]) for a in positions.tolist()):
            step = product(product(coef[None, own], inverse(covariance[own, own])), covariance[own])
            eta = self.fitted(places, (coef - step).reshape(len(places), -1).T)
            costs.append(self.loss.at(eta if self._offset is None else eta + self._offset))
        return 2 * np.maximum(np.array(costs) - model.loss, 0)

    def per_unit(self, model: Model) -> tuple[Indices, Floats]:
        """The model's columns of X, ascending, and their coefficients in the caller's units for a
        unit of each of those of `inverse_hessian`, in the first output."""
        places = self.places(model.groups)[self.X.centred :]
        units = np.zeros((len(places), 1, self._held.block.size))
        units[np.arange(len(places)), 0, places] = 1
        columns, values, _ = self._held.to_caller(units)
        return columns, values[:, 0]

    def coefficients(self, coefs: Sequence[Floats]) -> tuple[Indices, Floats, Floats]:
        """Of some models, as `WorkingSet.to_caller` gives them."""
        size = self._held.block.size
        padded = [scatter(coef, np.arange(coef.shape[1]), size) for coef in coefs]
        columns, values, intercepts = self._held.to_caller(np.array(padded))
        return columns, values, intercepts if self._fit_intercept else np.zeros_like(intercepts)

    def in_caller_units(self, model: Model, columns: Indices) -> tuple[Floats, Any]:
        """The coefficients of ascending `columns`, which include the model's, and its intercept."""
        used, values, (intercept,) = self.coefficients([model.coef])
        full = np.zeros((len(model.coef), len(columns)))
        full[:, columns.searchsorted(used)] = values[0]
        return (full, intercept) if self._has_output_axis else (full[0], float(intercept[0]))

    def values(self, places: Indices, step: int = 1) -> Floats:
        """Every `step`-th value of some held columns, one column a row."""
        return self._held.block.dense(places, step)

    def fitted(self, places: Indices, coef: Floats) -> Floats:
        """coef @ some held columns, which are not copied."""
        out, block = np.empty((len(coef), self.loss.n)), self._held.block
        block.combine_into(scatter(coef, places, block.size), out)
        return out

    def gram(self, places: Indices, variance: Floats) -> Floats:
        """Of some held columns, under the `curvature` of a model."""
        if self.normal:
            return self.normal.among(places)
        return hessian(self._held.block, GaussianLoss(variance, variance), places)

    def held_sums(self, vectors: Floats, n_squared: int) -> Floats:
        """As `Standardised.sums`, for the held columns and without a read."""
        block = self._held.block
        return np.concatenate([block.times(vectors), *map(block.squares, vectors[:n_squared])])

    def held_grams(self, weights: Floats) -> Floats:
        """Likewise for `Standardised.grams`."""
        block, starts = self._held.block, self.held_groups[1]
        return np.array([grams(block, starts, w, np.zeros(block.size)) for w in weights])
