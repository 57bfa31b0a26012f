"""The signals at every error level: each model's challenged groups, their sets and its refit."""

from __future__ import annotations

from typing import Any, NamedTuple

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
from etlasso._solver.refit import Model, Refitter

_REASONS = {
    FEW_ROWS: "its effect rests on a few rows",
    CURVE: "it may only bend the effect of {!r}",
    GAPS: "it may only stand in for the gaps of {!r}",
    THIN: "it is measured on a handful of rows and the noise is heavy-tailed; the error rate holds "
    "only if those rows are no noisier than the rest, so look at them",
}
_MEAN_FILL = '; the mean is a poor fill among correlated columns, so fit with missing="regression"'


class Findings(NamedTuple):
    """By group of one model."""

    sets: dict[int, Indices]
    statistics: dict[int, float]
    failures: dict[int, Failure]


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
    is_cheap = refitter.loss.n * sum(size**2 for size in sizes) <= constants.EVERY_LEVEL
    levels, scanner = levels if is_cheap else _at_usual_rates(levels, rate), search.scanner
    models = [search.model(level["size"]) for level in levels]
    findings = _findings(problem, search, verdict, models, level_at(levels, rate), is_cheap)
    leading = scanner.X.bases.leading
    for level, model, (sets, statistics, failures) in zip(levels, models, findings, strict=True):
        level |= _set_aside(problem, sets, failures, leading)
        order = sorted(sets, key=lambda group: leading(sets[group][:1])[0])
        level["sets"] = {int(own[0]): own for own in (leading(sets[group]) for group in order)}
        level["statistics"] = np.array([statistics[group] for group in order])
        if refitter is not scanner.refitter or len(sets) < len(model.groups):
            refitter.hold(np.array(list(sets), np.intp))
            model = refitter.fit(sorted(sets))
        level |= estimate(problem, refitter, model, is_uneven)
    return levels


def _findings(
    problem: Problem,
    search: Search,
    verdict: Verdict,
    models: list[Model],
    chosen: int,
    is_cheap: bool,
) -> list[Findings]:
    """To examine a model costs a read and passes over the rows. Unless that is cheap, only as many
    are examined as hold every group: the chosen one, and then others from the largest down. The
    rest take what was found of each group in the first of those to hold it."""
    examined: list[int] = []
    first_with: dict[int, int] = {}
    for m in sorted(range(len(models)), key=lambda m: (m != chosen, -m)):
        if is_cheap or m == chosen or not first_with.keys() >= set(models[m].groups):
            examined.append(m)
            first_with = dict.fromkeys(models[m].groups, m) | first_with
    own = [models[m] for m in sorted(examined)]
    scored, challenge = search.verify(own), Challenge(search.scanner, problem.settings.fills_gaps)
    sets = Sets(search.scanner, verdict.inflation).of(own, scored, sorted(examined).index(chosen))
    found = {
        m: Findings(
            own_sets, dict(zip(model.groups, moves.held_statistics(), strict=True)),
            challenge.of(model),
        )
        for m, model, moves, own_sets in zip(sorted(examined), own, scored, sets, strict=True)
    }  # fmt: skip

    def borrowed(groups: tuple[int, ...], field: int) -> dict[int, Any]:
        sources = ((group, found[first_with[group]][field]) for group in groups)
        return {group: source[group] for group, source in sources if group in source}

    return [
        found.get(m) or Findings(*(borrowed(model.groups, field) for field in range(3)))
        for m, model in enumerate(models)
    ]


def _at_usual_rates(levels: list[Any], rate: Rate) -> list[Any]:
    """Each level costs passes over the rows. Where that is much, only those that the usual rates
    would choose are kept. A signal's p-value is then that of the next level that is kept."""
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
