import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

import etlasso
from etlasso.sklearn import ETLassoClassifier, ETLassoRegressor, ETLassoSelector
from tests.problems import make

REPEATS = "a permutation of repeated rows is not a permutation of weighted ones"


@parametrize_with_checks(
    [ETLassoRegressor(), ETLassoClassifier(), ETLassoSelector()],
    expected_failed_checks=lambda _: {
        "check_sample_weight_equivalence_on_dense_data": REPEATS,
        "check_sample_weight_equivalence_on_sparse_data": REPEATS,
    },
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
    X, y = make(n=200)
    times = make("cox", n=200)[1]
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
