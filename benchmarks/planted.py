"""Effects planted in real and simulated designs, and how a selector's sets are scored."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks import workloads
from benchmarks.workloads import Data

LARGEST_USEFUL_SET = 25


class Planted(NamedTuple):
    """k effects of one size and random sign on standardised columns, with unit noise."""

    design: str  # a kind of `workloads.draw_design`, at 500 x 1000, or a real data set
    k: int
    size: float
    rho: float | None = None  # for a simulated design
    family: str = "gaussian"
    corner: tuple[int | None, int | None] = None, None  # the rows and columns kept of a real one

    def draw(self, folder: Path, seed: int) -> Data:
        rng = np.random.default_rng([seed, self.k, len(self.design)])
        if self.rho is None:
            X = _real_design(folder, self.design, self.corner)
        else:
            X = workloads.draw_design(rng, self.design, 500, 1000, self.rho)
        spread = X.std(axis=0)
        truth = np.sort(rng.choice(np.flatnonzero(spread > 0), self.k, replace=False))
        Z = (X[:, truth] - X[:, truth].mean(axis=0)) / spread[truth]
        eta = Z @ (self.size * rng.choice([-1.0, 1.0], (self.k, 1)))
        return Data(X, workloads.draw_response(rng, self.family, eta), self.family, truth)


@cache
def _real_design(folder: Path, name: str, corner: tuple[int | None, int | None]) -> np.ndarray:
    return np.asfortranarray(workloads.load(folder, name).X[: corner[0], : corner[1]], float)


CORRELATED = {
    "mouse, first 4000 variants, 10 × 0.2": Planted("mouse/mouse", 10, 0.2, corner=(None, 4000)),
    "AR(0.9), 10 × 0.3": Planted("ar", 10, 0.3, 0.9),
    "AR(0.9), logistic, 5 × 0.8": Planted("ar", 5, 0.8, 0.9, "binomial"),
    "dlbcl, 5 × 0.5": Planted("dlbcl", 5, 0.5),
    "har_six, first 500 rows, 5 × 0.4": Planted("har_six", 5, 0.4, corner=(500, None)),
    "compound, 10 × 0.25": Planted("compound", 10, 0.25, 0.25),
    "riboflavin, 3 × 1": Planted("riboflavin", 3, 1.0),
}
WEAK = {
    "independent, 30 × 0.2": Planted("independent", 30, 0.2, 0.0),
    "AR(0.5), 30 × 0.2": Planted("ar", 30, 0.2, 0.5),
    "compound, 30 × 0.2": Planted("compound", 30, 0.2, 0.25),
}


class Score(NamedTuple):
    sets: int
    false_sets: int  # those with no true column
    power: float  # the share of the true columns that lie in a set of useful size
    median_size: float


def score(sets: Sequence[np.ndarray], truth: np.ndarray) -> Score:
    useful = [j for members in sets if len(members) <= LARGEST_USEFUL_SET for j in members]
    return Score(
        sets=len(sets),
        false_sets=sum(not np.isin(members, truth).any() for members in sets),
        power=round(float(np.isin(truth, useful).mean()), 4),
        median_size=float(np.median([len(members) for members in sets])) if sets else 0.0,
    )
