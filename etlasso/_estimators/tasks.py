"""How a regressor and a classifier predict and score, however they were tuned."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import ClassifierMixin, RegressorMixin
from sklearn.metrics import accuracy_score, r2_score
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted

from etlasso._common.aliases import Array
from etlasso._common.checks import plain_array, vector
from etlasso._common.frames import Labels, read_labels
from etlasso._estimators.base import Estimator, ForClasses, class_family
from etlasso._families import FAMILIES
from etlasso._families.base import Family
from etlasso._input.entry import entry_point
from etlasso._input.rows import check_rows


class Regressor(RegressorMixin, Estimator):
    def _families(self) -> dict[str, type[Family]]:
        return {name: own for name, own in FAMILIES.items() if not own.has_classes}

    def _automatic_family(self, labels: Labels) -> str:
        return "gaussian"

    def _is_survival(self, y: Any) -> bool:
        """A frame's two columns may as well be two responses."""
        return super()._is_survival(y) and (self.family != "auto" or hasattr(y, "dtype"))

    def predict(self, X: Any, offset: ArrayLike | None = None) -> Array:
        """The mean response, or for "cox" the relative risk. It needs `offset` if the fit did."""
        return self._predict(X, offset, "response")

    @entry_point
    def score(
        self, X: Any, y: Any, sample_weight: Any = None, offset: Any = None, strata: Any = None
    ) -> float:
        """R squared, or for "cox" Harrell's concordance, within any `strata`."""
        check_is_fitted(self)
        check_rows(X, y=y, sample_weight=sample_weight, offset=offset, strata=strata)
        if self.result_.n_events is None:
            if strata is not None:
                raise ValueError("strata is for family='cox'; leave it out")
            y = plain_array(y, "y")
            return float(r2_score(y, self.predict(X, offset), sample_weight=sample_weight))
        if strata is None and None not in (self.result_._baseline or [None]):
            raise ValueError(
                "the fit had strata, and risks compare only within one, so score needs strata= too"
            )
        n = len(eta := self._predict(X, offset, "link"))
        weight = np.ones(n) if sample_weight is None else vector(sample_weight, "sample_weight", n)
        options: Any = {"strata": strata}
        outcomes = FAMILIES[self.result_.family](y, np.ones(n, bool), **options)
        return float(outcomes.concordance(np.arange(n), weight.copy(), eta[None])[0])

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        kind = FAMILIES[self.family if self.family in list(FAMILIES) else "gaussian"]
        tags.target_tags.positive_only = kind.is_positive
        tags.target_tags.multi_output = kind.has_responses
        tags.target_tags.single_output = not kind.has_responses
        return tags


class Classifier(ClassifierMixin, ForClasses):
    def _families(self) -> dict[str, type[Family]]:
        return {name: own for name, own in FAMILIES.items() if own.has_classes}

    def _take_model(self, result: Any) -> None:
        self.classes_ = result.classes
        self.coef_, self.intercept_ = np.atleast_2d(result.coef), np.atleast_1d(result.intercept)

    def _automatic_family(self, labels: Labels) -> str:
        family = class_family(labels)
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
    def score(
        self, X: Any, y: Any, sample_weight: Any = None, offset: Any = None, trials: Any = None
    ) -> float:
        """The share of rows, or of `trials`, whose class is predicted rightly."""
        check_rows(X, y=y, sample_weight=sample_weight, offset=offset, trials=trials)
        if trials is not None:
            n = len(eta := self.decision_function(X, offset))
            counts, y = vector(np.broadcast_to(trials, n), "trials", n), vector(y, "y", n)
            weight = 1 if sample_weight is None else vector(sample_weight, "sample_weight", n)
            return float(
                np.sum(weight * np.where(eta > 0, y, counts - y)) / np.sum(weight * counts)
            )
        if self._has_counts and not np.isin(y, (0, 1)).all():
            raise ValueError("y holds counts, as in the fit, so score needs their trials= too")
        y = read_labels(y, "y").values
        return float(accuracy_score(y, self.predict(X, offset), sample_weight=sample_weight))
