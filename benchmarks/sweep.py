"""Looks for the kinds of data that break `fwer=0.05`, among designs that mix traits at random.

python -m benchmarks.sweep [--designs N] [--fits N] [--first-seed N]
"""

from __future__ import annotations

import argparse
import warnings
from collections import defaultdict
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np

import etlasso
from benchmarks.planted import score
from benchmarks.replicates import mean_and_error, replicate
from benchmarks.report import markdown
from benchmarks.workloads import draw_design, draw_response

Traits = dict[str, Any]

# A value that is listed twice is drawn twice as often.
TRAITS: dict[str, tuple[Any, ...]] = {
    "family": (
        "gaussian",
        "gaussian",
        "gaussian",
        "binomial",
        "poisson",
        "cox",
        "multinomial",
        "huber",
        "gamma",
        "mgaussian",
    ),
    "rows": (80, 200, 500),
    "columns": (10, 40, 300),
    "values": ("normal", "skewed", "common", "rare", "counts"),
    "correlation": (0, 0.5, 0.9),
    "row size": ("even", "even", "varies"),
    "effects": (0, 1, 3, 6),
    "shape": ("straight", "straight", "straight", "curved"),
    "noise": ("plain", "plain", "heavy", "follows a column", "follows the size"),
    "flaw": ("none", "none", "a bad row", "gaps"),
    "weights": ("none", "none", "none", "a survey's"),
    "blocks": ("none", "none", "none", "of 2", "of 20"),
}
ERRORS = {"gaussian": 1, "binomial": 2.4, "poisson": 0.8, "cox": 1.3, "multinomial": 2.6}  # by √n
ERRORS |= {"huber": 1, "gamma": 0.7, "mgaussian": 0.6}


def draw_traits(design: int) -> Traits:
    rng = np.random.default_rng([design, 5])
    return {name: values[rng.integers(len(values))] for name, values in TRAITS.items()}


def standardised(values: np.ndarray) -> np.ndarray:
    return (values - values.mean(axis=0)) / (values.std(axis=0) + 1e-12)


def draw_columns(rng: np.random.Generator, traits: Traits, size: np.ndarray) -> np.ndarray:
    Z = draw_design(rng, "ar", traits["rows"], traits["columns"], traits["correlation"])
    if traits["values"] == "counts":
        return rng.poisson(np.exp(1 + Z) * size[:, None]).astype(float)
    values = {"normal": Z, "skewed": np.exp(Z), "common": Z > 0.5, "rare": Z > 1.9}
    return values[traits["values"]] * size[:, None]


def draw_y(
    rng: np.random.Generator, traits: Traits, eta: np.ndarray, spread: np.ndarray
) -> np.ndarray:
    """Outside the Gaussian family, noise that is not plain is a frailty that keeps the mean."""
    family, n = traits["family"], len(eta)
    if family == "mgaussian":
        noise = draw_response(rng, family, np.zeros((n, 3))) * spread[:, None]
        return eta[:, None] * [1, 0, -500] + noise
    if family in ("gaussian", "huber"):
        heavy = traits["noise"] == "heavy"
        return eta + spread * (rng.standard_t(3, n) / 3**0.5 if heavy else rng.standard_normal(n))
    if family in ("poisson", "gamma") and traits["noise"] != "plain":
        eta = eta + np.log(rng.gamma(2 / spread, spread / 2) + 1e-12)
    return draw_response(rng, family, (eta + 0.5 * (family == "poisson"))[:, None] * [1, 0, -0.5])


def draw_problem(rng: np.random.Generator, traits: Traits) -> tuple[Any, Any, np.ndarray]:
    """X, y and the true columns, whose effects are of about six standard errors."""
    n, k = traits["rows"], traits["effects"]
    size = rng.lognormal(0, 0.6 * (traits["row size"] == "varies"), n)
    X = draw_columns(rng, traits, size)
    truth = rng.permutation(np.flatnonzero(X.std(axis=0)))[:k]
    effects = standardised(X[:, truth])
    if traits["shape"] == "curved":
        effects = standardised(np.tanh(effects))
    eta = effects @ rng.choice([-6, 6], len(truth)) * ERRORS[traits["family"]] / np.sqrt(n)
    if traits["family"] == "poisson":
        eta = eta.clip(max=12)
    spreads = {"follows a column": np.exp(standardised(X[:, 0]).clip(-3, 3) / 2)}
    spread = (spreads | {"follows the size": size}).get(traits["noise"], np.ones(n))
    y = draw_y(rng, traits, eta, spread)
    if traits["flaw"] == "a bad row":
        X[0] = 5 * X[rng.integers(n)]
    return np.where(rng.random(X.shape) < 0.1 * (traits["flaw"] == "gaps"), np.nan, X), y, truth


def trial(fits: int, first: int, count: int) -> list[float]:
    """Whether a fit has a false set, whether it has one and gave no warning, and its power."""
    traits, seed = draw_traits(first + count // fits), first * fits + count
    X, y, truth = draw_problem(rng := np.random.default_rng([seed, 6]), traits)
    options = {"family": traits["family"], "missing": "regression", "random_state": seed}
    if traits["weights"] != "none":
        options["sample_weight"] = rng.lognormal(0, 0.7, len(y))
    if traits["blocks"] != "none":
        options["blocks"] = np.arange(len(y)) // int(traits["blocks"].split()[1])
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        sets = list(etlasso.et_lasso(X, y, fwer=0.05, **options).sets.values())
    found = score(sets, np.append(truth, -1))
    power = found.power * (len(truth) + 1) / len(truth) if len(truth) else np.nan
    return [found.false_sets > 0, found.false_sets > 0 and not said, power]


def cells(results: np.ndarray, first: int, width: int) -> list[list[Any]]:
    """A row for each mix of so many traits, from the one that is most surely above 5% down."""
    designs = defaultdict(list)
    for design, own in enumerate(results):
        for mix in combinations(draw_traits(first + design).items(), width):
            designs[mix].append([*own[:, :2].mean(axis=0), own[0, 2]])
    rows = []
    for mix, found in designs.items():
        false, silent, power = np.transpose(found)
        if len(found) > 3:
            name = ", ".join(f"{trait}: {value}" for trait, value in mix) or "all"
            least = false.mean() - 2 * false.std(ddof=1) / np.sqrt(len(found))
            power = np.nansum(power) / max(np.isfinite(power).sum(), 1)
            row = [name, len(found), mean_and_error(false), f"{silent.mean():.3f}", f"{power:.2f}"]
            rows.append((least, row))
    return [row for _, row in sorted(rows, reverse=True)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--designs", type=int, default=300)
    parser.add_argument("--fits", type=int, default=10, help="of each design")
    parser.add_argument("--first-seed", type=int, default=0)
    options = parser.parse_args()
    run = partial(trial, options.fits, options.first_seed)
    results = np.reshape(replicate(run, options.designs * options.fits), (options.designs, -1, 3))
    results[:, 0, 2] = results[:, :, 2].mean(axis=1)
    rows = [row for width in range(4) for row in cells(results, options.first_seed, width)[:12]]
    print(markdown(["traits", "designs", "any false", "and no warning", "power"], rows))
    for design in np.argsort(-results[:, :, 0].mean(axis=1), kind="stable")[:20]:
        traits = draw_traits(options.first_seed + design)
        print(f"{results[design, :, 0].mean():.0%}", *traits.values(), sep=", ")


if __name__ == "__main__":
    main()
