"""Times tables with far more rows than columns. docs/benchmarks.md gives the method.

python -m benchmarks.tall [--only cv fit others scaling]
"""

from __future__ import annotations

import argparse
import multiprocessing
import subprocess
import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn import linear_model
from sklearn.model_selection import KFold

import etlasso
from benchmarks import workloads
from benchmarks.cv_glmnet import cv_glmnet
from benchmarks.report import Row, record
from etlasso.sklearn import LassoCV, LogisticLassoCV

SHAPES = (300, 20, 5), (5000, 100, 20), (20_000, 500, 100), (100_000, 100, 30), (10**6, 50, 20)
_FORK = multiprocessing.get_context("fork")


def draw(n: int, p: int, k: int, family: str = "gaussian") -> tuple[np.ndarray, np.ndarray]:
    """AR(0.7) columns in Fortran order, with k effects that fall from 0.5 to 0.05."""
    data = workloads.simulate(n, p, "ar", 0.7, k=k, size=0.5, decay=0.1 ** (1 / k), family=family)
    return data.X, data.y


def timed(run: Callable[[], object], patience: float = np.inf) -> float:
    """The best seconds in a process of its own, or infinity if one run takes over `patience`."""

    def child(pipe: Any) -> None:
        warnings.simplefilter("ignore")
        times: list[float] = []
        while sum(times) < (0.5 if len(times) >= 3 else 3):
            start = time.perf_counter()
            run()
            times.append(time.perf_counter() - start)
            pipe.send(min(times))
        pipe.send(None)

    ours, theirs = _FORK.Pipe()
    (process := _FORK.Process(target=child, args=(theirs,))).start()
    theirs.close()
    best = np.inf
    while ours.poll(min(patience, 3600)) and (seconds := ours.recv()) is not None:
        best = seconds
    process.kill()
    return best


def fastest(peers: dict[str, Callable[[], object]]) -> Row:
    """A peer that takes half as long again as the best so far is stopped."""
    found: Row = {}
    for name, run in peers.items():
        found[name] = timed(run, 2 + 1.5 * min(found.values(), default=np.inf))
    return found


def in_both_orders(X: np.ndarray, run: Callable[[np.ndarray], object]) -> Row:
    return {order: timed(partial(run, np.asarray(X, order=order))) for order in "CF"}


def glmnet_rs(X: np.ndarray, y: np.ndarray) -> object:
    import glmnetrs

    return glmnetrs.cv_glmnet(X, y, nfolds=5, seed=0)


def cv() -> list[Row]:
    rows, folds = [], KFold(5, shuffle=True, random_state=0)
    for shape in SHAPES:
        X, y = draw(*shape)
        peers = {
            "LassoLarsCV": partial(linear_model.LassoLarsCV(cv=folds).fit, X, y),
            "LassoCV": partial(linear_model.LassoCV(cv=folds).fit, X, y),
        }
        peers |= {"glmnet-rs": partial(glmnet_rs, X, y)} if find_spec("glmnetrs") else {}
        ours = in_both_orders(X, partial(LassoCV(random_state=0).fit, y=y))
        rows.append(compared(f"{shape[0]} × {shape[1]}", ours, fastest(peers)))
    return rows


def compared(name: str, ours: Row, theirs: Row) -> Row:
    return {"data": name, **ours, **theirs, "ratio": min(theirs.values()) / max(ours.values())}


def lars_gram(gram: np.ndarray, products: np.ndarray, n: int, cutoff: float) -> np.ndarray:
    options = {"n_samples": n, "alpha_min": cutoff, "method": "lasso"}
    return linear_model.lars_path_gram(products, gram, **options)[2]


def spams_gram(gram: np.ndarray, products: np.ndarray, n: int, cutoff: float) -> np.ndarray:
    import spams

    options = {"Q": np.asfortranarray(gram / n), "q": np.asfortranarray(products[:, None] / n)}
    unused = np.full((len(gram), 1), 1e3)  # but for its height and its norm, which limit the path
    return spams.lasso(
        unused, **options, L=len(gram), lambda1=cutoff, return_reg_path=True, numThreads=1
    )[1]


def two_stages(solve: Callable[..., np.ndarray], X: np.ndarray, y: np.ndarray, fit: Any) -> object:
    """The paper's method on the augmented Gram matrix, told where to stop. It is lent the idea that
    a permuted copy has the Gram matrix of X."""
    Z = X - X.mean(axis=0)
    gram, y = Z.T @ Z, y - y.mean()
    scale, kept = np.sqrt(gram.diagonal() / len(y)), np.arange(X.shape[1])
    for stage in fit.stages:
        moved = Z[stage.permutation]
        crossed, units = (Z.T @ moved)[kept], np.append(scale[kept], scale)
        whole = np.block([[gram[np.ix_(kept, kept)], crossed], [crossed.T, gram]])
        products = np.append((y @ Z)[kept], y @ moved) / units
        coefs = solve(whole / np.outer(units, units), products, len(y), stage.lambda_)
        kept = kept[coefs[: len(kept)].any(axis=1)]
    return kept


