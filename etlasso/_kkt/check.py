"""Checks a segment of the path against every group outside the working set, in bulk.

The estimates clear nearly all groups at every point. The few suspects that are left get exact
products, so the outcome never depends on the sketch; only the cost does.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from etlasso._common.aliases import Floats, Indices
from etlasso._descent.penalty import TIE
from etlasso._designs.sharing import Reads
from etlasso._kkt.cost_model import ERROR_AIMS, REUSE, CostModel
from etlasso._kkt.estimates import Estimates
from etlasso._kkt.segment import Segment

_FEW = 32  # groups, whose exact scores cost less than a sketch; all are then suspects
_NONE: Indices = np.empty(0, np.intp)


class Checked(NamedTuple):
    n_passed: int  # the points that solve the whole problem
    violators: Indices  # the real groups that fail the next one
    pseudo_scores: dict[int, Floats]  # each permuted copy's best at the points that were checked
    coordinates: Floats | None  # of the residuals in the sketch, over their lambdas, if it was used


class KKTCheck:
    def __init__(self, estimates: Estimates, costs: CostModel, tol: float) -> None:
        self._estimates, self._costs, self._tol = estimates, costs, tol
        # A pseudo-score within the tolerance of lambda is a tie, and only one beyond it enters.
        self.entry_ratio = 1 + max(TIE, 1.01 * tol)

    def check(
        self, segment: Segment, halting: list[int], later: list[int], slack: float
    ) -> Reads[Checked]:
        """The points after a `halting` copy has entered may be left unchecked, but not those after
        a `later` one has.

        `slack` is the points' largest violation on the working set, as a share of lambda. A real
        group that is so near lambda fails a point too, in case it is the first of identical ones.
        """
        estimates, near = self._estimates, 1 - max(100 * TIE, 1.02 * min(slack, self._tol))
        copies = [0] * bool(estimates.n_outside) + halting + later
        count, suspects, coordinates = yield from self._screen(segment, copies, halting, near)
        scores = estimates.exact_scores(segment.head(count), suspects, self._costs.most_fetched)
        best = {copy: own[:count].max(axis=1, initial=0) for copy, own in scores.items() if copy}
        if 0 in scores:
            fails = scores[0][:count] >= near * segment.lambdas[:count, None]
            if len(points := fails.nonzero()[0]):
                return Checked(int(points[0]), suspects[0][fails[points[0]]], best, coordinates)
        return Checked(count, _NONE, best, coordinates)

    def _screen(
        self, segment: Segment, copies: list[int], halting: list[int], near: float
    ) -> Reads[tuple[int, dict[int, Indices], Floats | None]]:
        """Sharpen the sketch until the `_suspects` are few. Then come the points' coordinates."""
        estimates, sketch = self._estimates, self._estimates.sketch
        if estimates.n_groups <= _FEW:
            suspects = {copy: estimates.bounds[copy].score_factors.nonzero()[0] for copy in copies}
            return len(segment.lambdas), suspects, None
        sketch.project(segment)
        for aim in ERROR_AIMS:
            if not sketch.is_within(REUSE * (allowed := aim / estimates.typical_factor)):
                segment = yield from estimates.sharpen(segment, allowed)
            coordinates = sketch.coordinates()
            count, suspects = self._suspects(coordinates, copies, halting, near)
            if max(map(len, suspects.values())) <= self._costs.most_suspects:
                break
        return count, suspects, coordinates

    def _suspects(
        self, coordinates: Floats, copies: list[int], halting: list[int], near: float
    ) -> tuple[int, dict[int, Indices]]:
        """The number of points worth checking, and each copy's groups that may enter at them.

        A permuted copy's leaders come too, for the record of its best score at each point.
        """
        errors = self._estimates.sketch.errors(self._estimates.read_error)
        count, found = len(errors), {}
        for copy in copies:
            bound, halts = self._estimates.bounds[copy], copy == 0 or [copy] == halting
            levels = near, self.entry_ratio
            found[copy] = bound.suspects(coordinates, errors[:count], *levels, halts, copy > 0)
            count = found[copy].n_points
        return count, {copy: own.before(count) for copy, own in found.items()}
