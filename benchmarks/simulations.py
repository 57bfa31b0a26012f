"""The paper's simulations, and six harder ones. docs/error-control.md holds the results.

python -m benchmarks.simulations [--replications N] [--cv N] [--repeats N]
"""

from __future__ import annotations

import argparse
import json
import time
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import etlasso
from benchmarks.replicates import mean_and_error, replicate
from benchmarks.report import markdown
from benchmarks.workloads import Data, simulate

DESIGNS = {"independent": 0.0, "ar": 0.5, "compound": 0.25}
MEASURES = "precision", "recall", "F1", "any false", "ms"


class Setting(NamedTuple):
    kind: str
    n: int
    p: int
    k: int
    size: float

    def __str__(self) -> str:
        return f"{self.kind}, n={self.n}, p={self.p}, k={self.k}, size={self.size:g}"


PAPER = [Setting(kind, 500, p, k, 2) for kind, p, k in product(DESIGNS, (1000, 2000), (10, 15))]
HARDER = [
    Setting(kind, *rest) for rest in ((500, 1000, 10, 0.25), (100, 1000, 5, 1)) for kind in DESIGNS
]


def selectors(data: Data, seed: int) -> dict[str, Callable[[], Any]]:
    X, y = data.X, data.y
    return {
        "ET-Lasso": lambda: etlasso.et_lasso(X, y, random_state=seed),
        "fwer=0.05": lambda: etlasso.et_lasso(X, y, fwer=0.05, random_state=seed),
        "n_repeats=50": lambda: etlasso.et_lasso(X, y, n_repeats=50, random_state=seed),
        "BIC": lambda: etlasso.bic_lasso(X, y),
        "CV": lambda: etlasso.cv_lasso(X, y, random_state=seed),
        "ESCV": lambda: etlasso.escv_lasso(X, y, random_state=seed),
    }


def score(selected: np.ndarray, truth: np.ndarray, seconds: float) -> list[float]:
    """An empty selection has a precision of 1, since nothing in it is false."""
    hits, size = int(np.isin(selected, truth).sum()), len(selected)
    precision, f1 = hits / size if size else 1.0, 2 * hits / (size + len(truth))
    return [precision, hits / len(truth), f1, float(hits < size), 1e3 * seconds]


def trial(setting: Setting, counts: dict[str, int], seed: int) -> dict[str, list[float]]:
    kind, n, p, k, size = setting
    data = simulate(n, p, kind, DESIGNS[kind], k=k, size=size, seed=[seed, n, p, k])
    scores = {}
    for name, select in selectors(data, seed).items():
        if seed < counts[name]:
            start = time.perf_counter()
            found = select()
            scores[name] = score(found.selected, data.truth, time.perf_counter() - start)
    return scores


def run(setting: Setting, counts: dict[str, int]) -> dict[str, list[list[float]]]:
    by_method = defaultdict(list)
    for scores in replicate(partial(trial, setting, counts), max(counts.values())):
        for method, values in scores.items():
            by_method[method].append(values)
    return by_method


def table(by_method: dict[str, list[list[float]]]) -> str:
    rows = [
        [method, len(trials), *map(mean_and_error, np.transpose(trials), (3, 3, 3, 3, 1))]
        for method, trials in by_method.items()
    ]
    return markdown(["method", "replications", *MEASURES], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replications", type=int, default=500)
    parser.add_argument("--cv", type=int, default=100, help="replications of BIC, CV and ESCV")
    parser.add_argument("--repeats", type=int, default=40, help="those of n_repeats=50")
    parser.add_argument("--json", type=Path, default=Path("build/simulations.json"))
    options = parser.parse_args()
    counts = dict.fromkeys(["ET-Lasso", "fwer=0.05"], options.replications)
    counts |= dict.fromkeys(["BIC", "CV", "ESCV"], options.cv)
    counts["n_repeats=50"] = options.repeats

    results = {}
    options.json.parent.mkdir(parents=True, exist_ok=True)
    print("Means, with standard errors in brackets.\n")
    for setting in PAPER + HARDER:
        results[str(setting)] = run(setting, counts)
        print(f"{setting}\n\n{table(results[str(setting)])}", flush=True)
        options.json.write_text(json.dumps(results))


if __name__ == "__main__":
    main()
