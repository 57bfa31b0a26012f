"""How large a statistic gets by chance: that of every column, for permutations of a residual."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from etlasso._common import sparse
from etlasso._common.aliases import Floats, Indices, Mask
from etlasso._designs.base import Design, spans
from etlasso._designs.groups import are_single, diagonal_blocks
from etlasso._designs.sharing import alone
from etlasso._kernels.cholesky import inverse_factor
from etlasso._kernels.matrices import banded_product, gram, product
from etlasso._selection.control import constants
from etlasso._selection.control.moves import Scanner, own_axes, panels
from etlasso._selection.control.shuffled import Pearson, Shuffle
from etlasso._selection.control.statistic import Noise, chi_square_tail, skew_corrected
from etlasso._solver.refit import Model

_ROW_ARRAYS = 4  # roughly, for each permutation, beside the copies of its products
_NARROW_BATCH = 24  # permutations, which are enough to repay a read of a narrow X
_NARROWEST = 2048  # columns of a slab
_CACHED = 2**16  # scores, which go through all their steps before the next are touched

Scores = Iterable[tuple[int, Floats]]  # in parts, each with its first column


class Chance(NamedTuple):
    """How often chance reaches the statistic of each step of a search."""

    p_values: Floats  # the chance that any column does
    counts: Floats  # the mean number that do
    typical: float  # the median of a permutation's largest statistic


class Large(NamedTuple):
    """The largest statistics of some permutations: an entry for each, with its score's sign."""

    permutations: Indices
    groups: Indices
    statistics: Floats
    signs: Floats


def tail_probability(statistic: float, maxima: Floats, freedom: int) -> float:
    """Beyond the permutations' reach the tail is a chi-square's, stretched if theirs is longer."""
    count, beyond = len(maxima) + 1, constants.BEYOND
    reached = int(np.count_nonzero(maxima >= statistic * (1 - constants.TIE)))
    if reached >= beyond or len(maxima) < constants.FEWEST_PERMUTATIONS:
        return (reached + 1) / count
    ranked = np.sort(maxima)[::-1]
    edge = ranked[beyond - 1]
    stretch = max(np.mean(ranked[: 2 * beyond] - ranked[2 * beyond]) / 2, 1, edge / 500)
    # One more degree of freedom allows for correlated columns, which count as more far out.
    far, near = (chi_square_tail(value / stretch, freedom + 1) for value in (statistic, edge))
    return max(max(beyond * far / near, reached) / count, 1e-300)


