"""What the fits return: plain data, with no reference to X.

Users pickle these. A new field needs a default, and any other change needs a new `_FORMAT` with
a migration in `__setstate__`.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from etlasso._common.aliases import Array, Floats, Indices
from etlasso._common.checks import between
from etlasso._input.matrix import as_design
from etlasso._results import report
from etlasso._results.matching import Match, Training, match_columns
from etlasso._results.predict import predict

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FORMAT = 1
Kind = Literal["response", "link", "class"]
T = TypeVar("T")


def _public(cls: type[T]) -> type[T]:
    """Pickles name a class by its module, so give it one that will not move."""
    cls.__module__ = "etlasso"
    return cls


class _Stored:
    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "format": _FORMAT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["format"] > _FORMAT:
            raise ValueError("this result was saved by a newer etlasso; upgrade to open it")
        self.__dict__.update({name: state[name] for name in state.keys() - {"format"}})


@dataclass(kw_only=True, eq=False, repr=False)
class Result(_Stored):
    family: str
    n_samples: int
    n_features: int
    feature_names: Sequence[Hashable] | None
    classes: Array | None
    has_offset: bool
    n_passes: int
    _training: Training | None = None

    def _match(self, X: Any, columns: Indices) -> Match:
        known = self.n_features, self.feature_names, self._training
        return match_columns(as_design(X), columns, *known)

    def _names(self, columns: Indices) -> list[Hashable]:
        names = self.feature_names
        return [f"x{j}" if names is None else names[j] for j in columns]


@_public
@dataclass(kw_only=True, eq=False, repr=False)
class LassoPath(Result):
    """Solutions along a falling grid of lambdas. docs/api.md describes every attribute."""

    lambdas: Floats
    columns: Indices
    values: Floats
    scales: Floats
    intercepts: Floats
    deviance_ratio: Floats
    null_deviance: float
    kkt_violation: Floats
    stop_reason: str

    @property
    def coefs(self) -> sparse.csr_array:
        """One row a lambda. A multinomial row holds the classes' coefficients end to end."""
        values = self._by_output()
        t, output, place = np.nonzero(values)
        entries = values[t, output, place], (t, output * self.n_features + self.columns[place])
        return sparse.csr_array(entries, shape=(len(values), values.shape[1] * self.n_features))

    @property
    def n_nonzero(self) -> Indices:
        """The number of features in the model at each lambda."""
        return np.asarray(self._nonzero().sum(axis=1))

    def coef_at(self, index: int) -> Floats:
        """The dense coefficients at `lambdas[index]`."""
        if isinstance(index, float | np.floating):
            raise TypeError(
                f"coef_at takes a point's index, not a lambda such as {index}; for that, solve "
                f"lasso_path(X, y, lambdas=[{index}]) and take coef_at(0)"
            )
        return scatter(self.values[index], self.columns, self.n_features)

    def predict(self, X: Any, *, offset: ArrayLike | None = None, kind: Kind = "response") -> Array:
        """One row a sample and one column a lambda; multinomial classes are on a third axis."""
        return predict(self, X, self.columns, self.values, self.intercepts, offset, kind)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the coefficients against lambda."""
        from etlasso._results import plots

        return plots.plot_path(self, ax)

    def __repr__(self) -> str:
        return report.path_line(self)

    def _by_output(self) -> Floats:
        return self.values if self.values.ndim == 3 else self.values[:, None]

    def _nonzero(self) -> Array:
        return np.asarray(self._by_output().any(axis=1))


@_public
@dataclass(kw_only=True, eq=False, repr=False)
class Stage(_Stored):
    """One walk down the grid beside one set of pseudo-features."""

    path: LassoPath
    permutation: Indices
    pseudo_scores: Floats
    cutoff_lambda: float | None
    cutoff_score: float | None

    @property
    def selected(self) -> Indices:
        return self.path.columns

    @property
    def lambda_(self) -> float:
        return float(self.path.lambdas[-1])

    @property
    def stop_reason(self) -> str:
        return self.path.stop_reason

    def __repr__(self) -> str:
        return f"<Stage: {report.stage_line(self)}>"


@dataclass(kw_only=True, eq=False, repr=False)
class Selection(Result):
    selected: Indices
    coef: Floats
    intercept: Any  # a float, or one a class
    lambda_: float

    @property
    def selected_names(self) -> list[Hashable]:
        """The selected columns' names, or "x0", "x1" and so on if X had none."""
        return self._names(self.selected)

    def predict(self, X: Any, *, offset: ArrayLike | None = None, kind: Kind = "response") -> Array:
        """The mean response (relative risk for Cox), the linear predictor, or the class label."""
        values, intercepts = self.coef[None, ..., self.selected], np.asarray(self.intercept)[None]
        return predict(self, X, self.selected, values, intercepts, offset, kind)[:, 0]

    def summary(self) -> str:
        """The fit and its selected features, as an aligned table."""
        return report.text(self._heading(), self._table())

    def to_frame(self) -> Any:
        """The selected features as a pandas data frame."""
        return report.frame(self._table())

    def _repr_html_(self) -> str:
        return report.html(self._heading(), self._table())

    def __repr__(self) -> str:
        return report.selection_line(self)

    def _heading(self) -> list[str]:
        raise NotImplementedError

    def _table(self) -> dict[str, Any]:
        return report.coefficient_table(self)


