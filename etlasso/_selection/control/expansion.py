"""The loss to second order about a model, and its products with many columns."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from etlasso._common.aliases import Floats, Indices
from etlasso._designs.groups import diagonal_blocks
from etlasso._families.base import Family
from etlasso._kernels.cholesky import inverse_factor
from etlasso._kernels.matrices import product
from etlasso._selection.control.statistic import Noise
from etlasso._solver.refit import Model, Refitter

_EXACT_FIT = 1e-16  # of the null model's loss


class Expansion:
    """V is `variance`, by row. Several outputs are made uncorrelated, with unit curvature."""

    def __init__(self, refitter: Refitter, family: Family, model: Model) -> None:
        self.model, self.places, self._refitter = model, refitter.places(model.groups), refitter
        self.starts = refitter.starts(model.groups)  # of its groups, among the `chosen`
        self.variance, across = refitter.curvature(model)
        self.unspent = refitter.unspent(self.variance)
        self.residual, self.coef = model.residual, model.coef[:, self.chosen]
        if len(across) > 1:
            whiten = inverse_factor(across)
            self.residual = product(whiten, self.residual)
            self.coef = product(product(whiten, across), self.coef)
        freedom = max(refitter.n_independent - len(self.places), 1) * family.freedom
        self.least_noise = 2 * _EXACT_FIT * refitter.null.loss + 1e-300
        if not family.is_unbounded:
            self.least_noise = freedom / refitter.n_trials
        self.noise = self.noise_of(self.residual, freedom)

    def noise_of(self, residual: Floats, freedom: int) -> Noise:
        """By the variance of a score, which is right whether or not the weights are precisions."""
        total = len(self.variance) * float(
            np.einsum("ci,ci", residual, residual) / self.variance.sum()
        )
        return Noise(max(total, self.least_noise), freedom)

    @cached_property
    def half(self) -> Floats:
        """The inverse Cholesky factor of A'VA, where A holds the columns in `places`."""
        return inverse_factor(self._refitter.gram(self.places, self.variance))

    @property
    def chosen(self) -> Indices:
        """The held places of the model's own columns."""
        return self.places[len(self.places) - self.starts[-1] :]


class Products(NamedTuple):
    """Of some columns Z with an expansion's vectors."""

    squares: Floats  # V' Z^2
    scores: Floats  # r' Z
    cross: Floats  # A' V Z
    grams: Floats  # Z' V Z of the larger groups


Wanted = Sequence[tuple[Expansion, Indices]]  # each with the held places of its columns A
Sums = Callable[[Floats, int], Floats]
Grams = Callable[[Floats], Floats]


class FreshProducts:
    """Takes the products for several expansions in one pass of `sums`."""

    def __init__(self, refitter: Refitter, sums: Sums, grams: Grams) -> None:
        self._refitter, self._sums, self._grams = refitter, sums, grams

    def expect(self, places: Indices) -> None:
        """These columns are likely to be among a later A."""

    def beside(self, vectors: Floats) -> Floats:
        """The products of other vectors, in a pass that may also take what is expected."""
        return self._sums(vectors, 0)

    def of(self, wanted: Wanted) -> list[Products]:
        parts = [np.array([at.variance for at, _ in wanted])]
        for at, places in wanted:
            parts += [at.residual, self._refitter.values(places) * at.variance]
        sums = self._sums(np.concatenate(parts), len(wanted))
        _, *rest, squares = np.split(sums, np.cumsum([len(part) for part in parts]))
        return list(map(Products, squares, rest[::2], rest[1::2], self._grams(parts[0])))


class FixedProducts(FreshProducts):
    """For least squares V never changes, so each column of A needs a pass only once. The scores
    follow from the null model's, since a residual is linear in the coefficients."""

    def __init__(self, refitter: Refitter, sums: Sums, grams: Grams) -> None:
        super().__init__(refitter, sums, grams)
        self._expected: set[int] = set()
        self._cross: dict[int, Floats] = {}
        self._null: list[Floats] = []  # its scores, the squares and the Gram matrices

    def expect(self, places: Indices) -> None:
        """They join the next pass, which is then needed less often."""
        self._expected = set(places.tolist())

    def beside(self, vectors: Floats) -> Floats:
        refitter, new = self._refitter, sorted(self._expected - self._cross.keys())
        variance, residual = refitter.X.weight[None], refitter.null.residual
        parts = [refitter.values(np.array(new, np.intp)) * variance, vectors]
        if self._null:
            sums = self._sums(np.vstack(parts), 0)
        else:
            sums = self._sums(np.vstack([variance, residual, *parts]), 1)
            self._null = [sums[1 : 1 + len(residual)], sums[-1], self._grams(variance)[0]]
            sums = sums[1 + len(residual) : -1]
        self._cross |= zip(new, sums, strict=False)
        return sums[len(new) :]

    def of(self, wanted: Wanted) -> list[Products]:
        needed = {j for _, places in wanted for j in places.tolist()} - self._cross.keys()
        if needed or not self._null:
            self._expected |= needed
            self.beside(np.empty((0, self._refitter.loss.n)))
        return [self._known(at, places, *self._null) for at, places in wanted]

    def _known(
        self, at: Expansion, places: Indices, scores: Floats, squares: Floats, grams: Floats
    ) -> Products:
        cross = np.array([self._cross[j] for j in places.tolist()]).reshape(-1, len(squares))
        change, null = at.model.coef[:, at.places], self._refitter.null.coef
        n_free = len(at.places) - at.starts[-1]
        change[:, :n_free] -= null[:, at.places[:n_free]]
        return Products(squares, scores - product(change, cross[: len(at.places)]), cross, grams)


class GramProducts(FreshProducts):
    """For least squares on a narrow X, the held columns' Gram matrix has them all."""

    def of(self, wanted: Wanted) -> list[Products]:
        refitter, starts = self._refitter, self._refitter.held_groups[1]
        assert refitter.normal
        whole, scores = refitter.normal.gram, refitter.normal.scores
        rows, columns = diagonal_blocks(starts)
        grams = whole[rows, columns][np.diff(starts).repeat(np.diff(starts))[rows] > 1]
        return [
            Products(whole.diagonal().copy(), scores(at.model.coef), whole[places], grams)
            for at, places in wanted
        ]
