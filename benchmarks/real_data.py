"""The paper's experiments on real data, and some more. docs/real-data.md holds the results.

python -m benchmarks.real_data FOLDER [--only fifa stocks activity hiv ...]
"""

from __future__ import annotations

import argparse
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

import etlasso
from benchmarks import jobs, workloads
from benchmarks.cv_glmnet import cv_glmnet
from benchmarks.dependent_rows import mouse_families
from benchmarks.replicates import mean_and_error, replicate
from benchmarks.report import markdown

METHODS: dict[str, Callable[..., Any]] = {
    "ET-Lasso": etlasso.et_lasso,
    "fwer=0.05": partial(etlasso.et_lasso, fwer=0.05),
    "CV": etlasso.cv_lasso,
    "BIC": lambda X, y, random_state, family: etlasso.bic_lasso(X, y, family=family),
    "ESCV": etlasso.escv_lasso,
}
Row = list[str]


def fits(X: np.ndarray, y: np.ndarray, seed: int, family: str = "gaussian") -> Iterator[Any]:
    return (method(X, y, random_state=seed, family=family) for method in METHODS.values())


def averaged(label: str, trial: Callable[[int], Any], count: int, digits: int) -> Row:
    """Each trial gives, for each method, a measure of the fit and its number of features."""
    results = np.array(replicate(trial, count)).transpose(1, 2, 0)
    return [label, *(f"{mean_and_error(a, digits)}, {size.mean():.1f}" for a, size in results)]


def fifa_trial(X: np.ndarray, y: np.ndarray, seed: int) -> list[tuple[float, int]]:
    rows = np.random.default_rng(seed).choice(len(y), 1500, replace=False)
    X, y = X[rows], (y[rows] - y[rows].mean()) / y[rows].std()
    return [
        (np.mean((fit.predict(X[300:]) - y[300:]) ** 2), len(fit.selected))
        for fit in fits(X[:300], y[:300], seed)
    ]


def fifa(folder: Path) -> Iterator[Row]:
    yield averaged("FIFA, MSE", partial(fifa_trial, *workloads.load(folder, "fifa19")[:2]), 100, 3)


def split(folder: Path, name: str) -> tuple[np.ndarray, ...]:
    with np.load(folder / f"{name}.npz") as file:
        X, y, train = file["X"], file["y"], file["is_train"]
    return X[train], y[train], X[~train], y[~train]


def stock_trial(data: tuple[np.ndarray, ...], seed: int) -> list[tuple[float, int]]:
    X, y, X_test, y_test = data
    variance = np.append(y, y_test).var()
    return [
        (1e3 * np.mean((fit.predict(X_test) - y_test) ** 2) / variance, len(fit.selected))
        for fit in fits(X, y, seed)
    ]


def stocks(folder: Path) -> Iterator[Row]:
    for name in ("GOOG", "IBM", "AMZN", "WFC"):
        trial = partial(stock_trial, split(folder, f"stocks/{name}"))
        yield averaged(f"{name}, 1000 × MSE", trial, 20, 2)


def activity_trial(data: tuple[np.ndarray, ...], n: int, seed: int) -> list[tuple[int, int]]:
    X, y, X_test, y_test = data
    rows = np.random.default_rng(seed).choice(len(y), n, replace=False)
    return [
        (np.sum(fit.predict(X_test, kind="class") != y_test), len(fit.selected))
        for fit in fits(X[rows], y[rows], seed, "binomial")
    ]


def activity(folder: Path) -> Iterator[Row]:
    for n in (200, 100):
        trial = partial(activity_trial, split(folder, "har_walk_stand"), n)
        yield averaged(f"activity, n = {n}, errors", trial, 50, 1)


def hiv_trial(files: list[Path], drug: int) -> list[tuple[int, int]]:
    with np.load(files[drug]) as file:
        found = [set(file["position"][fit.selected]) for fit in fits(file["X"], file["y"], drug)]
        listed = set(file["tsm_positions"])
    return [(len(positions & listed), len(positions - listed)) for positions in found]


def hiv(folder: Path) -> Iterator[Row]:
    files = sorted((folder / "hiv").glob("*.npz"))
    yield averaged("HIV, listed and other positions", partial(hiv_trial, files), len(files), 1)


