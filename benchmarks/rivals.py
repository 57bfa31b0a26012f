"""Other selectors with an error rate: knockpy and trexselector from PyPI, and R's susieR."""

from __future__ import annotations

import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numpy as np

from benchmarks.jobs import CONTENDERS


@cache
def knockoff_model(kind: str, p: int, rho: float) -> dict[str, np.ndarray]:
    """The true covariance, and a knockoff design for it that all replications share."""
    from knockpy import smatrix

    lag = np.abs(np.subtract.outer(np.arange(p), np.arange(p)))
    sigma = rho**lag if kind == "ar" else np.where(lag, rho, 1.0)
    S = smatrix.compute_smatrix(sigma, method="mvr", max_block=250) if rho else np.eye(p) * 0.999
    return {"mu": np.zeros(p), "Sigma": sigma, "invSigma": np.linalg.inv(sigma), "S": S}


def knockoffs(X: np.ndarray, y: np.ndarray, model: dict[str, np.ndarray], seed: int) -> np.ndarray:
    """Model-X knockoffs with the cross-validated lasso statistic, at a rate of 0.1."""
    from knockpy import KnockoffFilter
    from knockpy.knockoffs import GaussianSampler

    np.random.seed(seed)  # noqa: NPY002, since knockpy draws from the global generator
    selector = KnockoffFilter(ksampler=GaussianSampler(X, **model), fstat="lasso")
    selector.forward(X, y)
    return np.flatnonzero(selector.make_selections(selector.W, 0.1))


def t_rex(X: np.ndarray, y: np.ndarray, seed: int) -> np.ndarray:
    from trexselector import trex

    found = trex(np.array(X), y, tFDR=0.1, seed=seed, verbose=False)
    return np.asarray(found["selected_var"])


def susie(X: np.ndarray, y: np.ndarray, most_effects: int) -> tuple[list[np.ndarray], float]:
    """susieR's credible sets at its defaults, and its seconds inside R."""
    with tempfile.TemporaryDirectory() as folder:
        for name, values in (("X", X), ("y", y)):
            np.asfortranarray(values, float).T.tofile(Path(folder) / f"{name}.bin")
        command = ["Rscript", CONTENDERS / "susie.R", folder, str(most_effects)]
        seconds, *sets = subprocess.check_output(command, text=True).splitlines()
    return [np.array(line.split(), int) for line in sets], float(seconds)
