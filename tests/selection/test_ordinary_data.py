"""`fwer=` on uneven noise, bad rows, curves, rare columns and crowded models; and robust errors."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from scipy.special import expit

import etlasso
from etlasso._selection.control.statistic import skew_corrected
from etlasso._selection.uneven import normal_scores


def fit(X, y, seed=0, **options):
    return etlasso.et_lasso(X, y, fwer=0.05, random_state=seed, **options)


def chain(rng, n, p, rho=0.0):
    X = rng.standard_normal((n, p))
    for j in range(1, p):
        X[:, j] = rho * X[:, j - 1] + np.sqrt(1 - rho**2) * X[:, j]
    return X


def firms(rng):
    X = np.exp(0.7 * rng.standard_normal((300, 1)) + 0.5 * chain(rng, 300, 10))
    return X, X[:, 0] * (1 + 0.4 * rng.standard_normal(300))


def bad_row(rng):
    X = chain(rng, 300, 40)
    y = 0.5 * X[:, 0] + rng.standard_normal(300)
    X[0], y[0] = 6 * X[0], 12
    return X, y


def saturating(rng):
    X = chain(rng, 300, 10, 0.8)
    return np.exp(X), X[:, 0] + 0.5 * rng.standard_normal(300)


@pytest.mark.parametrize("design", [firms, bad_row, saturating])
def test_the_level_holds_where_rows_or_effects_are_uneven(design):
    """If all were taken to be even, about half of these fits would hold a false set."""
    found = [fit(*design(np.random.default_rng(seed)), seed).sets.values() for seed in range(30)]
    assert sum(any(0 not in members for members in sets) for sets in found) <= 4
    assert sum(any(0 in members for members in sets) for sets in found) == 30


@pytest.mark.parametrize("layout", [np.array, sparse.csc_array])
def test_precisions_serve_the_selection_alone(layout):
    X, y = firms(np.random.default_rng(0))
    found = fit(layout(X), y)
    assert "The noise follows" in str(found.summary())
    assert_array_equal(found.selected, [0])
    assert_allclose([found.coef[0], found.intercept], np.polyfit(X[:, 0], y, 1))


def test_even_noise_is_left_as_it_is():
    X = chain(rng := np.random.default_rng(1), 300, 40)
    found = fit(X, X[:, 0] + rng.standard_normal(300))
    assert "noise follows" not in str(found.summary())
    assert "weighed less" not in str(found.summary())
    assert_array_equal(found.conf_int(), found.conf_int(robust=False))
    assert found.set_aside == {}


def test_a_row_far_out_in_x_weighs_less():
    assert "1 row(s) far out in X" in str(fit(*bad_row(np.random.default_rng(0))).summary())


def test_an_effect_of_two_rows_is_set_aside_with_its_reason():
    X = chain(rng := np.random.default_rng(2), 200, 60)
    X[:, 5], y = np.arange(200) < 2, X[:, 0] + rng.standard_normal(200)
    X[:, 6:] = rng.random((200, 54)) < 0.5
    y[:2] += 14, 0
    found = etlasso.et_lasso(X, y, fwer=0.2, random_state=0)
    assert found.set_aside == {5: "its effect rests on a few rows"}
    assert 5 not in found.selected
    assert "rests on a few rows" in str(found.summary())


def test_a_column_that_bends_anothers_effect_joins_its_set():
    x = np.exp((rng := np.random.default_rng(3)).standard_normal(400))
    X = np.column_stack([x, np.log(x) + 0.7 * rng.standard_normal(400), chain(rng, 400, 8)])
    found = fit(X, 2 * np.sqrt(x) + 0.2 * rng.standard_normal(400))
    assert_array_equal(found.sets[0], [0, 1])
    assert "may only bend the effect of" in found.set_aside[1]


def test_a_set_meets_a_pair_of_which_neither_resembles_its_column():
    X = chain(rng := np.random.default_rng(4), 500, 8)
    X[:, 1] = X[:, 0] + 0.3 * X[:, 1]
    X[:, 2] = X[:, 0] - X[:, 1] + 0.01 * X[:, 2]
    found = fit(X, X[:, 0] - X[:, 1] + rng.standard_normal(500))
    (members,) = found.sets.values()
    assert members[0] == 2
    assert len(members) == 2
    assert members[1] in (0, 1)


@pytest.mark.parametrize("seed", range(4))
def test_twelve_overwhelming_effects_in_fifteen_columns_are_all_found(seed):
    X = chain(rng := np.random.default_rng(seed), 30, 15)
    found = fit(X, X[:, :12] @ rng.choice([-3, 3], 12) + rng.standard_normal(30))
    assert set(range(12)) <= set(found.selected)
    assert "model of all the columns" in str(found.summary())


def test_rare_bystanders_do_not_blind_a_logistic_fit():
    found = 0
    for seed in range(8):
        X = ((rng := np.random.default_rng(seed)).random((600, 100)) < 0.01) * 1.0
        X[:, :3] = chain(rng, 600, 3)
        y = rng.random(600) < expit(0.75 * X[:, :3].sum(axis=1) - 3.3)
        found += np.sum(fit(X, y, seed, family="binomial").selected < 3)
    assert found >= 16


def test_a_corrected_score_of_a_poisson_count_is_its_deviance():
    mean, counts = 2.0, np.arange(3, 12)
    deviances = 2 * (counts * np.log(counts / mean) - (counts - mean))
    assert_allclose(skew_corrected((counts - mean) ** 2 / mean, mean**-0.5), deviances)
    assert skew_corrected(np.array([9.0]), -0.5) == 9


def test_normal_scores_share_ties_and_are_nearly_normal():
    values = np.random.default_rng(0).integers(40, size=(2, 300)) * 0.1
    expected = stats.norm.ppf(stats.rankdata(values, axis=1) / 301)
    assert_allclose(normal_scores(values), expected - expected.mean(1, keepdims=True), atol=0.02)


def test_only_a_close_call_draws_more_permutations():
    X, noise = chain(rng := np.random.default_rng(5), 200, 20), rng.standard_normal(200)
    fits = [fit(X, size * X[:, 0] + noise) for size in np.arange(0, 0.6, 0.01)]
    assert fits[-1].n_permutations == 199
    assert max(found.n_permutations for found in fits) == 1599
    for found in fits:
        if "close call" in str(found.summary()):
            assert found.n_permutations == 1599
            assert np.abs(found.p_values - 0.05).min() < 0.01


def hc3(A, residual, variance):
    bread = np.linalg.inv(A.T @ (A * variance[:, None]))
    deleted = residual / (1 - np.sum(A @ bread * A, axis=1) * variance)
    return np.sqrt(np.sum((A @ bread * deleted[:, None]) ** 2, axis=0))


def test_plainly_uneven_noise_gets_hc3_errors():
    X, y = firms(np.random.default_rng(0))
    found = fit(X, y)
    A = np.column_stack([X[:, found.selected], np.ones(300)])
    expected = hc3(A, y - found.predict(X), np.ones(300))[:-1]
    assert_allclose(found.standard_errors[found.selected], expected)
    assert "robust" in str(found.summary())
    assert np.diff(found.conf_int(robust=False)[0]) < np.diff(found.conf_int()[0]) / 2


def test_overdispersed_counts_get_hc3_errors():
    X = chain(rng := np.random.default_rng(6), 400, 10)
    y = rng.poisson(np.exp(2 + 0.5 * X[:, 0]) * rng.exponential(size=400))
    found = fit(X, y, family="poisson")
    A, mean = np.column_stack([X[:, found.selected], np.ones(400)]), found.predict(X)
    assert_allclose(found.standard_errors[found.selected], hc3(A, y - mean, mean)[:-1], 1e-5)
    assert "robust" in str(found.summary())


def test_survey_weights_do_not_inflate_the_full_models_statistics():
    found = 0
    for seed in range(30):
        X, y = np.split(chain(rng := np.random.default_rng(seed), 300, 21), [20], axis=1)
        found += len(fit(X, y[:, 0], seed, sample_weight=rng.exponential(size=300)).sets) > 0
    assert found <= 4


def test_rows_that_are_mostly_empty_have_a_size():
    rng = np.random.default_rng(0)
    X = sparse.random(400, 10, 0.04, "csc", random_state=0)
    found = fit(X, 9 * X[:, 0].toarray()[:, 0] + rng.standard_normal(400), fit_intercept=False)
    assert 0 in found.selected


def test_noise_that_follows_the_depth_of_counts_is_learnt():
    depth = (rng := np.random.default_rng(0)).lognormal(0, 0.6, 200)
    X = rng.poisson(np.exp(1 + chain(rng, 200, 300)) * depth[:, None])
    assert "the row's mean" in str(fit(X, depth * rng.standard_normal(200)).summary())


def test_an_effect_on_a_handful_of_rows_gets_a_caution_only_under_heavy_tails():
    X = ((rng := np.random.default_rng(0)).random((300, 20)) < 0.1) * 1.0
    X[:, 3] = np.arange(300) < 4
    assert 3 in fit(X, 3 * X[:, 3] + rng.standard_normal(300)).selected
    with pytest.warns(UserWarning, match="3 is selected, but it is measured on a handful of rows"):
        fit(X, np.append([5, 7, 4, 6], rng.standard_t(3, 296)))


@pytest.mark.filterwarnings("ignore:.*handful of rows")
def test_a_rows_size_is_learnt_from_rare_columns_too():
    for seed in range(6):
        size = (rng := np.random.default_rng(seed)).lognormal(0, 0.6, 200)
        X = (rng.random((200, 300)) < 0.03) * size[:, None]
        assert "noise follows" in str(fit(X, size * rng.standard_normal(200)).summary())


@pytest.mark.parametrize("are_precisions", [False, True])
@pytest.mark.parametrize("p", [40, 100])
def test_the_full_model_does_not_mistake_heavy_rows_that_it_fits_for_quiet_noise(p, are_precisions):
    rng, count = np.random.default_rng(p), 0
    for seed in range(20):
        X, y, weight = (
            rng.standard_normal((200, p)),
            rng.standard_normal(200),
            rng.lognormal(0, 1, 200),
        )
        X, y = (X * weight[:, None] ** 0.5, y / weight**0.5) if are_precisions else (X, y)
        count += len(
            etlasso.et_lasso(X, y, sample_weight=weight, fwer=0.05, random_state=seed).sets
        )
    assert count <= 3
