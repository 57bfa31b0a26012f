"""Estimates of every group's score, in every copy, with a safe bound on their error.

A read of X gives each column's products with the few vectors of the sketch. Those then serve at
every point whose residual the sketch nearly spans.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from etlasso._common.aliases import Floats, Indices
from etlasso._descent.penalty import ElasticNet
from etlasso._designs.groups import union
from etlasso._designs.sharing import Reads
from etlasso._designs.standardised import FirstRead
from etlasso._kkt.bound import Bound
from etlasso._kkt.segment import Segment
from etlasso._kkt.sketch import Sketch


class Estimates:
    """`bounds` has one for each copy that is still wanted. That of copy 0, the real columns, covers
    the `n_outside` groups that the working set does not hold."""

    def __init__(self, sketch: Sketch, first: FirstRead, penalty: ElasticNet) -> None:
        self.sketch, (self._X, parts, self.read_error) = sketch, first
        self.scaling, n_distinct = self._X.scaling, self._X.n_distinct
        factors = [penalty.score_factors(*self._X.by_group(copy)) for copy in range(n_distinct)]
        self.bounds: dict[int, Bound] = {}
        for copy, part in enumerate(parts):
            own = factors[copy % n_distinct]
            self.bounds[copy] = Bound(penalty.negative_weights, own, self._X.groups.starts)
            self.bounds[copy].extend(part)
        self.n_groups, self.n_outside = len(factors[0]), int(np.count_nonzero(factors[0]))
        self.typical_factor = factors[0].sum() / self.n_outside if self.n_outside else 1.0

    def strike(self, groups: Indices) -> None:
        """The working set now holds these real groups, which were outside."""
        if 0 in self.bounds:
            self.n_outside -= int(np.count_nonzero(self.bounds[0].score_factors[groups]))
            self.bounds[0].strike(groups)

    def retire(self, copies: Iterable[int]) -> None:
        """No later read serves these copies. Without copy 0, no real group is outside."""
        for copy in copies:
            self.bounds.pop(copy, None)
        self.n_outside *= 0 in self.bounds

    def sharpen(self, segment: Segment, allowed: float) -> Reads[Segment]:
        """Read X until the error over the segment is at most `allowed`, as a share of lambda. If
        the sketch has no room for that, it covers and returns the start of the segment."""
        known, copies = self.sketch.rank, [copy for copy in self.bounds if copy or self.n_outside]
        while not self.sketch.cover(allowed):
            segment, known = segment if known else segment.first_half(), 0
            self.sketch.clear()
            self.sketch.project(segment)
        for bound in () if known else self.bounds.values():
            bound.clear()
        if self.sketch.rank > known:
            vectors = self.sketch.vectors(known)
            parts = yield from self._X.products(vectors, copies, rough=self.read_error > 0)
            for copy, part in zip(copies, parts, strict=True):
                self.bounds[copy].extend(part)
        return segment

    def exact_scores(
        self, segment: Segment, wanted: dict[int, Indices], most_fetched: int
    ) -> dict[int, Floats]:
        """Each copy's scores[point, group] for its `wanted` groups, which are ascending."""
        groups = union(wanted.values())
        if len(groups) > most_fetched:
            middle = groups[len(groups) // 2]
            first = {copy: own[own < middle] for copy, own in wanted.items()}
            second = {copy: own[own >= middle] for copy, own in wanted.items()}
            halves = [self.exact_scores(segment, half, most_fetched) for half in (first, second)]
            return {copy: np.hstack([half[copy] for half in halves]) for copy in wanted}
        vectors = segment.residuals.reshape(-1, segment.residuals.shape[2])
        products = self._X.exact_products(vectors, wanted)
        return {
            copy: self.bounds[copy].score(segment, products[copy], own)
            for copy, own in wanted.items()
        }
