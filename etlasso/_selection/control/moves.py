"""What every drop, addition and exchange of one group would gain, from one pass over the columns.

With A the model's columns, V the rows' variances and r the residual, adding a column x gains

    (x'r)^2 / (x'Vx - x'VA (A'VA)^-1 A'Vx),

and the same three products give its gain in the place of each group of A.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from etlasso._common.aliases import Floats, Indices, Mask
from etlasso._designs.base import spans
from etlasso._designs.groups import group_sums, starts_from
from etlasso._designs.sharing import alone
from etlasso._families.base import Family
from etlasso._kernels import matrices
from etlasso._kernels.matrices import banded_product, inverse, product
from etlasso._selection.control import constants
from etlasso._selection.control.expansion import (
    Expansion,
    FixedProducts,
    FreshProducts,
    GramProducts,
    Products,
)
from etlasso._selection.control.gains import Candidates, Positions
from etlasso._selection.control.scale import Scale, scale_for
from etlasso._selection.control.statistic import Noise, chi_square_level
from etlasso._solver.refit import Model, Refitter

_PANEL = 1000  # groups at a time


class Moves(NamedTuple):
    """Gains are in the units of twice the loss, and statistics on the common scale. Each exchange
    puts a substitute in a position."""

    noise: Noise
    scale: Scale
    model: Indices  # its groups, by position
    held: Floats  # by position: what dropping that group would lose, by Wald's estimate
    groups: Indices  # those that were scored
    additions: Floats  # likewise
    positions: Indices
    substitutes: Indices
    exchanges: Floats

    def statistic(self, gain: Any, groups: Any) -> Any:
        """The statistic of adding these groups, which gain so much."""
        return self.scale.of(self.noise.statistic(gain), groups, self.noise.freedom)

    def held_statistics(self) -> Floats:
        statistics = self.noise.statistic(self.held, self.held)
        return self.scale.of(statistics, self.model, self.noise.freedom, self.model)

    def exchange_statistics(self) -> Floats:
        statistics = self.noise.statistic(self.exchanges, self.held[self.positions])
        lacking = self.model[self.positions]
        return self.scale.of(statistics, self.substitutes, self.noise.freedom, lacking)

    def surcharge(self, groups: Any) -> Any:
        """What to take off these groups' gains, before comparing them."""
        return self.scale.surcharge(groups) * self.noise.total / self.noise.freedom


