"""The estimators among scikit-learn's splitters, selectors, routing and output settings."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import etlasso
from tests.problems import make
from tests.storages import Columns

sklearn, pd, pl = map(pytest.importorskip, ("sklearn", "pandas", "polars"))
estimators = pytest.importorskip("etlasso.sklearn")
model_selection = pytest.importorskip("sklearn.model_selection")
X, Y = make(p=6)
SUBJECTS = np.arange(120) // 10
TABLE = pd.DataFrame(X, columns=list("abcdef"))
TABLE.insert(0, "site", np.array(list("xyz"))[np.arange(120) % 3])


class ByFirstColumn(model_selection.BaseCrossValidator):
    def get_n_splits(self, X=None, y=None, groups=None):
        return 3

    def _iter_test_indices(self, X, y=None, groups=None):
        yield from np.array_split(np.argsort(X[:, 0]), 3)


def curve(cv, X=X, **more):
    return estimators.LassoCV(cv=cv, alphas=5).fit(X, Y, **more).mse_path_


def test_a_splitter_sees_the_callers_x():
    assert_allclose(curve(ByFirstColumn()), curve(list(ByFirstColumn().split(X))))
    assert_allclose(curve(model_selection.KFold(3), Columns(X)), curve(model_selection.KFold(3)))
    with pytest.raises(ValueError, match="looks at the values of an X that is no array"):
        curve(ByFirstColumn(), Columns(X))


def test_groups_reach_the_splitter():
    splitter = model_selection.GroupKFold(3)
    expected = curve(list(splitter.split(X, Y, SUBJECTS)))
    assert_allclose(curve(splitter, groups=SUBJECTS), expected)
    with pytest.raises(ValueError, match="groups is for a splitter"):
        curve(3, groups=SUBJECTS)


@pytest.mark.parametrize("inner", [3, model_selection.GroupKFold(3)])
def test_groups_are_routed_only_to_a_splitter_that_takes_them(inner):
    pipeline = pytest.importorskip("sklearn.pipeline").make_pipeline(estimators.LassoCV(cv=inner))
    outer, groups = model_selection.GroupKFold(2), {"groups": SUBJECTS}
    with sklearn.config_context(enable_metadata_routing=True):
        scores = model_selection.cross_val_score(pipeline, X, Y, cv=outer, params=groups)
    assert scores.min() > 0.7


def test_one_split_has_no_standard_error():
    with pytest.warns(UserWarning, match="needs a standard error"):
        etlasso.cv_lasso(X, Y, rule="1se", folds=[(np.arange(80), np.arange(80, 120))])


def test_a_stratified_fit_is_scored_within_its_strata():
    (Z, y), site = make("cox", p=6), np.arange(120) % 2
    model = estimators.LassoCV(family="cox", random_state=0).fit(Z, y, strata=site)
    assert model.score(Z, y, strata=site) > 0.7
    with pytest.raises(ValueError, match="score needs strata="):
        model.score(Z, y)


@pytest.mark.parametrize("name", ["LassoCV", "ETLassoRegressor", "LogisticLassoCV"])
def test_select_from_model_picks_the_tables_own_columns(name):
    selectors = pytest.importorskip("sklearn.feature_selection")
    model, y = getattr(estimators, name)(random_state=0), Y > 0 if "Logistic" in name else Y
    selector = selectors.SelectFromModel(model, max_features=2).fit(TABLE, y)
    assert selector.get_feature_names_out().tolist() == ["a", "b"]
    fitted = selector.estimator_
    assert fitted.coef_names_[2:4] == ["site[z]", "a"] and fitted.coef_.shape[-1] == 9
    with pytest.raises(AttributeError, match="use feature_importances_"):
        selectors.SelectFromModel(model, importance_getter="coef_").fit(TABLE, y).get_support()


@pytest.mark.parametrize("output", ["pandas", "polars"])
@pytest.mark.parametrize("form", ["pandas", "polars", "arrow"])
def test_set_output_keeps_each_columns_type(form, output):
    table = {"pandas": TABLE, "polars": (own := pl.from_pandas(TABLE)), "arrow": own.to_arrow()}
    selector = estimators.ETLassoSelector(fwer=0.01, random_state=0).set_output(transform=output)
    kept = selector.fit_transform(table[form], Y + 3 * (TABLE["site"] == "y").to_numpy())
    assert type(kept).__module__.startswith(output) and list(kept.columns) == ["site", *"abc"]
    assert kept["a"].to_numpy().dtype == float and list(kept["site"]) == list(TABLE["site"])


@pytest.mark.parametrize("table", [pd.DataFrame(X), TABLE.set_axis(range(7), axis=1)])
def test_transform_matches_whole_number_names_as_predict_does(table):
    selector = estimators.ETLassoSelector(random_state=0).fit(table, Y)
    assert_array_equal(selector.transform(table.iloc[:, ::-1]), selector.transform(table))
