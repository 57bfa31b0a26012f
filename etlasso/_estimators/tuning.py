"""The two ways in which an estimator is tuned: by ET-Lasso, and by cross-validation."""

from __future__ import annotations

from dataclasses import dataclass, fields
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.metadata_routing import get_routing_for_object

from etlasso._common.checks import between, whole
from etlasso._common.docs import documented
from etlasso._estimators.base import Estimator
from etlasso._input.entry import entry_point
from etlasso._input.rows import check_rows
from etlasso._results.classes import ETLassoResult, TunedLasso
from etlasso._selection.criteria import cv_lasso
from etlasso._selection.fit import et_lasso
from etlasso._selection.stages import DEFAULT_STEP


@dataclass(kw_only=True, eq=False, repr=False)
class ByStages(Estimator):
    fwer: float | None = None
    fdr: float | None = None
    n_repeats: int | None = None
    time_series: bool = False
    kinship: Any = None
    n_stages: int = 2
    refit: bool = False
    lambda_step: float = DEFAULT_STEP
    lambda_min_ratio: float = 1e-6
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
        trials: ArrayLike | None = None,
        strata: ArrayLike | None = None,
        kinship: Any = None,
    ) -> Any:
        """Select features and fit them. Returns the estimator.

        Parameters
        ----------
        X : anything that `etlasso.et_lasso` takes, of shape (n, p)
        y : array of shape (n,)
        {rows}
        {blocks}
        kinship : matrix of shape (n, n), optional
            For these rows, in the place of the estimator's own.
        """
        return self._fit(
            X, y, sample_weight=sample_weight, offset=offset, blocks=blocks, trials=trials,
            strata=strata, kinship=self.kinship if kinship is None else kinship,
        )  # fmt: skip

    def _solve(self, X: Any, y: Any, options: dict[str, Any]) -> ETLassoResult:
        own = {field.name: getattr(self, field.name) for field in fields(ByStages)}
        result = et_lasso(X, y, **own | options)
        self.n_iter_ = sum(len(stage.path.lambdas) for stage in result.stages)
        return result


class _WithGroups:
    """A splitter, with the groups that it needs."""

    def __init__(self, splitter: Any, groups: Any) -> None:
        self.get_n_splits = splitter.get_n_splits
        self.split = partial(splitter.split, groups=groups)


@dataclass(kw_only=True, eq=False, repr=False)
class ByFolds(Estimator):
    cv: Any = 5
    rule: str = "min"
    measure: str = "deviance"
    relax: bool = False
    patience: int | None = 8
    alphas: int | ArrayLike = 100
    eps: float | None = None
    tol: float = 1e-4

    @entry_point
    @documented
    def fit(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        trials: ArrayLike | None = None,
        strata: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Any:
        """Choose lambda and fit at it. Returns the estimator.

        Parameters
        ----------
        X : anything that `etlasso.cv_lasso` takes, of shape (n, p)
        y : array of shape (n,)
        {rows}
        groups : one label a row, optional
            For a splitter such as `GroupKFold`. The estimator's own `groups` is of the columns.
        """
        check_rows(X, groups=groups)
        return self._fit(
            X, y, sample_weight=sample_weight, offset=offset, trials=trials, strata=strata,
            folds=self._folds(groups),
        )  # fmt: skip

    def _folds(self, groups: Any) -> Any:
        if groups is None:
            folds = ByFolds.cv if self.cv is None else self.cv
            return whole(folds, "cv", 2) if np.isscalar(folds) else folds
        if not hasattr(self.cv, "get_n_splits"):
            raise ValueError("fit's groups is for a splitter; set cv=GroupKFold(), or leave it out")
        return _WithGroups(self.cv, groups)

    def get_metadata_routing(self) -> Any:
        """As in scikit-learn's own, `fit` asks for `groups` exactly if its splitter does."""
        request, splitter = super().get_metadata_routing(), get_routing_for_object(self.cv)
        if not isinstance(request.fit.requests.get("groups"), bool | str):
            is_wanted = bool(splitter.consumes("split", ["groups"]))
            request.fit.add_request(param="groups", alias=is_wanted)
        return request

    def _solve(self, X: Any, y: Any, options: dict[str, Any]) -> TunedLasso:
        options |= {name: getattr(self, name) for name in ("rule", "measure", "relax", "patience")}
        if np.ndim(self.alphas):
            options["lambdas"] = self.alphas
        elif self.alphas is not None:
            options["n_lambdas"] = whole(self.alphas, "alphas")
        if self.eps is not None:
            options["lambda_min_ratio"] = between(self.eps, "eps", 0, 1)
        result = cv_lasso(X, y, **options)
        self.alpha_, self.alphas_ = result.lambda_, result.path.lambdas
        self.l1_ratio_, self.n_iter_ = self.l1_ratio, len(self.alphas_)
        self._take_scores(result, options)
        return result

    def _take_scores(self, result: TunedLasso, options: dict[str, Any]) -> None:
        raise NotImplementedError
