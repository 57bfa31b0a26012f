"""The best model of each size, by drops, additions and exchanges of single columns.

The search runs among the columns held in memory. A read of X then finds any outside that would
help, and it goes on with those. Nothing here depends on a permutation.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from etlasso._common.aliases import Floats, Indices
from etlasso._selection.control.moves import Moves, Scanner
from etlasso._selection.control.statistic import chi_square_level
from etlasso._solver.refit import Model

# The variance of a score goes with the square of 1 - spent / n, which would make this 2. A little
# more held the false discovery rate on correlated columns.
_INFLATION = 2.4
_SPARE = 2  # sizes tried beyond the last that looks worth having
_MOST_READS = 5
_MOST_FETCHED = 24  # substitutes of one column, in one read
_HOPELESS = 16.0  # a substitute whose statistic is this far under the best is not fetched
_SEPARATED = 1e-5  # of the null model's loss

Columns = tuple[int, ...]


class Search:
    def __init__(self, scanner: Scanner, false_share: float) -> None:
        """It adds columns while no more than about `false_share` of them would be noise."""
        self._scanner, self._refitter = scanner, scanner.refitter
        self.false_share, self._n_tests = false_share, max(int(scanner.competes.sum()), 1)
        self._bonferroni = self.threshold(0.05)
        self.best: dict[int, Model] = {0: self._refitter.null}
        self.verified: dict[Columns, Moves] = {}  # moves among all of X
        self._worthwhile = 0  # the largest size that looks so
        self._fits: dict[Columns, Model] = {(): self._refitter.null}
        self._steps: dict[tuple[Columns, Columns], float] = {}
        self._moves: dict[Columns, Moves] = {}
        self._reduced: dict[Columns, tuple[int, Model]] = {}

    def run(self, start: Indices, most: int, by_chance: Callable[[int], float]) -> None:
        """Search up to `most` columns, until nothing in X improves that of `size_at(by_chance)`."""
        start = start[:most]
        self._scanner.hold(np.append(start, 0))  # never nothing
        model = self._prune(self._fit(tuple(sorted(start.tolist())), None))
        self._worthwhile, checked = max(self._worthwhile, len(model.columns)), [model]
        for _ in range(_MOST_READS):
            self._fetch_what_helps(checked)
            self._improve([*self.best.values(), model], most)
            likeliest, top = self.best[self.size_at(by_chance)], self.best[max(self.best)]
            if likeliest.columns in self.verified:
                return
            checked = [likeliest] if top is likeliest else [likeliest, top]

    def threshold(self, by_chance: float) -> float:
        """The statistic that this many columns of no effect would pass, in theory."""
        return chi_square_level(by_chance / self._n_tests, self._scanner.family.freedom)

    def size_at(self, by_chance: Callable[[int], float]) -> int:
        """The largest size whose evidence passes the `threshold` of `by_chance(size)`."""
        steps = enumerate(self.evidence(), 1)
        return max((k for k, step in steps if step > self.threshold(by_chance(k))), default=0)

    def evidence(self) -> Floats:
        """For each size from 1, the statistic of the step up to it.

        Steps are averaged until they never rise, so that a size is worth a threshold exactly if it
        has the best likelihood less that threshold for each column.
        """
        runs: list[tuple[float, int]] = []  # each one's mean and length
        for size in range(1, len(self.best)):
            mean, length = self._step(self.best[size - 1], self.best[size]), 1
            while runs and runs[-1][0] <= mean:
                earlier, count = runs.pop()
                mean, length = (earlier * count + mean * length) / (count + length), count + length
            runs.append((mean, length))
        return np.array([mean for mean, length in runs for _ in range(length)])

    def moves(self, model: Model) -> Moves:
        if model.columns not in self._moves:
            self._moves[model.columns] = self._scanner.among_held(model)
        return self._moves[model.columns]

    def verify(self, models: list[Model]) -> list[Moves]:
        """Moves among all of X, which takes a read unless they are known."""
        if new := [model for model in models if model.columns not in self.verified]:
            found = self._scanner.among_all(new)
            self.verified |= zip((model.columns for model in new), found, strict=True)
        return [self.verified[model.columns] for model in models]

    def _step(self, smaller: Model, model: Model) -> float:
        if (key := (smaller.columns, model.columns)) not in self._steps:
            self._steps[key] = self._discounted(self._statistic(smaller, model), smaller)
        return self._steps[key]

    def _statistic(self, smaller: Model, model: Model) -> float:
        """The likelihood ratio is too hopeful near separation, and the score test is on rare
        columns. For least squares they agree, and else the lesser counts."""
        ratio, moves = max(2 * (smaller.loss - model.loss), 0), self.moves(smaller)
        if self._refitter.loss.is_quadratic:
            return moves.noise.statistic(ratio)
        score = self._refitter.score_gain(*self._drop_weakest(model))
        if self._refitter.loss.is_diagonal:  # else the additions' are approximate
            score = max(score, moves.additions.max())
        if self._scanner.family.curvature_is_variance:
            return moves.noise.statistic(min(ratio, score))
        # The noise does not bound this ratio, so to take it as a share would inflate it.
        return min(moves.noise.statistic(score), ratio * moves.noise.freedom / moves.noise.total)

    def _discounted(self, statistic: float, model: Model) -> float:
        """A column's statistic on joining the model, less what the search has lent it.

        Each choice that was close fits the noise as further degrees of freedom would: twice the
        threshold times the density of columns at it (Tibshirani, 2015).
        """
        moves = self.moves(model)
        above = np.maximum(moves.noise.statistic(moves.held, moves.held) - statistic, 0)
        spent = min(statistic, self._bonferroni) * np.exp(-above / 2).sum()
        return float(statistic / (1 + _INFLATION * spent / moves.noise.freedom))

    def _prune(self, model: Model) -> Model:
        while model.columns:
            moves = self.moves(model)
            weakest = moves.noise.statistic(moves.held.min(), moves.held.min())
            if weakest > self.threshold(self.false_share * len(model.columns)):
                break
            model = self._drop_weakest(model)[1]
        return model

    def _improve(self, pending: list[Model], most: int) -> None:
        """Each model that is the best of its size proposes one of the sizes on either side."""
        expanded: set[Columns] = set()
        while pending:
            model = self._exchange(pending.pop())
            size = len(model.columns)
            if size in self.best and self._is_better(self.best[size], model):
                continue
            self.best[size] = model
            if model.columns not in expanded:
                expanded.add(model.columns)
                pending += self._add_best(model) if size < most else []
                pending += [self._drop_weakest(model)[1]] if size else []

    def _is_better(self, first: Model, second: Model) -> bool:
        """Of models that fit alike, as with identical columns, the one with the first columns."""
        lead, tie = 2 * (second.loss - first.loss), self.moves(second).noise.tie
        return lead > tie or (lead >= -tie and first.columns < second.columns)

    def _exchange(self, model: Model) -> Model:
        """Exchanges of different columns seldom interfere, so all that help are tried at once."""
        seen = {model.columns}
        while helpful := self._helpful_exchanges(model):
            for tried in (helpful, helpful[:1]):
                columns = dict(enumerate(model.columns)) | dict(tried)
                other = self._fit(tuple(sorted(set(columns.values()))), model)
                is_new = other.columns not in seen and len(other.columns) == len(columns)
                if is_new and self._is_better(other, model):
                    seen.add((model := other).columns)
                    break
            else:
                break
        return model

    def _helpful_exchanges(self, model: Model) -> list[tuple[int, int]]:
        """Each position's best substitute if it has one, from the largest gain down."""
        moves, columns = self.moves(model), np.array(model.columns, np.intp)
        gains, tie = moves.exchanges - moves.held[moves.positions], moves.noise.tie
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
        size, moves = len(model.columns), self.moves(model)
        is_separated = self._scanner.family.can_saturate and (
            model.loss < _SEPARATED * self._refitter.null.loss
        )
        if is_separated or not moves.additions.max(initial=0) > moves.noise.tie:
            return []
        j = _first_of_best(moves.additions, moves.columns, moves.noise.tie)
        statistic = self._discounted(moves.noise.statistic(moves.additions[j]), model)
        if statistic > self.threshold(self.false_share * (size + 1)):
            self._worthwhile = max(self._worthwhile, size + 1)
        if size >= self._worthwhile + _SPARE or moves.columns[j] in model.columns:
            return []
        return [self._fit(tuple(sorted([*model.columns, int(moves.columns[j])])), model)]

    def _drop_weakest(self, model: Model) -> tuple[int, Model]:
        """The column whose removal costs least, and the model without it.

        Wald's estimate of that cost is exact for least squares but collapses near separation, so
        it only decides the order in which columns are tried.
        """
        if model.columns not in self._reduced:
            moves, columns = self.moves(model), model.columns
            costs, tried = moves.held.copy(), {}
            while (a := _first_of_best(-costs, -np.array(columns), moves.noise.tie)) not in tried:
                tried[a] = self._fit(columns[:a] + columns[a + 1 :], model)
                costs[a] = 2 * (tried[a].loss - model.loss)
            self._reduced[columns] = columns[a], tried[a]
        return self._reduced[model.columns]

    def _fit(self, columns: Columns, start: Model | None) -> Model:
        if columns not in self._fits:
            self._fits[columns] = self._refitter.fit(columns, start)
        return self._fits[columns]

    def _fetch_what_helps(self, models: list[Model]) -> None:
        wanted = []
        for model, moves in zip(models, self.verify(models), strict=True):
            wanted.append(_leaders(moves.additions, _MOST_FETCHED + len(model.columns)))
            statistics = moves.noise.statistic(moves.exchanges, moves.held[moves.positions])
            for a in range(len(model.columns)):
                own = np.flatnonzero(moves.positions == a)
                own = own[statistics[own] > statistics[own].max(initial=0) - _HOPELESS]
                wanted.append(moves.substitutes[own[_leaders(statistics[own], _MOST_FETCHED)]])
        self._scanner.hold(np.concatenate(wanted))
        self._moves.clear()
        self._steps.clear()


def _first_of_best(gains: Floats, columns: Indices, tie: float) -> int:
    tied = np.flatnonzero(gains >= gains.max() - tie)
    return int(tied[columns[tied].argmin()])


def _leaders(gains: Floats, count: int) -> Indices:
    """The places of the largest positive gains, with any that tie with the last."""
    cut = np.partition(gains, -count)[-count] if len(gains) > count else 0
    return np.flatnonzero(gains > cut * (1 - 1e-6))
