"""The relaxed lasso: a blend of each point of a path with the unpenalised fit on its support."""

from __future__ import annotations

import numpy as np

from etlasso._common.aliases import Floats, Indices
from etlasso._input.problem import Problem
from etlasso._solver.refit import Refitter
from etlasso._solver.solver import Coefficients

GAMMAS = 0.0, 0.25, 0.5, 0.75, 1.0  # the lasso's share of a blend
_SPARE_ROWS = 3


class Relaxation:
    """Takes the points of one path in order."""

    def __init__(self, problem: Problem, refitter: Refitter) -> None:
        self._refitter, self._groups = refitter, problem.penalty.groups
        self._is_chosen = problem.penalty.factors > 0
        self._model = self._settled = refitter.null
        self._last: tuple[int, ...] | None = None
        self._loose: Indices | None = None
        self.loose: list[Indices | None] = []  # by point: any groups that separate the outcomes

    def of(self, lasso: Coefficients) -> Coefficients:
        """A support that leaves too few rows keeps the refit before it, as in glmnet."""
        supports = [self._support(lasso.columns[own.any(axis=0)]) for own in lasso.values]
        self._refitter.hold(np.concatenate(supports))
        coefs: list[Floats] = []
        for support in supports:
            has_room = (
                len(self._refitter.places(support))
                <= self._refitter.n_independent - _SPARE_ROWS + 1
            )
            if has_room and (groups := tuple(support.tolist())) != self._last:
                self._last = groups
                self._refit(groups)
            coefs.append(self._settled.coef)
            self.loose.append(self._loose)
        return Coefficients(*self._refitter.coefficients(coefs))

    def _support(self, columns: Indices) -> Indices:
        return self._groups.among(columns[self._is_chosen[columns]])

    def _refit(self, groups: tuple[int, ...]) -> None:
        refitter = self._refitter
        if refitter.separates(self._model):  # and so, in practice, will every later support
            self._settled = refitter.fit_with_ridge(groups, self._settled)
            return
        self._model = self._settled = refitter.fit(groups, self._settled)
        if not refitter.loss.is_quadratic:
            self._settled, _, self._loose = refitter.settle(self._model)


def blended(lasso: Coefficients, refits: Coefficients, gamma: float) -> Coefficients:
    columns = np.union1d(lasso.columns, refits.columns)
    values = np.zeros((*lasso.values.shape[:2], len(columns)))
    for model, share in ((lasso, gamma), (refits, 1 - gamma)):
        values[..., columns.searchsorted(model.columns)] += share * model.values
    return Coefficients(columns, values, gamma * lasso.intercepts + (1 - gamma) * refits.intercepts)
