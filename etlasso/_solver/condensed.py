"""Tall least squares, solved on a few rows that have the same moments.

The lasso sees its data only through their weighted covariances. A square root of those gives p + 1
rows, which the ordinary solver takes as if they were X and y. So X is read once for any number of
paths and folds, and once more for the covariances of its permuted copies.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from etlasso._common.aliases import ROUNDING, Array, Floats, Indices, scatter
from etlasso._common.host import Runner
from etlasso._descent.solved_path import SolvedPath
from etlasso._designs.base import Design
from etlasso._designs.gathered import Moments, Stripes, can_gather
from etlasso._designs.memory import Dense
from etlasso._designs.reader import Reader
from etlasso._designs.sharing import alone
from etlasso._input.problem import Problem
from etlasso._kernels.cholesky import lower_factor
from etlasso._kernels.matrices import product
from etlasso._kernels.outer import square_root
from etlasso._kkt.cost_model import repays_gathering
from etlasso._solver.solver import Coefficients, Solver, set_up, start_solver

_NEGLIGIBLE = 1e-15  # of a column's variance: what rounding leaves of one that the others span
_SOUND = 1e-4  # a pivot, from which their order does not matter


def start(
    problem: Problem,
    permutations: Sequence[Indices] = (),
    runner: Runner | None = None,
    *,
    is_deep: bool = False,
) -> Solver:
    """The cheaper kind of solver. A path that `is_deep` goes on until most columns are in."""
    runner = runner or problem.settings.runner()
    if (found := gather(problem, runner, is_deep, keep=bool(permutations))) is None:
        return alone(start_solver(problem, permutations, runner))
    return found.solver(problem, found.whole, found.copies(permutations))


def gather(
    problem: Problem, runner: Runner, is_deep: bool, cell: Indices | None = None, keep: bool = False
) -> Gathered | None:
    """None if it would not pay, or if X has values that the ordinary solver must judge."""
    if not is_worth_gathering(problem, is_deep, 1 if cell is None else int(cell.max()) + 1):
        return None
    found = Gathered(problem, runner, cell, keep)
    squares = found.whole.spread.diagonal() / found.whole.weight
    is_lost = (squares < 1e-280) & (found.whole.shift != 0)
    return found if (squares < 1e280).all() and not is_lost.any() else None


def is_worth_gathering(problem: Problem, is_deep: bool, n_cells: int) -> bool:
    design, budget = problem.design, problem.settings.memory_budget
    n = int(np.count_nonzero(problem.rows.weight))
    return (
        problem.family.is_least_squares
        and repays_gathering(design, n, n_cells, is_deep, budget)
        and can_gather(design, budget)
    )


class Copy(NamedTuple):
    """Of X with its rows permuted."""

    crossed: Floats  # its covariances with [X, y], one of those a row
    own: Moments | None  # if unequal weights make them differ from those of X


class Gathered:
    """The moments of X and of the scaled y, for each cell of rows."""

    def __init__(self, problem: Problem, runner: Runner, cell: Indices | None, keep: bool) -> None:
        self._weight, self.runner, response = problem.rows.weight, runner, problem.scaled_response()
        self._present = slice(None) if self._weight.all() else np.flatnonzero(self._weight)
        self._centre, self._unit = response.centre, response.unit
        y, n = response.y, len(self._weight)
        assert y is not None
        y = y if isinstance(self._present, slice) else scatter(y, self._present, n)
        self._stripes = Stripes(problem.design, y, problem.settings.memory_budget, runner)
        del response
        if keep:
            self._stripes.keep()
        self.cells, self._p = self._stripes.moments(self._weight, cell), problem.design.shape[1]
        self.whole = self.of(np.ones(len(self.cells)))

    def of(self, counts: Array) -> Moments:
        """Of the rows that hold each cell so many times."""
        pairs = zip(self.cells, counts.tolist(), strict=True)
        with np.errstate(all="ignore"):
            return reduce(Moments.merge, (cell.times(count) for cell, count in pairs if count))

    def copies(self, permutations: Sequence[Indices]) -> list[Copy]:
        if not permutations:
            return []
        weight, orders = self._weight, list(map(self._of_all_rows, permutations))
        is_even = np.ptp(weight[self._present]) == 0
        found = []
        for order, crossed in zip(
            orders, self._stripes.crossed(weight, orders, self.whole.mean), strict=True
        ):
            moved = None if is_even else scatter(weight, order, len(order))
            found.append(Copy(crossed, None if moved is None else self._stripes.moments(moved)[0]))
        return found

    def _of_all_rows(self, order: Indices) -> Indices:
        if isinstance(self._present, slice):
            return order
        whole = np.arange(len(self._weight))
        whole[self._present] = self._present[order]
        return whole

    def solver(self, problem: Problem, moments: Moments, copies: Sequence[Copy] = ()) -> Condensed:
        """For the rows that have these moments, which the `problem`'s weights must pick out."""
        p, mean = self._p, moments.mean
        blocks = _short_rows(moments, copies, problem.design.rounding, p)
        if not problem.is_centred:  # then the means belong in the rows
            means = [mean, *((copy.own or moments).mean[:p] for copy in copies)]
            blocks, mean = list(map(np.add, blocks, means)), np.zeros(len(mean))
        is_even = all(copy.own is None for copy in copies)
        reader = ShortReader(problem, [block[:, :p] for block in blocks], mean[:p], is_even)
        family = problem.family.with_y(blocks[0][:, p:].T * self._unit)
        own = family.scaled(slice(None), reader.weight, None, problem.fit_intercept)
        own = own._replace(centre=own.centre + self._centre + mean[p:] * np.ravel(self._unit))
        return Condensed(problem, self, *alone(set_up(problem, reader, own)))

    def _scaled(self, models: Coefficients) -> tuple[Floats, Floats]:
        """The coefficients and the intercepts, for the scaled y."""
        return models.values / self._unit, (models.intercepts - self._centre) / np.ravel(self._unit)

    def mean_squares(self, models: Coefficients, moments: Moments) -> Floats:
        """By point and output: the mean square of the scaled residual, on rows with the moments."""
        values, intercepts = self._scaled(models)
        own = np.broadcast_to(np.eye(values.shape[1]), (*values.shape[:2], values.shape[1]))
        used = np.append(models.columns, np.arange(self._p, len(moments.spread)))
        directions = np.dstack([-values, own]).reshape(-1, len(used))
        spread = moments.spread.take(used, axis=0).take(used, axis=1)
        variances = np.sum(product(directions, spread) * directions, axis=1)
        means = np.sum(directions * moments.mean[used], axis=1) - intercepts.ravel()
        return (np.maximum(variances, 0) / moments.weight + means**2).reshape(intercepts.shape)

    def residual(self, model: Coefficients) -> Floats:
        """As a solver on the rows would give it for one point. It takes a read."""
        (values,), (intercepts,) = self._scaled(model)
        values = scatter(values, model.columns, self._p)
        weight = self._weight[self._present] / self._weight.sum()
        return self._stripes.residual(values, intercepts)[:, self._present] * weight


