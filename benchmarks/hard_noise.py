"""Problems in which no column matters, but a plain permutation of the residual says one does."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.special import logit

import etlasso
from benchmarks.workloads import draw_response

Arguments = dict[str, Any]  # of et_lasso


def exposure(rng: np.random.Generator) -> Arguments:
    e = rng.lognormal(0, 1, 500)
    X, y = rng.poisson(e[:, None], (500, 100)), rng.poisson(3 * e)
    return {"X": X, "y": y, "family": "poisson", "offset": np.log(e)}


def two_ancestries(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    first = np.arange(400) < 200
    return first, rng.binomial(2, np.where(first, 0.3, 0.05)[:, None], (400, 100))


def ancestry(family: str, rng: np.random.Generator) -> Arguments:
    first, X = two_ancestries(rng)
    eta = logit(np.where(first, 0.4, 0.05))[:, None] * (
        [0, 1, 0.5] if family == "multinomial" else 1
    )
    y = draw_response(rng, family, eta)
    return {"X": etlasso.with_covariates(X, first), "y": y, "family": family}


def precision_weights(rng: np.random.Generator) -> Arguments:
    spread = rng.lognormal(0, 0.7, 200)
    X, y = rng.standard_normal((200, 100)) / spread[:, None], spread * rng.standard_normal(200)
    return {"X": X, "y": y, "sample_weight": spread**-2}


def survey_weights(family: str, rng: np.random.Generator) -> Arguments:
    X, y = rng.standard_normal((200, 100)), draw_response(rng, family, np.zeros((200, 1)))
    return {"X": X, "y": y, "family": family, "sample_weight": rng.exponential(size=200)}


def rare_columns(rng: np.random.Generator) -> Arguments:
    return {"X": rng.random((300, 200)) < 0.02, "y": rng.standard_t(3, 300)}


def overdispersed(rng: np.random.Generator) -> Arguments:
    X, y = rng.standard_normal((300, 200)), rng.negative_binomial(1, 0.2, 300)
    return {"X": X, "y": y, "family": "poisson"}


def unequal_noise(rng: np.random.Generator) -> Arguments:
    first, X = two_ancestries(rng)
    y = rng.standard_normal(400) * np.where(first, 3, 1)
    return {"X": etlasso.with_covariates(X, first), "y": y}


def counts(rng: np.random.Generator) -> Arguments:
    X, trials = rng.standard_normal((100, 100)), np.ceil(rng.lognormal(2, 1.5, 100))
    return {
        "X": X,
        "y": rng.binomial(trials.astype(int), 0.2),
        "family": "binomial",
        "trials": trials,
    }


def strata(rng: np.random.Generator) -> Arguments:
    labels = np.arange(200) // 10
    X = rng.standard_normal((200, 100)) + 2 * rng.standard_normal((20, 100))[labels]
    y = draw_response(rng, "cox", rng.standard_normal((20, 1))[labels])
    return {"X": X, "y": y, "family": "cox", "strata": labels}


def intervals(rng: np.random.Generator) -> Arguments:
    """A subject has a row for each half unit of time, and its columns never change."""
    X, (time, event) = (
        rng.standard_normal((150, 100)),
        draw_response(rng, "cox", np.zeros((150, 1))).T,
    )
    subject, step = np.nonzero(np.arange(40) / 2 < time[:, None])
    stop = np.minimum(step / 2 + 0.5, time[subject])
    y = np.column_stack([step / 2, stop, event[subject] * (stop == time[subject])])
    return {"X": X[subject], "y": y, "family": "cox"}


HARD_NOISE: dict[str, Callable[[np.random.Generator], Arguments]] = {
    "Poisson, with an exposure that drives X too": exposure,
    "logistic, with an ancestry that drives X and y": partial(ancestry, "binomial"),
    "multinomial, the same": partial(ancestry, "multinomial"),
    "Cox, the same": partial(ancestry, "cox"),
    "Gaussian, with precision weights that follow X's variance": precision_weights,
    "Gaussian, with weights that say nothing of the noise": partial(survey_weights, "gaussian"),
    "logistic, the same": partial(survey_weights, "binomial"),
    "columns that are 1 in 2% of rows, t(3) noise": rare_columns,
    "negative binomial counts, fitted as Poisson": overdispersed,
    "binomial counts, with 1 to hundreds of trials": counts,
    "Cox, with 20 strata that drive X and the hazard": strata,
    "Cox, with several rows of each subject": intervals,
    "noise tripled where alleles are commoner, without weights": unequal_noise,
}
