"""Checks a segment of the path against every group outside the working set, in bulk.

The sketch's bound clears nearly all groups at every point. The few suspects that are left get
exact products, so the outcome never depends on the sketch; only the cost does.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from etlasso._common.aliases import Floats, Indices, Mask
from etlasso._descent.penalty import TIE, ElasticNet
from etlasso._descent.solved_path import StopRules
from etlasso._designs.base import spans
from etlasso._designs.bases import Bases
from etlasso._designs.reader import Reader, Scaling
from etlasso._designs.sharing import Reads
from etlasso._designs.standardised import FirstRead, first_read
from etlasso._kernels.matrices import product
from etlasso._kkt.bound import Bound
from etlasso._kkt.cost_model import CostModel
from etlasso._kkt.segment import Segment
from etlasso._kkt.sketch import Sketch

# The sketch's error as a share of lambda: what a read aims for, and then aims for if too many
# suspects remain. A sketch within `_REUSE` times the aim is tried without a read.
_ERROR_AIMS = 0.3, 0.06, 0.01
_REUSE = 1.5


def start_check(
    reader: Reader,
    bases: list[Bases],
    penalty: ElasticNet,
    null: Segment,
    cost_model: CostModel,
    tol: float,
) -> Reads[KKTCheck]:
    """Make the first read of X, at `null`: the one point where nothing penalised is in."""
    basis = Sketch(reader.weight, cost_model.most_rank(len(reader.rows), null.residuals.shape[1]))
    basis.project(null)
    basis.cover(0)
    first = yield from first_read(reader, bases, basis.vectors(0))
    return KKTCheck(basis, first, penalty, null, cost_model, tol)


class KKTCheck:
    """Copy 0 is the real columns, and the others are permuted."""

    def __init__(
        self,
        basis: Sketch,
        first: FirstRead,
        penalty: ElasticNet,
        null: Segment,
        cost_model: CostModel,
        tol: float,
    ) -> None:
        self._basis, self._penalty, self._cost_model = basis, penalty, cost_model
        self.columns, parts, self._read_error = first
        self._groups, self.null_square = self.columns.bases[0].groups, null.norm(0) ** 2
        self._bounds = dict(enumerate(self._first_bounds(parts)))

        score_factors, coordinates = self._bounds[0].score_factors, self._basis.coordinates()
        self._first_factors = score_factors
        self.n_outside = int(np.count_nonzero(score_factors))
        self.typical_score_factor = score_factors.sum() / self.n_outside if self.n_outside else 1.0
        self.most_points = cost_model.most_points(null.residuals.size)
        self.null_scores = self._bounds[0].peaks(coordinates)
        self.lambda_maxes = [
            float(self.null_scores.max()),
            *self._best_pseudo_scores(null, coordinates),
        ]
        # What is known of the path ahead: each copy's best score for a residual of norm 1, the
        # next residuals' coordinates over their lambdas, the last check's violators, and how many
        # points the next check is likely to pass.
        self._levels = [best / (null.norm(0) or 1) for best in self.lambda_maxes]
        self._ahead = coordinates / (min(self.lambda_maxes) or 1)
        self._violators: Indices = np.empty(0, np.intp)
        self._likely_points = self.most_points
        # A pseudo-score within the tolerance of lambda is a tie. `Bound` takes an entry for sure
        # from as far above lambda as it looks below, which must therefore exceed the tie's margin.
        self.entry_ratio, self._tol = 1 + max(TIE, 1.01 * tol), tol
        self._nearly_one = 1 - max(100 * TIE, 1.02 * tol)

    def _first_bounds(self, parts: list[Floats]) -> Iterator[Bound]:
        shared, everything = None, slice(None)
        for scaling, bases, part in zip(
            self.columns.scalings, self.columns.bases, parts, strict=True
        ):
            if shared is None or scaling is not self.columns.scalings[0]:
                by_group = bases.by_group(scaling.take(self._groups.first), everything)
                shared = self._penalty.score_factors(by_group, bases.ranks(everything))
            bound = Bound(self._penalty.negative_weights, shared, self._groups.starts)
            bound.extend(part)
            yield bound

    def _best_pseudo_scores(self, null: Segment, coordinates: Floats) -> list[float]:
        """A copy's may be the top of a grid, so rough ones are taken again."""
        copies = range(1, len(self._bounds))
        if not self._read_error or not self._basis.rank:
            return [float(self._bounds[copy].peaks(coordinates).max()) for copy in copies]
        slack, leaders = self._basis.errors(self._read_error)[0] * self._bounds[0].score_factors, {}
        for copy in copies:
            peaks = self._bounds[copy].peaks(coordinates)
            leaders[copy] = np.flatnonzero(peaks + slack > (peaks - slack).max())
        return [
            float(scores.max(initial=0)) for scores in self._exact_scores(null, leaders).values()
        ]

    def finds_signal(self, rounding: float) -> bool:
        """Whether any real column's product with the null residual exceeds `rounding`."""
        return bool((self.null_scores > rounding * self._bounds[0].score_factors).any())

    @property
    def competes(self) -> Mask:
        """By column, side by side: whether it could enter."""
        could, starts = self._first_factors > 0, self._groups.starts
        return could if starts is None else could.repeat(np.diff(starts))

    def null_products(self) -> Floats:
        """By group: its score for a null residual of norm 1, but without its penalty; or NaN."""
        factors = np.where(self._first_factors > 0, self._first_factors, np.nan)
        return self.null_scores / factors / (np.sqrt(self.null_square) or 1)

    def estimated_squares(self, residual: Floats) -> tuple[float, int]:
        """From the sketch: the sum over the competing real columns of their squared products with
        this residual, made of unit norm; and their number."""
        parts, weight = self._bounds[0].parts, self.columns.reader.weight
        if not parts:
            return 0.0, 0
        known = self._basis.vectors(0)[: sum(map(len, parts))]
        coordinates = product(residual[None] / weight, known.T)
        products = product(coordinates, np.concatenate(parts))[0, self.competes]
        count = np.sum((self._first_factors > 0) * self.columns.bases[0].ranks(slice(None)))
        return float(np.sum(products**2) / (np.sum(coordinates**2) or 1)), int(count)

    def hand_over(self, which: Indices) -> tuple[Indices, Scaling]:
        """Those of these groups that are still outside, which the working set must now take, and
        the scaling of X."""
        which = which[self._bounds[0].score_factors[which] > 0]
        self.n_outside = max(self.n_outside - len(which), 0)
        self._bounds[0].strike(which)
        return which, self.columns.scalings[0]

    def close(self) -> None:
        """Stop checking real columns: a later stage has no use for any outside the working set."""
        self.n_outside = 0

    def retire(self, copies: Iterable[int]) -> None:
        """These copies will not be scored again."""
        for copy in copies:
            self._bounds.pop(copy, None)

    def candidates(self, support: int, spare: int) -> tuple[Indices, Scaling]:
        """Hand over the outside groups most likely to enter next. `spare` are held but idle."""
        peaks, score_factors = self._bounds[0].peaks(self._ahead), self._bounds[0].score_factors
        if failed := len(self._violators) > 0:  # unless some are fetched, the walk stalls
            peaks[self._violators] += peaks.max() + 1
        return self.hand_over(
            self._cost_model.candidates(peaks, score_factors, support, spare, failed)
        )

    def walk_limits(
        self, halting: list[int], support: int, spare: int, rules: StopRules
    ) -> dict[str, float]:
        level = min((self._levels[copy] for copy in halting), default=0.0)
        return self._cost_model.walk_limits(
            level, rules, support, spare if self.n_outside else None, self._likely_points
        )

    def passed(
        self,
        segment: Segment,
        halting: list[int],
        later: list[int],
        pseudo_scores: Floats,
        slack: float,
    ) -> Reads[int]:
        """Return how many of the points solve the whole problem, and fill their `pseudo_scores`.

        `slack` is their largest violation on the working set, as a share of lambda. A real column
        that is so near lambda fails a point too, in case it is the first of identical ones.
        """
        near = 1 - max(100 * TIE, 1.02 * min(slack, self._tol))
        pseudo = halting + later
        copies = [0, *pseudo] if self.n_outside else pseudo
        self._basis.project(segment)
        for aim in _ERROR_AIMS:
            if not self._basis.is_within(_REUSE * (allowed := aim / self.typical_score_factor)):
                segment = yield from self._sharpen(segment, allowed)
            ahead, errors = self._basis.coordinates(), self._basis.errors(self._read_error)
            count, suspects = self._suspects(ahead, errors, copies, halting, near)
            if max(map(len, suspects.values())) <= self._cost_model.most_suspects:
                break
        scores = self._exact_scores(segment.head(count), suspects)
        for copy in pseudo:
            scores[copy][:count].max(axis=1, initial=0, out=pseudo_scores[copy, :count])
        if self.n_outside:
            count = self._first_failure(scores[0][:count], near * segment.lambdas, suspects[0])
            grown = max(self._likely_points, 2 * count)
            self._likely_points = count if len(self._violators) else grown
            self._ahead = ahead[min(count, len(ahead) - 1) :][:8:3].copy()  # every third is enough
        for copy in pseudo if count else ():
            self._levels[copy] = pseudo_scores.item(copy, count - 1) / (
                segment.norm(count - 1) or 1
            )
        return count

    def _sharpen(self, segment: Segment, allowed: float) -> Reads[Segment]:
        """Read X to cover the segment, or as much as the sketch has room for, which is returned."""
        known, copies = self._basis.rank, [copy for copy in self._bounds if copy or self.n_outside]
        while not self._basis.cover(allowed):
            if not known:
                segment = segment.first_half()
            known = 0
            self._basis.clear()
            self._basis.project(segment)
        if not known:
            for bound in self._bounds.values():
                bound.clear()
        if self._basis.rank > known:
            vectors = self._basis.vectors(known)
            parts = yield from self.columns.reading(vectors, copies, self._read_error > 0)
            for copy, part in zip(copies, parts, strict=True):
                self._bounds[copy].extend(part)
        return segment

    def _suspects(
        self,
        coordinates: Floats,
        errors: Floats,
        copies: list[int],
        halting: list[int],
        near: float,
    ) -> tuple[int, dict[int, Indices]]:
        """The number of points worth checking, and each copy's groups that may enter at them.

        A permuted copy's leaders come too, for the record of its best score at each point.
        """
        count, found = len(errors), {}
        for copy in copies:
            level, halts = self._nearly_one if copy else near, copy == 0 or [copy] == halting
            found[copy] = self._bounds[copy].suspects(
                coordinates, errors[:count], level, halts, copy > 0
            )
            count = found[copy].n_points
        return count, {copy: own.before(count) for copy, own in found.items()}

    def _exact_scores(self, segment: Segment, suspects: dict[int, Indices]) -> dict[int, Floats]:
        """Each copy's scores[point, suspect]. The suspects of all copies are fetched together."""
        vectors, scores = segment.residuals.reshape(-1, segment.residuals.shape[2]), {}
        is_wanted = np.zeros(self._groups.count, bool)
        for copy, own in suspects.items():
            is_wanted[own], scores[copy] = True, np.empty((len(segment.lambdas), len(own)))
        (wanted,) = is_wanted.nonzero()
        for span in spans(len(wanted), self._cost_model.most_fetched):
            batch = wanted[span]
            columns, ascending, _ = self.columns.reader.fetch_unordered(self._groups.columns(batch))
            edges = np.array([batch[0], batch[-1] + 1])
            for copy, own in suspects.items():
                if len(chosen := own[(part := slice(*own.searchsorted(edges).tolist()))]):
                    which = self._groups.columns(chosen)
                    products = self.columns.products_of(
                        columns, ascending.searchsorted(which), which, copy, vectors
                    )
                    self._bounds[copy].score(segment, products, chosen, scores[copy][:, part])
        return scores

    def _first_failure(self, scores: Floats, levels: Floats, suspects: Indices) -> int:
        """The first point at which an outside column reaches its level. Notes those that do."""
        points, places = (scores >= levels[: len(scores), None]).nonzero()
        point = int(points[0]) if len(points) else len(scores)
        self._violators = suspects[places[points == point]] if len(points) else points
        return point
