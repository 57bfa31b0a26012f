"""The Huber, Gamma and several-response families. Recorded glmnet paths are in test_glmnet.py."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import etlasso
from etlasso.sklearn import ETLassoRegressor, ETLassoSelector, LassoCV
from tests import oracle
from tests.problems import assert_close, assert_same_fit, make, make_groups, respond
from tests.storages import STORAGES

FAMILIES = "huber", "gamma", "mgaussian"
RECORDED = json.loads((Path(__file__).parents[1] / "data/amounts.json").read_text())


def odd_options(rng, family, n, p):
    choices = {
        "sample_weight": rng.choice([0, 0.3, 1, 4], n),
        "offset": rng.standard_normal((n, 3) if family == "mgaussian" else n),
        "penalty_factor": rng.choice([0, 0.5, 1, np.inf], p, p=[0.01, 0.2, 0.7, 0.09]),
        "positive": family != "mgaussian" and rng.random(p) < 0.5,
        "l1_ratio": 0.4,
        "fit_intercept": False,
        "standardize": False,
    }
    chosen = {name: value for name, value in choices.items() if rng.random() < 0.3}
    return chosen | {"family": family, "standardize_response": family != "mgaussian"}


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("family", FAMILIES)
def test_paths_meet_their_kkt_conditions(family, seed):
    rng = np.random.default_rng(seed)
    n, p = [(60, 300), (120, 20), (2500, 9)][seed % 3]
    (X, y), options = make(family, n, p, seed, rho=0.5 * (seed % 2)), odd_options(rng, family, n, p)
    path = etlasso.lasso_path(X, y, n_lambdas=15, lambda_min_ratio=0.05, **options)
    assert oracle.Problem(X, y, clip=path.clipping_point, **options).path_violation(path) < 1e-7


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("family", FAMILIES)
def test_a_stage_is_that_of_the_explicit_matrix(family, seed, monkeypatch):
    X, y = make(family, p=200, seed=seed)
    options = {"family": family, "standardize_response": family != "mgaussian"}
    fit = etlasso.et_lasso(X, y, random_state=seed, **options)
    if family == "huber":  # the augmented matrix must not choose a clipping point of its own
        monkeypatch.setattr("etlasso._families.huber.Huber.needs_pilot", False)
        monkeypatch.setattr("etlasso._families.huber.Huber.clipping_point", fit.clipping_point)

    def solve(*data, clip, **own):
        return etlasso.lasso_path(*data, **own)

    columns, options["clip"] = np.arange(200), fit.clipping_point
    for stage in fit.stages:
        columns, lam, coef, *_ = oracle.explicit_stage(
            X, y, columns, stage.permutation, solve, **options
        )
        assert_array_equal(stage.selected, columns)
        assert stage.lambda_ == pytest.approx(lam, rel=1e-8)
    assert_close(np.atleast_2d(fit.coef), coef, 1e-6)


@pytest.mark.parametrize("family", ["gamma", "mgaussian"])
def test_refits_are_those_of_glm_and_lm(family):
    X, weight, (y, coef, errors) = RECORDED["X"], RECORDED["weight"], RECORDED[family].values()
    fit = etlasso.et_lasso(X, y, family=family, sample_weight=weight, fwer=0.05, random_state=0)
    assert_allclose(np.c_[fit.intercept, np.atleast_2d(fit.coef)], np.atleast_2d(coef), rtol=1e-6)
    plain = np.diff(fit.conf_int(robust=False))[..., 0] / 2 / fit._width(0.95)
    assert_allclose(plain, errors, rtol=1e-6)


def test_the_huber_refit_is_reweighted_least_squares_and_covers():
    covered = []
    for seed in range(40):
        X, y = make("huber", n=200, p=10, seed=seed)
        fit = etlasso.et_lasso(X, y, family="huber", fwer=0.01, random_state=0)
        low, high = fit.conf_int()[:3].T
        covered += list((low < (truth := [2, -1.5, 1.2] / X[:, :3].std(axis=0))) & (truth < high))
    A, root = np.c_[np.ones(200), X[:, fit.selected]], np.ones(200)
    for _ in range(100):
        coef = np.linalg.lstsq(A * root[:, None], y * root, rcond=None)[0]
        root = np.minimum(fit.clipping_point / np.abs(y - A @ coef), 1) ** 0.5
    assert_allclose(np.r_[fit.intercept, fit.coef[fit.selected]], coef, rtol=1e-6)
    assert np.mean(covered) > 0.89


@pytest.mark.parametrize("size", [0, 1, 30, 3000])
def test_the_clipping_point_follows_the_noise_and_neither_y_nor_the_seed(size):
    X, noise = make(n=400, p=300, k=0)
    y = size * (X[:, 0] - X[:, 1]) + noise
    y[:8] += 1e6
    fits = [etlasso.et_lasso(X, y, family="huber", fwer=0.01, random_state=s) for s in (0, 1)]
    assert fits[0].clipping_point == fits[1].clipping_point == pytest.approx(2, rel=0.25)
    assert fits[0].selected.tolist() == [0, 1][: 2 * bool(size)]


@pytest.mark.parametrize("options", [{}, {"fwer": 0.05}, {"l1_ratio": 0.5}])
@pytest.mark.parametrize("family", FAMILIES)
def test_units_change_no_selection(family, options):
    X, y = make(family, p=200, k=6)
    units = np.array([1e-6, 1, 1e7]) if family == "mgaussian" else 1e7
    options = options | {"family": family, "random_state": 0}
    fit, scaled = (etlasso.et_lasso(X, own, **options) for own in (y, y * units))
    assert_array_equal(scaled.selected, fit.selected)
    assert_close(scaled.predict(X) / units, fit.predict(X), 1e-6)
    del options["family"]
    options.pop("fwer", None)
    fit, scaled = (
        etlasso.cv_lasso(X, own, family=family, n_lambdas=8, **options) for own in (y, y * units)
    )
    assert_array_equal(scaled.selected, fit.selected)


@pytest.mark.parametrize("family", FAMILIES)
def test_noise_is_rarely_selected(family):
    rng, count = np.random.default_rng(3), 0
    for seed in range(50):
        X, y = rng.standard_normal((100, 60)), respond(rng, family, np.zeros(100))
        count += len(etlasso.et_lasso(X, y, family=family, fwer=0.05, random_state=seed).sets) > 0
    assert count <= 6


@pytest.mark.parametrize("storage", ["int8 Fortran", "csc array", "pandas", "zarr", "dask both"])
@pytest.mark.parametrize("family", FAMILIES)
def test_groups_weights_and_storages_agree(family, storage, tmp_path):
    X, y, groups = make_groups(family, count=20)
    options = {"family": family, "groups": groups, "sample_weight": 1 + np.arange(150) % 3}
    for more in ({}, {"fdr": 0.1}):
        stored = STORAGES[storage](X, tmp_path)
        fit = etlasso.et_lasso(X, y, random_state=0, **options | more)
        assert_same_fit(etlasso.et_lasso(stored, y, random_state=0, **options | more), fit)
        assert {0, 1} <= set(fit.selected_groups)


@pytest.mark.parametrize("n", [120, 3000])
@pytest.mark.parametrize("family", FAMILIES)
def test_every_kind_of_fit_reports_and_is_stored(family, n):
    pyplot, pd = pytest.importorskip("matplotlib.pyplot"), pytest.importorskip("pandas")
    X, y = make(family, n, p=12)
    y, options = pd.DataFrame(y, columns=["a", "b", "c"]) if y.ndim > 1 else y, {"family": family}
    fits = [
        etlasso.et_lasso(X, y, random_state=0, **options | own)
        for own in ({"n_repeats": 3}, {"fwer": 0.05, "blocks": np.arange(n) % 30})
    ]
    fits += [
        etlasso.bic_lasso(X, y, **options),
        etlasso.escv_lasso(X, y, random_state=0, **options),
    ]
    fits += [
        etlasso.cv_lasso(X, y, n_lambdas=9, random_state=0, **options | own)
        for own in ({"relax": True}, {"measure": "mae"})
    ]
    for fit in fits:
        fit = pickle.loads(pickle.dumps(fit))
        assert {0, 1, 2} <= set(fit.selected) and family in fit.summary()
        assert {"gamma": "mean_ratio", "mgaussian": "coef[b]"}.get(family, "coef") in fit.effects()
        assert_allclose(fit.predict(X).mean(axis=0), np.mean(y, axis=0), rtol=0.2, atol=0.2)
        assert fit.plot().has_data() and fit.plot_effects().has_data()
        pyplot.close("all")
    for estimator in (ETLassoRegressor, LassoCV):
        model = estimator(random_state=0, **options).fit(X, y)
        assert model.predict(X).shape == y.shape and np.isfinite(model.score(X, y))
    assert {0, 1, 2} <= set(model.selected_)
    selector = ETLassoSelector(random_state=0, **options).fit(X, y)
    assert_same_fit(selector.result_, etlasso.et_lasso(X, y, random_state=0, **options))


def test_tall_responses_are_those_of_the_rows(monkeypatch):
    X, y = make("mgaussian", n=3000, p=12)
    options = {"family": "mgaussian", "random_state": 0, "sample_weight": 1 + np.arange(3000) % 2}
    short = [
        method(X, y * [1, 50, 1e-3] + 7, **options)
        for method in (etlasso.et_lasso, etlasso.cv_lasso)
    ]
    monkeypatch.setattr("etlasso._solver.condensed.repays_gathering", lambda *_: False)
    for method, found in zip((etlasso.et_lasso, etlasso.cv_lasso), short, strict=True):
        assert_allclose(
            found.predict(X), method(X, y * [1, 50, 1e-3] + 7, **options).predict(X), rtol=1e-7
        )


def test_twenty_responses_take_no_more_reads_than_one():
    X, y = make(n=300, p=3000)
    Y = (y - (noise := np.random.default_rng(1).standard_normal((20, 300)))[0] + noise).T
    one, many = (etlasso.et_lasso(X, own, family="mgaussian", random_state=0) for own in (y, Y))
    assert many.n_passes <= one.n_passes


@pytest.mark.parametrize(
    ("family", "spoil", "options", "message"),
    [
        ("gamma", lambda y: y * (np.arange(120) != 7), {}, "y is 0 at row 7.*family='poisson'"),
        ("gamma", lambda y: y - 2, {}, "needs values above 0"),
        ("mgaussian", lambda y: y * [1, np.nan, 1], {}, "response 'y1' has a missing value"),
        ("mgaussian", lambda y: y * [1, 1, 0], {}, "response 'y2' is constant"),
        ("mgaussian", lambda y: y.T, {}, r"y has shape \(3, 120\)"),
        ("mgaussian", lambda y: y, {"positive": True}, "positive has no meaning"),
        ("mgaussian", lambda y: y, {"kinship": True}, "kinship is for family='gaussian'"),
        ("mgaussian", lambda y: np.tile(y, 3), {"family": "gaussian"}, "family='mgaussian'"),
        ("huber", lambda y: y, {"standardize_response": False}, "is for family='mgaussian'"),
    ],
)
def test_bad_input_is_named(family, spoil, options, message):
    X, y = make(family, p=5)
    with pytest.raises(ValueError, match=message):
        etlasso.et_lasso(X, spoil(y), **{"family": family} | options)


def test_an_estimator_names_the_family_for_several_responses():
    with pytest.raises(ValueError, match="family='mgaussian'"):
        LassoCV().fit(*make("mgaussian", p=5))


@pytest.mark.parametrize("y", [np.ones(120), 1.0 * (np.arange(120) < 9), np.arange(120.0)])
def test_huber_takes_a_y_without_noise(y):
    X = np.c_[np.arange(120), make(p=4)[0]]
    fit = etlasso.et_lasso(X, y, family="huber", refit=True, random_state=0)
    assert np.median(np.abs(fit.predict(X) - y)) < 0.1


@pytest.mark.parametrize("method", [etlasso.et_lasso, etlasso.bic_lasso])
def test_only_heavy_tails_suggest_huber(method):
    X, y = make(n=400, p=20)
    heavy = y + np.random.default_rng(0).standard_cauchy(400).clip(-40, 40)
    assert 'family="huber"' in method(X, heavy).summary() and "huber" not in method(X, y).summary()


@pytest.mark.parametrize("size", [1e3, 1e6])
@pytest.mark.parametrize("source", ["outlier", "blocks", "covariate"])
def test_nothing_that_dwarfs_the_noise_moves_the_clipping_point(source, size):
    rng, block = np.random.default_rng(0), np.arange(200) // 10
    X, level = rng.standard_normal((200, 8)), rng.standard_normal(20)[block]
    y = X[:, 0] + rng.standard_t(2, 200)
    y += size * (1e6 * (np.arange(200) == 0) if source == "outlier" else level)
    X = etlasso.with_covariates(X, level) if source == "covariate" else X
    options = {"blocks": block} if source == "blocks" else {}
    for more in ({}, {"fwer": 0.05}):
        fit = etlasso.et_lasso(X, y, family="huber", random_state=0, **options | more)
        assert 0 in fit.selected and 1.7 < fit.clipping_point < 3.2
        assert abs(np.median(y - fit.predict(X))) < (size if options else 1) / 3


def test_one_response_is_plotted():
    pyplot, (X, y) = pytest.importorskip("matplotlib.pyplot"), make(p=9)
    assert etlasso.et_lasso(X, y[:, None], family="mgaussian", fwer=0.05).plot_effects().has_data()
    pyplot.close("all")
