"""Two selectors that control the false discovery rate: pip install knockpy trexselector."""

from __future__ import annotations

from functools import cache
from importlib.util import find_spec

import numpy as np

LEVELS = 0.05, 0.1, 0.2


def available(package: str) -> bool:
    if find_spec(package) is None:
        print(f"{package} is missing and is left out. To install it: pip install {package}")
    return find_spec(package) is not None


@cache
def knockoff_model(kind: str, p: int, rho: float) -> dict[str, np.ndarray]:
    """The true covariance, and a knockoff design for it that all replications share."""
    from knockpy import smatrix

    lag = np.abs(np.subtract.outer(np.arange(p), np.arange(p)))
    sigma = rho**lag if kind == "ar" else np.where(lag, rho, 1.0)
    S = smatrix.compute_smatrix(sigma, method="mvr", max_block=250) if rho else np.eye(p) * 0.999
    return {"mu": np.zeros(p), "Sigma": sigma, "invSigma": np.linalg.inv(sigma), "S": S}


def knockoffs(
    X: np.ndarray, y: np.ndarray, model: dict[str, np.ndarray], seed: int
) -> dict[str, np.ndarray]:
    """Model-X knockoffs with the cross-validated lasso statistic, at each level."""
    from knockpy import KnockoffFilter
    from knockpy.knockoffs import GaussianSampler

    np.random.seed(seed)  # noqa: NPY002, since knockpy draws from the global generator
    selector = KnockoffFilter(ksampler=GaussianSampler(X, **model), fstat="lasso")
    selector.forward(X, y)
    return {
        f"knockoffs {level}": np.flatnonzero(selector.make_selections(selector.W, level))
        for level in LEVELS
    }


def t_rex(X: np.ndarray, y: np.ndarray, seed: int) -> dict[str, np.ndarray]:
    from trexselector import trex

    found = trex(np.array(X), y, tFDR=0.1, seed=seed, verbose=False)
    return {"T-Rex 0.1": np.asarray(found["selected_var"])}
