"""What every public fit does on entry."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import ParamSpec, TypeVar

from etlasso._common.checks import warning_once

P = ParamSpec("P")
T = TypeVar("T")

_OURS = {
    "alpha": "l1_ratio for glmnet's alpha, and lasso_path(lambdas=) for scikit-learn's",
    "alphas": "lasso_path(lambdas=)",
    "C": "lasso_path(lambdas=), with 1 / (C times the sum of the weights)",
    "cv": "cv_lasso(folds=)",
    "dfmax": "max_features",
    "eps": "lambda_min_ratio",
    "exclude": "a penalty_factor of inf",
    "foldid": "cv_lasso(folds=)",
    "intercept": "fit_intercept",
    "lambda": "lasso_path(lambdas=)",
    "lambda_": "lasso_path(lambdas=)",
    "lower_limits": "positive=True for a limit of 0",
    "maxit": "max_iter",
    "n_alphas": "lasso_path(n_lambdas=)",
    "nfolds": "cv_lasso(folds=)",
    "nlambda": "lasso_path(n_lambdas=)",
    "parallel": "n_jobs",
    "pmax": "max_features",
    "seed": "random_state",
    "standardise": "standardize",
    "thresh": "tol",
    "trace_it": "progress",
    "type_measure": "cv_lasso(measure=)",
    "weights": "sample_weight",
}


def entry_point(function: Callable[P, T]) -> Callable[P, T]:
    """Answers another package's name for an argument with ours, and gives each warning once."""

    @functools.wraps(function)
    def checked(*args: P.args, **keywords: P.kwargs) -> T:
        for name in keywords:
            plain = name.replace(".", "_")
            if plain in _OURS or plain != name:
                raise TypeError(
                    f"{function.__qualname__}() has no argument {name!r}; "
                    f"use {_OURS.get(plain, plain)}"
                )
        with warning_once():
            return function(*args, **keywords)

    return checked
