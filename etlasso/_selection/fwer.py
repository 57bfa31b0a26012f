"""Family-wise error control: backward elimination against a permutation null.

The weakest screened column is tested against the model without it. Its partial correlation with
that model's residual must beat the largest correlation that any of the p columns reaches with a
permutation of the same residual. docs/error-control.md gives the reasons and the limits.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from etlasso._common.aliases import Floats, Indices
from etlasso._descent.quadratic import hessian
from etlasso._designs.standardised import Features
from etlasso._families import loss as _loss
from etlasso._kernels.cholesky import inverse
from etlasso._results.classes import Stage
from etlasso._solver.refit import Model, Refit
from etlasso._solver.solver import Solver

# A test ends once this many permutations have beaten the column (Besag and Clifford, 1991).
_ENOUGH_EXCEEDANCES = 20
_FIRST_BATCH = 24
_MOST_PERMUTATIONS = 10**7


def permutation_count(fwer: float) -> int:
    """Enough that about ten permutations lie beyond the threshold."""
    if 10 / fwer > _MOST_PERMUTATIONS:
        raise ValueError(f"fwer={fwer} would need over 10 million permutations; use 1e-6 or more")
    return max(199, math.ceil(10 / fwer - 1e-9) - 1)


def control_errors(solver: Solver, screen: Stage, seed: Indices, n_nulls: int) -> dict[str, Any]:
    """The result's fields: adjusted p-values, and the refit at every level that they allow."""
    refit = Refit(solver)
    ids, n_always = solver.working_set.ids, len(refit.always)
    model = refit.fit(_testable(refit, screen))
    test = _PermutationTest(solver, model.places, seed, n_nulls)
    p_values, levels, p = np.ones(solver.problem.design.shape[1]), [], 1.0
    p_values[solver.problem.penalty_factor == 0] = np.nan

    def record(level: float) -> None:
        columns = np.sort(ids[model.places[solver.problem.fit_intercept :]])
        levels.append((level, columns, *refit.in_caller_units(model, columns)))

    # A column stays at any level at which a weaker one does, so p only falls.
    while len(model.places) > n_always and p > 1 / (n_nulls + 1):
        weakest, reduced = _drop_weakest(refit, model)
        if (tested := test.p_value(weakest, reduced, p)) < p:
            record(p := tested)
            p_values[ids[model.places[n_always:]]] = p
        model = reduced
    if len(model.places) == n_always:
        record(0.0)
    return {"p_values": p_values, "n_permutations": n_nulls, "_levels": levels}


