"""Whether real columns plainly still explain the residual where a walk has stopped.

A stage sees one column at a time. So it is blind to columns that matter only beside their near
copies, and to hundreds of effects that are each as weak as chance. Two tests look for those. They
choose their columns by the first read of X, so neither the columns' order nor what the solver
happens to hold has a say.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from etlasso._common.aliases import Floats, Indices
from etlasso._descent.solved_path import SolvedPath
from etlasso._designs.sharing import alone
from etlasso._kernels.cholesky import inverse_factor
from etlasso._kernels.matrices import gram, inverse, product
from etlasso._selection.control.remainder import Remainder
from etlasso._solver.solver import Solver

# Every constant here can change a warning, and through `patience` a chosen lambda.
_PLAIN = 0.1  # of the null residual's square, which a few columns must explain
_DIFFUSE = 0.2  # or all of them together
_ROWS, _COLUMNS = 500, 128  # about as many show so large a share
# Other columns are tried beside so many of the model's own. With more, weak effects have entered.
_STRONGEST = 40
_MOST_STEPS = 10
_MARGIN = 16  # on a chi-square, beyond Bonferroni's threshold
_MOST_PROXIES = 5  # in the model, each of which raises that margin
_UNCORRELATED = 4  # times what shrinkage would hide of uncorrelated columns, which is no surprise
_HUNDREDS = 200  # columns, among fewer of which no effect is as weak as chance
_PROBES, _STANDARD_ERRORS = 11, 3


class Leftover(NamedTuple):
    share: float
    is_diffuse: bool  # spread over many columns, and not in a few


def leftover(solver: Solver, solved: SolvedPath, end: int, *, is_shrunk: bool) -> Leftover | None:
    """Judge the residual of the point before `end`. A fit that `is_shrunk` has not yet used all
    that its own columns explain."""
    null_square, penalty = solver.null.norm**2, solver.problem.penalty
    if penalty.positive.any() or solved.norms[end - 1] ** 2 <= _PLAIN * null_square:
        return None
    support = solver.support(solved, end)
    most = min(_STRONGEST, solver.n_rows // 4)
    model = _as_many_as(np.concatenate([support, solver.problem.unpenalised_groups]), most, solver)
    found, square = _explained_by_few(solver, model, solver.residual(solved, end), is_shrunk)
    if found > _PLAIN * null_square:
        return Leftover(min(found / null_square, 1), False)
    least = _DIFFUSE * null_square / (square or 1e-300)  # as a share of what the model leaves
    if least > 1 or len(support) > most or not _may_be_diffuse(solver, support):
        return None
    share = _diffuse_share(solver.on_rows(), model, solver.row_residual(solved, end))
    return Leftover(_DIFFUSE, True) if share > least else None


def _as_many_as(groups: Indices, n_columns: int, solver: Solver) -> Indices:
    """The first groups that have no more than so many columns in all. Larger ones are passed by."""
    starts = solver.X.groups.starts
    widths = starts[groups + 1] - starts[groups]
    groups, widths = groups[widths <= n_columns], widths[widths <= n_columns]
    return groups[widths.cumsum() <= n_columns]


def _explained_by_few(
    solver: Solver, model: Indices, residual: Floats, is_shrunk: bool
) -> tuple[float, float]:
    """The square that a forward search explains beside the model, and that which the model leaves.

    It tries the columns that are most correlated with y, since a near copy of one in the model is.
    """
    step = max(solver.n_rows // _ROWS, 1) | 1  # odd, since rows often come in pairs
    n, step = solver.n_effective / step, step if solver.has_rows else 1
    scores = np.where(solver.null.factors > 0, solver.null.scores, -1)
    scores[model] = -1
    best = np.argpartition(-scores, min(_COLUMNS, len(scores) - 1))[:_COLUMNS]
    best = best[np.lexsort((best, -scores[best]))]
    others = solver.values(_as_many_as(best[scores[best] >= 0], _COLUMNS, solver), step)
    own, weight = solver.model_values(model, step), solver.X.weight[::step]
    residual, weight = residual[:, ::step] / weight.sum(), weight / weight.sum()
    rest = Remainder.of(np.concatenate([own, others]), weight, residual)
    expected = _UNCORRELATED * float(np.sum(rest.scores[:, : len(own)] ** 2))
    hidden = rest.take_out(np.arange(len(own)))
    square, n = float(np.sum(residual**2 / weight)) - hidden, n - len(own)
    found = _step_forward(rest, square, _least_shares(len(scores), len(own), n, len(residual)))
    return found + is_shrunk * max(hidden - expected, 0), square


def _least_shares(p: int, n_own: int, n: float, n_outputs: int) -> Floats:
    """What one column, and a pair, must explain of the residual to be far beyond chance."""
    # Proxies in the model were chosen for their noise, which any column beside them brings out.
    margin = _MARGIN + np.log(p) * min(max(n_own - 2, 0), _MOST_PROXIES)
    statistics = np.array([1, 2]) * (2 * np.log(p) + 3 * (n_outputs - 1)) + margin
    return -np.expm1(-statistics / max(n * n_outputs, 1))


def _step_forward(rest: Remainder, square: float, least: Floats) -> float:
    """Take out the best column, or else the best pair, while it explains its `least` share."""
    found = 0.0
    for _ in range(_MOST_STEPS if len(rest.gram) else 0):
        if (left := square - found) <= 1e-9 * abs(square):  # only rounding is left to explain
            break
        single, paired = rest.gains()
        if single.max() > least[0] * left:
            found += rest.take_out(np.array([single.argmax()]))
        elif paired.max() > least[1] * left:
            found += rest.take_out(np.array(np.unravel_index(paired.argmax(), paired.shape)))
        else:
            break
    return found


def _may_be_diffuse(solver: Solver, support: Indices) -> bool:
    """Whether the columns outside the model are, in all, more correlated with y than by chance.
    Only then is `_diffuse_share` worth its read of X."""
    squares = solver.null.correlations() ** 2
    squares[support] = np.nan
    count, chance = np.sum(~np.isnan(squares) * solver.X.ranks), 1 / solver.n_effective
    least = max(_DIFFUSE, _STANDARD_ERRORS * np.sqrt(2 * count) * chance)
    return bool(count >= _HUNDREDS and np.nansum(squares) - count * chance > least)


def _diffuse_share(solver: Solver, model: Indices, residual: Floats) -> float:
    """A lower bound on the share of the residual that all of X explains, by the excess of its
    squared products over those of the same residual with random signs (after Dicker, 2014)."""
    X, own = solver.X, solver.model_values(model)
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (_PROBES + 1, len(X.weight)))
    signs[0] = 1
    rows = np.concatenate([own, signs * residual[np.sum(residual**2, axis=1).argmax()] / X.weight])
    vectors = product(inverse_factor(gram(rows, X.weight))[len(own) :], rows) * X.weight
    competes = (solver.null.factors > 0).repeat(np.diff(X.groups.starts))
    products = alone(X.products(vectors))[0] * competes
    overlaps = product(products, products.T)
    # A strong factor in X shows in every vector's products, so each is taken given the others'.
    squares = 1 / np.diag(inverse(overlaps))
    variance = np.mean(overlaps[np.triu_indices(_PROBES + 1, 1)] ** 2)
    typical = squares[1:].mean() * len(X.weight) / solver.problem.n_independent
    excess = squares[0] - typical - _STANDARD_ERRORS * np.sqrt(2 * variance * (1 + 1 / _PROBES))
    directions = typical**2 / (variance + 1e-300)  # independent columns that would vary as much
    return float(excess * directions / competes.sum())
