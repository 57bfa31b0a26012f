"""Solves many points of a path side by side, for a tall X and a loss that is not least squares.

There a step costs the time to stream the working set from memory, so all the points share each
pass. Each takes Newton steps with its own exact slopes, and a Hessian that lies between those of
the first and the last point. The ordinary descent solves each step, on a few rows that have that
Hessian as their Gram matrix.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from etlasso._cd import Descent
from etlasso._common.aliases import Floats, Indices
from etlasso._descent.penalty import Weights
from etlasso._descent.quadratic import hessian
from etlasso._descent.solved_path import SolvedPath
from etlasso._descent.working_set import WorkingSet
from etlasso._designs.block import Block
from etlasso._families.base import ScaledResponse
from etlasso._families.gaussian_loss import GaussianLoss
from etlasso._kernels.outer import square_root
from etlasso._kkt.segment import Segment

# These change only the time. A point that fails them is left to the ordinary walk.
_MOST_STEPS = 12
_LONGEST_STEP = 3.0  # of a standardised coefficient, beyond which the model says little
_MOST_SWEEPS = 1000
_OUT = 0.01  # of the fall in the slopes, by which a Hessian may miss it
_STALE = 0.05  # a change in the rows' curvature, as a share, that no Hessian outlasts


class _Model:
    """Least squares on a few rows, with this Hessian and any slopes."""

    def __init__(self, hessian: Floats, tol: float) -> None:
        size, sizes = len(hessian), np.sqrt(np.maximum(hessian.diagonal(), 1e-300))
        root = square_root(np.hstack([hessian / sizes, np.eye(size)]) / sizes[:, None], 1e-15)
        self.hessian, self._y, self._tol = hessian, np.zeros(size), tol
        self._to_y = np.hstack([root[:, :size] * sizes, root[:, size:]]) * size**0.5
        columns, block = np.ascontiguousarray(self._to_y[:, :size].T), Block(size)
        everything = np.arange(size, dtype=np.intp)
        block.add_dense(columns, everything, None, np.zeros(size), np.ones(size), columns)
        self._descent = Descent(block, GaussianLoss(self._y, np.full(size, 1 / size)), None, tol)

    def at(self, coef: Floats, slopes: Floats, weights: Weights) -> Descent:
        self._y[:] = np.einsum("ij,j", self._to_y, np.append(coef, slopes))
        self._descent.restart(coef[None], weights)
        return self._descent

    def taught(self, step: Floats, fall: Floats) -> _Model:
        """One that foresees this fall in the slopes over this step (BFGS), if it was far out."""
        expected = np.sum(self.hessian * step, axis=1)
        seen, foreseen = np.sum(step * fall), np.sum(step * expected)
        is_out = np.abs(fall - expected).max() > _OUT * np.abs(fall).max()
        if not (is_out and np.abs(step).max() > 1e-9 and 0.2 * foreseen < seen < 5 * foreseen):
            return self
        change = np.outer(fall, fall / seen) - np.outer(expected, expected / foreseen)
        return _Model(self.hessian + change, self._tol)


class _Point(NamedTuple):
    coef: Floats
    slopes: Floats
    model: _Model


class Abreast:
    def __init__(
        self, working_set: WorkingSet, response: ScaledResponse, tol: float, most_points: int
    ) -> None:
        """The response's loss must be its own, since this moves and freezes it."""
        self._working_set, self._block, self._tol = working_set, working_set.block, tol
        self._loss, self._offset, self._most_points = response.loss, response.offset, most_points
        self._eta, self._residuals = np.empty((2, most_points, 1, self._loss.n))
        self._curvature = self._loss.row_curvature  # where a Hessian was last taken
        self._inverse_weight = 1 / self._curvature
        self._last: _Point | None = None

    def advance(self, solved: SolvedPath, end: int, pseudo_level: float) -> int:
        """Solve the next points, up to `end` at most, and return the end of those that converged.
        It goes little beyond where lambda falls under `pseudo_level` times the residual's norm."""
        start = solved.length
        lambdas = solved.lambdas[start : min(end, start + self._most_points)]
        level = pseudo_level * solved.norms[start - 1] if start else 0
        lambdas = lambdas[: max(np.count_nonzero(lambdas >= level) + 1, 3)]
        points = self._converge(self._before(solved.last_coef()[0]), lambdas, solved)
        for t, (point, (residual,)) in enumerate(zip(points, self._residuals, strict=False), start):
            solved.coefs[t, 0], solved.converged[t], self._last = point.coef, 1, point
            solved.norms[t] = np.einsum("i,i", residual, residual * self._inverse_weight) ** 0.5
            solved.worst_violation = max(solved.worst_violation, solved.violations[t])
        if len(points) < len(lambdas):  # their Hessians owe something to a point that failed
            self._last = None
        return start + len(points)

    def segment(self, solved: SolvedPath, start: int, end: int) -> Segment:
        """Of the points that it has just solved."""
        knots, norms = np.arange(end - start, dtype=np.intp), solved.norms[start:end].copy()
        lambdas = np.maximum(solved.lambdas[start:end], 1e-150)
        return Segment(lambdas, knots, self._residuals[: end - start], norms)

    def _before(self, coef: Floats) -> _Point:
        """The point from which all start."""
        coef = np.append(coef, np.zeros(self._block.size - len(coef)))
        if self._last is not None and np.array_equal(self._last.coef, coef):
            return self._last
        _, (slopes,) = self._evaluate(coef[None], np.zeros(1, np.intp))
        return _Point(coef, slopes, _Model(self._hessian(), self._tol))

    def _converge(self, before: _Point, lambdas: Floats, solved: SolvedPath) -> list[_Point]:
        """The first points, as far as they did."""
        count, weights = len(lambdas), self._working_set.weights
        coefs, slopes = (np.repeat(own[None], count, axis=0) for own in before[:2])
        models, moving = [before.model] * count, np.arange(count)
        judge = _Model(np.eye(len(before.coef)), self._tol)  # which loses no digit of the slopes
        shares = np.log(np.maximum(lambdas / solved.last_lambda(), 1e-9)).clip(max=-1e-12)
        for turn in range(_MOST_STEPS):
            earlier, steeper = coefs.copy(), slopes.copy()
            for t in moving.tolist():
                descent = models[t].at(coefs[t], slopes[t], weights)
                coefs[t] = descent.solve_afresh(lambdas[t], _MOST_SWEEPS)[0][0]
            if not np.abs(coefs - earlier).max() < _LONGEST_STEP:
                break
            losses, slopes[moving] = self._evaluate(coefs[moving], moving)
            if not np.isfinite(losses).all():
                break
            met = [judge.at(coefs[t], slopes[t], weights).meets(lambdas[t]) for t in moving]
            is_met, solved.violations[solved.length + moving] = np.transpose(met)
            solved.losses[solved.length + moving], is_last_moving = losses, moving[-1] == count - 1
            if not len(moving := moving[is_met == 0]):
                break
            if is_last_moving and self._has_drifted():
                first, drift = before.model.hessian, self._hessian() - before.model.hessian
                models = [_Model(first + own * drift, self._tol) for own in shares / shares[-1]]
            for t in moving.tolist() if turn else ():
                models[t] = models[t].taught(coefs[t] - earlier[t], steeper[t] - slopes[t])
        return list(map(_Point, coefs, slopes, models))[: moving[0] if len(moving) else count]

    def _evaluate(self, coefs: Floats, points: Indices) -> tuple[Floats, Floats]:
        """Their losses and slopes, from one pass each way. It keeps their residuals."""
        etas, first = self._eta[: len(coefs)], points[0]
        self._block.combine_into(coefs, etas[:, 0])
        if self._offset is not None:
            etas += self._offset
        losses = [
            self._loss.at(eta, self._residuals[t]) for eta, t in zip(etas, points, strict=True)
        ]
        slopes = self._block.times(self._residuals[first : points[-1] + 1, 0])
        return np.array(losses), slopes[points - first]

    def _has_drifted(self) -> bool:
        """Whether the last evaluation needs a new Hessian, to converge in a few steps."""
        self._loss.keep_hessian()
        change = np.abs(self._loss.row_curvature - self._curvature).sum() / self._curvature.sum()
        return bool(change > min(self._tol**0.2, _STALE))

    def _hessian(self) -> Floats:
        """At the loss's last evaluation."""
        self._loss.keep_hessian()
        self._curvature = self._loss.row_curvature
        return hessian(self._block, self._loss, np.arange(self._block.size, dtype=np.intp))
