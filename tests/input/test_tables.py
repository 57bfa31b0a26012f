"""Frames with text and categorical columns."""

import datetime
import decimal
import io
import pickle
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import etlasso
from tests.problems import assert_close, assert_same_fit

pd, pl, pa = map(pytest.importorskip, ("pandas", "polars", "pyarrow"))
OPTIONS = {"missing": "mean", "random_state": 0}
N = 400


def table(towns=6):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "size": rng.standard_normal(N),
            "colour": rng.choice(np.array(["red", "blue", "green", None]), N),
            "noise": rng.integers(9, size=N),
            "town": [f"t{k}" for k in rng.integers(towns, size=N)],
            "pet": rng.choice(["yes", "no"], N),
        }
    )
    effects = frame["colour"].map({"red": 2, "blue": 0, "green": 1}).fillna(-1)
    y = frame["size"] + effects + (frame["pet"] == "no") + rng.standard_normal(N)
    frame.loc[::17, "size"] = np.nan
    return frame, y.to_numpy()


def from_csv(read):
    return lambda frame: read(io.BytesIO(frame.to_csv(index=False).encode()))


FORMS = {
    "pandas strings": lambda frame: frame.convert_dtypes(),
    "pandas Arrow": lambda frame: frame.convert_dtypes(dtype_backend="pyarrow"),
    "pandas categories": lambda frame: frame.astype({"colour": "category"}),
    "pandas csv": from_csv(pd.read_csv),
    "polars csv": from_csv(pl.read_csv),
    "polars categories": lambda frame: pl.from_pandas(frame).cast({"colour": pl.Categorical}),
    "Arrow csv": from_csv(lambda file: pytest.importorskip("pyarrow.csv").read_csv(file)),
    "Arrow dictionary": lambda frame: pa.table(frame.astype({"colour": "category"})),
}


@pytest.mark.parametrize("towns", [6, 60])
@pytest.mark.parametrize("form", FORMS)
def test_a_table_fits_as_its_indicators_do(form, towns):
    frame, y = table(towns)
    fit = pickle.loads(pickle.dumps(etlasso.et_lasso(FORMS[form](frame), y, **OPTIONS)))
    coded = pd.get_dummies(frame.fillna({"colour": "missing"}), prefix_sep="[", dtype=float)
    coded = coded.rename(columns=lambda name: name + "]" * ("[" in name))[fit.feature_names]
    coded = coded.fillna(coded.mean())
    groups = [name.split("[")[0] for name in coded]
    assert_same_fit(fit, etlasso.et_lasso(coded, y, groups=groups, random_state=0))
    assert fit.feature_names[1:5] == [f"colour[{v}]" for v in ("blue", "green", "red", "missing")]
    assert {"size", "colour", "pet"} <= set(fit.selected_groups)
    expected = coded.to_numpy() @ fit.coef + fit.intercept
    for X in (frame, FORMS[form](frame), frame.iloc[:, ::-1].assign(id="a"), coded, coded.values):
        assert_close(fit.predict(X), expected)
    for row in (0, frame["colour"].isna().argmax()):  # alone, an empty cell has no type
        assert_close(fit.predict(FORMS[form](frame[row : row + 1])), expected[[row]])


@pytest.mark.parametrize("towns", [6, 60])
@pytest.mark.parametrize("mode", [{}, {"fwer": 0.05}, {"refit": True}, {"n_repeats": 3}], ids=str)
def test_the_levels_names_and_order_change_no_prediction(mode, towns):
    frame, y = table(towns)
    renamed = frame.assign(
        colour=pd.Categorical(frame["colour"].map({"red": 1, "blue": 9, "green": 4}), [9, 7, 1, 4]),
        pet=frame["pet"].map({"yes": "a", "no": "b"}),
    )
    fits = [etlasso.et_lasso(X, y, **OPTIONS | mode) for X in (frame, renamed)]
    assert_close(fits[0].predict(frame), fits[1].predict(renamed))
    assert_close(fits[0].predict(frame), fits[1].predict(renamed.astype({"colour": float})))
    assert fits[1].feature_names[1:4] == ["colour[9]", "colour[1]", "colour[4]"]


