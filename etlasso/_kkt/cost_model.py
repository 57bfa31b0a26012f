"""Guesses at what lies ahead on the path. A bad one costs time, never accuracy."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from etlasso._common.aliases import Floats, Indices
from etlasso._input.problem import Problem

if TYPE_CHECKING:
    from etlasso._descent.solved_path import StopRules

# Costs, in multiply-adds of the dense kernel.
_ROUND = 1.5e7  # the fixed part of a walk ahead and its check
_READ = 8  # an entry of X in one read
_FETCH = 60  # an entry that is copied and standardised
_HELD = 2e4  # a column that is carried along in the working set
_RESCORED = 300  # an entry that is scored at every point, for want of an exact Gram matrix
_SPARSE = 8  # a stored entry of a sparse matrix, as a multiple of a dense one

_LEAST_GROWTH = 32
# A column whose score is near lambda is fetched if that is cheap; an imminent one in any case.
_NEAR, _IMMINENT = 0.7, 0.9
# A walk goes on until lambda is this share of the best pseudo-score that it expects.
_OVERSHOOT = 0.85


class Forecast:
    def __init__(
        self, problem: Problem, coordinates: Floats, tops: list[float], norm: float
    ) -> None:
        """Start from the null residual's coordinates and norm, and each view's best score."""
        n, p = problem.design.shape
        self._length = problem.design.entries / p
        self._entry = _SPARSE if self._length < n / _SPARSE else 1
        self._is_quadratic = problem.response.family == "gaussian"
        self._most_growth = problem.memory_budget / (32 * self._length)
        self._read = _READ * self._entry * problem.design.entries
        self.levels = np.array(tops) / (norm or 1)  # each view's best score for a unit residual
        self.ahead = coordinates / (min(tops) or 1)  # of the next residuals, over their lambdas

    def resume_at(self, point: int, ahead: Floats) -> None:
        """Look ahead from a point of the last stretch. Every third of the next few is enough."""
        point = min(point, len(ahead) - 1)
        self.ahead = ahead[point : point + 8 : 3].copy()

    def note_scores(self, view: int, scores: Floats, norm: float) -> None:
        """Take the best scores of this view and the later ones, for a residual of this norm."""
        self.levels[view:] = scores / (norm or 1)

    @property
    def most_suspects(self) -> float:
        """Beyond this many, a read that sharpens the sketch is cheaper than their exact scores."""
        return 16 + (_ROUND / 4 + self._read) / (2 * _FETCH * self._entry * self._length)

    def candidates(
        self, peaks: Floats, reach: Floats, support: int, spare: int, failed: bool
    ) -> Indices:
        """The outside columns to fetch, given their peak scores at the points `ahead`."""
        affordable = min((_ROUND + self._read) / 2 / self._column_cost(support), self._most_growth)
        few = min(3 * max(affordable, _LEAST_GROWTH), self._most_growth)
        if np.count_nonzero(reach) <= max(few, support):  # the real columns need no more checks
            return reach.nonzero()[0]
        near, imminent = (int(np.count_nonzero(peaks > level)) for level in (_NEAR, _IMMINENT))
        least = _LEAST_GROWTH if failed or spare < _LEAST_GROWTH else 0
        count = max(min(near, int(affordable)), min(imminent, support), least)
        peaks[reach == 0] = -1
        best = peaks.argpartition(-min(count, len(peaks)))[max(len(peaks) - count, 0) :]
        best.sort()
        return best[reach[best] > 0]

    def _column_cost(self, support: int) -> float:
        entry = (_FETCH + _RESCORED * (not self._is_quadratic)) * self._entry
        return _HELD + (entry + support / self._entry) * self._length

    def outlook(
        self, view: int, rules: StopRules, support: int, spare: int | None
    ) -> dict[str, float]:
        """How far to walk ahead. `spare` counts the idle columns, unless none is left outside."""
        most_columns, most_work = rules.max_features + 1, np.inf
        if spare is not None:
            # Once many candidates have entered, so have others from outside. And a stretch that
            # may fail should not cost much more than the round that checks it.
            most_columns = min(most_columns, support + 2 * spare // 3)
            most_work = 3 * (_ROUND + self._read)
        return {
            "pseudo_level": _OVERSHOOT * self.levels[view] if view else 0.0,
            "least_loss": rules.least_loss,
            "most_work": most_work,
            "most_columns": most_columns,
        }
