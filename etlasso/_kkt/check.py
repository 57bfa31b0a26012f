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
from etlasso._kkt.sketch import Basis

# The sketch's error as a share of lambda: what a read aims for, and then aims for if too many
# suspects remain. A sketch within `_REUSE` times the aim is tried without a read.
_ERROR_AIMS = 0.3, 0.06, 0.01
_REUSE = 1.5
_FEW = 32  # columns, whose exact scores cost next to nothing


def start_check(
    reader: Reader,
    bases: list[Bases],
    penalty: ElasticNet,
    null: Segment,
    cost_model: CostModel,
    tol: float,
) -> Reads[KKTCheck]:
    """Make the first read of X, at `null`: the one point where nothing penalised is in."""
    basis = Basis(reader.weight, cost_model.most_rank(len(reader.rows), null.residuals.shape[1]))
    basis.project(null.residuals, null.norms)
    basis.cover(np.zeros(1))
    first = yield from first_read(reader, bases, basis.vectors(0))
    return KKTCheck(basis, first, penalty, null, cost_model, tol)


class KKTCheck:
    """Copy 0 is the real columns, and the others are permuted."""

    def __init__(
        self,
        basis: Basis,
        first: FirstRead,
        penalty: ElasticNet,
        null: Segment,
        cost_model: CostModel,
        tol: float,
    ) -> None:
        self._basis, self._penalty, self._cost_model = basis, penalty, cost_model
        self.columns, parts, self._read_error = first
        self._groups, self.null_square = self.columns.bases[0].groups, float(null.norms[0] ** 2)
        self._bounds = dict(enumerate(self._first_bounds(parts)))

        score_factors, coordinates = self._bounds[0].score_factors, self._basis.coordinates()
        self._first_factors = score_factors
        self.n_outside = int(np.count_nonzero(score_factors))
        self.typical_score_factor = score_factors.sum() / self.n_outside if self.n_outside else 1.0
        self.most_points = cost_model.most_points(null.residuals.size)
        self.null_scores = self._bounds[0].peaks(coordinates)
        self.lambda_maxes = [float(self.null_scores.max()), *self._best_pseudo_scores(null)]
        # What is known of the path ahead: each copy's best score for a residual of norm 1, the
        # next residuals' coordinates over their lambdas, and the last check's violators.
        self._levels = np.array(self.lambda_maxes) / (null.norms[0] or 1)
        self._ahead = coordinates / (min(self.lambda_maxes) or 1)
        self._violators: Indices = np.empty(0, np.intp)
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

    def _best_pseudo_scores(self, null: Segment) -> list[float]:
        """A copy's may be the top of a grid, so rough ones are taken again."""
        coordinates, copies = self._basis.coordinates(), range(1, len(self._bounds))
        if not self._read_error or not self._basis.rank:
            return [float(self._bounds[copy].peaks(coordinates).max()) for copy in copies]
        slack, leaders = self._errors(null)[0] * self._bounds[0].score_factors, {}
        for copy in copies:
            peaks = self._bounds[copy].peaks(coordinates)
            leaders[copy] = np.flatnonzero(peaks + slack > (peaks - slack).max())
        return [
            float(scores.max(initial=0)) for scores in self._exact_scores(null, leaders).values()
        ]

    def _errors(self, segment: Segment) -> Floats:
        """By knot, of any column's estimated product with the residual."""
        rough = self._read_error * np.sqrt(self._basis.rank) * segment.norms
        return self._basis.errors() + rough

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
        peaks[self._violators] += peaks.max() + 1  # unless some are fetched, the walk stalls
        failed = len(self._violators) > 0
        return self.hand_over(
            self._cost_model.candidates(peaks, score_factors, support, spare, failed)
        )

    def walk_limits(
        self, halting: list[int], support: int, spare: int, rules: StopRules
    ) -> dict[str, float]:
        level = min((self._levels[copy] for copy in halting), default=0.0)
        return self._cost_model.walk_limits(
            level, rules, support, spare if self.n_outside else None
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
        self._basis.project(segment.residuals, segment.norms)
        for aim in _ERROR_AIMS:
            allowed = aim / self.typical_score_factor * segment.lambdas[segment.knots]
            if (self._basis.errors() > _REUSE * allowed).any():
                segment = yield from self._sharpen(segment, allowed)
            ahead = segment.interpolate(self._basis.coordinates(), per_lambda=True)
            errors = segment.interpolate(self._errors(segment), per_lambda=True)
            count, suspects = self._suspects(ahead, errors, copies, halting, near)
            if max(map(len, suspects.values())) <= self._cost_model.most_suspects:
                break
        scores = self._exact_scores(segment.head(count), suspects)
        for copy in pseudo:
            pseudo_scores[copy, :count] = scores[copy][:count].max(axis=1, initial=0)
        if self.n_outside:
            ratios = scores[0][:count] / segment.lambdas[:count, None]
            count = self._first_failure(ratios >= near, suspects[0])
            self._ahead = ahead[min(count, len(ahead) - 1) :][:8:3].copy()  # every third is enough
        if count and pseudo:
            norm = segment.interpolate(segment.norms)[count - 1]
            self._levels[pseudo] = pseudo_scores[pseudo, count - 1] / (norm or 1)
        return count

    def _sharpen(self, segment: Segment, allowed: Floats) -> Reads[Segment]:
        """Read X to cover the segment, or as much as the sketch has room for, which is returned."""
        known, copies = self._basis.rank, [copy for copy in self._bounds if copy or self.n_outside]
        while not self._basis.cover(allowed[: len(segment.knots)]):
            if not known:
                segment = segment.head(segment.knots[(len(segment.knots) - 1) // 2] + 1)
            known = 0
            self._basis.clear()
            self._basis.project(segment.residuals, segment.norms)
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
            halts, bound = copy == 0 or [copy] == halting, self._bounds[copy]
            count, since = bound.suspects(
                coordinates, errors[:count], self._nearly_one if copy else near, halts, copy > 0
            )
            if copy and len(since) <= _FEW:
                since = count * (bound.score_factors == 0)
            found[copy] = (which := np.flatnonzero(since < count)), since[which]
        return count, {copy: which[since < count] for copy, (which, since) in found.items()}

    def _exact_scores(self, segment: Segment, suspects: dict[int, Indices]) -> dict[int, Floats]:
        """Each copy's scores[point, suspect]. The suspects of all copies are fetched together."""
        n_knots, n_outputs, n = segment.residuals.shape
        vectors = segment.residuals.reshape(-1, n)
        wanted = np.unique(np.concatenate(list(suspects.values())))
        scores = {
            copy: np.empty((len(segment.lambdas), len(own))) for copy, own in suspects.items()
        }
        for span in spans(len(wanted), self._cost_model.most_fetched):
            batch = wanted[span]
            columns, ascending, _ = self.columns.reader.fetch_unordered(self._groups.columns(batch))
            for copy, own in suspects.items():
                part = slice(own.searchsorted(batch[0]), own.searchsorted(batch[-1], "right"))
                if len(chosen := own[part]):
                    which = self._groups.columns(chosen)
                    products = self.columns.products_of(
                        columns, ascending.searchsorted(which), which, copy, vectors
                    )
                    slopes = segment.interpolate(products.reshape(n_knots, n_outputs, -1))
                    squares = self._penalty.squared_strengths(
                        slopes, chosen, self._groups.starts_of(chosen)
                    )
                    scores[copy][:, part] = (
                        np.sqrt(squares) * self._bounds[copy].score_factors[chosen]
                    )
        return scores

    def _first_failure(self, reaches: Mask, suspects: Indices) -> int:
        """The first point at which an outside column reaches lambda. Notes those that do."""
        points, places = reaches.nonzero()
        point = int(points[0]) if len(points) else len(reaches)
        self._violators = suspects[places[points == point]]
        return point
