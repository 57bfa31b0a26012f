"""What the results hold: plain data, with no reference to X. `classes` adds their methods.

Users pickle these. A new field needs a default, and any other change needs a new `FORMAT` with a
migration in `__setstate__`.
"""

from __future__ import annotations

import numbers
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from etlasso._common.aliases import Array, Floats, Indices, scatter
from etlasso._common.host import import_quietly
from etlasso._designs.groups import Plain
from etlasso._designs.regressed import GapModel
from etlasso._families.base import Baseline
from etlasso._results.levels import Doubt, ErrorLevel, Rate, from_format_1, from_format_4, level_at
from etlasso._results.matching import Training

FORMAT = 5

# The fields of any `Genome`, each column's chi-square, and the degrees of freedom of all or each.
Scan = tuple[tuple[Any, ...] | None, Array, Any]


class Stored:
    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "format": FORMAT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["format"] > FORMAT:
            raise ValueError("this result was saved by a newer etlasso; upgrade to open it")
        self.__dict__.update({name: state[name] for name in state.keys() - {"format"}})


@dataclass(kw_only=True, eq=False, repr=False)
class ResultData(Stored):
    family: str
    n_samples: int
    n_features: int
    feature_names: Sequence[Hashable] | None
    classes: Array | None
    has_offset: bool
    n_passes: int
    n_events: int | None = None
    response_names: list[Hashable] | None = None
    clipping_point: float | None = None
    heritability: float | None = None
    _n_blocks: int = 0
    _training: Training | None = None
    _covariates: Sequence[int] = ()  # the unpenalised columns
    _n_joined: int = 0  # the last columns, from `with_covariates`
    _groups: Plain | None = None
    _categories: Sequence[tuple[Hashable, int, tuple[str | None, ...]]] = ()  # as `Category`
    _references: Sequence[int] = ()  # by category: the column that the others are compared with
    _spreads: dict[int, float] | None = None  # of the columns in `_training`
    _fills_gaps: bool = False
    _gap_models: dict[int, GapModel] | None = None  # by column; any other gets its mean

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if state["format"] == 3:  # which kept no reference, but has the share of each level
            shares = {j: share for j, (share, _) in (self._training or {}).items()}
            self._references = [
                max(range(first, first + len(levels)), key=lambda j: shares.get(j, 0))
                for _, first, levels in self._categories
            ]

    def _shared(self) -> dict[str, Any]:
        """The fields that every result has."""
        return {field.name: getattr(self, field.name) for field in fields(ResultData)}

    @property
    def _outputs(self) -> Any:
        """The labels of the coefficients' rows, if they have several."""
        return self.classes if self.response_names is None else self.response_names

    @property
    def _n_groups(self) -> int:
        return self.n_features if self._groups is None else len(self._groups[0])

    def _spreads_of(self, columns: Indices) -> Floats:
        """Each is taken as 1 in a result from before format 4."""
        return np.array([(self._spreads or {}).get(j, 1.0) for j in columns.tolist()])

    def _group_of(self, columns: Indices) -> Indices:
        return columns if self._groups is None else self._groups[1][columns]

    def _leading(self, columns: Indices) -> Indices:
        """The first of each group among these. Reports let it stand for the group."""
        return columns[np.sort(np.unique(self._group_of(columns), return_index=True)[1])]

    def _labels(self, columns: Indices) -> list[Hashable]:
        """Of these columns' groups."""
        if self._groups is None:
            return self._names(columns)
        return [self._groups[0][group] for group in self._group_of(columns)]

    def _names(self, columns: Indices) -> list[Hashable]:
        names = self.feature_names
        return [f"x{j}" if names is None else names[j] for j in columns]


@dataclass(kw_only=True, eq=False, repr=False)
class PathData(ResultData):
    lambdas: Floats
    columns: Indices
    values: Floats
    scales: Floats
    intercepts: Floats
    deviance_ratio: Floats
    null_deviance: float
    kkt_violation: Floats
    stop_reason: str
    _freedom: Floats | None = None  # with groups: each of `columns`' share of its group's rank

    def _around(self, lambda_: Any) -> tuple[int, int, float]:
        """The points on either side, and the first's share in a linear interpolation."""
        if isinstance(lambda_, bool) or not isinstance(lambda_, numbers.Real):
            raise TypeError(f"lambda_ must be one number, such as a lambda_1se, not {lambda_!r}")
        lambdas, wanted = self.lambdas, float(lambda_)
        is_null = len(lambdas) and np.isin(self.columns[self._nonzero()[0]], self._covariates).all()
        top = np.inf if is_null else lambdas.max(initial=0) * (1 + 1e-9)
        if not len(lambdas) or not lambdas[-1] * (1 - 1e-9) <= wanted <= top:
            span = f"from {lambdas[0]:g} to {lambdas[-1]:g}" if len(lambdas) else "nowhere"
            raise ValueError(
                f"lambda_={wanted:g} is outside this path, which runs {span}; "
                f"solve lasso_path(X, y, lambdas=[{wanted:g}])"
            )
        below = min(int(np.count_nonzero(lambdas > wanted * (1 + 1e-9))), len(lambdas) - 1)
        if not below or lambdas[below] >= wanted * (1 - 1e-9):  # or rounding would select more
            return below, below, 1.0
        return below - 1, below, (wanted - lambdas[below]) / (lambdas[below - 1] - lambdas[below])

    def _by_output(self) -> Floats:
        return self.values if self.values.ndim == 3 else self.values[:, None]

    def _nonzero(self) -> Array:
        return np.asarray(self._by_output().any(axis=1))


