"""Walks the path of all the rows and those of the folds side by side, and scores the folds'."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from etlasso._common import sparse
from etlasso._common.aliases import Floats, Indices
from etlasso._common.host import Runner
from etlasso._designs.base import as_matrix, spans
from etlasso._designs.sharing import Reads, together
from etlasso._input.problem import Problem
from etlasso._kernels.matrices import product
from etlasso._kkt.cost_model import points_a_round
from etlasso._selection.folds import Fold
from etlasso._selection.measures import Measure
from etlasso._selection.path import Grid, PathWalk, is_deep
from etlasso._selection.relaxed import GAMMAS, Relaxation, blended
from etlasso._selection.tall_folds import TallFolds
from etlasso._solver.solver import Coefficients, Solver, start_solver

# These can change the chosen lambda.
_CLEAR_RISE = 0.1  # in standard errors, over the least loss, for the curve to count as turned
_CHEAP = 3e7  # multiply-adds, of a grid that patience never ends: some tens of milliseconds
_LOOSER = 100  # a fold's tolerance over the caller's, since only its held-out loss is wanted
# These change only the time.
_FEW_FOLDS = 10  # which always share their reads
_MOST_SCORED = 2**22  # linear predictors of a fold at one time


@dataclass(frozen=True)
class Curves:
    """Losses by blend and point. Without relaxation the one blend is the lasso."""

    by_fold: Floats  # on a first axis
    sizes: Floats  # each fold's weight
    evidence: Floats  # and its `Measure.evidence`

    @cached_property
    def mean(self) -> Floats:
        with np.errstate(invalid="ignore", over="ignore"):
            mean = np.average(self.by_fold, axis=0, weights=self.sizes)
        return np.where(np.isnan(mean), np.inf, mean)

    @cached_property
    def error(self) -> Floats:
        """Each fold's loss is taken per unit of its evidence, which is how glmnet compares them."""
        counts = self.evidence > 0
        with np.errstate(invalid="ignore", over="ignore", divide="ignore"):
            shares = self.evidence[counts] / self.evidence.sum()
            losses = self.by_fold[counts].T * (self.sizes[counts] / self.sizes.sum() / shares)
            deviations = losses - np.sum(losses * shares, axis=-1, keepdims=True)
            return np.sqrt(np.sum(deviations**2 * shares, axis=-1) / (len(shares) - 1)).T

    def choice(self, rule: str) -> tuple[int, int]:
        """The blend and the point. Ties, or by "1se" all near the best, go to the first point, and
        then to the last blend."""
        mean = self.mean
        margin = np.nan_to_num(self.error[self.choice("min")]) if rule == "1se" else 0
        is_near = mean <= mean.min() + margin
        point = int(is_near.any(axis=0).argmax())
        return int(np.flatnonzero(is_near[:, point])[-1]), point

    def turn(self, patience: int, in_steps: bool) -> int | None:
        """The first point that lies so many after the best before it, and clearly above that.

        A curve that moves `in_steps` wanders at first, so it must have left its start behind.
        """
        blends = self.mean.argmin(axis=0)[None]
        mean, error = (np.take_along_axis(part, blends, 0)[0] for part in (self.mean, self.error))
        best, error = 0, np.nan_to_num(error)
        for t, loss in enumerate(mean.tolist()):
            best = t if loss < mean[best] else best
            has_started = not in_steps or mean[best] < mean[0] - error[0]
            if (
                has_started
                and t - best >= patience
                and loss > mean[best] + _CLEAR_RISE * error[best]
            ):
                return t
        return None


