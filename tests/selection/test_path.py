"""lasso_path's grid, callback and warm starts, and the problems that are hard for a descent."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import etlasso
from etlasso._designs.sharing import alone
from etlasso._input.problem import read_problem
from etlasso._selection.path import PathWalk, read_grid
from etlasso._solver.condensed import start
from tests.oracle import Problem
from tests.problems import FAMILIES, assert_close, assert_same_path, make, respond


@pytest.mark.parametrize("n, p, ratio", [(60, 61, 0.01), (60, 10, 1e-4)])
def test_the_default_grid(n, p, ratio):
    path = etlasso.lasso_path(*make(n=n, p=p))
    assert_allclose(path.lambdas, path.lambdas[0] * np.geomspace(1, ratio, 100))
    assert path.n_nonzero[0] == 0 < path.n_nonzero[1] and path.coefs.shape == (100, p)


def test_only_the_default_grid_ends_at_saturation():
    X, _ = make(p=10)
    path = etlasso.lasso_path(X, X[:, 0])
    assert path.stop_reason == "saturated"
    assert path.deviance_ratio[-2] <= 0.999 < path.deviance_ratio[-1]
    own = etlasso.lasso_path(X, X[:, 0], lambdas=[1e-5, 9, 1e-3])
    assert own.lambdas.tolist() == [9, 1e-3, 1e-5] and own.stop_reason == "grid_end"


def test_lambda_zero_is_least_squares():
    X, y = make(n=200, p=90)
    exact = np.linalg.lstsq(np.column_stack([np.ones(200), X]), y, rcond=None)[0]
    path = etlasso.lasso_path(X, y, lambdas=[0])
    assert_close(np.append(path.intercepts, path.coef_at(0)), exact)


def test_deviance_ratio_is_r_squared():
    X, y = make()
    path = etlasso.lasso_path(X, y)
    errors = np.mean((path.predict(X) - y[:, None]) ** 2, axis=0)
    assert_allclose(path.deviance_ratio, 1 - errors / y.var(), atol=1e-12)
    assert_allclose(path.null_deviance, y.var())


@pytest.mark.parametrize("family", ["gaussian", "multinomial"])
def test_the_callback_sees_each_point_once_and_can_stop(family):
    X, y = make(family)
    whole, seen = etlasso.lasso_path(X, y, family=family, n_lambdas=9), []

    def stop(point):
        seen.append(point)
        return point.index == 5

    path = etlasso.lasso_path(X, y, family=family, n_lambdas=9, stop=stop)
    assert path.stop_reason == "callback" and len(path.lambdas) == len(seen) == 6
    for t, point in enumerate(seen):
        assert (point.index, point.lambda_) == (t, whole.lambdas[t])
        assert_array_equal(point.columns, whole.columns[whole._nonzero()[t]])
        assert_close(point.values, whole.coef_at(t)[..., point.columns])
        assert_allclose(point.intercept, whole.intercepts[t], atol=1e-8)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_warm_start_changes_the_work_and_not_the_answer(family):
    X, y = make(family, p=3000)
    grid = etlasso.lasso_path(X, y, family=family, n_lambdas=1).lambdas * np.geomspace(1, 0.05, 40)
    earlier = etlasso.lasso_path(X, y, family=family, lambdas=grid[:-1])
    cold = etlasso.lasso_path(X, y, family=family, lambdas=grid[-1:])
    warm = etlasso.lasso_path(X, y, family=family, lambdas=grid[-1:], warm_start=earlier)
    assert_same_path(warm, cold)
    # One sweep a point cannot get there from the null model, but a solved start needs none.
    solved = {"family": family, "lambdas": grid[-1:], "max_iter": 1, "tol": 1e-8}
    assert_same_path(etlasso.lasso_path(X, y, warm_start=cold, **solved), cold)
    with pytest.warns(etlasso.ConvergenceWarning):
        etlasso.lasso_path(X, y, **solved)
    unrelated = etlasso.lasso_path(*make(family, p=3000, seed=1), family=family, lambdas=grid)
    assert_same_path(
        etlasso.lasso_path(X, y, family=family, lambdas=grid[-1:], warm_start=unrelated), cold
    )


def test_max_features_caps_each_point():
    whole, path = etlasso.lasso_path(*make()), etlasso.lasso_path(*make(), max_features=7)
    assert path.stop_reason == "max_features"
    assert len(path.lambdas) == np.argmax(whole.n_nonzero > 7)


def test_lags_of_a_random_walk():
    series = np.cumsum(np.random.default_rng(0).standard_normal(900))
    lags = np.lib.stride_tricks.sliding_window_view(series, 151)
    X, y = lags[:, :-1], lags[:, -1]
    path = etlasso.lasso_path(X, y, lambdas=y.std() * np.geomspace(1, 1e-5, 60))
    assert Problem(X, y).path_violation(path) < 1e-7


@pytest.mark.parametrize("family", FAMILIES)
def test_dependent_columns_and_a_dummy_trap(family):
    X, y = make(family, n=80, p=30)
    dummies = np.eye(3)[np.arange(80) % 3]
    X = np.hstack([dummies, X, X[:, :10] - X[:, 10:20], X[:, :10] + X[:, 1:11]])
    options = {"family": family, "penalty_factor": np.arange(53) >= 3}
    path = etlasso.lasso_path(X, y, lambda_min_ratio=0.01, **options)
    assert Problem(X, y, **options).path_violation(path) < 1e-7


@pytest.mark.parametrize("family", FAMILIES)
def test_a_sparse_support_too_large_for_a_gram_matrix(family):
    rng = np.random.default_rng(0)
    X = sparse.csc_array(rng.standard_normal((900, 1200)) * (rng.random((900, 1200)) < 0.01))
    y = respond(rng, family, X[:, :100] @ rng.standard_normal(100))
    path = etlasso.lasso_path(X, y, family=family, n_lambdas=20, lambda_min_ratio=0.07)
    assert path.n_nonzero[-1] > 350
    assert Problem(X, y, family).path_violation(path) < 1e-7


def test_a_large_sparse_support_drops_many_columns_in_a_step():
    """One at a time, the work is 1.4e9."""
    rng = np.random.default_rng(0)
    X = sparse.csc_array(rng.standard_normal((700, 4000)) * (rng.random((700, 4000)) < 0.015))
    problem = read_problem(X, y := rng.standard_normal(700))
    alone((walk := PathWalk(start(problem), read_grid(problem, n_lambdas=20))).extend())
    assert Problem(X, y).path_violation(walk.path()) < 1e-7 and walk.solver.work < 7e8


def test_kkt_violation_reports_a_loose_tolerance_truly():
    X, y = make("binomial")
    path, problem = etlasso.lasso_path(X, y, family="binomial", tol=1e-3), Problem(X, y, "binomial")
    assert 1e-6 < path.kkt_violation.max() <= 1e-3
    assert_allclose(path.kkt_violation.max(), problem.path_violation(path), rtol=1e-3)


def test_free_columns_that_separate_the_outcomes_give_a_warning():
    X, y = make("cox", n=5, p=300, k=0)
    y[:, 0] = np.arange(1, 6)
    with pytest.warns(etlasso.ConvergenceWarning):
        path = etlasso.lasso_path(X, y, family="cox", penalty_factor=np.arange(300) > 5)
    assert np.isfinite(path.values).all()


@pytest.mark.parametrize("seed", [72, 73, 90, 105])
def test_a_free_column_that_separates_a_few_rows_costs_no_accuracy(seed):
    X, y = make("multinomial", 25, 30, seed, rho=0.5, counts=True)
    factors = np.r_[0, np.inf, np.random.default_rng(seed).uniform(0.3, 3, 28)]
    options = {"family": "multinomial", "penalty_factor": factors}
    path = etlasso.lasso_path(X, y, n_lambdas=25, lambda_min_ratio=0.02, **options)
    assert Problem(X, y, **options).path_violation(path) < 1e-8


def test_nearly_full_sparse_columns_keep_to_a_loose_tolerance():
    Z, y = make("poisson", n=100, p=2000)
    X = Z + 1000 * (np.arange(100) > 0)[:, None]
    X[0] = 0
    options = {"family": "poisson", "sample_weight": np.r_[1e-6, np.ones(99)]}
    path = etlasso.lasso_path(sparse.csc_array(X), y, tol=1e-4, lambda_min_ratio=0.05, **options)
    assert Problem(X, y, **options).path_violation(path) < 1.01e-4


def test_a_multinomial_elastic_net_on_correlated_columns():
    X, y = make("multinomial", 40, 1500, rho=0.9)
    options = {"family": "multinomial", "l1_ratio": 0.1}
    path = etlasso.lasso_path(X, y, n_lambdas=40, **options)
    assert Problem(X, y, **options).path_violation(path) < 1e-8


def test_stop_rules_apply_at_the_grids_own_points():
    X, y = make(p=50)
    path = etlasso.lasso_path(X, X[:, :3] @ [3, 2, 0.5] + 0.01 * y, n_lambdas=3)
    assert path.stop_reason == "saturated" and path.n_nonzero.tolist() == [0, 3]
    assert path.deviance_ratio[-1] > 0.999


def test_a_cap_that_only_a_hidden_point_exceeds():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((300, 3))
    y = X[:, 0] + X[:, 1] - 0.1 * X[:, 2]
    X[:, 2] = X[:, 0] + X[:, 1] + 0.5 * X[:, 2]  # enters first, and leaves again
    assert etlasso.lasso_path(X, y, positive=True).n_nonzero.max() == 3
    path = etlasso.lasso_path(X, y, positive=True, lambdas=[1e-3], max_features=2)
    assert path.n_nonzero.tolist() == [2]


def test_free_sparse_columns_that_separate_a_class_do_not_stall_the_descent():
    with np.load(Path(__file__).parents[1] / "data" / "separated_class.npz") as file:
        X, y, factors = file["X"], file["y"], file["penalty_factor"]
    options = {"family": "multinomial", "penalty_factor": factors, "standardize": False}
    path = etlasso.lasso_path(sparse.csc_array(X), y, n_lambdas=12, **options)
    assert Problem(X, y, **options).path_violation(path) < 1e-4
