"""CV, BIC and ESCV against their definitions, computed on explicit copies of the folds."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, special

import etlasso
from tests.problems import FAMILIES, assert_close, make

FOLDS = np.arange(120) % 5


def summed_deviance(family, y, eta):
    if family == "cox":
        time, event = y[:, 0], y[:, 1] > 0
        risk = [special.logsumexp(eta[time >= moment]) for moment in time[event]]
        deaths = np.unique(time[event], return_counts=True)[1]
        return 2 * (np.sum(risk - eta[event]) - deaths @ np.log(deaths))
    if family == "multinomial":
        return -2 * special.log_softmax(eta, axis=1)[np.arange(len(y)), y.astype(int)].sum()
    if family == "binomial":
        return 2 * np.sum(np.logaddexp(0, eta) - y * eta)
    return (
        2 * special.kl_div(y, np.exp(eta)).sum() if family == "poisson" else np.sum((y - eta) ** 2)
    )


def fold_predictions(X, y, family, lambdas):
    paths = (
        etlasso.lasso_path(X[k != FOLDS], y[k != FOLDS], family=family, lambdas=lambdas)
        for k in range(5)
    )
    return np.array([path.predict(X, kind="link").swapaxes(0, 1) for path in paths])


@pytest.mark.parametrize("family", FAMILIES)
def test_cross_validation(family):
    X, y = make(family, p=130)
    fit = etlasso.cv_lasso(sparse.csc_array(X), y, family=family, folds=FOLDS, n_lambdas=15)

    def held_out(k, eta):
        out = k == FOLDS
        if family == "cox":
            return summed_deviance(family, y, eta) - summed_deviance(family, y[~out], eta[~out])
        return summed_deviance(family, y[out], eta[out])

    etas = fold_predictions(X, y, family, fit.path.lambdas)
    losses = np.array([[held_out(k, eta) / 24 for eta in etas[k]] for k in range(5)])
    mean, error = losses.mean(axis=0), losses.std(axis=0, ddof=1) / np.sqrt(5)
    if family == "cox":  # the folds are compared per event
        shares = np.bincount(FOLDS, y[:, 1])[:, None] / y[:, 1].sum()
        error = np.sqrt(np.sum(shares * (losses / (5 * shares) - mean) ** 2, axis=0) / 4)
    assert_allclose(fit.scores, mean, rtol=1e-6)
    assert_allclose(fit.standard_errors, error, rtol=1e-5)
    assert fit.lambda_ == fit.path.lambdas[mean.argmin()]
    assert fit.lambda_1se == fit.path.lambdas[mean <= (mean + error)[mean.argmin()]].max()
    assert_close(fit.predict(X), fit.path.predict(X)[:, mean.argmin()])


def test_the_one_standard_error_rule_and_seeded_folds():
    least, sparser = (
        etlasso.cv_lasso(*make(), rule=rule, random_state=3) for rule in ("min", "1se")
    )
    assert sparser.lambda_ == least.lambda_1se > least.lambda_
    assert {0, 1, 2} <= set(sparser.selected) and len(sparser.selected) < len(least.selected)


def test_folds_share_out_a_rare_class():
    X, _ = make()
    for seed in range(10):
        fit = etlasso.cv_lasso(
            X, np.arange(120) < 2, family="binomial", n_lambdas=3, random_state=seed
        )
        assert np.isfinite(fit.scores).all()
    with pytest.raises(
        ValueError, match=r"folds.*one of the classes, True, which has 1 row.*merge"
    ):
        etlasso.cv_lasso(X, np.arange(120) < 1, family="binomial")
    with pytest.raises(TypeError, match=r"cv_lasso.*'nfolds'; use .*folds="):
        etlasso.cv_lasso(X, X[:, 0], nfolds=3)


@pytest.mark.parametrize("family", FAMILIES)
def test_bic(family):
    X, y = make(family, p=20)
    fit = etlasso.bic_lasso(X, y, family=family, n_lambdas=20, lambda_min_ratio=0.01)
    etas = fit.path.predict(X, kind="link").swapaxes(0, 1)
    misfit = np.array([summed_deviance(family, y, eta) for eta in etas])
    misfit = 120 * np.log(misfit / 120) if family == "gaussian" else misfit
    bic = misfit + np.log(120) * np.count_nonzero(fit.path.coefs.toarray(), axis=1)
    assert_allclose(fit.scores, bic, rtol=1e-8)
    assert fit.lambda_ == fit.path.lambdas[bic.argmin()]


@pytest.mark.parametrize("seed", range(3))
def test_escv(seed):
    X, y = make(seed=seed)
    fit = etlasso.escv_lasso(X, y + 1000, folds=FOLDS)
    lambdas = fit.path.lambdas
    fitted = fold_predictions(X, y, "gaussian", lambdas)
    fitted -= fitted.mean(axis=2, keepdims=True)
    es = fitted.var(axis=0).sum(axis=1) / np.sum(fitted.mean(axis=0) ** 2, axis=1)
    assert_allclose(fit.scores[1:], es[1:], rtol=1e-6)
    dips = [
        t for t in range(1, 99) if es[t - 1] > es[t] < es[t + 1] and lambdas[t] >= fit.lambda_min
    ]
    assert fit.lambda_ == (lambdas[min(dips, key=es.__getitem__)] if dips else fit.lambda_min)


@pytest.mark.parametrize("tune", [etlasso.cv_lasso, etlasso.bic_lasso, etlasso.escv_lasso])
def test_a_constant_response(tune):
    fit = tune(make()[0], np.full(120, 2.5))
    assert fit.intercept == 2.5 and not len(fit.selected)


@pytest.mark.parametrize("factor", [1e-170, 1e170])
@pytest.mark.parametrize("tune", [etlasso.cv_lasso, etlasso.bic_lasso, etlasso.escv_lasso])
def test_the_units_of_y(tune, factor):
    X, y = make(p=50)
    folds = {} if tune is etlasso.bic_lasso else {"folds": FOLDS}
    found, expected = tune(X, y * factor, **folds), tune(X, y, **folds)
    assert len(expected.selected) >= 3
    assert_close(found.coef / factor, expected.coef)


def test_one_warning_serves_all_the_folds():
    with pytest.warns(etlasso.ConvergenceWarning) as caught:
        etlasso.cv_lasso(*make("binomial", p=50, rho=0.8), family="binomial", max_iter=1)
    assert len(caught) == 1 and caught[0].filename == __file__


@pytest.mark.parametrize(
    "folds, message",
    [
        ([(np.arange(71), np.arange(70, 120))], r"folds\[0\] trains on row 70"),
        ([(np.arange(70), [120])], "row numbers from 0 to 119"),
        ([([0, 1], [2], [3])], "must be a pair"),
        (iter([]), "holds out no row"),
        ([None, *FOLDS[1:]], "folds has a missing label at row 0"),
        (np.where(FOLDS, FOLDS, np.nan), "folds has a missing value"),
    ],
)
def test_folds_that_are_refused(folds, message):
    with pytest.raises((TypeError, ValueError), match=message):
        etlasso.cv_lasso(*make(p=5), folds=folds)
