"""The solver as the selection sees it. Lambdas and paths are in its own units until `report`."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from etlasso._cd import Descent
from etlasso._common.aliases import Floats, Indices
from etlasso._common.checks import ConvergenceWarning, warn
from etlasso._common.host import Runner
from etlasso._descent.penalty import ElasticNet
from etlasso._descent.solved_path import SATURATION, SolvedPath, StopRules
from etlasso._descent.working_set import WorkingSet
from etlasso._designs.bases import measure_bases
from etlasso._designs.plink.choice import Genome
from etlasso._designs.reader import Reader
from etlasso._designs.sharing import Reads, together
from etlasso._input.problem import Problem
from etlasso._kkt.check import start_check
from etlasso._kkt.cost_model import CostModel
from etlasso._kkt.segment import Segment
from etlasso._results.classes import LassoPath, PathPoint
from etlasso._results.data import Scan
from etlasso._results.matching import describe_columns
from etlasso._solver.leftover import Leftover, leaves_much, leftover
from etlasso._solver.refit import SEPARATED, Refitter
from etlasso._solver.walk import Walk

# Products this far below those of the intercept-only residual are what rounding left behind.
_ROUNDING = 1e-12
_NULL_MAX_ITER = 10_000
_COARSE = 1e-4  # a violation, as a share of lambda, that is never passed in silence

T = TypeVar("T")
Start = tuple[Floats, float]  # coefficients, and the lambda that they solve


class Coefficients(NamedTuple):
    """Of some points, in the caller's units."""

    columns: Indices  # ascending
    values: Floats  # by point, output and one of those
    intercepts: Floats  # by point and output