def test_an_unseen_level_is_the_training_average():
    frame, y = table()
    weight = (frame["colour"] != "green") * (1 + np.arange(N) % 2)
    fit = etlasso.et_lasso(frame, y, sample_weight=weight, **OPTIONS)
    seen = frame[weight > 0].assign(size=0.5, noise=1, town="t1", pet="no")
    for level in ("mauve", "green"):
        with pytest.warns(UserWarning, match=f"'colour' has a level .* '{level}', in 1 row"):
            found = fit.predict(seen[:1].assign(colour=level))
        assert_allclose(found, np.average(fit.predict(seen), weights=weight[weight > 0]))


def test_reports_speak_of_the_tables_own_columns():
    frame, y = table()
    pyplot = pytest.importorskip("matplotlib.pyplot")
    modes = {}, {"fwer": 0.05}, {"n_repeats": 3}
    fits = [etlasso.et_lasso(frame, y, **OPTIONS | mode) for mode in modes]
    for fit in [*fits, etlasso.cv_lasso(frame, y, **OPTIONS)]:
        text = fit.summary()
        assert "5 features in 14 columns" in text and "colour[" not in text + repr(fit)
        assert text.count("\ncolour ") == 1 == fit._repr_html_().count(">colour<")
        rows = fit.to_frame()
        assert rows["group"][rows["feature"] == "colour[red]"].tolist() == ["colour"]
    for fit in fits:
        ax = fit.plot()
        texts = ax.get_legend().get_texts() if ax.get_legend() else ax.get_yticklabels()
        assert [text.get_text() for text in texts].count("colour") == 1
    pyplot.close("all")
    assert fits[1].with_fdr(0.01).selected_groups == ["size", "colour", "pet"]


@pytest.mark.parametrize("towns", [6, 60])
def test_options_take_one_value_for_each_own_column(towns):
    frame, y = table(towns)
    fit = etlasso.et_lasso(frame, y, penalty_factor=[1, np.inf, 1, 0, 1], fwer=0.01, **OPTIONS)
    assert "town" in fit.selected_groups and "colour" not in fit.selected_groups
    fit = etlasso.et_lasso(frame, y, groups=list("abacb"), fwer=0.01, **OPTIONS)
    assert fit.selected_groups == ["a", "b"]
    X = etlasso.with_covariates(frame[["size", "noise", "pet"]], frame[["colour", "town"]])
    fit = etlasso.et_lasso(X, y, fwer=0.01, **OPTIONS)
    assert fit.selected_groups == ["size", "pet", "colour", "town"]
    A = pd.get_dummies(frame.drop(columns="noise").fillna({"size": frame["size"].mean()}))
    A = np.c_[np.ones(N), A.astype(float)]
    assert_close(fit.predict(X), A @ np.linalg.lstsq(A, y, rcond=None)[0])


@pytest.mark.parametrize("form", [pd.DataFrame, pl.from_pandas])
@pytest.mark.parametrize(
    "values, message",
    [
        ([f"id{i}" for i in range(N)], "looks like an ID"),
        ([f"id{i % 380}" for i in range(N)], "looks like an ID"),
        (pd.Categorical([f"id{i}" for i in range(N)]), "looks like an ID"),
        ([f"{i / 7:.2f}" for i in range(N - 1)] + [" "], "numbers as text.* beside blank cells"),
        ([datetime.date(2024, 1, 2)], "dates"),
        ([datetime.datetime(2024, 1, 2)], "dates"),
    ],
)
def test_what_cannot_be_a_category_is_refused_by_name(form, values, message):
    frame, y = table()
    frame["odd"] = values if len(values) == N else (values * N)[:N]
    with pytest.raises(TypeError, match=f"X's column 'odd'.*{message}"):
        etlasso.et_lasso(form(frame), y, **OPTIONS)


