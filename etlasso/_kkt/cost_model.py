"""Weighs fetches and steps against reads of X. A bad guess costs time, never accuracy."""

from __future__ import annotations

import numpy as np

from etlasso._common.aliases import Floats, Indices
from etlasso._descent.solved_path import StopRules
from etlasso._designs.base import Design

# Costs, in multiply-adds of the dense kernel.
_ROUND = 1.5e7  # the fixed part of a walk ahead and its check
_POINT = 8e5  # that of one point
_READ = 8  # an entry of X in one read
_FETCH = 60  # an entry that is copied and standardised
_HELD = 2e4  # a column that is carried along in the working set
_RESCORED = 300  # an entry that is scored at every point, for want of an exact Gram matrix
_SPARSE = 8  # a stored entry of a sparse matrix, as a multiple of a dense one

SKETCH_SHARE = 0.7  # of the memory budget, with many copies
LEAST_RANK, _MOST_RANK = 4, 32  # for each output
_FEW_COPIES = 4  # which get the most, since a lower rank costs reads
_LEAST_GROWTH = 32
# A column whose score is near lambda is fetched if that is cheap; an imminent one in any case.
# The look for an early stop sees only fetched columns, so it misses more if the first is raised.
_NEAR, _IMMINENT = 0.7, 0.9
# A walk goes on until lambda is this share of the best pseudo-score that it expects.
_OVERSHOOT = 0.9


class CostModel:
    def __init__(
        self, design: Design, n_groups: int, is_quadratic: bool, memory_budget: float
    ) -> None:
        """Below, a column is one of `n_groups` of the mean length."""
        n, p = design.shape
        self._width, self._length = p, design.entries / n_groups
        self._entry = _SPARSE if design.entries / p < n / _SPARSE else 1
        self._is_quadratic, self._memory_budget = is_quadratic, memory_budget
        self._most_growth = memory_budget / (32 * self._length)
        self._least_growth = max(_LEAST_GROWTH * n_groups // p, 4)
        self._read = _READ * self._entry * design.entries * design.read_cost
        self.most_fetched = max(int(self._most_growth / 2), 16 * n_groups // p, 1)  # at one time

    def most_rank(self, n_copies: int, n_outputs: int) -> int:
        """Of the sketch. Each vector takes a number for every column of every copy."""
        affordable = SKETCH_SHARE * self._memory_budget / (8 * self._width * n_copies * n_outputs)
        least = _MOST_RANK if n_copies <= _FEW_COPIES else LEAST_RANK
        return int(min(max(affordable, least), _MOST_RANK)) * n_outputs

    def most_points(self, residual_size: int) -> int:
        """Of one segment."""
        return int(min(max(self._memory_budget / 64 / residual_size, 4), 256))

    @property
    def most_suspects(self) -> float:
        """Beyond this many, a read that sharpens the sketch is cheaper than their exact scores."""
        return 16 + (_ROUND / 4 + self._read) / (2 * _FETCH * self._entry * self._length)

    def candidates(
        self, peaks: Floats, score_factors: Floats, support: int, spare: int, failed: bool
    ) -> Indices:
        """The outside columns to fetch, given their peak scores at the next points."""
        affordable = min((_ROUND + self._read) / 2 / self._column_cost(support), self._most_growth)
        few = min(3 * max(affordable, self._least_growth), self._most_growth)
        if np.count_nonzero(score_factors) <= max(
            few, support
        ):  # the real columns need no more checks
            return score_factors.nonzero()[0]
        near, imminent = np.count_nonzero(peaks > _NEAR), np.count_nonzero(peaks > _IMMINENT)
        least = self._least_growth if failed or spare < self._least_growth else 0
        count = max(min(int(near), int(affordable)), min(int(imminent), support), least)
        peaks[score_factors == 0] = -1
        best = peaks.argpartition(-min(count, len(peaks)))[max(len(peaks) - count, 0) :]
        best.sort()
        return best[score_factors[best] > 0]

    def _column_cost(self, support: int) -> float:
        entry = (_FETCH + _RESCORED * (not self._is_quadratic)) * self._entry
        return _HELD + (entry + support / self._entry) * self._length

    def walk_limits(
        self, level: float, rules: StopRules, support: int, spare: int | None, likely_points: int
    ) -> dict[str, float]:
        """How far to walk ahead, if the best pseudo-score for a residual of norm 1 is `level`.

        `spare` counts the idle columns, unless none is left outside.
        """
        most_columns, most_work, most_doubtful_work = rules.max_features + 1, np.inf, np.inf
        if spare is not None:
            # Once many candidates have entered, so have others from outside. And a segment that
            # may fail should not cost much more than the round that checks it.
            most_columns = min(most_columns, support + 2 * spare // 3)
            most_work = 3 * (_ROUND + self._read)
            # Beyond the likely points, most work is thrown away. A sparse entry counts as one.
            most_doubtful_work = (_ROUND + self._read / self._entry) / 2
        return {
            "pseudo_level": max(_OVERSHOOT * level, rules.least_level),
            "least_loss": rules.least_loss,
            "most_work": most_work,
            "most_columns": most_columns,
            "likely_points": likely_points,
            "most_doubtful_work": most_doubtful_work,
        }


def points_a_round(work_a_point: float) -> int:
    """As many as cost about what it does to stop and start again."""
    return int(2 * _ROUND / (work_a_point + _POINT))
