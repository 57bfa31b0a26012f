"""Standard errors and intervals, against the curvature of the oracle's likelihood."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import etlasso
from tests.oracle import weighted_residual
from tests.problems import FAMILIES, make


def information(family, X, y, weight, fit):
    A = np.column_stack([np.ones(len(y)), X[:, fit.selected]])[:, family == "cox" :]
    eta = fit.predict(X, kind="link").reshape(len(y), -1)

    def slope(step):
        return (A.T @ weighted_residual(family, y, eta + A @ step, weight)).ravel()

    steps = 1e-6 * np.eye(A.shape[1] * eta.shape[1]).reshape(-1, A.shape[1], eta.shape[1])
    return np.array([(slope(-step) - slope(step)) / 2e-6 for step in steps])


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("options", [{"refit": True}, {"fwer": 0.05}])
@pytest.mark.parametrize("repeats", [1, 3])
def test_standard_errors(family, options, repeats):
    (X, y), weight = make(family, n=300, p=40), 1.0 + np.arange(300) % repeats
    X, factors = 3 * X + 1, np.arange(40) != 20
    fit = etlasso.et_lasso(
        X, y, family=family, sample_weight=weight, penalty_factor=factors, random_state=0, **options
    )
    variances = np.diag(np.linalg.pinv(information(family, X, y, weight, fit), 1e-8))
    variances = variances.reshape(-1, len(np.atleast_2d(fit.coef)))[family != "cox" :].T.squeeze()
    width = stats.norm.ppf(0.95)
    if family == "gaussian":
        freedom = 299 - len(fit.selected)
        variances = variances * (weight @ (y - fit.predict(X)) ** 2) / freedom
        width = stats.t.ppf(0.95, freedom)
    assert_allclose(fit.standard_errors[..., fit.selected], np.sqrt(variances), rtol=1e-5)
    low, high = np.moveaxis(fit.conf_int(0.9), -1, 0)
    assert_allclose([fit.coef - low, high - fit.coef], [width * fit.standard_errors] * 2)
    assert np.isnan(np.delete(low, fit.selected, axis=-1)).all()


@pytest.mark.parametrize(
    "family, ratio",
    [("binomial", "odds_ratio"), ("poisson", "rate_ratio"), ("cox", "hazard_ratio")],
)
def test_ratios(family, ratio):
    pytest.importorskip("pandas")
    fit = etlasso.et_lasso(*make(family, n=300), family=family, fwer=0.05, random_state=0)
    expected = np.exp(np.c_[fit.coef, fit.conf_int()][fit.selected])
    assert_allclose(fit.to_frame()[[ratio, "ratio_low", "ratio_high"]], expected)
    assert ratio in fit.summary()


def test_lasso_coefficients_have_no_intervals():
    with pytest.raises(ValueError, match="refit=True"):
        etlasso.et_lasso(*make()).conf_int()
