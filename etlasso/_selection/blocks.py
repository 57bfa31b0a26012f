"""Gives each block of rows a level of its own, and finds the columns that are then untestable."""

from __future__ import annotations

import numpy as np

from etlasso._common.aliases import Floats, Indices
from etlasso._common.checks import warn
from etlasso._common.host import Runner
from etlasso._designs.block import probes
from etlasso._designs.mapped import Mapped, RowMap
from etlasso._designs.reader import Reader
from etlasso._designs.sharing import alone, one_read
from etlasso._input.problem import Problem
from etlasso._selection.permutations import Scheme


def with_levels(problem: Problem, scheme: Scheme) -> Problem:
    """The scheme's blocks, which cross any strata, each get a level."""
    weight, blocks = problem.rows.weight, np.zeros(len(problem.rows.weight), np.intp)
    blocks[weight > 0] = scheme.block
    if len(scheme.sizes) > 1 and not problem.family.varies_within(blocks, weight):
        raise ValueError(
            "y is constant within every one of blocks, or no two of a block's rows are at risk "
            "together, so the blocks' own levels explain all of it; to test what differs between "
            "blocks, fit one row for each"
        )
    family = problem.family.within(blocks, weight, problem.rows.n_counted)
    return centred_within(problem._replace(family=family, given=problem))


def centred_within(problem: Problem) -> Problem:
    """Take the blocks' weighted means out of X, so that a column's variance is only that which the
    loss sees. For least squares that, and the same for y, is all that their levels come to."""
    if (blocks := problem.family.strata) is None:
        return problem
    return seen_through(problem, RowMap(problem.rows.weight, blocks))


def seen_through(problem: Problem, rows: RowMap) -> Problem:
    family, offset = problem.family, problem.rows.offset
    if family.is_least_squares:
        family = family.with_y(rows.of(np.array(family.y.T, float, order="C", ndmin=2)))
        offset = None if offset is None else rows.of(offset.copy())
    return problem._replace(
        design=Mapped(problem.design, rows, problem.settings.memory_budget),
        family=family,
        rows=problem.rows._replace(offset=offset),
        fit_intercept=family.is_least_squares,
        given=problem.as_given,
    )


def within_blocks(values: Floats, scheme: Scheme) -> Floats:
    return values - (np.bincount(scheme.block, values) / scheme.sizes)[scheme.block]


def without_untestable(problem: Problem, scheme: Scheme, runner: Runner) -> Problem:
    """Leave out the groups that no permutation changes. Finding them takes one read of X."""
    present, factors = problem.rows.weight > 0, problem.penalty.factors
    reader = Reader(
        problem.design, present.astype(float), (), runner, centred=True, standardize=True
    )
    contrasts = [within_blocks(probe, scheme) / scheme.n for probe in probes(scheme.n)]
    sums = alone(one_read(reader.read([(np.array([reader.weight, *contrasts]), 0)], 1)))
    spread = reader.scaling(sums, 0, -1, np.arange(len(factors), dtype=np.intp)).scale
    is_fixed = (np.abs(sums.products[1:3]) < 1e-11 * spread).all(axis=0) & (spread < np.inf)
    numbers = problem.penalty.groups.of(np.arange(len(factors), dtype=np.intp))
    moves = np.bincount(numbers, ~is_fixed & (spread < np.inf)) > 0
    is_fixed = ((np.bincount(numbers, is_fixed) > 0) & ~moves)[numbers]
    _warn_of_fixed(problem, np.flatnonzero(is_fixed & (factors < np.inf)))
    factors = np.where(is_fixed & (factors > 0), np.inf, factors)
    return problem._replace(penalty=problem.penalty._replace(factors=factors))


def _warn_of_fixed(problem: Problem, fixed: Indices) -> None:
    if len(fixed):
        warn(
            f"X's {problem.design.label(fixed[0])} is constant within every block or stratum, so "
            f"it has no effect of its own and is left out ({len(fixed)} such column(s) in all); "
            "the blocks' levels already adjust for it",
            UserWarning,
        )
