"""Held-out loss of every way to fit, and the speed of cross-validation, beside cv.glmnet.

python -m benchmarks.prediction FOLDER [--only NAME ...]
"""

from __future__ import annotations

import argparse
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import etlasso
from benchmarks import workloads
from benchmarks.cv_glmnet import cv_glmnet
from benchmarks.real_data import concordance
from benchmarks.report import best_time, markdown, record, summary, table
from etlasso.sklearn import LassoCV, LogisticLassoCV

SPLITS = {  # with few rows, several random thirds are held out in turn
    "riboflavin": 8, "colon": 8, "meats": 4, "dlbcl": 4, "hiv/PI_NFV": 1, "stocks/GOOG": 1,
    "fifa19": 1, "we8there": 1, "har_walk_stand": 1, "mouse/mouse": 1, "ames": 1, "credit": 1,
}  # fmt: skip
MODES = {
    "default": {},
    "refit": {"refit": True},
    "fwer=0.05": {"fwer": 0.05},
    "fdr=0.1": {"fdr": 0.1},
}


def load(folder: Path, name: str) -> tuple[Any, Any, np.ndarray, str]:
    """X, the same as numbers for glmnet, y and the family."""
    if name not in ("ames", "credit"):
        X, y, family, *_ = workloads.load(folder, name, workloads.REAL.get(name, "gaussian"))
        return X, X, y, family
    frame = pd.read_csv(folder / "tables" / f"{name}.csv.gz")
    y = np.log(frame.pop("Sale_Price")) if name == "ames" else frame.pop("Status") == "good"
    coded = pd.get_dummies(frame, dummy_na=True, dtype=float)
    family = "gaussian" if name == "ames" else "binomial"
    return frame, coded.fillna(coded.mean()).to_numpy(), y.to_numpy(float), family


def losses(family: str, y: np.ndarray, eta: np.ndarray, variance: float) -> np.ndarray:
    if family == "cox":
        return np.array([1 - concordance(y, eta)])
    return (y - eta) ** 2 / variance if family == "gaussian" else np.logaddexp(0, eta) - y * eta


def trial(X: Any, coded: Any, y: np.ndarray, family: str, seed: int) -> dict[str, Any]:
    rng, n = np.random.default_rng(seed), len(y)
    test, train = np.split(rng.permutation(n), [n // 3])
    folds, rows = np.arange(len(train)) % 5, X.iloc if hasattr(X, "iloc") else X
    A, b, options = rows[train], y[train], {"family": family}
    options |= (
        {"missing": "mean"}
        if hasattr(X, "iloc") and X.select_dtypes("number").isna().any(axis=None)
        else {}
    )
    peer = cv_glmnet(coded[train], b, coded[test], family, folds)
    estimator = (LogisticLassoCV if family == "binomial" else LassoCV)(cv=folds, **options)
    seconds = best_time(lambda: estimator.fit(A, b), 0.5, 1)
    whole = etlasso.cv_lasso(A, b, folds=folds, tol=estimator.tol, **options)
    fits = [etlasso.et_lasso(A, b, random_state=seed, **options | own) for own in MODES.values()]
    etas = [peer.eta, *(fit.predict(rows[test], kind="link") for fit in [estimator.result_, *fits])]
    return {
        "losses": [losses(family, y[test], eta, y.var()) for eta in etas],
        "seconds": (peer.seconds, seconds),
        "moved": not np.isclose(whole.lambda_, estimator.alpha_),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="the real data (docs/real-data.md)")
    parser.add_argument("--only", nargs="+", default=list(SPLITS))
    options, loss_rows, time_rows = parser.parse_args(), [], []
    warnings.simplefilter("ignore")
    for name in options.only:
        started, data = time.perf_counter(), load(options.folder, name)
        trials = [trial(*data, seed) for seed in range(SPLITS[name])]
        found = np.array([own["losses"] for own in trials])  # by split, method and row
        samples = found[0] if len(found) == 1 else found.mean(axis=2).T
        cells = [f"{mean:.3g}" for mean in samples.mean(axis=1)]
        cells[0] += f" ({samples[0].std(ddof=1) / np.sqrt(samples.shape[1]):.2g})"
        loss_rows.append([name, "{} × {}".format(*data[0].shape), *cells])
        theirs, ours = 1e3 * np.mean([own["seconds"] for own in trials], axis=0)
        moved = f"{sum(own['moved'] for own in trials)} of {len(trials)}"
        times = {"cv.glmnet": theirs, "estimator": ours, "ratio": theirs / ours}
        time_rows.append({"data": name, **times, "patience moved λ": moved})
        print(f"{name} took {time.perf_counter() - started:.0f} s", flush=True)
    print(markdown(["data", "size", "cv.glmnet", "CV estimator", *MODES], loss_rows))
    print(record("cv", time_rows) if len(time_rows) == len(SPLITS) else table(time_rows))
    print(summary("Cross-validation", (row["ratio"] for row in time_rows)))


if __name__ == "__main__":
    main()