def series_trial(data: tuple[np.ndarray, ...], seed: int) -> list[tuple[float, int]]:
    X, y, X_test, y_test = data
    variance, ways = np.append(y, y_test).var(), product((None, 0.05), (False, True))
    models = (etlasso.et_lasso(X, y, fwer=f, time_series=t, random_state=seed) for f, t in ways)
    return [
        (1e3 * np.mean((m.predict(X_test) - y_test) ** 2) / variance, len(m.selected))
        for m in models
    ]


def series(folder: Path) -> Iterator[Row]:
    for name in ("GOOG", "IBM", "AMZN", "WFC"):
        trial = partial(series_trial, split(folder, f"stocks/{name}"))
        yield averaged(f"{name} as a series, 1000 × MSE", trial, 20, 2)


def family_trial(data: workloads.Data, family: np.ndarray, seed: int) -> list[tuple[float, int]]:
    """A fifth of the families is held out."""
    test = np.random.default_rng(seed).permutation(family.max() + 1)[family] % 5 == 0
    X, y, ways = data.X[~test], data.y[~test], product((None, 0.05), (None, family[~test]))
    models = (etlasso.et_lasso(X, y, fwer=f, blocks=b, random_state=seed) for f, b in ways)
    errors = ((data.y[test] - m.predict(data.X[test]), len(m.selected)) for m in models)
    return [(1 - np.mean(error**2) / data.y[test].var(), size) for error, size in errors]


def families(folder: Path) -> Iterator[Row]:
    trial = partial(family_trial, workloads.load(folder, "mouse/mouse"), mouse_families(folder))
    yield averaged("mouse in families, R²", trial, 10, 2)


def spectra_trial(data: workloads.Data, seed: int) -> list[tuple[float, int]]:
    test = np.random.default_rng(seed).permutation(len(data.y)) < len(data.y) // 3
    return [
        (
            1 - np.mean((fit.predict(data.X[test]) - data.y[test]) ** 2) / data.y[test].var(),
            len(fit.selected),
        )
        for fit in fits(data.X[~test], data.y[~test], seed)
    ]


def spectra(folder: Path) -> Iterator[Row]:
    yield averaged("meats, R²", partial(spectra_trial, workloads.load(folder, "meats")), 20, 3)


def concordance(y: np.ndarray, risk: np.ndarray) -> float:
    """Harrell's: of the pairs in which one is known to die first, the share ranked rightly."""
    first, second = np.nonzero((y[:, 0, None] < y[:, 0]) & (y[:, 1, None] == 1))
    return float(np.mean(np.sign(risk[first] - risk[second]) + 1) / 2)


def held_out_trial(data: workloads.Data, seed: int) -> list[tuple[float, float]]:
    X, y, family, *_ = data
    test = np.random.default_rng(seed).permutation(len(y)) < len(y) // 3
    fit = partial(etlasso.et_lasso, X[~test], y[~test], family=family, random_state=seed)
    models = [(f.predict(X[test], kind="link"), len(f.selected)) for f in (fit(), fit(fwer=0.05))]
    if jobs.installed("glmnet"):
        folds = np.random.default_rng(seed).permutation(np.count_nonzero(~test)) % 5
        peer = cv_glmnet(X[~test], y[~test], X[test], family, folds)
        models.append((peer.eta, peer.size))
    if family == "cox":
        return [(concordance(y[test], eta), size) for eta, size in models]
    return [(np.mean(np.unique(y)[eta.argmax(axis=1)] == y[test]), size) for eta, size in models]


def classes(folder: Path) -> Iterator[Row]:
    data = workloads.load(folder, "har_six", "multinomial")
    yield averaged("six activities, accuracy", partial(held_out_trial, data), 4, 3)


def survival(folder: Path) -> Iterator[Row]:
    data = workloads.load(folder, "dlbcl", "cox")
    yield averaged("lymphoma, concordance", partial(held_out_trial, data), 10, 3)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="the real data (docs/real-data.md)")
    parser.add_argument("--only", nargs="+")
    options = parser.parse_args()
    print("Each cell: the mean measure (its standard error), and the mean number of features.\n")
    for header, experiments in (
        (METHODS, (fifa, stocks, activity, hiv, spectra)),
        (["ET-Lasso", "with the option", "fwer=0.05", "with the option"], (series, families)),
        (["ET-Lasso", "fwer=0.05", "cv.glmnet"], (classes, survival)),
    ):
        chosen = [run for run in experiments if not options.only or run.__name__ in options.only]
        print(markdown(["data", *header], [row for run in chosen for row in run(options.folder)]))


if __name__ == "__main__":
    main()
