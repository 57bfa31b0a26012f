"""No selection, warning or chosen lambda depends on the columns' order or on a guess at a cost."""

import warnings

import numpy as np
import pytest

import etlasso
from etlasso._designs import standardised
from etlasso._kkt import check, cost_model, plan
from tests.problems import FAMILIES, make, respond

GUESSES = [
    (cost_model, "_ROUND _POINT _READ _FETCH _HELD _RESCORED _LEAST_GROWTH _MOST_RANK"),
    (plan, "_NEAR _IMMINENT _OVERSHOOT"),
    (check, "REUSE"),
    (standardised, "_MANY_COPIES _LEAST_ROUGH"),
]
FITS = {
    "plain": etlasso.et_lasso,
    "votes": lambda *data, **more: etlasso.et_lasso(*data, n_repeats=6, **more),
    "fwer": lambda *data, **more: etlasso.et_lasso(*data, fwer=0.05, **more),
    "patience": lambda *data, **more: etlasso.cv_lasso(
        *data, patience=4, n_lambdas=30, lambda_min_ratio=0.02, folds=3, **more
    ),
}


def problem(family, seed):
    """By turns: plain effects, two near copies that matter only together, and many weak effects."""
    rng = np.random.default_rng(seed)
    X, y = make(family, 200, 400, seed, k=[3, 1, 150][seed % 3], rho=0.4 * (seed % 2))
    if seed % 3 == 1:
        X[:, 1] = X[:, 0] + 0.02 * (apart := rng.standard_normal(200))
        y = respond(rng, family, 2 * X[:, 0] + 4 * apart)
    return X, y


def outcome(fit, X, y, family, order):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = fit(X[:, order], y, family=family, random_state=0)
    said = sorted(str(warning.message)[:40] for warning in caught)
    return sorted(order[result.selected].tolist()), pytest.approx(result.lambda_), said


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", FITS)
@pytest.mark.parametrize("family", FAMILIES)
def test_order_and_costs_change_nothing(family, kind, seed, monkeypatch):
    seed += 3 * FAMILIES.index(family)
    data, rng = (*problem(family, seed), family), np.random.default_rng(seed)
    selected, lam, said = outcome(FITS[kind], *data, np.arange(400))
    assert outcome(FITS[kind], *data, rng.permutation(400)) == (selected, lam.expected, said)
    for module, names in GUESSES:
        for name in names.split():
            value, factor = getattr(module, name), rng.choice([0.2, 0.5, 2, 8])
            monkeypatch.setattr(module, name, type(value)(value * factor))
    assert outcome(FITS[kind], *data, np.arange(400)) == (selected, lam.expected, said)


def near_copies(seed, n, p, n_effects=0):
    rng = np.random.default_rng(seed)
    common, apart, X = (rng.standard_normal((n, width)) for width in (1, 2, p))
    y = apart[:, 0] - apart[:, 1] + common[:, 0] / 2 + 0.3 * rng.standard_normal(n)
    return np.c_[X, common + 0.02 * apart], y + X[:, :n_effects].sum(axis=1) / 4


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("n, p, n_effects", [(1000, 150, 0), (1000, 600, 0), (2000, 400, 60)])
def test_patience_does_not_lose_two_near_copies(n, p, n_effects, seed):
    """Without them the loss is over 2."""
    X, y = near_copies(seed, n, p, n_effects)
    assert etlasso.cv_lasso(X, y, patience=8, tol=1e-4, random_state=0).scores.min() < 0.5


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize("n_effects", [0, 60])
def test_an_early_stop_is_noticed_wherever_its_columns_lie(step, n_effects):
    X, y = near_copies(0, 2000, 400, n_effects)
    with pytest.warns(UserWarning, match="stopped early.*collinear"):
        etlasso.et_lasso(X[:, ::step], y, random_state=0)


def test_patience_never_ends_a_cheap_grid():
    reasons = [
        etlasso.cv_lasso(*make(n=n, p=p), patience=3, random_state=0).path.stop_reason
        for n, p in ((300, 100), (3000, 300))
    ]
    assert reasons == ["grid_end", "patience"]