def peak_share(X: np.ndarray, y: np.ndarray) -> float:
    tracemalloc.start()
    etlasso.et_lasso(X, y, random_state=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / X.nbytes


def fit() -> list[Row]:
    rows, plain = [], partial(etlasso.et_lasso, random_state=0)
    for shape in SHAPES[1:]:
        X, y = draw(*shape)
        by_rows, known = np.ascontiguousarray(X), plain(X, y)
        solvers = {"LARS": lars_gram} | ({"SPAMS": spams_gram} if find_spec("spams") else {})
        peers = {name: partial(two_stages, own, by_rows, y, known) for name, own in solvers.items()}
        ours = in_both_orders(X, partial(plain, y=y))
        row = compared(f"{shape[0]} × {shape[1]}", ours, fastest(peers))
        row["memory over X"] = max(peak_share(X, y), peak_share(by_rows, y))
        row["fwer=0.05"] = max(in_both_orders(X, partial(plain, y=y, fwer=0.05)).values())
        rows.append(row | {"X.T @ X": timed(partial(np.matmul, by_rows.T, by_rows))})
    return rows


def coxph(X: np.ndarray, y: np.ndarray) -> float:
    script = (
        f"library(survival); A <- matrix(readBin('A', 'double', {X.size + y.size}), {len(X)});"
        "X <- A[, -(1:2)]; y <- Surv(A[, 1], A[, 2]);"
        "cat(system.time(coxph(y ~ X, ties = 'breslow'))[['elapsed']])"
    )
    with tempfile.TemporaryDirectory() as folder:
        np.hstack([y, X]).T.tofile(Path(folder) / "A")
        return float(subprocess.check_output(["Rscript", "-e", script], cwd=folder))


def table(n: int = 200_000) -> tuple[pd.DataFrame, np.ndarray]:
    """Ten numbers, and six text columns of 3 to 300 levels. Three and two of them matter."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.standard_normal((n, 10))).add_prefix("x")
    y = frame.iloc[:, :3].sum(axis=1).to_numpy() / 3 + rng.standard_normal(n)
    for count in (3, 5, 10, 30, 100, 300):
        codes = rng.integers(count, size=n)
        frame[f"of {count}"] = np.array([f"level{a}" for a in range(count)], object)[codes]
        y += rng.normal(0, 0.3, count)[codes] * (count in (5, 100))
    return frame, y


def others() -> list[Row]:
    def row(name: str, ours: Row, peer: str, seconds: float) -> Row:
        return {
            "data": name,
            **ours,
            "peer": peer,
            "its time": seconds,
            "ratio": seconds / max(ours.values()),
        }

    plain = partial(etlasso.et_lasso, random_state=0)
    X, y = draw(10**6, 50, 20, "binomial")
    newton = partial(linear_model.LogisticRegression(C=np.inf, solver="newton-cholesky").fit, X, y)
    ours = in_both_orders(X, partial(plain, y=y, family="binomial"))
    rows = [row("logistic, 1000000 × 50", ours, "one newton-cholesky fit", timed(newton))]
    X, y = draw(50_000, 100, 30, "binomial")
    ours = in_both_orders(X, partial(LogisticLassoCV(random_state=0).fit, y=y))
    seconds = cv_glmnet(X, y, X[:9], "binomial", np.arange(len(y)) % 5).seconds
    rows.append(row("LogisticLassoCV, 50000 × 100", ours, "cv.glmnet", seconds))
    X, y = draw(100_000, 40, 15, "cox")
    ours = in_both_orders(X, partial(plain, y=y, family="cox"))
    rows.append(row("Cox, 100000 × 40", ours, "one coxph fit", coxph(X, y)))
    for name, options in (("plain", {}), ("fwer=0.05", {"fwer": 0.05})):
        rows.append(
            {
                "data": f"a table of 200000 rows, {name}",
                "C": timed(partial(plain, *table(), **options)),
            }
        )
    return rows


def scaling() -> list[Row]:
    small, large = ([np.ascontiguousarray(own) for own in draw(n, 50, 20)] for n in (10**5, 10**6))
    rows = []
    for name, method in (("et_lasso", etlasso.et_lasso), ("cv_lasso", etlasso.cv_lasso)):
        few, many, shared = (
            timed(partial(method, *data, random_state=0, n_jobs=n_jobs))
            for data, n_jobs in ((small, 1), (large, 1), (large, 2))
        )
        rows.append({"fit": name, "ten times the rows": many / few, "two threads": many / shared})
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", nargs="+", default=["cv", "fit", "others", "scaling"])
    options = parser.parse_args()
    for part in (cv, fit, others, scaling):
        if part.__name__ in options.only:
            print(record(f"tall {part.__name__}", part()), flush=True)


if __name__ == "__main__":
    main()
