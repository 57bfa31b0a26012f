"""Any storage with each gap filled from the columns that are most correlated with its own.

After a mean fill, a column's neighbours recover what it lost, and look like effects. Here a column
and its neighbours are taken as jointly normal, and a gap gets its mean given those that its row
has. y is never used. The fills are held as a sparse matrix beside X, which is never copied.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from etlasso._common import sparse
from etlasso._common.aliases import Floats, Indices
from etlasso._common.host import Runner
from etlasso._designs.base import Columns, Design, Request, Sums, as_array, as_matrix, spans
from etlasso._designs.bases import Bases
from etlasso._designs.groups import Groups
from etlasso._designs.memory import as_columns
from etlasso._designs.reader import Reader
from etlasso._designs.sharing import alone
from etlasso._designs.standardised import first_read
from etlasso._kernels.conditional import expect
from etlasso._kernels.matrices import gram, inverse, product

# These change the fills.
_NEIGHBOURS = 10  # which did as well as a model of all the columns
_ROWS_A_NEIGHBOUR = 5  # with fewer rows, a fill would mostly be noise
_MOST_ROWS = 20_000  # that a model is learnt from
_MOST_STEPS, _SETTLED = 30, 0.01  # it is learnt once no precision moves by this share

_FETCHED = 2**22  # values at a time

# A column and then its neighbours: their numbers, the centres and scales that standardise them, and
# their means and precision matrix in those units. Results store these, so they are plain tuples.
GapModel = tuple[Indices, Floats, Floats, Floats, Floats]


def fill(model: GapModel, values: Floats) -> Floats:
    """For some rows of a model's columns, with NaN in their gaps: the first column, filled."""
    _, centre, scale, mean, precision = model
    rows = np.ascontiguousarray((values - centre) / scale)
    return centre[0] + scale[0] * expect(rows, mean, precision, np.zeros(len(rows)))[0][:, 0]


