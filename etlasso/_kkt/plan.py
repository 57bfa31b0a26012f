"""Plans each round of a walk: which groups to fetch, and how far to go before the next check.

It learns from each check. A bad plan costs time, and never changes an answer.
"""

from __future__ import annotations

import numpy as np

from etlasso._common.aliases import Floats, Indices
from etlasso._descent.solved_path import StopRules
from etlasso._kkt.check import Checked
from etlasso._kkt.cost_model import CostModel
from etlasso._kkt.estimates import Estimates
from etlasso._kkt.null_scores import NullScores
from etlasso._kkt.segment import Segment

# A group whose score is near lambda is fetched if that is cheap, and an imminent one in any case.
_NEAR, _IMMINENT = 0.7, 0.9
_OVERSHOOT = 0.9  # a walk goes on until lambda is this share of the pseudo-score that it expects


class Plan:
    """`support` counts the groups in the model, and `spare` those that are held but idle."""

    def __init__(self, estimates: Estimates, null: NullScores, costs: CostModel) -> None:
        self._estimates, self._costs = estimates, costs
        # Each copy's best score for a residual of norm 1, which changes little along the path.
        self._levels = [best / (null.norm or 1) for best in null.lambda_maxes]
        # The next residuals' coordinates in the sketch, over their lambdas.
        self._ahead: Floats = estimates.sketch.coordinates() / (min(null.lambda_maxes) or 1)
        self._violators: Indices = np.empty(0, np.intp)
        self.most_points = self._likely_points = costs.most_points

    def learn(self, checked: Checked, segment: Segment) -> None:
        count, self._violators, pseudo_scores, ahead = checked
        grown = max(self._likely_points, 2 * count)
        self._likely_points = count if len(self._violators) else grown
        if ahead is not None and self._estimates.n_outside:
            self._ahead = ahead[min(count, len(ahead) - 1) :][:8:3].copy()  # every third is enough
        for copy, scores in pseudo_scores.items() if count else ():
            self._levels[copy] = scores.item(count - 1) / (segment.norm(count - 1) or 1)

    def entrants(self, support: int, spare: int, is_eager: bool) -> Indices:
        """The outside groups that are likeliest to enter next, ascending, or if eager all."""
        costs, bound = self._costs, self._estimates.bounds[0]
        affordable, is_outside = costs.affordable(support), bound.score_factors > 0
        few = min(6 * max(affordable, costs.least_growth), costs.most_growth)
        if is_eager or self._estimates.n_outside <= max(few, support):  # so no more checks
            return is_outside.nonzero()[0]
        peaks = bound.peaks(self._ahead)
        if failed := len(self._violators) > 0:  # unless some are fetched, the walk stalls
            peaks[self._violators] += peaks.max() + 1
        near, imminent = np.count_nonzero(peaks > _NEAR), np.count_nonzero(peaks > _IMMINENT)
        least = costs.least_growth if failed or spare < costs.least_growth else 0
        count = max(min(int(near), int(affordable)), min(int(imminent), support), least)
        peaks[~is_outside] = -1
        best = peaks.argpartition(-min(count, len(peaks)))[max(len(peaks) - count, 0) :]
        return np.sort(best[is_outside[best]])

    def limits(
        self, halting: list[int], rules: StopRules, support: int, spare: int
    ) -> dict[str, float]:
        """How far to walk ahead, as the fields of `WalkLimits` in walk.pyx."""
        level = min((self._levels[copy] for copy in halting), default=0.0)
        most_columns, most_work, most_doubtful_work = rules.max_features + 1, np.inf, np.inf
        if self._estimates.n_outside:
            # Once many of the spare groups have entered, so have others from outside.
            most_columns = min(most_columns, support + 2 * spare // 3)
            most_work, most_doubtful_work = self._costs.most_work, self._costs.most_doubtful_work
        return {
            "pseudo_level": max(_OVERSHOOT * level, rules.least_level),
            "least_loss": rules.least_loss,
            "most_work": most_work,
            "most_columns": most_columns,
            "likely_points": self._likely_points,
            "most_doubtful_work": most_doubtful_work,
        }
