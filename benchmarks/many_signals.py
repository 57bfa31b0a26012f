"""What error control costs as the signals multiply, and whether its rates hold there.

python -m benchmarks.many_signals [--only times rates] [--fits 200]
"""

from __future__ import annotations

import argparse
import warnings
from functools import partial

import numpy as np
from scipy import sparse

import etlasso
from benchmarks.replicates import replicate
from benchmarks.report import best_time, markdown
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


def times(_: int) -> str:
    cases = {f"4000 × 5000, {k}": partial(simulate, 4000, 5000, k=k, size=0.15) for k in SIZES}
    cases |= {f"text, {k}": partial(text, 20000, 30000, k) for k in (40, 120, 400)}
    rows = []
    for name, draw in cases.items():
        X, y, family, *_ = draw()
        fit = partial(etlasso.et_lasso, X, y, family=family, random_state=0)
        plain, controlled = best_time(fit), best_time(partial(fit, fwer=0.05), 0, 2)
        estimator = LassoCV if family == "gaussian" else LogisticLassoCV
        tuned = best_time(partial(estimator(random_state=0).fit, X, y), 0, 1)
        figures = (f"{value:.3g}" for value in (plain, tuned, controlled, controlled / plain))
        rows.append([name, *figures, f"{controlled / tuned:.2g}"])
    return markdown(["data, effects", "plain", "CV", "fwer=0.05", "plain fits", "CVs"], rows)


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


def trial(name: str, seed: int) -> list[float]:
    X, y, family, truth, _ = DESIGNS[name](seed=seed)
    fit, found = etlasso.et_lasso(X, y, family=family, fwer=0.05, random_state=seed), []
    for sets in (list(own.sets.values()) for own in (fit, fit.with_fdr(0.1))):
        false = [not np.isin(members, truth).any() for members in sets]
        power = np.isin(truth, [j for members in sets if len(members) <= 25 for j in members])
        found += [any(false), sum(false) / max(len(sets), 1), power.mean()]
    return found[:3] + found[4:]


def rates(count: int) -> str:
    rows = []
    for name in DESIGNS:
        found = np.array(replicate(partial(trial, name), count))
        errors = found.std(axis=0, ddof=1) / count**0.5
        rows.append([name, *map("{:.3f} ({:.3f})".format, found.mean(axis=0), errors)])
    header = ["fwer=0.05: any false", "false share", "power", "fdr=0.1: false share", "power"]
    return markdown(["design", *header], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", nargs="+", default=["times", "rates"])
    parser.add_argument("--fits", type=int, default=200)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    for table in (times, rates):
        if table.__name__ in options.only:
            print(table(options.fits))


if __name__ == "__main__":
    main()
