"""Products with the standardised columns, real and permuted: the groups' bases, side by side."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from etlasso._common.aliases import Floats, Indices
from etlasso._designs.base import Columns, Sums, spans
from etlasso._designs.bases import Bases, mixed_batches
from etlasso._designs.block import Block
from etlasso._designs.groups import Grouped
from etlasso._designs.orthonormal import grams
from etlasso._designs.reader import Part, Reader, Scaling
from etlasso._designs.sharing import Reads
from etlasso._kernels.loops import ROUGH_ERROR

_MANY_COPIES = 10
_LEAST_ROUGH = 14  # vectors; fewer do not repay the conversion to single precision
_FAR = 1e3  # spreads
_MOST_ROUGH_ROWS = 20_000  # beyond which the bound on a rough product's error nears lambda


class Standardised(NamedTuple):
    reader: Reader
    scalings: list[Scaling]  # one a copy, by column of X
    bases: list[Bases]  # likewise

    def products(
        self, vectors: Floats, copies: Sequence[int], *, rough: bool = False
    ) -> list[Floats]:
        """One read: for each copy, vectors @ its standardised columns.

        A `rough` read may be in single precision, and takes vectors of a norm near 1.
        """
        return self.reader.alone(self.reading(vectors, copies, rough))

    def reading(self, vectors: Floats, copies: Sequence[int], rough: bool) -> Reads[list[Floats]]:
        """`products`, from a read that others may share."""
        parts = _centred(self.reader, vectors, copies)
        rough = rough and len(vectors) * len(copies) >= _LEAST_ROUGH and self.may_be_rough
        sums = yield self.reader.request(parts, rough=rough)
        _refuse_change(sums.products)
        return self._scaled(sums, 0, vectors, copies)

    @property
    def may_be_rough(self) -> bool:
        """Absent rows may hold anything, so they could overflow. A basis may magnify an error."""
        if self.bases[0].groups.starts is not None:
            return False
        scale = self.scalings[0].scale
        is_extreme = (scale < 1e-12) | ((scale > 1e12) & (scale < np.inf))
        is_extreme |= np.abs(self.scalings[0].mean) > 1e24
        return self.reader.rows[0] is None and not is_extreme.any()

    def sums(self, vectors: Floats, n_squared: int) -> Floats:
        """One read: vectors @ Z for the real standardised columns Z, and below that
        vectors[:n_squared] @ Z**2, which holds only for a column that is a group of its own."""
        (origin, sums), m = self.reader.read([(vectors, 0)], n_squared), len(vectors)
        _refuse_change(sums)
        scale = self.scalings[0].scale
        shift = np.where(
            scale < np.inf, origin - self.scalings[0].centre, 0
        )  # constants may be huge
        totals = vectors.sum(axis=1, keepdims=True)
        sums[m:] += shift * (2 * sums[:n_squared] + totals[:n_squared] * shift)
        sums[m:] /= scale
        for row, total in zip(sums, totals, strict=False):
            row += total * shift
        sums /= scale
        if (bases := self.bases[0]).groups.starts is None:
            return sums
        return np.concatenate([bases.mix(sums[:m]), bases.side_by_side(sums[m:])])

    def grams(self, weights: Floats, memory_budget: float) -> Floats:
        """For each row of `weights`: the Gram matrices of the larger groups, end to end."""
        parts, bases = [np.empty((len(weights), 0))], self.bases[0]
        if isinstance(groups := bases.groups, Grouped):
            for chosen in mixed_batches(self.reader.design, groups, memory_budget):
                which, block = groups.columns(chosen), Block(weights.shape[1])
                columns, _, picks = self.reader.fetch_unordered(which)
                columns, picks, _, scaling = bases.rebase(
                    columns, picks, which, self.scalings[0].take(which), whole=True
                )
                means = scaling.centre - self.reader.move(block, columns, picks, scaling)
                starts = groups.starts_of(chosen)
                parts.append(np.array([grams(block, starts, w, means) for w in weights]))
        return np.concatenate(parts, axis=1)

    def products_of(
        self, columns: Columns, picks: Indices, which: Indices, copy: int, vectors: Floats
    ) -> Floats:
        """vectors @ the standardised columns[:, picks] of a copy, which are X's `which`:
        whole groups, side by side."""
        block, scaling = Block(vectors.shape[1]), self.scalings[copy].take(which)
        used = self.reader.load(block, columns, picks, scaling, copy)
        products = block.times(vectors)
        if block.has_sparse:  # which may have been left uncentred
            products -= np.outer(vectors.sum(axis=1), (scaling.centre - used) / scaling.scale)
        return self.bases[copy].mix(products, which)

    def _scaled(
        self, sums: Sums, start: int, vectors: Floats, copies: Sequence[int]
    ) -> list[Floats]:
        results = []
        for copy in copies:
            products, start = sums.products[start : start + len(vectors)], start + len(vectors)
            if not self.reader.centred:
                products += vectors.sum(axis=1, keepdims=True) * sums.origin
            products /= self.scalings[copy].scale
            results.append(self.bases[copy].mix(products))
        return results


class FirstRead(NamedTuple):
    columns: Standardised
    products: list[Floats]  # one a copy
    error: float  # of each, for a vector of norm 1; later reads may be as rough


def first_read(reader: Reader, bases: list[Bases], vectors: Floats) -> Reads[FirstRead]:
    """Check X and measure its columns. The same read gives the `products` of every copy, unless
    they are so many that a rough read of their own is quicker."""
    copies, weight = range(len(reader.rows)), reader.weight
    measured = reader.distinct_copies
    is_apart = len(measured) == 1 and len(copies) > _MANY_COPIES and len(vectors) > 0
    moments, now = [(weight[None], copy) for copy in measured], copies[:1] if is_apart else copies
    sums = yield reader.request(moments + _centred(reader, vectors, now), len(measured))
    columns = np.arange(reader.design.shape[1], dtype=np.intp)
    scalings = [reader.scaling(sums, copy, copy - len(measured), columns) for copy in measured]
    if reader.rows[0] is not None:
        _measure_again(reader, scalings[0], sums)
    standardised = Standardised(reader, scalings * (len(copies) // len(measured)), bases)
    products = standardised._scaled(sums, len(measured), vectors, now)
    if not is_apart:
        return FirstRead(standardised, products, 0.0)
    # The kernels take columns about one of their own values, at most sqrt(n) spreads from the mean.
    error = 2 * ROUGH_ERROR * (1 + np.sqrt(len(weight)))
    is_rough = len(weight) <= _MOST_ROUGH_ROWS and standardised.may_be_rough
    products += yield from standardised.reading(vectors, copies[1:], is_rough)
    return FirstRead(standardised, products, error * is_rough)


def _measure_again(reader: Reader, scaling: Scaling, sums: Sums) -> None:
    """A shared read may take its origin from a row that is absent here. Where that lies far from
    the rest, the variance has lost its digits, and a constant column would seem to vary."""
    shift, squares = sums.products[0], sums.products[-len(reader.distinct_copies)]
    far = np.flatnonzero(squares > _FAR**2 * (squares - shift * shift))
    for which in (far[span] for span in spans(len(far), 2**22 // len(reader.weight) + 1)):
        for field, exact in zip(scaling, reader.measure(reader.fetch(which), which), strict=True):
            field[which] = exact


def _refuse_change(products: Floats) -> None:
    if not np.isfinite(products.sum()):
        raise ValueError("X gave a non-finite product after passing its check; it has changed")


def _centred(reader: Reader, vectors: Floats, copies: Sequence[int]) -> list[Part]:
    """Centring the vectors gives the same products as centring the columns."""
    if reader.centred:
        vectors = vectors - vectors.sum(axis=1, keepdims=True) * reader.weight
    return [(vectors, copy) for copy in copies]
