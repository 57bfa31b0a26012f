"""The standardised columns, real and permuted, without a copy of X.

A view is X with its rows in some order: view 0 is the real one, and each stage adds a permuted
one. Since X[rows]' r = X' (r spread to rows), one read of X serves every view.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, NoReturn

import numpy as np

from etlasso._common.aliases import Floats, Indices
from etlasso._common.checks import describe
from etlasso._common.host import Runner
from etlasso._designs.base import Columns, Design, Request, SparseColumns, Sums, as_array, as_matrix
from etlasso._designs.block import Block
from etlasso._designs.memory import in_memory
from etlasso._input.problem import Problem
from etlasso._kernels import loops


class Scaling(NamedTuple):
    """(x - centre) / scale has unit weighted norm. A constant column has an infinite scale."""

    centre: Floats
    scale: Floats
    unit: Floats  # the penalty's unit for a coefficient, over the solver's
    mean: Floats

    def take(self, which: Indices) -> Scaling:
        return Scaling(*(field[which] for field in self))


class Features:
    def __init__(
        self,
        problem: Problem,
        rows: Indices | None,
        weight: Floats,
        permutations: Sequence[Indices] = (),
    ) -> None:
        """`weight` and the permutations are of the present `rows`, which None means all of."""
        self.problem, self.design, self.weight = problem, problem.design, weight
        self.rows = [rows, *(order if rows is None else rows[order] for order in permutations)]
        self.scalings: list[Scaling] = []
        self.flip = np.where(problem.positive, 0.0, -1.0)

    def survey(self, vectors: Floats) -> list[Floats]:
        """The first read: check X, measure its columns, and return `products` for every view."""
        views = range(len(self.rows))
        # Equal weights look the same in any order, so one set of moments serves all views.
        measured = views[:1] if (self.weight == self.weight[0]).all() else views
        parts = [(self.weight[None], view) for view in measured]
        sums = self._read(parts + self._centred(vectors, views), len(measured))
        columns = np.arange(self.design.shape[1])
        self.scalings = [self._scaling(sums, v, v - len(measured), columns) for v in measured]
        self.scalings *= len(views) // len(measured)
        return self._standardise(sums, len(measured), vectors, views)

    def measure(self, columns: Columns, which: Indices) -> Scaling:
        """The real scaling of fetched columns, for use before the survey."""
        request = self._request([(self.weight[None], 0)], 1)
        return self._scaling(in_memory(as_matrix(columns)).read(request, Runner()), 0, -1, which)

    def products(self, vectors: Floats, views: Sequence[int]) -> list[Floats]:
        """For each view, vectors @ its standardised columns."""
        sums = self._read(self._centred(vectors, views), 0)
        if not np.isfinite(sums.products.sum()):
            raise ValueError("X gave a non-finite product after passing its check; it has changed")
        return self._standardise(sums, 0, vectors, views)

    def reaches(self) -> list[Floats]:
        """For each view, what turns a column's product into its score: 0 if it cannot enter."""
        real, *pseudo = self.scalings
        reach = self._reach(real)
        # The real view gets a copy, since the screen strikes out the columns that it fetches.
        return [reach.copy(), *(reach if other is real else self._reach(other) for other in pseudo)]

    def _reach(self, scaling: Scaling) -> Floats:
        l1 = self.problem.l1_ratio * self.problem.penalty_factor * scaling.unit
        l1[(l1 == 0) | (scaling.scale == np.inf)] = np.inf
        return np.reciprocal(l1, out=l1)

    def strength(self, products: Floats, which: Indices | slice) -> Floats:
        """The size of products[..., output, column], in a direction that the column may take."""
        if products.shape[-2] > 1:
            return np.sqrt(np.sum(products * products, axis=-2))
        return np.maximum(products[..., 0, :], products[..., 0, :] * self.flip[which])

    def fetch(self, which: Indices) -> Columns:
        columns = self.design.columns(which)
        self.problem.runner.reads += self.design.share_read(which)
        return columns

    def products_of(
        self, columns: Columns, picks: Indices, which: Indices, view: int, vectors: Floats
    ) -> Floats:
        """vectors @ the standardised columns[:, picks] of a view, which are X's `which`."""
        block, scaling = Block(len(self.weight)), self.scalings[view].take(which)
        used = self.load(block, columns, picks, scaling, view)
        products = block.times(vectors)
        if block.has_sparse:  # which may have been left uncentred
            products -= np.outer(vectors.sum(axis=1), (scaling.centre - used) / scaling.scale)
        return products

    def load(
        self, block: Block, columns: Columns, picks: Indices, scaling: Scaling, view: int = 0
    ) -> Floats:
        """Standardise columns[:, picks] into the block, and return the centres that it used."""
        rows, n = self.rows[view], len(self.weight)
        centre = scaling.centre.copy()
        if isinstance(columns, SparseColumns):
            place = np.full(columns.n, -1, np.intp)
            place[slice(None) if rows is None else rows] = np.arange(n)
            block.add_sparse(columns, picks, place, centre, scaling.scale)
        else:
            out = np.empty((len(picks), n))
            block.add_dense(columns.T, picks, rows, centre, scaling.scale, out)
        return centre

    def _centred(self, vectors: Floats, views: Sequence[int]) -> list[tuple[Floats, int]]:
        """Centring the vectors gives the same products as centring the columns."""
        if self.problem.centred:
            vectors = vectors - vectors.sum(axis=1, keepdims=True) * self.weight
        return [(vectors, view) for view in views]

    def _request(self, parts: list[tuple[Floats, int]], n_squared: int) -> Request:
        spread = np.zeros((sum(len(vectors) for vectors, _ in parts), self.design.shape[0]))
        start = 0
        for vectors, view in parts:
            out, start = spread[start : start + len(vectors)], start + len(vectors)
            if (rows := self.rows[view]) is None:
                out[:] = vectors
            else:
                loops.spread(vectors, rows, out)
        return Request(spread, n_squared, self.problem.weight)

    def _read(self, parts: list[tuple[Floats, int]], n_squared: int) -> Sums:
        sums = self.design.read(self._request(parts, n_squared), self.problem.runner)
        self.problem.runner.reads += 1
        return sums

    def _standardise(
        self, sums: Sums, start: int, vectors: Floats, views: Sequence[int]
    ) -> list[Floats]:
        results = []
        for view in views:
            products, start = sums.products[start : start + len(vectors)], start + len(vectors)
            if not self.problem.centred:
                products += vectors.sum(axis=1, keepdims=True) * sums.origin
            products /= self.scalings[view].scale
            results.append(products)
        return results

    def _scaling(self, sums: Sums, mean_row: int, square_row: int, which: Indices) -> Scaling:
        shift, square = sums.products[mean_row], sums.products[square_row]
        if not (square.max() < 1e280 and square.min() > 1e-280):
            lost = (square < 1e-280) & sums.products.any(axis=0)
            if (unusable := lost | ~(square < 1e280)).any():
                refuse_column(self.design, int(which[unusable.argmax()]))
        mean = sums.origin + shift
        spread = np.sqrt(np.maximum(square - shift * shift, 1e-16 * square))
        norm = spread if self.problem.centred else np.hypot(spread, mean)
        rounding = self.design.rounding
        varies = spread > np.abs(mean) * (rounding[which] if np.ndim(rounding) else rounding)
        scale = np.where(varies, norm, np.inf)
        unit = np.where(varies, (spread if self.problem.standardize else 1) / scale, 1)
        return Scaling(mean if self.problem.centred else np.zeros(len(mean)), scale, unit, mean)


def refuse_column(design: Design, j: int) -> NoReturn:
    """Say what is wrong with a column whose sums are of no use."""
    values = as_array(design.columns(np.array([j], np.intp)))[:, 0]
    if np.isfinite(values).all():
        raise ValueError(
            f"X's {design.label(j)} varies by too much or too little to compute with "
            f"(its largest size is {np.abs(values).max():.3g}); rescale it"
        )
    row = int(np.isfinite(values).argmin())
    raise ValueError(
        f"X has {describe(values[row])} in {design.label(j)}, row {row}; "
        "impute it, or drop the row or the column"
    )