@pytest.mark.parametrize(
    "form",
    ["{},5", "{} kg", "${},200", "{}%", "{} m2", "₹{}0", "Jan 19{}", "19{}-01-02", "1/2/{}"],
)
def test_many_values_with_digits_are_fitted_with_a_warning(form):
    frame, y = table()
    frame["odd"] = ["?", *(form.format(10 + i % 48) for i in range(N - 1))]
    with pytest.warns(UserWarning, match=r"'odd' has 49 .* numbers as text.* beside '\?'"):
        assert etlasso.et_lasso(frame, y, **OPTIONS).n_features == 14 + 49
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        etlasso.et_lasso(frame.astype({"odd": "category"}), y, **OPTIONS)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "levels",
    [
        ["1st", "2nd", "3rd"],
        ["18-25", "26-40", "41+"],
        ["May", "June"],
        ["missing", None],
        ["1Story", "2Story", "1.5Fin", "SLvl", "2.5Unf"],
        ["4", "4", "4", "f", "r"],
        ["1", "2", "3a", "3b", "4"],
        ["10 mg", "20 mg", "40 mg"],
        ["2024-01-02", "2024-03-04"],
        [f"site_{k}" for k in range(40)],
    ],
)
def test_repeated_values_are_levels_whatever_they_look_like(levels):
    frame, y = table()
    fit = etlasso.et_lasso(frame.assign(odd=(levels * N)[:N]), y, **OPTIONS)
    assert len(set(fit.feature_names)) == 14 + len(set(levels))


@pytest.mark.parametrize("form", [pd.DataFrame, pl.from_pandas])
@pytest.mark.parametrize("name", ["et_lasso", "cv_lasso", "LassoCV", "LogisticLassoCV"])
def test_one_error_lists_all_that_must_be_mended(name, form):
    frame, y = table()
    frame = frame.assign(
        who=[f"p{i}" for i in range(N)], day=pd.Timestamp("2020"), dose=np.nan, ratio=np.inf
    )
    estimators, y = pytest.importorskip("etlasso.sklearn"), np.r_[np.nan, np.nan, y[2:] > 0]
    fit = getattr(etlasso, name, None) or getattr(estimators, name)().fit
    with pytest.raises(TypeError) as refusal:
        fit(form(frame), y)
    parts = "'who'", "'day'", "NaN) in column 'size'", "'dose'", "infinite value in column 'ratio'"
    assert all(part in str(refusal.value) for part in parts)
    assert "y has a missing value (NaN) at row 0, the first of 2" in str(refusal.value)


def test_gaps_are_listed_only_where_they_are_refused():
    frame, y = table()
    with pytest.raises(ValueError, match=r"'size', row 0 \(likewise the column 'dose'\)"):
        etlasso.et_lasso(frame.assign(dose=frame["size"]), y)
    with pytest.raises(TypeError) as refusal:
        etlasso.et_lasso(frame.assign(who=[f"p{i}" for i in range(N)]), y, **OPTIONS)
    assert "'size'" not in str(refusal.value)


@pytest.mark.parametrize("dtype", [object, "string"])
@pytest.mark.parametrize("missing", ["mean", "refuse"])
def test_a_text_column_that_is_empty_in_training_is_unused(dtype, missing):
    frame, y = table()
    frame = frame.drop(columns="size").assign(pool=pd.Series(["good", "fair"], dtype=dtype))
    fit = etlasso.et_lasso(frame[2:], y[2:], missing=missing, random_state=0)
    assert_close(fit.predict(frame), fit.predict(frame.assign(pool=0.0)))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("row", [0, 1, 5])
def test_one_row_as_a_series_or_a_dict(row):
    frame, y = table()
    estimators = pytest.importorskip("etlasso.sklearn")
    for fit in (etlasso.et_lasso(frame, y, **OPTIONS), estimators.LassoCV(**OPTIONS).fit(frame, y)):
        named = pl.from_pandas(frame).row(row, named=True)
        for one in (frame.iloc[row], frame.iloc[row].to_dict(), named):
            assert_close(fit.predict(one), fit.predict(frame)[[row]])
    with pytest.raises(TypeError, match="make it a data frame"):
        fit.predict(frame.to_dict("list"))


def test_decimals_are_numbers_in_every_library():
    frame, y = table()
    cents = pa.array([None] + [decimal.Decimal(int(k)) / 4 for k in frame["noise"][1:]])
    expected = etlasso.lasso_path(np.r_[np.nan, frame["noise"][1:] / 4][:, None], y, missing="mean")
    arrow = pa.table({"price": cents})
    for X in (arrow, pl.from_arrow(arrow), arrow.to_pandas(types_mapper=pd.ArrowDtype)):
        assert_close(etlasso.lasso_path(X, y, missing="mean").values, expected.values)


