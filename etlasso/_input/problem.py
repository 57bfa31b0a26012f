"""What the caller asked for, checked and in one form."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from etlasso._common import checks as check
from etlasso._common.aliases import Floats, Indices, Mask
from etlasso._common.frames import find_missing, read_labels
from etlasso._common.host import Runner
from etlasso._common.limits import require_memory, usable_cores
from etlasso._designs.base import Design
from etlasso._designs.filled import with_means
from etlasso._designs.plink.traits import warn_of_code
from etlasso._designs.regressed import Regressed
from etlasso._families import FAMILIES
from etlasso._families.base import Family, ScaledResponse
from etlasso._input.columns import PenaltyOptions, read_penalty
from etlasso._input.matrix import DEFAULT_MEMORY_BUDGET, Reading, as_design, read_design
from etlasso._input.plink_codes import missing_traits, warn_of_minus_nine
from etlasso._input.refusals import Refusals
from etlasso._input.rows import check_rows

DEFAULT_TOL = 1e-10
DEFAULT_MAX_ITER = 10_000
_BYTES_A_COLUMN = 200  # the least that moments, penalties and a sketch take


class Settings(NamedTuple):
    max_features: int | None
    tol: float
    max_iter: int
    memory_budget: float
    n_jobs: int
    progress: bool
    missing: str

    @property
    def fills_gaps(self) -> bool:
        return self.missing != "refuse"

    def runner(self) -> Runner:
        """For the reads of one call. Finding the means has taken one."""
        return Runner(self.n_jobs, self.progress, self.fills_gaps)


class Rows(NamedTuple):
    weight: Floats  # by row of X; a zero is an absent row
    n_counted: float  # the number of rows or trials, with whole-number weights as repeats
    offset: Floats | None  # (outputs, rows)


class Problem(NamedTuple):
    """Only the solver and the selection take it whole. The layers below take a part."""

    design: Design
    family: Family
    rows: Rows
    fit_intercept: bool
    penalty: PenaltyOptions
    settings: Settings
    given: Problem | None = None  # the caller's own, if this one sees it through a map of the rows
    heritability: float | None = None

    @property
    def as_given(self) -> Problem:
        return self.given or self

    @property
    def has_blocks(self) -> bool:
        """Beyond any strata of the caller's own."""
        return self.family.strata is not self.as_given.family.strata

    @property
    def is_centred(self) -> bool:
        """Whether a constant in a column changes nothing."""
        return self.fit_intercept or not self.family.has_intercept or self.family.strata is not None

    @property
    def unpenalised_groups(self) -> Indices:
        return np.flatnonzero(self.penalty.factors[self.penalty.groups.first] == 0)

    @property
    def n_independent(self) -> int:
        """The present rows, less one for each block's level beyond the first."""
        blocks = self.family.strata
        return int(np.count_nonzero(self.rows.weight) - (0 if blocks is None else blocks.max()))

    def unspent(self, variance: Floats) -> Floats | float:
        """By present row: the share of its variance that its block's level leaves in its residual,
        beyond what one intercept would."""
        if self.family.strata is None:
            return 1.0
        blocks, variance = self.family.strata[self.rows.weight > 0], variance + 1e-300
        shares = variance / np.bincount(blocks, variance)[blocks]
        return np.maximum(1 - shares + variance / variance.sum(), 1e-6)

    @property
    def unit_variance(self) -> float:
        """Of a coefficient whose curvature is 1, where the family fixes the noise."""
        weight, trials = self.rows.weight / self.rows.weight.sum(), self.family.trials
        counted = (weight > 0) * (1 if trials is None else trials)
        if self.rows.n_counted != counted.sum():  # the weights are repeats
            return 1 / self.rows.n_counted
        return float(np.sum(weight**2 / np.maximum(counted, 1)))

    def scaled_response(self) -> ScaledResponse:
        weight, _, offset = self.rows
        rows = slice(None) if weight.all() else np.flatnonzero(weight)
        offset = None if offset is None else offset[:, rows].copy()
        return self.family.scaled(rows, weight[rows] / weight.sum(), offset, self.fit_intercept)


