"""Whether real columns plainly still explain the residual where a stage has stopped.

A stage sees one column at a time. So it is blind to columns that matter only beside their near
copies, and to hundreds of effects that are each as weak as chance.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from etlasso._common.aliases import Floats, Indices, Mask
from etlasso._designs.block import Block
from etlasso._kernels.cholesky import inverse_factor
from etlasso._kernels.matrices import gram, inverse, product
from etlasso._kernels.pairs import gains_of_pairs
from etlasso._kkt.check import KKTCheck

# Of the null residual's square: what a few columns, or all of them, must explain for a warning.
_PLAIN, _DIFFUSE = 0.1, 0.2
_LARGEST_MODEL = 40  # a stage that got this far has not collapsed
_ROWS, _COLUMNS = 500, 128  # about as many show so large a share
_HUNDREDS = 200  # columns
_MOST_STEPS, _MOST_PROXIES, _PROBES = 10, 5, 11
_MARGIN = 16  # on a chi-square, beyond Bonferroni's threshold
_STANDARD_ERRORS = 3
_DEPENDENT = 1e-9  # a column that keeps less of its square adds nothing


class Leftover(NamedTuple):
    share: float
    is_diffuse: bool  # spread over many columns, and not in a few


class Residual:
    """Times the weights, by output and row, and less its projection on the columns taken out."""

    def __init__(self, values: Floats, weight: Floats) -> None:
        self.values, self.weight, self.basis = values, weight, np.empty((0, len(weight)))

    @property
    def square(self) -> float:
        return float(np.sum(self.values**2 / self.weight))

    def take_out(self, columns: Floats) -> Floats:
        """Returns their new orthonormal directions, times the weights."""
        if not len(columns):
            return columns
        if len(self.basis):
            columns = columns - product(product(columns, (self.basis * self.weight).T), self.basis)
        new = product(inverse_factor(gram(columns, self.weight)), columns)
        self.basis, weighted = np.concatenate([self.basis, new]), new * self.weight
        self.values = self.values - product(product(self.values, new.T), weighted)
        return weighted


def leaves_much(norm: float, check: KKTCheck) -> bool:
    """Whether a residual of this norm is worth a look."""
    return norm**2 > _PLAIN * check.null_square


def leftover(
    residual: Floats,
    block: Block,
    support: Indices,
    competes: Mask,
    check: KKTCheck,
    is_shrunk: bool,
) -> Leftover | None:
    """`support` and `competes` are of the block's columns. If the fit `is_shrunk`, it has not yet
    used all that its own columns explain."""
    weight, enough = check.columns.reader.weight, _PLAIN * check.null_square
    if len(support) > min(_LARGEST_MODEL, len(weight) / 2):
        return None
    step = max(len(weight) // _ROWS, 1) | 1  # odd, since rows often come in pairs
    total = weight[::step].sum()
    rest = Residual(residual[:, ::step] / total, weight[::step] / total)
    before, own = rest.square, block.dense(support, step)
    alone = float(np.sum(product(rest.values, own.T) ** 2))  # what shrinkage hides, if uncorrelated
    rest.take_out(own)
    square, others = rest.square, block.dense(np.flatnonzero(competes)[:_COLUMNS], step)
    _step_forward(rest, others, len(check.null_scores))
    if (found := square - rest.square + is_shrunk * max(before - square - 4 * alone, 0)) > enough:
        return Leftover(min(found / check.null_square, 1), False)
    if (least := _DIFFUSE * check.null_square / (square or 1e-300)) > 1 or not _sketch_suggests(
        residual, check, least
    ):
        return None
    (rest := Residual(residual, weight)).take_out(block.dense(support))
    return Leftover(_DIFFUSE, True) if _diffuse_share(rest, check) > least else None


def _step_forward(rest: Residual, columns: Floats, p: int) -> None:
    """Take out the best column, or else the best pair, for as long as it is far beyond chance."""
    left = gram(columns, rest.weight)  # of what the columns taken out leave
    squares, directions = left.diagonal().copy(), rest.basis * rest.weight
    n_outputs, n = len(rest.values), 1 / np.sum(rest.weight**2) - len(rest.basis)
    # Proxies in the model were chosen for their noise, which any column beside them brings out.
    margin = _MARGIN + np.log(p) * np.clip(len(rest.basis) - 2, 0, _MOST_PROXIES)
    statistics = np.array([1, 2]) * (2 * np.log(p) + 3 * (n_outputs - 1)) + margin
    least = -np.expm1(-statistics / max(n * n_outputs, 1))  # shares, for one column and for two
    for _ in range(_MOST_STEPS if len(columns) else 0):
        inside = product(directions, columns.T)
        left -= product(inside.T, inside)
        spread = np.sqrt(np.where(left.diagonal() > _DEPENDENT * squares, left.diagonal(), np.inf))
        alone, together = gains_of_pairs(product(rest.values, columns.T), left, spread)
        if alone.max() > least[0] * rest.square:
            best = [alone.argmax()]
        elif together.max() > least[1] * rest.square:
            best = list(np.unravel_index(together.argmax(), together.shape))
        else:
            return
        directions = rest.take_out(columns[best])


def _sketch_suggests(residual: Floats, check: KKTCheck, least: float) -> bool:
    """Whether `_diffuse_share` may reach `least`, and so is worth its read of X."""
    if len(check.competes) < _HUNDREDS:
        return False
    total, count = check.estimated_squares(_largest(residual))
    chance = float(np.sum(check.columns.reader.weight**2))
    return bool(total - count * chance > max(least, _STANDARD_ERRORS * np.sqrt(2 * count) * chance))


def _largest(residual: Floats) -> Floats:
    return residual[np.sum(residual**2, axis=1).argmax()]


def _diffuse_share(rest: Residual, check: KKTCheck) -> float:
    """A lower bound on the share of the residual that all of X explains, by the excess of its
    squared products over those of the same residual with random signs (after Dicker, 2014)."""
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (_PROBES + 1, len(rest.weight)))
    signs[0] = 1
    vectors = rest.take_out(signs * _largest(rest.values) / rest.weight)
    (products,) = check.columns.products(vectors, [0], rough=True)
    products *= check.competes
    overlaps = product(products, products.T)
    # A strong factor in X shows in every vector's products, so each is taken given the others'.
    squares, variance = (
        1 / np.diag(inverse(overlaps)),
        np.mean(overlaps[np.triu_indices(_PROBES + 1, 1)] ** 2),
    )
    typical = squares[1:].mean()
    excess = squares[0] - typical
    directions = typical**2 / (variance + 1e-300)  # independent columns that would vary as much
    excess -= _STANDARD_ERRORS * np.sqrt(2 * variance * (1 + 1 / _PROBES))
    return float(excess * directions / check.competes.sum())