class Scanner:
    """Scores moves among the held groups, or among all of X in one read for several models."""

    def __init__(self, refitter: Refitter, family: Family, memory_budget: float) -> None:
        self.refitter, self.family, self._memory_budget = refitter, family, memory_budget
        self.competes, ranks = refitter.competitors()
        self.n_tests = max(int(self.competes.sum()), 1)
        self.scale = scale_for(ranks, family.freedom, constants.REFERENCE_LEVEL / self.n_tests)
        self._kind = FixedProducts if refitter.loss.is_quadratic else FreshProducts
        self.X = X = refitter.X
        self.everywhere = self._kind(
            refitter, lambda *asked: alone(X.sums(*asked)), lambda v: X.grams(v, memory_budget)
        )
        self._last: tuple[Expansion, Floats, Floats] | None = None  # of `held_products`
        self._held_groups: object = None
        self._known: dict[tuple[int, ...], Moves] = {}
        self._expansions: dict[tuple[int, ...], Expansion] = {}

    def threshold(self, by_chance: float) -> float:
        """The statistic that this many columns of no effect would pass, in theory."""
        return chi_square_level(by_chance / self.n_tests, self.family.freedom)

    def expand(self, model: Model) -> Expansion:
        if model.groups not in self._expansions:
            self._expansions[model.groups] = Expansion(self.refitter, self.family, model)
        return self._expansions[model.groups]

    def among_held(self, model: Model) -> Moves:
        """They are kept for as long as the refitter holds no further group."""
        refitter = self.refitter
        if self._held_groups is not refitter.held_groups:
            self._held_groups, self._known = refitter.held_groups, {}
            kind = GramProducts if refitter.normal else self._kind
            self._held = kind(refitter, refitter.held_sums, refitter.held_grams)
        if model.groups not in self._known:
            (products,) = self._held.of([(at := self.expand(model), at.places)])
            self._known[model.groups] = self._moves(at, products, *refitter.held_groups)
        return self._known[model.groups]

    def among_all(self, models: Sequence[Model]) -> list[Moves]:
        """One read serves as many of them as the memory budget holds."""
        refitter, moves = self.refitter, []
        if refitter.holds(self.competes):
            return list(map(self.among_held, models))
        everything = np.arange(len(self.competes), dtype=np.intp), refitter.groups.starts
        vectors = max(len(refitter.places(model.groups)) for model in models) + 3
        room = self._memory_budget / (16 * vectors * max(self.X.design.shape))
        for span in spans(len(models), max(int(room), 2)):
            expansions = list(map(self.expand, models[span]))
            found = self.everywhere.of([(at, at.places) for at in expansions])
            for at, products in zip(expansions, found, strict=True):
                moves.append(self._moves(at, products, *everything))
        return moves

    def held_products(self, at: Expansion, places: Indices) -> tuple[Floats, Floats]:
        """The Gram matrix of some held columns, and their scores by output."""
        if not (self.refitter.is_narrow or self.refitter.normal or self.refitter.is_sparse):
            values = self.refitter.values(places)
            return matrices.gram(values, at.variance), product(at.residual, values.T)
        if self._last is None or self._last[0] is not at or len(self._last[1]) <= places.max():
            everything = np.arange(self.refitter.held_groups[1][-1], dtype=np.intp)
            scores = self.refitter.held_sums(at.residual, 0)
            self._last = at, self.refitter.gram(everything, at.variance), scores
        return self._last[1][np.ix_(places, places)], self._last[2][:, places]

    def has_room(self, groups: Indices, spent: int) -> Mask:
        """Which of them compete, beside a model with this many coefficients."""
        room = max(constants.MOST_SPENT * self.refitter.n_independent - spent, 1)
        return self.competes[groups] & (groups >= 0) & (self.scale.ranks(groups) <= room)

    def _moves(self, at: Expansion, products: Products, groups: Indices, starts: Indices) -> Moves:
        half, model = at.half, np.array(at.model.groups, np.intp)
        axes, to_axes = own_axes(half, at.starts)
        wald = product(at.coef, to_axes)
        held, stiffness = self._exact_wald(at, group_sums(np.sum(wald * wald, axis=0), at.starts))
        positions, found = Positions(at.starts, wald, stiffness), []
        competes = self.has_room(groups, len(at.places))
        signs = self.refitter.penalty.negative_weights[groups]
        for span, columns, panel, inside in panels(products, half, starts, competes):
            additions, a, g, exchanges = panel.gains(
                products.scores[:, columns], banded_product(axes, inside), signs[span], positions
            )
            found.append((additions, a, groups[span][g], exchanges))
        parts = (np.concatenate(part) for part in zip(*found, strict=True))
        return Moves(at.noise, self.scale, model, held, groups, *parts)

    def _exact_wald(self, at: Expansion, approximate: Floats) -> tuple[Floats, Floats]:
        """Each own group's gain by the true Hessian, and the root of that over the expansion's."""
        if self.refitter.loss.is_diagonal or not len(approximate):
            return approximate, np.ones(len(approximate))
        covariance = self.refitter.inverse_hessian(at.model, at.model.groups)
        coef = at.model.coef[:, at.chosen]
        covariance, exact = covariance[-at.starts[-1] :, :, -at.starts[-1] :], []
        for own in (slice(*edges) for edges in pairwise(at.starts.tolist())):
            values = coef[:, own].T.ravel()
            block = covariance[own, :, own].reshape(len(values), -1)
            precision = inverse(block) if len(values) > 1 else 1 / block
            exact.append(np.einsum("a,ab,b", values, precision, values))
        return np.array(exact), np.sqrt((np.array(exact) + 1e-300) / (approximate + 1e-300))


def panels(
    products: Products, half: Floats, starts: Indices, competes: Mask
) -> Iterator[tuple[slice, slice, Candidates, Floats]]:
    """Some groups at a time, with their columns and those columns in the model's basis."""
    widths = starts[1:] - starts[:-1]
    gram_starts = starts_from(widths * widths * (widths > 1))
    for span in spans(len(competes), _PANEL):
        own = starts[span.start : span.stop + 1]
        grams = products.grams[gram_starts[span.start] : gram_starts[span.stop]]
        columns = slice(own[0], own[-1])
        inside = banded_product(half, products.cross[:, columns])
        panel = Candidates(own - own[0], products.squares[columns], grams, inside, competes[span])
        yield span, columns, panel, inside


def own_axes(half: Floats, starts: Indices) -> tuple[Floats, Floats]:
    """For each selected group, orthonormal axes of what is left of it once the model's other
    columns are regressed out, and the matrix that maps its coefficients to them.

    `half` is the inverse Cholesky factor of A'VA, and the axes are in the basis A half'.
    """
    axes = half[:, len(half) - starts[-1] :].T.copy()
    lengths = np.sqrt(np.einsum("ab,ab->a", axes, axes))
    to_axes = np.diag(1 / lengths)
    if len(starts) <= len(axes):
        for own in (
            slice(*edges) for edges in pairwise(starts.tolist()) if edges[1] > edges[0] + 1
        ):
            turn, sizes, axes[own] = np.linalg.svd(axes[own], full_matrices=False)
            to_axes[own, own], lengths[own] = turn / sizes, 1
    return axes / lengths[:, None], to_axes