def test_other_messages():
    frame, y = table()
    with pytest.warns(UserWarning, match="'odd' has 300 .* may hold an ID or free text"):
        etlasso.et_lasso(frame.assign(odd=[f"id{i % 300}" for i in range(N)]), y, **OPTIONS)
    with pytest.warns(UserWarning, match="'pet' has the levels 'Yes ' and 'yes'"):
        etlasso.et_lasso(frame.assign(pet=["Yes ", *frame["pet"][1:]]), y, **OPTIONS)
    with pytest.raises(ValueError, match=r"column 'size', row 0; .* with missing=\"regression\""):
        etlasso.et_lasso(frame, y)
    fit = etlasso.et_lasso(frame, y, **OPTIONS)
    with pytest.raises(ValueError, match="no column 'colour', which"):
        fit.predict(frame.drop(columns="colour"))
    with pytest.raises(TypeError, match="'size' is not numbers"):
        fit.predict(frame.assign(size="big"))


@pytest.mark.parametrize("form", [pd.DataFrame, pl.from_pandas])
def test_the_estimators_take_a_table(form):
    estimators = pytest.importorskip("etlasso.sklearn")
    (frame, y), options = table(), OPTIONS | {"fwer": 0.01}
    selector = estimators.ETLassoSelector(**options).fit(X := form(frame), y)
    assert list(selector.transform(X).columns) == ["size", "colour", "pet"]
    assert_array_equal(selector.get_feature_names_out(), selector.selected_groups_)
    assert_array_equal(selector.get_support(), [1, 1, 0, 0, 1])
    steps = selector, estimators.ETLassoRegressor(**options)
    assert pytest.importorskip("sklearn.pipeline").make_pipeline(*steps).fit(X, y).score(X, y) > 0.6
    assert estimators.ETLassoClassifier(**options).fit(X, y > 1).score(X, y > 1) > 0.7


@pytest.mark.parametrize("towns", [6, 60])
def test_rows_whose_types_were_lost_and_columns_that_the_fit_never_had(towns):
    frame, y = table(towns)
    fit = etlasso.et_lasso(frame.astype({"size": object, "noise": object}), y, **OPTIONS)
    expected = fit.predict(frame)
    for row in (0, 1):
        assert_close(fit.predict(frame.iloc[row].to_frame().T), expected[[row]])
    dated = frame.assign(day=pd.Timestamp("2020"))
    assert_close([fit.predict(dated), fit.predict(pl.from_pandas(dated))], [expected] * 2)


def test_categories_of_codes_and_of_dates():
    frame, y = table()
    codes, X = np.arange(N) % 3, frame[["noise"]]
    joined = etlasso.with_covariates(X, pd.Categorical(codes))
    assert etlasso.et_lasso(joined, y).feature_names[1:] == [f"covariate0[{k}]" for k in range(3)]
    large = pd.Categorical.from_codes(np.arange(N) % 4 - 1, 2**60 + np.arange(3))
    assert etlasso.et_lasso(X.assign(large=large), y).n_features == 5
    days = pd.to_datetime(codes, unit="D")
    fit = etlasso.et_lasso(X.assign(day=pd.Categorical(days)), y + 9 * codes, random_state=0)
    assert fit.feature_names[1].startswith("day[1970-01-01")
    assert np.ptp(fit.predict(X.assign(day=days.astype("datetime64[s]")))) > 15


def test_a_levels_contrast_is_that_of_its_indicator():
    frame, y = table()
    options = {"family": "binomial", "refit": True, "penalty_factor": [0, 1], **OPTIONS}
    frame = frame[["pet", "size"]]
    fit = etlasso.et_lasso(frame, y > 1, **options)
    plain = etlasso.et_lasso(frame.assign(pet=frame["pet"] == "yes"), y > 1, **options).to_frame()
    rows = fit.to_frame().set_index("feature")
    assert rows["versus"]["pet[yes]"] == "pet[no]" and pd.isna(rows["versus"]["size"])
    assert_allclose(rows["contrast_odds_ratio"][:2], [1, plain["odds_ratio"][0]], rtol=1e-6)
    assert "versus" not in plain


def test_what_would_be_refused_once_y_is_mended_is_refused_now():
    frame, y = table()
    frame["state"] = [f"s{i // 2}" for i in range(N)]
    labels = np.where(y > 0, "a", "b").astype(object)
    labels[::2], labels[1] = None, "c"
    with pytest.raises(
        TypeError, match=r"(?s)'state' has 200 .* in 200 rows.*y has a missing.*'c'"
    ):
        etlasso.cv_lasso(frame, labels, family="multinomial", **OPTIONS)