class Solver:
    """Copy 0 is the real columns, and copy c the pseudo-features of the c-th permutation."""

    def __init__(
        self, problem: Problem, permutations: Sequence[Indices] = (), runner: Runner | None = None
    ) -> None:
        """Fit the unpenalised part of the model, and make the first read of X."""
        runner = runner or problem.settings.runner()
        together(
            [self._begin(problem, permutations, runner)],
            problem.design,
            runner,
            problem.rows.weight,
        )

    @classmethod
    def together(cls, problems: Sequence[Problem], runner: Runner) -> list[Solver]:
        """For problems that differ only in their weights. They share their first read."""
        solvers, weight = [cls.__new__(cls) for _ in problems], sum(p.rows.weight for p in problems)
        works = [
            s._begin(problem, (), runner) for s, problem in zip(solvers, problems, strict=True)
        ]
        together(works, problems[0].design, runner, np.asarray(weight))
        return solvers

    def _begin(
        self, problem: Problem, permutations: Sequence[Indices], runner: Runner
    ) -> Reads[None]:
        self.problem, settings = problem, problem.settings
        reader = Reader(
            problem.design, problem.rows.weight, permutations, runner,
            centred=problem.fit_intercept or not problem.family.has_intercept,
            standardize=problem.penalty.standardize,
        )  # fmt: skip
        self._response = problem.scaled_response()
        self.scale = self._response.scale  # of lambda: the caller's over the solver's
        factors, positive, l1_ratio, _, groups = problem.penalty
        self._penalty = ElasticNet(factors[groups.first], positive[groups.first], l1_ratio)
        self._groups, loss = groups, self._response.loss
        bases = measure_bases(reader, groups, settings.memory_budget)
        self._working_set = WorkingSet(
            reader, bases[0], self._penalty, self._response, problem.fit_intercept
        )
        self._descent = Descent(self._working_set.block, loss, self._response.offset, settings.tol)
        self._unconverged: list[float] = []

        first = self._response.first_intercept[:, None][:, : problem.fit_intercept]
        self._null_coef = self._fit_unpenalised(first)
        self.null_loss, sensitivity = self._descent.value, loss.sensitivity
        if not factors.all():
            self._working_set.add(np.flatnonzero(self._penalty.factors == 0))
            self._null_coef = self._fit_unpenalised(self._null_coef)
        self._null_coef_loss = self._descent.value
        if problem.family.can_saturate and self._null_coef_loss < SEPARATED * self.null_loss:
            warn(
                "the unpenalised columns alone separate the outcomes, so their coefficients have "
                "no finite value and no other column can be judged; penalise or drop some",
                ConvergenceWarning,
            )

        residuals, norms = self._descent.residual[None], np.array([self._descent.residual_norm])
        null = Segment(np.ones(1), np.zeros(1, np.intp), residuals, norms)
        costs = CostModel(problem.design, groups.count, loss.is_quadratic, settings.memory_budget)
        self._check = yield from start_check(
            reader, bases, self._penalty, null, costs, settings.tol
        )
        self.has_signal = self._check.finds_signal(_ROUNDING * sensitivity)
        self._walk = Walk(self._descent, self._working_set, self._check, settings.max_iter)

    def _fit_unpenalised(self, start: Floats) -> Floats:
        self._descent.restart(start, self._working_set.weights)
        if not (math.isfinite(self._descent.value) and self._response.loss.sensitivity < 1e100):
            raise ValueError("y or offset is too large to compute with; offset is on the log scale")
        coef, converged = self._descent.solve_afresh(0, _NULL_MAX_ITER)
        if not converged:
            warn("the unpenalised part of the model did not converge", ConvergenceWarning)
        return coef

    @property
    def work(self) -> float:
        """The descent's multiply-adds so far."""
        return self._descent.work

    def lambda_max(self, copy: int = 0) -> float:
        return self._check.lambda_maxes[copy]

    def lambda_max_among(self, columns: Indices) -> float:
        return float(self._check.null_scores[self._groups.of(columns)].max())

    def begin(self, lambdas: Floats, start: Start | None = None) -> SolvedPath:
        """A path with no point solved yet."""
        coef, at = start or (self._null_coef, self.lambda_max())
        return SolvedPath(lambdas, coef, at, len(self._check.lambda_maxes))

    def null_path(self) -> SolvedPath:
        """The whole path of a problem without signal."""
        solved = self.begin(np.zeros(1))
        solved.coefs, solved.length = self._null_coef[None], 1
        solved.losses[0], solved.violations[0], solved.converged[0] = self._null_coef_loss, 0, True
        return solved

    def warm_start(self, path: LassoPath, first: float) -> Start | None:
        """An earlier path's last point at or above `first`, unless it is no help."""
        above = np.count_nonzero(path.lambdas >= first * self.scale * (1 - 1e-12))
        if not above or first >= self.lambda_max() or self._groups.starts is not None:
            return None
        values, intercept = path._by_output()[above - 1], np.ravel(path.intercepts[above - 1])
        self._working_set.add(*self._check.hand_over(path.columns[values.any(axis=0)]))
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
    ) -> tuple[int, str | None]:
        """Extend a path until a rule ends it, or each `halting` copy has had a pseudo-feature
        enter. Returns the number of points that stand, and the reason."""
        return self.alone(self.walking(solved, rules, halting, later))

    def alone(self, work: Reads[T]) -> T:
        return self._check.columns.reader.alone(work)

    def walking(
        self,
        solved: SolvedPath,
        rules: StopRules,
        halting: Sequence[int] = (),
        later: Sequence[int] = (),
    ) -> Reads[tuple[int, str | None]]:
        """`walk`, with reads that others may share."""
        return self._walk.run(solved, rules, list(halting), list(later))

    def retire(self, copies: Sequence[int]) -> None:
        """No walk will need these copies again."""
        self._check.retire(copies)

    def entered(self, solved: SolvedPath, end: int) -> Indices:
        """The columns that are non-zero at any point before `end`, ascending."""
        self._note_doubts(solved, slice(end))
        ids = self._working_set.ids[self._working_set.used(solved.coefs[:end])]
        return self._check.columns.bases[0].varying(ids)

    def residual(self, solved: SolvedPath | None = None, end: int = 0) -> Floats:
        """At the point before `end`, or of the unpenalised columns alone; by output and row."""
        coef = self._null_coef if solved is None else solved.coefs[end - 1]
        return self._descent.residual_at(coef)

    def leftover(
        self, solved: SolvedPath, end: int, residual: Floats, *, is_shrunk: bool
    ) -> Leftover | None:
        """What other columns plainly explain of the residual at the point before `end`."""
        working_set, coef = self._working_set, solved.coefs[end - 1]
        if self._penalty.has_signs or not leaves_much(solved.norms[end - 1], self._check):
            return None
        is_in = working_set.weights.l1 == 0
        is_in[: coef.shape[1]] |= coef.any(axis=0)
        competes = (self._penalty.factors[working_set.groups] < np.inf) & ~is_in
        return leftover(
            residual, working_set.block, np.flatnonzero(is_in), competes, self._check, is_shrunk
        )

    def typical_cutoff(self, chi_square: Callable[[int], float]) -> float:
        """The score, over the residual's norm, of a typical one of the smallest groups, which has
        the statistic `chi_square(rank)`."""
        reader, _, bases = self._check.columns
        ranks = np.maximum(bases[0].ranks(slice(None)), 1)
        factor, least = self._check.typical_score_factor / np.mean(ranks**-0.5), int(np.min(ranks))
        return float(factor * np.sqrt(chi_square(least) / least * np.sum(reader.weight**2)))

    def support(self, solved: SolvedPath, end: int) -> Indices:
        """The penalised groups of the point before `end`, from the largest coefficients down."""
        squares, groups = np.sum(solved.coefs[end - 1] ** 2, axis=0), self._working_set.groups
        sizes = np.bincount(groups[: len(squares)] + 1, squares, self._groups.count + 1)[1:]
        used = np.flatnonzero(sizes * (self._penalty.factors > 0))
        return used[np.argsort(-sizes[used], kind="stable")]

    def keep_only(self, columns: Indices) -> None:
        """Until the next call, no other penalised column may enter. There is no way back to all."""
        groups = self._groups.among(columns)
        self._working_set.add(*self._check.hand_over(groups))
        self._working_set.restrict(groups)
        self._check.close()

    def refitter(self) -> Refitter:
        """For unpenalised fits on any columns."""
        return Refitter(self.problem, self._check.columns, self._penalty, self._response)

    def report(self, solved: SolvedPath, kept: Indices | slice, reason: str) -> LassoPath:
        self._note_doubts(solved, kept)
        columns, values, intercepts = self._to_caller(solved.coefs[kept])
        return LassoPath(
            **self.description(columns),
            lambdas=solved.lambdas[kept] * self.scale,
            columns=columns,
            values=values,
            scales=self._check.columns.scalings[0].scale[columns],
            intercepts=intercepts,
            deviance_ratio=self._deviance_ratio(solved.losses[kept]),
            null_deviance=2 * self.null_loss * self.scale * self.scale,
            kkt_violation=solved.violations[kept].copy(),
            stop_reason=reason,
            _freedom=self._check.columns.bases[0].freedom(columns),
        )

    def coefficients(self, solved: SolvedPath, kept: Indices) -> Coefficients:
        self._note_doubts(solved, kept)
        return Coefficients(*self._working_set.to_caller(solved.coefs[kept]))

    def means(self, columns: Indices) -> Floats:
        return self._check.columns.scalings[0].mean[columns]

    def point(self, solved: SolvedPath, t: int, index: int) -> PathPoint:
        columns, values, intercepts = self._to_caller(solved.coefs[t : t + 1])
        return PathPoint(
            index=index,
            lambda_=float(solved.lambdas[t] * self.scale),
            columns=columns,
            values=values[0],
            intercept=intercepts[0],
            deviance_ratio=float(self._deviance_ratio(solved.losses[t : t + 1])[0]),
        )

    def _to_caller(self, coefs: Floats) -> tuple[Indices, Floats, Floats]:
        columns, values, intercepts = self._working_set.to_caller(coefs)
        if self.problem.family.has_class_axis:
            return columns, values, intercepts
        return columns, values[:, 0], intercepts[:, 0]

    def _note_doubts(self, solved: SolvedPath, kept: Indices | slice) -> None:
        """The descent accepts rounding error, which runaway coefficients can make large."""
        if solved.worst_violation <= (allowed := max(_COARSE, 2 * self.problem.settings.tol)):
            return  # no point of this path can be in doubt
        coarse = solved.violations[kept] > allowed
        coarse &= solved.lambdas[kept] > _COARSE * _COARSE * self.lambda_max()
        doubtful = (solved.converged[kept] == 0) | (coarse & self.has_signal)
        self._unconverged += (solved.lambdas[kept][doubtful] * self.scale).tolist()

    def _deviance_ratio(self, losses: Floats) -> Floats:
        return 1 - losses / self.null_loss if self.null_loss > 0 else np.zeros(len(losses))

    def description(self, columns: Indices) -> dict[str, Any]:
        """The fields that every result has, for one that may use these columns."""
        spreads = self._check.columns.scalings[0].scale[columns]
        return self._fixed_fields | {
            "n_passes": int(self._check.columns.reader.runner.reads),
            "_training": describe_columns(self.problem.design, columns, self.means(columns)),
            "_spreads": dict(zip(columns.tolist(), spreads.tolist(), strict=True)),
        }

    @cached_property
    def _fixed_fields(self) -> dict[str, Any]:
        problem, reader = self.problem, self._check.columns.reader
        return {
            "family": problem.family.name,
            "n_samples": len(reader.weight),
            "n_features": problem.design.shape[1],
            "feature_names": problem.design.names,
            "classes": problem.family.classes,
            "has_offset": problem.rows.offset is not None,
            "n_events": problem.family.n_events,
            "_covariates": np.flatnonzero(problem.penalty.factors == 0).tolist(),
            "_n_joined": problem.design.n_covariates,
            "_groups": self._groups.plain(),
            "_categories": [tuple(category[:3]) for category in problem.design.categories],
            "_references": [own.first + own.reference for own in problem.design.categories],
            "_fills_gaps": problem.settings.fills_gaps,
        }

    def scan(self) -> Scan | None:
        """For genotypes: each variant's score test, alone beside the unpenalised columns."""
        reader, _, bases = self._check.columns
        if not (variants := self.problem.design.variants):
            return None
        groups, freedom = self._groups.of(np.arange(len(variants))), self.problem.family.freedom
        statistics = self._check.null_products()[groups] ** 2 * freedom / np.sum(reader.weight**2)
        return (
            tuple(Genome.of(variants)),
            statistics.astype(np.float32),
            freedom * bases[0].ranks(groups),
        )

    def warn_if_unconverged(self) -> None:
        if self._unconverged:
            warn(
                f"the descent did not converge at lambda = {max(self._unconverged):.6g} "
                f"({len(set(self._unconverged))} grid point(s) in all); raise max_iter or tol, "
                "or penalise any free columns that separate the outcomes",
                ConvergenceWarning,
            )
