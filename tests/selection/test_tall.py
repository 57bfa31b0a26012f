"""Tall least squares by its moments gives what the solver on the rows does."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats

import etlasso
from etlasso._designs import gathered
from etlasso._kkt import cost_model
from etlasso._selection.control import constants
from etlasso._selection.permutations import Scheme
from etlasso._solver import condensed
from etlasso._solver.abreast import Abreast
from tests import oracle
from tests.problems import (
    FAMILIES,
    assert_close,
    assert_same_fit,
    assert_same_path,
    make,
    make_groups,
    peak_bytes,
)
from tests.storages import STORAGES

N, P = 600, 21
RNG = np.random.default_rng(0)
WEIGHT = RNG.exponential(size=N) * (np.arange(N) % 9 > 0)
OPTIONS = {
    "plain": {},
    "weights": {"sample_weight": WEIGHT},
    "absent rows": {"sample_weight": WEIGHT > 0},
    "offset": {"offset": RNG.standard_normal(N), "l1_ratio": 0.5},
    "no intercept": {"fit_intercept": False, "sample_weight": WEIGHT},
    "raw units": {"standardize": False, "positive": np.arange(P) % 2 == 0},
    "factors": {"penalty_factor": np.r_[0, 1, 2, np.inf, np.ones(P - 4)]},
    "groups": {"groups": np.arange(P) % 9, "sample_weight": WEIGHT},
}


@pytest.fixture
def both(monkeypatch):
    """Calls a fit by the moments, which come in many stripes, and then by the rows."""
    monkeypatch.setattr(gathered, "_height", lambda *_: 130)

    def fits(method, *data, **options):
        found = []
        for is_gathered in (True, False):
            monkeypatch.setattr(condensed, "repays_gathering", lambda *_, own=is_gathered: own)
            found.append(method(*data, **options))
        return found

    return fits


@pytest.mark.parametrize("form", [np.ascontiguousarray, np.asfortranarray, sparse.csc_array])
@pytest.mark.parametrize("name", OPTIONS)
def test_paths_and_stages_are_those_of_the_rows(both, name, form):
    (X, y), options = make(n=N, p=P, rho=0.5, counts=True), OPTIONS[name]
    short, tall = both(etlasso.lasso_path, form(X), y + 3, **options)
    assert_same_path(short, tall)
    assert_allclose(short.deviance_ratio, tall.deviance_ratio, atol=1e-10)
    assert short.n_passes == 1 and short.n_samples == tall.n_samples
    if "groups" not in options:
        assert oracle.Problem(X, y + 3, **options).path_violation(short) < 1e-8
    for more in ({}, {"n_repeats": 3}, {"refit": True}, {"fwer": 0.05}):
        short, tall = both(etlasso.et_lasso, form(X), y + 3, random_state=0, **options | more)
        assert_same_fit(short, tall)
        assert_allclose(short.stages[0].cutoff_score, tall.stages[0].cutoff_score, rtol=1e-8)


@pytest.mark.parametrize(
    "more",
    [{}, {"relax": True}, {"measure": "mae"}, {"folds": [(np.r_[:300, :50], np.r_[300:400])] * 2}],
)
@pytest.mark.parametrize("name", OPTIONS)
def test_cross_validation_is_that_of_the_rows(both, name, more):
    X, y = make(n=N, p=P, rho=0.5, counts=True)
    options = OPTIONS[name] | more | {"n_lambdas": 20, "random_state": 0}
    short, tall = both(etlasso.cv_lasso, X, 1e3 * y, **options)
    assert_allclose(short.fold_scores, tall.fold_scores, rtol=1e-7)
    assert_close(short.coef, tall.coef, 1e-7)
    assert short.n_passes == 2 or more.keys() & {"measure", "relax"}


@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize("budget", [2**28, 5e4])
def test_every_storage_is_read_once_for_a_path(both, budget, storage, tmp_path):
    X, y = make(n=N, p=P, counts=True)
    stored = STORAGES[storage](X := np.minimum(X, 2), tmp_path)
    path = both(etlasso.lasso_path, stored, y, memory_budget=budget, n_lambdas=10)[0]
    assert_same_path(path, etlasso.lasso_path(X, y, n_lambdas=10))
    assert path.n_passes == 1 or budget < X.nbytes
    fit = both(etlasso.et_lasso, stored, y, memory_budget=budget, n_jobs=2, random_state=0)[0]
    assert_same_fit(fit, etlasso.et_lasso(X, y, random_state=0))


@pytest.mark.parametrize("form", [np.asarray, sparse.csc_array])
def test_far_columns_copies_and_constants_keep_their_accuracy(both, form):
    X, y = make(n=N, p=P)
    X[:, 1] += 1e9
    X[:, 3], X[:, 4], X[:, 5], X[:, 6] = -X[:, 0], X[:, 2] + 1e-6 * X[:, 4], 0.1, np.arange(N) == 7
    for method in (etlasso.et_lasso, etlasso.cv_lasso):
        short, tall = both(method, form(X), y + 1e8, random_state=0)
        assert_array_equal(short.selected, tall.selected)
        assert_close(short.coef, tall.coef, 1e-6)
        assert_allclose(short.predict(X), tall.predict(X), rtol=0, atol=1e-5)
        assert not short.coef[[3, 5]].any()


def test_categories_gaps_blocks_and_covariates(both):
    X, y, groups = make_groups(n=N, count=8)
    for method in (etlasso.et_lasso, etlasso.cv_lasso):
        short, tall = both(method, sparse.csc_array(X), y, groups=groups, random_state=0)
        assert_close(short.coef, tall.coef, 1e-6)
    X, y = make(n=N, p=P, rho=0.5)
    X[RNG.random(X.shape) < 0.05] = np.nan
    joined = etlasso.with_covariates(X, np.arange(N) % 3)
    for missing in ("mean", "regression"):
        for blocks in (None, np.arange(N) % 7):
            options = {"missing": missing, "blocks": blocks, "random_state": 0}
            short, tall = both(etlasso.et_lasso, joined, y, **options)
            assert_same_fit(short, tall)
            assert_close(short.predict(joined), tall.predict(joined))


@pytest.mark.parametrize("value", [np.nan, np.inf, 1e200])
@pytest.mark.parametrize("method", [etlasso.et_lasso, etlasso.cv_lasso])
def test_a_bad_value_is_named(both, method, value):
    X, y = make(n=N, p=P)
    X[500, 7] = value
    with pytest.raises(ValueError, match="column 7"):
        both(method, X, y)


def test_threads_change_no_bit(both):
    X, y = make(n=N, p=P)
    one, two = (both(etlasso.et_lasso, X, y, n_jobs=k, random_state=0)[0] for k in (1, 2))
    assert_array_equal(one.coef, two.coef)


@pytest.mark.parametrize("order", "CF")
def test_a_tall_fit_needs_a_fraction_of_the_memory_of_x(order):
    X, y = make(n=300_000, p=60)
    X = np.asarray(X, order=order)
    assert peak_bytes(lambda: etlasso.et_lasso(X, y, random_state=0))[1] < X.nbytes / 2.5


@pytest.fixture
def abreast(monkeypatch):
    """Calls a fit with the points side by side, and then one at a time."""

    def fits(method, *data, **options):
        found = []
        for least in (0, np.inf):
            monkeypatch.setattr(cost_model, "_STREAMED", least)
            monkeypatch.setattr(cost_model, "_ROWS_ABREAST", 0)
            found.append(method(*data, **options))
        return found

    return fits


@pytest.mark.parametrize("name", OPTIONS)
@pytest.mark.parametrize("family", ["binomial", "poisson", "cox"])
def test_points_abreast_are_those_of_the_walk(abreast, family, name, monkeypatch):
    (X, y), options = make(family, n=N, p=P, rho=0.5), OPTIONS[name] | {"family": family}
    X[:, 4], ends, advance = X[:, 0], [], Abreast.advance
    monkeypatch.setattr(Abreast, "advance", lambda *args: ends.append(advance(*args)) or ends[-1])
    found, expected = abreast(etlasso.lasso_path, X, y, **options)
    assert ends[-1] == len(found.lambdas)
    assert_close(
        found.predict(X, offset=options.get("offset")),
        expected.predict(X, offset=options.get("offset")),
    )
    assert "groups" in options or oracle.Problem(X, y, **options).path_violation(found) < 1e-8
    assert_same_fit(*abreast(etlasso.et_lasso, X, y, random_state=0, **options))


def test_points_that_do_not_converge_abreast_are_left_to_the_walk(abreast):
    X = make(n=N, p=P)[0]
    found, expected = abreast(
        etlasso.lasso_path, X, X[:, 0] > 0, family="binomial", lambdas=[0.3, 1e-3, 1e-6]
    )
    assert_close(found.values, expected.values, 1e-6)


@pytest.mark.parametrize("is_weighted", [False, True])
@pytest.mark.parametrize("family", FAMILIES)
def test_error_control_on_a_narrow_table_is_that_of_a_wide_one(family, is_weighted, monkeypatch):
    X, y, groups = make_groups(family, n=1000, count=12, k=2)
    weight = np.random.default_rng(0).uniform(0.5, 2, 1000) ** is_weighted
    options = {"family": family, "groups": groups, "sample_weight": weight, "random_state": 0}
    for form in (np.asarray, sparse.csc_array):
        fits = []
        for rows in (1, np.inf):
            monkeypatch.setattr(cost_model, "_NARROW", rows)
            fits.append(etlasso.et_lasso(form(X), y, fdr=0.2, **options))
        assert_same_fit(*fits)
        assert_allclose(fits[0].standard_errors, fits[1].standard_errors, rtol=1e-6)


def test_shifts_of_a_permutation_hold_the_level():
    values = np.arange(10_000.0)[None]
    batches = [
        np.concatenate(
            [
                own.copy()
                for own in Scheme(values[0] >= 0).shuffled(
                    np.random.default_rng(0), values, 250, size
                )
            ]
        )
        for size in (7, 250)
    ]
    assert_array_equal(*batches)
    assert (np.sort(batches[0]) == values).all()
    assert stats.kstest(batches[0][:, 0, 0] / 10_000, "uniform").pvalue > 1e-3
    correlations = 100 * np.corrcoef(batches[0][:, 0])[np.triu_indices(250, 1)]
    assert correlations.std() == pytest.approx(1, abs=0.05)


def test_a_costly_fit_keeps_the_levels_of_the_usual_rates(monkeypatch):
    X, y = make(n=N, p=60, k=20)
    every = etlasso.et_lasso(X, y, fwer=0.03, random_state=0)
    monkeypatch.setattr(constants, "EVERY_LEVEL", 0)
    few = etlasso.et_lasso(X, y, fwer=0.03, random_state=0)
    assert len(few._levels) < len(every._levels) and (few.p_values >= every.p_values).all()
    for level in (1e-6, 0.01, 0.03, 0.2):
        assert_array_equal(few.with_fwer(level).coef, every.with_fwer(level).coef)
        assert_array_equal(few.with_fdr(level).coef, every.with_fdr(level).coef)
