"""`n_repeats` against a loop of single fits."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import etlasso
from tests.problems import FAMILIES, WIDTH, assert_close, assert_same_fit, make, peak_bytes

OPTIONS = {
    "plain": {},
    "three stages": {"n_stages": 3, "max_features": 6},
    "weights": {"sample_weight": np.arange(120) % 3, "l1_ratio": 0.7},
    "covariate": {"penalty_factor": np.arange(WIDTH) % 1000, "standardize": False},
    "blocks": {"blocks": np.arange(120) % 7, "fit_intercept": False},
    "series": {"time_series": True},
    "batches": {"memory_budget": 10**6},
}


def assert_votes_are_those_of_single_fits(X, y, count, **options):
    rng = np.random.default_rng(5)
    singles = [etlasso.et_lasso(X, y, random_state=rng, **options) for _ in range(count)]
    fit = etlasso.et_lasso(X, y, random_state=5, n_repeats=count, **options)
    votes = np.mean([np.isin(np.arange(X.shape[1]), single.selected) for single in singles], axis=0)
    assert_array_equal(fit.votes, votes)
    assert_array_equal(fit.selected, np.flatnonzero(votes > 0.5))
    assert_allclose(fit.lambda_, np.median([single.lambda_ for single in singles]), rtol=1e-9)
    for found, expected in zip(fit.stages, singles[0].stages, strict=True):
        assert_close(found.path.values, expected.path.values, 1e-7)
    return fit


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("options", OPTIONS)
def test_each_repeat_is_a_single_fit(family, options):
    X, y = make(family, k=6, rho=0.4)
    assert_votes_are_those_of_single_fits(X, y, 9, family=family, **OPTIONS[options])


@pytest.mark.parametrize("layout", [np.asfortranarray, np.float32, np.int8, sparse.csc_array])
@pytest.mark.parametrize("k", [0, 4])
def test_on_noise_and_in_any_storage(layout, k):
    problems = (make(k=k, seed=seed, counts=True) for seed in range(4))
    votes = np.array(
        [assert_votes_are_those_of_single_fits(layout(X), y, 12).votes for X, y in problems]
    )
    assert ((votes > 0) & (votes < 1)).any()


def test_columns_far_from_zero_or_beyond_single_precision():
    X, y = make()
    for odd in (X + 1e9, X * 1e60, np.vstack([1e4 * X[:1], X[1:]])):
        assert_votes_are_those_of_single_fits(odd, y, 8)


def test_the_coefficients_are_the_lassos_on_the_selection():
    X, y = make(rho=0.5)
    fit = etlasso.et_lasso(X, y, n_repeats=20, random_state=0)
    path = etlasso.lasso_path(X[:, fit.selected], y, lambdas=[fit.lambda_])
    assert_close(fit.predict(X), path.predict(X[:, fit.selected])[:, 0])
    refit = etlasso.et_lasso(X, y, n_repeats=20, refit=True, random_state=0)
    A = np.column_stack([X[:, fit.selected], np.ones(120)])
    assert_close(refit.predict(X), A @ np.linalg.lstsq(A, y, rcond=None)[0])


def test_one_repeat_is_the_plain_fit_and_given_permutations_replay():
    X, y = make()
    rng, options = np.random.default_rng(0), {"random_state": 0}
    assert_same_fit(
        etlasso.et_lasso(X, y, n_repeats=1, **options), etlasso.et_lasso(X, y, **options)
    )
    given = etlasso.et_lasso(
        X, y, n_repeats=5, permutations=[rng.permutation(120) for _ in range(10)]
    )
    assert_array_equal(given.votes, etlasso.et_lasso(X, y, n_repeats=5, **options).votes)


def test_the_repeats_share_their_reads_within_the_budget():
    X, y = make(n=500, p=20_000, k=10)
    fit, peak = peak_bytes(
        lambda: etlasso.et_lasso(X, y, n_repeats=50, random_state=0, memory_budget=1e8)
    )
    assert fit.selected.tolist() == list(range(10)) and fit.n_passes <= 6 and peak < 1e8


def test_a_constant_response():
    fit = etlasso.et_lasso(make()[0], np.full(120, 2.5), n_repeats=12)
    assert fit.intercept == 2.5 and not fit.votes.any()