def read_problem(
    X: Any,
    y: Any,
    also: Callable[[], object] = lambda: None,
    *,
    family: str = "gaussian",
    trials: Any = None,
    strata: Any = None,
    ties: str = "breslow",
    standardize_response: bool = True,
    groups: Any = None,
    missing: str = "refuse",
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
    """`also` is a later check of the caller's, whose refusal should join any of X or y."""
    fills_gaps = check.choice(missing, "missing", ("refuse", "mean", "regression")) != "refuse"
    check.between(memory_budget, "memory_budget", 0, np.inf)
    design = read_design(X, memory_budget, Reading(fills_gaps), refusals := Refusals())
    n, p = design.shape
    require_memory(_BYTES_A_COLUMN * (n + p), f"X, of shape {n} x {p},", "fit a part of it")
    kind = FAMILIES[check.choice(family, "family", FAMILIES)]
    options = _family_options(kind, n, trials, strata, ties, standardize_response)
    is_known = _known_rows(X, y, kind, n) if trials is None else np.ones(n, bool)
    weight, n_counted = _weights(sample_weight, options.get("trials"), is_known)
    if design.variants:
        warn_of_minus_nine(design, y, weight > 0)
    try:
        response = kind(y, weight > 0, **options)
    except (TypeError, ValueError) as error:
        if design.categories:  # they are judged on the rows that will be left once y is mended
            kept = Reading(fills_gaps, _rows_with_values(y, n))
            read_design(X, memory_budget, kept, refusals := Refusals())
        refusals.note(error)
    refusals.postpone(also)
    refusals.raise_any()
    if design.categories and not weight.all():  # a level of absent rows alone is an unseen one
        design = as_design(X, memory_budget, Reading(fills_gaps, weight > 0))
    check_rows(X, y=y, sample_weight=sample_weight, offset=offset, trials=trials, strata=strata)
    shift = None if offset is None else read_offset(offset, n, response.n_outputs)
    penalty = read_penalty(
        design, response, penalty_factor, positive, l1_ratio, standardize, groups
    )
    settings = Settings(
        max_features=None if max_features is None else _feature_cap(max_features, penalty),
        tol=check.between(tol, "tol", 0, 0.1, closed=True),
        max_iter=check.whole(max_iter, "max_iter"),
        memory_budget=memory_budget,
        n_jobs=_threads(n_jobs),
        progress=check.flag(progress, "progress"),
        missing=missing,
    )
    if fills_gaps:
        design = with_means(design, weight, memory_budget, Runner(settings.n_jobs, progress))
    if missing == "regression":
        design = Regressed(design, weight, memory_budget, Runner(settings.n_jobs, progress))
    fit_intercept = check.flag(fit_intercept, "fit_intercept") and response.has_intercept
    return Problem(
        design, response, Rows(weight, n_counted, shift), fit_intercept, penalty, settings
    )


def _family_options(
    kind: type[Family], n: int, trials: Any, strata: Any, ties: Any, are_alike: Any
) -> dict[str, Any]:
    """Those that were given."""
    given = {"trials": trials, "strata": strata, "ties": None if ties == "breslow" else ties}
    given["standardize_response"] = None if are_alike is True else are_alike
    options = {name: value for name, value in given.items() if value is not None}
    for name in options.keys() - kind.options:
        own = " or ".join(repr(other.name) for other in FAMILIES.values() if name in other.options)
        raise ValueError(f"{name} is for family={own}, not {kind.name!r}; leave it out")
    if trials is not None:
        counts = check.vector(np.full(n, trials) if np.isscalar(trials) else trials, "trials", n)
        if (odd := check.not_negative(counts, "trials") % 1 != 0).any():
            raise ValueError(
                f"trials is {counts[odd][0]:g} at row {odd.argmax()}; give whole numbers"
            )
        options["trials"] = counts
    return options


def _rows_with_values(y: Any, n: int) -> Mask | None:
    with suppress(TypeError, ValueError):
        is_known: Any = ~find_missing(read_labels(y, "y").values).reshape(n, -1).any(axis=1)
        return is_known if is_known.any() else None
    return None


def _known_rows(X: Any, y: Any, kind: type[Family], n: int) -> Mask:
    is_known = np.ones(n, bool)
    for code, rows in missing_traits(X, y, is_case_control=kind.fits_cases_and_controls).items():
        warn_of_code("y", code, rows.sum(), is_left_out=True)
        is_known &= ~rows
    return is_known


def _weights(sample_weight: Any, trials: Floats | None, is_known: Mask) -> tuple[Floats, float]:
    if (n := len(is_known)) < 3:
        raise ValueError(f"X has {n} sample(s); give at least 3 rows")
    if sample_weight is None and trials is None and is_known.all():
        return np.ones(n), n
    weight = (
        np.ones(n) if sample_weight is None else check.vector(sample_weight, "sample_weight", n)
    )
    weight = check.not_negative(weight, "sample_weight") * is_known
    counted = np.ones(n) if trials is None else trials
    repeats = weight.max() < 2**53 and not (weight % 1).any()
    n_counted = np.sum(counted * (weight if repeats else weight > 0))
    weight = weight / (weight.max() or 1) * (counted / (counted.max() or 1))
    weight[weight < 1e-100] = 0  # lost in every sum, and its reciprocal would overflow
    if np.count_nonzero(weight) < 3:
        name = "sample_weight" if trials is None or trials.all() else "trials"
        raise ValueError(f"{name} is zero in nearly every row; give at least 3 a weight")
    return weight, float(n_counted)


def read_offset(offset: Any, n: int, n_outputs: int) -> Floats:
    if n_outputs == 1:
        return check.vector(offset, "offset", n)[None]
    table = check.real_array(offset, "offset")
    if table.shape != (n, n_outputs):
        raise ValueError(
            f"offset has shape {table.shape}; give ({n}, {n_outputs}), one column a class or "
            "response"
        )
    return check.finite(table, "offset").T


def _feature_cap(max_features: Any, penalty: PenaltyOptions) -> int:
    cap = check.whole(max_features, "max_features", 0)
    n_free = np.count_nonzero(penalty.factors[penalty.groups.first] == 0)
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
