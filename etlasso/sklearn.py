"""ET-Lasso as scikit-learn estimators."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from etlasso._common.aliases import Array, Mask, Seed
from etlasso._common.checks import choice
from etlasso._input.problem import DEFAULT_MAX_ITER, DEFAULT_TOL
from etlasso._results.classes import ETLassoResult, Kind
from etlasso._selection.stages import et_lasso

try:
    from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
    from sklearn.feature_selection import SelectorMixin
    from sklearn.utils.multiclass import check_classification_targets
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "etlasso.sklearn needs scikit-learn 1.6 or later: pip install -U scikit-learn"
    ) from error

__all__ = ["ETLassoClassifier", "ETLassoRegressor", "ETLassoSelector"]

_SPARSE_FORMATS = ["csc", "csr", "coo"]


class _ETLasso(BaseEstimator):
    _families: tuple[str, ...]

    def __init__(
        self,
        *,
        family: str = "auto",
        fwer: float | None = None,
        n_stages: int = 2,
        refit: bool = False,
        l1_ratio: float = 1.0,
        penalty_factor: ArrayLike | None = None,
        positive: bool | ArrayLike = False,
        fit_intercept: bool = True,
        standardize: bool = True,
        max_features: int | None = None,
        tol: float = DEFAULT_TOL,
        max_iter: int = DEFAULT_MAX_ITER,
        n_jobs: int | None = 1,
        random_state: Seed = None,
    ) -> None:
        self.family = family
        self.fwer = fwer
        self.n_stages = n_stages
        self.refit = refit
        self.l1_ratio = l1_ratio
        self.penalty_factor = penalty_factor
        self.positive = positive
        self.fit_intercept = fit_intercept
        self.standardize = standardize
        self.max_features = max_features
        self.tol = tol
        self.max_iter = max_iter
        self.n_jobs = n_jobs
        self.random_state = random_state

    def fit(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
    ) -> Any:
        """Run `etlasso.et_lasso`, whose whole result is kept as `result_`."""
        family = choice(self.family, "family", ("auto", *self._families))
        # et_lasso finds NaN in its first read of X, which saves a pass here.
        checks = {"accept_sparse": _SPARSE_FORMATS, "ensure_all_finite": False}
        if self._is_survival(y):
            X, family = validate_data(self, X, **checks), "cox"
        else:
            is_categorical = hasattr(getattr(y, "dtype", None), "categories")
            X, y = validate_data(self, X, y, **checks)
            if family == "auto":
                family = self._automatic_family(np.asarray(y), is_categorical)
        options = self.get_params() | {"family": family}
        self.result_ = result = et_lasso(
            X, y, sample_weight=sample_weight, offset=offset, **options
        )
        if hasattr(self, "feature_names_in_"):
            for named in (result, *(stage.path for stage in result.stages)):
                named.feature_names = self.feature_names_in_.tolist()
        self._take_model(result)
        self.selected_, self.lambda_ = result.selected, result.lambda_
        self.n_iter_ = sum(len(stage.path.lambdas) for stage in result.stages)
        return self

    def _take_model(self, result: ETLassoResult) -> None:
        self.coef_, self.intercept_ = result.coef, result.intercept

    def _is_survival(self, y: Any) -> bool:
        structured = bool(getattr(getattr(y, "dtype", None), "names", None))
        return "cox" in self._families and (self.family == "cox" or structured)

    def _automatic_family(self, y: Array, is_categorical: bool) -> str:
        raise NotImplementedError

    def _predict(self, X: Any, offset: ArrayLike | None, kind: Kind) -> Array:
        check_is_fitted(self)
        X = validate_data(self, X, accept_sparse=_SPARSE_FORMATS, reset=False)
        return self.result_.predict(X, offset=offset, kind=kind)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.target_tags.required = True
        return tags


class ETLassoRegressor(RegressorMixin, _ETLasso):
    """Sparse regression, tuned by ET-Lasso.

    The parameters are those of `etlasso.et_lasso`; `family` is "gaussian" (also "auto") or
    "poisson". Fitting sets `coef_`, `intercept_`, `selected_`, `lambda_`, `result_`, and
    `n_iter_`, the number of grid points kept.
    """

    _families = "gaussian", "poisson"

    def _automatic_family(self, y: Array, is_categorical: bool) -> str:
        return "gaussian"

    def predict(self, X: Any, offset: ArrayLike | None = None) -> Array:
        return self._predict(X, offset, "response")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = self.family == "poisson"
        return tags


class ETLassoClassifier(ClassifierMixin, _ETLasso):
    """Sparse logistic regression, tuned by ET-Lasso; multinomial for more than two classes.

    The parameters are those of `etlasso.et_lasso`. Fitting sets `classes_` and the attributes of
    `ETLassoRegressor`; `coef_` has one row for two classes, and otherwise one a class.
    """

    _families = "binomial", "multinomial"

    def _take_model(self, result: ETLassoResult) -> None:
        self.classes_ = result.classes
        self.coef_, self.intercept_ = np.atleast_2d(result.coef), np.atleast_1d(result.intercept)

    def _automatic_family(self, y: Array, is_categorical: bool) -> str:
        check_classification_targets(y)
        return _class_family(y)

    def predict(self, X: Any, offset: ArrayLike | None = None) -> Array:
        return self._predict(X, offset, "class")

    def decision_function(self, X: Any, offset: ArrayLike | None = None) -> Array:
        eta = self._predict(X, offset, "link")
        return eta[:, 1] - eta[:, 0] if eta.shape[1:] == (2,) else eta

    def predict_proba(self, X: Any, offset: ArrayLike | None = None) -> Array:
        mean = self._predict(X, offset, "response")
        return np.column_stack([1 - mean, mean]) if mean.ndim == 1 else mean

    def predict_log_proba(self, X: Any, offset: ArrayLike | None = None) -> Array:
        eta = self._predict(X, offset, "link")
        eta = np.column_stack([np.zeros(len(eta)), eta]) if eta.ndim == 1 else eta
        return eta - np.logaddexp.reduce(eta, axis=1, keepdims=True)


class ETLassoSelector(SelectorMixin, _ETLasso):
    """Keeps the features that ET-Lasso selects.

    The parameters are those of `etlasso.et_lasso`. With `family="auto"`, y is taken for classes
    if it has two values, is text or categorical, or is of an integer type with at most 20 values
    that average five rows each; a structured array is survival data; all else is Gaussian.
    `result_.family` shows the choice.
    """

    _families = "gaussian", "binomial", "poisson", "multinomial", "cox"

    def _automatic_family(self, y: Array, is_categorical: bool) -> str:
        is_text = y.dtype.kind in "OUST" and isinstance(y[0], str | bytes)
        count = len(np.unique(y))
        is_coded = count == 2 or (y.dtype.kind in "iu" and 2 < count <= min(20, len(y) / 5))
        return _class_family(y) if is_categorical or is_text or is_coded else "gaussian"

    def _get_support_mask(self) -> Mask:
        check_is_fitted(self)
        return np.isin(np.arange(self.n_features_in_), self.selected_)


def _class_family(y: Array) -> str:
    return "multinomial" if len(np.unique(y)) > 2 else "binomial"