class CrossValidation:
    def __init__(
        self,
        problem: Problem,
        folds: list[Fold],
        measure: Measure,
        *,
        patience: int | None = None,
        relax: bool = False,
        stability: bool = False,
    ) -> None:
        """With `stability` it also gathers the folds' fitted values, for `instability`."""
        self._problem, self._folds, self._measure, self._relax = problem, folds, measure, relax
        self._patience = None if _is_cheap(problem) else patience
        self._cleared: int | None = None  # a turn at which no collinear columns were found
        self._losses: list[list[Floats]] = [[] for _ in folds]
        self._fitted: _Spread | None = _Spread(problem, len(folds)) if stability else None
        self.runner: Runner = problem.settings.runner()
        self._tall: TallFolds | None = None
        self._sizes = np.array([problem.rows.weight[fold.held_out].sum() for fold in folds])
        self._evidence = np.array(list(map(measure.evidence, folds)))

    @property
    def _needs_rows(self) -> bool:
        """Whether the held-out loss needs more than those rows' moments."""
        return not (self._tall and self._measure.is_squared_error) or self._fitted is not None

    def run(self, grid: Grid) -> tuple[PathWalk, Curves]:
        """Returns the walk on all the rows, which ends where the curves do."""
        whole, problem = None, self._problem
        self._tall = TallFolds.of(problem, self._folds, is_deep(problem, grid), self.runner)
        for batch in spans(len(self._folds), _folds_at_once(problem)):
            problems = [_training(problem, fold) for fold in self._folds[batch]]
            problems = [problem] * (whole is None) + problems
            if self._tall:
                solvers = self._tall.solvers(problems, batch)
            else:
                solvers = together([start_solver(own, (), self.runner) for own in problems])
            whole = whole or PathWalk(solvers.pop(0), grid)
            walks = [PathWalk(solver, grid._replace(own=whole.lambdas)) for solver in solvers]
            self._walk(whole, walks, batch)
        assert whole is not None
        curves = self._curves()
        if (turn := self._turn(curves, whole)) is not None:
            whole.cut(turn + 1, "patience")
        return whole, replace(curves, by_fold=curves.by_fold[..., : whole.length])

    def _turn(self, curves: Curves, whole: PathWalk) -> int | None:
        """A curve can fall again once collinear columns enter, so those end all patience."""
        if self._patience is None:
            return None
        turn = curves.turn(self._patience, self._measure.name == "class")
        if turn is not None and turn != self._cleared and whole.leaves_signal(turn):
            self._patience = turn = None
        self._cleared = turn
        return turn

    def _walk(self, whole: PathWalk, walks: list[PathWalk], batch: slice) -> None:
        """Only a batch with all the folds can stop early."""
        problem, patience = (
            self._problem,
            self._patience if len(walks) == len(self._folds) else None,
        )
        relaxations = [
            Relaxation(walk.solver.problem, walk.solver.refitter()) for walk in walks if self._relax
        ]
        done, goal = 0, len(whole.lambdas) if patience is None else 3 * patience
        step = max(_MOST_SCORED // (problem.design.shape[0] * problem.family.n_outputs), 1)
        step = step if self._needs_rows else len(whole.lambdas)
        while True:
            work = whole.solver.work
            for walk in (whole, *walks):
                walk.limit(goal)
            works = [_lead(whole, walks), *(walk.extend() for walk in walks)]
            together(works)
            end = min(goal, whole.require_points())
            for first in range(done, end, step):
                self._score(walks, relaxations, batch, slice(first, min(first + step, end)))
            if patience is None or end < goal or self._turn(curves := self._curves(), whole):
                break
            # It cannot turn before `least`. Cheap points are taken further, to save rounds.
            least = curves.choice("min")[1] + patience + 1
            cheap = points_a_round((whole.solver.work - work) / (end - done), problem.design)
            done, goal = end, max(least, end + max(cheap, (patience + 1) // 2))
        for walk in walks:
            walk.solver.warn_if_unconverged()

    def _score(
        self, walks: list[PathWalk], relaxations: list[Relaxation], batch: slice, points: slice
    ) -> None:
        lassos = [walk.coefficients(points) for walk in walks]
        refits = [own.of(lasso) for own, lasso in zip(relaxations, lassos, strict=False)]
        lassos, refits = (
            [
                _with_unseen_levels(model, walk.solver)
                for model, walk in zip(own, walks, strict=False)
            ]
            for own in (lassos, refits)
        )
        if self._needs_rows:
            self._score_rows(lassos, refits, batch, points)
            return
        assert self._tall
        for k, lasso in enumerate(lassos):
            blends = [blended(lasso, refits[k], g) for g in GAMMAS] if refits else [lasso]
            losses = [self._tall.squared_error(blend, batch.start + k) for blend in blends]
            self._losses[batch.start + k].append(np.array(losses))

    def _score_rows(
        self, lassos: list[Coefficients], refits: list[Coefficients], batch: slice, points: slice
    ) -> None:
        folds, measure = self._folds[batch], self._measure
        rows = [self._fitted.rows if self._fitted else measure.rows(fold) for fold in folds]

        def predictors(models: list[Coefficients]) -> list[Floats]:
            return linear_predictors(self._problem, models, rows, measure.unit, self.runner)

        relaxed = predictors(refits) if refits else []
        for k, (fold, eta) in enumerate(zip(folds, predictors(lassos), strict=True)):
            if self._fitted:
                self._fitted.add(eta, lassos[k].intercepts / np.ravel(measure.unit), points)
                eta = eta[..., rows[k].searchsorted(measure.rows(fold))]
            blends = [g * eta + (1 - g) * relaxed[k] for g in GAMMAS] if relaxed else [eta]
            self._losses[batch.start + k].append(np.array([measure.of(b, fold) for b in blends]))

    def _curves(self) -> Curves:
        """A fold without a pair to rank has no say."""
        losses = np.array([np.concatenate(own, axis=1) for own in self._losses])
        counts = ~np.isnan(losses).all(axis=(1, 2))
        if not counts.any():
            raise ValueError(
                f"measure={self._measure.name!r} needs pairs of rows with different outcomes "
                "within a fold, and none has any; use fewer folds, or ones that keep "
                "each stratum whole, or the deviance"
            )
        return Curves(losses[counts], self._sizes[counts], self._evidence[counts])

    def instability(self, length: int) -> Floats:
        assert self._fitted
        return self._fitted.instability()[:length]


def _lead(whole: PathWalk, walks: list[PathWalk]) -> Reads[None]:
    """The folds need go no further than the path of all the rows, which a rule may end."""
    yield from whole.extend()
    for walk in walks:
        walk.limit(whole.length)


def _is_cheap(problem: Problem) -> bool:
    """Whether the whole grid costs so little that patience is not worth its risk.

    That is judged by the shape alone, so that no storage or guess at a cost changes an answer. With
    more rows than columns a path costs about one Gram matrix, or outside least squares one a point.
    """
    n, p, family = np.count_nonzero(problem.rows.weight), problem.design.shape[1], problem.family
    grams = 1 if family.is_least_squares else 100 * family.n_outputs**2
    return bool(n > p and grams * n * p * p <= _CHEAP)


def _folds_at_once(problem: Problem) -> int:
    """Each has a sketch, a working set and a Gram matrix of its own."""
    (n, p), n_outputs = problem.design.shape, problem.family.n_outputs
    held = min(2 * n, p) * (problem.design.entries / p + min(n, p))
    return max(int(problem.settings.memory_budget / (2 * (32 * p * n_outputs + held))), _FEW_FOLDS)


def _training(problem: Problem, fold: Fold) -> Problem:
    """A row is left out by giving it zero weight, so X is never copied."""
    weight = problem.rows.weight * fold.training
    share = np.sum(weight) / np.sum(problem.rows.weight)
    rows = problem.rows._replace(weight=weight, n_counted=round(share * problem.rows.n_counted))
    (n, p), tol = problem.design.shape, problem.settings.tol
    if problem.design.entries < n * p / 2 or not problem.family.is_least_squares:
        tol = max(min(_LOOSER * tol, 0.01), tol)  # dense least squares is as quick when exact
    return problem._replace(
        rows=rows, settings=problem.settings._replace(max_features=None, tol=tol)
    )


def _with_unseen_levels(model: Coefficients, solver: Solver) -> Coefficients:
    """A level that the fold never saw gets the average of its category, as `predict` gives it."""
    for category in solver.X.design.categories:
        count = len(category.levels)
        seen = slice(*model.columns.searchsorted([category.first, category.first + count]))
        if 0 < seen.stop - seen.start < count:
            unseen = np.setdiff1d(category.first + np.arange(count), model.columns[seen])
            average = np.sum(model.values[..., seen] * solver.X.means(model.columns[seen]), axis=2)
            values = np.dstack([model.values, *[average] * len(unseen)])
            order = (columns := np.append(model.columns, unseen)).argsort()
            model = model._replace(columns=columns[order], values=values[..., order])
    return model


def linear_predictors(
    problem: Problem,
    models: Sequence[Coefficients],
    rows: Sequence[Indices],
    unit: Any,
    runner: Runner,
) -> list[Floats]:
    """Each one's eta[point, output, row] over `unit`. Their columns are fetched once for all."""
    design, wanted = problem.design, np.unique(np.concatenate([model.columns for model in models]))
    etas = [
        np.repeat(model.intercepts[..., None] / unit, len(own), axis=2)
        for model, own in zip(models, rows, strict=True)
    ]
    width = problem.settings.memory_budget / 32 * design.shape[1] / design.entries
    for which in (wanted[span] for span in spans(len(wanted), max(int(width), 1))):
        block: Any = as_matrix(design.columns(which))
        block = block.tocsr() if sparse.issparse(block) else block.T
        runner.reads += design.share_read(which)
        for model, own, eta in zip(models, rows, etas, strict=True):
            inside = (model.columns >= which[0]) & (model.columns <= which[-1])
            values = np.zeros((eta.shape[0] * eta.shape[1], len(which)))
            values[:, which.searchsorted(model.columns[inside])] = (
                model.values[..., inside] / unit
            ).reshape(len(values), -1)
            if sparse.issparse(block):
                eta += (block[own] @ values.T).T.reshape(eta.shape)
            else:
                eta += product(values, block.take(own, axis=1)).reshape(eta.shape)
    return etas


class _Spread:
    """How far the folds' fitted values lie from each other, on all the rows."""

    def __init__(self, problem: Problem, n_folds: int) -> None:
        self.rows, self._n_folds = np.flatnonzero(problem.rows.weight), n_folds
        self._weight = problem.rows.weight[self.rows] / problem.rows.weight.sum()
        self._sums: dict[int, tuple[Any, Any]] = {}  # by point: of them, and of their squared norms

    def add(self, eta: Floats, intercepts: Floats, points: slice) -> None:
        """They are centred, so that the level of y cannot pass for stability."""
        fitted = eta - intercepts[..., None]
        fitted -= np.sum(fitted * self._weight, axis=2, keepdims=True)
        for t, own in enumerate(fitted, points.start):
            total, squares = self._sums.get(t, (0, 0))
            self._sums[t] = total + own, squares + np.sum(self._weight * own**2)

    def instability(self) -> Floats:
        norms = np.array([(np.sum(self._weight * t**2), s) for t, s in self._sums.values()])
        with np.errstate(invalid="ignore", divide="ignore"):
            return self._n_folds * norms[:, 1] / norms[:, 0] - 1
