"""What the caller asked for, checked and in one form."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from etlasso._common import checks as check
from etlasso._common.aliases import Floats, Mask
from etlasso._common.limits import require_memory, usable_cores
from etlasso._designs.base import Design
from etlasso._families import FAMILIES
from etlasso._families.base import Family, ScaledResponse
from etlasso._input.matrix import DEFAULT_MEMORY_BUDGET, as_design
from etlasso._input.rows import check_columns, check_rows

DEFAULT_TOL = 1e-10
DEFAULT_MAX_ITER = 10_000
_BYTES_A_COLUMN = 200  # the least that moments, penalties and a sketch take


class PenaltyOptions(NamedTuple):
    factors: Floats  # rescaled to a mean of 1
    positive: Mask
    l1_ratio: float
    standardize: bool


class Settings(NamedTuple):
    max_features: int | None
    tol: float
    max_iter: int
    memory_budget: float
    n_jobs: int
    progress: bool


class Rows(NamedTuple):
    weight: Floats  # by row of X; a zero is an absent row
    n_counted: float  # the number of rows, with whole-number weights as repeats
    offset: Floats | None  # (outputs, rows)


class Problem(NamedTuple):
    """Only the solver and the selection take it whole. The layers below take a part."""

    design: Design
    family: Family
    rows: Rows
    fit_intercept: bool
    penalty: PenaltyOptions
    settings: Settings

    def scaled_response(self) -> ScaledResponse:
        weight, _, offset = self.rows
        rows = slice(None) if weight.all() else np.flatnonzero(weight)
        offset = None if offset is None else offset[:, rows].copy()
        return self.family.scaled(rows, weight[rows] / weight.sum(), offset, self.fit_intercept)


def read_problem(
    X: Any,
    y: Any,
    *,
    family: str = "gaussian",
    l1_ratio: float = 1.0,
    penalty_factor: Any = None,
    positive: Any = False,
    sample_weight: Any = None,
    offset: Any = None,
    fit_intercept: bool = True,
    standardize: bool = True,
    max_features: int | None = None,
    tol: float = DEFAULT_TOL,
    max_iter: int = DEFAULT_MAX_ITER,
    memory_budget: float = DEFAULT_MEMORY_BUDGET,
    n_jobs: int | None = 1,
    progress: bool = False,
) -> Problem:
    design = as_design(X, check.between(memory_budget, "memory_budget", 0, np.inf))
    n, p = design.shape
    require_memory(_BYTES_A_COLUMN * (n + p), f"X, of shape {n} x {p},", "fit a part of it")
    weight, n_counted = _weights(sample_weight, n)
    response = FAMILIES[check.choice(family, "family", FAMILIES)](y, weight > 0)
    factors = _penalty_factors(penalty_factor, design)
    check_rows(X, y=y, sample_weight=sample_weight, offset=offset)
    check_columns(design.names, penalty_factor=penalty_factor, positive=positive)
    shift = None if offset is None else read_offset(offset, n, response.n_outputs)
    penalty = PenaltyOptions(
        factors=factors,
        positive=_sign_constraints(positive, design, response),
        l1_ratio=check.between(l1_ratio, "l1_ratio", 0, 1, closed=True),
        standardize=check.flag(standardize, "standardize"),
    )
    settings = Settings(
        max_features=None if max_features is None else _feature_cap(max_features, factors),
        tol=check.between(tol, "tol", 0, 0.1, closed=True),
        max_iter=check.whole(max_iter, "max_iter"),
        memory_budget=memory_budget,
        n_jobs=_threads(n_jobs),
        progress=check.flag(progress, "progress"),
    )
    fit_intercept = check.flag(fit_intercept, "fit_intercept") and response.has_intercept
    return Problem(
        design, response, Rows(weight, n_counted, shift), fit_intercept, penalty, settings
    )


def _weights(sample_weight: Any, n: int) -> tuple[Floats, float]:
    if n < 3:
        raise ValueError(f"X has {n} sample(s); give at least 3 rows")
    if sample_weight is None:
        return np.ones(n), n
    weight = check.not_negative(check.vector(sample_weight, "sample_weight", n), "sample_weight")
    repeats = weight.max() < 2**53 and not (weight % 1).any()
    n_counted = weight.sum() if repeats else np.count_nonzero(weight)
    weight = weight / (weight.max() or 1)
    weight[weight < 1e-100] = 0  # lost in every sum, and its reciprocal would overflow
    if np.count_nonzero(weight) < 3:
        raise ValueError("sample_weight is zero in nearly every row; give at least 3 a weight")
    return weight, float(n_counted)


def read_offset(offset: Any, n: int, n_outputs: int) -> Floats:
    if n_outputs == 1:
        return check.vector(offset, "offset", n)[None]
    table = check.real_array(offset, "offset")
    if table.shape != (n, n_outputs):
        raise ValueError(
            f"offset has shape {table.shape}; give ({n}, {n_outputs}), one column a class"
        )
    return check.finite(table, "offset").T


def _penalty_factors(penalty_factor: Any, design: Design) -> Floats:
    p = design.shape[1]
    n_main = p - design.n_covariates
    if penalty_factor is None:
        factors = np.zeros(p)
        factors[:n_main] = p / n_main
        return factors
    factors = check.real_array(penalty_factor, "penalty_factor").astype(np.float64)
    if factors.shape == (n_main,):
        factors = np.append(factors, np.zeros(design.n_covariates))
    factors = check.flat(factors, "penalty_factor", p, "columns")
    check.not_negative(factors, "penalty_factor", "column")
    counted = np.where(np.isinf(factors), 1, factors)
    rescaled: Floats = factors / (np.sum(counted / p) or 1)
    if ((factors > 0) & (rescaled < 1e-100)).any():
        raise ValueError("penalty_factor spans over 100 orders of magnitude; use 0 or inf for them")
    return rescaled


def _sign_constraints(positive: Any, design: Design, family: Family) -> Mask:
    mask, p = np.asarray(positive), design.shape[1]
    if mask.dtype != bool or mask.shape not in ((), (p,), (p - design.n_covariates,)):
        raise TypeError(f"positive must be True, False, or {p} booleans, one a column")
    if family.has_class_axis and mask.any():
        raise ValueError(
            f"positive has no meaning for family={family.name!r}, whose coefficients sum to 0 "
            "across the classes; leave it False"
        )
    signed = np.zeros(p, bool)
    signed[: len(mask) if mask.ndim else p - design.n_covariates] = mask
    return signed


def _feature_cap(max_features: Any, factors: Floats) -> int:
    cap, n_free = check.whole(max_features, "max_features", 0), np.count_nonzero(factors == 0)
    if cap < n_free:
        raise ValueError(
            f"max_features={cap} counts the {n_free} unpenalised columns too; raise it"
        )
    return cap


def _threads(n_jobs: Any) -> int:
    count = 1 if n_jobs is None else check.whole(n_jobs, "n_jobs", -np.inf)
    if count == 0:
        raise ValueError("n_jobs must not be 0; use 1 for one thread, or -1 for all cores")
    return count if count > 0 else max(usable_cores() + 1 + count, 1)
