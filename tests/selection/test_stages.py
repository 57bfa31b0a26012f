"""What et_lasso computes, with scikit-learn as the independent solver."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import etlasso
from tests import oracle
from tests.problems import FAMILIES, assert_close, assert_same_fit, make


def sklearn_stage(real, pseudo, y):
    linear_model = pytest.importorskip("sklearn.linear_model")
    A, m = np.hstack([real, pseudo]), real.shape[1]
    grid = np.abs(A.T @ (y - y.mean())).max() / len(y) * oracle.STEP ** np.arange(75)
    coefs = linear_model.lasso_path(A, y - y.mean(), alphas=grid, tol=1e-13, max_iter=10**6)[1]
    entered = np.abs(coefs) > 1e-12
    end = entered[m:].any(axis=0).argmax()
    assert end > 0
    entry = np.where(entered[:m, :end].any(axis=1), grid[entered[:m].argmax(axis=1)], 0)
    return entry, grid[end - 1], coefs[:m, end - 1]


@pytest.mark.parametrize("k, rho", [(5, 0), (5, 0.6), (0, 0)])
@pytest.mark.parametrize("seed", range(5))
def test_two_stages_match_scikit_learn_on_the_augmented_matrix(seed, k, rho):
    X, y = make(n=100, p=200, seed=seed, k=k, rho=rho)
    rng, Z = np.random.default_rng(seed), (X - X.mean(axis=0)) / X.std(axis=0)
    fit = etlasso.et_lasso(X, y, random_state=seed)
    entry, lam, coef = sklearn_stage(Z, Z[rng.permutation(100)], y)
    assert_allclose(fit.entry_lambda, entry)
    columns = selected = np.flatnonzero(entry)
    if len(columns):
        entry, lam, coef = sklearn_stage(Z[:, columns], Z[rng.permutation(100)], y)
        selected = columns[entry > 0]
        assert_close((fit.coef * X.std(axis=0))[columns], coef, 1e-6)
    assert len(fit.stages) == 1 + bool(len(columns))
    assert_array_equal(fit.selected, selected)
    assert_allclose(fit.lambda_, lam)


def test_a_fit_replays_from_its_permutations():
    X, y = make()
    weight = np.arange(120) % 4
    fit = etlasso.et_lasso(X, y, sample_weight=weight, n_stages=3)
    orders = [stage.permutation for stage in fit.stages]
    assert_array_equal(orders[0][weight == 0], np.flatnonzero(weight == 0))
    assert_same_fit(etlasso.et_lasso(X, y, sample_weight=weight, permutations=orders), fit)


def test_drawn_permutations_are_neither_the_identity_nor_repeats():
    for seed in range(30):
        fit = etlasso.et_lasso([[0.0], [1], [5]], [0.0, 1, 5], random_state=seed, n_stages=4)
        orders = [(0, 1, 2)] + [tuple(stage.permutation) for stage in fit.stages]
        assert len(set(orders)) == len(orders) == 5


def test_a_column_that_entered_and_left_is_still_selected():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((300, 10))
    y = X[:, 0] + X[:, 1] - 0.1 * X[:, 2] + rng.standard_normal(300) / 10
    X[:, 2] = X[:, 0] + X[:, 1] + 0.7 * X[:, 2]  # the best single column, and in the end negative
    fit = etlasso.et_lasso(X, y, positive=True, random_state=0)
    assert fit.entry_lambda.argmax() == 2 and 2 in fit.selected and fit.coef[2] == 0


def test_the_cutoff_is_the_first_pseudo_score_above_lambda():
    for stage in etlasso.et_lasso(*make(), random_state=0).stages:
        assert (stage.pseudo_scores <= stage.path.lambdas).all()
        assert stage.cutoff_score > stage.cutoff_lambda
        assert_allclose(stage.cutoff_lambda, stage.lambda_ * oracle.STEP)


def test_the_grid_runs_past_a_hundred_points():
    X, _ = make()
    fit = etlasso.et_lasso(X, X[:, 0] + 1e-3 * np.sin(np.arange(120)), random_state=0)
    assert fit.stop_reason == "pseudo_feature" and len(fit.stages[0].path.lambdas) > 150


@pytest.mark.parametrize("cap", [0, 2, 4])
def test_max_features_ends_at_the_last_point_within_the_cap(cap):
    X, y = make(n=300, k=9)
    full = etlasso.et_lasso(X, y, n_stages=1, random_state=0)
    fit = etlasso.et_lasso(X, y, max_features=cap, random_state=0)
    assert fit.stages[0].stop_reason == "max_features" and len(fit.selected) <= cap
    assert np.sum(full.entry_lambda >= fit.stages[0].lambda_ * oracle.STEP * 0.999) > cap


@pytest.mark.parametrize("family", FAMILIES)
def test_refit_solves_the_unpenalised_problem_on_the_selection(family):
    X, y = make(family, n=300)
    options = {"family": family, "sample_weight": 1 + np.arange(300) % 3, "l1_ratio": 0.8}
    fit = etlasso.et_lasso(X, y, refit=True, random_state=0, **options)
    assert_array_equal(fit.selected, etlasso.et_lasso(X, y, random_state=0, **options).selected)
    pull, total = oracle.Problem(X, y, **options).gradient(fit.coef, fit.intercept)
    assert len(fit.selected) >= 3 and not np.delete(fit.coef, fit.selected, axis=-1).any()
    assert np.abs(pull[:, fit.selected]).max() < 1e-8 and np.abs(total).max() < 1e-8


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype, budget", [(float, 2**28), (np.int64, 2**28), (np.uint8, 2**23)])
def test_threads_give_the_same_bits(order, dtype, budget):
    X, y = make(n=700, p=7001, k=8)
    X, options = (20 * X + 120).astype(dtype), {"random_state": 0, "memory_budget": budget}
    one, *more = (
        etlasso.et_lasso(np.asarray(X, order=order), y, n_jobs=n_jobs, **options)
        for n_jobs in (1, 2, 5)
    )
    for fit in more:
        assert fit.coef.tobytes() == one.coef.tobytes() and fit.lambda_ == one.lambda_
        assert_array_equal(fit.stages[1].pseudo_scores, one.stages[1].pseudo_scores)
