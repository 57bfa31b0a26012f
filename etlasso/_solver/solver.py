"""The solver as the selection sees it. Lambdas and paths are in its own units, in which the columns
and a Gaussian y are standardised, until `describe` turns them into results."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from etlasso._cd import Descent
from etlasso._common.aliases import Floats, Indices
from etlasso._common.checks import ConvergenceWarning, warn
from etlasso._common.host import Runner
from etlasso._descent.penalty import ElasticNet
from etlasso._descent.solved_path import SATURATION, SolvedPath, StopRules
from etlasso._descent.working_set import WorkingSet
from etlasso._designs.bases import Bases, measure_bases
from etlasso._designs.groups import are_single
from etlasso._designs.reader import Reader
from etlasso._designs.sharing import Reads
from etlasso._designs.standardised import Standardised, first_read
from etlasso._families.base import ScaledResponse
from etlasso._input.problem import Problem
from etlasso._kkt.check import KKTCheck
from etlasso._kkt.cost_model import CostModel
from etlasso._kkt.estimates import Estimates
from etlasso._kkt.null_scores import null_scores
from etlasso._kkt.plan import Plan
from etlasso._kkt.segment import Segment
from etlasso._kkt.sketch import Sketch
from etlasso._results.classes import LassoPath
from etlasso._solver.abreast import Abreast
from etlasso._solver.refit import MAX_ITER, SEPARATED, Refitter
from etlasso._solver.walk import Walk

# Products this far below those of the intercept-only residual are what rounding left behind.
_ROUNDING = 1e-12
_COARSE = 1e-4  # a violation, as a share of lambda, that is never passed in silence

Start = tuple[Floats, float]  # coefficients, and the lambda that they solve


class Coefficients(NamedTuple):
    """The models at some points, in the caller's units."""

    columns: Indices  # ascending
    values: Floats  # by point, output and one of those
    intercepts: Floats  # by point and output


class NullModel(NamedTuple):
    """The fit of the intercept and the unpenalised columns, and the parts that found it."""

    response: ScaledResponse
    penalty: ElasticNet
    working_set: WorkingSet
    descent: Descent
    coef: Floats
    intercept_loss: float  # of the intercept alone
    rounding: float  # in a column's product with the residual


def start_solver(
    problem: Problem, permutations: Sequence[Indices] = (), runner: Runner | None = None
) -> Reads[Solver]:
    """Fit the null model, and make the first read of X there. Copy 0 is the real columns, and copy
    c the pseudo-features of the c-th permutation."""
    reader = Reader(
        problem.design, problem.rows.weight, permutations, runner or problem.settings.runner(),
        centred=problem.is_centred, standardize=problem.penalty.standardize,
    )  # fmt: skip
    return Solver(problem, *(yield from set_up(problem, reader, problem.scaled_response())))


def set_up(
    problem: Problem, reader: Reader, response: ScaledResponse
) -> Reads[tuple[Standardised, NullModel, Estimates, Segment, CostModel]]:
    """The parts of a `Solver`, for the rows that `reader` and `response` have."""
    budget, groups = problem.settings.memory_budget, problem.penalty.groups
    bases = measure_bases(reader, groups, budget)
    null = _fit_null(problem, reader, response, bases[0])
    costs = CostModel(reader.design, groups.count, response.loss, budget)
    residuals, norms = null.descent.residual[None], np.array([null.descent.residual_norm])
    point = Segment(np.ones(1), np.zeros(1, np.intp), residuals, norms)
    sketch = Sketch(reader.weight, costs.most_rank(len(reader.rows)))
    sketch.project(point)
    sketch.cover(0)
    first = yield from first_read(reader, bases, sketch.vectors(0))
    return first.X, null, Estimates(sketch, first, null.penalty), point, costs


def _fit_null(
    problem: Problem, reader: Reader, response: ScaledResponse, bases: Bases
) -> NullModel:
    factors, positive, l1_ratio, _, groups = problem.penalty
    penalty = ElasticNet(factors[groups.first], positive[groups.first], l1_ratio)
    working_set = WorkingSet(reader, bases, penalty, response, problem.fit_intercept)
    descent = Descent(working_set.block, response.loss, response.offset, problem.settings.tol)

    def fit(start: Floats) -> Floats:
        descent.restart(start, working_set.weights)
        if not (math.isfinite(descent.value) and response.loss.sensitivity < 1e100):
            raise ValueError("y or offset is too large to compute with; offset is on the log scale")
        coef, converged = descent.solve_afresh(0, MAX_ITER)
        if not converged:
            warn("the unpenalised part of the model did not converge", ConvergenceWarning)
        return coef

    coef = fit(response.first_intercept[:, None][:, : problem.fit_intercept])
    intercept_loss, rounding = descent.value, _ROUNDING * response.loss.sensitivity
    if not factors.all():
        working_set.add(np.flatnonzero(penalty.factors == 0))
        coef = fit(coef)
    if problem.family.can_saturate and descent.value < SEPARATED * intercept_loss:
        warn(
            "the unpenalised columns alone separate the outcomes, so their coefficients have "
            "no finite value and no other column can be judged; penalise or drop some",
            ConvergenceWarning,
        )
    return NullModel(response, penalty, working_set, descent, coef, intercept_loss, rounding)


