"""How large a statistic gets by chance: that of every column, for permutations of a residual."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from etlasso._common.aliases import Floats, Indices
from etlasso._designs.base import spans
from etlasso._designs.groups import are_single, diagonal_blocks
from etlasso._designs.sharing import alone
from etlasso._kernels.cholesky import inverse_factor
from etlasso._kernels.matrices import product
from etlasso._selection.control.expansion import Expansion
from etlasso._selection.control.moves import Scanner, own_axes, panels
from etlasso._selection.control.statistic import Noise, chi_square_tail
from etlasso._solver.refit import Model

Shuffle = Callable[[int], Iterable[Indices]]  # gives the permutations, so many at a time
_COUNTED = 10  # a p-value is a plain count if this many permutations reach the statistic
_FEWEST_FOR_A_TAIL = 199
_ROW_ARRAYS = 4  # roughly, for each permutation, beside the copies of its products
_CACHED = 2**16  # scores, which go through all their steps before the next are touched
_TIE = 1e-4  # a permutation this near a statistic reaches it


class Chance(NamedTuple):
    """For some statistics."""

    p_values: Floats  # the chance that any column reaches each
    counts: Floats  # the mean number that do
    typical: float  # the median of a permutation's largest statistic


def tail_probability(statistics: Floats, maxima: Floats, freedom: int) -> Floats:
    """Beyond the permutations' reach the tail is a chi-square's, stretched if theirs is longer."""
    ranked, count = np.sort(maxima)[::-1], len(maxima) + 1
    reached = np.count_nonzero(ranked >= statistics[:, None] * (1 - _TIE), axis=1)
    if len(maxima) < _FEWEST_FOR_A_TAIL:
        return (reached + 1) / count
    edge = ranked[_COUNTED - 1]
    stretch = max(np.mean(ranked[: 2 * _COUNTED] - ranked[2 * _COUNTED]) / 2, 1, edge / 500)
    # One more degree of freedom allows for correlated columns, which count as more far out.
    tails = np.array(
        [chi_square_tail(value / stretch, freedom + 1) for value in [edge, *statistics]]
    )
    beyond = tails[1:] / tails[0]
    approximate = np.maximum(np.maximum(_COUNTED * beyond, reached) / count, 1e-300)
    return np.where(reached < _COUNTED, approximate, (reached + 1) / count)


class Null:
    """Permutes the Pearson residual of `model`, and scores it given that and `more` columns.

    A small model leaves in the residual any outlier that a rare column would hide. More columns
    take out what the others have in common, which makes their largest statistic no smaller than
    it would be at any size between.
    """

    def __init__(self, scanner: Scanner, model: Model, more: Sequence[int]) -> None:
        self._scanner, refitter, at = scanner, scanner.refitter, scanner.expand(model)
        self._more = np.setdiff1d(more, model.groups).astype(np.intp)
        places = refitter.places([*model.groups, *self._more])
        half = inverse_factor(scanner.gram(at.variance, places))
        self._basis, self._variance = product(half, refitter.values(places)), at.variance
        self._own_starts = refitter.starts(self._more)
        self._own_axes = own_axes(half, self._own_starts)[0]
        self._freedom, self._n_own = at.noise.freedom, len(at.places)
        self._pearson, self._spread = _pearson(at, scanner.X.weight, scanner)

        (products,) = scanner.everywhere.of([(at, places)])
        competes = scanner.has_room(np.arange(len(scanner.competes)), len(at.places))
        parts = panels(products, half, starts := refitter.groups.starts, competes)
        whitening = np.concatenate([panel.whitening() for _, _, panel, _ in parts])
        # What makes scores independent, with unit variance: one factor a column, or a matrix.
        self._factors, self._whitening = whitening, None
        if not are_single(starts):
            self._whitening = sparse.csr_array((whitening, diagonal_blocks(starts)))

    def chance(self, statistics: Floats, shuffle: Shuffle, memory_budget: float) -> Chance:
        (n, p), copies = self._scanner.X.design.shape, 2 if self._whitening is None else 4
        room = memory_budget / (8 * len(self._pearson) * (_ROW_ARRAYS * n + copies * p))
        noise, maxima, reached = Noise(1.0, self._freedom), [], np.zeros(len(statistics))
        shares = -np.expm1(-statistics / self._freedom) * (1 - _TIE)
        for orders in shuffle(max(int(room), 8)):
            large, largest = self._gains(orders, shares.min())
            maxima.append(noise.statistic(largest))
            reached += len(large) - large.searchsorted(shares)
        freedom = self._scanner.family.freedom
        largest = np.concatenate(maxima)
        p_values = tail_probability(statistics, largest, freedom)
        return Chance(p_values, reached / len(largest), float(np.median(largest)))

    def _gains(self, orders: Indices, least: float) -> tuple[Floats, Floats]:
        """One read of X. Of the groups' gains over the noise: all from `least` up, ascending, and
        each permutation's largest."""
        X, starts = self._scanner.X, self._scanner.X.groups.starts
        vectors, own_scores = self._residuals(orders)
        own = self._squared(own_scores, self._more, self._own_starts)
        (scores,), n_outputs = alone(X.products(vectors, rough=True)), len(self._pearson)
        largest, leaders, large = np.empty(len(orders)), np.empty(len(orders), np.intp), []
        for span in spans(len(orders), 1 + _CACHED // (n_outputs * scores.shape[1])):
            part = scores[span.start * n_outputs : span.stop * n_outputs]
            part = part * self._factors if self._whitening is None else (self._whitening @ part.T).T
            gains = self._squared(part, slice(None), starts)
            gains[:, self._more] = own[span]
            leaders[span], largest[span] = gains.argmax(axis=1), gains.max(axis=1)
            large.append(gains[gains >= least])
        if self._whitening is None:
            self._take_again(vectors, own, leaders, largest)
        return np.sort(np.concatenate(large)), largest

    def _take_again(self, vectors: Floats, own: Floats, leaders: Indices, largest: Floats) -> None:
        """The few largest gains shape the tail, so after a rough read they are made exact."""
        X, (n_outputs, n) = self._scanner.X, self._pearson.shape
        top = np.argsort(-largest)[: 3 * _COUNTED]
        which = np.unique(leaders[top])
        if len(which := which[self._factors[which] > 0]):
            picked = vectors.reshape(-1, n_outputs, n)[top].reshape(-1, n)
            scores = X.exact_products(picked, {0: which})[0] * self._factors[which]
            exact = self._squared(scores, which, X.groups.starts_of(which)).max(axis=1)
            largest[top] = np.maximum(exact, own[top].max(axis=1, initial=0))

    def _residuals(self, orders: Indices) -> tuple[Floats, Floats]:
        """Permuted, of unit noise in the model, and orthogonal to all its and the further columns.

        With them come the scores of the further groups, each given the rest.
        """
        n_outputs, n = self._pearson.shape
        vectors = (self._pearson.take(orders, axis=1) * self._spread).swapaxes(0, 1).reshape(-1, n)
        inside = product(vectors, self._basis.T)
        own, weighted = self._n_own, self._basis * self._variance
        vectors -= product(inside[:, :own], weighted[:own])
        totals = np.einsum("vi,vi->v", vectors, vectors).reshape(-1, n_outputs).sum(axis=1)
        vectors -= product(inside[:, own:], weighted[own:])
        norms = np.sqrt(n * totals / self._variance.sum() + 1e-300).repeat(n_outputs)[:, None]
        vectors /= norms
        return vectors, product(inside / norms, self._own_axes.T)

    def _squared(self, scores: Floats, groups: Indices | slice, starts: Indices) -> Floats:
        """A group's gain is given as that of a single column which is as unlikely. It may
        overwrite the scores."""
        scanner, n_outputs = self._scanner, len(self._pearson)
        scores = scores.reshape(len(scores) // n_outputs, n_outputs, scores.shape[1])
        gains = scanner.refitter.penalty.squared_strengths(scores, groups, starts)
        return scanner.scale.of_shares(gains, groups, self._freedom)


def _pearson(at: Expansion, weight: Floats, scanner: Scanner) -> tuple[Floats, Floats]:
    """Residuals of equal variance, and what gives a row its own variance back.

    Weights may be precisions, or say nothing of the noise as a survey's do. So the variance gets
    the power of the weights that suits the residuals best.
    """
    pearson = at.residual / np.sqrt(at.variance if scanner.family.curvature_is_variance else weight)
    if weight.min() == weight.max():
        return pearson, np.sqrt(at.variance)
    squares, logs = np.sum(pearson * pearson, axis=0), np.log(weight) - np.mean(np.log(weight))
    power = min(np.linspace(-1, 1, 21), key=lambda power: np.sum(squares * np.exp(-power * logs)))
    factor = np.exp(power * logs / 2)
    return pearson / factor, np.sqrt(at.variance) * factor
