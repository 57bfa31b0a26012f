"""What `blocks=` and `kinship=` find, and how often the warning of structure fires.

python -m benchmarks.relatives [--data FOLDER] [--fits N] [--first-seed N] [--only TEXT ...]
"""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import etlasso
from benchmarks import workloads
from benchmarks.planted import score
from benchmarks.replicates import mean_and_error, replicate
from benchmarks.report import markdown
from benchmarks.simulations import DESIGNS as CORRELATIONS
from benchmarks.simulations import PAPER
from benchmarks.sweep import standardised


class Related(NamedTuple):
    X: Any
    y: np.ndarray
    truth: np.ndarray
    option: dict[str, Any]
    family: str = "gaussian"


def clinics(
    family: str, size: float, as_dummies: bool, rng: np.random.Generator, _: Path
) -> Related:
    """Fifteen of twenty rows, each of which shifts X and y."""
    clinic, truth = np.arange(300) // 20, np.array([8, 25, 41])
    own, shifts = (workloads.draw_design(rng, "ar", n, 50, 0.5) for n in (300, 15))
    X = standardised(own + shifts[clinic])
    eta = size * X[:, truth].sum(axis=1) + rng.standard_normal(15)[clinic]
    y = workloads.draw_response(rng, family, eta[:, None] * [1, 0, -1])
    if as_dummies:
        return Related(etlasso.with_covariates(X, np.eye(15)[clinic, 1:]), y, truth, {}, family)
    return Related(X, y, truth, {"blocks": clinic}, family)


def pairs(rng: np.random.Generator, _: Path) -> Related:
    pair, truth = np.arange(400) // 2, np.array([8, 25, 41])
    X = rng.standard_normal((400, 50)) + rng.standard_normal((200, 50))[pair]
    liability = (0.6 * X[:, truth].sum(axis=1) + rng.gumbel(size=400)).reshape(200, 2)
    y = (liability > liability[:, ::-1]).ravel()
    return Related(X, y, truth, {"blocks": pair}, "binomial")


def sibships(rng: np.random.Generator, _: Path) -> Related:
    """Fifty of eight, from three populations. X lacks the variants behind half of the noise."""
    shared = rng.uniform(0.15, 0.85, 800)
    by_population = rng.beta(19 * shared, 19 * (1 - shared), (3, 800))
    parents = rng.binomial(2, by_population[np.arange(50) % 3], (2, 50, 800))
    Z = standardised(rng.binomial(1, parents[:, np.arange(400) // 8] / 2).sum(axis=0))
    noise = standardised(Z[:, 300:] @ rng.standard_normal(500)) + rng.standard_normal(400)
    truth = np.array([50, 150, 250])
    return Related(
        Z[:, :300], Z[:, truth].sum(axis=1) / 4 + noise / 2**0.5, truth, {"kinship": True}
    )


@cache
def mouse_kinship(folder: Path) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    X = workloads.load(folder, "mouse/mouse").X
    Z = standardised(X[:, X.std(axis=0) > 0].astype(float))
    return Z, np.asfortranarray(Z[:, ::4]), Z @ Z.T / Z.shape[1]


def mouse(share: float, rng: np.random.Generator, folder: Path) -> Related:
    """Every fourth variant, with a `share` of the noise from all of them."""
    Z, X, K = mouse_kinship(folder)
    noise = Z @ rng.normal(0, (share / Z.shape[1]) ** 0.5, Z.shape[1])
    noise += rng.normal(0, (1 - share) ** 0.5, len(Z))
    truth = rng.choice(X.shape[1], 3, replace=False)
    return Related(X, X[:, truth].sum(axis=1) / 4 + noise, truth, {"kinship": K})


DESIGNS: dict[str, Callable[[np.random.Generator, Path], Related]] = {
    "clinics": partial(clinics, "gaussian", 0.35, False),
    "clinics, logistic": partial(clinics, "binomial", 0.9, False),
    "clinics, logistic, as covariates": partial(clinics, "binomial", 0.9, True),
    "clinics, Poisson": partial(clinics, "poisson", 0.25, False),
    "clinics, Poisson, as covariates": partial(clinics, "poisson", 0.25, True),
    "clinics, multinomial": partial(clinics, "multinomial", 0.5, False),
    "clinics, Cox": partial(clinics, "cox", 0.45, False),
    "200 matched pairs": pairs,
    "sibships": sibships,
    "mouse, 0.4 polygenic": partial(mouse, 0.4),
    "mouse, none polygenic": partial(mouse, 0.0),
}


def warned_fit(X: Any, y: Any, **options: Any) -> tuple[Any, bool]:
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        fit = etlasso.et_lasso(X, y, **options)
    return fit, any("leading directions" in str(warning.message) for warning in said)


def trial(folder: Path, name: str, is_aware: bool, first: int, count: int) -> list[float]:
    """Whether a fit has a false set, its power, and whether it warned."""
    X, y, truth, option, family = DESIGNS[name](np.random.default_rng([first + count, 9]), folder)
    options = {"family": family, "fwer": 0.05, "random_state": first + count}
    fit, warned = warned_fit(X, y, **options | (option if is_aware else {}))
    found = score(list(fit.sets.values()), truth)
    return [found.false_sets > 0, found.power, warned]


def paper_trial(first: int, count: int) -> bool:
    kind, n, p, k, size = PAPER[count % len(PAPER)]
    seed = first + count
    data = workloads.simulate(n, p, kind, CORRELATIONS[kind], k=k, size=size, seed=seed)
    return warned_fit(data.X, data.y, random_state=seed)[1]


def row(folder: Path, name: str, count: int, first: int) -> list[str]:
    count = count // 5 if "mouse" in name else count
    unaware = np.mean(replicate(partial(trial, folder, name, False, first), count // 5), axis=0)
    false, power, _ = np.transpose(replicate(partial(trial, folder, name, True, first), count))
    without = f"{unaware[0]:.0%}", f"{unaware[2]:.0%}"
    return [name, str(count), *without, mean_and_error(false), mean_and_error(power, 2)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, help="the folder of real data (docs/real-data.md)")
    parser.add_argument("--fits", type=int, default=500)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--only", nargs="+", default=[""])
    options = parser.parse_args()
    header = ["design", "fits", "false, without", "warned", "false, with", "power"]
    print(markdown(header, []), end="")
    for name in DESIGNS:
        if any(text in name for text in options.only) and (options.data or "mouse" not in name):
            cells = row(options.data, name, options.fits, options.first_seed)
            print("| " + " | ".join(cells) + " |", flush=True)
    warned = replicate(partial(paper_trial, options.first_seed), 2 * options.fits)
    print(f"\nIn the paper's settings it warned in {sum(warned)} of {len(warned)} fits.")


if __name__ == "__main__":
    main()
