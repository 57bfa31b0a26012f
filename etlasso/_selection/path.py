"""The plain lasso path."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from etlasso._common import checks as check
from etlasso._common.aliases import Floats, Indices
from etlasso._common.limits import require_memory
from etlasso._descent.solved_path import Trail
from etlasso._input.entry import entry_point
from etlasso._input.matrix import DEFAULT_MEMORY_BUDGET
from etlasso._input.problem import DEFAULT_MAX_ITER, DEFAULT_TOL, Problem, read_problem
from etlasso._results.classes import LassoPath, PathPoint
from etlasso._solver.solver import Solver

# Warm starts and strong rules need small steps, so hidden points fill any gap wider than this,
# down to this share of lambda_max.
_WIDEST_STEP, _DEEPEST_BRIDGE = 0.7, 1e-7


@entry_point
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
    l1_ratio: float = 1.0,
    penalty_factor: ArrayLike | None = None,
    positive: bool | ArrayLike = False,
    sample_weight: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    fit_intercept: bool = True,
    standardize: bool = True,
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
    X, y, family
        As in `et_lasso`.
    lambdas : array
        Your own grid. It is sorted into falling order and solved whole.
    n_lambdas, lambda_min_ratio
        The default grid: geometric from lambda_max down to this share of it, by default 0.01 if
        n < p and else 1e-4. It ends early once 99.9% of the deviance is explained.
    stop : function of a PathPoint
        Called at each solved point in order. A true result makes that point the last.
    warm_start : LassoPath
        An earlier path with the same columns, to start from. It changes the time, not the answer.
    l1_ratio : float in (0, 1]
        glmnet's alpha; 1 is the lasso.
    penalty_factor : array of shape (p,)
        Rescaled to a mean of 1. 0 keeps a column in the model, and infinity leaves it out.
    positive : bool, or one a column
        Keep coefficients at 0 or above.
    sample_weight : array of shape (n,)
        A row of weight 0 counts as absent.
    offset : array of shape (n,), or (n, classes) for "multinomial"
        A known part of the linear predictor.
    fit_intercept, standardize : bool
        Coefficients are in the units of X either way.
    max_features : int
        Stop before more columns than this are non-zero.
    tol : float
        The tolerated violation of any optimality condition, as a share of lambda.
    max_iter : int
        The most sweeps at one lambda.
    memory_budget : bytes
        For the blocks of a read of X and other passing buffers.
    n_jobs : int
        Threads for the reads of X; -1 uses every core. It never changes the result.
    progress : bool
        Show a bar for each read of X. Needs tqdm.

    Returns
    -------
    LassoPath
        With `lambdas`, `coefs`, `intercepts`, `deviance_ratio`, `predict` and `plot`.
    """
    problem = read_problem(
        X, y, family=family, l1_ratio=l1_ratio, penalty_factor=penalty_factor, positive=positive,
        sample_weight=sample_weight, offset=offset, fit_intercept=fit_intercept,
        standardize=standardize, max_features=max_features, tol=tol, max_iter=max_iter,
        memory_budget=memory_budget, n_jobs=n_jobs, progress=progress,
    )  # fmt: skip
    return solve_path(problem, lambdas, n_lambdas, lambda_min_ratio, stop, warm_start)


def solve_path(
    problem: Problem,
    lambdas: ArrayLike | None = None,
    n_lambdas: int = 100,
    lambda_min_ratio: float | None = None,
    stop: Callable[[PathPoint], object] | None = None,
    warm_start: LassoPath | None = None,
) -> LassoPath:
    if stop is not None and not callable(stop):
        raise TypeError(f"stop must be a function of a PathPoint, not {stop!r}")
    own = None if lambdas is None else _own_grid(lambdas)
    shares = _default_shares(problem, n_lambdas, lambda_min_ratio)
    _check_warm_start(warm_start, problem)
    solver = Solver(problem)
    if own is None and not solver.has_signal:
        return solver.path(solver.null_trail(), "no_signal")

    top = solver.screen.tops[0]
    grid = top * shares if own is None else own / solver.target.scale
    start = None if warm_start is None else _warm_point(solver, warm_start, grid[0])
    bridged, points = _bridge(grid, top if start is None else start[1], top)
    rules = solver.rules(saturates=own is None, count_departed=False)
    rules.hidden = np.setdiff1d(np.arange(len(bridged)), points)
    if stop is not None:
        rules.callback = _callback(solver, stop, points)
    if not solver.has_signal:
        solver.working_set.restrict(points[:0])
        solver.screen.close()
    trail = solver.trail(bridged, start)
    reason = solver.walk.run(trail, rules) or "grid_end"
    path = solver.path(trail, reason, points[points < trail.length])
    if own is not None:
        path.lambdas = own[: len(path.lambdas)]
    solver.warn_if_unconverged()
    return path


