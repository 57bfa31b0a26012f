"""ET-Lasso as scikit-learn estimators."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from etlasso._common.aliases import Array, Floats, Mask, Seed
from etlasso._common.checks import choice, plain_array, vector
from etlasso._common.docs import documented
from etlasso._common.frames import Labels, as_frame, number_labels, read_fields, read_labels
from etlasso._input.columns import own_columns
from etlasso._input.entry import entry_point
from etlasso._input.matrix import DEFAULT_MEMORY_BUDGET, Reading, as_design
from etlasso._input.problem import DEFAULT_MAX_ITER, DEFAULT_TOL
from etlasso._input.rows import Identified, check_rows
from etlasso._results.classes import ETLassoResult, Kind
from etlasso._results.predict import find_columns
from etlasso._selection.fit import et_lasso
from etlasso._selection.stages import DEFAULT_STEP

try:
    from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
    from sklearn.feature_selection import SelectorMixin
    from sklearn.metrics import accuracy_score, r2_score
    from sklearn.utils import check_random_state, column_or_1d
    from sklearn.utils.class_weight import compute_class_weight
    from sklearn.utils.multiclass import check_classification_targets
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "etlasso.sklearn needs scikit-learn 1.6 or later: pip install -U scikit-learn"
    ) from error

__all__ = ["ETLassoClassifier", "ETLassoRegressor", "ETLassoSelector"]

_SPARSE_FORMATS = ["csc", "csr", "coo"]


# As a dataclass, it gives a pickle from before a parameter existed that parameter's default.
@dataclass(kw_only=True, eq=False, repr=False)
class _ETLasso(BaseEstimator):
    family: str = "auto"
    fwer: float | None = None
    fdr: float | None = None
    n_repeats: int | None = None
    time_series: bool = False
    n_stages: int = 2
    refit: bool = False
    groups: ArrayLike | None = None
    missing: str = "refuse"
    l1_ratio: float = 1.0
    penalty_factor: ArrayLike | None = None
    positive: bool | ArrayLike = False
    fit_intercept: bool = True
    standardize: bool = True
    max_features: int | None = None
    lambda_step: float = DEFAULT_STEP
    lambda_min_ratio: float = 1e-6
    tol: float = DEFAULT_TOL
    max_iter: int = DEFAULT_MAX_ITER
    memory_budget: float = DEFAULT_MEMORY_BUDGET
    n_jobs: int | None = 1
    progress: bool = False
    random_state: Seed = None
    permutations: list[ArrayLike] | None = None

    @entry_point
    @documented
    def fit(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        blocks: ArrayLike | None = None,
    ) -> Any:
        """Select features and fit them. Returns the estimator.

        Parameters
        ----------
        X : anything that `etlasso.et_lasso` takes, of shape (n, p)
        y : array of shape (n,)
        {rows}
        {blocks}
        """
        family = choice(self.family, "family", ("auto", *self._families()))
        if y is None:
            raise ValueError("fit requires y to be passed, but the target y is None")
        check_rows(X, y=y, sample_weight=sample_weight, offset=offset, blocks=blocks)
        X = self._validate(X, reset=True)
        if self._is_survival(y):
            family = "cox"
            if getattr(self, "class_weight", None) is not None:
                raise ValueError(
                    "class_weight needs a y of classes, not survival data; leave it None"
                )
        else:
            labels = self._read_target(y)
            family = self._automatic_family(labels) if family == "auto" else family
            y, sample_weight = Identified(labels.values, y), self._weights(labels, sample_weight)
        options = {field.name: getattr(self, field.name) for field in fields(_ETLasso)}
        options |= {"family": family, "blocks": blocks}
        if self.random_state is None:  # scikit-learn's convention: np.random.seed decides
            options["random_state"] = check_random_state(None)
        self.result_ = result = et_lasso(
            X, y, sample_weight=sample_weight, offset=offset, **options
        )
        self._take_model(result)
        self.selected_, self.lambda_ = result.selected, result.lambda_
        self.selected_groups_ = result.selected_groups
        self.n_iter_ = sum(len(stage.path.lambdas) for stage in result.stages)
        return self

    def _validate(self, X: Any, *, reset: bool) -> Any:
        """scikit-learn's own checks, for the inputs that it knows. Ours follow in any case."""
        if _is_plain(X):
            is_finite = not reset and self.missing != "mean"  # a fit finds NaN as it reads
            checks = {"accept_sparse": _SPARSE_FORMATS, "ensure_all_finite": is_finite}
            return validate_data(self, X, reset=reset, **checks)
        if as_frame(X, "X") is not None:
            validate_data(self, X, reset=reset, skip_check_array=True)
        elif reset:
            design = as_design(X, reading=Reading(self.missing == "mean"))
            self.n_features_in_ = design.shape[1]
            self.__dict__.pop("feature_names_in_", None)
            if design.names is not None and all(isinstance(name, str) for name in design.names):
                self.feature_names_in_ = np.array(design.names, object)
        return X

    def _read_target(self, y: Any) -> Labels:
        """Without a categorical's own order: scikit-learn's classes are always sorted."""
        labels = read_labels(y, "y")
        return Labels(column_or_1d(labels.values, warn=True), None, labels.is_categorical)

    def _weights(self, labels: Labels, sample_weight: Any) -> Any:
        return sample_weight

    def _take_model(self, result: ETLassoResult) -> None:
        self.coef_, self.intercept_ = result.coef, result.intercept

    def _is_survival(self, y: Any) -> bool:
        if "cox" not in self._families() or self.family not in ("auto", "cox"):
            return False
        return self.family == "cox" or len(read_fields(y, "y") or ()) == 2

    def _families(self) -> tuple[str, ...]:
        raise NotImplementedError

    def _automatic_family(self, labels: Labels) -> str:
        raise NotImplementedError

    def _predict(self, X: Any, offset: ArrayLike | None, kind: Kind) -> Array:
        check_is_fitted(self)
        return self.result_.predict(self._validate(X, reset=False), offset=offset, kind=kind)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.target_tags.required = True
        tags.input_tags.allow_nan = self.missing == "mean"
        return tags


