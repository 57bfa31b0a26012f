"""One contract for every storage: its sums, its columns, and the fits that they give."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import etlasso
from etlasso._common.host import Runner
from etlasso._designs.base import Request, as_matrix
from etlasso._input.matrix import as_design
from tests.problems import FAMILIES, assert_close, assert_same_fit, make, peak_bytes, respond
from tests.storages import IN_MEMORY, STORAGES, write_plink

SMALL_BUDGET = 100_000  # bytes, so that tiled storages take many tiles


@pytest.fixture(scope="module")
def genotypes():
    X = np.random.default_rng(1).binomial(2, 0.3, (123, 157)).astype(float)
    X[:, 20], X[:, 21], X[:, 150], X[:, 151] = 0, 2, X[:, 0], 2 - X[:, 1]
    return X


@pytest.fixture(scope="module", params=STORAGES)
def stored(request, genotypes, tmp_path_factory):
    return STORAGES[request.param](genotypes, tmp_path_factory.mktemp("storage"))


@pytest.mark.parametrize("m, n_squared", [(1, 0), (2, 1), (6, 3), (13, 0)])
def test_a_read_gives_the_sums_about_its_origin(stored, genotypes, m, n_squared):
    rng = np.random.default_rng(m)
    weight = rng.random(123) * (np.arange(123) >= 55)
    vectors = rng.standard_normal((m, 123)) * (weight > 0)
    design = as_design(stored, SMALL_BUDGET)
    origin, products = design.read(Request(vectors, n_squared, weight), Runner())
    shifted = genotypes - origin
    assert_close(products, np.vstack([vectors @ shifted, vectors[:n_squared] @ shifted**2]), 1e-13)
    if n_squared:
        assert not products[:, 20:22].any()


def test_columns_come_back_exactly(stored, genotypes):
    which = np.array([0, 5, 63, 64, 156], np.intp)
    found = as_matrix(as_design(stored, SMALL_BUDGET).columns(which))
    assert_array_equal(found.toarray() if sparse.issparse(found) else found, genotypes[:, which])


@pytest.mark.parametrize(
    "family, fwer", [(family, None) for family in FAMILIES] + [("gaussian", 0.05), ("cox", 0.1)]
)
def test_the_fit_is_that_of_the_plain_array(stored, genotypes, family, fwer):
    y = respond(np.random.default_rng(2), family, (genotypes[:, :3] - 0.6) @ [3, -2.5, 2])
    options = {"family": family, "fwer": fwer, "random_state": 0}
    expected = etlasso.et_lasso(genotypes, y, **options)
    fit = etlasso.et_lasso(stored, y, memory_budget=4 * SMALL_BUDGET, n_jobs=2, **options)
    assert {0, 1} <= set(fit.selected) and not {20, 21, 150, 151} & set(fit.selected)
    assert_same_fit(fit, expected)
    assert_close(fit.predict(stored), expected.predict(genotypes), 1e-7)


def test_covariates_join_any_storage_unpenalised(stored, genotypes):
    rng = np.random.default_rng(3)
    covariates = np.column_stack([rng.normal(50, 9, 123), rng.integers(2, size=123)])
    y = 2 * genotypes[:, 0] + 0.1 * covariates[:, 0] + rng.standard_normal(123)
    whole, joined = np.hstack([genotypes, covariates]), etlasso.with_covariates(stored, covariates)
    expected = etlasso.et_lasso(whole, y, penalty_factor=[1] * 157 + [0, 0], random_state=0)
    fit = etlasso.et_lasso(joined, y, random_state=0)
    assert {0, 157, 158} <= set(fit.selected)
    assert_same_fit(fit, expected)
    assert_close(fit.predict(joined), expected.predict(whole))


@pytest.mark.parametrize("storage", IN_MEMORY)
def test_the_callers_data_is_unchanged_even_after_an_error(storage, genotypes):
    def state():
        held = [X.data, X.indices, X.indptr] if hasattr(X, "indptr") else getattr(X, "_X", X)
        return pickle.dumps([held.toarray() if sparse.issparse(held) else held, y, extras])

    X, y = IN_MEMORY[storage](genotypes.copy(), None), genotypes[:, 0] + np.sin(np.arange(123))
    extras = {"sample_weight": 1.0 + np.arange(123) % 3, "offset": y / 5}
    extras["penalty_factor"] = 1.0 + np.arange(157) % 2
    before = state()
    etlasso.et_lasso(X, y, fwer=0.1, random_state=0, **extras)
    with pytest.raises(ZeroDivisionError):
        etlasso.lasso_path(X, y, stop=lambda point: 1 / (point.index - 5) * 0, **extras)
    assert state() == before


def test_booleans_are_read_as_zero_and_one():
    X, y = make()
    expected = etlasso.et_lasso(1.0 * (X > 0), y, random_state=0)
    assert_same_fit(etlasso.et_lasso(X > 0, y, random_state=0), expected)


@pytest.mark.parametrize("order", "CF")
def test_float32_is_summed_in_double_precision(order):
    X, y = make(n=20_000, p=20)
    narrow = np.asarray(X + 1000, np.float32, order=order)
    expected = etlasso.et_lasso(narrow.astype(float), y, random_state=0)
    assert_close(etlasso.et_lasso(narrow, y, random_state=0).coef, expected.coef, 1e-12)


@pytest.mark.parametrize("order", "CF")
def test_a_wide_fit_copies_nothing_and_reads_little(order):
    X, y = make(n=1000, p=12_000, k=10)
    X = np.asarray(X, order=order)
    fit, peak = peak_bytes(lambda: etlasso.et_lasso(X, y, random_state=0))
    assert set(range(10)) <= set(fit.selected)
    assert fit.n_passes <= 4 and peak < X.nbytes / 10


def test_a_sparse_matrix_is_never_densified():
    rng, n, p = np.random.default_rng(0), 50_000, 50_000
    X = sparse.csr_array((rng.normal(size=500_000), rng.integers(n, size=(2, 500_000))), (n, p))
    y = X[:, :3] @ np.full(3, 20.0) + rng.standard_normal(n)
    fit, peak = peak_bytes(lambda: etlasso.et_lasso(X, y, random_state=0))
    assert {0, 1, 2} <= set(fit.selected) and peak < 100e6  # dense, X would take 20 GB


def test_more_than_two_to_the_31_elements():
    n, p = 2**14, 2**17 + 8
    X = np.zeros((n, p), np.int8, order="F")  # untouched pages take no memory
    X[:, -3:] = np.random.default_rng(0).integers(3, size=(n, 3))
    y = X[:, -1] + np.random.default_rng(1).standard_normal(n)
    path = etlasso.lasso_path(X, y, lambdas=[0.1])
    assert path.columns.tolist() == [p - 1]
    assert_allclose(path.values, etlasso.lasso_path(X[:, -3:], y, lambdas=[0.1]).values)


@pytest.mark.parametrize(
    "options", [{}, {"fit_intercept": False}, {"blocks": np.arange(60) % 4}, {"positive": True}]
)
@pytest.mark.parametrize("is_packed", [False, True])
def test_a_null_that_the_budget_cannot_hold_is_read_in_slabs(options, is_packed, tmp_path):
    calls = (rng := np.random.default_rng(0)).binomial(2, 0.3, (60, 30000)).astype(float)
    X = write_plink(calls, tmp_path) if is_packed else calls
    X = etlasso.with_covariates(X, np.c_[np.ones(60) + rng.random(60)])
    y = 4 * calls[:, 29000] + rng.standard_normal(60)
    whole, split = (
        etlasso.et_lasso(X, y, fwer=0.05, random_state=0, memory_budget=budget, **options)
        for budget in (1e9, 1.2e7)
    )
    assert split.selected.tolist() == whole.selected.tolist() == [29000, 30000]
    rates = [[(level["p"], level["q"]) for level in fit._levels] for fit in (split, whole)]
    np.testing.assert_allclose(*rates, rtol=0.02)
    assert split.n_passes <= whole.n_passes + 2
