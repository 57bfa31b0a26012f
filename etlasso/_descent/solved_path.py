"""The solved points of a grid, and the rules that end a walk along it."""

from __future__ import annotations

import sys
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from etlasso._common.aliases import Floats, Indices, Mask
from etlasso._common.limits import require_memory

SATURATION = 0.999  # the share of the null deviance at which nothing is left to explain


class SolvedPath:
    """Points in the solver's units. The first `length` are known to solve the whole problem."""

    def __init__(self, lambdas: Floats, start: Floats, start_lambda: float, n_copies: int) -> None:
        """`start` holds the coefficients to begin from, which solve `start_lambda`."""
        self.lambdas, self.length = lambdas, 0
        self._start, self._start_lambda = start, start_lambda
        self.coefs = np.empty((len(lambdas), len(start), 0))  # [t, output, working-set column]
        self.table = np.zeros((4 + n_copies, len(lambdas)))  # one row a field, and then a copy
        self.losses, self.violations, self.norms, self.converged = self.table[:4]
        self.pseudo_scores = self.table[4:]
        self.worst_violation = 0.0  # at any point ever tried; infinite if one did not converge

    def widen(self, width: int) -> None:
        if width > self.coefs.shape[2]:
            n_bytes = 8 * width * len(self.lambdas) * self.coefs.shape[1]
            require_memory(n_bytes, "the path", "use fewer lambdas, or set max_features")
            narrow, self.coefs = self.coefs, np.empty((*self.coefs.shape[:2], width))
            if self.length:
                self.coefs[: self.length, :, narrow.shape[2] :] = 0
                self.coefs[: self.length, :, : narrow.shape[2]] = narrow[: self.length]

    def head(self, length: int) -> SolvedPath:
        """A path of its own that goes on from this one's first points."""
        other = SolvedPath(self.lambdas, self._start, self._start_lambda, len(self.pseudo_scores))
        other.widen(self.coefs.shape[2])
        other.coefs[:length], other.table[:, :length] = self.coefs[:length], self.table[:, :length]
        other.length, other.worst_violation = length, self.worst_violation
        return other

    def last_coef(self) -> Floats:
        return self.coefs[self.length - 1] if self.length else self._start

    def last_lambda(self) -> float:
        return float(self.lambdas[self.length - 1]) if self.length else self._start_lambda


@dataclass
class StopRules:
    least_loss: float = -np.inf  # saturation: the first point below it is the last
    least_level: float = 0.0  # so is the first whose lambda is under this times its residual's norm
    max_features: int = sys.maxsize // 2  # the first point above it is discarded
    count_departed: bool = False  # whether a group that has left again counts towards that
    horizon: int = sys.maxsize  # the points that are wanted for now
    hidden: Indices | None = None  # points that only serve as warm starts, and end nothing
    callback: Callable[[SolvedPath, int], bool] | None = None  # True makes a point the last

    @property
    def most_points(self) -> int:
        """A callback may stop the walk anywhere, so do not walk far past what it has seen."""
        return sys.maxsize if self.callback is None else 12

    def first_stop(
        self, solved: SolvedPath, start: int, end: int, groups: Indices
    ) -> tuple[int, str | None]:
        """Judge the points from `start` to `end`. Returns how many to keep, and any reason.

        `groups` has that of each of the working set's columns, with -1 for the intercept.
        """
        reason = None
        if self.max_features < solved.coefs.shape[2]:
            firsts = np.flatnonzero(np.diff(groups[: solved.coefs.shape[2]], prepend=-1))
            nonzero = solved.coefs[:end].any(axis=1)
            nonzero = np.logical_or.reduceat(nonzero, firsts, axis=1)
            if self.count_departed:
                nonzero = np.logical_or.accumulate(nonzero)
            if (t := self._first_shown(nonzero.sum(axis=1) > self.max_features)) < end:
                end, reason = t, "max_features"
        if (
            self.least_loss > -np.inf
            and (t := self._first_shown(solved.losses[:end] < self.least_loss)) < end
        ):
            end, reason = t + 1, "saturated"
        if (
            self.least_level
            and (low := solved.lambdas[:end] < self.least_level * solved.norms[:end]).any()
        ):
            end, reason = int(low.argmax()) + 1, "level"
        if self.callback is not None:
            for t in range(start, end):
                if self.callback(solved, t):
                    return t + 1, "callback"
        return end, reason

    def _first_shown(self, holds: Mask) -> int:
        """Of the points for which something holds, or else the number of points."""
        if self.hidden is not None:
            holds[self.hidden[self.hidden < len(holds)]] = False
        return int(holds.argmax()) if holds.any() else len(holds)
