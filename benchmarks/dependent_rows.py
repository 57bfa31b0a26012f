"""False sets and power where rows are a time series or come in families.

python -m benchmarks.dependent_rows [--data FOLDER] [--replications N] [--only TEXT ...]
"""

from __future__ import annotations

import argparse
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import etlasso
from benchmarks import workloads
from benchmarks.hard_noise import two_ancestries
from benchmarks.planted import score
from benchmarks.replicates import mean_and_error, replicate
from benchmarks.report import markdown


class Rows(NamedTuple):
    X: np.ndarray
    noise: np.ndarray  # of variance 1
    option: dict[str, Any]
    size: float = 0.6  # of a planted effect


def series(rng: np.random.Generator, _: Path) -> Rows:
    values = workloads.draw_design(rng, "ar", 201, 400, 0.8).T
    return Rows(values[:, 1:], values[:, 0], {"time_series": True})


def families(rng: np.random.Generator, _: Path) -> Rows:
    family = rng.permutation(np.repeat(np.arange(40), rng.integers(4, 20, 40)))
    shared, own = rng.standard_normal((40, 201))[family], rng.standard_normal((len(family), 201))
    noise = 0.5 * shared[:, 0] + np.sqrt(0.75) * own[:, 0]
    return Rows((shared + own)[:, 1:], noise, {"blocks": family})


def unequal_variances(rng: np.random.Generator, _: Path) -> Rows:
    first, X = two_ancestries(rng)
    return Rows(X, rng.standard_normal(400) * np.where(first, 3, 1) / 5**0.5, {"blocks": first})


@cache
def mouse_families(folder: Path) -> np.ndarray:
    """Each phenotyped mouse's pair of parents, as a number."""
    parents = np.loadtxt(folder / "mouse/mouse.fam", str, usecols=(2, 3))
    with np.load(folder / "mouse/mouse.npz") as file:
        return np.unique(parents[file["fam_row"]], axis=0, return_inverse=True)[1].ravel()


@cache
def mouse_genotypes(folder: Path) -> np.ndarray:
    return np.asfortranarray(workloads.load(folder, "mouse/mouse").X[:, ::12])


def mouse(rng: np.random.Generator, folder: Path) -> Rows:
    family = mouse_families(folder)
    shared, own = rng.standard_normal((2, len(family)))
    noise = 0.5 * shared[family] + np.sqrt(0.75) * own
    return Rows(mouse_genotypes(folder), noise, {"blocks": family}, 0.3)


def exchangeable(option: str, rng: np.random.Generator, _: Path) -> Rows:
    options = {"blocks": np.arange(400) % 40} if option == "blocks" else {"time_series": True}
    return Rows(rng.standard_normal((400, 200)), rng.standard_normal(400), options, 0.2)


DESIGNS: dict[str, Callable[[np.random.Generator, Path], Rows]] = {
    "AR(0.8) in time, 400 × 200": series,
    "40 families": families,
    "two blocks, of unequal variance": unequal_variances,
    "mouse, every twelfth variant": mouse,
    "exchangeable, in 40 blocks": partial(exchangeable, "blocks"),
    "exchangeable, as a series": partial(exchangeable, "time_series"),
}


def trial(
    folder: Path, name: str, k: int, aware: bool, fwer: float | None, first: int, count: int
) -> list[float]:
    """The false sets, or without `fwer` the false features, and the power."""
    rng = np.random.default_rng([seed := first + count, k, 4])
    X, noise, option, size = DESIGNS[name](rng, folder)
    truth = rng.choice(np.flatnonzero(X.min(axis=0) < X.max(axis=0)), k, replace=False)
    y = noise + X[:, truth] @ (size * rng.choice([-1, 1], k) / X[:, truth].std(axis=0))
    fit = etlasso.et_lasso(X, y, fwer=fwer, random_state=seed, **option if aware else {})
    found = score(list(fit.sets.values() if fwer else fit.selected[:, None]), np.append(truth, -1))
    return [found.false_sets, found.power * (k + 1) / max(k, 1)]


def row(folder: Path, name: str, count: int, first: int) -> list[str]:
    def run(k: int, aware: bool, fwer: float | None, count: int) -> np.ndarray:
        return np.transpose(replicate(partial(trial, folder, name, k, aware, fwer, first), count))

    if name.startswith("exchangeable"):
        powers = (mean_and_error(run(3, aware, 0.05, count // 4)[1], 2) for aware in (False, True))
        return [name, "", "", "", "", " / ".join(powers)]
    default = " / ".join(f"{run(0, aware, None, count // 5)[0].mean():.1f}" for aware in (0, 1))
    unaware, none, three = (
        run(0, False, 0.05, count // 25),
        *(run(k, True, 0.05, count) for k in (0, 3)),
    )
    shares = (f"{np.mean(false > 0):.1%}" for false, _ in (unaware, none, three))
    return [name, default, *shares, mean_and_error(three[1], 2)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, help="the folder of real data (docs/real-data.md)")
    parser.add_argument("--replications", type=int, default=1000)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--only", nargs="+", default=[""])
    options = parser.parse_args()
    header = "default: without / with", "fwer, without", "with", "with, and 3 effects", "power"
    print(markdown(["design", *header], []), end="")
    for name in DESIGNS:
        if any(text in name for text in options.only) and (options.data or "mouse" not in name):
            cells = row(options.data, name, options.replications, options.first_seed)
            print("| " + " | ".join(cells) + " |", flush=True)


if __name__ == "__main__":
    main()