class Solver:
    """Walks paths of one problem. `start_solver` makes one."""

    has_rows = True  # whether the rows of its X are the caller's

    def __init__(
        self,
        problem: Problem,
        X: Standardised,
        null: NullModel,
        estimates: Estimates,
        point: Segment,
        costs: CostModel,
    ) -> None:
        self.problem, self.X, self._estimates, settings = problem, X, estimates, problem.settings
        self._response, self._penalty, self._working_set, self._descent, self._null_coef = null[:5]
        self.scale = null.response.scale  # of lambda: the caller's over the solver's
        self.null_loss, self._null_coef_loss = null.intercept_loss, null.descent.value
        self.null = null_scores(estimates, point, costs.most_fetched)
        self.has_signal = bool((self.null.scores > null.rounding * self.null.factors).any())
        check, plan = KKTCheck(estimates, costs, settings.tol), Plan(estimates, self.null, costs)
        abreast = None
        if costs.points_abreast:
            own = problem.scaled_response()
            abreast = Abreast(null.working_set, own, settings.tol, costs.points_abreast)
        parts = null.descent, null.working_set, estimates, check, plan
        self._walk = Walk(*parts, settings.max_iter, abreast)
        self._unconverged: list[float] = []
        self.runner, self.n_rows = X.reader.runner, int(np.count_nonzero(problem.rows.weight))

    @property
    def work(self) -> float:
        """The descent's multiply-adds so far."""
        return self._descent.work

    @cached_property
    def n_effective(self) -> float:
        """The independent rows of equal weight that would say as much."""
        weight, share = self.problem.rows.weight, self.problem.n_independent / self.n_rows
        return float(share * weight.sum() ** 2 / np.einsum("i,i", weight, weight))

    def lambda_max(self, copy: int = 0) -> float:
        return self.null.lambda_maxes[copy]

    def begin(self, lambdas: Floats, start: Start | None = None) -> SolvedPath:
        """A path with no point solved yet."""
        coef, at = start or (self._null_coef, self.lambda_max())
        return SolvedPath(lambdas, coef, at, len(self.null.lambda_maxes))

    def null_path(self) -> SolvedPath:
        """The whole path of a problem without signal."""
        solved = self.begin(np.zeros(1))
        solved.coefs, solved.length = self._null_coef[None], 1
        solved.losses[0], solved.violations[0], solved.converged[0] = self._null_coef_loss, 0, True
        return solved

    def warm_start(self, path: LassoPath, first: float) -> Start | None:
        """An earlier path's last point at or above `first`, unless it is no help."""
        above = np.count_nonzero(path.lambdas >= first * self.scale * (1 - 1e-12))
        if not above or first >= self.lambda_max() or not are_single(self.X.groups.starts):
            return None
        values, intercept = path._by_output()[above - 1], np.ravel(path.intercepts[above - 1])
        self._walk.hold(path.columns[values.any(axis=0)])
        coef = self._working_set.from_caller(path.columns, values, intercept)
        self._descent.restart(coef, self._working_set.weights)
        if not self._descent.value <= self._null_coef_loss:  # it was fitted to other data
            return None
        return coef, float(path.lambdas[above - 1] / self.scale)

    def rules(self, *, saturates: bool, count_departed: bool) -> StopRules:
        rules = StopRules(count_departed=count_departed)
        if saturates:
            rules.least_loss = (1 - SATURATION) * self.null_loss
        if self.problem.settings.max_features is not None:
            rules.max_features = self.problem.settings.max_features
        return rules

    def walk(
        self,
        solved: SolvedPath,
        rules: StopRules,
        halting: Sequence[int] = (),
        later: Sequence[int] = (),
    ) -> Reads[tuple[int, str | None]]:
        """Extend a path until a rule ends it, or each `halting` copy has had a pseudo-feature
        enter. Returns the number of points that stand, and the reason."""
        return self._walk.run(solved, rules, list(halting), list(later))

    def retire(self, copies: Sequence[int]) -> None:
        """No walk will need these copies again."""
        self._estimates.retire(copies)

    def keep_only(self, columns: Indices) -> None:
        """From now on a walk is among the columns of the latest such call, and checks no others."""
        groups = self.X.groups.among(columns)
        self._walk.hold(groups)
        self._working_set.restrict(groups)
        self.retire([0])

    def refitter(self, other: Problem | None = None) -> Refitter:
        """What makes unpenalised fits on any columns, also for an `other` y on the same rows."""
        response = self._response if other is None else other.scaled_response()
        return Refitter(other or self.problem, self.X, self._penalty, response)

    def entered(self, solved: SolvedPath, end: int) -> Indices:
        """The columns that are non-zero at any point before `end`, ascending."""
        self._note_doubts(solved, slice(end))
        ids = self._working_set.ids[self._working_set.used(solved.coefs[:end])]
        return self.X.bases.varying(ids)

    def support(self, solved: SolvedPath, end: int) -> Indices:
        """The penalised groups of the point before `end`, from the largest coefficients down."""
        squares, groups = (solved.coefs[end - 1] ** 2).sum(axis=0), self._working_set.groups
        sizes = np.bincount(groups[: len(squares)] + 1, squares)[1:]  # less the intercept's
        (used,) = ((sizes > 0) & (self._penalty.factors[: len(sizes)] > 0)).nonzero()
        return used[(-sizes[used]).argsort(kind="stable")]

    def residual(self, solved: SolvedPath | None = None, end: int = 0) -> Floats:
        """The residual by output and row, at the point before `end` or else of the null model."""
        coef = self._null_coef if solved is None else solved.coefs[end - 1]
        return self._descent.residual_at(coef)

    def row_residual(self, solved: SolvedPath | None = None, end: int = 0) -> Floats:
        """The same, of the caller's own rows."""
        return self.residual(solved, end)

    def on_rows(self) -> Solver:
        """A solver of the same problem that `has_rows`."""
        return self

    def values(self, groups: Indices, step: int = 1) -> Floats:
        """Every `step`-th value of the standardised columns of some groups, one column a row, in
        their order. Those that the working set lacks are fetched, and stay out of it."""
        values, owners = self._working_set.values(groups, step)
        if len(lacking := self._working_set.lacks(groups)):
            others = WorkingSet(self.X.reader, self.X.bases, self._penalty, self._response, False)
            others.add(np.sort(lacking), self.X.scaling, bar_duplicates=False)
            more, theirs = others.values(lacking, step)
            values, owners = np.concatenate([values, more]), np.concatenate([owners, theirs])
        order = groups.argsort()
        return values[order[groups.searchsorted(owners, sorter=order)].argsort(kind="stable")]

    def model_values(self, groups: Indices, step: int = 1) -> Floats:
        """Their `values`, after a constant if the fit ignores one."""
        values = self.values(groups, step)
        return np.concatenate([np.ones((int(self.X.centred), values.shape[1])), values])

    def typical_cutoff(self, chi_square: Callable[[int], float]) -> float:
        """The lambda, for a residual of unit norm, at which a group of the smallest rank and a
        typical penalty enters if its statistic is `chi_square(rank)`."""
        ranks = np.maximum(self.X.ranks, 1)
        factor, least = self._estimates.typical_factor / np.mean(ranks**-0.5), int(np.min(ranks))
        return float(factor * np.sqrt(chi_square(least) / least / self.n_effective))

    def coefficients(self, solved: SolvedPath, kept: Indices | slice) -> Coefficients:
        self._note_doubts(solved, kept)
        return Coefficients(*self._working_set.to_caller(solved.coefs[kept]))

    def _note_doubts(self, solved: SolvedPath, kept: Indices | slice) -> None:
        """The descent accepts rounding error, which runaway coefficients can make large."""
        if solved.worst_violation <= (allowed := max(_COARSE, 2 * self.problem.settings.tol)):
            return  # no point of this path can be in doubt
        coarse = solved.violations[kept] > allowed
        coarse &= solved.lambdas[kept] > _COARSE * _COARSE * self.lambda_max()
        doubtful = (solved.converged[kept] == 0) | (coarse & self.has_signal)
        self._unconverged += (solved.lambdas[kept][doubtful] * self.scale).tolist()

    def warn_if_unconverged(self) -> None:
        if self._unconverged:
            warn(
                f"the descent did not converge at lambda = {max(self._unconverged):.6g} "
                f"({len(set(self._unconverged))} grid point(s) in all); raise max_iter or tol, "
                "or penalise any free columns that separate the outcomes",
                ConvergenceWarning,
            )
