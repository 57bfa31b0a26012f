"""How often a fit selects anything when no column matters, and how often an interval covers.

python -m benchmarks.error_rates [--data FOLDER] [--replications N] [--only noise hard tail ...]
"""

from __future__ import annotations

import argparse
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

import numpy as np

import etlasso
from benchmarks import workloads
from benchmarks.hard_noise import HARD_NOISE, rare_columns
from benchmarks.ordinary import firms
from benchmarks.replicates import replicate
from benchmarks.report import markdown

NOISES = (
    "gaussian",
    "t(3)",
    "binomial",
    "poisson",
    "multinomial",
    "cox",
    "huber",
    "gamma",
    "mgaussian",
)
REAL_DESIGNS = "hiv/PI_NFV", "riboflavin"
STEADY = "riboflavin", "colon", "dlbcl", "hiv/PI_NFV", "mouse/mouse"


@cache
def real(folder: Path, name: str) -> workloads.Data:
    return workloads.load(folder, name, workloads.REAL[name])


def percent(trial: Callable[[int], list[bool]], count: int) -> str:
    return " / ".join(f"{rate:.1%}" for rate in np.mean(replicate(trial, count), axis=0))


def selects(seed: int, **arguments: object) -> list[bool]:
    """Whether the default, and then `fwer=0.05`, selected a penalised column."""
    fits = [etlasso.et_lasso(**arguments, fwer=level, random_state=seed) for level in (None, 0.05)]
    return [len(fit.selected) > len(fits[1].selected) - len(fits[1].sets) for fit in fits]


def noise_trial(folder: Path | None, design: str, noise: str, seed: int) -> list[bool]:
    rng = np.random.default_rng([seed, 1 + NOISES.index(noise)])
    X = rng.standard_normal((200, 500)) if design == "independent" else real(folder, design).X
    family, eta = "gaussian" if noise == "t(3)" else noise, np.zeros((len(X), 3))
    y = rng.standard_t(3, len(X)) if noise == "t(3)" else workloads.draw_response(rng, family, eta)
    return selects(seed, X=X, y=y, family=family)


def noise(folder: Path | None, count: int) -> str:
    designs = ["independent", *(REAL_DESIGNS if folder else ())]
    rows = [
        [kind, *(percent(partial(noise_trial, folder, design, kind), count) for design in designs)]
        for kind in NOISES
    ]
    return markdown(["response", *designs], rows)


def hard_trial(name: str, seed: int) -> list[bool]:
    return selects(seed, **HARD_NOISE[name](np.random.default_rng([seed, 1])))


def hard(_: Path | None, count: int) -> str:
    rows = [[name, percent(partial(hard_trial, name), count)] for name in HARD_NOISE]
    return markdown(["no column matters", "default / fwer=0.05"], rows)


def tail_trial(folder: Path, name: str, seed: int) -> list[float]:
    """The p-value of one planted effect from 199 permutations, and from 9999."""
    rng = np.random.default_rng([seed, 2])
    arguments = rare_columns(rng) if name.startswith("rare") else {"X": real(folder, name).X}
    X = arguments["X"][:, :1000]
    column = X[:, rng.choice(np.flatnonzero(X.std(axis=0)))]
    y = arguments.get("y", rng.standard_normal(len(X)))
    y = y / y.std() + 5 * column / column.std() / np.sqrt(len(X))
    fits = (etlasso.et_lasso(X, y, fwer=f, max_features=1, random_state=seed) for f in (0.05, 1e-3))
    return [fit.p_values.min() for fit in fits]


