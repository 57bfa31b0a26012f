import pickle
import warnings
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone
from sklearn.exceptions import InconsistentVersionWarning
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import accuracy_score, r2_score
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.utils.class_weight import compute_sample_weight
from sklearn.utils.estimator_checks import parametrize_with_checks

import etlasso
from etlasso.sklearn import (
    ETLassoClassifier,
    ETLassoRegressor,
    ETLassoSelector,
    LassoCV,
    LogisticLassoCV,
)
from tests.problems import assert_same_fit, make
from tests.storages import STORAGES

DATA = Path(__file__).parent / "data"
REPEATS = "a permutation of repeated rows is not a permutation of weighted ones"


@parametrize_with_checks(
    [
        ETLassoRegressor(),
        ETLassoClassifier(),
        ETLassoSelector(),
        LassoCV(alphas=20),
        LogisticLassoCV(alphas=20),
    ],
    expected_failed_checks=lambda estimator: (
        {}
        if hasattr(estimator, "cv")
        else {
            "check_sample_weight_equivalence_on_dense_data": REPEATS,
            "check_sample_weight_equivalence_on_sparse_data": REPEATS,
        }
    ),
)
@pytest.mark.filterwarnings("ignore:No features were selected")
def test_scikit_learns_own_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize(
    "estimator, family",
    [
        (ETLassoRegressor(), "gaussian"),
        (ETLassoRegressor(family="poisson"), "poisson"),
        (ETLassoClassifier(), "binomial"),
        (ETLassoClassifier(), "multinomial"),
    ],
)
def test_an_estimator_gives_the_functions_fit(estimator, family):
    (X, y), weight = make(family), 1 + np.arange(120) % 2
    expected = etlasso.et_lasso(X, y, family=family, sample_weight=weight, random_state=0)
    estimator.set_params(random_state=0).fit(sparse.csr_array(X), y, sample_weight=weight)
    estimator = pickle.loads(pickle.dumps(estimator))
    assert_allclose(np.squeeze(estimator.coef_), expected.coef, atol=1e-8)
    kind = "response" if expected.classes is None else "class"
    assert_allclose(estimator.predict(X), expected.predict(X, kind=kind), atol=1e-7)


def test_the_selector_reads_the_family_from_y():
    X, y = make(n=200, p=150)
    times = make("cox", n=200, p=150)[1]
    for target, family in [
        (y, "gaussian"),
        (np.round(30 * y).astype(int), "gaussian"),
        (y > 0, "binomial"),
        (np.digitize(y, [-1, 1]), "multinomial"),
        (np.array(["low", "mid", "high"], object)[np.digitize(y, [-1, 1])], "multinomial"),
        (np.rec.fromarrays([times[:, 1] > 0, times[:, 0]], names="event,time"), "cox"),
    ]:
        selector = ETLassoSelector(random_state=0).fit(X, target)
        assert selector.result_.family == family and selector.get_support()[:3].all()


def test_names_and_set_output():
    pd = pytest.importorskip("pandas")
    X, y = make()
    frame = pd.DataFrame(X).add_prefix("gene")
    selector = ETLassoSelector(fwer=0.05, random_state=0).set_output(transform="pandas")
    assert selector.fit_transform(frame, y).equals(frame.iloc[:, :3])
    assert_array_equal(selector.get_feature_names_out(), selector.result_.selected_names)


def test_pipelines_searches_and_cross_validation():
    X, y = make("binomial", n=300)
    pipeline = make_pipeline(ETLassoSelector(random_state=0), LogisticRegression())
    search = GridSearchCV(pipeline, {"etlassoselector__max_features": [1, 10]}).fit(X, y)
    assert search.best_params_ == {"etlassoselector__max_features": 10}
    assert cross_val_score(ETLassoRegressor(random_state=0), *make()).mean() > 0.75


@pytest.mark.parametrize("storage", ["supplied", "plink", "zarr", "dask both", "polars"])
@pytest.mark.parametrize("joined", [False, True])
def test_estimators_take_what_et_lasso_takes(storage, joined, tmp_path):
    X, y = make(p=30)
    X, age = np.clip(X.round() + 1, 0, 2), np.sin(np.arange(120))
    stored = STORAGES[storage](X, tmp_path)
    if joined:
        stored, X = etlasso.with_covariates(stored, age), np.c_[X, age]
    expected = etlasso.et_lasso(stored, y, random_state=0)
    regressor = ETLassoRegressor(random_state=0).fit(stored, y)
    assert regressor.n_features_in_ == X.shape[1]
    assert_allclose(regressor.predict(stored), expected.predict(X))
    kept = ETLassoSelector(random_state=0).fit_transform(stored, y)
    assert_array_equal(kept, X[:, expected.selected])


def test_estimators_refuse_masked_cells():
    X, y = make(p=5)
    masked, fitted = np.ma.masked_greater(X, 2), ETLassoRegressor().fit(X, y)
    for call in (
        lambda: fitted.predict(masked),
        lambda: ETLassoRegressor().fit(masked, y),
        lambda: ETLassoRegressor().fit(X, np.ma.masked_greater(y, 2)),
    ):
        with pytest.raises(ValueError, match="masked cell"):
            call()


@pytest.mark.parametrize(
    "estimator, family, metric",
    [
        (ETLassoRegressor(family="poisson"), "poisson", r2_score),
        (ETLassoClassifier(), "binomial", accuracy_score),
    ],
)
def test_score_takes_an_offset(estimator, family, metric):
    (X, y), offset = make(family, p=5), np.sin(np.arange(120))
    predicted = estimator.fit(X, y, offset=offset).predict(X, offset=offset)
    assert estimator.score(X, y, offset=offset) == metric(y, predicted)


