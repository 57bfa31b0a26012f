"""Chains the parts of error control, and gives the model of every error level.

The lasso gives a start, from which `Search` finds the best model of each size. `Judge` says how
often chance would make each step between those, which turns sizes into error levels. Each level's
signals are then challenged, given their sets, and refitted.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from etlasso._common import checks
from etlasso._common.aliases import Floats, Indices
from etlasso._common.host import Runner
from etlasso._designs.sharing import alone
from etlasso._input.problem import Problem
from etlasso._results.levels import (
    Rate,
    fields_at,
    level_at,
    refuse_unresolved,
    warn_of_level,
)
from etlasso._selection import uneven
from etlasso._selection.blocks import centred_within
from etlasso._selection.control import constants
from etlasso._selection.control.full_model import full_model
from etlasso._selection.control.judge import Judge, Verdict, least_rate
from etlasso._selection.control.moves import Scanner
from etlasso._selection.control.precisions import FIT, LEVEL, SIZE, Precisions, learn_precisions
from etlasso._selection.control.responses import decorrelated
from etlasso._selection.control.search import Search
from etlasso._selection.control.signals import error_levels
from etlasso._selection.estimates import group_names, overdispersion
from etlasso._selection.permutations import Scheme
from etlasso._selection.pilot import lasso_start
from etlasso._selection.stages import Outcome
from etlasso._solver.describe import shared_fields
from etlasso._solver.refit import Model, Refitter
from etlasso._solver.solver import Solver, start_solver


def control_errors(
    solver: Solver,
    stage: Outcome,
    steps: Floats,
    rate: Rate,
    scheme: Scheme,
    seed: Indices,
    runner: Runner,
) -> dict[str, Any]:
    """Return the result's fields. `seed` is the stage's permutation."""
    problem, start = solver.problem, lasso_start(solver, steps, stage)
    refuse_unresolved(rate, least_rate(scheme))
    solver = solver.on_rows()
    own = _within_strata(solver, runner).refitter()  # of the caller's model, which is reported
    search, pilot = begin_search(problem, own, start, rate)
    precisions, is_uneven = None, False
    family = problem.family
    if family.has_free_variance or (family.is_unbounded and overdispersion(problem, own, pilot)):
        residuals = uneven.residuals(own, pilot)
        is_uneven = family.has_free_variance and uneven.is_plainly_uneven(own, pilot, residuals)
        if not (is_uneven or family.has_responses):  # so this search is likely to be the one
            search.scanner.everywhere.expect(own.places(pilot.groups))
        precisions = learn_precisions(solver, search.scanner, pilot, residuals)
    even = decorrelated(problem, search.scanner, pilot) if family.has_responses else problem
    even = even if precisions is None else _weighted(even, precisions)
    if even is not problem:
        refitter = alone(start_solver(even, (), runner)).refitter()
        search, pilot = begin_search(problem, refitter, search.ranked(pilot), rate)
    _warn_of_untestable(problem, search.scanner)
    judge = Judge(search.scanner, scheme, seed, rate, problem.settings.memory_budget)
    with runner.ticker(None, "search", "model") as search.tick:
        verdict = _judged(problem, search, pilot, judge, rate)
    refuse_unresolved(rate, verdict.least_rate)
    levels = error_levels(problem, search, verdict, rate, own, is_uneven)
    warn_of_level(levels[level_at(levels, rate)])
    used = np.unique(np.concatenate([level["columns"] for level in levels]))
    return {
        **shared_fields(solver, used),
        **fields_at(levels, rate, problem.design.shape[1], problem.penalty.groups.plain()),
        "n_permutations": judge.count,
        "_levels": levels,
        "_least_rate": verdict.least_rate,
        "_method_notes": _notes(problem, precisions, search),
    }


def _within_strata(solver: Solver, runner: Runner) -> Solver:
    """Cox's strata leave the lasso's columns as they are, which is glmnet's way. But a test must
    use only the variance within them."""
    if (problem := solver.problem).family.strata is None or problem.has_blocks:
        return solver
    return alone(start_solver(centred_within(problem), (), runner))


def _weighted(problem: Problem, precisions: Precisions) -> Problem:
    weight = problem.rows.weight.copy()
    weight[weight > 0] *= precisions.weight / precisions.weight.max()
    return centred_within(problem._replace(rows=problem.rows._replace(weight=weight)))


def _room(problem: Problem, refitter: Refitter, rows_a_group: int) -> int:
    """The most groups that a model may hold."""
    room = max((refitter.n_independent - refitter.n_covariates) // rows_a_group, 1)
    cap = problem.settings.max_features
    return room if cap is None else min(room, cap - len(refitter.covariate_groups))


def begin_search(
    problem: Problem, refitter: Refitter, start: Indices, rate: Rate
) -> tuple[Search, Model]:
    """A new search and its pilot model: the lasso's support, refitted and pruned of weak groups."""
    if refitter.is_narrow:  # then the search needs no read
        refitter.hold(np.flatnonzero(refitter.competitors()[0]))
    scanner = Scanner(refitter, problem.family, problem.settings.memory_budget)
    search = Search(scanner, max(constants.FALSE_SHARE, 2 * rate.level * (rate.name == "fdr")))
    start = start[: _room(problem, refitter, constants.ROWS_A_GROUP)]
    has_room = np.cumsum(scanner.scale.ranks(start)) <= refitter.n_independent / 2
    return search, search.pruned(start[has_room])


