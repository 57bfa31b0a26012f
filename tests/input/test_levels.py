"""A level is the same whatever the library, the Python and the other rows."""

import dataclasses

import numpy as np
import pytest

import etlasso
from etlasso._common.spelling import as_text, find_texts
from tests.problems import assert_close, make

pd, pl, pa = map(pytest.importorskip, ("pandas", "polars", "pyarrow"))
pytestmark = pytest.mark.filterwarnings("error")
N = 240
CODES = np.arange(N) % 3
Y = 3.0 * CODES + np.random.default_rng(0).standard_normal(N)
LEVELS = {
    "intervals": pd.interval_range(0, 90, 3),
    "large codes": 2**60 + np.arange(3),
    "whole fractions": [1.0, 2.0, 2.5],
    "days": pd.date_range("2020", periods=3),
    "durations": pd.to_timedelta([1, 2, 3], unit="D"),
}


def model(column, y=Y):
    return etlasso.lasso_path(pd.DataFrame({"c": column}), y, lambdas=[0.01]).at(0.01)


@pytest.mark.parametrize(
    "label, text",
    [(True, "True"), (np.False_, "False"), (7.0, "7"), (np.float32(7), "7"), (b"7", "7")],
)
def test_a_labels_text(label, text):
    assert as_text(label) == text


def test_a_text_is_found_under_another_type_only_if_that_is_clear():
    texts = ["True", "false", "7.0", "1.10", None]
    assert find_texts(texts, ["0", "1", "7", "1.1"]) == [1, 0, 2, -1, -1]
    assert find_texts(["1", "1.0", "true"], ["1.0", "1"]) == [1, 0, -1]


@pytest.mark.parametrize("ordered", [False, True])
@pytest.mark.parametrize("kind", LEVELS)
def test_a_gap_changes_no_other_rows_level(kind, ordered):
    whole, gapped = (
        pd.Categorical.from_codes(codes, LEVELS[kind], ordered)
        for codes in (CODES, np.r_[-1, CODES[1:]])
    )
    fit, other = model(gapped), model(whole)
    assert fit.feature_names == [*other.feature_names, "c[missing]"]
    alone, together = (fit.predict(pd.DataFrame({"c": own})) for own in (whole[1:], gapped))
    assert_close(alone, together[1:])
    assert np.ptp(alone) > 5


@pytest.mark.parametrize(
    "column, stored",
    [
        (pd.Categorical(CODES > 0), ("0", "1")),  # Python 3.12 and 3.13 wrote these
        (pd.Categorical(CODES > 0), ("False", "True")),
        (pd.cut(CODES, [-1, 0, 2]), ("(-1.0, 0.0]", "(0.0, 2.0]")),
        (np.where(CODES > 0, "Li\u00e8ge", "Gent"), ("Gent", "Lie\u0300ge")),
    ],
)
def test_a_fit_stored_with_another_spelling_predicts(column, stored):
    fit, X = model(column), pd.DataFrame({"c": column})
    names = [f"c[{level}]" for level in stored]
    old = dataclasses.replace(fit, feature_names=names, _categories=[("c", 0, stored)])
    assert_close(old.predict(X), fit.predict(X))
    assert np.ptp(old.predict(X)) > 4


def test_true_and_false_in_every_library():
    fit = model(pd.Categorical(truth := CODES > 0))
    assert fit.feature_names == ["c[False]", "c[True]"]
    table = pl.DataFrame({"c": truth})
    for X in (table, table.to_arrow(), table.cast(pl.String), table.cast(pl.Int8)):
        assert_close(fit.predict(X), fit.intercept + fit.coef[1 * truth])


def test_an_accent_written_two_ways_is_one_level():
    towns = np.array(["Li\u00e8ge", "Lie\u0300ge", "Gent"])[CODES]
    fit = model(towns)
    assert fit.feature_names == ["c[Gent]", "c[Li\u00e8ge]"]
    assert np.ptp(fit.predict(pd.DataFrame({"c": towns[:2]}))) == 0
    classes = etlasso.lasso_path(Y[:, None], towns, family="binomial", n_lambdas=2).classes
    assert len(classes) == 2


def test_an_arrow_dictionary_keeps_its_order_inside_pandas():
    y = pa.DictionaryArray.from_arrays(pa.array(1 * (Y > 3)), ["low", "high"], ordered=True)
    wrapped = pd.Series(pd.arrays.ArrowExtensionArray(y))
    path = etlasso.lasso_path(make(n=N, p=3)[0], wrapped, family="binomial", n_lambdas=2)
    assert path.classes.tolist() == ["low", "high"]
    assert model(wrapped).feature_names == ["c[low]", "c[high]"]
