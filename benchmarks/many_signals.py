"""What error control costs as the signals multiply, and whether its rates hold there.

python -m benchmarks.many_signals [--only times rates] [--fits 80] [--data FOLDER]
"""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from scipy import sparse

import etlasso
from benchmarks.planted import Planted, score
from benchmarks.replicates import mean_and_error, replicate
from benchmarks.report import best_time, markdown, record
from benchmarks.workloads import Data, draw_response, simulate
from etlasso.sklearn import LassoCV, LogisticLassoCV


def text(n: int, p: int, k: int, seed: int = 0) -> Data:
    """Counts of a hundred words a row, by Zipf's law. Some of the commoner tenth have an effect."""
    rng = np.random.default_rng(seed)
    shares = 1 / (np.arange(p) + 50.0)
    words = rng.choice(p, 100 * n, p=shares / shares.sum())
    X = sparse.csc_matrix((np.ones(len(words)), (np.arange(len(words)) // 100, words)), (n, p))
    truth = np.sort(rng.choice(p // 10, k, replace=False))
    eta = X[:, truth] @ rng.choice([-1.0, 1.0], (k, 1))
    return Data(X, draw_response(rng, "binomial", eta - eta.mean()), "binomial", truth)


def times() -> str:
    cases = {f"4000 × 5000, {k}": partial(simulate, 4000, 5000, k=k, size=0.15) for k in SIZES}
    cases |= {f"text, {k}": partial(text, 20000, 30000, k) for k in (40, 120, 400)}
    rows = []
    for name, draw in cases.items():
        X, y, family, *_ = draw()
        fit = partial(etlasso.et_lasso, X, y, family=family, random_state=0)
        plain, controlled = best_time(fit), best_time(partial(fit, fwer=0.05), 0, 2)
        estimator = LassoCV if family == "gaussian" else LogisticLassoCV
        tuned = best_time(partial(estimator(random_state=0).fit, X, y), 0, 1)
        ratios = {"plain fits": controlled / plain, "CV fits": controlled / tuned}
        rows.append({"data, effects": name, "seconds": controlled, **ratios})
    return record("many signals", rows)


SIZES = 10, 30, 100, 300
DESIGNS = {
    "independent": partial(simulate, 1000, 1000, k=100, size=0.2),
    "AR(0.5)": partial(simulate, 1000, 1000, "ar", 0.5, k=100, size=0.2),
    "AR(0.9)": partial(simulate, 1000, 1000, "ar", 0.9, k=100, size=0.4),
    "wide, 400 × 4000": partial(simulate, 400, 4000, k=45, size=0.5, decay=0.99),
    "sizes that fade": partial(simulate, 1000, 2000, k=200, size=1, decay=0.98),
    "logistic": partial(simulate, 1500, 400, k=80, size=0.5, family="binomial"),
    "Cox": partial(simulate, 1000, 300, k=80, size=0.25, family="cox"),
    "text": partial(text, 2500, 1000, 80),
}
REAL = {
    "HIV mutations": Planted("hiv/PI_NFV", 70, 0.25),
    "mouse": Planted("mouse/mouse", 60, 0.25, corner=(None, 6000)),
    "har_walk_stand": Planted("har_walk_stand", 60, 0.3),
}


def trial(draw: Callable[..., Data], seed: int) -> list[float]:
    X, y, family, truth, _ = draw(seed=seed)
    fit = etlasso.et_lasso(X, y, family=family, fwer=0.05, random_state=seed)
    strict, loose = (score(list(own.sets.values()), truth) for own in (fit, fit.with_fdr(0.1)))
    shares = [own.false_sets / max(own.sets, 1) for own in (strict, loose)]
    return [strict.false_sets > 0, shares[0], strict.power, shares[1], loose.power]


def rates(count: int, folder: Path | None) -> str:
    real = {name: partial(own.draw, folder) for name, own in REAL.items() if folder}
    rows = []
    for name, draw in (DESIGNS | real).items():
        found = np.array(replicate(partial(trial, draw), count))
        rows.append([name, *map(mean_and_error, found.T)])
    header = ["fwer=0.05: any false", "false share", "power", "fdr=0.1: false share", "power"]
    return markdown(["design", *header], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", nargs="+", default=["times", "rates"])
    parser.add_argument("--fits", type=int, default=80)
    parser.add_argument("--data", type=Path, help="the folder of real data (docs/real-data.md)")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    if "times" in options.only:
        print(times())
    if "rates" in options.only:
        print(rates(options.fits, options.data))


if __name__ == "__main__":
    main()