class Regression:
    """Learns the models of any columns of a `design` that has its means in their gaps."""

    def __init__(
        self, design: Design, weight: Floats, memory_budget: float, runner: Runner
    ) -> None:
        reader = Reader(design, weight, (), runner, centred=True, standardize=True)
        no_vectors, bases = np.empty((0, len(reader.weight))), Bases(Groups(design.shape[1]))
        self._X = alone(first_read(reader, [bases], no_vectors)).X
        self._rows = np.flatnonzero(weight)
        self._at_once = max(int(memory_budget / (32 * sum(design.shape))), 1)
        self._models: dict[int, GapModel] = {}

    def models(self, columns: Indices) -> dict[int, GapModel]:
        """A constant column has none, and keeps its mean."""
        for _ in self.learn(np.array([j for j in columns if j not in self._models], np.intp)):
            pass
        return {j: self._models[j] for j in columns.tolist() if j in self._models}

    def learn(self, columns: Indices) -> Iterator[tuple[GapModel, Floats]]:
        """Yield each of some ascending columns' model, and the values of that model's columns."""
        design, columns = self._X.design, columns[self._X.scaling.scale[columns] < np.inf]
        for batch in (columns[span] for span in spans(len(columns), self._at_once)):
            families = self._with_neighbours(batch)
            for span in spans(len(batch), 1 + _FETCHED // (design.shape[0] * _NEIGHBOURS)):
                which = np.unique(families[span])
                fetched = as_array(design.columns_with_gaps(which))
                for family in families[span]:
                    values = fetched[:, which.searchsorted(family)]
                    self._models[int(family[0])] = model = self._fit(family, values)
                    yield model, values

    def _with_neighbours(self, columns: Indices) -> Indices:
        """A row for each column: itself, and those most correlated with it. It takes one read."""
        X, is_constant = self._X, np.isinf(self._X.scaling.scale)
        values = X.reader.standardised(columns, X.scaling.take(columns))
        values = values.toarray() if sparse.issparse(values) else values
        closeness = np.abs(alone(X.products(values.T * X.weight))[0]).round(9) - is_constant
        closeness[np.arange(len(columns)), columns] = np.inf
        count = min(1 + min(_NEIGHBOURS, len(X.weight) // _ROWS_A_NEIGHBOUR), np.sum(~is_constant))
        least = np.partition(closeness, -count, axis=1)[:, -count]
        found = (np.flatnonzero(row >= cut) for row, cut in zip(closeness, least, strict=True))
        ranked = zip(closeness, found, strict=True)
        return np.array([own[np.argsort(-row[own], kind="stable")[:count]] for row, own in ranked])

    def _fit(self, family: Indices, values: Floats) -> GapModel:
        """By expectation and maximisation. One more row of independent columns keeps it sound."""
        centre, scale = self._X.scaling.mean[family], self._X.scaling.scale[family]
        step = len(self._rows) // _MOST_ROWS + 1
        rows = np.ascontiguousarray((values[self._rows[::step]] - centre) / scale)
        weight = self._X.weight[::step] / self._X.weight[::step].sum()
        mean, precision = np.zeros(len(family)), np.eye(len(family))
        prior = precision * np.sum(weight**2)
        for _ in range(_MOST_STEPS):
            filled, spread = expect(rows, mean, precision, weight)
            mean, before = product(weight[None], filled)[0], precision.diagonal()
            precision = inverse(gram((filled - mean).T, weight) + spread + prior)
            if np.abs(precision.diagonal() / before - 1).max() < _SETTLED:
                break
        return family, centre, scale, mean, precision


class Regressed(Design):
    def __init__(
        self, design: Design, weight: Floats, memory_budget: float, runner: Runner
    ) -> None:
        """`design` has its columns' means in their gaps."""
        self._design, self.shape, self.dtype = design, design.shape, design.dtype
        self.names, self.categories = design.names, design.categories
        self.variants = design.variants
        self.n_covariates, self.read_cost = design.n_covariates, design.read_cost
        self.regression = Regression(design, weight, memory_budget, runner)
        none, self._means = np.empty(0, np.intp), np.zeros(design.shape[1])
        entries = [(np.empty(0), none, none)]
        for model, values in self.regression.learn(design.gappy):
            if len(rows := np.flatnonzero(np.isnan(values[:, 0]))):
                j = model[0][0]
                is_variant = j < len(design.variants)  # whose own fill knows no weights
                self._means[j] = np.nanmean(values[:, 0]) if is_variant else model[1][0]
                shifts = fill(model, values[rows]) - self._means[j]
                entries.append((shifts, rows, np.full_like(rows, j)))
        shifts, *places = map(np.concatenate, zip(*entries, strict=True))
        self._shifts = sparse.csc_array((shifts, places), shape=self.shape)  # off the gaps' means

    @property
    def entries(self) -> int:
        return self._design.entries + self._shifts.nnz

    @property
    def rounding(self) -> float | Floats:
        return self._design.rounding

    def read(self, request: Request, runner: Runner) -> Sums:
        origin, products = sums = self._design.read(request, runner)
        moved, m = (self._shifts.T @ request.vectors.T).T, len(request.vectors)
        products[:m] += moved
        if squared := request.n_squared:
            products[m:] += 2 * (self._means - origin) * moved[:squared]
            products[m:] += ((self._shifts * self._shifts).T @ request.vectors[:squared].T).T
        return sums

    def columns(self, which: Indices) -> Columns:
        columns, shifts = as_matrix(self._design.columns(which)), self._shifts[:, which]
        return as_columns(columns + (shifts if sparse.issparse(columns) else shifts.toarray()))

    def stripes(self, height: int) -> list[slice]:
        return self._design.stripes(height)

    def rows(self, span: slice) -> Any:
        rows, shifts = self._design.rows(span), self._shifts[span]
        return rows + (shifts if sparse.issparse(rows) else shifts.toarray())

    @property
    def most_threads(self) -> int:
        return self._design.most_threads

    def columns_with_gaps(self, which: Indices) -> Columns:
        return self._design.columns_with_gaps(which)

    def share_read(self, which: Indices) -> float:
        return self._design.share_read(which)
