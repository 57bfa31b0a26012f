"""Seeded replications in parallel, and their means."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import TypeVar

import numpy as np

T = TypeVar("T")


def replicate(trial: Callable[[int], T], count: int) -> list[T]:
    """`trial(seed)` for each seed from 0, in one process a core."""
    quiet = {
        "initializer": warnings.filterwarnings,
        "initargs": (
            "ignore",
            "the unpenalised|the residual|y has a trend|X.s column|X.s leading|.* selected, but",
        ),
    }
    with ProcessPoolExecutor(**quiet) as pool:
        return list(pool.map(trial, range(count), chunksize=count // 100 + 1))


def mean_and_error(values: Sequence[float], digits: int = 3) -> str:
    error = np.std(values, ddof=1) / np.sqrt(len(values)) if len(values) > 1 else np.nan
    return f"{np.mean(values):.{digits}f} ({error:.{digits}f})"
