"""Times the whole fit of the Huber, Gamma and several-response families beside their peers.

python -m benchmarks.families
"""

from __future__ import annotations

import subprocess
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from sklearn import linear_model

import etlasso
from benchmarks import workloads
from benchmarks.report import record
from benchmarks.tall import compared, fastest, in_both_orders, timed

Solve = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]  # gives which columns entered

_GLMNET = """
suppressMessages(library(glmnet)); numbers <- function(f) readBin(f, "double", file.size(f) / 8)
n <- length(numbers("order0")); X <- matrix(numbers("X"), n); y <- drop(matrix(numbers("y"), n))
family <- if (is.matrix(y)) "mgaussian" else Gamma("log"); if (is.matrix(y)) y <- scale(y)
run <- function(X) {
  kept <- seq_len(ncol(X))
  for (s in 0:1) {
    A <- cbind(X[, kept], X[numbers(paste0("order", s)) + 1, ])
    beta <- glmnet(A, y, family, lambda = numbers(paste0("grid", s)))$beta
    if (is.list(beta)) beta <- beta[[1]]
    kept <- kept[Matrix::rowSums(abs(beta[seq_along(kept), , drop = FALSE])) > 0]
  }
}
try(run(X[, 1:20]), silent = TRUE); cat(system.time(run(X))[["elapsed"]])
"""


def glmnet(X: np.ndarray, y: np.ndarray, fit: Any) -> float:
    arrays = {"X": X, "y": y}
    for s, stage in enumerate(fit.stages):
        arrays |= {f"order{s}": stage.permutation, f"grid{s}": stage.path.lambdas}
    with tempfile.TemporaryDirectory() as folder:
        for name, values in arrays.items():
            np.asarray(values, float).T.tofile(Path(folder) / name)
        (Path(folder) / "run.R").write_text(_GLMNET)
        return float(subprocess.check_output(["Rscript", "run.R"], cwd=folder))


def two_stages(solve: Solve, X: np.ndarray, y: np.ndarray, fit: Any) -> None:
    """On the augmented matrix, down to the last point that each stage kept."""
    Z, kept = (X - X.mean(axis=0)) / X.std(axis=0), np.arange(X.shape[1])
    for stage in fit.stages:
        A = np.asfortranarray(np.hstack([Z[:, kept], Z[stage.permutation]]))
        kept = kept[solve(A, y, stage.path.lambdas)[: len(kept)]]


def by_sklearn(A: np.ndarray, y: np.ndarray, grid: np.ndarray) -> np.ndarray:
    coefs = linear_model.lasso_path(A, (y - y.mean(axis=0)) / y.std(axis=0), alphas=grid)[1]
    return coefs.any(axis=(0, 2))


def by_skglm(clip: float | None, A: np.ndarray, y: np.ndarray, grid: np.ndarray) -> np.ndarray:
    from skglm import datafits, penalties, solvers

    loss = datafits.Huber(clip) if clip else datafits.Gamma()
    solver = (solvers.AndersonCD if clip else solvers.ProxNewton)(fit_intercept=True)
    coef, eta, entered = np.zeros(A.shape[1] + 1), np.zeros(len(y)), np.zeros(A.shape[1], bool)
    for lam in grid:
        coef = solver.solve(A, y, loss, penalties.L1(lam), coef, eta)[0]
        entered |= coef[:-1] != 0
    return entered


def row(family: str, n: int, p: int, responses: int = 1) -> dict[str, Any]:
    size = {"huber": 2, "gamma": 0.4, "mgaussian": 1}[family]
    X, y, *_ = workloads.simulate(n, p, size=size, family=family, classes=responses)
    fit_ours = partial(etlasso.et_lasso, y=y, family=family, random_state=0)
    fit, theirs = fit_ours(X), {"glmnet": np.nan, "skglm": np.nan, "scikit-learn": np.nan}
    if family == "mgaussian":
        theirs |= fastest({"scikit-learn": partial(two_stages, by_sklearn, X, y, fit)})
    else:
        solve = partial(by_skglm, fit.clipping_point)
        solve(np.asfortranarray(X[:, :9]), y, np.array([fit.lambda_]))  # so that it is compiled
        theirs["skglm"] = timed(partial(two_stages, solve, X, y, fit))
    if family != "huber":
        theirs["glmnet"] = glmnet(X, y, fit)
    ran = {name: seconds for name, seconds in theirs.items() if seconds > 0}
    name = f"{family}, {n} × {p}" + f", {responses} responses" * (responses > 1)
    ours = {"etlasso": max(in_both_orders(X, fit_ours).values())}
    return dict.fromkeys(["data", *ours, *theirs], "") | compared(name, ours, ran)


def main() -> None:
    kinds = ("huber", 1), ("gamma", 1), ("mgaussian", 4), ("mgaussian", 20)
    shapes = (500, 2000), (1000, 10_000)
    rows = [row(family, *shape, count) for family, count in kinds for shape in shapes]
    print(record("families", rows))


if __name__ == "__main__":
    main()