@dataclass(kw_only=True, eq=False, repr=False)
class _ForClasses(_ETLasso):
    class_weight: dict[Any, float] | str | None = None

    def _weights(self, labels: Labels, sample_weight: Any) -> Any:
        if self.class_weight is None:
            return sample_weight
        if self.family not in ("binomial", "multinomial") and not self._are_classes(labels):
            raise ValueError("class_weight needs a y of classes; leave it None, or set family")
        n = len(labels.values)
        weight = np.ones(n) if sample_weight is None else vector(sample_weight, "sample_weight", n)
        numbers, classes = number_labels(labels, "y", np.ones(n, bool))
        if self.class_weight == "balanced":
            totals = np.bincount(numbers, weight)
            factors: Floats = totals.mean() / np.where(totals > 0, totals, 1)
        else:
            factors = compute_class_weight(self.class_weight, classes=classes, y=labels.values)
        weight = weight * factors[numbers]
        return weight / (weight.max() or 1)  # whole numbers would count as repeated rows

    def _are_classes(self, labels: Labels) -> bool:
        return self.family == "auto" and self._automatic_family(labels) != "gaussian"


@documented
class ETLassoRegressor(RegressorMixin, _ETLasso):
    """Sparse regression, tuned by ET-Lasso.

    Parameters
    ----------
    family : "auto", "gaussian" or "poisson", default "auto"
        "auto" is Gaussian.
    {selection}
    {model}
    {resources}

    Attributes
    ----------
    coef_ : array of shape (p,)
    intercept_ : float
    {fitted}

    Examples
    --------
    {example}
    >>> etlasso.sklearn.ETLassoRegressor(random_state=0).fit(X, y).selected_.tolist()
    [3, 30]

    {references}
    """

    def _families(self) -> tuple[str, ...]:
        return "gaussian", "poisson"

    def _automatic_family(self, labels: Labels) -> str:
        return "gaussian"

    def predict(self, X: Any, offset: ArrayLike | None = None) -> Array:
        """The mean response. It needs `offset` if the fit had one."""
        return self._predict(X, offset, "response")

    @entry_point
    def score(self, X: Any, y: Any, sample_weight: Any = None, offset: Any = None) -> float:
        """R squared. It needs `offset` if the fit had one."""
        check_rows(X, y=y, sample_weight=sample_weight, offset=offset)
        y = plain_array(y, "y")
        return float(r2_score(y, self.predict(X, offset), sample_weight=sample_weight))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = self.family == "poisson"
        return tags


