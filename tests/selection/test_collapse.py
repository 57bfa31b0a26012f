"""The warning that a stage stopped early, and the ridge for a refit that separates."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, special

import etlasso
from tests.problems import make, respond


@pytest.mark.parametrize("layout", [np.array, sparse.csc_array])
@pytest.mark.parametrize("family", ["gaussian", "binomial", "cox"])
def test_collinear_columns(family, layout):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((400, 1)) + 0.01 * rng.standard_normal((400, 30))
    y = respond(rng, family, X[:, 0] + 300 * (X[:, 1] - X[:, 2]))
    with pytest.warns(UserWarning, match="stopped early.*collinear columns.*cv_lasso"):
        etlasso.et_lasso(layout(X), y, family=family, random_state=0)


def test_hundreds_of_equal_effects():
    with pytest.warns(UserWarning, match="stopped early.*hundreds of weak effects.*LassoCV"):
        etlasso.et_lasso(*make(n=600, p=1000, k=300), random_state=0)


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
@pytest.mark.parametrize("k, rho", [(0, 0), (0, 0.6), (1, 0.6), (3, 0), (1, 0.9)])
def test_an_ordinary_fit_is_silent(family, k, rho):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for seed in range(10):
            etlasso.et_lasso(*make(family, 150, 300, seed, k, rho), family=family, random_state=0)


@pytest.mark.parametrize("mode", [{"refit": True}, {"fwer": 0.05}], ids=str)
def test_a_refit_that_separates_is_a_ridges(mode):
    X = 5 * make(p=20)[0]
    with pytest.warns(etlasso.ConvergenceWarning, match="separate the outcomes.*ridge"):
        fit = etlasso.et_lasso(X, y := X[:, 0] > 0, family="binomial", random_state=0, **mode)
    Z, residual = X[:, fit.selected], y - special.expit(fit.predict(X, kind="link"))
    assert_allclose(residual @ Z, fit.coef[fit.selected] * Z.var(axis=0), atol=1e-7)
    assert np.isfinite(fit.conf_int()[fit.selected]).all() and abs(fit.coef[0]) < 2


def test_a_covariate_that_separates_gets_the_ridge_too():
    (X, y), site = make("binomial", p=9), np.arange(120) < 25
    with pytest.warns(etlasso.ConvergenceWarning, match="separate the outcomes.*ridge"):
        fit = etlasso.et_lasso(
            etlasso.with_covariates(X, site), site | (y > 0), family="binomial", fwer=0.05
        )
    assert 2 < fit.coef[-1] < 8


@pytest.mark.parametrize("family", ["binomial", "multinomial"])
@pytest.mark.parametrize("function", [etlasso.et_lasso, etlasso.lasso_path])
def test_free_columns_that_separate_are_not_silent(family, function):
    X, y = make(family, 60, 80)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        function(X, y, family=family, penalty_factor=np.arange(80) // 45)
    assert any("unpenalised columns alone separate" in str(own.message) for own in caught)


def test_a_cap_is_no_collapse():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        etlasso.et_lasso(*make(p=12), max_features=1, random_state=0)
