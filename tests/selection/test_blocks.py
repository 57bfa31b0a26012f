"""`blocks=` gives each block a level of its own."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

import etlasso
from tests.problems import FAMILIES, assert_close, assert_same_fit, make, peak_bytes, respond
from tests.storages import STORAGES

pytestmark = pytest.mark.filterwarnings("ignore:blocks have .* rows on average")
RECORDED = json.loads((Path(__file__).parents[1] / "data/blocks.json").read_text())


def batches(family="gaussian", n=360, size=60, p=30, seed=0):
    """The batches shift X and y together. The first two columns matter."""
    rng = np.random.default_rng(seed)
    block = rng.permutation(n) // size
    level = rng.standard_normal(n)[block]
    X = rng.standard_normal((n, p)) + level[:, None]
    return X, respond(rng, family, 1.2 * (X[:, 0] - X[:, 1]) + level), block


def with_dummies(X, block):
    return etlasso.with_covariates(X, np.eye(block.max() + 1)[block][:, 1:])


@pytest.mark.parametrize("options", [{"refit": True}, {"fwer": 0.05}])
@pytest.mark.parametrize("size", [2, 7, 60])
@pytest.mark.parametrize("is_weighted", [False, True])
def test_gaussian_slopes_and_errors_are_those_with_a_dummy_a_block(is_weighted, size, options):
    (X, y, block), rng = batches(size=size), np.random.default_rng(1)
    weight, offset = rng.uniform(0.7, 1.4, 360) ** is_weighted, rng.standard_normal(360)
    options = options | {"sample_weight": weight, "offset": offset, "random_state": 0}
    fit = etlasso.et_lasso(X, y + offset, blocks=block, **options)
    A = np.hstack([X[:, fit.selected], np.eye(block.max() + 1)[block]]) * np.sqrt(weight)[:, None]
    coef, (square,), *_ = np.linalg.lstsq(A, y * np.sqrt(weight), rcond=None)
    errors = np.sqrt(np.diag(np.linalg.inv(A.T @ A)) * square / (360 - A.shape[1]))
    assert {0, 1} <= set(fit.selected) and fit._freedom == 360 - A.shape[1]
    assert_allclose(fit.coef[fit.selected], coef[: len(fit.selected)], rtol=1e-8)
    assert_allclose(fit.standard_errors[fit.selected], errors[: len(fit.selected)], rtol=1e-8)


@pytest.mark.parametrize("family", FAMILIES)
def test_large_blocks_are_fitted_as_covariates_or_strata_would_be(family):
    X, y, block = batches(family, p=2)
    options = {"family": family, "fwer": 0.05, "random_state": 0}
    fit = etlasso.et_lasso(X, y, blocks=block, **options)
    if family == "cox":
        expected = etlasso.et_lasso(X, y, strata=block, **options)
    else:
        expected = etlasso.et_lasso(with_dummies(X, block), y, **options)
    assert fit.selected.tolist() == [0, 1] and "Within 6 blocks" in fit.summary()
    assert_close(fit.coef, expected.coef[..., :2], 1e-7)
    assert_close(fit.conf_int(robust=False), expected.conf_int(robust=False)[..., :2, :], 1e-6)


@pytest.mark.parametrize("name", RECORDED)
def test_small_blocks_of_a_binary_y_get_the_conditional_fit_of_r(name):
    X, y, block, coef, errors = map(np.array, RECORDED[name].values())
    fit = etlasso.et_lasso(X, y, family="binomial", blocks=block, fwer=0.1, random_state=0)
    assert_allclose(fit.coef, coef, rtol=1e-7)
    assert_allclose(fit.standard_errors, errors, rtol=1e-7)


@pytest.mark.parametrize("family", ["poisson", "binomial", "multinomial"])
def test_blocks_of_one_outcome_change_no_coefficient(family):
    X, y, block = batches(family, n=480, p=2)
    y[block == 7] = 0
    options = {"family": family, "fwer": 0.05, "random_state": 0}
    whole = etlasso.et_lasso(X, y, blocks=block, **options)
    rest = etlasso.et_lasso(X, y, blocks=block, sample_weight=block < 7, **options)
    assert_close(whole.coef, rest.coef, 1e-7)
    assert_close(whole.conf_int(robust=False), rest.conf_int(robust=False), 1e-6)


@pytest.mark.parametrize("options", [{}, {"fwer": 0.05}, {"n_repeats": 3}])
@pytest.mark.parametrize("size", [4, 60])
@pytest.mark.parametrize("family", FAMILIES)
def test_a_shift_of_each_block_changes_nothing_but_the_intercept(family, size, options):
    (X, y, block), shifts = batches(family, size=size), np.random.default_rng(2).normal(0, 9, 360)
    options = options | {"family": family, "blocks": block, "random_state": 0}
    fit = etlasso.et_lasso(X, y, **options)
    offset = shifts[block, None] * ([1, 0, 0.5] if family == "multinomial" else 1)
    moved = etlasso.et_lasso(X + shifts[block, None], y, offset=offset, **options)
    assert_array_equal(moved.selected, fit.selected)
    assert_close(moved.coef, fit.coef, 1e-6)
    assert {0, 1} <= set(fit.selected)


@pytest.mark.parametrize("options", [{}, {"fwer": 0.05}])
@pytest.mark.parametrize("size", [4, 60])
@pytest.mark.parametrize("family", FAMILIES[:4])
def test_predictions_are_right_on_average_over_all_the_blocks(family, size, options):
    X, y, block = batches(family, size=size)
    fit = etlasso.et_lasso(X, y, family=family, blocks=block, random_state=0, **options)
    mean = np.bincount(y.astype(int)) / 360 if family == "multinomial" else y.mean()
    assert_allclose(pickle.loads(pickle.dumps(fit)).predict(X).mean(axis=0), mean, rtol=1e-8)
    assert_allclose(fit.stages[0].path.predict(X).mean(axis=0) / mean, 1, rtol=1e-8)


def test_blocks_share_one_survival_curve():
    X, y, block = batches("cox")
    fit = etlasso.et_lasso(X, y, family="cox", blocks=block, random_state=0)
    assert (np.diff(fit.survival_function(X[:3], [1, 10, 30])) < 0).all()


@pytest.mark.parametrize("family", FAMILIES)
def test_a_y_that_is_constant_in_every_block_is_refused(family):
    X, y = make(family, p=20)
    with pytest.raises(ValueError, match="y is constant within every one of blocks"):
        etlasso.et_lasso(X, y[:30].repeat(4, axis=0), family=family, blocks=np.arange(120) // 4)


def test_a_covariate_that_the_blocks_explain_is_named():
    X, y, block = batches()
    with pytest.warns(UserWarning, match="column 30 is constant within every block"):
        fit = etlasso.et_lasso(etlasso.with_covariates(X, np.sin(block)), y, blocks=block, fdr=0.1)
    assert fit.coef[30] == 0 and np.isfinite(fit.standard_errors[:2]).all()


def test_levels_that_are_fitted_to_few_rows_give_a_warning():
    X, y, block = batches("multinomial", size=3)
    with pytest.warns(UserWarning, match="3.0 rows on average.*too large"):
        etlasso.et_lasso(X, y, family="multinomial", blocks=block, random_state=0)


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson", "cox"])
def test_pairs_hold_the_level_and_keep_their_power(family):
    false = found = 0
    for seed in range(25):
        rng, pair = np.random.default_rng(seed), np.arange(400) // 2
        X = rng.standard_normal((400, 20)) + (level := rng.standard_normal(200)[pair])[:, None]
        size = {"gaussian": 0.4, "binomial": 1.2}.get(family, 1)
        y = respond(rng, family, size * X[:, 0] + level / 2)
        fit = etlasso.et_lasso(X, y, family=family, blocks=pair, fwer=0.05, random_state=seed)
        false, found = false + (fit.selected > 0).any(), found + (0 in fit.selected)
    assert false <= 4 and found >= 21


def test_robust_errors_of_pairs_are_those_of_their_differences():
    (X, y, _), pair = batches(p=2, n=2000), np.arange(2000) // 2
    y = y + 2 * X[:, 0] * np.random.default_rng(3).standard_normal(2000)
    paired = etlasso.et_lasso(X, y, blocks=pair, fwer=0.05, random_state=0)
    differences = etlasso.et_lasso(
        X[::2] - X[1::2], y[::2] - y[1::2], fit_intercept=False, fwer=0.05, random_state=0
    )
    assert_allclose(paired.conf_int(robust=True), differences.conf_int(robust=True), rtol=1e-3)


@pytest.mark.parametrize("option", [{"blocks": np.arange(120) % 9}, {"kinship": True}])
@pytest.mark.parametrize("storage", ["float32", "csc array", "zarr", "dask both", "plink"])
def test_every_storage_gives_the_same_fit(storage, option, tmp_path):
    X, y = make(p=200, counts=True)
    X, options = np.minimum(X, 2), option | {"fwer": 0.05, "random_state": 0}
    found = etlasso.et_lasso(STORAGES[storage](X, tmp_path), y, memory_budget=1e6, **options)
    assert_same_fit(found, etlasso.et_lasso(X, y, **options))


def test_x_is_never_copied_whole():
    X, y = make(n=200, p=20000)
    options = {"blocks": np.arange(200) % 9, "kinship": True, "memory_budget": 4e6}
    assert peak_bytes(lambda: etlasso.et_lasso(X, y, **options))[1] < X.nbytes / 3


def test_a_conditional_loss_survives_any_predictor():
    X, _, block = batches(p=2, size=6)
    with pytest.warns(etlasso.ConvergenceWarning, match="separate"):
        fit = etlasso.et_lasso(X, X[:, 0] > 0, family="binomial", blocks=block, fwer=0.05)
    assert 0 in fit.selected and special.expit(fit.coef[0]) > 0.9


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_pairs_of_unequal_weight_hold_the_level(family):
    count, options = 0, {"family": family, "blocks": np.arange(300) // 2, "fwer": 0.05}
    for seed in range(30):
        rng = np.random.default_rng(seed)
        X, y = rng.standard_normal((300, 200)), respond(rng, family, np.ones(300))
        fit = etlasso.et_lasso(
            X, y, sample_weight=rng.lognormal(0, 1, 300), random_state=seed, **options
        )
        count += len(fit.selected) > 0
    assert count <= 4