def _warn_of_untestable(problem: Problem, scanner: Scanner) -> None:
    everything, labels = np.arange(len(scanner.competes)), problem.penalty.groups.labels
    lost = scanner.competes & ~scanner.has_room(everything, len(scanner.refitter.places(())))
    if labels is not None and lost.any():
        checks.warn(
            f"the group {labels[int(lost.argmax())]!r} has too many columns or levels to be "
            "tested on so few rows, and is left out; split it, or merge its rare levels",
            UserWarning,
        )


def _judged(problem: Problem, search: Search, pilot: Model, judge: Judge, rate: Rate) -> Verdict:
    """Run the search, and judge it. With dependent rows only the null can say how far to go."""
    start = search.ranked(pilot)
    room = _room(problem, search.scanner.refitter, constants.ROWS_A_GROUP)
    # A series lets many columns fit the noise, so its size in the full model means nothing.
    is_series = judge.scheme.time_series
    if not is_series and (full := full_model(search.scanner, pilot, search.false_share)):
        search.full, room = full.noise, _room(problem, search.scanner.refitter, 1)
        start = np.concatenate([full.ranked, start[~np.isin(start, full.ranked)]])
    most = room if judge.scheme.is_free else min(room, constants.FIRST_SIZES)
    while True:
        search.run(
            search.pruned(start[:most]),
            most,
            lambda size: rate.level * size if rate.name == "fdr" else constants.REFERENCE_LEVEL,
        )
        verdict = judge.verdict(search)
        is_noise = verdict.last_count > search.false_share * most
        if most == room or len(verdict.p_values) < most or is_noise:
            return judge.settled(search, verdict)
        most = min(2 * most, room)


def _notes(problem: Problem, precisions: Precisions | None, search: Search) -> list[str]:
    """What a summary says of how the selection was made."""
    notes = []
    if precisions and precisions.causes:
        words = {FIT: "the fitted value", SIZE: "the row's size", LEVEL: "the row's mean"}
        causes = (
            words.get(g) or repr(group_names(problem, np.array([g]))[0]) for g in precisions.causes
        )
        notes.append(f"The noise follows {', '.join(causes)}, so the selection weighed the rows.")
    if precisions and precisions.n_capped:
        notes.append(f"{precisions.n_capped} row(s) far out in X weighed less in the selection.")
    if search.full:
        notes.append("The noise was measured in the model of all the columns.")
    return notes
