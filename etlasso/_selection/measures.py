"""How well linear predictors do on the rows that a fold holds out. The definitions are glmnet's."""

from __future__ import annotations

from typing import Any

import numpy as np

from etlasso._common import checks
from etlasso._common.aliases import Floats, Indices, Mask
from etlasso._input.problem import Problem
from etlasso._selection.folds import Fold

_POWERS = {"deviance": 2, "mse": 2, "mae": 1, "class": 0, "auc": 0, "concordance": 0}  # of y's unit
_RANKINGS = "auc", "concordance"


class Measure:
    """Gives **losses**, which are the better the lower, and in units that cannot overflow."""

    def __init__(self, name: Any, problem: Problem) -> None:
        self._family, self._rows = problem.family, problem.rows
        if checks.choice(name, "measure", _POWERS) not in self._family.measures:
            listed = ", ".join(map(repr, self._family.measures))
            raise ValueError(
                f"measure={name!r} has no meaning for family={self._family.name!r}; "
                f"choose one of {listed}"
            )
        response = problem.scaled_response()
        self.name, self.unit, self._scale = name, response.unit, response.scale

    @property
    def is_squared_error(self) -> bool:
        return self._family.is_least_squares and self.name in ("deviance", "mse")

    def in_caller_units(self, values: Floats, *, signed: bool = True) -> Floats:
        with np.errstate(over="ignore"):
            for _ in range(_POWERS[self.name]):
                values = values * self._scale
        return -values if signed and self.name in _RANKINGS else values

    def evidence(self, fold: Fold) -> float:
        """What the fold's summed loss grows with: its rows, or for Cox's deviance its events."""
        counted = self._rows.weight * (self._family.evidence() if self.name == "deviance" else 1)
        return float(counted[fold.held_out].sum())

    def rows(self, fold: Fold) -> Indices:
        """Those whose linear predictors it needs."""
        needs_all = self.name == "deviance" and not self._family.rows_are_independent
        return np.flatnonzero(fold.held_out | (fold.training > 0) if needs_all else fold.held_out)

    def of(self, eta: Floats, fold: Fold) -> Floats:
        """A loss for each point, from eta[point, output, row] over `unit`, without the offset."""
        rows, weight = self.rows(fold), self._rows.weight
        eta = self._shifted(eta, rows)
        if self.name == "deviance":
            summed = self._family.held_out_deviance(
                lambda own: self._deviance(eta if own[rows].all() else eta[..., own[rows]], own),
                fold.held_out,
                fold.training > 0,
            )
            return summed / weight[fold.held_out].sum()
        weight = weight[rows] / weight[rows].sum()
        if self.name in _RANKINGS:
            return -self._family.concordance(rows, weight, eta[:, 0])
        with np.errstate(over="ignore"):
            observed, expected = self._family.observed(rows) / self.unit, self._family.expected(eta)
            if self.name == "class":
                errors = 1 - observed[expected.argmax(axis=1), np.arange(len(rows))]
            else:
                errors = np.sum(np.abs(expected - observed) ** _POWERS[self.name], axis=1)
        return np.sum(errors * weight, axis=1)

    def on(self, eta: Floats, own: Mask) -> Floats:
        """The mean deviance of these rows alone."""
        eta = self._shifted(eta, np.flatnonzero(own))
        return self._deviance(eta, own) / self._rows.weight[own].sum()

    def _shifted(self, eta: Floats, rows: Indices) -> Floats:
        return eta if self._rows.offset is None else eta + self._rows.offset[:, rows] / self.unit

    def _deviance(self, eta: Floats, own: Mask) -> Floats:
        weight = self._rows.weight[own]
        loss = self._family.loss(np.flatnonzero(own), weight / weight.sum(), self.unit)
        return 2 * weight.sum() * np.array(list(map(loss.at, np.ascontiguousarray(eta))))
