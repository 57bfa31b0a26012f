"""The plain lasso path."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from etlasso._common import checks as check
from etlasso._common.aliases import Floats, Indices
from etlasso._common.docs import documented
from etlasso._common.limits import require_memory
from etlasso._designs.sharing import Reads, alone
from etlasso._input.entry import entry_point
from etlasso._input.matrix import DEFAULT_MEMORY_BUDGET
from etlasso._input.problem import DEFAULT_MAX_ITER, DEFAULT_TOL, Problem, read_problem
from etlasso._results.classes import LassoPath, PathPoint
from etlasso._selection.early_stop import leftover
from etlasso._selection.mixed import given_covariates
from etlasso._selection.pilot import calibrated
from etlasso._solver.condensed import start
from etlasso._solver.describe import as_path, as_point, suits_huber
from etlasso._solver.solver import Coefficients, Solver

# Warm starts and strong rules need small steps, so hidden points fill any gap wider than this,
# down to this share of lambda_max.
_WIDEST_STEP, _DEEPEST_BRIDGE = 0.7, 1e-7


@entry_point
@documented
def lasso_path(
    X: Any,
    y: ArrayLike,
    *,
    family: str = "gaussian",
    lambdas: ArrayLike | None = None,
    n_lambdas: int = 100,
    lambda_min_ratio: float | None = None,
    stop: Callable[[PathPoint], object] | None = None,
    warm_start: LassoPath | None = None,
    kinship: Any = None,
    trials: ArrayLike | None = None,
    strata: ArrayLike | None = None,
    ties: str = "breslow",
    groups: ArrayLike | None = None,
    missing: str = "refuse",
    l1_ratio: float = 1.0,
    penalty_factor: ArrayLike | None = None,
    positive: bool | ArrayLike = False,
    sample_weight: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    fit_intercept: bool = True,
    standardize: bool = True,
    standardize_response: bool = True,
    max_features: int | None = None,
    tol: float = DEFAULT_TOL,
    max_iter: int = DEFAULT_MAX_ITER,
    memory_budget: float = DEFAULT_MEMORY_BUDGET,
    n_jobs: int | None = 1,
    progress: bool = False,
) -> LassoPath:
    """Solve the lasso or elastic net along a grid of lambdas, with glmnet's conventions.

    With weights w scaled to sum to 1, and b the standardised coefficients, it minimises

        sum(w * deviance) / 2 + lambda * sum(v * (a * |b| + (1 - a) * b**2 / (2 * s)))

    for a = `l1_ratio`, v = `penalty_factor`, and s the spread of a Gaussian y, else 1.

    Parameters
    ----------
    {data}
    {grid}
    stop : function of a PathPoint, optional
        Called at each solved point in order. A true result makes that point the last.
    warm_start : LassoPath, optional
        An earlier path with the same columns, to start from. It changes the time, not the answer.
    {kinship}
    {rows}
    {model}
    {resources}

    Returns
    -------
    LassoPath
        With `lambdas`, `coefs`, `intercepts`, `deviance_ratio`, `predict` and `plot`.

    Examples
    --------
    {example}
    >>> etlasso.lasso_path(X, y, lambdas=[5, 1]).n_nonzero.tolist()
    [0, 2]

    {references}
    """
    problem = read_problem(
        X, y, family=family, l1_ratio=l1_ratio, penalty_factor=penalty_factor, positive=positive,
        sample_weight=sample_weight, offset=offset, fit_intercept=fit_intercept,
        standardize=standardize, max_features=max_features, tol=tol, max_iter=max_iter,
        memory_budget=memory_budget, n_jobs=n_jobs, progress=progress, groups=groups,
        missing=missing, trials=trials, strata=strata, ties=ties,
        standardize_response=standardize_response,
    )  # fmt: skip
    grid = read_grid(problem, lambdas, n_lambdas, lambda_min_ratio)
    problem = calibrated(given_covariates(problem, kinship, X, y), problem.settings.runner())
    return solve_path(problem, grid, stop, warm_start)


class Grid(NamedTuple):
    own: Floats | None  # the caller's lambdas, which are solved whole
    shares: Floats  # else these of lambda_max


def read_grid(
    problem: Problem, lambdas: Any = None, n_lambdas: Any = 100, lambda_min_ratio: Any = None
) -> Grid:
    own = None if lambdas is None else _own_grid(lambdas)
    return Grid(own, _default_shares(problem, n_lambdas, lambda_min_ratio))


def is_deep(problem: Problem, grid: Grid) -> bool:
    """Whether most columns are likely to enter, which bears on the time alone."""
    points = grid.shares if grid.own is None else grid.own
    return problem.settings.max_features is None and points[-1] <= 0.003 * points[0]


def solve_path(
    problem: Problem,
    grid: Grid,
    stop: Callable[[PathPoint], object] | None = None,
    warm_start: LassoPath | None = None,
) -> LassoPath:
    if stop is not None and not callable(stop):
        raise TypeError(f"stop must be a function of a PathPoint, not {stop!r}")
    _check_warm_start(warm_start, problem)
    walk = PathWalk(
        start(problem, is_deep=stop is None and is_deep(problem, grid)), grid, warm_start
    )
    if stop is not None:
        walk.call(stop)
    alone(walk.extend())
    return walk.path()


class PathWalk:
    """A walk down a grid, of which `length` points stand so far. Hidden ones fill its gaps."""

    def __init__(self, solver: Solver, grid: Grid, warm_start: LassoPath | None = None) -> None:
        self.solver, self.length, top = solver, 0, solver.lambda_max()
        self._reason: str | None = None
        self._rules = solver.rules(saturates=grid.own is None, count_departed=False)
        if grid.own is None and not solver.has_signal:
            self.lambdas, self._points = np.zeros(1), np.zeros(1, np.intp)
            self._solved, self.length, self._reason = solver.null_path(), 1, "no_signal"
            return
        scaled = top * grid.shares if grid.own is None else grid.own / solver.scale
        self.lambdas = scaled * solver.scale if grid.own is None else grid.own
        first = None if warm_start is None else solver.warm_start(warm_start, scaled[0])
        bridged, self._points = bridge(scaled, top if first is None else first[1], top)
        self._rules.hidden = np.delete(np.arange(len(bridged)), self._points)
        if not solver.has_signal:
            solver.keep_only(self._points[:0])
        self._solved = solver.begin(bridged, first)

    def call(self, stop: Callable[[PathPoint], object]) -> None:
        index_of = {int(t): i for i, t in enumerate(self._points)}
        point = partial(as_point, self.solver)
        self._rules.callback = lambda at, t: t in index_of and bool(stop(point(at, t, index_of[t])))

    def limit(self, count: int) -> None:
        """Only so many points are wanted for now. It also binds an `extend` that is under way."""
        self._rules.horizon = self._points[min(count, len(self._points)) - 1] + 1 if count else 0

    def extend(self) -> Reads[None]:
        """Walk on to the limit, unless a rule ends the path first."""
        if self._reason is None:
            end, self._reason = yield from self.solver.walk(self._solved, self._rules)
            self.length = int(self._points.searchsorted(end))

    def require_points(self) -> int:
        """Return the number of points that stand, since a criterion needs at least one."""
        if not self.length:
            raise ValueError("max_features is exceeded at every one of lambdas; raise either")
        return self.length

    def cut(self, length: int, reason: str) -> None:
        if length < self.length or (self._reason is None and length < len(self.lambdas)):
            self.length, self._reason = length, reason

    def leaves_signal(self, point: int) -> bool:
        """Whether real columns plainly still explain the residual there."""
        end = int(self._points[point]) + 1
        return leftover(self.solver, self._solved, end, is_shrunk=True) is not None

    def suits_huber(self, point: int) -> bool:
        solver, end = self.solver, int(self._points[point]) + 1
        is_gaussian = solver.problem.family.name == "gaussian"
        return is_gaussian and suits_huber(solver.problem, solver.row_residual(self._solved, end))

    def coefficients(self, points: slice) -> Coefficients:
        return self.solver.coefficients(self._solved, self._points[points])

    def path(self) -> LassoPath:
        kept = self._points[: self.length]
        path = as_path(self.solver, self._solved, kept, self._reason or "grid_end")
        path.lambdas = self.lambdas[: self.length]
        self.solver.warn_if_unconverged()
        return path


def _own_grid(lambdas: ArrayLike) -> Floats:
    grid = np.atleast_1d(check.real_array(lambdas, "lambdas")).astype(np.float64)
    if grid.ndim != 1 or not len(grid) or not (np.isfinite(grid) & (grid >= 0)).all():
        raise ValueError("lambdas must be a list of one or more finite numbers, each 0 or more")
    return np.sort(grid)[::-1].copy()


def _default_shares(problem: Problem, count: int, min_ratio: float | None) -> Floats:
    require_memory(1000 * check.whole(count, "n_lambdas"), f"n_lambdas={count}", "lower it")
    if min_ratio is None:
        min_ratio = 0.01 if problem.rows.n_counted < problem.design.shape[1] else 1e-4
    return check.between(min_ratio, "lambda_min_ratio", 0, 1) ** np.linspace(0, 1, count)


def bridge(grid: Floats, last: float, top: float) -> tuple[Floats, Indices]:
    """The grid with hidden points in its gaps, and the places of its own points."""
    if (np.append(min(last, top), grid[:-1]) * _WIDEST_STEP <= grid).all():
        return grid, np.arange(len(grid), dtype=np.intp)
    bridged: list[float] = []
    points = []
    for lam in grid.tolist():
        while (last := min(last, top) * _WIDEST_STEP) > max(lam, _DEEPEST_BRIDGE * top):
            bridged.append(last)
        points.append(len(bridged))
        bridged.append(last := lam)
    return np.array(bridged), np.array(points, np.intp)


def _check_warm_start(path: Any, problem: Problem) -> None:
    if path is None:
        return
    if not isinstance(path, LassoPath):
        raise TypeError(f"warm_start must be a LassoPath, not {type(path).__name__}")
    wanted = problem.family.name, problem.family.n_outputs, problem.design.shape[1]
    if (path.family, path._by_output().shape[1], path.n_features) != wanted:
        raise ValueError("warm_start must be a path of the same family, classes and columns")