def tail(folder: Path | None, count: int) -> str:
    rows = []
    for name in ["rare columns, t(3) noise", *(REAL_DESIGNS if folder else ())]:
        few, many = np.transpose(replicate(partial(tail_trial, folder, name), count // 10))
        ratios = (few / many)[(many > 5e-4) & (many < 0.02)]
        rows.append([name, len(ratios), *np.quantile(ratios, [0.1, 0.5, 0.9]).round(1)])
    return markdown(["design", "cases", "10th percentile", "median", "90th"], rows)


def coverage_trial(family: str, size: float, rho: float, seed: int) -> tuple[int, int]:
    """How many 95% intervals of the selected columns hold the true coefficient, and of how many."""
    rng = np.random.default_rng([seed, 3])
    X, coef = workloads.draw_design(rng, "ar", 500, 200, rho), np.zeros(200)
    coef[[30, 100, 170]] = size
    y = workloads.draw_response(rng, family, (X @ coef)[:, None])
    fit = etlasso.et_lasso(X, y, family=family, fwer=0.05, random_state=seed)
    low, high = fit.conf_int().T
    return int(np.sum((low <= coef) & (coef <= high))), len(fit.selected)


def coverage(_: Path | None, count: int) -> str:
    def cell(*setting: object) -> str:
        held, intervals = np.sum(replicate(partial(coverage_trial, *setting), count // 4), axis=0)
        return f"{held / intervals:.0%} of {intervals}"

    errors = {"gaussian": 0.045, "binomial": 0.1, "poisson": 0.042, "cox": 0.055}
    rows = [
        [family, *(cell(family, z * error, rho) for z, rho in ((8, 0), (3.5, 0), (8, 0.95)))]
        for family, error in errors.items()
    ]
    return markdown(["family", "z = 8", "z = 3.5", "z = 8, neighbours at 0.95"], rows)


def robust_trial(family: str, seed: int) -> list[bool]:
    """Whether the interval of the one effect holds it: as reported, and with plain errors."""
    X, y, *_ = firms(rng := np.random.default_rng([seed, 8]))
    if family == "poisson":
        X = rng.standard_normal(X.shape) / 2
        y = rng.poisson(np.exp(2 + X[:, 0]) * rng.exponential(size=len(X)))
    fit = etlasso.et_lasso(X, y, family=family, fwer=0.05, random_state=seed)
    return [low <= 1 <= high for low, high in (fit.conf_int()[0], fit.conf_int(robust=False)[0])]


def robust(_: Path | None, count: int) -> str:
    designs = {"firms": "gaussian", "negative binomial": "poisson"}
    rows = [[name, percent(partial(robust_trial, designs[name]), 2 * count)] for name in designs]
    return markdown(["design", "covered: as reported / with plain errors"], rows)


def selection(folder: Path, name: str, options: dict[str, float], seed: int) -> set[int]:
    X, y, family, *_ = real(folder, name)
    return set(
        etlasso.et_lasso(X, y, family=family, random_state=seed, **options).selected.tolist()
    )


def seeds(folder: Path, _: int) -> str:
    """The mean Jaccard overlap of two seeds' selections."""

    def overlap(name: str, options: dict[str, float], count: int) -> str:
        found = replicate(partial(selection, folder, name, options), count)
        pairs = [(a, b) for i, a in enumerate(found) for b in found[:i]]
        return f"{np.mean([len(a & b) / len(a | b) if a | b else 1 for a, b in pairs]):.2f}"

    ways = {"default": ({}, 30), "n_repeats=50": ({"n_repeats": 50}, 10)}
    ways["fwer=0.05"] = {"fwer": 0.05}, 30
    rows = [[way, *(overlap(name, *ways[way]) for name in STEADY)] for way in ways]
    return markdown(["fit", *STEADY], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, help="the folder of real data (docs/real-data.md)")
    parser.add_argument("--replications", type=int, default=500)
    parser.add_argument("--only", nargs="+")
    options = parser.parse_args()
    for part in (noise, hard, tail, coverage, robust, *([seeds] if options.data else [])):
        if part.__name__ in (options.only or [part.__name__]):
            print(part(options.data, options.replications), flush=True)


if __name__ == "__main__":
    main()
