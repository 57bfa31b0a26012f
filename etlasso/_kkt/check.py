"""Checks a stretch of the path against every column outside the working set, in bulk.

The sketch's bound clears nearly all columns at every point. The few suspects that are left get
exact products, so the outcome never depends on the sketch; only the cost does.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from etlasso._common.aliases import Floats, Indices
from etlasso._descent.active_set import tie_share
from etlasso._designs.base import spans
from etlasso._kkt.bound import Bound
from etlasso._kkt.cost_model import Forecast
from etlasso._kkt.segment import Stretch
from etlasso._kkt.sketch import Basis

if TYPE_CHECKING:
    from etlasso._descent.solved_path import StopRules
    from etlasso._descent.working_set import WorkingSet

# The sketch's error as a share of lambda: what a read aims for, and then aims for if too many
# suspects remain. A sketch within `_REUSE` times the aim is tried without a read.
_ERROR_AIMS = 0.3, 0.06, 0.01
_REUSE = 1.5
_MOST_RANK = 32
_FEW = 32


class Screen:
    def __init__(self, working_set: WorkingSet) -> None:
        """Make the first read of X, at the working set's current fit."""
        self.working_set, self.features = working_set, working_set.features
        self.problem = problem = working_set.problem
        residual, norm = working_set.descent.residual, working_set.descent.residual_norm
        self.basis = Basis(self.features.weight, _MOST_RANK * len(residual))
        self.basis.project(residual[None], np.array([norm]))
        self.basis.cover(np.zeros(1))
        parts = self.features.survey(self.basis.vectors(0))
        self.reach = self.features.reaches()
        self.bounds = [Bound(self.features.flip, reach) for reach in self.reach]
        for bound, part in zip(self.bounds, parts, strict=True):
            bound.extend(part)

        self.n_outside = int(np.count_nonzero(self.reach[0]))
        self._typical_reach = self.reach[0].sum() / self.n_outside if self.n_outside else 1.0
        self.most_points = int(min(max(problem.memory_budget / 64 / residual.size, 4), 256))
        coordinates = self.basis.coordinates()
        self.null_scores, *pseudo = (bound.peaks(coordinates) for bound in self.bounds)
        self.tops = [float(scores.max()) for scores in (self.null_scores, *pseudo)]
        self.forecast = Forecast(problem, coordinates, self.tops, norm)
        self._violators: Indices = np.empty(0, np.intp)  # at the last check
        # A score within the tolerance of lambda is a tie. A real column is fetched from a wider
        # margin below, in case it is the first of identical ones; and `Bound` takes an entry for
        # sure from that margin above, which must therefore exceed the tie's.
        self.entry_ratio = 1 + max(tie_share(), 1.01 * problem.tol)
        self._nearly_one = 1 - max(100 * tie_share(), 1.02 * problem.tol)

    def note_fetched(self, which: Indices) -> None:
        self.n_outside -= int(np.count_nonzero(self.reach[0][which]))
        self.reach[0][which] = 0

    def close(self) -> None:
        """Stop checking real columns: a later stage has no use for any outside the working set."""
        self.n_outside = 0

    def candidates(self, support: int) -> Indices:
        """The outside columns most likely to enter next. They count as fetched from here on."""
        peaks = self.bounds[0].peaks(self.forecast.ahead)
        spare = len(self.working_set.ids) - support
        peaks[self._violators] += peaks.max() + 1  # unless some are fetched, the walk stalls
        failed = len(self._violators) > 0
        which = self.forecast.candidates(peaks, self.reach[0], support, spare, failed)
        self.note_fetched(which)
        return which

    def outlook(self, view: int, support: int, rules: StopRules) -> dict[str, float]:
        spare = len(self.working_set.ids) - support if self.n_outside else None
        return self.forecast.outlook(view, rules, support, spare)

    def check(self, stretch: Stretch, view: int, pseudo_scores: Floats) -> int:
        """Return how many of the points solve the whole problem, and fill their `pseudo_scores`.

        Those are of `view` and all later ones, since later stages share these points.
        """
        views = [0] if self.n_outside else []
        if view:
            views += range(view, len(self.bounds))
        self.basis.project(stretch.residuals, stretch.norms)
        for aim in _ERROR_AIMS:
            allowed = aim / self._typical_reach * stretch.lambdas[stretch.knots]
            if (self.basis.errors() > _REUSE * allowed).any():
                stretch = self._sharpen(stretch, allowed, views)
            ahead = stretch.interpolate(self.basis.coordinates(), per_lambda=True)
            errors = stretch.interpolate(self.basis.errors(), per_lambda=True)
            count, suspects = self._suspects(ahead, errors, views, view)
            if max(map(len, suspects.values())) <= self.forecast.most_suspects:
                break
        scores = self._exact_scores(stretch.head(count), suspects)
        for pseudo in scores.keys() - {0}:
            pseudo_scores[pseudo, :count] = scores[pseudo][:count].max(axis=1, initial=0)
        if self.n_outside:
            ratios = scores[0][:count] / stretch.lambdas[:count, None]
            count = self._first_failure(ratios, suspects[0])
            self.forecast.resume_at(count, ahead)
        if count and view:
            norm = stretch.interpolate(stretch.norms)[count - 1]
            self.forecast.note_scores(view, pseudo_scores[view:, count - 1], norm)
        return count

    def _sharpen(self, stretch: Stretch, allowed: Floats, views: list[int]) -> Stretch:
        """Read X to cover the stretch, or as much as the sketch has room for, which is returned."""
        known = self.basis.rank
        while not self.basis.cover(allowed[: len(stretch.knots)]):
            if not known:
                stretch = stretch.head(stretch.knots[(len(stretch.knots) - 1) // 2] + 1)
            known = 0
            self.basis.clear()
            self.basis.project(stretch.residuals, stretch.norms)
        if not known:
            for bound in self.bounds:
                bound.clear()
        if self.basis.rank > known:
            parts = self.features.products(self.basis.vectors(known), views)
            for view, part in zip(views, parts, strict=True):
                self.bounds[view].extend(part)
        return stretch

    def _suspects(
        self, coordinates: Floats, errors: Floats, views: list[int], halting: int
    ) -> tuple[int, dict[int, Indices]]:
        """The number of points worth checking, and each view's columns that may enter at them.

        A pseudo view's leaders come too, for the record of its best score at each point.
        """
        count, since = len(errors), {}
        for view in views:
            count, since[view] = self.bounds[view].suspects(
                coordinates, errors[:count], self._nearly_one, view in (0, halting), view > 0
            )
        if self.problem.design.shape[1] <= _FEW:  # their exact scores cost next to nothing
            since |= {view: count * (self.reach[view] == 0) for view in views if view}
        return count, {view: (first < count).nonzero()[0] for view, first in since.items()}

    def _exact_scores(self, stretch: Stretch, suspects: dict[int, Indices]) -> dict[int, Floats]:
        """Each view's scores[point, suspect]. The suspects of all views are fetched together."""
        n_knots, n_outputs, n = stretch.residuals.shape
        design, vectors = self.problem.design, stretch.residuals.reshape(-1, n)
        wanted = np.unique(np.concatenate(list(suspects.values())))
        room = int(self.problem.memory_budget / 32 * design.shape[1] / design.entries)
        products = {view: np.empty((len(vectors), len(suspects[view]))) for view in suspects}
        for span in spans(len(wanted), max(room, 16)):
            batch = wanted[span]
            columns = self.features.fetch(batch)
            for view, which in suspects.items():
                part = slice(which.searchsorted(batch[0]), which.searchsorted(batch[-1], "right"))
                if part.start < part.stop:
                    products[view][:, part] = self.features.products_of(
                        columns, batch.searchsorted(which[part]), which[part], view, vectors
                    )
        scores = {}
        for view, which in suspects.items():
            by_point = stretch.interpolate(products[view].reshape(n_knots, n_outputs, len(which)))
            scores[view] = self.features.strength(by_point, which) * self.reach[view][which]
        return scores

    def _first_failure(self, ratios: Floats, suspects: Indices) -> int:
        """The first point at which an outside column reaches lambda. Notes those that do."""
        points, places = (ratios >= self._nearly_one).nonzero()
        point = int(points[0]) if len(points) else len(ratios)
        self._violators = suspects[places[points == point]]
        return point
