"""`missing="mean"`."""

import numpy as np
import pytest
from scipy import sparse

import etlasso
from tests.problems import assert_close, assert_same_fit, make, peak_bytes
from tests.storages import STORAGES

WHOLE = "int8", "int64", "uint8", "coo array", "pandas nullable", "pandas sparse", "polars", "plink"
WITH_GAPS = {name: build for name, build in STORAGES.items() if not name.startswith(WHOLE)} | {
    "masked": lambda X, _: np.ma.array(np.nan_to_num(X, nan=-9).astype(int), mask=np.isnan(X))
}
OPTIONS = {"missing": "mean", "random_state": 0}


def with_gaps(**options):
    X, y = make(**options, counts=True)
    X[np.random.default_rng(1).random(X.shape) < 0.05] = np.nan
    return X, y


@pytest.mark.parametrize("storage", WITH_GAPS)
def test_a_fit_is_that_of_the_filled_matrix(storage, tmp_path):
    (X, y), weight = with_gaps(p=200), np.arange(120) % 3
    means = np.ma.average(np.ma.masked_invalid(X), axis=0, weights=weight).data
    stored, filled = WITH_GAPS[storage](X, tmp_path), np.where(np.isnan(X), means, X)
    options = OPTIONS | {"sample_weight": weight, "memory_budget": 2**19}
    fit = etlasso.et_lasso(stored, y, **options)
    assert_same_fit(fit, etlasso.et_lasso(filled, y, **options))
    assert_close(fit.predict(stored), fit.predict(filled))
    assert_close(fit.predict(np.full((1, 200), np.nan)), means[None] @ fit.coef + fit.intercept)


@pytest.mark.parametrize("layout", [np.array, sparse.csc_array])
def test_x_is_neither_copied_nor_changed(layout):
    X, y = with_gaps(n=1000, p=9000)
    stored = layout(X)
    values = stored.data if sparse.issparse(stored) else stored
    before, (fit, peak) = values.copy(), peak_bytes(lambda: etlasso.et_lasso(stored, y, **OPTIONS))
    assert {0, 1, 2} <= set(fit.selected) and peak < 0.8 * values.nbytes
    np.testing.assert_array_equal(values, before)


@pytest.mark.parametrize("layout", [np.array, sparse.csc_array])
def test_empty_and_constant_columns_are_left_out(layout):
    X, y = with_gaps(n=5000, p=5)
    X[:, 3], X[:, 4] = np.nan, np.where(y > 0, np.nan, 0.1)
    path = etlasso.lasso_path(layout(X), y, missing="mean", lambdas=[0])
    assert path.columns.tolist() == [0, 1, 2]


def test_covariates_and_folds():
    X, y = with_gaps(p=30)
    filled = np.where(np.isnan(X), np.nanmean(X, axis=0), X)
    fits = [
        etlasso.cv_lasso(etlasso.with_covariates(A[:, 2:], A[:, :2]), y, **OPTIONS)
        for A in (X, filled)
    ]
    assert_close(fits[0].scores, fits[1].scores)


def test_what_is_still_refused():
    X, y = make(p=5)
    fit = etlasso.et_lasso(X, y, random_state=0)
    X[4, 0], X[7, 0] = np.nan, np.inf
    with pytest.raises(ValueError, match='missing="regression"'):
        fit.predict(X)
    with pytest.raises(ValueError, match="infinite value in column 0, row 7"):
        etlasso.et_lasso(X, y, **OPTIONS)
    with pytest.raises(ValueError, match="missing='median' is not known"):
        etlasso.et_lasso(X, y, missing="median")