@dataclass(kw_only=True, eq=False, repr=False)
class StageData(Stored):
    path: PathData
    permutation: Indices
    pseudo_scores: Floats
    cutoff_lambda: float | None
    cutoff_score: float | None

    @property
    def selected(self) -> Indices:
        """The columns that were non-zero at any kept point."""
        return self.path.columns

    @property
    def lambda_(self) -> float:
        """The last kept lambda."""
        return float(self.path.lambdas[-1])

    @property
    def stop_reason(self) -> str:
        """Why the walk ended."""
        return self.path.stop_reason


@dataclass(kw_only=True, eq=False, repr=False)
class SelectionData(ResultData):
    selected: Indices
    coef: Floats
    intercept: Any  # a float, or one a class
    lambda_: float
    _baseline: Baseline | None = None
    _scan: Scan | None = None
    _is_heavy_tailed: bool = False  # a Gaussian fit's residual

    @property
    def selected_names(self) -> list[Hashable]:
        """The selected columns' names, or "x0", "x1" and so on if X had none."""
        return self._names(self.selected)

    @property
    def selected_groups(self) -> list[Hashable]:
        """The selected groups' labels. For a table without `groups`, its own columns' names."""
        return self._labels(self._leading(self.selected))


@dataclass(kw_only=True, eq=False, repr=False)
class FitData(SelectionData):
    stages: Sequence[StageData]
    refit: bool
    fwer: float | None = None
    fdr: float | None = None
    sets: dict[int, Indices] | None = None
    set_aside: dict[int, str] | None = None
    p_values: Floats | None = None
    q_values: Floats | None = None
    n_permutations: int | None = None
    standard_errors: Floats | None = None
    votes: Floats | None = None
    n_repeats: int | None = None
    _least_rate: float = 0.0  # that the permutations can resolve
    _freedom: float = np.inf  # of a refit's t statistics
    _contrast_errors: Floats | None = None  # like `coef`: a level's against its reference
    _robust_cause: str | None = None  # why `standard_errors` are robust ones, if they are
    _other_errors: Floats | None = None  # the robust ones if those are plain, and else the plain
    _method_notes: Sequence[str] = ()
    _doubt: Doubt | None = None
    _levels: Sequence[ErrorLevel] = ()

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["format"] == 1:
            state = state | {"_levels": from_format_1(state["_levels"])}
        if state["format"] <= 4:
            state = state | {"_levels": list(map(from_format_4, state.get("_levels", ())))}
        super().__setstate__(state)
        if state["format"] <= 4 and self._rate:
            self._doubt, self.set_aside = self._level["doubt"], {}

    @property
    def _rate(self) -> Rate | None:
        if self.fdr is not None:
            return Rate("fdr", self.fdr)
        return None if self.fwer is None else Rate("fwer", self.fwer)

    @property
    def _level(self) -> ErrorLevel:
        assert self._rate
        return self._levels[level_at(self._levels, self._rate)]

    def _ranked_signals(self) -> Indices:
        """The leading columns that have sets, from the strongest evidence down."""
        assert self.p_values is not None
        level = self._level
        columns = np.array(list(level["sets"]), np.intp)
        return columns[np.lexsort((-level["statistics"], self.p_values[columns]))]

    def _interval(self, level: float, robust: bool | None = None) -> Floats:
        if self.standard_errors is None:
            raise ValueError(
                "this fit has no standard errors; call et_lasso with refit=True, fwer= or fdr="
            )
        is_reported = robust is None or robust == (self._robust_cause is not None)
        if (errors := self.standard_errors if is_reported else self._other_errors) is None:
            raise ValueError(
                "robust=True is not offered for family='cox', for a refit with a ridge, or for a "
                "fit that was stored without robust errors; leave it None"
            )
        return self.coef[..., None] + self._width(level) * errors[..., None] * [-1, 1]

    def _width(self, level: float) -> float:
        """Half an interval, in standard errors."""
        special, tail = import_quietly("scipy.special"), (1 + level) / 2
        is_normal = self._freedom == np.inf
        return float(special.ndtri(tail) if is_normal else special.stdtrit(self._freedom, tail))

    @property
    def stop_reason(self) -> str:
        """Why the last stage ended."""
        return self.stages[-1].stop_reason

    @property
    def entry_lambda(self) -> Floats:
        """The lambda at which each column entered stage 1, or 0 if it never did."""
        path = self.stages[0].path
        return scatter(path.lambdas[path._nonzero().argmax(axis=0)], path.columns, self.n_features)


@dataclass(kw_only=True, eq=False, repr=False)
class TunedData(SelectionData):
    criterion: str
    path: PathData
    scores: Floats
    standard_errors: Floats | None = None
    lambda_min: float | None = None
    lambda_1se: float | None = None
    measure: str = "deviance"
    fold_scores: Floats | None = None
    _other_rule: SelectionData | None = None  # the model of "1se" if that of "min" is reported
    gamma: float | None = None
    relaxed_scores: Floats | None = None
