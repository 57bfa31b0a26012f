"""Unpenalised covariates beside any storage."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from etlasso._common.aliases import Indices
from etlasso._common.host import Runner
from etlasso._designs.base import Columns, Design, Request, Sums, as_matrix
from etlasso._designs.memory import Sparse


class WithCovariates(NamedTuple):
    X: Any
    covariates: Any


def with_covariates(X: Any, covariates: Any) -> WithCovariates:
    """X followed by columns that are always in the model, such as age and sex. Nothing is copied.

    Pass the result wherever X is taken, `predict` included. X's columns keep their numbers, and
    the covariates come after them with a penalty factor of 0 and free signs. A `penalty_factor`
    or `positive` that is long enough to cover them overrides that.
    """
    return WithCovariates(X, covariates)


class Joined(Design):
    def __init__(self, main: Design, covariates: Design) -> None:
        (n, p), (rows, extra) = main.shape, covariates.shape
        if rows != n:
            raise ValueError(f"covariates has {rows} rows but X has {n}; give one row a sample")
        self.main, self.covariates = main, covariates
        self.shape, self.n_covariates = (n, p + extra), main.n_covariates + extra
        if main.names is not None or covariates.names is not None:
            self.names = [
                *(main.names or (f"x{j}" for j in range(p))),
                *(covariates.names or (f"covariate{j}" for j in range(extra))),
            ]

    @property
    def entries(self) -> int:
        return self.main.entries + self.covariates.entries

    def read(self, request: Request, runner: Runner) -> Sums:
        parts = self.main.read(request, runner), self.covariates.read(request, Runner())
        return Sums(*(np.concatenate(field, axis=-1) for field in zip(*parts, strict=True)))

    def columns(self, which: Indices) -> Columns:
        p = self.main.shape[1]
        if which[-1] < p:
            return self.main.columns(which)
        extra = self.covariates.columns(which[which >= p] - p)
        if which[0] >= p:
            return extra
        parts: Any = as_matrix(self.main.columns(which[which < p])), as_matrix(extra)
        if any(map(sparse.issparse, parts)):
            joined = sparse.hstack([sparse.csc_array(part) for part in parts])
            return Sparse(joined).columns(np.arange(len(which)))
        return np.asfortranarray(np.hstack(parts))

    def share_read(self, which: Indices) -> float:
        return self.main.share_read(which[which < self.main.shape[1]])
