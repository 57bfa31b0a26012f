"""What every estimator shares: the model's parameters, and how `fit` reads X and y.

Parameters are dataclass fields, so a pickle from before one existed gets its default.
"""

from __future__ import annotations

import sys
from collections.abc import Hashable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils import check_random_state, column_or_1d
from sklearn.utils.class_weight import compute_class_weight
from sklearn.utils.validation import check_is_fitted, validate_data

from etlasso._common import sparse
from etlasso._common.aliases import Array, Floats, Seed
from etlasso._common.checks import choice, vector
from etlasso._common.frames import (
    Labels,
    as_frame,
    find_missing,
    is_row,
    number_labels,
    read_fields,
    read_labels,
)
from etlasso._families import FAMILIES
from etlasso._families.base import Family
from etlasso._input.columns import own_firsts
from etlasso._input.matrix import DEFAULT_MEMORY_BUDGET, Reading, as_design
from etlasso._input.plink_codes import missing_traits
from etlasso._input.problem import DEFAULT_MAX_ITER, DEFAULT_TOL
from etlasso._input.rows import Identified, check_rows
from etlasso._results.classes import Kind

_SPARSE_FORMATS = ["csc", "csr", "coo"]


@dataclass(kw_only=True, eq=False, repr=False)
class Estimator(BaseEstimator):
    family: str = "auto"
    ties: str = "breslow"
    groups: ArrayLike | None = None
    missing: str = "refuse"
    l1_ratio: float = 1.0
    penalty_factor: ArrayLike | None = None
    positive: bool | ArrayLike = False
    fit_intercept: bool = True
    standardize: bool = True
    standardize_response: bool = True
    max_features: int | None = None
    tol: float = DEFAULT_TOL
    max_iter: int = DEFAULT_MAX_ITER
    memory_budget: float = DEFAULT_MEMORY_BUDGET
    n_jobs: int | None = 1
    progress: bool = False
    random_state: Seed = None
    _has_counts = False  # in the last fit

    @property
    def coef_(self) -> Floats:
        """scikit-learn's selectors take it for one value a column, which it is not for a table
        with categories. They have no other hook, so they find none and use the importances."""
        if "coef_" not in self.__dict__:
            raise AttributeError(f"this {type(self).__name__} has no coef_ yet; fit it first")
        asker = sys._getframe(1).f_globals.get("__name__", "")
        if asker.startswith("sklearn.feature_selection") and self.result_._categories:
            raise AttributeError("coef_ counts indicators; use feature_importances_ for a table")
        return self.__dict__["coef_"]

    @coef_.setter
    def coef_(self, value: Floats) -> None:
        self.__dict__["coef_"] = value

    @property
    def coef_names_(self) -> list[Hashable]:
        return self.result_._names(np.arange(self.result_.n_features))

    @property
    def feature_importances_(self) -> Floats:
        result, coef = self.result_, np.atleast_2d(self.result_.coef)
        sizes = np.abs(coef).sum(axis=0)
        for _, first, levels in result._categories:
            sizes[first] = np.ptp(coef[:, first : first + len(levels)], axis=1).sum()
        return sizes[own_firsts(result.n_features, result._categories)]

    def _fit(self, X: Any, y: Any, **by_row: Any) -> Any:
        if self.family in list(FAMILIES) and self.family not in self._families():
            raise ValueError(
                f"family={self.family!r} is not for {type(self).__name__}; classes take "
                "ETLassoClassifier or LogisticLassoCV, and the rest ETLassoRegressor or LassoCV"
            )
        family = choice(self.family, "family", ("auto", *self._families()))
        if y is None:
            raise ValueError("fit requires y to be passed, but the target y is None")
        check_rows(X, y=y, **by_row | {"kinship": None})  # which is matched by ID
        X, has_counts = self._validate(X, reset=True), by_row["trials"] is not None
        is_table = family in FAMILIES and FAMILIES[family].has_responses
        if self._is_survival(y) or has_counts or is_table:
            if has_counts and not any("trials" in own.options for own in self._families().values()):
                raise ValueError("trials is for family='binomial'; use a classifier")
            if family == "auto":
                family = "binomial" if has_counts else "cox"
            if getattr(self, "class_weight", None) is not None:
                raise ValueError(
                    "class_weight needs a y of classes, not numbers or counts; leave it None"
                )
        else:
            labels = self._read_target(y)
            family = self._automatic_family(_known(labels, X)) if family == "auto" else family
            y = Identified(labels.values, y)
            by_row["sample_weight"] = self._weights(labels, by_row["sample_weight"])
        self._has_counts = has_counts
        options = {field.name: getattr(self, field.name) for field in fields(Estimator)}
        if self.random_state is None:  # scikit-learn's convention: np.random.seed decides
            options["random_state"] = check_random_state(None)
        self.result_ = result = self._solve(X, y, options | by_row | {"family": family})
        self._take_model(result)
        self.selected_, self.lambda_ = result.selected, result.lambda_
        self.selected_groups_ = result.selected_groups
        return self

    def _solve(self, X: Any, y: Any, options: dict[str, Any]) -> Any:
        """Return the result, and set the attributes that are this method's own."""
        raise NotImplementedError

    def _validate(self, X: Any, *, reset: bool) -> Any:
        """scikit-learn's own checks, for the inputs that it knows. Ours follow in any case."""
        if is_plain(X):
            is_finite = not reset and self.missing == "refuse"  # a fit finds NaN as it reads
            checks = {"accept_sparse": _SPARSE_FORMATS, "ensure_all_finite": is_finite}
            return validate_data(self, X, reset=reset, **checks)
        if is_row(X) and not reset:  # the result finds its cells by name
            return X
        if as_frame(X, "X") is not None:
            validate_data(self, X, reset=reset, skip_check_array=True)
        elif reset:
            design = as_design(X, reading=Reading(self.missing != "refuse"))
            self.n_features_in_ = design.shape[1]
            self.__dict__.pop("feature_names_in_", None)
            if design.names is not None and all(isinstance(name, str) for name in design.names):
                self.feature_names_in_ = np.array(design.names, object)
        return X

    def _read_target(self, y: Any) -> Labels:
        """Without a categorical's own order: scikit-learn's classes are always sorted."""
        labels = read_labels(y, "y")
        if (
            labels.values.ndim == 2
            and labels.values.shape[1] > 1
            and "mgaussian" in self._families()
        ):
            raise ValueError(
                f"y should be a 1d array, but has shape {labels.values.shape}; for several "
                "responses set family='mgaussian', or for times and events family='cox'"
            )
        return Labels(column_or_1d(labels.values, warn=True), None, labels.is_categorical)

    def _weights(self, labels: Labels, sample_weight: Any) -> Any:
        return sample_weight

    def _take_model(self, result: Any) -> None:
        self.coef_, self.intercept_ = result.coef, result.intercept

    def _is_survival(self, y: Any) -> bool:
        if self.family != "auto":
            return FAMILIES[self.family].is_survival
        takes_it = any(own.is_survival for own in self._families().values())
        return takes_it and len(read_fields(y, "y") or ()) in (2, 3)

    def _families(self) -> dict[str, type[Family]]:
        """Those that this kind of estimator takes."""
        return FAMILIES

    def _automatic_family(self, labels: Labels) -> str:
        raise NotImplementedError

    def _predict(self, X: Any, offset: ArrayLike | None, kind: Kind) -> Array:
        check_is_fitted(self)
        return self.result_.predict(self._validate(X, reset=False), offset=offset, kind=kind)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.target_tags.required = True
        tags.input_tags.allow_nan = self.missing != "refuse"
        return tags