@pytest.mark.parametrize("class_weight", ["balanced", {True: 3}])
@pytest.mark.parametrize("estimator", [ETLassoClassifier, ETLassoSelector])
def test_class_weight(estimator, class_weight):
    X, y = make(p=20)
    weight = compute_sample_weight(class_weight, y > 2)
    expected = etlasso.et_lasso(X, y > 2, family="binomial", sample_weight=weight, random_state=0)
    found = estimator(class_weight=class_weight, random_state=0).fit(X, y > 2)
    assert_same_fit(found.result_, expected)
    with pytest.raises(ValueError, match="class_weight needs a y of classes"):
        ETLassoSelector(class_weight="balanced").fit(X, y)


def test_numpys_global_seed_decides_without_a_random_state():
    def permutation(seed):
        np.random.seed(seed)  # noqa: NPY002
        return ETLassoRegressor().fit(*make(p=5)).result_.stages[0].permutation.tolist()

    assert permutation(0) == permutation(0) != permutation(1)


def test_estimators_stored_in_format_1_still_open():
    """The file holds what commit 2c77919 pickled, under NumPy 1. Never record it again."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InconsistentVersionWarning)
        stored = pickle.loads((DATA / "estimators_format_1.pickle").read_bytes())
    for estimator, method, expected in stored["estimators"]:
        assert_allclose(getattr(estimator, method)(stored["X"]), expected)
        assert_array_equal(
            clone(estimator).fit(stored["X"], stored["y"]).selected_, estimator.selected_
        )


def test_the_scale_of_class_weight_changes_no_standard_error():
    X, y = make("binomial", p=5)
    small, large = (
        ETLassoClassifier(class_weight={0: c, 1: 4 * c}, refit=True, random_state=0).fit(X, y)
        for c in (0.25, 1)
    )
    assert_allclose(small.result_.standard_errors, large.result_.standard_errors)


@pytest.mark.parametrize("family", ["gaussian", "poisson", "cox", "binomial", "multinomial"])
def test_a_cross_validated_estimator_gives_the_functions_fit(family):
    X, y = make(family, p=200)
    kind = LogisticLassoCV if family in ("binomial", "multinomial") else LassoCV
    found = pickle.loads(pickle.dumps(kind(family=family, random_state=0).fit(X, y)))
    expected = etlasso.cv_lasso(X, y, family=family, patience=8, tol=1e-4, random_state=0)
    assert found.alpha_ == pytest.approx(expected.lambda_) and len(found.alphas_) < 100
    assert_allclose(np.squeeze(found.coef_), expected.coef)
    if kind is LassoCV:
        assert_allclose(found.mse_path_.mean(axis=1), expected.scores)
    else:
        assert found.scores_.mean(axis=0).argmax() == list(found.Cs_).index(found.C_)
        assert_allclose(found.C_, 1 / (120 * found.alpha_))


def test_lasso_cv_is_scikit_learns_on_the_same_folds_and_grid():
    from sklearn import linear_model, model_selection

    X, y = make(p=60)
    shared = {"cv": model_selection.KFold(4), "alphas": np.geomspace(1, 0.02, 12), "tol": 1e-10}
    found = LassoCV(standardize=False, patience=None, **shared).fit(X, y)
    expected = linear_model.LassoCV(**shared).fit(X, y)
    for name in ("alpha_", "alphas_", "mse_path_", "coef_", "intercept_"):
        assert_allclose(getattr(found, name), getattr(expected, name), atol=1e-7)


@pytest.mark.parametrize("estimator", [ETLassoRegressor(random_state=0), LassoCV(alphas=20)])
def test_survival_data_scores_by_concordance(estimator):
    X, table = make("cox", n=200, p=20)
    y, strata = np.rec.fromarrays(table.T, names="time,event"), np.arange(200) % 2
    risk = estimator.fit(X, y, strata=strata).predict(X)
    later = (y.time[:, None] < y.time) | ((y.time[:, None] == y.time) & (y.event == 0))
    pairs = (y.event[:, None] > 0) & later & (strata[:, None] == strata)
    assert_allclose(estimator.score(X, y, strata=strata), np.mean((risk[:, None] > risk)[pairs]))
    assert cross_val_score(estimator, X, y, cv=3).min() > 0.65


def test_the_classifiers_take_counts():
    X, trials = make(p=30)[0], 1 + np.arange(120) % 9
    y = np.random.default_rng(0).binomial(trials, 1 / (1 + np.exp(-X[:, 0])))
    for estimator in (ETLassoClassifier(), ETLassoSelector(), LogisticLassoCV(alphas=20)):
        assert 0 in estimator.fit(X, y, trials=trials).selected_
    rows = np.repeat(np.arange(120), trials)
    single = np.concatenate([np.arange(m) < k for k, m in zip(y, trials, strict=True)])
    assert_allclose(estimator.score(X, y, trials=trials), estimator.score(X[rows], single))
    with pytest.raises(ValueError, match="score needs their trials="):
        estimator.score(X, y)


def test_c_counts_the_class_weights():
    X, y = make("binomial", p=9)
    found = LogisticLassoCV(class_weight={0: 1, 1: 10}, alphas=9).fit(X, y)
    assert_allclose(found.C_, 1 / (found.alpha_ * np.sum(1 + 9 * y)))


def test_a_family_of_the_other_kind_names_its_estimator():
    with pytest.raises(ValueError, match=r"not for LassoCV; classes take .*LogisticLassoCV"):
        etlasso.sklearn.LassoCV(family="binomial").fit(*make("binomial"))