def _own_grid(lambdas: ArrayLike) -> Floats:
    grid = np.atleast_1d(check.real_array(lambdas, "lambdas")).astype(np.float64)
    if grid.ndim != 1 or not len(grid) or not (np.isfinite(grid) & (grid >= 0)).all():
        raise ValueError("lambdas must be a list of one or more finite numbers, each 0 or more")
    return np.sort(grid)[::-1].copy()


def _default_shares(problem: Problem, count: int, min_ratio: float | None) -> Floats:
    require_memory(1000 * check.whole(count, "n_lambdas"), f"n_lambdas={count}", "lower it")
    if min_ratio is None:
        min_ratio = 0.01 if problem.n_counted < problem.design.shape[1] else 1e-4
    return check.between(min_ratio, "lambda_min_ratio", 0, 1) ** np.linspace(0, 1, count)


def _bridge(grid: Floats, start: float, top: float) -> tuple[Floats, Indices]:
    """The grid with hidden points in its gaps, and the places of its own points."""
    bridged: list[float] = []
    points = []
    for lam in grid.tolist():
        while (start := min(start, top) * _WIDEST_STEP) > max(lam, _DEEPEST_BRIDGE * top):
            bridged.append(start)
        points.append(len(bridged))
        bridged.append(start := lam)
    return np.array(bridged), np.array(points, np.intp)


def _callback(
    solver: Solver, stop: Callable[[PathPoint], object], points: Indices
) -> Callable[[Trail, int], bool]:
    index_of = {int(t): index for index, t in enumerate(points)}
    pick = (0,) if solver.problem.response.family == "multinomial" else (0, 0)

    def call(trail: Trail, t: int) -> bool:
        if t not in index_of:
            return False
        columns, values, intercepts = solver.working_set.to_caller(trail.coefs[t : t + 1])
        point = PathPoint(
            index=index_of[t],
            lambda_=float(trail.lambdas[t] * solver.target.scale),
            columns=columns,
            values=values[pick],
            intercept=intercepts[pick],
            deviance_ratio=float(solver.deviance_ratio(trail.losses[t : t + 1])[0]),
        )
        return bool(stop(point))

    return call


def _check_warm_start(path: Any, problem: Problem) -> None:
    if path is None:
        return
    if not isinstance(path, LassoPath):
        raise TypeError(f"warm_start must be a LassoPath, not {type(path).__name__}")
    wanted = problem.response.family, problem.response.n_outputs, problem.design.shape[1]
    if (path.family, path._by_output().shape[1], path.n_features) != wanted:
        raise ValueError("warm_start must be a path of the same family, classes and columns")


def _warm_point(solver: Solver, path: LassoPath, first: float) -> tuple[Floats, float] | None:
    """The earlier path's last point at or above `first`, in the solver's units."""
    working_set, scale = solver.working_set, solver.target.scale
    above = np.count_nonzero(path.lambdas >= first * scale * (1 - 1e-12))
    if not above or first >= solver.screen.tops[0]:
        return None
    values = path._by_output()[above - 1]
    wanted = path.columns[values.any(axis=0) & (solver.screen.reach[0][path.columns] > 0)]
    solver.screen.note_fetched(wanted)
    working_set.add(wanted)
    coef = working_set.from_caller(path.columns, values, np.ravel(path.intercepts[above - 1]))
    working_set.restart(coef)
    if not working_set.descent.value <= solver.null_coef_loss:  # it was fitted to other data
        return None
    return coef, float(path.lambdas[above - 1] / scale)
