"""Checks a stretch of the path against every column outside the working set, in bulk.

The sketch's bound clears nearly all columns at every point. The few suspects that are left get
exact products, so the outcome never depends on the sketch; only the cost does.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from etlasso._block import Block
from etlasso._designs.base import spans
from etlasso._sketch import Basis, bound_scores
from etlasso._typing import Floats, Indices

if TYPE_CHECKING:
    from etlasso._trail import StopRules
    from etlasso._working_set import WorkingSet

# The sketch's error as a share of lambda: what a read aims for, and then aims for if too many
# suspects remain. A sketch within `_REUSE` times the aim is tried without a read.
_ERROR_AIMS = 0.2, 0.05, 0.01
_REUSE = 2.0
_MOST_RANK = 32
_LEAST_GROWTH = 64
# A walk goes on until lambda is this share of the best pseudo-score that it expects.
_OVERSHOOT = 0.85
_LEAST_LAMBDA = 1e-150  # stands in for 0 as a divisor
_NONE: Indices = np.empty(0, np.intp)


class Screen:
    def __init__(self, working_set: WorkingSet) -> None:
        """Make the first read of X, at the working set's current fit."""
        self.working_set, self.features = working_set, working_set.features
        self.problem = problem = working_set.problem
        residual, weight = working_set.descent.residual, self.features.weight
        norms = np.array([np.sqrt(np.sum(residual * residual / weight))])
        self.basis = Basis(weight, _MOST_RANK * len(residual))
        self.basis.project(residual[None], norms)
        self.basis.cover(np.zeros(1))
        self.products = [[part] for part in self.features.survey(self.basis.vectors(0))]
        self.reach = [self.features.reach(view) for view in range(len(self.products))]
        self.n_outside = int(np.count_nonzero(self.reach[0]))
        self._typical_reach = self.reach[0].sum() / self.n_outside if self.n_outside else 1.0
        self.most_points = int(np.clip(problem.memory_budget / 64 / residual.size, 4, 128))

        self._ahead = np.ascontiguousarray(self.basis.coordinates())
        bounds = [self._bound(view, self._ahead, np.zeros(1)) for view in range(len(self.reach))]
        self.null_scores = bounds[0][0]
        self.tops = [float(top[0]) for _, top, _ in bounds]
        self._levels = np.array(self.tops) / (norms[0] or 1)
        self._violators = _NONE

    def note_fetched(self, which: Indices) -> None:
        self.n_outside -= int(np.count_nonzero(self.reach[0][which]))
        self.reach[0][which] = 0

    def close(self) -> None:
        """Stop checking real columns: a later stage has no use for any outside the working set."""
        self.n_outside = 0

    def candidates(self, support: int) -> Indices:
        """The outside columns most likely to enter next. They count as fetched from here on."""
        if not self.n_outside:
            return _NONE
        count = max(_LEAST_GROWTH, support)
        peaks = self._bound(0, self._ahead, np.zeros(len(self._ahead)))[0]
        peaks[self._violators[:count]] = np.inf
        if self.n_outside <= count:
            which = np.flatnonzero(self.reach[0])
        else:
            peaks[self.reach[0] == 0] = -1
            which = np.sort(np.argpartition(peaks, -count)[-count:])
        self.note_fetched(which)
        return which

    def outlook(self, view: int, support: int, rules: StopRules) -> dict[str, float]:
        most_columns, most_work = rules.max_features + 1, np.inf
        if self.n_outside:
            # Once many candidates have entered, so have others from outside. And a stretch that
            # may fail should not cost much more than the read that checks it.
            spare = len(self.working_set.ids) - support
            most_columns = min(most_columns, support + spare // 2)
            most_work = max(16.0 * self.problem.design.entries, 3e7)
        return {
            "pseudo_level": _OVERSHOOT * self._levels[view] if view else 0.0,
            "least_loss": rules.least_loss,
            "most_work": most_work,
            "most_columns": most_columns,
        }

    def check(
        self, residuals: Floats, norms: Floats, lambdas: Floats, view: int, pseudo_scores: Floats
    ) -> int:
        """Return how many of the points solve the whole problem, and fill their `pseudo_scores`.

        Those are of `view` and all later ones, since later stages share these points.
        """
        views = [0] * bool(self.n_outside) + list(range(view, len(self.reach)) if view else [])
        if not views:
            return len(lambdas)
        lambdas = np.maximum(lambdas, _LEAST_LAMBDA)
        self.basis.project(residuals, norms)
        for aim in _ERROR_AIMS:
            allowed = aim / self._typical_reach * lambdas
            if (self.basis.errors() > _REUSE * allowed).any():
                lambdas = lambdas[: self._extend(residuals, norms, allowed, views)]
            ahead = np.ascontiguousarray(self.basis.coordinates() / lambdas[:, None, None])
            count, suspects = self._suspects(ahead, self.basis.errors() / lambdas, views, view)
            if max(map(len, suspects.values())) <= max(256, self.problem.design.shape[1] // 8):
                break
        scores = self._exact_scores(residuals[:count], suspects)
        for pseudo in scores.keys() - {0}:
            pseudo_scores[pseudo, :count] = scores[pseudo].max(axis=1, initial=0)
        if self.n_outside:
            count = self._first_failure(scores[0] / lambdas[:count, None], suspects[0])
            self._ahead = ahead[min(count, len(ahead) - 1) :]
        if count and view:
            self._levels[view:] = pseudo_scores[view:, count - 1] / (norms[count - 1] or 1)
        return count

    @property
    def _nearly_one(self) -> float:
        """A column that only ties is fetched too, in case it is the first of identical ones."""
        return 1 - max(1e-7, 2 * self.problem.tol)

    def _extend(self, residuals: Floats, norms: Floats, allowed: Floats, views: list[int]) -> int:
        """Read X to cover the residuals, or as many as the sketch has room for. Returns those."""
        known, count = self.basis.rank, len(allowed)
        while not self.basis.cover(allowed[:count]):
            known, count = 0, count if known else (count + 1) // 2
            self.basis.clear()
            self.basis.project(residuals[:count], norms[:count])
        if not known:
            self.products = [[] for _ in self.products]
        if self.basis.rank > known:
            parts = self.features.products(self.basis.vectors(known), views)
            for view, part in zip(views, parts, strict=True):
                self.products[view].append(part)
        return count

    def _bound(
        self, view: int, coordinates: Floats, errors: Floats, among: Indices | None = None
    ) -> tuple[Floats, Floats, Indices]:
        products, flip, reach = self.products[view], self.features.flip, self.reach[view]
        if among is not None:
            products = [part.take(among, axis=1) for part in products]
            flip, reach = flip[among], reach[among]
        return bound_scores(products, flip, reach, coordinates, errors)

    def _suspects(
        self, coordinates: Floats, errors: Floats, views: list[int], halting: int
    ) -> tuple[int, dict[int, Indices]]:
        """The number of points worth checking, and each view's columns that may enter at them."""
        bounds = {view: self._bound(view, coordinates, errors) for view in views}
        count = len(errors)
        for view in {0, halting}.intersection(views):
            if (entered := bounds[view][1][:count] > 1.02).any():
                count = int(entered.argmax()) + 1
        suspects = {}
        for view, (peaks, _, leaders) in bounds.items():
            doubtful = peaks >= self._nearly_one
            if count < len(errors):
                among = np.flatnonzero(doubtful)
                peaks = self._bound(view, coordinates[:count], errors[:count], among)[0]
                doubtful[among] = peaks >= self._nearly_one
            if view:  # for the record of the best pseudo-score at each point
                doubtful[leaders[:count]] = True
            suspects[view] = np.flatnonzero(doubtful)
        return count, suspects

    def _exact_scores(self, residuals: Floats, suspects: dict[int, Indices]) -> dict[int, Floats]:
        """Each view's scores[t, suspect]. The suspects of all views are fetched together."""
        n_points, n_outputs, n = residuals.shape
        design, vectors = self.problem.design, residuals.reshape(-1, n)
        wanted = np.unique(np.concatenate(list(suspects.values())))
        room = int(self.problem.memory_budget / 32 * design.shape[1] / design.entries)
        parts = {view: [np.empty((len(vectors), 0))] for view in suspects}
        for span in spans(len(wanted), max(room, 16)):
            batch = wanted[span]
            columns = self.features.fetch(batch)
            for view, which in suspects.items():
                which = which[(which >= batch[0]) & (which <= batch[-1])]
                block, scaling = Block(n), self.features.scalings[view].take(which)
                self.features.load(block, columns, batch.searchsorted(which), scaling, view)
                parts[view].append(block.times(vectors))
        scores = {}
        for view, which in suspects.items():
            products = np.concatenate(parts[view], axis=1).reshape(n_points, n_outputs, len(which))
            scores[view] = self.features.strength(products, which) * self.reach[view][which]
        return scores

    def _first_failure(self, ratios: Floats, suspects: Indices) -> int:
        """The first point at which an outside column reaches lambda. Notes those that do."""
        failed = ratios.max(axis=1, initial=0) >= self._nearly_one
        self._violators = _NONE
        if not failed.any():
            return len(ratios)
        point = int(failed.argmax())
        order = np.argsort(-ratios[point])[: np.count_nonzero(ratios[point] >= self._nearly_one)]
        self._violators = suspects[order]
        return point
