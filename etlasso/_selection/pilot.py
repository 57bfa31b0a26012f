"""A first model that needs no seed, and the scale of the noise that it leaves."""

from __future__ import annotations

import numpy as np

from etlasso._common.aliases import Floats, Indices
from etlasso._common.host import Runner
from etlasso._designs.sharing import alone
from etlasso._input.problem import Problem
from etlasso._selection.control.statistic import chi_square_level
from etlasso._selection.stages import DEFAULT_STEP, Outcome, begin, grid_steps, stage_rules
from etlasso._solver.solver import Solver, start_solver

# Refits, each with a new scale, until that moves by less than this share. Two usually do.
_MOST_ROUNDS, _SETTLED = 10, 0.1
_PILOT_STEP, _PILOT_TOL = DEFAULT_STEP**5, 1e-6  # only its columns are wanted


def lasso_start(solver: Solver, steps: Floats, stage: Outcome | None = None) -> Indices:
    """The lasso's support at the lambda where, in theory, half of all permuted copies would have
    entered. So it does not depend on the seed. A `stage` only saves solving its points again."""
    if not solver.has_signal:
        return np.empty(0, np.intp)
    solved, rules = begin(solver, solver.lambda_max(), steps, stage), stage_rules(solver)
    freedom, p = solver.problem.family.freedom, solver.problem.penalty.groups.count
    rules.least_level = solver.typical_cutoff(
        lambda rank: chi_square_level(np.log(2) / p, rank * freedom) / freedom
    )
    return solver.support(solved, alone(solver.walk(solved, rules))[0])


def calibrated(problem: Problem, runner: Runner) -> Problem:
    """For a loss that depends on the noise's scale: take that from the residual of a pilot."""
    if not problem.family.needs_pilot:
        return problem
    settings = problem.settings._replace(max_features=None, tol=_PILOT_TOL)
    solver = alone(start_solver(own := problem._replace(settings=settings), (), runner))
    support, n = lasso_start(solver, grid_steps(_PILOT_STEP, 1e-6)), problem.n_independent
    support = support[np.cumsum(np.ones(len(support)) * solver.X.bases.ranks(support)) <= n / 2]
    for _ in range(_MOST_ROUNDS):
        (refitter := solver.refitter(own)).hold(support)
        model, weight = refitter.fit(support.tolist()), solver.X.weight
        left = max(
            1 - len(refitter.places(support)) / problem.rows.n_counted * solver.n_rows / n, 0.25
        )
        family = own.family.calibrated(model.residual / weight, weight, refitter.scale, left)
        own = own._replace(family=family)
        if abs(own.scaled_response().scale / refitter.scale - 1) < _SETTLED:
            break
    if problem.given is None:
        return problem._replace(family=family)
    pooled = family.within(problem.given.family.strata, problem.rows.weight, n)
    return problem._replace(family=family, given=problem.given._replace(family=pooled))
