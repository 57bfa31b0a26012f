"""Chains the search, the null and the sets into the model of every error level."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from etlasso._common import checks
from etlasso._common.aliases import Floats, Indices
from etlasso._input.problem import Problem
from etlasso._results.levels import Level, Rate, level_at
from etlasso._selection.control.moves import Scanner
from etlasso._selection.control.null import Null, Shuffle
from etlasso._selection.control.search import Search
from etlasso._selection.control.sets import Sets
from etlasso._selection.estimates import estimate
from etlasso._solver.refit import Refitter

_FEWEST_PERMUTATIONS, _MOST_PERMUTATIONS = 199, 9999

_FALSE_SHARE = 0.2  # how far the search goes, so that a result can move to another level
_CLEAR = 1e-3  # columns that pass by chance, in theory, where a step's evidence looks clear
_CONFIRMED = 0.01  # a p-value at which the steps below need no null of their own


def read_rate(fwer: Any, fdr: Any) -> Rate | None:
    if fwer is not None and fdr is not None:
        raise ValueError("fwer and fdr are two ways to set the error rate; give one of them")
    if fwer is None and fdr is None:
        return None
    name, level = ("fwer", fwer) if fdr is None else ("fdr", fdr)
    return Rate(name, checks.between(level, name, 0, 1))


def permutation_count(rate: Rate) -> int:
    """About ten beyond the threshold, where that can be afforded."""
    wanted = min(10 / rate.level, _MOST_PERMUTATIONS + 1)
    return max(math.ceil(wanted - 1e-9) - 1, _FEWEST_PERMUTATIONS)


def find_levels(
    problem: Problem, refitter: Refitter, start: Indices, rate: Rate, shuffle: Shuffle
) -> list[Level]:
    """From the empty model up, each size that some error rate would choose."""
    scanner = Scanner(refitter, problem.family)
    is_fdr = rate.name == "fdr"
    search = Search(
        scanner, _most_columns(problem, refitter), max(_FALSE_SHARE, 2 * rate.level * is_fdr)
    )
    search.run(start, lambda size: rate.level * size if is_fdr else 0.05)
    evidence = search.evidence()
    p_values, counts = _test(scanner, search, evidence, shuffle, permutation_count(rate), problem)
    q_values = np.minimum(counts / np.arange(1, len(counts) + 1), 1)
    sizes = [0, *(np.flatnonzero(np.diff(evidence, append=-1)) + 1).tolist()]
    levels: list[Any] = [
        {"p": _least_from(p_values, size), "q": _least_from(q_values, size)} for size in sizes
    ]
    chosen, sets = level_at(levels, rate), Sets(scanner, search.threshold(1))
    search.verify([search.best[sizes[chosen]]])
    scored = [
        search.verified.get(search.best[size].columns) or search.moves(search.best[size])
        for size in sizes
    ]
    for index in sorted(range(len(sizes)), key=lambda index: abs(index - chosen)):
        model, moves = search.best[sizes[index]], scored[index]
        levels[index] |= estimate(problem, refitter, model)
        levels[index]["sets"] = sets.of(model, moves)
        levels[index]["statistics"] = moves.noise.statistic(moves.held, moves.held)
    return levels


def _most_columns(problem: Problem, refitter: Refitter) -> int:
    n_free = len(refitter.covariates)
    room, cap = max((refitter.loss.n - n_free) // 3, 1), problem.settings.max_features
    return room if cap is None else min(room, cap - n_free)


def _test(
    scanner: Scanner,
    search: Search,
    evidence: Floats,
    shuffle: Shuffle,
    count: int,
    problem: Problem,
) -> tuple[Floats, Floats]:
    """Each step is judged by the null of a model without it. One null usually serves all: that of
    the model under the last clear step, which is in no doubt if that step passes. Where more are
    needed, a step stands only if those under it do, or noise would get a chance from each."""
    p_values, counts = np.ones((2, len(evidence)))
    size, end = max(search.size_at(lambda _: _CLEAR), 1), len(evidence)
    more = search.best[min(search.size_at(lambda _: 1) + 2, end)].columns
    while end:
        null = Null(scanner, search.best[size - 1], more)
        found = null.chance(evidence[:end], shuffle, count, problem.settings.memory_budget)
        p_values[:end], counts[:end] = found
        if found.p_values[size - 1] <= _CONFIRMED:
            break
        end = size - 1
        size = max(int(np.count_nonzero(found.p_values[:end] <= _CONFIRMED)), 1)
    return np.maximum.accumulate(p_values), np.maximum.accumulate(counts)


def _least_from(rates: Floats, size: int) -> float:
    """A model is chosen at any rate at which a larger one is. Permutations give three digits."""
    return float(f"{rates[size - 1 :].min():.3g}") if size else 0.0
