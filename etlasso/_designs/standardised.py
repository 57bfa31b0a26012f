"""X as a fit sees it: standardised, with each group as its basis, and with its permuted copies."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from etlasso._common import sparse
from etlasso._common.aliases import Floats, Indices, Mask
from etlasso._designs.base import Design, Sums, spans
from etlasso._designs.bases import Bases, mixed_batches
from etlasso._designs.block import Block
from etlasso._designs.groups import are_single, union
from etlasso._designs.orthonormal import grams
from etlasso._designs.reader import Part, Reader, Scaling
from etlasso._designs.sharing import Reads, alone
from etlasso._kernels.loops import ROUGH_ERROR
from etlasso._kernels.matrices import product

# These change only the time.
_CACHED = 2**18  # values
_MANY_COPIES = 10
_LEAST_ROUGH = 14  # vectors; fewer do not repay the conversion to single precision
_MOST_ROUGH_ROWS = 20_000  # beyond which the bound on a rough product's error nears lambda

_FAR = 1e3  # spreads from its origin, at which a column's variance has lost half its digits


class Standardised:
    """The one owner of X once it has been measured. Copy 0 is the real columns, and `scaling` and
    `bases` are its own. Products come by column, with each group's columns side by side.

    A **rough** read may be in single precision. It only nominates columns: whatever decides an
    answer is taken again by `exact_products`.
    """

    def __init__(self, reader: Reader, scalings: list[Scaling], bases: list[Bases]) -> None:
        """The lists have an entry for each copy."""
        self.reader, self._scalings, self._bases = reader, scalings, bases
        self.design, self.weight, self.centred = reader.design, reader.weight, reader.centred
        self.scaling, self.bases, self.groups = scalings[0], bases[0], bases[0].groups
        self.n_distinct = len(reader.distinct_copies)  # the first copies, which the rest are like
        self.ranks = self.bases.ranks(slice(None))  # by group, or 1 for all

    def means(self, columns: Indices) -> Floats:
        """Of the caller's columns."""
        shift = self.reader.shift
        return self.scaling.mean[columns] + (0 if shift is None else shift[columns])

    def by_group(self, copy: int) -> tuple[Scaling, Indices | int]:
        """Each group's scaling and rank in one copy."""
        bases, everything = self._bases[copy], slice(None)
        scaling = bases.by_group(self._scalings[copy].take(self.groups.first), everything)
        return scaling, bases.ranks(everything)

    def products(
        self, vectors: Floats, copies: Sequence[int] = (0,), *, rough: bool = False
    ) -> Reads[list[Floats]]:
        """For each copy, vectors @ its columns. A rough read takes vectors of a norm near 1."""
        rough = rough and len(vectors) * len(copies) >= _LEAST_ROUGH and self._may_be_rough()
        sums = yield self.reader.read(_centred(self.reader, vectors, copies), rough=rough)
        _refuse_change(sums.products)
        return self._scaled(sums, 0, vectors, copies)

    def slabs(self, width: int) -> list[Design]:
        """For `rough_products`. Groups may lie anywhere in X, which then stays whole."""
        is_split = self.groups.labels is None and self.design.shape[1] > width
        return self.design.slabs(width) if is_split else [self.design]

    def rough_products(self, vectors: Floats, slabs: list[Design]) -> Iterator[tuple[int, Floats]]:
        """One read for the real columns, in parts that need not fit in memory together. Each comes
        with its first column."""
        if len(slabs) == 1:
            yield 0, alone(self.products(vectors, rough=True))[0]
            return
        _, runner, request = self.reader.read(_centred(self.reader, vectors, [0]))
        request, first = request._replace(is_rough=self._may_be_rough()).grouped(), 0
        for slab in slabs:
            origin, products = slab.read(request, runner)
            _refuse_change(products)
            scale = self.scaling.scale[first : first + slab.shape[1]]
            yield first, self._standardised(products, origin, vectors, scale)
            first += slab.shape[1]
        runner.reads += 1

    def _may_be_rough(self) -> bool:
        """Absent rows may hold anything, so they could overflow. A basis may magnify an error."""
        scale = self.scaling.scale
        is_extreme = (scale < 1e-12) | ((scale > 1e12) & (scale < np.inf))
        is_extreme |= np.abs(self.scaling.mean) > 1e24
        is_whole = len(self.weight) == self.design.shape[0]
        return is_whole and are_single(self.groups.starts) and not is_extreme.any()

    def exact_products(self, vectors: Floats, wanted: dict[int, Indices]) -> dict[int, Floats]:
        """For each copy, vectors @ the columns of its `wanted` groups, which are ascending. They
        are fetched once for all the copies."""
        found = {copy: np.empty((len(vectors), 0)) for copy in wanted}
        if not (wanted := {copy: own for copy, own in wanted.items() if len(own)}):
            return found
        columns = self.reader.fetch(ascending := self.groups.members(union(wanted.values())))
        for copy, groups in wanted.items():
            block, which = Block(len(self.weight)), self.groups.columns(groups)
            scaling = self._scalings[copy].take(which)
            used = self.reader.load(block, columns, ascending.searchsorted(which), scaling, copy)
            products = block.times(vectors)
            if block.has_sparse:  # which may have been left uncentred
                products -= np.outer(vectors.sum(axis=1), (scaling.centre - used) / scaling.scale)
            found[copy] = self._bases[copy].mix(products, which)
        return found

    def sums(self, vectors: Floats, n_squared: int) -> Reads[Floats]:
        """vectors @ Z for the real columns Z, and below that vectors[:n_squared] @ Z**2, which
        holds only for a column that is a group of its own."""
        if n_squared == 1 and np.array_equal(vectors[0], self.weight):  # which standardised them
            squares = self.bases.mix_sums(np.isfinite(self.scaling.scale)[None].astype(float), 0)
            return np.concatenate([(yield from self.sums(vectors, 0)), squares])
        origin, sums = yield self.reader.read([(vectors, 0)], n_squared)
        _refuse_change(sums)
        m, scale, totals = len(vectors), self.scaling.scale, vectors.sum(axis=1, keepdims=True)
        shift = np.where(scale < np.inf, origin - self.scaling.centre, 0)  # constants may be huge
        sums[m:] += shift * (2 * sums[:n_squared] + totals[:n_squared] * shift)
        sums[m:] /= scale
        for row, total in zip(sums, totals, strict=False):
            row += total * shift
        sums /= scale
        return self.bases.mix_sums(sums, m)

    def grams(self, weights: Floats, memory_budget: float) -> Floats:
        """For each row of `weights`: the Gram matrices of the larger groups, end to end."""
        parts = [np.empty((len(weights), 0))]
        for chosen in mixed_batches(self.design, self.groups, memory_budget):
            which, block = self.groups.columns(chosen), Block(weights.shape[1])
            columns, _, picks = self.reader.fetch_unordered(which)
            columns, picks, _, scaling = self.bases.rebase(
                columns, picks, which, self.scaling.take(which), whole=True
            )
            means = scaling.centre - self.reader.load(block, columns, picks, scaling)
            starts = self.groups.starts_of(chosen)
            parts.append(np.array([grams(block, starts, w, means) for w in weights]))
        return np.concatenate(parts, axis=1)

    def gaps(self, which: Indices) -> Mask:
        """The present rows in which any of these columns had its value filled in."""
        return self.reader.gaps(which)

    def skews(self, groups: Indices, spread: Floats) -> Floats:
        """For some ascending groups of one column x: sum(u**3) / sum(u**2)**1.5, where u is
        `spread` times x about its mean under spread**2."""
        which, skews = self.groups.columns(groups), np.zeros(len(groups))
        second, third = spread**2 / np.sum(spread**2), spread**3 / np.sum(spread**2) ** 1.5
        for span in spans(len(which), 1 + _CACHED * self.design.shape[1] // self.design.entries):
            x = self.reader.standardised(which[span], self.scaling.take(which[span]))
            squares = x * x
            (mean, m1), (square, m2) = (_sums(own, [second, third]) for own in (x, squares))
            m3, variance = _sums(squares * x, [third])[0], square - mean**2
            central = m3 - 3 * mean * m2 + 3 * mean**2 * m1 - mean**3 * third.sum()
            skews[span] = central / np.maximum(variance, 1e-12) ** 1.5
        return skews

    def _scaled(
        self, sums: Sums, start: int, vectors: Floats, copies: Sequence[int]
    ) -> list[Floats]:
        results = []
        for copy in copies:
            products, start = sums.products[start : start + len(vectors)], start + len(vectors)
            self._standardised(products, sums.origin, vectors, self._scalings[copy].scale)
            results.append(self._bases[copy].mix(products))
        return results

    def _standardised(
        self, products: Floats, origin: Floats, vectors: Floats, scale: Floats
    ) -> Floats:
        """In place, from those with X less its origin. Centred vectors are blind to an origin."""
        if not self.centred:
            products += vectors.sum(axis=1, keepdims=True) * origin
        products /= scale
        return products


class FirstRead(NamedTuple):
    X: Standardised
    products: list[Floats]  # one a copy
    error: float  # of each, for a vector of norm 1; later reads may be as rough


def first_read(reader: Reader, bases: list[Bases], vectors: Floats) -> Reads[FirstRead]:
    """Check X and measure its columns. The same read gives the `products` of every copy, unless
    they are so many that a rough read of their own is quicker."""
    copies, weight = range(len(reader.rows)), reader.weight
    measured = reader.distinct_copies
    is_apart = len(measured) == 1 and len(copies) > _MANY_COPIES and len(vectors) > 0
    moments, now = [(weight[None], copy) for copy in measured], copies[:1] if is_apart else copies
    sums = yield reader.read(moments + _centred(reader, vectors, now), len(measured))
    columns = np.arange(reader.design.shape[1], dtype=np.intp)
    scalings = [reader.scaling(sums, copy, copy - len(measured), columns) for copy in measured]
    if reader.rows[0] is not None:
        _measure_again(reader, scalings[0], sums)
    X = Standardised(reader, scalings * (len(copies) // len(measured)), bases)
    products = X._scaled(sums, len(measured), vectors, now)
    if not is_apart:
        return FirstRead(X, products, 0.0)
    # The kernels take columns about one of their own values, at most sqrt(n) spreads from the mean.
    error = 2 * ROUGH_ERROR * (1 + np.sqrt(len(weight)))
    is_rough = len(weight) <= _MOST_ROUGH_ROWS and X._may_be_rough()
    products += yield from X.products(vectors, copies[1:], rough=is_rough)
    return FirstRead(X, products, error * is_rough)


def _measure_again(reader: Reader, scaling: Scaling, sums: Sums) -> None:
    """A shared read may take its origin from a row that is absent here. Where that lies far from
    the rest, the variance has lost its digits, and a constant column would seem to vary."""
    shift, squares = sums.products[0], sums.products[-len(reader.distinct_copies)]
    far = np.flatnonzero(squares > _FAR**2 * (squares - shift * shift))
    for which in (far[span] for span in spans(len(far), 2**22 // len(reader.weight) + 1)):
        for field, exact in zip(scaling, reader.measure(reader.fetch(which), which), strict=True):
            field[which] = exact


def _sums(columns: Any, weights: list[Floats]) -> Floats:
    if sparse.issparse(columns):
        return np.array(weights) @ columns
    return product(np.array(weights), columns)


def _refuse_change(products: Floats) -> None:
    if not math.isfinite(products.sum()):
        raise ValueError("X gave a non-finite product after passing its check; it has changed")


def _centred(reader: Reader, vectors: Floats, copies: Sequence[int]) -> list[Part]:
    """Centring the vectors gives the same products as centring the columns."""
    if reader.centred:
        vectors = vectors - vectors.sum(axis=1, keepdims=True) * reader.weight
    return [(vectors, copy) for copy in copies]
