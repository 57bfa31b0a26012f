"""`kinship=`, against the mixed model written out, and the warning that leads to it."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, optimize, signal, sparse, stats

import etlasso
from etlasso._common import limits
from etlasso.sklearn import ETLassoRegressor
from tests.problems import FAMILIES, assert_same_fit, make, respond
from tests.storages import write_plink


def relatives(seed=0, n=240, p=300, size=0.6):
    """Families of twelve, which share half of X's variance and half of the noise."""
    rng, family = np.random.default_rng(seed), np.arange(n) // 12
    values = rng.standard_normal((n, p + 1)) + rng.standard_normal((n, p + 1))[family]
    X, K = values[:, 1:], 1.0 * (family == family[:, None])
    return X, size * (X[:, 0] - X[:, 1]) + values[:, 0], K


def reml(y, A, K, weight):
    """Its heritability, for K as it is scaled once the weighted mean is out, and the covariance."""
    centring = np.eye(len(y)) - weight / weight.sum()
    K = K * len(y) / np.sum(weight * np.diag(centring @ K @ centring.T))
    contrasts = linalg.null_space(A.T)

    def covariance(h):
        return h * K + (1 - h) * np.diag(1 / weight)

    def misfit(h):
        V, z = contrasts.T @ covariance(h) @ contrasts, contrasts.T @ y
        return np.linalg.slogdet(V)[1] + len(z) * np.log(z @ np.linalg.solve(V, z))

    h = optimize.minimize_scalar(misfit, bounds=(0, 0.999), options={"xatol": 1e-6}).x
    return h, covariance(h)


def generalised(y, A, V):
    """The last column's slope, its error and its p-value."""
    A, y = (linalg.solve_triangular(np.linalg.cholesky(V), own, lower=True) for own in (A, y))
    coef, (square,), *_ = np.linalg.lstsq(A, y, rcond=None)
    error = np.sqrt(np.linalg.inv(A.T @ A)[-1, -1] * square / (freedom := len(y) - A.shape[1]))
    return coef[-1], error, 2 * stats.t.sf(abs(coef[-1] / error), freedom)


@pytest.mark.parametrize("is_weighted", [False, True])
def test_the_heritability_and_the_scan_are_those_of_reml(is_weighted):
    pytest.importorskip("pandas")
    (X, y, K), rng = relatives(), np.random.default_rng(1)
    age, weight = X[:, 5] + rng.standard_normal(240), rng.uniform(0.5, 2, 240) ** is_weighted
    options = {"kinship": K, "sample_weight": weight}
    h, V = reml(y + age, A := np.column_stack([np.ones(240), age]), K, weight)
    expected = [generalised(y + age, np.column_stack([A, x]), V)[2] for x in X.T[:20]]
    for method in (etlasso.et_lasso, etlasso.bic_lasso):
        fit = method(etlasso.with_covariates(X, age), y + age, **options)
        assert fit.heritability == pytest.approx(h, abs=1e-4) and len(fit.scan()) == 300
        assert_allclose(np.log(fit.scan()["p_value"][:20]), np.log(expected), rtol=2e-3)
        assert f"heritability of {h:.2f}" in fit.summary()


def test_the_refit_is_generalised_least_squares_at_the_heritability_beside_the_effects():
    X, y, K = relatives(p=12, size=2)
    fit = etlasso.et_lasso(X[:, :2], y, kinship=K, fwer=0.05, random_state=0)
    A = np.column_stack([np.ones(240), X[:, :2]])
    slope, error, _ = generalised(y, A, reml(y, A, K, np.ones(240))[1])
    assert_allclose([fit.coef[1], fit.standard_errors[1]], [slope, error], rtol=1e-4)
    assert fit.predict(X[:, :2]).mean() == pytest.approx(y.mean())


