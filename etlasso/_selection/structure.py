"""Warns where the residual lies along X's leading directions, as with ancestry or hidden batches.

A model that holds every effect leaves a residual that is independent of X. Unmeasured structure
instead gives many correlated columns a small score each. So this sums the squared scores of a
sample of the columns, and compares that with the sums that random signs would give.
"""

from __future__ import annotations

import numpy as np

from etlasso._common.aliases import Floats, Indices
from etlasso._common.checks import warn
from etlasso._descent.solved_path import SolvedPath
from etlasso._kernels.cholesky import inverse_factor
from etlasso._kernels.matrices import gram, inverse, product
from etlasso._selection.control.statistic import chi_square_level
from etlasso._solver.solver import Solver

# Every constant here can change a warning.
_FEWEST = 30  # columns outside the model; among fewer, a few weak effects look the same
_TALL = 50  # rows a column, from which the model takes in whatever of X explains y
_COLUMNS, _MOST_VALUES = 400, 2**23  # in the sample, which needs no more columns than rows
_FIRST_LOOK, _HINT = 64, 0.5  # columns, and the standard errors at which the rest are fetched
_LEVEL = 0.05
_FIRST_ROWS, _ROWS = 600, 2000  # from which the columns' correlation is estimated, and then chance
_MOST_IN_MODEL = 200  # groups; beside more, what is left is many weak effects
_INFLATED = 1.2  # times chance: the least mean squared score that matters
_CAP = 6  # on a squared score with y, so that the few neighbours of an effect do not count
_RIDGE = 1.2  # times the mean eigenvalue: a direction with as much counts half
_STANDARD_ERRORS = 2.5  # by which it must exceed chance, on a scale where it is about normal
# A few effects that just miss the threshold give as many standard errors, but a smaller share of
# the residual. Under this share, only an excess that they could not give counts.
_SHARE, _OVERWHELMING = 0.03, 10
_CORRELATED = 1.5e-4  # the columns' least mean squared correlation


def warn_of_structure(solver: Solver, solved: SolvedPath, end: int) -> None:
    """Judge what is left beside the clear effects at the point before `end`. Structure also makes
    the other columns correlated, with y and with each other, which is far cheaper to check."""
    n, starts = solver.n_rows, solver.X.groups.starts
    if solver.X.groups.count < (fewest := max(_FEWEST, n / _TALL)):
        return
    squares = solver.null.correlations() ** 2
    squares[starts[1:] > starts[:-1] + 1] = np.nan
    if np.count_nonzero(squares >= 0) < fewest:
        return
    others = squares * solver.n_effective
    others[support := solver.support(solved, end)] = np.nan
    capped = np.minimum(others[others >= 0], _CAP)
    if capped.sum() <= _INFLATED * len(capped) or len(support) > min(_MOST_IN_MODEL, n / 2):
        return
    step, weight = _step(solver, _FIRST_ROWS), solver.X.weight
    values = solver.values(_sample(others, _FIRST_LOOK, _FIRST_ROWS), step)
    if _covariance(values * np.sqrt(weight[::step]), solver.has_rows) is None:
        return
    squares[model := _clear(solver, support)] = np.nan
    # Without rows the first look can afford all the columns, and a second would cost a copy of X.
    sample = _sample(squares, _FIRST_LOOK if solver.has_rows else _COLUMNS, 16 * len(weight))
    _, excess, more = _judged(solver, model, sample, solver.residual())
    is_hinted = excess > _HINT and more > _SHARE * n / 10 and solver.has_rows
    if not (is_hinted or _is_plain(excess, more / n)):
        return
    residual = (solver := solver.on_rows()).residual()
    if not solver.problem.family.is_least_squares:  # a line was good enough for the first look
        (refitter := solver.refitter()).hold(model)
        residual = refitter.fit(model.tolist()).residual
    sample = _sample(squares, min(_COLUMNS, max(n, _FEWEST)), n)
    inflation, excess, more = _judged(solver, model, sample, residual)
    if _is_plain(excess, more / n):
        _warn(solver, inflation)


def _is_plain(excess: float, share: float) -> bool:
    return excess > (_STANDARD_ERRORS if share > _SHARE else _OVERWHELMING)


def _warn(solver: Solver, inflation: float) -> None:
    is_gaussian = solver.problem.family.name == "gaussian"
    mends = "kinship=True, " * is_gaussian + "blocks= with their labels, " * (
        solver.problem.family.strata is None
    )
    warn(
        f"X's leading directions explain {inflation:.1f} times as much of the residual as chance "
        "would, as with ancestry, relatives or hidden batches, so expect false features; pass "
        f"{mends}{'or ' * bool(mends)}principal components by with_covariates. Many weak effects "
        "of correlated columns look the same, and do no harm",
        UserWarning,
    )


