"""The paper's method: each stage walks down the grid until one of its pseudo-features enters.

Many repeats of it share one path, and each read of X, for as long as they agree.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from etlasso._common import checks as check
from etlasso._common.aliases import Floats, Indices
from etlasso._common.limits import require_memory
from etlasso._descent.solved_path import SolvedPath, StopRules
from etlasso._designs.sharing import alone
from etlasso._results.classes import Stage
from etlasso._selection.permutations import of_all_rows
from etlasso._solver.describe import as_path
from etlasso._solver.solver import Solver

DEFAULT_STEP = 0.01 ** (1 / 99)


class Outcome(NamedTuple):
    """How one stage ended. It keeps the points of `solved` before `end`."""

    solved: SolvedPath
    end: int
    reason: str
    copy: int
    selected: Indices


def grid_steps(step: float, min_ratio: float) -> Floats:
    step = check.between(step, "lambda_step", 0, 1)
    min_ratio = check.between(min_ratio, "lambda_min_ratio", 0, 1)
    count = int(math.log(min_ratio * (1 - 1e-9)) / math.log(step)) + 1
    require_memory(1000 * count, f"lambda_step={step}", "move it away from 1")
    return np.full(count, step)


def stage_rules(solver: Solver) -> StopRules:
    return solver.rules(saturates=solver.problem.family.can_saturate, count_departed=True)


def begin(solver: Solver, top: float, steps: Floats, last: Outcome | None = None) -> SolvedPath:
    """Start a path at `top`. If the last stage started there too, reuse the points that it kept."""
    if last is not None and last.solved.lambdas[0] == top:
        return last.solved.head(last.end)
    return solver.begin(np.concatenate([[top], steps[1:]]).cumprod())


def run_stages(solver: Solver, n_stages: int, n_repeats: int, steps: Floats) -> list[list[Outcome]]:
    """Each repeat's stages. The solver's permuted copies are by repeat, and then by stage."""
    if not solver.has_signal:
        solved = solver.null_path()
        return [[Outcome(solved, 1, "no_signal", 1, solver.entered(solved, 1))]] * n_repeats
    repeats: list[list[Outcome]] = [[] for _ in range(n_repeats)]
    pending = {b: list(range(1 + b * n_stages, 1 + (b + 1) * n_stages)) for b in range(n_repeats)}
    while pending:
        for group in _sharing_a_path(solver, repeats, pending):
            done = repeats[group[0]]
            outcomes = _walk(solver, [pending[b] for b in group], steps, done[-1] if done else None)
            for b, outcome in zip(group, outcomes, strict=True):
                repeats[b].append(outcome)
                is_empty = not solver.problem.penalty.factors[outcome.selected].any()
                spent = len(pending[b]) if is_empty else 1
                solver.retire(pending[b][:spent])
                pending[b] = pending[b][spent:]
        pending = {b: copies for b, copies in pending.items() if copies}
    return repeats


def _top(solver: Solver, copy: int, last: Outcome | None) -> float:
    real = solver.lambda_max() if last is None else _lambda_max_among(solver, last.selected)
    return max(real, solver.lambda_max(copy))


def _lambda_max_among(solver: Solver, columns: Indices) -> float:
    return float(solver.null.scores[solver.X.groups.of(columns)].max())


def _sharing_a_path(
    solver: Solver, repeats: list[list[Outcome]], pending: dict[int, list[int]]
) -> list[list[int]]:
    """Repeats whose next stage has the same grid and the same real columns."""
    groups: dict[tuple[float, int, int], list[int]] = {}
    for b, copies in pending.items():
        last = repeats[b][-1] if repeats[b] else None
        origin = (0, 0) if last is None else (id(last.solved), last.end)
        groups.setdefault((_top(solver, copies[0], last), *origin), []).append(b)
    return list(groups.values())


def _walk(
    solver: Solver, copies: Sequence[list[int]], steps: Floats, last: Outcome | None
) -> list[Outcome]:
    """Run the next stage of repeats that share a path. Each list in `copies` holds one repeat's
    unused permuted copies, and its first ends this stage."""
    if last is not None:
        solver.keep_only(last.selected)
    solved, rules = (
        begin(solver, _top(solver, copies[0][0], last), steps, last),
        stage_rules(solver),
    )
    halting, later = [own[0] for own in copies], [copy for own in copies for copy in own[1:]]
    ends = [alone(solver.walk(solved, rules, halting, later))]
    if len(halting) > 1:  # the path now reaches each one's own end
        ends = [alone(solver.walk(solved, rules, [copy])) for copy in halting]
    return [
        Outcome(solved, end, reason or "lambda_floor", copy, solver.entered(solved, end))
        for copy, (end, reason) in zip(halting, ends, strict=True)
    ]


def as_stage(solver: Solver, outcome: Outcome, order: Indices) -> Stage:
    solved, end, reason, copy, _ = outcome
    scale, halted = solver.scale, reason == "pseudo_feature"
    return Stage(
        path=as_path(solver, solved, slice(end), reason),
        permutation=of_all_rows(order, solver.problem.rows.weight),
        pseudo_scores=solved.pseudo_scores[copy, :end] * scale,
        cutoff_lambda=float(solved.lambdas[end] * scale) if halted else None,
        cutoff_score=float(solved.pseudo_scores[copy, end] * scale) if halted else None,
    )