def test_the_path_is_that_of_the_whitened_data():
    X, y, K = relatives()
    path, centring = etlasso.lasso_path(X, y, kinship=K, n_lambdas=20), np.eye(240) - 1 / 240
    K = centring @ K @ centring
    h = path.heritability
    half = linalg.fractional_matrix_power(h * K * 240 / K.trace() + (1 - h) * np.eye(240), -0.5)
    half = half.real
    expected = etlasso.lasso_path(half @ X, half @ y, lambdas=path.lambdas)
    assert_allclose(path.coefs.toarray(), expected.coefs.toarray(), atol=1e-7)


def test_true_takes_it_from_the_standardised_columns():
    X, y, _ = relatives()
    Z, options = stats.zscore(X), {"fwer": 0.05, "random_state": 0}
    fit = etlasso.et_lasso(X * np.arange(1, 301), y, kinship=True, **options)
    assert_same_fit(etlasso.et_lasso(X * np.arange(1, 301), y, kinship=Z @ Z.T, **options), fit)


def test_relatives_give_false_sets_only_without_it():
    false = np.zeros(3)
    for seed in range(15):
        X, y, K = relatives(seed)
        for k, kinship in enumerate([None, K, True]):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)
                fit = etlasso.et_lasso(X, y, kinship=kinship, fwer=0.05, random_state=seed)
            false[k] += (fit.selected > 1).any()
            assert kinship is None or {0, 1} <= set(fit.selected)
    assert false[0] >= 10 and false[1:].max() <= 2


def test_absent_rows_blocks_and_estimators_agree():
    (X, y, K), options = relatives(), {"fwer": 0.05, "random_state": 0}
    kept, block = np.arange(240) % 7 > 0, np.arange(240) % 5
    fit = etlasso.et_lasso(
        X[kept], y[kept], kinship=K[kept][:, kept], blocks=block[kept], **options
    )
    y = y + 5 * block
    model = ETLassoRegressor(**options).fit(X, y, kept, blocks=block, kinship=sparse.csr_array(K))
    for other in (model, ETLassoRegressor(kinship=K, **options).fit(X, y, kept, blocks=block)):
        assert other.result_.heritability == fit.heritability
        assert_allclose(other.coef_, fit.coef, atol=1e-9)


@pytest.mark.filterwarnings("error::UserWarning")
def test_labels_are_matched_by_id(tmp_path):
    pd, (X, y, K) = pytest.importorskip("pandas"), relatives(p=30)
    X, ids, order = 1.0 * (X > 0), 100 + np.arange(240), np.random.default_rng(0).permutation(240)
    labelled = pd.DataFrame(K, ids, ids.astype(str)).iloc[order, order[::-1]]
    expected = etlasso.et_lasso(X[:200], y[:200], kinship=K[:200, :200], random_state=0)
    for own, response in (
        (pd.DataFrame(X[:200], ids[:200]), y[:200]),
        (X[:200], pd.Series(y[:200], ids[:200])),
        (write_plink(X[:200], tmp_path, iid=ids[:200]), y[:200]),
    ):
        assert_same_fit(
            fit := etlasso.et_lasso(own, response, kinship=labelled, random_state=0), expected
        )
    assert_array_equal(fit.scan()["feature"], fit.feature_names)
    with pytest.raises(ValueError, match="kinship lacks the ID '100'"):
        etlasso.et_lasso(pd.DataFrame(X, ids), y, kinship=labelled.drop(index=100))
    with pytest.warns(UserWarning, match="matched by position"):
        etlasso.et_lasso(pd.DataFrame(X), y, kinship=pd.DataFrame(K, ids, ids))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (np.tril, "not symmetric"),
        (lambda K: 1 - K, "not positive semidefinite"),
        (lambda K: K - np.eye(240), "not positive semidefinite"),
        (lambda K: K[1:], r"shape \(239, 240\)"),
        (lambda K: np.where(K, K, np.nan), "kinship has a missing value"),
        (lambda _: "pedigree.txt", "kinship holds"),
    ],
)
def test_a_bad_matrix_is_refused(change, message):
    X, y, K = relatives(p=5)
    with pytest.raises((TypeError, ValueError), match=message):
        etlasso.et_lasso(X, y, kinship=change(K))