@dataclass(kw_only=True, eq=False, repr=False)
class ForClasses(Estimator):
    class_weight: dict[Any, float] | str | None = None

    def _weights(self, labels: Labels, sample_weight: Any) -> Any:
        if self.class_weight is None:
            return sample_weight
        if not self._are_classes(labels):
            raise ValueError("class_weight needs a y of classes; leave it None, or set family")
        n = len(labels.values)
        weight = np.ones(n) if sample_weight is None else vector(sample_weight, "sample_weight", n)
        numbers, classes = number_labels(labels, "y", np.ones(n, bool))
        if self.class_weight == "balanced":
            totals = np.bincount(numbers, weight)
            factors: Floats = totals.mean() / np.where(totals > 0, totals, 1)
        else:
            factors = compute_class_weight(self.class_weight, classes=classes, y=labels.values)
        # Just off whole numbers, which would count as repeated rows.
        return weight * factors[numbers] * (1 - 2**-40)

    def _are_classes(self, labels: Labels) -> bool:
        family = self._automatic_family(labels) if self.family == "auto" else self.family
        return FAMILIES[family].has_classes


def _known(labels: Labels, X: Any) -> Labels:
    """Without the gaps, which the fit refuses together with those of X, or leaves out."""
    coded = missing_traits(X, labels.values, is_case_control=True)
    gaps = np.any([find_missing(labels.values), *coded.values()], axis=0)
    if not gaps.any() or gaps.all():
        return labels
    return labels._replace(values=np.array(labels.values[~gaps].tolist()))


def is_plain(X: Any) -> bool:
    """An array, a list or a sparse matrix, without a mask, labels or a file behind it."""
    if isinstance(X, np.ndarray):
        return not np.ma.is_masked(X)
    is_bare = hasattr(X, "__array__") and not hasattr(X, "shape")
    return type(X) in (list, tuple) or sparse.issparse(X) or is_bare


def count_classes(labels: Labels) -> int:
    return len(number_labels(labels, "y", np.ones(len(labels.values), bool))[1])


def class_family(labels: Labels) -> str:
    return "multinomial" if count_classes(labels) > 2 else "binomial"
