"""The problems that the benchmarks time: simulated ones, and real ones from a data folder."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse


class Data(NamedTuple):
    X: Any
    y: np.ndarray
    family: str = "gaussian"
    truth: np.ndarray | None = None
    width: int = 1  # of each group of neighbouring columns

    @property
    def options(self) -> dict[str, Any]:
        groups = np.arange(self.X.shape[1]) // self.width if self.width > 1 else None
        return {"family": self.family, "groups": groups}


def draw_design(rng: np.random.Generator, kind: str, n: int, p: int, rho: float) -> Any:
    if kind == "sparse":
        count = round(n * p * rho)
        places = rng.integers(n, size=count), rng.integers(p, size=count)
        return sparse.csc_matrix((rng.standard_normal(count), places), shape=(n, p))
    if kind == "genotypes":
        frequency = rng.uniform(0.05, 0.5, p).astype(np.float32)
        return sum((rng.random((n, p), np.float32) < frequency).view(np.int8) for _ in range(2))
    X = rng.standard_normal((p, n))
    if kind == "ar":
        X[1:] *= np.sqrt(1 - rho**2)
        for j in range(1, p):
            X[j] += rho * X[j - 1]
    if kind == "compound":
        X = np.sqrt(1 - rho) * X + np.sqrt(rho) * rng.standard_normal(n)
    return X.T.astype(np.float32) if kind == "float32" else X.T


def draw_response(rng: np.random.Generator, family: str, eta: np.ndarray) -> np.ndarray:
    if family == "multinomial":
        return (eta + rng.gumbel(size=eta.shape)).argmax(axis=1)
    if family == "mgaussian":  # correlated at 0.8, and a thousand times apart in their units
        noise = (rng.standard_normal(eta.shape) + 2 * rng.standard_normal((len(eta), 1))) / 5**0.5
        return (eta + noise) * np.logspace(0, 3, eta.shape[1])
    eta, n = eta[:, 0], len(eta)
    if family == "gamma":
        return rng.gamma(2, np.exp(eta) / 2)
    if family == "binomial":
        return (eta + rng.logistic(size=n) > 0).astype(float)
    if family == "poisson":
        return rng.poisson(np.exp(eta)).astype(float)
    if family == "cox":
        death, censoring = rng.exponential(np.exp(-eta)), rng.exponential(3, n)
        return np.column_stack([np.minimum(death, censoring), death <= censoring])
    return eta + (rng.standard_t(3, n) if family == "huber" else rng.standard_normal(n))


def simulate(
    n: int,
    p: int,
    kind: str = "independent",
    rho: float = 0.0,
    *,
    k: int = 10,
    size: float = 2.0,
    decay: float = 1.0,
    classes: int = 4,
    family: str = "gaussian",
    seed: Any = 0,
) -> Data:
    """The paper's model by default: k effects of one size and random sign, at random places."""
    rng = np.random.default_rng(seed)
    X = draw_design(rng, kind, n, p, rho)
    truth = rng.choice(p, k, replace=False)
    signs = rng.choice([-1.0, 1.0], (k, classes if family in ("multinomial", "mgaussian") else 1))
    eta = X[:, truth] @ (signs * size * decay ** np.arange(k)[:, None])
    return Data(X, draw_response(rng, family, eta), family, np.sort(truth))


def grouped(n: int, p: int, width: int, family: str = "gaussian") -> Data:
    """Ten groups matter, each with an effect of the paper's size, or half that for classes."""
    rng = np.random.default_rng(0)
    X, chosen = draw_design(rng, "ar", n, p, 0.5), rng.choice(p // width, 10, replace=False)
    truth = np.sort(np.add.outer(width * chosen, np.arange(width)).ravel())
    sizes = rng.choice([-1, 1], (len(truth), 1)) * (2 if family == "gaussian" else 1) / width**0.5
    return Data(X, draw_response(rng, family, X[:, truth] @ sizes), family, truth, width)


def load(folder: Path, name: str, family: str = "gaussian") -> Data:
    with np.load(folder / f"{name}.npz") as file:
        X, y = file["X"], file["y"]
        if family == "cox":  # glmnet refuses a time of 0, and only the order of times matters
            y = np.column_stack([y + 1, file["event"]])
    return Data(sparse.csc_matrix(X, dtype=float) if name == "we8there" else X, y, family)


DENSE = {
    "independent 500x1000": partial(simulate, 500, 1000),
    "independent 500x2000": partial(simulate, 500, 2000),
    "AR(1) 500x1000": partial(simulate, 500, 1000, "ar", 0.5),
    "compound 500x2000": partial(simulate, 500, 2000, "compound", 0.25, k=15),
    "wide 1000x50000": partial(simulate, 1000, 50000),
    "tall 20000x1000": partial(simulate, 20000, 1000),
    "decaying 1000x10000": partial(simulate, 1000, 10000, k=30, decay=0.85),
    "100 true 2000x10000": partial(simulate, 2000, 10000, k=100, size=1),
    "correlation 0.9 1000x10000": partial(simulate, 1000, 10000, "ar", 0.9),
    "logistic 1000x10000": partial(simulate, 1000, 10000, size=1, family="binomial"),
    "float32 1000x10000": partial(simulate, 1000, 10000, "float32"),
    "int8 genotypes 2000x10000": partial(simulate, 2000, 10000, "genotypes", k=20, size=0.5),
}
OTHER = {
    "sparse 20000x200000": partial(simulate, 20000, 200000, "sparse", 0.001, k=20, size=3),
    "multinomial 1000x5000": partial(simulate, 1000, 5000, size=0.7, family="multinomial"),
    "30 classes 2000x300": partial(
        simulate, 2000, 300, k=15, size=0.7, family="multinomial", classes=30
    ),
    "cox 1000x5000": partial(simulate, 1000, 5000, size=0.5, family="cox"),
    "groups of 4 500x2000": partial(grouped, 500, 2000, 4),
    "groups of 5 1000x10000": partial(grouped, 1000, 10000, 5),
    "groups of 20 2000x10000": partial(grouped, 2000, 10000, 20),
    "logistic groups of 5 1000x10000": partial(grouped, 1000, 10000, 5, "binomial"),
}
REAL = {
    **{f"stocks/{name}": "gaussian" for name in ("GOOG", "IBM", "AMZN", "WFC")},
    "fifa19": "gaussian",
    "hiv/PI_NFV": "gaussian",
    "riboflavin": "gaussian",
    "mouse/mouse": "gaussian",
    "we8there": "gaussian",
    "colon": "binomial",
    "har_walk_stand": "binomial",
    "har_six": "multinomial",
    "dlbcl": "cox",
}
QUICK = "independent 500x1000", "independent 500x2000", "AR(1) 500x1000"


def catalogue(folder: Path | None) -> dict[str, Callable[[], Data]]:
    real = {name: partial(load, folder, name, family) for name, family in REAL.items()}
    return {**DENSE, **OTHER, **(real if folder else {})}
