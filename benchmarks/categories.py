"""How false selections fall by group size, on noise. docs/error-control.md has the figures.

python -m benchmarks.categories [--count N]
"""

from __future__ import annotations

import argparse
from functools import partial

import numpy as np
from scipy import sparse

import etlasso
from benchmarks.replicates import mean_and_error, replicate
from benchmarks.report import markdown
from benchmarks.workloads import draw_response

N, EACH = 500, 4
LEVELS = 1, 2, 5, 10, 20, 50  # 1 stands for a numeric column
SETTINGS = {
    "Gaussian": ("gaussian", False),
    "logistic": ("binomial", False),
    "t(3) noise, rare levels": ("gaussian", True),
}


def column(rng: np.random.Generator, levels: int, is_uneven: bool) -> np.ndarray:
    if levels == 1:
        return rng.standard_normal((N, 1))
    shares = 1 / np.arange(1, levels + 1) ** is_uneven
    return np.eye(levels)[rng.choice(levels, N, p=shares / shares.sum())]


def trial(family: str, is_uneven: bool, seed: int) -> list[list[int]]:
    """With `fwer`, and by default: the selected groups of each size."""
    rng, sizes = np.random.default_rng([15, seed]), np.repeat(LEVELS, EACH)
    X = sparse.csc_array(np.hstack([column(rng, size, is_uneven) for size in sizes]))
    y = rng.standard_t(3, N) if is_uneven else draw_response(rng, family, np.zeros((N, 1)))
    options = {"family": family, "groups": np.repeat(range(len(sizes)), sizes)}
    fits = (etlasso.et_lasso(X, y, fwer=f, random_state=seed, **options) for f in (0.05, None))
    return [[np.sum(sizes[fit.selected_groups] == size) for size in LEVELS] for fit in fits]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--count", type=int, default=1000)
    count, rows = parser.parse_args().count, []
    for name, setting in SETTINGS.items():
        found = np.array(replicate(partial(trial, *setting), count))
        for method, own in zip(("`fwer=0.05`", "default"), found.swapaxes(0, 1), strict=True):
            rows.append([name, method, mean_and_error(100 * own.any(axis=1), 1), *own.sum(axis=0)])
    header = ["y", "method", "% of fits that select", "numeric", "2 levels", *map(str, LEVELS[2:])]
    print(markdown(header, rows))


if __name__ == "__main__":
    main()
