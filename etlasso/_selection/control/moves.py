"""What every drop, addition and exchange of one column would gain, from one pass over the columns.

With A the model's columns, V the rows' variances and r the residual, adding a column x gains

    (x'r)^2 / (x'Vx - x'VA (A'VA)^-1 A'Vx),

and the same three products give its gain in the place of each column of A.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from etlasso._common.aliases import Floats, Indices
from etlasso._designs.base import spans
from etlasso._families.base import Family
from etlasso._kernels.cholesky import inverse_factor
from etlasso._kernels.matrices import inverse, product
from etlasso._selection.control.expansion import Expansion, FixedProducts, FreshProducts, Products
from etlasso._selection.control.statistic import Noise
from etlasso._solver.refit import Model, Refitter

DEPENDENT = 1e-9  # a column that keeps under this share of its variance adds nothing
_LEAST_CORRELATION = 0.3  # given the rest of the model, of a column that can stand for another
_NEAR = _LEAST_CORRELATION**2 / (1 - _LEAST_CORRELATION**2)
_PANEL = 4096  # columns at a time


class Moves(NamedTuple):
    """Gains are in the units of twice the loss. Each exchange puts a column in a position."""

    noise: Noise
    held: Floats  # by position in the model
    columns: Indices  # those that were scored
    additions: Floats  # by scored column
    positions: Indices
    substitutes: Indices
    exchanges: Floats


class Scanner:
    """Scores moves among the held columns, or among all of X in one read for several models."""

    def __init__(self, refitter: Refitter, family: Family, memory_budget: float) -> None:
        self.refitter, self.family, self._memory_budget = refitter, family, memory_budget
        factors, scale = refitter.penalty.factors, refitter.X.scalings[0].scale
        self.competes = (factors > 0) & (factors < np.inf) & (scale < np.inf)
        self._kind = FixedProducts if refitter.loss.is_quadratic else FreshProducts
        self.everywhere = self._kind(refitter, refitter.X.sums)
        self._held = self._kind(refitter, refitter.held_sums)

    def expand(self, model: Model) -> Expansion:
        return Expansion(self.refitter, self.family, model)

    def hold(self, columns: Indices) -> None:
        self.refitter.hold(columns)
        self._held = self._kind(self.refitter, self.refitter.held_sums)

    def among_held(self, model: Model) -> Moves:
        at = self.expand(model)
        (products,) = self._held.of([(at, at.places)])
        return self._moves(at, products, products.cross[:, at.places], self.refitter.held)

    def among_all(self, models: Sequence[Model]) -> list[Moves]:
        """One read serves as many of them as the memory budget holds."""
        columns, moves = np.arange(len(self.competes)), []
        vectors = max(len(model.columns) for model in models) + len(self.refitter.covariates) + 4
        room = self._memory_budget / (16 * vectors * max(len(columns), self.refitter.loss.n))
        for span in spans(len(models), max(int(room), 2)):
            expansions = list(map(self.expand, models[span]))
            found = self.everywhere.of([(at, at.places) for at in expansions])
            for at, products in zip(expansions, found, strict=True):
                moves.append(self._moves(at, products, self.gram(at.variance, at.places), columns))
        return moves

    def gram(self, variance: Floats, places: Indices) -> Floats:
        A = self.refitter.values(places)
        return product(A * variance, A.T)

    def _moves(self, at: Expansion, products: Products, gram: Floats, columns: Indices) -> Moves:
        half = inverse_factor(gram)
        own_axes, lengths = axes_of_last(half, len(at.model.columns))
        wald, strengths = at.coef / lengths, self.refitter.penalty.strengths
        held, stiffness = self._exact_wald(at, np.einsum("ca,ca->a", wald, wald))
        least = np.where(
            self.competes[columns] & (columns >= 0), DEPENDENT * products.squares, np.inf
        )
        additions, found = np.zeros(len(columns)), []
        for span in spans(len(columns), _PANEL):
            ids, scores = columns[span], products.scores[:, span]
            inside = product(half, products.cross[:, span])
            left = np.maximum(products.squares[span] - np.einsum("aj,aj->j", inside, inside), 0)
            np.divide(
                strengths(scores, ids) ** 2, left, out=additions[span], where=left > least[span]
            )

            own = product(own_axes, inside)
            is_near = np.abs(own) > np.sqrt(np.maximum(_NEAR * left, least[span]))
            a, j = np.divmod(np.flatnonzero(is_near), len(ids))
            own = own[a, j]
            in_place = scores[:, j] / stiffness[a] + own * (wald * stiffness)[:, a]
            found.append((a, ids[j], strengths(in_place, ids[j]) ** 2 / (left[j] + own * own)))
        exchanges = (np.concatenate(part) for part in zip(*found, strict=True))
        return Moves(at.noise, held, columns, additions, *exchanges)

    def _exact_wald(self, at: Expansion, approximate: Floats) -> tuple[Floats, Floats]:
        """Each own column's gain by the true Hessian, and the root of that over the expansion's."""
        if self.refitter.loss.is_diagonal or not len(approximate):
            return approximate, np.ones(len(approximate))
        blocks = np.einsum("jcjd->jcd", self.refitter.inverse_hessian(at.model, at.model.columns))
        pairs = zip(at.model.coef[:, at.chosen].T, blocks[-len(approximate) :], strict=True)
        exact = np.array([coef @ inverse(block) @ coef for coef, block in pairs])
        return exact, np.sqrt((exact + 1e-300) / (approximate + 1e-300))


def axes_of_last(half: Floats, count: int) -> tuple[Floats, Floats]:
    """For the last columns of A, with `half` the inverse factor of A'VA: the direction of each
    one's part beyond the others, in the basis A half', and the reciprocal of that part's length."""
    axes = half[:, len(half) - count :].T
    lengths = np.sqrt(np.einsum("ab,ab->a", axes, axes))
    return axes / lengths[:, None], lengths