@_public
@dataclass(kw_only=True, eq=False, repr=False)
class ETLassoResult(Selection):
    """The outcome of `et_lasso`. docs/api.md describes every attribute."""

    stages: list[Stage]
    refit: bool
    fwer: float | None = None
    p_values: Floats | None = None
    n_permutations: int | None = None
    # For each p-value that occurs, falling: the columns, coefficients and intercept at that level.
    _levels: Sequence[tuple[float, Indices, Floats, Any]] = ()

    @property
    def stop_reason(self) -> str:
        return self.stages[-1].stop_reason

    @property
    def entry_lambda(self) -> Floats:
        """The lambda at which each column entered stage 1, or 0 if it never did."""
        path = self.stages[0].path
        return scatter(path.lambdas[path._nonzero().argmax(axis=0)], path.columns, self.n_features)

    def with_fwer(self, fwer: float) -> ETLassoResult:
        """The same fit at another family-wise error rate. X is not needed."""
        if self.n_permutations is None:
            raise ValueError("this fit has no p-values; call et_lasso with fwer= first")
        if between(fwer, "fwer", 0, 1) < 1 / (self.n_permutations + 1):
            raise ValueError(
                f"fwer={fwer} is below what this fit's {self.n_permutations} permutations can "
                "resolve; call et_lasso again with it"
            )
        _, selected, values, intercept = next(level for level in self._levels if level[0] <= fwer)
        coef = scatter(values, selected, self.n_features)
        return replace(self, fwer=float(fwer), selected=selected, coef=coef, intercept=intercept)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the paths, the best pseudo-feature's score and each stage's cutoff."""
        from etlasso._results import plots

        return plots.plot_fit(self, ax)

    def _heading(self) -> list[str]:
        return report.fit_heading(self)

    def _table(self) -> dict[str, Any]:
        table = super()._table() | {"entry_lambda": self.entry_lambda[self.selected]}
        return table if self.p_values is None else table | {"p_value": self.p_values[self.selected]}


@_public
@dataclass(kw_only=True, eq=False, repr=False)
class TunedLasso(Selection):
    """The outcome of `cv_lasso`, `bic_lasso` or `escv_lasso`; see docs/api.md."""

    criterion: str
    path: LassoPath
    scores: Floats
    standard_errors: Floats | None = None
    lambda_min: float | None = None
    lambda_1se: float | None = None

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the criterion against lambda."""
        from etlasso._results import plots

        return plots.plot_criterion(self, ax)

    def _heading(self) -> list[str]:
        return report.tuned_heading(self)


@_public
@dataclass(kw_only=True, eq=False)
class PathPoint(_Stored):
    """One solved point, as the `stop` callback of `lasso_path` sees it."""

    index: int
    lambda_: float
    columns: Indices
    values: Floats
    intercept: Any
    deviance_ratio: float


def scatter(values: Floats, columns: Indices, p: int) -> Floats:
    dense = np.zeros((*values.shape[:-1], p))
    dense[..., columns] = values
    return dense
