"""How often a fit selects a false feature, on pure noise and beside planted effects.

python -m benchmarks.error_rates [--data FOLDER] [--replications N]
"""

from __future__ import annotations

import argparse
from functools import cache, partial
from pathlib import Path

import numpy as np

import etlasso
from benchmarks import workloads
from benchmarks.replicates import replicate
from benchmarks.report import markdown

NOISES = "gaussian", "t(3)", "binomial", "poisson", "multinomial", "cox"
PLANTED = {"hiv/PI_NFV": (10, 0.3), "riboflavin": (3, 1.0)}  # how many effects, and their size


@cache
def real_design(folder: Path, name: str) -> np.ndarray:
    return workloads.load(folder, name).X


def trial(folder: Path | None, design: str, noise: str, planted: bool, seed: int) -> list[bool]:
    """Whether the default, and then `fwer=0.05`, selected a false feature."""
    rng = np.random.default_rng([seed, 1 + NOISES.index(noise)])
    X = rng.standard_normal((200, 500)) if design == "independent" else real_design(folder, design)
    family, truth = "gaussian" if noise == "t(3)" else noise, []
    eta = np.zeros((len(X), 3))
    if planted:
        k, size = PLANTED[design]
        truth = rng.choice(X.shape[1], k, replace=False)
        eta += (X[:, truth] @ (size * rng.choice([-1, 1], k) / X[:, truth].std(axis=0)))[:, None]
    y = rng.standard_t(3, len(X)) if noise == "t(3)" else workloads.draw_response(rng, family, eta)
    fits = (etlasso.et_lasso(X, y, family=family, fwer=f, random_state=seed) for f in (None, 0.05))
    return [not np.isin(fit.selected, truth).all() for fit in fits]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, help="the folder of real data (docs/real-data.md)")
    parser.add_argument("--replications", type=int, default=2000)
    options = parser.parse_args()

    def rates(design: str, noise: str, planted: bool = False) -> str:
        found = replicate(
            partial(trial, options.data, design, noise, planted), options.replications
        )
        return " / ".join(f"{rate:.1%}" for rate in np.mean(found, axis=0))

    designs = ["independent", *(PLANTED if options.data else ())]
    rows = [[noise, *(rates(design, noise) for design in designs)] for noise in NOISES]
    rows.append(["planted effects", "", *(rates(name, "gaussian", True) for name in designs[1:])])
    print("Fits with a false feature: default / fwer=0.05\n")
    print(markdown(["response", *designs], rows))


if __name__ == "__main__":
    main()