def test_what_it_cannot_serve_is_refused_by_name(monkeypatch):
    X, y, K = relatives(p=5)
    for method in (etlasso.cv_lasso, etlasso.escv_lasso):
        with pytest.raises(ValueError, match=f"kinship is not for {method.__name__}"):
            method(X, y, kinship=K)
    with pytest.raises(ValueError, match="kinship is for family='gaussian'"):
        etlasso.et_lasso(X, y > 0, family="binomial", kinship=K)
    with pytest.raises(ValueError, match="kinship needs an intercept"):
        etlasso.lasso_path(X, y, kinship=K, fit_intercept=False)
    monkeypatch.setattr(limits, "memory_left", lambda: 2**30)
    with pytest.raises(MemoryError, match="kinship, for 24000 rows"):
        etlasso.et_lasso(X.repeat(100, axis=0), y.repeat(100), kinship=True)


@pytest.mark.parametrize("K", [np.eye(240), np.ones((240, 240))])
def test_a_matrix_without_relatives_changes_nothing(K):
    X, y = make(n=240, p=50)
    with pytest.warns(UserWarning, match="has no effect"):
        fit = etlasso.et_lasso(X, y, kinship=K, random_state=0)
    assert_same_fit(fit, etlasso.et_lasso(X, y, random_state=0))


@pytest.mark.parametrize("family", FAMILIES)
def test_hidden_batches_give_a_warning(family):
    rng, batch = np.random.default_rng(0), np.arange(1000) % 40
    X = rng.standard_normal((1000, 300)) + 0.5 * rng.standard_normal((40, 300))[batch]
    y = respond(rng, family, 3 * rng.standard_normal(40)[batch])
    with pytest.warns(UserWarning, match="leading directions.*blocks="):
        etlasso.et_lasso(X, y, family=family, random_state=0)
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        etlasso.et_lasso(X, y, family=family, blocks=batch, random_state=0)


@pytest.mark.parametrize("family", FAMILIES)
def test_correlated_columns_alone_give_none(family):
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "X's leading directions")
        warnings.filterwarnings("ignore", "the selection stopped early")
        for seed in range(30):
            X, y = make(family, 200, 200, seed, k=seed % 4, rho=0.4)
            etlasso.et_lasso(X, y, family=family, random_state=seed)


@pytest.mark.parametrize("correlation, n_effects, size", [(0.5, 4, 3), (0, 150, 1)])
def test_no_model_is_fitted_to_look_for_structure_that_is_plainly_absent(
    correlation, n_effects, size, monkeypatch, recwarn
):
    rng, looks = np.random.default_rng(0), []
    X = signal.lfilter([1], [1, -correlation], rng.standard_normal((1500, 600)))
    y = size * X[:, : 4 * n_effects : 4].sum(axis=1) + rng.standard_normal(1500)
    monkeypatch.setattr("etlasso._selection.structure._clear", looks.append)
    assert len(etlasso.et_lasso(X, y, random_state=0).selected) and not looks


@pytest.mark.filterwarnings("error:X's leading directions")
def test_weak_effects_in_a_tall_table_give_none():
    for seed in range(10):
        rng = np.random.default_rng(seed)
        X = signal.lfilter([0.7], [1, -0.7], rng.standard_normal((4000, 100)))
        y = X[:, ::5] @ np.geomspace(0.5, 0.04, 20) + rng.standard_normal(4000)
        etlasso.et_lasso(X, y, random_state=seed)


def test_row_numbers_count_as_ids_but_never_in_silence():
    pd, (X, y, K) = pytest.importorskip("pandas"), relatives(p=30)
    table, order = pd.DataFrame(X), np.random.default_rng(0).permutation(240)
    with pytest.warns(UserWarning, match="taken as the IDs"):
        moved = etlasso.lasso_path(table.loc[order], y[order], kinship=pd.DataFrame(K))
    assert moved.heritability == etlasso.lasso_path(X, y, kinship=K).heritability
    with pytest.warns(UserWarning, match="taken as the IDs"):
        etlasso.lasso_path(table[20:].reset_index(drop=True), y[20:], kinship=pd.DataFrame(K))
