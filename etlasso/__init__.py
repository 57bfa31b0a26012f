"""Tune the lasso without cross-validation. Start with `et_lasso`."""

from importlib import import_module as _import_module
from importlib.util import find_spec as _find_spec
from typing import TYPE_CHECKING as _TYPE_CHECKING

if _find_spec("etlasso._cd") is None:
    raise ImportError(
        "this copy of etlasso is a source tree that has not been built. Run `pip install .` in "
        "it and import etlasso from another folder, or run `pip install -e .` to work in place."
    )

from etlasso._common.checks import ConvergenceWarning
from etlasso._designs.covariates import with_covariates
from etlasso._designs.plink.matrix import open_plink
from etlasso._results.classes import (
    ETLassoResult,
    LassoModel,
    LassoPath,
    PathPoint,
    Stage,
    TunedLasso,
)
from etlasso._selection.fit import et_lasso
from etlasso._selection.path import lasso_path

if _TYPE_CHECKING:
    from etlasso import sklearn as sklearn
    from etlasso._selection.criteria import bic_lasso, cv_lasso, escv_lasso

__version__ = "0.2.0"

__all__ = [
    "ConvergenceWarning",
    "ETLassoResult",
    "LassoModel",
    "LassoPath",
    "PathPoint",
    "Stage",
    "TunedLasso",
    "bic_lasso",
    "cv_lasso",
    "escv_lasso",
    "et_lasso",
    "lasso_path",
    "open_plink",
    "with_covariates",
]


def __getattr__(name: str) -> object:
    """Loads on first use what a plain fit does not need."""
    if name == "sklearn":
        return _import_module("etlasso.sklearn")
    if name in __all__:
        return getattr(_import_module("etlasso._selection.criteria"), name)
    raise AttributeError(f"module 'etlasso' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