def _short_rows(
    moments: Moments, copies: Sequence[Copy], rounding: float | Floats, p: int
) -> list[Floats]:
    """Rows of equal weight and zero mean, for [X, y] and then for each copy.

    A copy's rows hold its projection on [X, y], which gives all its scores. If it has moments of
    its own, more rows hold the rest of it, so that it can be measured.
    """
    covariance = moments.spread / moments.weight
    rounding = np.append(np.broadcast_to(rounding, p), np.full(len(covariance) - p, ROUNDING))
    spread = _spreads(covariance, moments.mean, rounding)
    crossed = [copy.crossed * (spread[:p] > 0) for copy in copies]
    root, *roots = _root(covariance, spread, crossed)
    if any(copy.own for copy in copies):
        root = np.vstack([root, np.zeros((p, len(root)))])
        for c, (projection, (_, own)) in enumerate(zip(roots, copies, strict=True)):
            assert own is not None
            rest = own.spread[:p, :p] / own.weight - product(projection.T, projection)
            sizes = np.sqrt(np.maximum(own.spread.diagonal()[:p], 0) / own.weight) * (
                spread[:p] > 0
            )
            roots[c] = np.vstack([projection, *_root(rest, sizes, [])])
    return list(map(_with_zero_means, (root, *roots)))


def _with_zero_means(root: Floats) -> Floats:
    """One more row, whose axis is reflected onto the constant. That keeps all the products."""
    m, sums = len(root) + 1, root.sum(axis=0)
    return np.vstack([root - sums / (m - m**0.5), sums / m**0.5]) * m**0.5


def _spreads(covariance: Floats, mean: Floats, rounding: Floats) -> Floats:
    """0 for a column that is constant but for rounding."""
    spread = np.sqrt(np.maximum(covariance.diagonal(), 0))
    return spread * (spread > np.abs(mean) * rounding)


def _root(covariance: Floats, spread: Floats, crossed: list[Floats]) -> list[Floats]:
    """R, with R'R the covariance, and for each of `crossed` the P with R'P equal to it."""
    factors = 1 / np.where(spread > 0, spread, np.inf)
    products = np.hstack([covariance * factors, *crossed]) * factors[:, None]
    found = None if crossed else lower_factor(products).T  # several times as fast, if it is sound
    if found is None or not found.diagonal().min() > _SOUND:
        found = square_root(products, _NEGLIGIBLE)
    root, rest = found[:, : len(spread)] * spread, found[:, len(spread) :]
    return [root, *(np.hsplit(rest, len(crossed)) if crossed else ())]


class ShortReader(Reader):
    """Each copy has rows of its own, one block below another. The columns lack their `shift`."""

    def __init__(
        self, problem: Problem, blocks: list[Floats], shift: Floats, is_even: bool
    ) -> None:
        design, m = _like(problem.design, np.vstack(blocks)), len(blocks[0])
        weight, options = np.ones(design.shape[0]), {"standardize": problem.penalty.standardize}
        super().__init__(design, weight, (), Runner(), centred=problem.is_centred, **options)
        self.weight, self.shift = np.full(m, 1 / m), shift
        if len(blocks) > 1:
            self.rows = list(np.arange(design.shape[0]).reshape(-1, m))
        self.distinct_copies = range(1 if is_even else len(self.rows))


def _like(design: Design, array: Floats) -> Design:
    other = Dense(array)
    other.names, other.variants, other.categories = design.names, design.variants, design.categories
    return other


class Condensed(Solver):
    """Its `X`, `values`, `residual` and `refitter` are of the short rows. They give the right sums
    of products, and say nothing of any one real row."""

    has_rows = False

    def __init__(self, problem: Problem, gathered: Gathered, *parts: object) -> None:
        super().__init__(problem, *parts)  # type: ignore[arg-type]
        self._gathered, self.runner = gathered, gathered.runner

    def on_rows(self) -> Solver:
        return self._on_rows

    @cached_property
    def _on_rows(self) -> Solver:
        return alone(start_solver(self.problem, (), self.runner))

    def row_residual(self, solved: SolvedPath | None = None, end: int = 0) -> Floats:
        coef = self._null_coef if solved is None else solved.coefs[end - 1]
        return self._gathered.residual(Coefficients(*self._working_set.to_caller(coef[None])))
