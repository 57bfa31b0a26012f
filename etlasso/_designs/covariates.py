"""Designs side by side: a cohort's chromosomes, or any storage and its unpenalised covariates."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from etlasso._common import sparse
from etlasso._common.aliases import Floats, Indices
from etlasso._common.docs import documented
from etlasso._common.host import Runner
from etlasso._designs.base import Columns, Design, Request, Sums, as_matrix
from etlasso._designs.groups import starts_from
from etlasso._designs.memory import as_columns

MADE_UP = "x", "covariate"  # how the names start in a part that has none


class WithCovariates(NamedTuple):
    X: Any
    covariates: Any


@documented
def with_covariates(X: Any, covariates: Any) -> WithCovariates:
    """X followed by columns that are always in the model, such as age and sex. Nothing is copied.

    X's columns keep their numbers, and the covariates come after them with a penalty factor of 0
    and free signs. A `penalty_factor` or `positive` long enough to cover them overrides that.

    Parameters
    ----------
    X : anything that a fit takes, of shape (n, p)
    covariates : array, series or data frame, of shape (n,) or (n, k)

    Returns
    -------
    WithCovariates
        Stands for X anywhere, `predict` included.

    Examples
    --------
    {example}
    >>> age = rng.uniform(20, 80, 200)
    >>> joined = etlasso.with_covariates(X, age)
    >>> etlasso.et_lasso(joined, y, fwer=0.01, random_state=0).selected.tolist()
    [3, 30, 1000]

    {references}
    """
    return WithCovariates(X, covariates)


def made_up_names(prefix: str, count: int) -> list[str]:
    return [f"{prefix}{j}" for j in range(count)]


class SideBySide(Design):
    """Designs with the same rows."""

    def __init__(self, parts: Sequence[Design]) -> None:
        self.parts, self._starts = parts, starts_from(np.array([part.shape[1] for part in parts]))
        self.shape, self.read_cost = (parts[0].shape[0], int(self._starts[-1])), parts[0].read_cost

    @property
    def entries(self) -> int:
        return sum(part.entries for part in self.parts)

    def read(self, request: Request, runner: Runner) -> Sums:
        main = len(self.parts) - bool(self.n_covariates)  # the covariates need no threads or bar
        parts = [
            own.read(request, runner if k < main else Runner()) for k, own in enumerate(self.parts)
        ]
        return Sums(*(np.concatenate(field, axis=-1) for field in zip(*parts, strict=True)))

    @property
    def rounding(self) -> Floats:
        return np.concatenate([np.broadcast_to(own.rounding, own.shape[1]) for own in self.parts])

    def columns(self, which: Indices) -> Columns:
        return _side_by_side([part.columns(own) for part, own in self._split(which)])

    def slabs(self, width: int) -> list[Design]:
        return [slab for part in self.parts for slab in part.slabs(width)]

    def stripes(self, height: int) -> list[slice]:
        return min((part.stripes(height) for part in self.parts), key=len)

    def rows(self, span: slice) -> Any:
        return _stacked([part.rows(span) for part in self.parts])

    @property
    def most_threads(self) -> int:
        return min(part.most_threads for part in self.parts)

    def columns_with_gaps(self, which: Indices) -> Columns:
        return _side_by_side([part.columns_with_gaps(own) for part, own in self._split(which)])

    def _split(self, which: Indices) -> Iterator[tuple[Design, Indices]]:
        """Each part that holds some of the columns, and their numbers in it."""
        owns = np.split(which, which.searchsorted(self._starts[1:-1]))
        for part, own, first in zip(self.parts, owns, self._starts, strict=False):
            if len(own):
                yield part, own - first


class Joined(SideBySide):
    def __init__(self, main: Design, covariates: Design) -> None:
        (n, p), (rows, extra) = main.shape, covariates.shape
        if rows != n:
            raise ValueError(f"covariates has {rows} rows but X has {n}; give one row a sample")
        super().__init__([main, covariates])
        self.n_covariates, self.variants = main.n_covariates + extra, main.variants
        self._gappy = np.concatenate([main.gappy, p + covariates.gappy])
        moved = [own._replace(first=p + own.first) for own in covariates.categories]
        self.categories = [*main.categories, *moved]
        for name in {own.name for own in main.categories} & {own.name for own in moved}:
            raise ValueError(f"X and covariates both have the category {name!r}; drop one")
        if main.names is not None or covariates.names is not None:
            self.names = [
                *(main.names or made_up_names(MADE_UP[0], p)),
                *(covariates.names or made_up_names(MADE_UP[1], extra)),
            ]

    def share_read(self, which: Indices) -> float:
        return self.parts[0].share_read(which[which < self._starts[1]])


def _side_by_side(parts: list[Columns]) -> Columns:
    return parts[0] if len(parts) == 1 else as_columns(_stacked(list(map(as_matrix, parts))))


def _stacked(matrices: list[Any]) -> Any:
    if not any(map(sparse.issparse, matrices)):
        return np.hstack(matrices, dtype=float)
    return sparse.hstack([sparse.csc_array(matrix, dtype=float) for matrix in matrices])