def _clear(solver: Solver, support: Indices) -> Indices:
    """Those that pass Bonferroni's threshold in a linear fit, from which the weakest leave in turn.
    The others were chosen for their noise, and would bend the residual. Larger groups all stay."""
    X, residual = solver.X, solver.residual()
    is_single = np.diff(X.groups.starts)[support] == 1
    kept, singles = support[~is_single], support[is_single]
    fixed = solver.model_values(np.concatenate([kept, solver.problem.unpenalised_groups]))
    own = np.concatenate([fixed, solver.values(singles)])
    spread = inverse(gram(own, X.weight))
    coef = product(scores := product(residual, own.T), spread)
    noise = (solver.null.norm**2 - np.sum(coef * scores)) / max(solver.n_effective - len(own), 1)
    freedom, first = solver.problem.family.freedom, len(fixed)
    least = chi_square_level(_LEVEL / X.groups.count, freedom) * noise / freedom
    spread, coef = spread[first:, first:], coef[:, first:]
    is_in = np.ones(len(singles), bool)
    while is_in.any():
        gains = np.sum(coef * coef, axis=0) / np.where(is_in, spread.diagonal(), 1)
        if gains[j := int(np.where(is_in, gains, np.inf).argmin())] > least:
            break
        along, is_in[j] = spread[j] / spread[j, j], False
        coef, spread = coef - coef[:, [j]] * along, spread - spread[:, [j]] * along
    return np.concatenate([kept, singles[is_in]])


def _judged(
    solver: Solver, model: Indices, sample: Indices, residual: Floats
) -> tuple[float, float, float]:
    """The sample's mean squared score over that of chance, and then its `_excess`."""
    values = solver.values(sample)
    X, weight = solver.X, solver.X.weight
    own = solver.model_values(np.concatenate([model, solver.problem.unpenalised_groups]))
    basis = product(inverse_factor(gram(own, weight)), own)
    values -= product(product(basis * weight, values.T).T, basis)
    residual = residual[np.sum(residual**2, axis=1).argmax()]
    residual = residual - product(product(residual[None], basis.T), basis)[0] * weight
    # Each row's part in each score, made up for what the model and any blocks took from it.
    scores, parts, n = product(residual[None], values.T), values, solver.n_rows
    unspent = max(solver.problem.n_independent - len(own) + X.centred, 1) / n
    if not solver.has_rows:  # take the noise to be even
        residual = np.sqrt(np.sum(residual**2 / weight) * weight / solver.n_effective)
    parts *= residual / np.sqrt(unspent)
    chance = float(np.einsum("ji,ji->", parts, parts))
    if not (ratio := float(np.sum(scores**2)) / (chance + 1e-300)) > _INFLATED:
        return ratio, 0.0, 0.0
    parts = parts[:, :: _step(solver, _ROWS)]
    return ratio, *_excess(scores / np.sqrt(chance), parts, solver.has_rows)


def _step(solver: Solver, most: int) -> int:
    """Between rows, to take no more than so many."""
    return solver.n_rows // most + 1 if solver.has_rows else 1


def _covariance(parts: Floats, are_rows: bool) -> Floats | None:
    """Their Gram matrix with a trace of 1, or None if they are few or hardly correlated."""
    by_row = np.einsum("ji,ji->i", parts, parts)
    if len(parts) < _FEWEST or not (total := by_row.sum()):
        return None
    covariance = gram(parts, np.full(len(by_row), 1 / total))
    crossed = np.sum(covariance**2) - are_rows * np.sum((by_row / total) ** 2)
    least = (1 + _CORRELATED * len(parts)) * np.sum(covariance.diagonal() ** 2)
    return covariance if crossed >= least else None


def _excess(scores: Floats, parts: Floats, are_rows: bool) -> tuple[float, float]:
    """What a ridge regression explains beyond chance: in standard errors, and in rows' worth. The
    scores' variances under random signs sum to 1, and go as the Gram matrix of the `parts`.

    A ridge weighs all the leading directions about alike. In a plain sum the first would drown the
    rest, which are what tells families from one common factor.
    """
    if (covariance := _covariance(parts, are_rows)) is None:
        return 0.0, 0.0
    count, n = parts.shape
    half = inverse_factor(covariance + np.eye(count) * _RIDGE / count)
    shares = np.eye(count) - gram(half, np.full(count, _RIDGE / count))  # by their eigenvalues
    mean = shares.trace()
    spread = np.sqrt(2 * max(np.sum(shares**2) - are_rows * mean**2 / n, 0)) / mean / 3
    # It is about a multiple of a chi-square, whose cube root is about normal (Wilson and Hilferty).
    root = (np.sum(product(scores, half.T) ** 2) / mean) ** (1 / 3)
    return float((root - 1 + spread**2) / (spread + 1e-300)), float(mean * (root**3 - 1))


def _sample(squares: Floats, most: int, n: int) -> Indices:
    """Groups that have a squared score, evenly by its rank, so that their order has no say."""
    known = np.flatnonzero(squares >= 0)
    count = min(len(known), most, max(_MOST_VALUES // n, _FEWEST))
    ranks = ((np.arange(count) + 0.5) * len(known) / max(count, 1)).astype(np.intp)
    return known[squares[known].argsort()[ranks]]
