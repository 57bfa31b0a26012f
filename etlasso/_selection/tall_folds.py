"""The folds of tall least squares, all from one read of X.

Rows that every fold treats alike form a **cell**. Each training or held-out set is a few cells,
and its moments are the sum of theirs.
"""

from __future__ import annotations

import numpy as np

from etlasso._common.aliases import Floats, Indices
from etlasso._common.host import Runner
from etlasso._input.problem import Problem
from etlasso._selection.folds import Fold
from etlasso._solver.condensed import Gathered, gather, is_worth_gathering
from etlasso._solver.solver import Coefficients, Solver

_MOST_CELLS = 40


class TallFolds:
    def __init__(self, gathered: Gathered, folds: list[Fold], examples: Indices) -> None:
        """`examples` has one row of each cell."""
        self._gathered = gathered
        self._training = [fold.training[examples] for fold in folds]
        self._held_out = [gathered.of(fold.held_out[examples]) for fold in folds]

    @classmethod
    def of(
        cls, problem: Problem, folds: list[Fold], is_deep: bool, runner: Runner
    ) -> TallFolds | None:
        """None if it would not pay."""
        if len(folds) > _MOST_CELLS or not is_worth_gathering(problem, is_deep, len(folds)):
            return None
        if (cell := _cells(folds)) is None:
            return None
        examples = np.array([np.argmax(cell == c) for c in range(cell.max() + 1)])
        gathered = gather(problem, runner, is_deep, cell)
        return None if gathered is None else cls(gathered, folds, examples)

    def solvers(self, problems: list[Problem], batch: slice) -> list[Solver]:
        """For these folds' problems, after that of all the rows if there is one more."""
        gathered = self._gathered
        moments = [gathered.whole, *map(gathered.of, self._training[batch])][-len(problems) :]
        return list(map(gathered.solver, problems, moments))

    def squared_error(self, models: Coefficients, fold: int) -> Floats:
        return self._gathered.mean_squares(models, self._held_out[fold]).sum(axis=1)


def _cells(folds: list[Fold]) -> Indices | None:
    """Each row's, or None if there are too many."""
    cell = np.zeros(len(folds[0].held_out), np.intp)
    for training, held_out in folds:
        cell *= int(training.max()) + 2
        cell += training
        cell += ~held_out  # so 0 is held out, 1 unused, and more is trained on
        numbers = np.cumsum(np.bincount(cell) > 0) - 1
        if numbers[-1] >= _MOST_CELLS:
            return None
        cell = numbers.take(cell)
    return cell
