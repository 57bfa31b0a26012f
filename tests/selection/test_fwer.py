"""Error control. benchmarks/error_rates.py measures the rates; these tests pin the mechanism."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import etlasso
from tests.problems import FAMILIES, WIDTH, assert_close, assert_same_fit, make

pytestmark = pytest.mark.filterwarnings("ignore:the unpenalised coefficients")


@pytest.mark.parametrize("family", FAMILIES)
def test_strong_effects_stay_and_the_rest_go(family):
    fits = [
        etlasso.et_lasso(
            *make(family, 300, 200, seed, rho=0.3), family=family, fwer=0.05, random_state=0
        )
        for seed in range(12)
    ]
    assert all((fit.p_values[:3] <= 0.05).all() for fit in fits)
    assert sum(len(fit.stages[0].selected) > 3 for fit in fits) >= 4  # the screen let false ones in
    assert sum(len(fit.selected) > 3 for fit in fits) <= 2


@pytest.mark.parametrize("family", FAMILIES)
def test_pure_noise_is_rarely_selected(family):
    found = 0
    for seed in range(300):
        X, y = make(family, 50, 40, seed, k=0)
        weight = np.random.default_rng(seed).exponential(size=50) if seed % 2 else None
        fit = etlasso.et_lasso(
            X, y, family=family, sample_weight=weight, fwer=0.1, random_state=seed
        )
        found += len(fit.selected) > 0
    assert 12 <= found <= 45  # 30 are expected, with a standard deviation of 5


def test_a_rare_column_cannot_hide_an_outlier():
    rng, found = np.random.default_rng(0), 0
    X = rng.random((200, 150)) < 0.015
    for seed in range(400):
        y = rng.standard_t(2, 200)
        found += len(etlasso.et_lasso(X, y, fwer=0.05, random_state=seed).selected) > 0
    assert found <= 32  # 20 are expected, with a standard deviation of 4.4


def test_a_lone_column_gets_the_p_value_of_the_max_correlation_test():
    X, y = make(n=100, p=30, k=0)
    y += 0.45 * X[:, 4]
    fit = etlasso.et_lasso(X, y, fwer=0.001, max_features=1, random_state=0)
    Z, rng = (X - X.mean(axis=0)) / X.std(axis=0), np.random.default_rng(1)
    nulls = np.abs(rng.permuted(np.tile(y, (20_000, 1)), axis=1) @ Z).max(axis=1)
    assert fit.n_permutations == 9999 and fit.stages[0].selected.tolist() == [4]
    assert fit.p_values[4] == pytest.approx(np.mean(nulls >= abs(y @ Z[:, 4])), rel=0.5)


def test_the_level_changes_without_a_refit():
    X, y = make(n=100, rho=0.5, k=8)
    y += 2 * np.sin(np.arange(100) ** 2)
    fit, sizes = etlasso.et_lasso(X, y, fwer=0.05, random_state=0), set()
    for level in (0.05, 0.2, 0.6, 0.99):
        moved = fit.with_fwer(level)
        assert_same_fit(moved, etlasso.et_lasso(X, y, fwer=level, random_state=0))
        assert_array_equal(moved.selected, np.flatnonzero(fit.p_values <= level))
        A = np.column_stack([X[:, moved.selected], np.ones(100)])
        assert_close(moved.predict(X), A @ np.linalg.lstsq(A, y, rcond=None)[0])
        sizes.add(len(moved.selected))
    assert len(sizes) > 1 and fit.fwer == 0.05
    with pytest.raises(ValueError, match="199 permutations"):
        fit.with_fwer(0.001)
    with pytest.raises(ValueError, match="no p-values"):
        etlasso.et_lasso(X, y).with_fwer(0.05)


def test_covariates_stay_without_a_p_value():
    X, y = make()
    fit = etlasso.et_lasso(X, y, penalty_factor=np.arange(WIDTH) != 9, fwer=0.05, random_state=0)
    assert fit.selected.tolist() == [0, 1, 2, 9]
    assert_allclose(fit.p_values[[0, 9, 140]], [1 / 200, np.nan, 1])


def test_a_screen_as_large_as_n():
    X, y = make(n=30, p=400, k=1, rho=0.7)
    fit = etlasso.et_lasso(X, y, l1_ratio=0.02, fwer=0.05, random_state=0)
    assert len(fit.stages[0].selected) > 30 > 2 * len(fit.selected)
    assert np.isfinite(fit.coef).all() and fit.p_values.min() > 0
