"""The mixed model, whose noise has a covariance proportional to h K + (1 - h) I.

X and y are seen through that matrix's inverse square root, and the rest of the fit is as ever.
The algebra on n by n matrices is LAPACK's, and so it takes the threads that NumPy is set to.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from etlasso._common.aliases import Floats, Indices
from etlasso._common.checks import warn
from etlasso._common.host import Runner, import_quietly
from etlasso._designs.base import as_array, spans
from etlasso._designs.mapped import RowMap
from etlasso._designs.reader import Reader
from etlasso._input.kinship import is_given, read_kinship
from etlasso._input.problem import Problem
from etlasso._results.data import Scan
from etlasso._selection.blocks import seen_through
from etlasso._solver.describe import genome_of

if TYPE_CHECKING:
    from etlasso._selection.control.moves import Scanner

# Of the mean eigenvalue. A matrix from genotypes with a tenth in gaps can reach about -0.1.
_CLEARLY_NEGATIVE = -0.25
_STEPS = 0.05, 0.01, 0.002, 0.0005, 0.0001  # of the grids on which h is sought, each about the last
_MOST_HERITABLE = 0.999


class MixedModel:
    """K's eigenbasis. K is first centred, which changes no slope and leaves the constant alone,
    and scaled to a mean diagonal of 1. Weights are the precisions of the independent part."""

    def __init__(self, problem: Problem, kinship: Floats | None, runner: Runner) -> None:
        """It overwrites `kinship`, and takes it from X if that is None."""
        weight, blocks = problem.rows.weight, problem.family.strata
        self._problem, self._present = problem, np.flatnonzero(weight)
        own = weight[self._present]
        self._root, self._n_levels = np.sqrt(own), 1 if blocks is None else int(blocks.max()) + 1
        self._centring = RowMap(own, None if blocks is None else blocks[self._present])
        self._reader = Reader(problem.design, weight, (), runner, centred=True, standardize=True)
        matrix = self._of_columns() if kinship is None else kinship
        self._values, self._vectors = self._spectrum(matrix)

    def _of_columns(self) -> Floats:
        """Z Z', for the standardised columns Z that could be selected."""
        problem, n = self._problem, len(self._present)
        factors, update = problem.penalty.factors, import_quietly("scipy.linalg").blas.dsyrk
        columns, matrix = np.flatnonzero(factors > 0), np.zeros((n, n), order="F")
        for span in spans(len(columns), max(int(problem.settings.memory_budget / (64 * n)), 64)):
            values = self._standardised(columns[span])
            matrix = update(1.0, values.T, 1.0, matrix, overwrite_c=True)
        matrix += np.triu(matrix, 1).T
        return matrix.T

    def _standardised(self, which: Indices) -> Floats:
        """One column a row."""
        columns = self._reader.fetch(which)
        centre, scale, *_ = self._reader.measure(columns, which)
        values = as_array(columns).T.take(self._present, axis=1)
        values -= centre[:, None]
        values /= scale[:, None]
        return values

    def _centred(self, vectors: Floats) -> Floats:
        """Within the blocks, and times the weights' roots, in place."""
        self._centring.centre(vectors)
        vectors *= self._root
        return vectors

    def _spectrum(self, matrix: Floats) -> tuple[Floats, Floats]:
        size = np.abs(matrix.diagonal()).max()
        matrix = self._centred(np.ascontiguousarray(matrix))
        matrix = self._centred(np.ascontiguousarray(matrix.T))
        eigh = import_quietly("scipy.linalg").eigh
        values, vectors = eigh(matrix.T, overwrite_a=True, check_finite=False, driver="evd")
        typical = np.abs(values).sum() / (len(values) - self._n_levels + 1)
        if values[0] < min(_CLEARLY_NEGATIVE * typical, -1e-9 * size):
            raise ValueError(
                f"kinship is not positive semidefinite: an eigenvalue is {values[0] / typical:.3g} "
                "times their mean size; give covariances or relatedness, not distances, and with "
                "the diagonal in place"
            )
        if np.ptp(values[self._n_levels :]) <= 1e-9 * size:
            warn("kinship relates no rows more than others, so it has no effect", UserWarning)
            return np.zeros(len(values)), vectors
        values = np.maximum(values, 0)
        return values * (len(values) - self._n_levels + 1) / values.sum(), vectors

    def heritability(self, columns: Indices) -> float:
        """By restricted maximum likelihood, beside these columns and the unpenalised ones."""
        problem = self._problem
        columns = np.union1d(columns, np.flatnonzero(problem.penalty.factors == 0)).astype(np.intp)
        y = problem.family.y - (0 if problem.rows.offset is None else problem.rows.offset[0])
        y = self._centred(y[None, self._present])
        fixed = self._centred(self._standardised(columns)) if len(columns) else y[:0]
        _, sizes, axes = np.linalg.svd(fixed, full_matrices=False)
        axes = axes[sizes > 1e-8 * sizes.max(initial=0)]
        left = y - (y @ axes.T) @ axes
        if not (np.abs(left).max() > 1e-9 * np.abs(y).max() and self._values.any()):
            return 0.0
        rotated = np.vstack([axes, left / np.abs(left).max()]) @ self._vectors
        best, reach = 0.5, 0.5
        for step in _STEPS:
            grid = np.clip(best + np.arange(-reach, reach + step / 2, step), 0, _MOST_HERITABLE)
            best, reach = min(grid.round(4), key=lambda h: self._misfit(h, rotated)), step
        return float(best)

    def _misfit(self, h: float, rotated: Floats) -> float:
        """Minus twice the restricted log-likelihood. y is the last of the `rotated` vectors."""
        variances = h * self._values + 1 - h
        pivots = np.linalg.cholesky((rotated / variances) @ rotated.T).diagonal() ** 2
        freedom = len(variances) - self._n_levels - (len(rotated) - 1)
        spread = np.log(variances).sum() - self._n_levels * np.log(1 - h)
        return float(spread + np.log(pivots[:-1]).sum() + freedom * np.log(pivots[-1]))

    def whitened(self, h: float) -> Problem:
        half = self._vectors * (h * self._values + 1 - h) ** -0.25
        matrix = half @ half.T
        matrix *= self._root
        matrix /= self._root[:, None]
        problem = self._problem
        return seen_through(problem, RowMap(problem.rows.weight, problem.family.strata, matrix))


def given_covariates(problem: Problem, kinship: Any, X: Any, y: Any) -> Problem:
    """The mixed model of a path, whose heritability owes nothing to a selection."""
    if not is_given(kinship):
        return problem
    model = MixedModel(problem, read_kinship(kinship, problem, X, y), problem.settings.runner())
    h = model.heritability(np.empty(0, np.intp))
    return model.whitened(h)._replace(heritability=h)


def mixed_scan(scanner: Scanner) -> Scan:
    """Each column's test by generalised least squares, alone beside the covariates."""
    X, null = scanner.X, scanner.refitter.null
    (moves,), statistics = scanner.among_all([null]), np.zeros(X.groups.count + 1)
    moves = moves._replace(noise=moves.noise._replace(total=2 * null.loss + 1e-300))
    statistics[moves.groups] = moves.statistic(moves.additions, moves.groups)
    statistics *= 1 - 1.5 / max(moves.noise.freedom, 2)  # Bartlett's, to match the t test
    statistics = np.where(scanner.competes, statistics[:-1], np.nan)
    count = len(X.design.variants) or X.design.shape[1] - X.design.n_covariates
    return genome_of(X.design), statistics[X.groups.of(np.arange(count))].astype(np.float32), 1
