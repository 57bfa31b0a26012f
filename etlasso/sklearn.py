"""ET-Lasso and the cross-validated lasso as scikit-learn estimators."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from etlasso._common.aliases import Mask
from etlasso._common.docs import documented
from etlasso._common.frames import Labels, as_frame, take_columns
from etlasso._input.columns import own_columns, own_names
from etlasso._input.rows import check_rows
from etlasso._results.classes import TunedLasso
from etlasso._results.matching import find_names
from etlasso._results.predict import find_columns

try:
    from sklearn import get_config
    from sklearn.feature_selection import SelectorMixin
    from sklearn.utils.validation import check_is_fitted

    from etlasso._estimators.base import ForClasses, class_family, count_classes, is_plain
    from etlasso._estimators.tasks import Classifier, Regressor
    from etlasso._estimators.tuning import ByFolds, ByStages
except ImportError as error:
    raise ImportError(
        "etlasso.sklearn needs scikit-learn 1.6 or later: pip install -U scikit-learn"
    ) from error

__all__ = ["ETLassoClassifier", "ETLassoRegressor", "ETLassoSelector", "LassoCV", "LogisticLassoCV"]


@documented
@dataclass(kw_only=True, eq=False, repr=False)
class ETLassoRegressor(ByStages, Regressor):
    """Sparse regression or survival analysis, tuned by ET-Lasso.

    Parameters
    ----------
    family : "auto", "gaussian", "huber", "gamma", "poisson", "mgaussian" or "cox", default "auto"
        "auto" is Gaussian, unless y is a structured array of survival data. "cox" scores by
        concordance.
    {selection}
    {kinship}
    {model}
    {resources}

    Attributes
    ----------
    coef_ : array of shape (p,), or (responses, p)
    intercept_ : float, or one a response
    {fitted}

    Examples
    --------
    {example}
    >>> etlasso.sklearn.ETLassoRegressor(random_state=0).fit(X, y).selected_.tolist()
    [3, 30]

    {references}
    """


@documented
@dataclass(kw_only=True, eq=False, repr=False)
class ETLassoClassifier(ByStages, Classifier):
    """Sparse logistic regression, tuned by ET-Lasso.

    Parameters
    ----------
    family : "auto", "binomial" or "multinomial", default "auto"
        "auto" is multinomial for more than two classes.
    class_weight : dict or "balanced", optional
        Multiplies each row's weight by its class's.
    {selection}
    {kinship}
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


