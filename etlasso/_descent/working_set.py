"""The real columns that the descent may use, and their way back to the caller's units."""

from __future__ import annotations

import numpy as np

from etlasso._common.aliases import Floats, Indices, Mask
from etlasso._common.checks import warn
from etlasso._common.limits import require_memory
from etlasso._descent.duplicates import Duplicates
from etlasso._descent.penalty import ElasticNet, Weights, makes_redundant
from etlasso._designs.bases import Bases
from etlasso._designs.block import Block
from etlasso._designs.reader import Reader, Scaling
from etlasso._families.base import ScaledResponse
from etlasso._kernels.loops import ever_nonzero

INTERCEPT = -1


class WorkingSet:
    """Arrays are by column of the block, whose first is the intercept's if there is one."""

    def __init__(
        self,
        reader: Reader,
        bases: Bases,
        penalty: ElasticNet,
        response: ScaledResponse,
        fit_intercept: bool,
    ) -> None:
        self._reader, self._penalty, self._response = reader, penalty, response
        self._bases = bases
        self.block, self.fit_intercept = Block(len(reader.weight)), fit_intercept
        self._duplicates = Duplicates(self.block, reader.weight, reader.centred)
        size = int(fit_intercept)
        self.ids: Indices = np.full(size, INTERCEPT, np.intp)  # the columns' numbers in X
        self.groups = self.ids  # and those of their groups
        self.centre, self.scale = np.zeros(size), np.ones(size)
        self.weights = Weights(
            np.zeros(size), np.zeros(size), np.zeros(size, bool), np.ones(size, np.intp)
        )
        self._unrestricted = self.weights.l1[:0]  # as far as `restrict` has seen it
        if size:
            ones, first = np.ones((1, self.block.n)), np.zeros(1, np.intp)
            self.block.add_dense(ones, first, None, self.centre, self.scale, ones)

    def add(
        self, chosen: Indices, scaling: Scaling | None = None, *, bar_duplicates: bool = True
    ) -> None:
        """Fetch new groups, given in ascending order. Without the scaling of all of X they are
        measured."""
        if not len(chosen):
            return
        design, bases, groups = self._reader.design, self._bases, self._bases.groups
        which, starts = groups.columns(chosen), groups.starts_of(chosen)
        n_bytes = 8 * len(which) * design.entries / design.shape[1]
        require_memory(n_bytes, "the working set", "set max_features, or stop at a larger lambda")
        columns, ascending, picks = self._reader.fetch_unordered(which)
        if scaling is None:
            scaling = self._reader.measure(columns, ascending).take(picks)
            self._warn_of_own_intercept(which[np.isinf(scaling.scale)])
        else:
            scaling = scaling.take(which)
        by_group = bases.by_group(scaling.take(starts[:-1]), chosen)
        columns, picks, ids, scaling = bases.rebase(columns, picks, which, scaling, whole=False)
        if not len(ids):
            return
        starts = groups.of(ids).searchsorted(np.concatenate([chosen, [groups.count]]))
        added = self._penalty.weights(chosen, by_group, bases.ranks(chosen), starts)
        added.l2[:] *= self._response.ridge
        added.l1[bases.spare(ids) & (added.l1 == 0)] = np.inf
        centre = self._reader.load(self.block, columns, picks, scaling, may_overwrite=True)
        centre = centre - scaling.centre * bases.is_mixed(ids)  # `to_columns` sees to their centres
        self.ids = np.concatenate([self.ids, ids])
        self.groups = np.concatenate([self.groups, groups.of(ids)])
        self.centre = np.concatenate([self.centre, centre])
        self.scale = np.concatenate([self.scale, scaling.scale])
        self.weights = Weights._make(map(np.concatenate, zip(self.weights, added, strict=True)))
        if bar_duplicates:
            self._bar_duplicates()

    def lacks(self, groups: Indices) -> Indices:
        """Those of these groups that it does not hold."""
        return groups[~self._mask(self.groups)[groups]]

    def values(self, groups: Indices, step: int) -> tuple[Floats, Indices]:
        """Every `step`-th value of the columns that it holds of these groups, one column a row,
        and the group of each."""
        places = np.flatnonzero(self._mask(groups)[self.groups])
        return self.block.dense(places, step), self.groups[places]

    def _mask(self, groups: Indices) -> Mask:
        """It has a place for every group, and a last one for the intercept."""
        mask = np.zeros(self._bases.groups.count + 1, bool)
        mask[groups] = True
        return mask

    def _warn_of_own_intercept(self, constant: Indices) -> None:
        if len(constant) and not self._reader.centred:
            warn(
                f"X's {self._reader.design.label(constant[0])} is unpenalised but constant, and "
                "constant columns are left out; for an intercept use fit_intercept=True",
                UserWarning,
            )

    def _bar_duplicates(self) -> None:
        """Of identical groups keep the first, unless the penalty lets them share.

        The KKT check fetches any group that ties with a selected one, so the first is here
        before a later one can reach the path.
        """
        ids, weights = self.groups, self.weights
        for same in self._duplicates.new_sets(weights.width):
            members = [(j, sign) for j, sign in same if weights.l1[j] < np.inf]
            for later, sign in members:
                if any(
                    makes_redundant(weights, first, later, s == sign, ids[first] < ids[later])
                    for first, s in members
                ):
                    weights.l1[later : later + weights.width[later]] = np.inf

    @property
    def unpenalised(self) -> Indices:
        return np.flatnonzero(self.weights.l1 == 0)

    def restrict(self, which: Indices) -> None:
        """Until the next call, bar every penalised group but these."""
        l1 = np.concatenate([self._unrestricted, self.weights.l1[len(self._unrestricted) :]])
        self._unrestricted = l1
        self.weights = Weights(
            np.where(self._mask(which)[self.groups] | (l1 == 0), l1, np.inf), *self.weights[1:]
        )

    def used(self, coefs: Floats) -> Indices:
        """The places of the columns of X that are non-zero somewhere in coefs[t, output, column],
        in the order that they have in X."""
        used = ever_nonzero(coefs, self.fit_intercept)
        return used[self.ids[used].argsort()]

    def to_caller(self, coefs: Floats) -> tuple[Indices, Floats, Floats]:
        """Turn coefs[t, output, column] into the numbers of the columns that are ever non-zero,
        their coefficients, and the intercepts."""
        used = self.used(coefs)
        values = coefs.take(used, axis=2) * (self._response.unit / self.scale[used])
        columns, in_columns, at_centres = self._bases.to_columns(self.ids[used], values)
        if not self.fit_intercept:
            return columns, in_columns, np.zeros(coefs.shape[:2])
        intercepts = self._response.centre + np.ravel(self._response.unit) * coefs[..., 0]
        intercepts -= (values * self.centre[used]).sum(axis=2) + at_centres
        if (shift := self._reader.shift) is not None:
            intercepts -= (in_columns * shift[columns]).sum(axis=2)
        return columns, in_columns, intercepts

    def from_caller(self, columns: Indices, values: Floats, intercept: Floats) -> Floats:
        """The inverse of `to_caller` at one point, for those of the columns that are allowed.
        Every group is one column."""
        known = np.isin(self.ids, columns) & (self.weights.l1 < np.inf)
        values = values[:, columns.searchsorted(self.ids[known])]
        values = np.where(self.weights.positive[known], np.maximum(values, 0), values)
        coef = np.zeros((len(values), len(self.ids)))
        coef[:, known] = values * self.scale[known]
        if self.fit_intercept:
            shift = 0 if self._reader.shift is None else self._reader.shift[self.ids[known]]
            at_centres = (values * (self.centre[known] + shift)).sum(axis=1)
            coef[:, 0] = intercept + at_centres - self._response.centre
        return coef / self._response.unit
