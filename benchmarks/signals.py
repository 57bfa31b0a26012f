"""False sets and power of `fwer=` and `fdr=` beside their rivals, on planted effects.

python -m benchmarks.signals FOLDER [--methods NAME ...] [--replications N] [--first-seed S]

The scores of each replication are kept in the JSON file, so one method can be run again alone.
"""

from __future__ import annotations

import argparse
import json
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

import etlasso
from benchmarks import rivals
from benchmarks.planted import CORRELATED, WEAK, Planted, Score, score
from benchmarks.replicates import mean_and_error, replicate
from benchmarks.report import markdown
from benchmarks.workloads import Data

Sets = list[np.ndarray]


def ours(data: Data, _: Planted, seed: int, **level: float) -> Sets:
    fit = etlasso.et_lasso(data.X, data.y, family=data.family, random_state=seed, **level)
    return list(fit.sets.values())


def susie(data: Data, setting: Planted, _: int) -> Sets:
    return rivals.susie(data.X, data.y, max(10, setting.k))[0]


def knockoffs(data: Data, setting: Planted, seed: int) -> Sets:
    model = rivals.knockoff_model(setting.design, data.X.shape[1], setting.rho)
    return list(rivals.knockoffs(data.X, data.y, model, seed)[:, None])


def t_rex(data: Data, _: Planted, seed: int) -> Sets:
    return list(rivals.t_rex(data.X, data.y, seed)[:, None])


GAUSSIAN = {name: setting for name, setting in CORRELATED.items() if setting.family == "gaussian"}
# Each method's selector, its settings, and its replications.
METHODS: dict[str, tuple[Callable[[Data, Planted, int], Sets], dict[str, Planted], int]] = {
    "fwer=0.05": (partial(ours, fwer=0.05), CORRELATED, 500),
    "fdr=0.1": (partial(ours, fdr=0.1), WEAK, 500),
    "susieR": (susie, GAUSSIAN, 40),
    "knockpy": (knockoffs, WEAK, 50),
    "T-Rex": (t_rex, WEAK, 50),
}


def trial(folder: Path, method: str, setting: Planted, first_seed: int, count: int) -> Score:
    data = setting.draw(folder, seed := first_seed + count)
    return score(METHODS[method][0](data, setting, seed), data.truth)


def row(scores: list[Score]) -> list[str]:
    sets, false, power, size = np.array(scores).T
    pooled = false.sum() / max(sets.sum(), 1)
    error = np.std(false - pooled * sets, ddof=1) / np.sqrt(len(sets)) / max(sets.mean(), 1e-9)
    return [
        str(len(sets)),
        f"{pooled:.3f} ({error:.3f})",
        mean_and_error(false / np.maximum(sets, 1)),
        mean_and_error(false > 0),
        mean_and_error(power),
        f"{np.median(size[sets > 0]):g}" if sets.any() else "",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="the real data (docs/real-data.md)")
    parser.add_argument("--methods", nargs="*", choices=METHODS, default=list(METHODS))
    parser.add_argument("--only", nargs="+", help="designs whose names hold one of these")
    parser.add_argument("--replications", type=int)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--json", type=Path, default=Path("benchmarks/results/signals.json"))
    options = parser.parse_args()

    results = json.loads(options.json.read_text()) if options.json.exists() else {}
    for method in options.methods:
        _, settings, count = METHODS[method]
        for name, setting in settings.items():
            if any(text in name for text in options.only or [""]):
                run = partial(trial, options.folder, method, setting, options.first_seed)
                results.setdefault(name, {})[method] = replicate(run, options.replications or count)
                options.json.write_text(json.dumps(results, separators=(",", ":")))
    header = "replications", "false sets", "mean false share", "any false", "power", "median set"
    rows = [
        [name, method, *row(results[name][method])]
        for name in CORRELATED | WEAK
        for method in METHODS
        if method in results.get(name, {})
    ]
    print(markdown(["design", "method", *header], rows))


if __name__ == "__main__":
    main()
