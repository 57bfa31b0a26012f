"""The signals at every error level: each model's challenged groups, their sets and its refit."""

from __future__ import annotations

from typing import Any

import numpy as np

from etlasso._common.aliases import Floats, Indices
from etlasso._input.problem import Problem
from etlasso._results.levels import ErrorLevel, Rate, level_at
from etlasso._selection.control import constants
from etlasso._selection.control.challenge import CURVE, FEW_ROWS, GAPS, THIN, Challenge, Failure
from etlasso._selection.control.judge import Verdict
from etlasso._selection.control.search import Search
from etlasso._selection.control.sets import Sets
from etlasso._selection.estimates import estimate, group_names
from etlasso._solver.refit import Refitter

_REASONS = {
    FEW_ROWS: "its effect rests on a few rows",
    CURVE: "it may only bend the effect of {!r}",
    GAPS: "it may only stand in for the gaps of {!r}",
    THIN: "it is measured on a handful of rows and the noise is heavy-tailed; the error rate holds "
    "only if those rows are no noisier than the rest, so look at them",
}
_MEAN_FILL = '; the mean is a poor fill among correlated columns, so fit with missing="regression"'


def error_levels(
    problem: Problem,
    search: Search,
    verdict: Verdict,
    rate: Rate,
    refitter: Refitter,
    is_uneven: bool,
) -> list[ErrorLevel]:
    """From the empty model up, each size that some error rate would choose.

    `refitter` is that of the caller's own model, which knows nothing of learnt precisions.
    """
    sizes = [0, *(np.flatnonzero(np.diff(search.evidence(), append=-1)) + 1).tolist()]
    levels: list[Any] = [
        {"p": _of_size(verdict.p_values, size), "q": _of_size(verdict.q_values, size), "size": size}
        for size in sizes
    ]
    levels, scanner = _worth_keeping(levels, rate, refitter.loss.n), search.scanner
    models = [search.best[level["size"]] for level in levels]
    scored, challenge = search.verify(models), Challenge(scanner, problem.settings.fills_gaps)
    all_sets = Sets(scanner, verdict.inflation).of(models, scored, level_at(levels, rate))
    leading = scanner.X.bases.leading
    for level, model, moves, sets in zip(levels, models, scored, all_sets, strict=True):
        level |= _set_aside(problem, sets, challenge.of(model), leading)
        statistics = dict(zip(model.groups, moves.held_statistics(), strict=True))
        order = sorted(sets, key=lambda group: leading(sets[group][:1])[0])
        level["sets"] = {int(own[0]): own for own in (leading(sets[group]) for group in order)}
        level["statistics"] = np.array([statistics[group] for group in order])
        if refitter is not scanner.refitter or len(sets) < len(model.groups):
            refitter.hold(np.array(list(sets), np.intp))
            model = refitter.fit(sorted(sets))
        level |= estimate(problem, refitter, model, is_uneven)
    return levels


def _worth_keeping(levels: list[Any], rate: Rate, n: int) -> list[Any]:
    """Each level costs passes over the rows. Where that is much, keep only those that the usual
    rates would choose. A signal's p-value is then that of the next level that is kept."""
    if n * sum(level["size"] ** 2 for level in levels) <= constants.EVERY_LEVEL:
        return levels
    usual = [Rate(name, level) for name in ("fwer", "fdr") for level in constants.USUAL_RATES]
    return [levels[a] for a in sorted({0, *(level_at(levels, own) for own in (rate, *usual))})]


def _of_size(rates: Floats, size: int) -> float:
    """Permutations give three digits."""
    return float(f"{rates[size - 1]:.3g}") if size else 0.0


def _set_aside(
    problem: Problem, sets: dict[int, Indices], failures: dict[int, Failure], leading: Any
) -> dict[str, Any]:
    """Take the groups that failed out of `sets`, and return the level's fields that say why.

    One that stands in for another signal joins that one's set. The mean is a poor fill that the
    caller chose, so a stand-in for its gaps stays, with a caution.
    """
    set_aside, doubted = {}, []
    for group, (kind, other) in failures.items():
        column = int(leading(np.array([group]))[0])
        reason = _REASONS[kind].format(*group_names(problem, np.array([other or 0])))
        if kind == THIN or (kind == GAPS and problem.settings.missing == "mean"):
            (name,) = group_names(problem, np.array([group]))
            doubted.append(f"{name!r} is selected, but {reason}{_MEAN_FILL * (kind == GAPS)}")
            continue
        members = sets.pop(group)
        if other is not None and other in sets:
            sets[other] = np.concatenate([sets[other], members[~np.isin(members, sets[other])]])
            reason += ", whose set it joins"
        set_aside[column] = reason
    return {"set_aside": set_aside, "cautions": doubted}