class Null:
    """Permutes the Pearson residual of `model`, and scores it given a `larger` one too.

    A small model leaves in the residual any outlier that a rare column would hide. More columns
    take out what the others have in common, which makes their largest statistic no smaller than
    it would be at any size between.
    """

    def __init__(
        self, scanner: Scanner, model: Model, larger: Model, least: float, memory_budget: float
    ) -> None:
        """Statistics under `least` are of no interest."""
        self._scanner, refitter, at = scanner, scanner.refitter, scanner.expand(model)
        self._more = np.setdiff1d(larger.groups, model.groups).astype(np.intp)
        places = refitter.places([*model.groups, *self._more])
        half = inverse_factor(refitter.gram(places, at.variance))
        self._basis, self._variance = banded_product(half, refitter.values(places)), at.variance
        self._own_starts = refitter.starts(self._more)
        self._own_axes = own_axes(half, self._own_starts)[0]
        self._noise, self._n_own = Noise(1.0, at.noise.freedom), len(at.places)
        self._pearson = Pearson(at, scanner.expand(larger), scanner.X, scanner.family)
        self.is_skewed = self._pearson.skewness != 0
        self._least = least * (1 - constants.TIE)

        (products,) = scanner.everywhere.of([(at, places)])
        competes = scanner.has_room(np.arange(len(scanner.competes)), len(at.places))
        parts = panels(products, half, starts := scanner.X.groups.starts, competes)
        # What makes scores independent, with unit variance: one factor a column, or a matrix.
        self._factors = np.concatenate([panel.whitening() for _, _, panel, _ in parts])
        self._inside = product(half, products.cross) if refitter.is_narrow else None
        self._whitening = None
        if not are_single(starts):
            self._whitening = sparse.csr_array((self._factors, diagonal_blocks(starts)))
        self._slabs, self._batch = self._divided(memory_budget)
        # By permutation: the statistics of the further groups, and the largest of all others.
        self._own, self._maxima = np.empty((0, len(self._more))), np.empty(0)
        self._large = np.empty(0)  # those others' from `least` up, ascending

    @property
    def count(self) -> int:
        """Of the permutations drawn so far."""
        return len(self._maxima)

    def _divided(self, memory_budget: float) -> tuple[list[Design], int]:
        """The slabs of X, and the permutations whose products with one of them fit in memory."""
        X, values = self._scanner.X, memory_budget / (8 * len(self._pearson.values))
        slabs = X.slabs(max(int(values / (4 * constants.FEWEST_PERMUTATIONS)), _NARROWEST))
        p, copies = max(own.shape[1] for own in slabs), 2 if self._whitening is None else 4
        room = values / (_ROW_ARRAYS * X.design.shape[0] + copies * p)
        return slabs, max(int(room if self._inside is None else min(room, _NARROW_BATCH)), 8)

    def draw(self, shuffle: Shuffle) -> None:
        """Add some permutations to those drawn so far. Each batch takes one read of X."""
        for drawn in self._pearson.draws(shuffle, self._batch):
            scored = self._by_vectors if self._inside is None else self._by_products
            scores, own_scores, vectors = scored(drawn)
            maxima, large = self._outside(scores, vectors)
            self._own = np.concatenate([self._own, self._of_own(own_scores)])
            self._maxima = np.concatenate([self._maxima, maxima])
            self._large = np.sort(np.concatenate([self._large, large]))

    def chance(self, statistics: Floats, before: Sequence[Sequence[int]]) -> Chance:
        """As in Holm's test, a step competes only with what the model `before` it lacks."""
        p_values, counts, freedom = [], [], self._scanner.family.freedom
        for statistic, groups in zip(statistics.tolist(), before, strict=True):
            own, least = self._own[:, ~_among(self._more, groups)], statistic * (1 - constants.TIE)
            maxima = np.maximum(self._maxima, own.max(axis=1, initial=0))
            p_values.append(tail_probability(statistic, maxima, freedom))
            others = len(self._large) - self._large.searchsorted(least)
            counts.append((others + np.count_nonzero(own >= least)) / len(maxima))
        typical = np.median(np.maximum(self._maxima, self._own.max(axis=1, initial=0)))
        return Chance(np.array(p_values), np.array(counts), float(typical))

    def _by_vectors(self, vectors: Floats) -> tuple[Scores, Floats, Floats]:
        """Regress the model's columns out of permuted residuals, and scale them to unit noise. Then
        regress out the larger model's too. Returns all columns' rough scores, those of the larger
        model's, each given the rest, and the vectors that give the former.
        """
        inside = product(vectors, self._basis.T)
        own, weighted = self._n_own, self._basis * self._variance
        vectors -= product(inside[:, :own], weighted[:own])
        norms = self._norms(np.einsum("vi,vi->v", vectors, vectors))
        vectors -= product(inside[:, own:], weighted[own:])
        vectors /= norms
        scores = self._scanner.X.rough_products(vectors, self._slabs)
        return scores, product(inside / norms, self._own_axes.T), vectors

    def _by_products(self, vectors: Floats) -> tuple[Scores, Floats, None]:
        """The same scores, exactly. For a narrow X it is quicker to regress among the products."""
        assert self._inside is not None
        inside, variance = product(vectors, self._basis.T), self._variance
        own, squares = inside[:, : self._n_own], np.einsum("vi,vi->v", vectors, vectors)
        if variance.min() == variance.max():
            squares -= np.sum(own * own, axis=1) * variance[0]
        else:
            weighted = self._basis[: self._n_own] * variance
            fitted = product(own, gram(weighted, np.ones(len(variance))))
            squares -= np.sum(own * (2 * product(vectors, weighted.T) - fitted), axis=1)
        scores = alone(self._scanner.X.sums(vectors, 0)) - product(inside, self._inside)
        norms = self._norms(np.maximum(squares, 0))
        return [(0, scores / norms)], product(inside / norms, self._own_axes.T), None

    def _norms(self, squares: Floats) -> Floats:
        """One for each vector, from its sum of squares. A permutation's outputs share theirs."""
        (n_outputs, n), total = self._pearson.values.shape, self._variance.sum()
        squares = squares.reshape(-1, n_outputs).sum(axis=1).repeat(n_outputs)
        return np.sqrt(n * squares / total + 1e-300)[:, None]

    def _of_own(self, scores: Floats) -> Floats:
        signs = np.sign(scores[:: len(self._pearson.values), self._own_starts[:-1]])
        statistics = self._noise.statistic(self._shares(scores, self._more, self._own_starts))
        return skew_corrected(statistics, signs * self._pearson.skews(self._more))

    def _outside(self, scores: Scores, vectors: Floats | None) -> tuple[Floats, Floats]:
        """Each permutation's largest statistic among the other groups, and all from `least` up.

        Statistics that can decide a p-value are corrected for skewness. If the scores are rough,
        the few largest, which shape the tail, are computed again from their `vectors`.
        """
        large, floor = self._nominate(scores), self._scanner.threshold(constants.CORRECTED)
        skews, is_corrected = (
            np.zeros(len(large.groups)),
            large.statistics >= max(floor, self._least),
        )
        skews[is_corrected] = large.signs[is_corrected] * self._pearson.skews(
            large.groups[is_corrected]
        )
        statistics = skew_corrected(large.statistics, skews)
        if self._whitening is None and vectors is not None:
            top = np.argsort(-statistics)[: 4 * constants.BEYOND]
            exact = self._exactly(vectors, large.permutations[top], large.groups[top])
            statistics[top] = skew_corrected(exact, skews[top])
        maxima = np.zeros(large.permutations.max() + 1)
        np.maximum.at(maxima, large.permutations, statistics)
        return maxima, statistics[statistics >= self._least]

    def _nominate(self, scores: Scores) -> Large:
        """Each permutation's leader, and every group that reaches `least`."""
        parts = [own for first, part in scores for own in self._large_in(part, first)]
        large = Large(*map(np.concatenate, zip(*parts, strict=True)))
        leading = np.zeros(large.permutations.max() + 1)
        np.maximum.at(leading, large.permutations, large.statistics)
        is_kept = large.statistics >= np.minimum(leading[large.permutations], self._least)
        return Large._make(field[is_kept] for field in large)

    def _large_in(self, scores: Floats, first: int) -> Iterator[Large]:
        """The same, among the columns from the `first` on. Only single ones come in parts."""
        n_outputs, columns = len(self._pearson.values), slice(first, first + scores.shape[1])
        starts = self._scanner.X.groups.starts[first : columns.stop + 1] - first
        more = self._more[(first <= self._more) & (self._more < columns.stop)] - first
        least, whitening = self._noise.share(self._least), self._whitening
        for span in spans(len(scores) // n_outputs, 1 + _CACHED // (n_outputs * scores.shape[1])):
            raw = scores[span.start * n_outputs : span.stop * n_outputs]
            part = raw * self._factors[columns] if whitening is None else (whitening @ raw.T).T
            shares = self._shares(part, columns, starts)
            shares[:, more] = 0
            is_large = shares >= max(least, 1e-300)
            is_large[np.arange(len(shares)), shares.argmax(axis=1)] = True
            rows, groups = np.divmod(np.flatnonzero(is_large), shares.shape[1])
            signs = np.sign(raw[rows * n_outputs, starts[groups]])
            statistics = self._noise.statistic(shares[rows, groups])
            yield Large(span.start + rows, first + groups, statistics, signs)

    def _exactly(self, vectors: Floats, permutations: Indices, groups: Indices) -> Floats:
        X, (n_outputs, n) = self._scanner.X, self._pearson.values.shape
        which, places = np.unique(groups, return_inverse=True)
        picked = vectors.reshape(-1, n_outputs, n)[permutations].reshape(-1, n)
        scores = X.exact_products(picked, {0: which})[0] * self._factors[which]
        shares = self._shares(scores, which, X.groups.starts_of(which))
        return self._noise.statistic(shares[np.arange(len(groups)), places])

    def _shares(self, scores: Floats, groups: Indices | slice, starts: Indices) -> Floats:
        """Each group's gain as a share of the noise, given as that of a single column which is as
        unlikely. It may overwrite the scores."""
        scanner, n_outputs = self._scanner, len(self._pearson.values)
        scores = scores.reshape(len(scores) // n_outputs, n_outputs, scores.shape[1])
        gains = scanner.refitter.penalty.squared_strengths(scores, groups, starts)
        return scanner.scale.of_shares(gains, groups, self._noise.freedom)


def _among(groups: Indices, others: Sequence[int]) -> Mask:
    members = set(others)
    return np.array([group in members for group in groups.tolist()], bool)
