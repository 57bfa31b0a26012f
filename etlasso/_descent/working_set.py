"""The real columns that the descent may use, and their way back to the caller's units."""

from __future__ import annotations

import numpy as np

from etlasso._cd import Descent
from etlasso._common.aliases import Floats, Indices
from etlasso._common.checks import warn
from etlasso._common.limits import require_memory
from etlasso._descent.duplicates import Twins
from etlasso._designs.base import SparseColumns
from etlasso._designs.standardised import Features
from etlasso._solver.scaled_response import Target

INTERCEPT = -1


class WorkingSet:
    """Arrays are by column of the descent's block. An infinite `l1` bars a column."""

    def __init__(self, features: Features, target: Target) -> None:
        self.features, self.target, self.problem = features, target, features.problem
        self.descent = Descent(target.loss, target.offset, self.problem.tol)
        self._twins = Twins(target.weight, self.problem.centred)
        size = int(self.problem.fit_intercept)
        self.ids: Indices = np.full(size, INTERCEPT, np.intp)  # the columns' numbers in X
        self.centre, self.l1, self.l2 = np.zeros((3, size))
        self.scale, self.positive = np.ones(size), np.zeros(size, bool)
        if size:
            ones, first = np.ones((1, len(target.weight))), np.zeros(1, np.intp)
            self.descent.block.add_dense(ones, first, None, self.centre, self.scale, ones)

    def add(self, which: Indices) -> None:
        """Fetch new columns, given in ascending order."""
        if not len(which):
            return
        design = self.problem.design
        n_bytes = 8 * len(which) * design.entries / design.shape[1]
        require_memory(n_bytes, "the working set", "set max_features, or stop at a larger lambda")
        columns, picks = self.features.fetch(which), np.arange(len(which), dtype=np.intp)
        if self.features.scalings:
            scaling = self.features.scalings[0].take(which)
        else:
            scaling = self.features.measure(columns, which)
            self._warn_of_own_intercept(which[np.isinf(scaling.scale)])
        if self.features.rows[0] is None and not isinstance(columns, SparseColumns):
            centre = scaling.centre  # the fetched copy is ours, so it is standardised in place
            self.descent.block.add_dense(columns.T, picks, None, centre, scaling.scale, columns.T)
        else:
            centre = self.features.load(self.descent.block, columns, picks, scaling)
        factor, ratio = self.problem.penalty_factor[which] * scaling.unit, self.problem.l1_ratio
        self.ids = np.concatenate([self.ids, which])
        self.centre = np.concatenate([self.centre, centre])
        self.scale = np.concatenate([self.scale, scaling.scale])
        self.l1 = np.concatenate(
            [self.l1, np.where(scaling.scale < np.inf, ratio * factor, np.inf)]
        )
        self.l2 = np.concatenate([self.l2, (1 - ratio) * factor * scaling.unit])
        self.positive = np.concatenate([self.positive, self.problem.positive[which]])
        self._bar_twins()

    def _warn_of_own_intercept(self, constant: Indices) -> None:
        if len(constant) and not self.problem.centred:
            warn(
                f"X's {self.problem.design.label(constant[0])} is unpenalised but constant, and "
                "constant columns are left out; for an intercept use fit_intercept=True",
                UserWarning,
            )

    def _bar_twins(self) -> None:
        """Of identical columns keep the first, unless a ridge lets them share.

        The screen fetches any column that ties with a selected one, so the first is here before
        a later one can reach the trail.
        """
        for group, signs in self._twins.groups(self.descent.block):
            members = [(j, sign) for j, sign in zip(group, signs, strict=True) if not self.l2[j]]
            members = [member for member in members if self.l1[member[0]] < np.inf]
            for later, later_sign in members:
                for first, first_sign in members:
                    if self._replaces(first, later, first_sign == later_sign):
                        self.l1[later] = np.inf
                        break

    def _replaces(self, first: int, later: int, same_sign: bool) -> bool:
        if self.positive[first] and not (same_sign and self.positive[later]):
            return False
        margin = self.l1[later] * (1 + 1e-10 if self.ids[first] < self.ids[later] else 1 - 1e-10)
        both_free = self.l1[first] == 0 and margin == 0
        return bool(first < later if both_free else self.l1[first] < margin)

    def restrict(self, which: Indices) -> None:
        """Bar every penalised column but these, given by their numbers in X."""
        allowed = np.zeros(self.problem.design.shape[1] + 1, bool)
        allowed[which] = True
        self.l1[~allowed[self.ids] & (self.l1 > 0)] = np.inf

    def restart(self, coef: Floats) -> None:
        self.descent.restart(coef, self.l1, self.l2, self.positive.view(np.uint8))

    def padded(self, coef: Floats) -> Floats:
        """Coefficients from when the set was smaller, with zeros for the newer columns."""
        wider = np.zeros((*coef.shape[:-1], len(self.ids)))
        wider[..., : coef.shape[-1]] = coef
        return wider

    def to_caller(self, coefs: Floats) -> tuple[Indices, Floats, Floats]:
        """Turn coefs[t, output, column] into the numbers of the columns that are ever non-zero,
        their coefficients, and the intercepts."""
        used = np.flatnonzero(coefs.any(axis=(0, 1)) & (self.ids[: coefs.shape[2]] != INTERCEPT))
        used = used[self.ids[used].argsort()]
        values = coefs.take(used, axis=2) * (self.target.scale / self.scale[used])
        intercepts = np.zeros(coefs.shape[:2])
        if self.problem.fit_intercept:
            intercepts = self.target.centre + self.target.scale * coefs[..., 0]
            intercepts -= (values * self.centre[used]).sum(axis=2)
        return self.ids[used], values, intercepts

    def from_caller(self, columns: Indices, values: Floats, intercept: Floats) -> Floats:
        """The inverse of `to_caller` at one point, for those of the columns that are allowed."""
        known = np.isin(self.ids, columns) & (self.l1 < np.inf)
        values = values[:, columns.searchsorted(self.ids[known])]
        values = np.where(self.positive[known], np.maximum(values, 0), values)
        coef = np.zeros((len(values), len(self.ids)))
        coef[:, known] = values * self.scale[known]
        if self.problem.fit_intercept:
            coef[:, 0] = intercept + (values * self.centre[known]).sum(axis=1) - self.target.centre
        return coef / self.target.scale
