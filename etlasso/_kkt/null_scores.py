"""What the first read of X tells: the scores at the null model, where nothing penalised is in."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from etlasso._common.aliases import Floats
from etlasso._kkt.estimates import Estimates
from etlasso._kkt.segment import Segment


class NullScores(NamedTuple):
    scores: Floats  # of the real groups
    factors: Floats  # what the penalty multiplied each by, which is 0 if the group cannot enter
    norm: float  # of the residual
    lambda_maxes: list[float]  # each copy's largest score

    def correlations(self) -> Floats:
        """Each group's with the residual, whatever its penalty, or NaN if it cannot enter."""
        return self.scores / np.where(self.factors > 0, self.factors, np.nan) / (self.norm or 1)


def null_scores(estimates: Estimates, null: Segment, most_fetched: int) -> NullScores:
    """The sketch spans the null residual, so only a rough read leaves the estimates inexact."""
    sketch, bounds = estimates.sketch, estimates.bounds
    coordinates, factors = sketch.coordinates(), bounds[0].score_factors
    real, copies = bounds[0].peaks(coordinates), range(1, len(bounds))
    peaks = (bounds[copy].peaks(coordinates) for copy in copies)
    if estimates.read_error and sketch.rank:
        slack = sketch.errors(estimates.read_error)[0] * factors
        leaders = [np.flatnonzero(own + slack > (own - slack).max()) for own in peaks]
        exact = estimates.exact_scores(null, dict(zip(copies, leaders, strict=True)), most_fetched)
        peaks = (own for own in exact.values())
    tops = [float(own.max(initial=0)) for own in peaks]
    return NullScores(real, factors, null.norm(0), [float(real.max()), *tops])