@documented
class ETLassoClassifier(ClassifierMixin, _ForClasses):
    """Sparse logistic regression, tuned by ET-Lasso.

    Parameters
    ----------
    family : "auto", "binomial" or "multinomial", default "auto"
        "auto" is multinomial for more than two classes.
    class_weight : dict or "balanced", optional
        Multiplies each row's weight by its class's.
    {selection}
    {model}
    {resources}

    Attributes
    ----------
    classes_ : array
        In sorted order.
    coef_, intercept_ : array
        One row for two classes, and otherwise one a class.
    {fitted}

    Examples
    --------
    {example}
    >>> etlasso.sklearn.ETLassoClassifier(random_state=0).fit(X, y > 0).score(X, y > 0) > 0.8
    True

    {references}
    """

    def _families(self) -> tuple[str, ...]:
        return "binomial", "multinomial"

    def _take_model(self, result: ETLassoResult) -> None:
        self.classes_ = result.classes
        self.coef_, self.intercept_ = np.atleast_2d(result.coef), np.atleast_1d(result.intercept)

    def _automatic_family(self, labels: Labels) -> str:
        family = _class_family(labels)
        check_classification_targets(labels.values)
        return family

    def predict(self, X: Any, offset: ArrayLike | None = None) -> Array:
        """The likeliest class. It needs `offset` if the fit had one, as do the methods below."""
        return self._predict(X, offset, "class")

    def decision_function(self, X: Any, offset: ArrayLike | None = None) -> Array:
        """The log odds of the second of two classes, or each class's linear predictor."""
        eta = self._predict(X, offset, "link")
        return eta[:, 1] - eta[:, 0] if eta.shape[1:] == (2,) else eta

    def predict_proba(self, X: Any, offset: ArrayLike | None = None) -> Array:
        """Probabilities, one column for each of `classes_`."""
        mean = self._predict(X, offset, "response")
        return np.column_stack([1 - mean, mean]) if mean.ndim == 1 else mean

    def predict_log_proba(self, X: Any, offset: ArrayLike | None = None) -> Array:
        """The logarithms of `predict_proba`, which do not underflow."""
        eta = self._predict(X, offset, "link")
        eta = np.column_stack([np.zeros(len(eta)), eta]) if eta.ndim == 1 else eta
        return eta - np.logaddexp.reduce(eta, axis=1, keepdims=True)

    @entry_point
    def score(self, X: Any, y: Any, sample_weight: Any = None, offset: Any = None) -> float:
        """The share of rows whose class is predicted rightly."""
        check_rows(X, y=y, sample_weight=sample_weight, offset=offset)
        y = read_labels(y, "y").values
        return float(accuracy_score(y, self.predict(X, offset), sample_weight=sample_weight))


@documented
class ETLassoSelector(SelectorMixin, _ForClasses):
    """Keeps the features that ET-Lasso selects.

    Parameters
    ----------
    family : "auto", "gaussian", "binomial", "poisson", "multinomial" or "cox", default "auto"
        "auto" takes y for classes if it has two values, is text or categorical, or holds at most
        20 integers that average five rows each. Two named fields are survival data, and all else
        is Gaussian. `result_.family` shows the choice.
    class_weight : dict or "balanced", optional
        Multiplies each row's weight by its class's.
    {selection}
    {model}
    {resources}

    Attributes
    ----------
    coef_ : array of shape (p,), or (classes, p)
    intercept_ : float, or one a class
    {fitted}

    Examples
    --------
    {example}
    >>> etlasso.sklearn.ETLassoSelector(random_state=0).fit_transform(X, y).shape
    (200, 2)

    {references}
    """

    def _families(self) -> tuple[str, ...]:
        return "gaussian", "binomial", "poisson", "multinomial", "cox"

    def _automatic_family(self, labels: Labels) -> str:
        y, count = labels.values, _count_classes(labels)
        is_text = y.dtype.kind in "OUST" and isinstance(y[0], str | bytes)
        is_coded = count == 2 or (y.dtype.kind in "iu" and 2 < count <= min(20, len(y) / 5))
        return _class_family(labels) if labels.is_categorical or is_text or is_coded else "gaussian"

    def transform(self, X: Any) -> Any:
        """X's selected columns. From a storage on disk, no others are read.

        A table with categories stays a table, with its own columns as they are.
        """
        check_is_fitted(self)
        if (frame := as_frame(X, "X")) is not None and self.result_._categories:
            self._validate(X, reset=False)
            kept = self.get_support(indices=True).tolist()
            return X.iloc[:, kept] if hasattr(X, "iloc") else frame[:, kept].to_native()
        if _is_plain(X) or frame is not None:
            return super().transform(X)
        check_rows(X)
        match = find_columns(self.result_, X, self.selected_)
        return (
            match.fetch(slice(None)) if len(match.places) else np.empty((match.design.shape[0], 0))
        )

    def _get_support_mask(self) -> Mask:
        check_is_fitted(self)
        result, selected = self.result_, self.selected_
        if self.n_features_in_ < result.n_features:
            selected = own_columns(result.n_features, result._categories)[selected]
        return np.isin(np.arange(self.n_features_in_), selected)


def _is_plain(X: Any) -> bool:
    """An array, a list or a sparse matrix, without a mask, labels or a file behind it."""
    if isinstance(X, np.ndarray):
        return not np.ma.is_masked(X)
    is_bare = hasattr(X, "__array__") and not hasattr(X, "shape")
    return type(X) in (list, tuple) or sparse.issparse(X) or is_bare


def _count_classes(labels: Labels) -> int:
    return len(number_labels(labels, "y", np.ones(len(labels.values), bool))[1])


def _class_family(labels: Labels) -> str:
    return "multinomial" if _count_classes(labels) > 2 else "binomial"