@documented
@dataclass(kw_only=True, eq=False, repr=False)
class ETLassoSelector(SelectorMixin, ByStages, ForClasses):
    """Keeps the features that ET-Lasso selects.

    Parameters
    ----------
    family : "auto", or any that `etlasso.et_lasso` takes, default "auto"
        "auto" takes y for classes if it has two values, is text or categorical, or holds at most
        20 integers that average five rows each. Named fields are survival data, and all else
        is Gaussian. `result_.family` shows the choice.
    class_weight : dict or "balanced", optional
        Multiplies each row's weight by its class's.
    {selection}
    {kinship}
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

    def _automatic_family(self, labels: Labels) -> str:
        y, count = labels.values, count_classes(labels)
        is_text = y.dtype.kind in "OUST" and isinstance(y[0], str | bytes)
        is_coded = count == 2 or (y.dtype.kind in "iu" and 2 < count <= min(20, len(y) / 5))
        return class_family(labels) if labels.is_categorical or is_text or is_coded else "gaussian"

    def transform(self, X: Any) -> Any:
        """X's selected columns. From a storage on disk, no others are read.

        A table with categories stays a table, with its own columns as they are.
        """
        check_is_fitted(self)
        if as_frame(X, "X") is not None:
            return self._transform_table(X)
        if is_plain(X):
            return super().transform(X)
        check_rows(X)
        match = find_columns(self.result_, X, self.selected_)
        return (
            match.fetch(slice(None)) if len(match.places) else np.empty((match.design.shape[0], 0))
        )

    def _transform_table(self, X: Any) -> Any:
        """scikit-learn ignores names that are not text, which `predict` does not."""
        result = self.result_
        self._validate(X, reset=False)
        if hasattr(X, "iloc") and result.feature_names and not hasattr(self, "feature_names_in_"):
            names = own_names(result.feature_names, result._categories)
            X = take_columns(X, find_names(list(X.columns), names))
        if not result._categories:
            return super().transform(X)
        kept = as_frame(X := take_columns(X, self.get_support(indices=True)), "X")
        wanted = getattr(self, "_sklearn_output_config", {}).get("transform")
        wanted = wanted or get_config()["transform_output"]
        # scikit-learn would convert another library's frame through an array of objects.
        if wanted == "pandas" and not hasattr(X, "iloc"):
            return kept.to_pandas()
        return kept.to_polars() if wanted == "polars" else X

    def _get_support_mask(self) -> Mask:
        check_is_fitted(self)
        result, selected = self.result_, self.selected_
        if self.n_features_in_ < result.n_features:
            selected = own_columns(result.n_features, result._categories)[selected]
        return np.isin(np.arange(self.n_features_in_), selected)


@documented
@dataclass(kw_only=True, eq=False, repr=False)
class LassoCV(ByFolds, Regressor):
    """Sparse regression or survival analysis, tuned by cross-validation. Use it to predict.

    Unlike scikit-learn's, it standardises X and shuffles the rows into its folds.

    Parameters
    ----------
    family : "auto", "gaussian", "huber", "gamma", "poisson", "mgaussian" or "cox", default "auto"
        "auto" is Gaussian, unless y is a structured array of survival data. "cox" scores by
        concordance.
    {by_folds}
    {cross_validation}
    {model}
    {resources}

    Attributes
    ----------
    coef_ : array of shape (p,), or (responses, p)
    intercept_ : float, or one a response
    alpha_, alphas_ : float, array
        The chosen lambda, and the grid as far as it was walked.
    mse_path_ : array of shape (alphas, folds)
        The held-out `measure`, which for a Gaussian y is by default the mean squared error.
    l1_ratio_ : float
    {fitted}

    Examples
    --------
    {example}
    >>> etlasso.sklearn.LassoCV(random_state=0).fit(X, y).score(X, y) > 0.85
    True

    {references}
    """

    def _take_scores(self, result: TunedLasso, options: dict[str, Any]) -> None:
        self.mse_path_ = result.fold_scores


@documented
@dataclass(kw_only=True, eq=False, repr=False)
class LogisticLassoCV(ByFolds, Classifier):
    """Sparse logistic regression, tuned by cross-validation. Use it to predict.

    Parameters
    ----------
    family : "auto", "binomial" or "multinomial", default "auto"
        "auto" is multinomial for more than two classes.
    class_weight : dict or "balanced", optional
        Multiplies each row's weight by its class's.
    {by_folds}
    {cross_validation}
    {model}
    {resources}

    Attributes
    ----------
    classes_ : array
        In sorted order.
    coef_, intercept_ : array
        One row for two classes, and otherwise one a class.
    alpha_, alphas_ : float, array
        The chosen lambda, and the grid as far as it was walked.
    C_, Cs_ : float, array
        The same as scikit-learn counts them: 1 / (lambda times the sum of the weights).
    scores_ : array of shape (folds, alphas)
        The held-out `measure`, negated if it is a loss.
    l1_ratio_ : float
    {fitted}

    Examples
    --------
    {example}
    >>> etlasso.sklearn.LogisticLassoCV(random_state=0).fit(X, y > 0).score(X, y > 0) > 0.8
    True

    {references}
    """

    def _take_scores(self, result: TunedLasso, options: dict[str, Any]) -> None:
        assert result.fold_scores is not None
        given = [options[name] for name in ("sample_weight", "trials") if options[name] is not None]
        weights = math.prod((np.asarray(own, float).ravel() for own in given), start=np.ones(1))
        total = weights.sum() if len(weights) > 1 else weights[0] * result.n_samples
        with np.errstate(divide="ignore"):
            self.C_, self.Cs_ = 1 / (total * self.alpha_), 1 / (total * self.alphas_)
        self.scores_ = result.fold_scores.T * (1 if self.measure == "auc" else -1)
