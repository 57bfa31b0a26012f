"""Valid data that breaks lasso solvers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import etlasso
from tests.oracle import Problem
from tests.problems import FAMILIES, WIDTH, assert_close, assert_same_fit, assert_same_path, make

LAYOUTS = pytest.mark.parametrize(
    "layout", [np.ascontiguousarray, np.asfortranarray, sparse.csc_array]
)


def fit(X, y, **options):
    return etlasso.et_lasso(X, y, random_state=0, **options)


@LAYOUTS
def test_constant_columns_change_nothing(layout):
    X, y = make()
    padded = fit(layout(np.hstack([np.full((120, 3), [0, 0.1, 1e9 / 3]), X])), y)
    assert not padded.coef[:3].any()
    assert_close(padded.coef[3:], fit(X, y).coef)
    nothing = fit(layout(np.full((120, 4), 0.1)), y)
    assert nothing.stop_reason == "no_signal" and nothing.intercept == pytest.approx(y.mean())


@LAYOUTS
def test_a_column_that_varies_only_on_absent_rows_is_constant(layout):
    X, y = make()
    weight = np.arange(120) % 2
    X[:, 0] = np.where(weight, 0.1, 1e6 * X[:, 0] * (X[:, 0] > 0))
    assert 0 not in etlasso.lasso_path(layout(X), y, sample_weight=weight).columns


def test_a_home_made_intercept_is_not_dropped_silently():
    X, y = make()
    X[:, 5] = 1
    with pytest.warns(UserWarning, match="column 5.*fit_intercept=True"):
        fit(X, y, fit_intercept=False, penalty_factor=np.arange(WIDTH) != 5)


@LAYOUTS
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("n_jobs", [1, 2])
def test_the_first_of_identical_columns_is_selected(layout, family, n_jobs):
    X, y = make(family)
    copies = X[:, :1] * np.resize([1, 2, -1, 0.1, -3.7], 300)  # more than a working set takes in
    found = fit(layout(np.hstack([X, copies, 5 - X[:, 1:2]])), y, family=family, n_jobs=n_jobs)
    expected = fit(X, y, family=family)
    assert_array_equal(found.selected, expected.selected)
    assert_close(found.coef[..., :WIDTH], expected.coef)


def test_identical_columns_under_other_penalties():
    X, y = make(p=5)
    X = np.column_stack([-X[:, 0], X, X[:, 0]])
    assert fit(X, y, positive=True).selected[0] == 1
    assert 6 in fit(X, y, penalty_factor=[2, 2, 1, 1, 1, 1, 1]).selected
    shared = fit(X, y, l1_ratio=0.5).coef
    assert shared[1] > 0 and shared[[0, 6]] == pytest.approx([-shared[1], shared[1]])


@pytest.mark.parametrize("noise", [0.14, 1e-4])
def test_the_order_of_near_identical_columns_is_immaterial(noise):
    X, y = make()
    X[:, 3:9] = np.tile(X[:, :3], 2) + noise * X[:, 3:9]
    assert_array_equal(WIDTH - 1 - fit(X[:, ::-1], y).selected[::-1], fit(X, y).selected)


@pytest.mark.parametrize("l1_ratio", [1, 0.5])
@pytest.mark.parametrize("factor, shift", [(1e-8, 0), (1e8, 0), (1, 1e9), (1e-200, 0), (1e150, 0)])
def test_the_units_of_y(factor, shift, l1_ratio):
    X, y = make()
    found, expected = fit(X, factor * y + shift, l1_ratio=l1_ratio), fit(X, y, l1_ratio=l1_ratio)
    assert_array_equal(found.selected, expected.selected)
    assert_close(found.coef / factor, expected.coef, 1e-6)
    assert_allclose(found.lambda_ / factor, expected.lambda_, rtol=1e-6)


@LAYOUTS
@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_the_units_of_the_columns(layout, family):
    X, y = make(family)
    expected, sizes = fit(X, y, family=family), 10.0 ** np.resize([-12, 0, 12, 100, -100], WIDTH)
    scaled, far = fit(layout(X * sizes), y, family=family), fit(layout(X + 1e9), y, family=family)
    assert_close(scaled.coef * sizes, expected.coef)
    assert_array_equal(far.selected, expected.selected)
    assert_close(far.coef, fit((X + 1e9) - 1e9, y, family=family).coef)


@pytest.mark.parametrize("options", [{}, {"fwer": 0.05}, {"refit": True}])
@pytest.mark.parametrize("y", [np.full(120, 0.1), np.random.default_rng(1).standard_normal(120)])
def test_nothing_to_find(y, options):
    X, _ = make()
    result = fit(X, y, **options)
    assert not len(result.selected) and not result.coef.any()
    assert result.stop_reason == ("pseudo_feature" if np.ptp(y) else "no_signal")
    assert_allclose(result.predict(X), y.mean())
    assert "No feature was selected" in result.summary() and f"0 of {WIDTH}" in repr(result)


def test_covariates_that_leave_nothing_to_find():
    X, _ = make()
    result = fit(X, 3 * X[:, 7] + 1, penalty_factor=np.arange(WIDTH) != 7)
    assert result.stop_reason == "no_signal" and result.selected.tolist() == [7]
    assert (result.coef[7], result.intercept) == pytest.approx((3, 1))


def test_all_to_find():
    X, y = make(p=3)
    assert fit(X, y).selected.tolist() == [0, 1, 2]
    assert fit(X[:, :1], y).selected.tolist() == [0]
    X, _ = make()
    exact = fit(X, X[:, :3] @ [1, -2, 3])
    assert exact.stop_reason == "lambda_floor" and exact.selected.tolist() == [0, 1, 2]
    assert_allclose(exact.coef[:3], [1, -2, 3], rtol=1e-5)
    assert fit(X, X[:, :3] @ [1, -2, 3], fwer=0.05).selected.tolist() == [0, 1, 2]


def test_separable_classes():
    X, _ = make(p=5)
    X[:, 0] += np.sign(X[:, 0])
    result = fit(X, X[:, 0] > 0, family="binomial")
    assert result.stop_reason == "saturated" and result.selected.tolist() == [0]
    assert_array_equal(result.predict(X, kind="class"), X[:, 0] > 0)
    for options in ({"refit": True}, {"fwer": 0.05}):
        with pytest.warns(etlasso.ConvergenceWarning, match="separate"):
            result = fit(X, X[:, 0] > 0, family="binomial", **options)
        assert result.selected.tolist() == [0] and 0 < result.coef[0] < 1e3


def test_survival_times_in_perfect_order():
    X, _ = make(n=40, p=5)
    y = np.column_stack([np.exp(-X[:, 0]), np.ones(40)])
    path = etlasso.lasso_path(X, y, family="cox", lambda_min_ratio=1e-5)
    assert path.coef_at(-1)[0] > 200  # exp(eta) would overflow
    assert Problem(X, y, "cox").path_violation(path) < 1e-5


def test_two_positives_in_a_hundred():
    X, _ = make(n=100)
    y = 1.0 * (np.arange(100) < 2)
    assert (
        Problem(X, y, "binomial").path_violation(etlasso.lasso_path(X, y, family="binomial")) < 1e-7
    )
    assert fit(X, y, family="binomial").predict(X).mean() == pytest.approx(0.02)


@pytest.mark.parametrize("labels", [("no", "yes"), (False, True), (-1, 1), (1, 2), (0.5, 1.5)])
def test_labels_come_back_as_they_came(labels):
    X, y = make("binomial")
    labels, expected = np.array(labels), fit(X, y, family="binomial")
    result = fit(X, labels[y.astype(int)].tolist(), family="binomial")
    assert_same_fit(result, expected)
    predicted = result.predict(X, kind="class")
    assert predicted.dtype == labels.dtype
    assert_array_equal(predicted, labels[1 * (expected.predict(X) > 0.5)])


def test_a_categorical_keeps_its_own_order():
    pd = pytest.importorskip("pandas")
    X, y = make("binomial")
    labels = pd.Series(pd.Categorical.from_codes(y.astype(int), ["well", "ill", "unused"]))
    result = fit(X, labels, family="binomial")
    assert result.classes.tolist() == ["well", "ill"]
    assert_same_fit(result, fit(X, y, family="binomial"))


def test_survival_data_as_a_structured_array():
    X, y = make("cox")
    records = np.rec.fromarrays([y[:, 1] > 0, y[:, 0]], names=["status", "days"])
    result = fit(X, records, family="cox")
    assert_same_fit(result, fit(X, y, family="cox"))
    assert result.intercept == 0
    assert_allclose(result.predict(X), np.exp(X @ result.coef))


def test_counts_in_the_millions():
    X, _ = make()
    mean = np.exp(15 + X[:, 0] - X[:, 1])
    y = np.random.default_rng(0).poisson(mean).astype(float)
    result = fit(X, y, family="poisson")
    assert {0, 1} <= set(result.selected) and result.predict(X).sum() == pytest.approx(y.sum())
    assert Problem(X, y, "poisson").path_violation(result.stages[0].path) < 1e-7


@pytest.mark.parametrize("family", FAMILIES)
def test_whole_weights_are_repeated_rows(family):
    X, y = make(family, n=50, p=60)  # wide as it stands, and tall with its rows repeated
    weight = np.resize([1, 3, 2, 2, 0], 50)
    repeated = etlasso.lasso_path(X.repeat(weight, 0), y.repeat(weight, 0), family=family)
    assert_same_path(etlasso.lasso_path(X, y, family=family, sample_weight=weight), repeated)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("fwer", [None, 0.05])
def test_a_zero_weight_is_a_dropped_row(family, fwer):
    X, y = make(family, n=200)
    weight, options = np.resize([1, 0.5, 2, 0], 200), {"family": family, "fwer": fwer}
    X[weight == 0] *= 1e6
    dropped = fit(X[weight > 0], y[weight > 0], sample_weight=weight[weight > 0], **options)
    assert_same_fit(fit(X, y, sample_weight=weight, **options), dropped)


def test_penalty_factors_of_zero_and_infinity():
    X, y = make()
    factors = np.ones(WIDTH)
    factors[[0, 99]] = np.inf, 0
    result = fit(X, y, penalty_factor=factors)
    assert 0 not in result.selected
    assert all(stage.path.coefs[:, [99]].toarray().all() for stage in result.stages)
    exact = np.linalg.lstsq(np.column_stack([X[:, :5], np.ones(120)]), y, rcond=None)[0]
    assert_close(etlasso.lasso_path(X[:, :5], y, penalty_factor=np.zeros(5)).coef_at(0), exact[:5])


def test_an_iteration_cap_gives_one_warning_that_names_lambda():
    X, y = make("binomial", rho=0.8)
    with pytest.warns(etlasso.ConvergenceWarning, match=r"lambda = 0\.\d+") as caught:
        path = etlasso.lasso_path(X, y, family="binomial", max_iter=1)
    assert len(caught) == 1 and caught[0].filename == __file__
    assert path.coefs.shape[0] == len(path.lambdas) == len(path.intercepts) == 100
    assert path.kkt_violation.max() > 1e-6
    with pytest.warns(etlasso.ConvergenceWarning) as caught:
        assert fit(X, y, family="binomial", max_iter=1).coef.shape == (WIDTH,)
    assert len(caught) == 1


@pytest.mark.parametrize("argument", ["y", "sample_weight", "penalty_factor", "covariates"])
def test_pandas_labels_in_another_order_give_a_warning(argument):
    pd = pytest.importorskip("pandas")
    X, y = make(p=8)
    X = pd.DataFrame(X).add_prefix("g")
    given = {
        "y": pd.Series(y),
        "sample_weight": pd.Series(np.ones(120)),
        "penalty_factor": pd.Series(1.0, X.columns),
    }
    given["covariates"] = pd.Series(np.sin(y))
    given[argument] = given[argument][::-1]
    covariates = given.pop("covariates")
    X = etlasso.with_covariates(X, covariates) if argument == "covariates" else X
    with pytest.warns(UserWarning, match=f"{argument} has the same labels as X in another order"):
        etlasso.et_lasso(X, **given)


def test_positive_leaves_covariates_free():
    X, y = make()
    joined = etlasso.with_covariates(X[:, 2:], X[:, 1])
    assert etlasso.et_lasso(joined, y, positive=True, random_state=0).coef[-1] < -1
    assert (
        etlasso.et_lasso(joined, y, positive=np.ones(WIDTH - 1, bool), random_state=0).coef[-1] == 0
    )


def test_misaligned_arrays():
    def shifted(array):
        return np.frombuffer(b"\0" + array.tobytes(), array.dtype, offset=1).reshape(array.shape)

    X, y = make("poisson", counts=True)
    expected, stored = etlasso.et_lasso(X, y, family="poisson", random_state=0), sparse.csc_array(X)
    stored.data, stored.indices = shifted(stored.data), shifted(stored.indices)
    for matrix in (shifted(X), stored):
        fit = etlasso.et_lasso(matrix, shifted(y), family="poisson", random_state=0)
        assert_same_fit(fit, expected)


@LAYOUTS
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_column_that_is_constant_but_for_rounding(layout, dtype):
    X, y = make(p=6)
    X[:, 5] = np.random.default_rng(0).dirichlet(np.ones(6), 120).astype(dtype).sum(axis=1)
    assert np.ptp(X[:, 5]) > 0
    assert etlasso.lasso_path(layout(X.astype(dtype)), y).columns.tolist() == [0, 1, 2, 3, 4]


def test_a_response_that_is_constant_but_for_rounding():
    y = np.random.default_rng(0).dirichlet(np.ones(6), 120).sum(axis=1)
    assert np.ptp(y) > 0 and fit(make()[0], y).stop_reason == "no_signal"
