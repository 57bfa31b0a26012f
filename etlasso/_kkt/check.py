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


class Checked(NamedTuple):
    n_passed: int  # the points that solve the whole problem
    violators: Indices  # the real groups that fail the next one
    pseudo_scores: dict[int, Floats]  # each permuted copy's best at the points that were checked
    coordinates: Floats  # of the residuals in the sketch, over their lambdas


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
        estimates, sketch = self._estimates, self._estimates.sketch
        near = 1 - max(100 * TIE, 1.02 * min(slack, self._tol))
        copies = [0] * bool(estimates.n_outside) + halting + later
        sketch.project(segment)
        for aim in ERROR_AIMS:
            if not sketch.is_within(REUSE * (allowed := aim / estimates.typical_factor)):
                segment = yield from estimates.sharpen(segment, allowed)
            coordinates = sketch.coordinates()
            count, suspects = self._suspects(coordinates, copies, halting, near)
            if max(map(len, suspects.values())) <= self._costs.most_suspects:
                break
        scores = estimates.exact_scores(segment.head(count), suspects, self._costs.most_fetched)
        real = scores.pop(0, np.empty((count, 0)))[:count]
        best = {copy: own[:count].max(axis=1, initial=0) for copy, own in scores.items()}
        points, places = (real >= near * segment.lambdas[:count, None]).nonzero()
        if not len(points):
            return Checked(count, points, best, coordinates)
        return Checked(int(points[0]), suspects[0][places[points == points[0]]], best, coordinates)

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