def _testable(refit: Refit, screen: Stage) -> Indices:
    """The screened columns; the first to enter, if a refit of all would leave few rows over."""
    path = screen.path
    room = max((path.n_samples - len(refit.always)) // 2, 1)
    order = np.argsort(path._nonzero().argmax(axis=0), kind="stable")
    penalised = refit.solver.problem.penalty_factor[path.columns[order]] > 0
    return refit.places(path.columns[order][penalised][:room])


def _drop_weakest(refit: Refit, model: Model) -> tuple[int, Model]:
    """The column whose removal raises the deviance least, and the model without it.

    Wald's estimate of that rise is exact for least squares but collapses near separation, so it
    only decides the order in which columns are tried.
    """
    n_always = len(refit.always)
    coef = model.coef[:, model.places].T
    blocks = np.einsum("jcjd->jcd", refit.covariance(model))
    rise = np.sum(coef * np.linalg.solve(blocks, coef[..., None])[..., 0], axis=1) / 2
    rise[:n_always] = np.inf
    tried: dict[int, Model] = {}
    while (a := int(rise.argmin())) not in tried:
        last, tried[a] = a, refit.fit(np.delete(model.places, a), model.coef)
        rise[a] = tried[a].loss - model.loss
    reduced = tried[a] if a == last else refit.fit(tried[a].places, tried[a].coef)
    return int(model.places[a]), reduced


class _PermutationTest:
    """Correlations here ignore the weights, which travel with the residual. With no column in the
    model, that makes the test exact whenever the rows of X are exchangeable."""

    def __init__(self, solver: Solver, places: Indices, seed: Indices, n_nulls: int) -> None:
        self.solver, self.problem, self.n_nulls = solver, solver.problem, n_nulls
        self.block, self.n = solver.working_set.descent.block, len(solver.target.weight)
        self.seed = seed[:64].astype(np.uint32)  # replaying the stage replays the test too
        equal = np.full(self.n, 1 / self.n)
        self.features = solver.features
        if np.ptp(solver.target.weight) > 0:
            self.features = Features(self.problem, solver.target.rows, equal)
            self.features.survey(equal[:0].reshape(0, self.n))
        self.competes = (self.problem.penalty_factor > 0) & (self.problem.penalty_factor < np.inf)

        self.places = places[self.problem.fit_intercept :]
        self.gram = hessian(self.block, _loss.Gaussian(equal, equal), self.places)
        if self.problem.centred:
            means = self.block.times(equal[None])[0, self.places]
            self.gram = self.gram - np.outer(means, means)

    def p_value(self, place: int, reduced: Model, ceiling: float) -> float:
        """The column's p-value, or any number from `ceiling` up if it is no smaller than that."""
        exhausted = 1e-20 if self.solver.target.loss.is_quadratic else 1e-5
        if reduced.loss <= exhausted * self.solver.null_loss:  # an exact fit, or separation
            return 1.0
        residual = reduced.residual / np.sqrt(self.n * np.sum(reduced.residual**2))
        observed = self._correlation(place, reduced, residual) * (1 - 1e-9)  # a tie beats it
        rng, beaten = np.random.default_rng(self.seed), np.empty(0, bool)
        while len(beaten) < self.n_nulls:
            # A column that nothing has beaten yet is likely to need every permutation.
            count = max(len(beaten), _FIRST_BATCH)
            if len(beaten) and not beaten.any():
                count = self.n_nulls
            nulls = self._null_maxima(residual, rng, min(count, self.n_nulls - len(beaten)))
            beaten = np.append(beaten, nulls >= observed)
            if beaten.sum() >= _ENOUGH_EXCEEDANCES:
                return _ENOUGH_EXCEEDANCES / (np.flatnonzero(beaten)[_ENOUGH_EXCEEDANCES - 1] + 1)
            if min((beaten.sum() + 1), _ENOUGH_EXCEEDANCES) / (self.n_nulls + 1) >= ceiling:
                return ceiling
        return float(beaten.sum() + 1) / (self.n_nulls + 1)

    def _correlation(self, place: int, reduced: Model, residual: Floats) -> float:
        """The partial correlation, as the plain correlation that would be as surprising."""
        inside = np.isin(self.places, reduced.places) | (self.places == place)
        at = int(np.flatnonzero(self.places[inside] == place)[0])
        precision = inverse(self.gram[np.ix_(inside, inside)])[at, at]
        products = self.block.times(residual)[:, [place]]
        strength = self.features.strength(products, self.solver.working_set.ids[[place]])[0]
        freedom = self.n - self.problem.centred - 1.5
        power = max(freedom - (inside.sum() - 1), 0) / freedom
        return math.sqrt(1 - max(1 - strength**2 * precision, 0) ** power)

    def _null_maxima(self, residual: Floats, rng: np.random.Generator, count: int) -> Floats:
        """One read of X: for some permutations, the largest correlation of any column."""
        room = self.problem.memory_budget / (32 * len(residual) * max(self.problem.design.shape))
        count = min(count, max(int(room), 8))
        orders = rng.permuted(np.tile(np.arange(self.n), (count, 1)), axis=1)
        vectors = residual.take(orders, axis=1).transpose(1, 0, 2).reshape(-1, self.n)
        products = self.features.products(np.ascontiguousarray(vectors), [0])[0]
        strength = self.features.strength(products.reshape(count, len(residual), -1), slice(None))
        strength *= self.competes
        return np.asarray(strength.max(axis=1))
