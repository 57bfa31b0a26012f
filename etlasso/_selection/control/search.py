"""The best model of each size, by drops, additions and exchanges of single groups.

A size counts groups, and below a "column" is one of any rank.

The search runs among the columns held in memory. A read of X then finds any outside that would
help, and it goes on with those. Once a model has `MANY` groups, the sizes are those of a `Ladder`
instead, and the search moves its centre. Nothing here depends on a permutation.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from etlasso._common.aliases import Floats, Indices
from etlasso._selection.control import constants
from etlasso._selection.control.ladder import Ladder
from etlasso._selection.control.moves import Moves, Scanner
from etlasso._selection.control.shuffled import Pearson
from etlasso._selection.control.statistic import Noise, never_rising, share_kept, skew_corrected
from etlasso._solver.refit import Model

Members = tuple[int, ...]  # a model's groups


class Search:
    def __init__(self, scanner: Scanner, false_share: float) -> None:
        """It adds columns while no more than about `false_share` of them would be noise."""
        self.scanner, self._refitter = scanner, scanner.refitter
        self.false_share, self.threshold = false_share, scanner.threshold
        self.moves = scanner.among_held
        self.best: dict[int, Model] = {0: self._refitter.null}
        self.verified: dict[Members, Moves] = {}  # moves among all of X
        self.full: Noise | None = None  # what the model of all of X leaves, once that is used
        self.tick: Callable[[], object] = lambda: None  # hears of each model that is fitted
        self._worthwhile = 0  # the largest size that looks so
        self._fits: dict[Members, Model] = {(): self._refitter.null}
        self._steps: dict[tuple[Members, Members], float] = {}
        self._reduced: dict[Members, tuple[int, Model]] = {}
        self._pruned: Model | None = None  # the last to be so
        self._ladder: Ladder | None = None  # which takes the place of `best`
        self._likelihood_gains: dict[int, float] = {}

    @property
    def top(self) -> int:
        """The largest size."""
        return len(self._ladder.groups) if self._ladder else max(self.best)

    def members(self, size: int) -> Members:
        if self._ladder:
            return tuple(sorted(self._ladder.groups[:size].tolist()))
        return self.best[size].groups

    def model(self, size: int) -> Model:
        return self._fit(self.members(size), self._ladder.centre if self._ladder else None)

    def pruned(self, start: Indices) -> Model:
        """The model of some groups, which are ranked, less those that are plainly noise."""
        self._refitter.hold(start)
        if (model := self._fit(tuple(sorted(start.tolist())), None)) is self._pruned:
            return model
        while len(start) > 1 and self._refitter.separates(model):  # where every drop would tie
            model = self._fit(tuple(sorted((start := start[: 2 * len(start) // 3]).tolist())), None)
        if len(model.groups) > constants.MANY:
            ladder = self._ladder_about(model, 0)
            size = self._passing(never_rising(ladder.statistics), lambda k: self.false_share * k)
            model = self._fit(tuple(sorted(ladder.groups[:size].tolist())), model)
        while 0 < len(model.groups) <= constants.MANY:
            weakest = self.moves(model).held_statistics().min()
            if weakest > self.threshold(self.false_share * len(model.groups)):
                break
            model = self._drop_weakest(model)[1]
        self._pruned = model
        return model

    def ranked(self, model: Model) -> Indices:
        """Its groups, from the strongest down."""
        groups = np.array(model.groups, np.intp)
        return groups[np.argsort(-self.moves(model).held, kind="stable")] if len(groups) else groups

    def run(self, model: Model, most: int, by_chance: Callable[[int], float]) -> None:
        """Search from this model, up to `most` columns, until nothing in X improves the model of
        `size_at(by_chance)`."""
        self._worthwhile, checked = max(self._worthwhile, len(model.groups)), [model]
        if self._ladder or len(model.groups) > constants.MANY:
            return self._climb(self._ladder.centre if self._ladder else model, most, by_chance)
        for _ in range(constants.MOST_READS):
            self._fetch_what_helps(checked)
            if large := self._improve([*self.best.values(), model], most):
                return self._climb(large, most, by_chance)
            used = sorted({group for best in self.best.values() for group in best.groups})
            self.scanner.everywhere.expect(self._refitter.own_places(used))
            likeliest, top = self.best[self.size_at(by_chance)], self.best[self.top]
            if likeliest.groups in self.verified:
                return
            checked = [likeliest] if top is likeliest else [likeliest, top]

    def size_at(self, by_chance: Callable[[int], float]) -> int:
        """The largest size whose evidence passes the `threshold` of `by_chance(size)`."""
        return self._passing(self.evidence(), by_chance)

    def _passing(self, evidence: Floats, by_chance: Callable[[int], float]) -> int:
        steps = enumerate(evidence.tolist(), 1)
        return max((k for k, step in steps if step > self.threshold(by_chance(k))), default=0)

    def evidence(self) -> Floats:
        """For each size from 1, the statistic of the step up to it.

        Isotonic regression keeps them from rising. The steps above a threshold then end at the size
        with the best likelihood, less that threshold for each column.
        """
        if self._ladder:
            return never_rising(self._ladder.statistics.tolist())
        return never_rising(self._step(self.best[k], self.best[k + 1]) for k in range(self.top))

    def verify(self, models: list[Model]) -> list[Moves]:
        """Moves among all of X, which takes a read unless they are known."""
        if new := [model for model in models if model.groups not in self.verified]:
            found = self.scanner.among_all(new)
            self.verified |= zip((model.groups for model in new), found, strict=True)
        return [self.verified[model.groups] for model in models]

    def _step(self, smaller: Model, model: Model) -> float:
        """The score chi-square from `smaller` to `model`, as the null computes it, corrected for
        skewness and for the search. Rank and skewness are those of `model`'s weakest group."""
        if (key := (smaller.groups, model.groups)) not in self._steps:
            moves, (group, without) = self.moves(smaller), self._drop_weakest(model)
            ratio = max(_lead(model, smaller, moves) + moves.surcharge(group), 0)
            statistic = self._weighed(self._score(ratio, group, without, moves), group, smaller)
            at = self.scanner.expand(smaller)
            pearson = Pearson(at, at, self.scanner.X, self.scanner.family)
            sign = np.sign(model.coef[0, self._refitter.own_places([group])[0]])
            statistic = skew_corrected(statistic, sign * pearson.skews(np.array([group]))[0])
            if not self._refitter.loss.is_quadratic:  # a score can run far ahead of the likelihood
                plain = ratio * moves.noise.freedom / moves.noise.total
                statistic = min(statistic, moves.scale.of(plain, group, moves.noise.freedom, group))
            self._steps[key] = self._discounted(float(statistic), smaller)
        return self._steps[key]

    def _score(self, ratio: float, group: int, without: Model, moves: Moves) -> float:
        """The score test's gain, which for least squares is the likelihood's."""
        if self._refitter.loss.is_quadratic:
            return ratio
        gain, best = self._refitter.score_gain(group, without), _net_additions(moves).argmax()
        # The smaller model may have a better addition. Those are exact only for a diagonal Hessian.
        rival = moves.additions[best] + moves.surcharge(group) - moves.surcharge(moves.groups[best])
        return max(gain, rival) if self._refitter.loss.is_diagonal else gain

    def _weighed(self, gain: float, group: int, model: Model) -> float:
        """The statistic of a group that gains this much on joining the model."""
        moves = self.moves(model)
        if self.full is None:
            return moves.statistic(gain, group)
        statistic = self.full.statistic(gain, gain)
        return moves.scale.of(statistic, group, self.full.freedom, group)

    def _discounted(self, statistic: float, model: Model) -> float:
        """The full model's noise owes nothing to any choice."""
        if self.full is not None:
            return float(statistic)
        moves, bonferroni = self.moves(model), self.threshold(constants.REFERENCE_LEVEL)
        kept = share_kept(statistic, moves.held_statistics(), bonferroni, moves.noise.freedom)
        return float(statistic * kept)

    def _climb(self, model: Model, most: int, by_chance: Callable[[int], float]) -> None:
        """Each effect hides the others, so the reads are at the top of the ladder, until one brings
        nothing that joins the model of `size_at(by_chance)`, and little else. Then the centre moves
        to the last step that is likely real."""
        for _ in range(2 * constants.MOST_READS):
            known = set(self._refitter.held_groups[0].tolist())
            self._fetch_what_helps([model], before := max(self.top, len(model.groups)))
            model = self._recentre(model, most, lambda size: self.false_share * size)
            has_grown = self.top > before * (1 + self.false_share)
            if not has_grown and known.issuperset(self.members(self.size_at(by_chance))):
                break
        model = self.model(self.size_at(lambda _: constants.LIKELY))
        for _ in range(constants.MOST_CENTRES):
            if model is (model := self._recentre(model, most, lambda _: constants.LIKELY)):
                break

    def _recentre(self, model: Model, most: int, by_chance: Callable[[int], float]) -> Model:
        """Returns the next centre, which is the new ladder's model of `size_at(by_chance)`."""
        self._ladder = self._ladder_about(centre := self._exchange(model), most)
        model = self.model(self.size_at(by_chance))
        return centre if self._refitter.separates(model) else model

    def _ladder_about(self, centre: Model, most: int) -> Ladder:
        caps = self._likelihood_gains
        return Ladder(self.scanner, centre, self.full, most, self.false_share, caps)

    def _improve(self, pending: list[Model], most: int) -> Model | None:
        """Each model that is the best of its size proposes one of the sizes on either side. It
        stops at any model of more than `MANY` groups, which it returns."""
        expanded: set[Members] = set()
        while pending:
            model = self._exchange(pending.pop())
            if (size := len(model.groups)) > constants.MANY:
                return model
            if size in self.best and self._is_better(self.best[size], model):
                continue
            self.best[size] = model
            if model.groups not in expanded:
                expanded.add(model.groups)
                pending += self._add_best(model) if size < most else []
                pending += [self._drop_weakest(model)[1]] if size else []
        return None

    def _is_better(self, first: Model, second: Model) -> bool:
        """Of models that fit alike, as with identical columns, the one with the first columns."""
        moves = self.moves(second)
        lead, tie = _lead(first, second, moves), moves.noise.tie
        return lead > tie or (lead >= -tie and first.groups < second.groups)

    def _exchange(self, model: Model) -> Model:
        """Exchanges of different columns seldom interfere, so all that help are tried at once."""
        seen = {model.groups}
        while helpful := self._helpful_exchanges(model):
            for tried in (helpful, helpful[:1]):
                columns = dict(enumerate(model.groups)) | dict(tried)
                other = self._fit(tuple(sorted(set(columns.values()))), model)
                is_new = other.groups not in seen and len(other.groups) == len(columns)
                if is_new and self._is_better(other, model):
                    seen.add((model := other).groups)
                    break
            else:
                break
        return model

    def _helpful_exchanges(self, model: Model) -> list[tuple[int, int]]:
        """Each position's best substitute if it has one, from the largest gain down."""
        moves, columns = self.moves(model), np.array(model.groups, np.intp)
        gains, tie = moves.exchanges - moves.held[moves.positions], moves.noise.tie
        gains -= moves.surcharge(moves.substitutes) - moves.surcharge(columns[moves.positions])
        helps = np.flatnonzero(gains >= -tie)
        later = moves.substitutes[helps] - columns[moves.positions[helps]]
        helps = helps[(later < 0) | ((later > 0) & (gains[helps] > tie))]
        found = []
        while len(helps):
            best = helps[_first_of_best(gains[helps], moves.substitutes[helps], tie)]
            found.append((int(moves.positions[best]), int(moves.substitutes[best])))
            helps = helps[moves.positions[helps] != moves.positions[best]]
        return found

    def _add_best(self, model: Model) -> list[Model]:
        size, moves = len(model.groups), self.moves(model)
        if self._refitter.separates(model) or not moves.additions.max(initial=0) > moves.noise.tie:
            return []
        j = _first_of_best(_net_additions(moves), moves.groups, moves.noise.tie)
        statistic = self._discounted(
            self._weighed(moves.additions[j], moves.groups[j], model), model
        )
        if statistic > self.threshold(self.false_share * (size + 1)):
            self._worthwhile = max(self._worthwhile, size + 1)
        if size >= self._worthwhile + constants.SPARE or moves.groups[j] in model.groups:
            return []
        return [self._fit(tuple(sorted([*model.groups, int(moves.groups[j])])), model)]

    def _drop_weakest(self, model: Model) -> tuple[int, Model]:
        """The column whose removal costs least, and the model without it.

        Wald's estimate of that cost is exact for least squares but collapses near separation, so
        it only decides the order in which columns are tried.
        """
        if model.groups not in self._reduced:
            moves, columns = self.moves(model), model.groups
            costs, tried = moves.held - moves.surcharge(moves.model), {}
            while (a := _first_of_best(-costs, -np.array(columns), moves.noise.tie)) not in tried:
                tried[a] = self._fit(columns[:a] + columns[a + 1 :], model)
                costs[a] = _lead(model, tried[a], moves)
            self._reduced[columns] = columns[a], tried[a]
        return self._reduced[model.groups]

    def _fit(self, columns: Members, start: Model | None) -> Model:
        if columns not in self._fits:
            self._fits[columns] = self._refitter.fit(columns, start)
            self.tick()
        return self._fits[columns]

    def _fetch_what_helps(self, models: list[Model], top: int = 0) -> None:
        """A ladder with this `top` may grow fourfold, if so many additions look worthwhile."""
        wanted, scored = [], self.verify(models)
        if self._refitter.holds(self.scanner.competes):
            return
        for model, moves in zip(models, scored, strict=True):
            statistics = moves.statistic(moves.additions, moves.groups) if top else np.empty(0)
            passing = np.count_nonzero(statistics > self.threshold(self.false_share * 4 * top))
            count = max(len(model.groups), min(int(passing), 4 * top))
            wanted.append(_leaders(_net_additions(moves), constants.MOST_FETCHED + count))
            wanted.append(moves.groups[[moves.additions.argmax()]])  # so that some column is held
            statistics = moves.exchange_statistics()
            for a in range(len(model.groups)):
                own = np.flatnonzero(moves.positions == a)
                own = own[statistics[own] > statistics[own].max(initial=0) - constants.HOPELESS]
                wanted.append(
                    moves.substitutes[own[_leaders(statistics[own], constants.MOST_FETCHED)]]
                )
        self._refitter.hold(np.concatenate(wanted))


def _lead(first: Model, second: Model, moves: Moves) -> float:
    """The first's gain over the second, less the surcharges on their groups."""
    surcharges = [np.sum(moves.surcharge(list(model.groups))) for model in (first, second)]
    return float(2 * (second.loss - first.loss) - surcharges[0] + surcharges[1])


def _net_additions(moves: Moves) -> Floats:
    """Comparable across ranks, and positive where the gain is."""
    surcharges = moves.surcharge(moves.groups)
    return (moves.additions + np.max(surcharges) - surcharges) * (moves.additions > moves.noise.tie)


def _first_of_best(gains: Floats, columns: Indices, tie: float) -> int:
    tied = np.flatnonzero(gains >= gains.max() - tie)
    return int(tied[columns[tied].argmin()])


def _leaders(gains: Floats, count: int) -> Indices:
    """The places of the largest positive gains, with any that tie with the last."""
    cut = np.partition(gains, -count)[-count] if len(gains) > count else 0
    return np.flatnonzero(gains > cut * (1 - 1e-6))
