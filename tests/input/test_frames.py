"""Names, labels and row identity, from every library that carries them."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

import etlasso
from etlasso.sklearn import ETLassoClassifier, ETLassoRegressor, ETLassoSelector
from tests.problems import assert_close, assert_same_fit, make, peak_bytes
from tests.storages import write_plink

pd, pl, pa, xr, anndata = map(
    pytest.importorskip, ["pandas", "polars", "pyarrow", "xarray", "anndata"]
)
X, Y = make(p=12)
FRAME = pd.DataFrame(X).add_prefix("g").rename(index=str)


def fit(X, y, **options):
    return etlasso.et_lasso(X, y, random_state=0, **options)


def backed(layout):
    def build(frame, folder):
        file = folder / f"{frame.columns[0]}.h5ad"
        anndata.AnnData(layout(frame.to_numpy()), var=frame.T[[]]).write_h5ad(file)
        return anndata.read_h5ad(file, backed="r")

    return build


NAMED = {
    "arrow table": lambda frame, _: pa.table(frame.to_dict("list")),
    "arrow batch": lambda frame, _: pa.record_batch(frame.to_dict("list")),
    "xarray": lambda frame, _: xr.DataArray(frame),
    "xarray on dask": lambda frame, _: xr.DataArray(frame).chunk(50),
    "anndata": lambda frame, _: anndata.AnnData(frame),
    "backed anndata": backed(np.array),
    "backed csr anndata": backed(sparse.csr_matrix),
    "backed csc anndata": backed(sparse.csc_matrix),
    "pandas objects": lambda frame, _: frame.astype(object),
}


@pytest.mark.parametrize("kind", NAMED)
def test_names_are_kept_and_matched(kind, tmp_path):
    found, expected = fit(NAMED[kind](FRAME, tmp_path), Y), fit(FRAME, Y)
    assert_same_fit(found, expected)
    assert found.feature_names == list(FRAME)
    reversed_ = NAMED[kind](FRAME.iloc[:, ::-1], tmp_path)
    assert_array_equal(expected.predict(reversed_), expected.predict(X))


def test_a_pandas_frame_may_repeat_a_name():
    repeated = FRAME.set_axis(["a", "b"] * 6, axis=1)
    assert_close(fit(repeated, Y).predict(repeated), fit(X, Y).predict(X))
    assert list(repeated) == ["a", "b"] * 6


@pytest.mark.parametrize(
    "lazy, mend", [(pl.LazyFrame({"a": Y}), "collect"), (xr.Dataset(), "one of its variables")]
)
def test_what_is_no_matrix_says_what_to_pass(lazy, mend):
    with pytest.raises(TypeError, match=mend):
        fit(lazy, Y)


WORDS = np.where(Y > 0, "case", "control")
DECLARED = pd.Categorical(WORDS, ["control", "unused", "case"])


@pytest.mark.parametrize(
    "labels, classes",
    [
        (pl.Series(WORDS), ["case", "control"]),
        (pl.Series(WORDS, dtype=pl.Categorical), ["case", "control"]),
        (pa.array(WORDS).dictionary_encode(), ["case", "control"]),
        (pl.Series(WORDS, dtype=pl.Enum(["control", "case"])), ["control", "case"]),
        (pl.DataFrame({"y": WORDS}).cast(pl.Enum(["control", "case"])), ["control", "case"]),
        (pa.array(DECLARED.as_ordered()), ["control", "case"]),
        (DECLARED, ["control", "case"]),
        (pd.DataFrame({"y": DECLARED}), ["control", "case"]),
    ],
)
def test_class_labels(labels, classes):
    result = fit(X, labels, family="binomial")
    assert result.classes.tolist() == classes
    assert_same_fit(result, fit(X, np.equal(WORDS, classes[1]), family="binomial"))


@pytest.mark.parametrize("dtype", ["Int64", "int64[pyarrow]", "category"])
@pytest.mark.parametrize("estimator", [ETLassoSelector, ETLassoClassifier])
def test_nullable_integers_are_classes_like_plain_ones(estimator, dtype):
    plain = np.digitize(Y, [-1, 1])
    found = estimator(random_state=0).fit(X, pd.Series(plain).astype(dtype)).result_
    assert found.family == "multinomial" and found.classes.dtype == plain.dtype
    assert_same_fit(found, fit(X, plain, family="multinomial"))


@pytest.mark.parametrize(
    "form", [pd.DataFrame, pl.DataFrame, lambda d: pd.DataFrame(d).to_records(False)]
)
@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize("names", [("duration", "event"), ("futime", "fustat")])
def test_the_field_of_zeros_and_ones_is_the_event(names, step, form):
    rows = make("cox", p=12)[1]
    y = form(dict(list(zip(names, rows.T, strict=True))[::step]))
    assert_same_fit(fit(X, y, family="cox"), fit(X, rows, family="cox"))


def test_survival_fields_that_could_both_be_the_event():
    records = np.rec.fromarrays([np.arange(120) % 2, np.arange(120) % 3 // 2], names="a,b")
    with pytest.raises(ValueError, match="'a' and 'b' could both be the event"):
        fit(X, records, family="cox")


CALLS = {
    "y": lambda X, y: fit(X, y),
    "covariates": lambda X, y: fit(etlasso.with_covariates(X, y**2), Y),
    "folds": lambda X, y: etlasso.cv_lasso(X, Y, folds=y > 0, n_lambdas=3),
    "offset": lambda X, y: fit(X, Y).predict(X, offset=y),
    "estimator": lambda X, y: ETLassoRegressor(random_state=0).fit(X, y),
    "score": lambda X, y: ETLassoRegressor(random_state=0).fit(X, Y).score(X, y),
}


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("kind", ["plink", "xarray", "anndata", "pandas objects"])
def test_labels_in_another_order_warn_once(kind, call, tmp_path):
    if kind == "plink":
        ids = np.arange(120)[::-1] * 2
        labelled = write_plink(np.clip(X.round(), 0, 2), tmp_path, iid=ids.astype(str))
    else:
        ids, labelled = FRAME.index, NAMED[kind](FRAME, tmp_path)
    y = pd.Series(Y, ids)
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        CALLS[call](labelled, y)
    with pytest.warns(UserWarning, match="the same labels as X in another order") as caught:
        CALLS[call](labelled, y.sort_index())
    assert len(caught) == 1


def test_labels_that_only_overlap():
    with pytest.warns(UserWarning, match="y has some of the same labels as X"):
        fit(FRAME.rename(index="id{}".format), pd.Series(Y, [f"id{i + 1}" for i in range(120)]))
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        fit(FRAME.set_axis(np.arange(120) * 2), pd.Series(Y))  # a default index names nobody


def test_sparse_dummies_beside_a_dense_column_stay_sparse():
    rng = np.random.default_rng(0)
    frame = pd.get_dummies(pd.Series(rng.integers(1000, size=20_000)), sparse=True)
    frame.insert(500, "age", rng.standard_normal(20_000))
    y = frame["age"] + 5 * np.asarray(frame[700]) + rng.standard_normal(20_000)
    result, peak = peak_bytes(lambda: fit(frame, y))
    assert {"age", 700} <= set(result.selected_names) and peak < 40e6  # dense, it is 160 MB


def test_a_file_backed_xarray_keeps_to_the_memory_budget(tmp_path):
    pytest.importorskip("zarr")
    wide, y = make(n=1500, p=3000)
    array = xr.DataArray(wide, dims=["row", "gene"], name="X")
    array.to_zarr(tmp_path / "X.zarr", encoding={"X": {"chunks": (500, 100)}}, consolidated=False)
    lazy = xr.open_zarr(tmp_path / "X.zarr", chunks=None, consolidated=False)["X"]
    result, peak = peak_bytes(lambda: fit(lazy, y, memory_budget=2e6))
    assert_same_fit(result, fit(wide, y))
    assert peak < 8e6  # X is 36 MB


def test_a_part_of_with_covariates_without_names_is_matched_by_position():
    age = pd.Series(np.sin(np.arange(120)), name="age")
    named, bare = (fit(etlasso.with_covariates(X, given), Y) for given in (age, age.to_numpy()))
    with pytest.raises(ValueError, match="13 columns but the fit had 12"):
        named.predict(etlasso.with_covariates(np.c_[Y, X], age))
    assert_close(
        named.predict(etlasso.with_covariates(X, age.to_numpy())), bare.predict(np.c_[X, age])
    )
    frame = pd.DataFrame(X).add_prefix("x")
    mixed = fit(etlasso.with_covariates(frame, age.to_numpy()), Y)
    reordered = etlasso.with_covariates(frame.iloc[:, ::-1], age)
    assert_close(mixed.predict(reordered), bare.predict(np.c_[X, age]))


def test_a_null_in_an_arrow_dictionary_is_no_label():
    labels = pytest.importorskip("pyarrow").array(["a", "b", None] * 40).dictionary_encode()
    with pytest.raises(ValueError, match="missing label at row 2"):
        etlasso.et_lasso(np.eye(120), labels, family="binomial")


def test_an_event_that_is_named_for_censoring_warns():
    X, y = make("cox")
    with pytest.warns(UserWarning, match="'Censored' is read as the event"):
        etlasso.lasso_path(X, pd.DataFrame({"Censored": y[:, 1], "time": y[:, 0]}), family="cox")
