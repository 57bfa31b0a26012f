"""Many repeats of the paper's method, and the model that most of them agree on."""

from __future__ import annotations

import numpy as np

from etlasso._common.aliases import Floats, Indices
from etlasso._descent.solved_path import StopRules
from etlasso._designs.sharing import alone
from etlasso._input.problem import Problem
from etlasso._kkt.cost_model import LEAST_RANK, SKETCH_SHARE
from etlasso._results.classes import LassoPath
from etlasso._selection.path import bridge
from etlasso._solver.describe import as_path
from etlasso._solver.solver import Solver

_MOST_AT_ONCE = 100  # each may get a path of its own, with room for all the others' scores


def repeats_at_once(problem: Problem, n_stages: int) -> int:
    """How many repeats have room for their sketches, and for any scalings of their own."""
    weight, (n, p) = problem.rows.weight[problem.rows.weight > 0], problem.design.shape
    rows = LEAST_RANK * problem.family.n_outputs / SKETCH_SHARE + 7 * (weight.min() < weight.max())
    room = problem.settings.memory_budget / (8 * rows * (n + p) * n_stages)
    return int(np.clip(room, 1, _MOST_AT_ONCE))


def count_votes(selections: list[Indices], p: int) -> Floats:
    return np.bincount(np.concatenate(selections), minlength=p) / len(selections)


def lasso_on(solver: Solver, columns: Indices, lam: float) -> LassoPath:
    """The one point at `lam`, in the solver's units, with no other column allowed."""
    if not solver.has_signal:
        return as_path(solver, solver.null_path(), slice(1), "no_signal")
    solver.keep_only(columns)
    grid, points = bridge(np.array([lam]), solver.lambda_max(), solver.lambda_max())
    solved = solver.begin(grid)
    alone(solver.walk(solved, StopRules()))
    return as_path(solver, solved, points, "grid_end")
