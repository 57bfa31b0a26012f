"""Mixes several responses so that their noise is uncorrelated, as a sum of squares supposes."""

from __future__ import annotations

import numpy as np

from etlasso._common.aliases import Floats
from etlasso._input.problem import Problem
from etlasso._kernels.cholesky import inverse_factor
from etlasso._kernels.matrices import gram, product
from etlasso._selection.control import constants
from etlasso._selection.control.moves import Scanner
from etlasso._solver.refit import Model


def decorrelated(problem: Problem, scanner: Scanner, pilot: Model) -> Problem:
    """By the residual of the pilot's clear groups. One that was chosen by chance would make the
    noise look small along its own effect, and so raise its own statistic."""
    refitter, root = scanner.refitter, np.sqrt(scanner.X.weight)
    half, least = _whitening(pilot.residual / root), scanner.threshold(constants.CLEAR)

    def is_clear(group: int) -> bool:
        without = refitter.fit([other for other in pilot.groups if other != group], pilot)
        gain = np.sum(product(half, (without.residual - pilot.residual) / root) ** 2)
        left = refitter.n_independent - len(refitter.places(pilot.groups))
        return bool(scanner.scale.of(left * np.log1p(gain), group, left) > least)

    half = _whitening(refitter.fit(list(filter(is_clear, pilot.groups)), pilot).residual / root)
    y = problem.family.y.T - (0 if problem.rows.offset is None else problem.rows.offset)
    family = problem.family.mixed(product(half / half.diagonal().max(), y / refitter.unit))
    return problem._replace(family=family, rows=problem.rows._replace(offset=None))


def _whitening(residual: Floats) -> Floats:
    """Few rows say little of many responses' covariance, so it is shrunk to its diagonal."""
    covariance = gram(residual, np.ones(n := residual.shape[1]))
    share = min(len(residual) / n, 1)
    sizes = np.maximum(covariance.diagonal(), 1e-12 * covariance.trace() + 1e-300)
    return inverse_factor((1 - share) * covariance + share * np.diag(sizes))
