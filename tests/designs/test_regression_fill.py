"""`missing="regression"`."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import etlasso
from etlasso._kernels.conditional import expect
from tests.designs.test_gaps import WITH_GAPS, with_gaps
from tests.problems import FAMILIES, assert_close, assert_same_fit, respond

OPTIONS = {"missing": "regression", "random_state": 0}


def correlated(seed=0, n=400, p=12, family="gaussian"):
    """X with a fifth in gaps, X whole, and a y that follows column 5 alone."""
    rng = np.random.default_rng(seed)
    X = rng.multivariate_normal(np.arange(p), 0.9 ** np.abs(np.arange(p)[:, None] - range(p)), n)
    y = respond(rng, family, 2 * (X[:, 5] - 5) / (1 + (family == "poisson")))
    return np.where(rng.random(X.shape) < 0.2, np.nan, X), X, y


def test_a_gap_gets_its_conditional_mean():
    rng = np.random.default_rng(0)
    covariance, mean = np.cov(rng.standard_normal((5, 9))), rng.standard_normal(5)
    rows = np.where(rng.random((40, 5)) < 0.5, np.nan, rng.standard_normal((40, 5)))
    filled, spread = expect(rows, mean, np.linalg.inv(covariance), np.ones(40))
    total = np.zeros((5, 5))
    for row, found in zip(rows, filled, strict=True):
        known = np.isfinite(row)
        slopes = covariance[:, known] @ np.linalg.inv(covariance[np.ix_(known, known)])
        assert_allclose(found, mean + slopes @ (row - mean)[known], atol=1e-9)
        total += covariance - slopes @ covariance[known]
    assert_allclose(spread, total, atol=1e-8)


@pytest.mark.parametrize("storage", WITH_GAPS)
def test_every_storage_gives_the_same_fit(storage, tmp_path):
    X, y = with_gaps(p=70)
    stored, options = WITH_GAPS[storage](X, tmp_path), {"sample_weight": np.arange(120) % 3}
    fit, dense = (etlasso.et_lasso(own, y, **OPTIONS, **options) for own in (stored, X))
    assert_same_fit(fit, dense)
    assert_close(fit.predict(stored), dense.predict(X))


@pytest.mark.parametrize("family", FAMILIES)
def test_a_neighbour_does_not_stand_in_for_the_gaps(family):
    X, _, y = correlated(family=family)
    sets = etlasso.et_lasso(X, y, family=family, fwer=0.05, **OPTIONS).sets
    assert [5 in members for members in sets.values()] == [True]


def test_a_mean_fill_warns_that_one_may():
    X, _, y = correlated()
    with pytest.warns(UserWarning, match='stand in for the gaps of .* missing="regression"'):
        etlasso.et_lasso(X, y, fwer=0.05, missing="mean", random_state=0)


def test_a_prediction_fills_as_the_fit_did_and_row_by_row():
    X, whole, y = correlated()
    before, fit = X.copy(), pickle.loads(pickle.dumps(etlasso.et_lasso(X, y, fwer=0.05, **OPTIONS)))
    predicted = fit.predict(X)
    assert_close([fit.predict(X[[i]])[0] for i in range(30)], predicted[:30])
    assert_allclose(np.polyfit(predicted, y, 1), [1, 0], atol=1e-8)  # as for least squares on X
    is_gap = np.isnan(X[:, 5])
    assert np.std((predicted - fit.predict(whole))[is_gap]) < 0.5 * predicted.std()
    assert_allclose(fit.predict(np.full((1, 12), np.nan)), y.mean(), atol=0.1)
    assert_array_equal(X, before)


def test_a_model_fitted_without_gaps_fills_those_of_new_rows():
    X, whole, y = correlated()
    fit = etlasso.et_lasso(whole, y, **OPTIONS)
    assert_same_fit(fit, etlasso.et_lasso(whole, y, random_state=0))
    assert np.std((fit.predict(X) - fit.predict(whole))[np.isnan(X[:, 5])]) < 1


def test_the_other_fits_and_the_estimators_take_it():
    estimators = pytest.importorskip("etlasso.sklearn")
    X, _, y = correlated()
    is_gap = np.isnan(X[:, 5])
    models = [
        etlasso.cv_lasso(X, y, **OPTIONS),
        etlasso.et_lasso(X, y, n_repeats=3, **OPTIONS),
        estimators.LassoCV(**OPTIONS).fit(X, y),
        estimators.ETLassoRegressor(**OPTIONS).fit(X, y),
    ]
    for model in models:
        assert np.std((y - model.predict(X))[is_gap]) < 1.5
    path = etlasso.lasso_path(X, y, missing="regression")
    assert np.std((y - path.predict(X)[:, -1])[is_gap]) < 1.5
