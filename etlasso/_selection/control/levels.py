"""Chains the search, the null and the sets into the model of every error level."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from etlasso._common import checks
from etlasso._common.aliases import Floats, Indices
from etlasso._common.host import Runner
from etlasso._designs.sharing import alone
from etlasso._designs.strata import WithinStrata
from etlasso._input.problem import Problem
from etlasso._results.levels import (
    ErrorLevel,
    Rate,
    fields_at,
    level_at,
    refuse_unresolved,
    warn_of_doubt,
)
from etlasso._selection.control.judge import Judge, Verdict
from etlasso._selection.control.moves import Scanner
from etlasso._selection.control.search import Search
from etlasso._selection.control.sets import Sets
from etlasso._selection.control.statistic import chi_square_level
from etlasso._selection.estimates import estimate
from etlasso._selection.permutations import Scheme
from etlasso._selection.stages import Outcome, begin, stage_rules
from etlasso._solver.describe import shared_fields
from etlasso._solver.refit import Refitter
from etlasso._solver.solver import Solver, start_solver

_FEWEST_PERMUTATIONS, _MOST_PERMUTATIONS = 199, 9999
_FALSE_SHARE = 0.2  # how far the search goes, so that a result can move to another level
_FIRST_SIZES = 6  # tried where rows are dependent


def read_rate(fwer: Any, fdr: Any) -> Rate | None:
    if fwer is not None and fdr is not None:
        raise ValueError("fwer and fdr are two ways to set the error rate; give one of them")
    if fwer is None and fdr is None:
        return None
    name, level = ("fwer", fwer) if fdr is None else ("fdr", fdr)
    return Rate(name, checks.between(level, name, 0, 1))


def control_errors(
    solver: Solver,
    stage: Outcome,
    steps: Floats,
    rate: Rate,
    scheme: Scheme,
    seed: Indices,
    runner: Runner,
) -> dict[str, Any]:
    """The result's fields."""
    problem, least_rate = solver.problem, 0.0 if scheme.is_free else 1 / (scheme.n_draws + 1)
    refuse_unresolved(rate, least_rate)
    start, budget = _start(solver, stage, steps), problem.settings.memory_budget
    scanner = Scanner(_refitter(solver, runner), problem.family, budget)
    _warn_of_untestable(problem, scanner)
    count = _permutation_count(rate, scheme)
    judge = Judge(scanner, scheme, seed, count, least_rate, budget)
    search, verdict = _search(problem, scanner, judge, start, rate, scheme.is_free)
    refuse_unresolved(rate, least_rate := verdict.least_rate)
    levels = _levels(problem, scanner, search, verdict, rate)
    warn_of_doubt(levels[level_at(levels, rate)]["doubt"])
    used = np.unique(np.concatenate([level["columns"] for level in levels]))
    fields = shared_fields(solver, used) | fields_at(
        levels, rate, problem.design.shape[1], problem.penalty.groups.plain()
    )
    return fields | {"n_permutations": count, "_levels": levels, "_least_rate": least_rate}


def _refitter(solver: Solver, runner: Runner) -> Refitter:
    """A statistic divides by its column's variance, which must not count that between strata."""
    problem = solver.problem
    if (strata := problem.family.strata) is None:
        return solver.refitter()
    design = WithinStrata(
        problem.design, strata, problem.rows.weight, problem.settings.memory_budget
    )
    return alone(start_solver(problem._replace(design=design), (), runner)).refitter()


def _warn_of_untestable(problem: Problem, scanner: Scanner) -> None:
    everything, labels = np.arange(len(scanner.competes)), problem.penalty.groups.labels
    lost = scanner.competes & ~scanner.has_room(everything, len(scanner.refitter.places(())))
    if labels is not None and lost.any():
        checks.warn(
            f"the group {labels[int(lost.argmax())]!r} has too many columns or levels to be "
            "tested on so few rows, and is left out; split it, or merge its rare levels",
            UserWarning,
        )


def _permutation_count(rate: Rate, scheme: Scheme) -> int:
    """About ten beyond the threshold, where that can be afforded."""
    wanted = min(10 / rate.level, _MOST_PERMUTATIONS + 1)
    count = max(math.ceil(wanted - 1e-9) - 1, _FEWEST_PERMUTATIONS)
    return min(count, scheme.n_draws) if scheme.is_one_series else count


def _start(solver: Solver, stage: Outcome, steps: Floats) -> Indices:
    """The lasso's support where a permuted copy typically enters, wherever the stage's did."""
    if not solver.has_signal:
        return stage.selected[:0]
    solved, rules = begin(solver, solver.lambda_max(), steps, stage), stage_rules(solver)
    freedom, p = solver.problem.family.freedom, solver.problem.penalty.groups.count
    rules.least_level = solver.typical_cutoff(
        lambda rank: chi_square_level(np.log(2) / p, rank * freedom) / freedom
    )
    return solver.support(solved, alone(solver.walk(solved, rules))[0])


def _search(
    problem: Problem, scanner: Scanner, judge: Judge, start: Indices, rate: Rate, is_free: bool
) -> tuple[Search, Verdict]:
    """With dependent rows theory cannot say how far to search, so the null must."""
    refitter, cap, is_fdr = scanner.refitter, problem.settings.max_features, rate.name == "fdr"
    room = max((refitter.loss.n - refitter.n_covariates) // 3, 1)
    room = room if cap is None else min(room, cap - len(refitter.covariate_groups))
    search = Search(scanner, max(_FALSE_SHARE, 2 * rate.level * is_fdr))
    most = room if is_free else min(room, _FIRST_SIZES)
    while True:
        search.run(start, most, lambda size: rate.level * size if is_fdr else 0.05)
        verdict = judge.verdict(search)
        if (
            most == room
            or len(verdict.counts) < most
            or verdict.counts[-1] > search.false_share * most
        ):
            return search, verdict
        most = min(2 * most, room)


def _levels(
    problem: Problem, scanner: Scanner, search: Search, verdict: Verdict, rate: Rate
) -> list[ErrorLevel]:
    """From the empty model up, each size that some error rate would choose."""
    p_values, counts, inflation, _ = verdict
    q_values = np.clip(counts / np.arange(1, len(counts) + 1), 0, 1)
    sizes = [0, *(np.flatnonzero(np.diff(search.evidence(), append=-1)) + 1).tolist()]
    levels: list[Any] = [
        {"p": _least_from(p_values, size), "q": _least_from(q_values, size)} for size in sizes
    ]
    models, chosen = [search.best[size] for size in sizes], level_at(levels, rate)
    scored, leading = search.verify(models), scanner.X.bases.leading
    sets = Sets(scanner, search.threshold(1), inflation).of(models, scored, chosen)
    for level, model, moves, own in zip(levels, models, scored, sets, strict=True):
        level |= estimate(problem, scanner.refitter, model)
        members = [leading(groups) for groups in own.values()]
        order = np.argsort([columns[0] for columns in members]).astype(np.intp)
        level["sets"] = {int(members[a][0]): members[a] for a in order}
        level["statistics"] = moves.held_statistics()[order]
    return levels


def _least_from(rates: Floats, size: int) -> float:
    """A model is chosen at any rate at which a larger one is. Permutations give three digits."""
    return float(f"{rates[size - 1 :].min():.3g}") if size else 0.0
