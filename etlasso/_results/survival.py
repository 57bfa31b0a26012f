"""Survival curves from a baseline hazard."""

from __future__ import annotations

from typing import Any

import numpy as np

from etlasso._common import checks
from etlasso._common.aliases import Floats, Indices
from etlasso._common.frames import read_crossed
from etlasso._common.spelling import as_text, find_texts
from etlasso._families.base import Baseline


def survival(baseline: Baseline, eta: Floats, times: Any, strata: Any) -> Floats:
    """By row and time."""
    times = checks.finite(np.atleast_1d(checks.real_array(times, "times")), "times")
    if times.ndim > 1:
        raise ValueError(f"times has shape {times.shape}; give one list of times for all the rows")
    logs = np.array([
        np.append(-np.inf, own)[events.searchsorted(times, "right")]
        for events, own in baseline.values()
    ])  # fmt: skip
    with np.errstate(over="ignore"):
        return np.exp(-np.exp(eta[:, None] + logs[_numbers(baseline, strata, len(eta))]))


def _numbers(baseline: Baseline, strata: Any, n: int) -> Indices:
    if None in baseline:
        if strata is not None:
            raise ValueError("the fit had no strata, so strata= has no meaning; leave it out")
        return np.zeros(n, np.intp)
    if strata is None:
        raise ValueError("the fit had strata, each with its own hazard; pass each row's as strata=")
    labels = read_crossed(strata, "strata").values
    labels = checks.flat(labels, "strata", n) if labels.ndim else np.broadcast_to(labels, n)
    texts = list(map(as_text, labels.tolist()))
    numbers = np.array(find_texts(texts, list(map(as_text, baseline))), np.intp)
    if numbers.min() < 0:
        raise ValueError(
            f"strata has {texts[numbers.argmin()]!r}, which the fit never saw; use one of its own"
        )
    return numbers
