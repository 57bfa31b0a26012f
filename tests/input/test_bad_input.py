"""Each refusal names the argument, the place and the mend."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import etlasso
from tests.problems import make
from tests.storages import STORAGES, Columns

X, Y = make(n=30, p=8)
ONES, LABELS, ORDER = np.ones(30), np.arange(30) % 2, np.arange(30)[::-1]


def spoilt(array, value, index=4, dtype=float):
    array = np.array(array, dtype)
    array[index] = value
    return array


def outside_the_matrix():
    matrix = sparse.csr_array(X)
    matrix.indices[3] = 8
    return matrix


def survival(time=ONES, event=ONES):
    return {"y": np.column_stack([time, event]), "family": "cox"}


REFUSALS = [
    ({"X": spoilt(X, np.nan, (4, 6))}, r"X has a missing value.*column 6, row 4; impute"),
    ({"X": spoilt(X, -np.inf, (0, 2))}, r"X has an infinite value in column 2, row 0"),
    ({"X": spoilt(X, np.nan, (4, 0)), "penalty_factor": np.arange(8)}, r"column 0, row 4"),
    ({"X": np.ma.masked_greater(spoilt(X, 9, (3, 5)), 8)}, r"masked cell at row 3, column 5"),
    ({"X": spoilt(X, "1.5", (2, 7), object)}, r"X holds a str at row 2, column 7"),
    ({"X": spoilt(X, None, (2, 7), object)}, r"missing value.*column 7, row 2"),
    ({"X": X.astype(str)}, r"X holds <U"),
    ({"X": {"a": 1.0}}, r"X is a dict; make it a data frame"),
    ({"y": survival()["y"]}, r"y has shape \(30, 2\).*family='cox'"),
    ({"X": X + 1j}, r"X holds complex"),
    ({"X": sparse.csc_array(X + 1j)}, r"X holds complex"),
    ({"X": X.astype(int).astype("M8[D]")}, r"X holds datetime"),
    ({"X": X * 1e200}, r"column 0 varies by too much.*rescale"),
    ({"X": X * 1e-200}, r"column 0 varies by too much or too little.*rescale"),
    ({"X": X[:, 0]}, r"X must be two-dimensional.*reshape"),
    ({"X": X[:, :0]}, r"X has shape \(30, 0\)"),
    ({"X": [[1, 2], [3]]}, r"X is ragged"),
    ({"X": X[:2], "y": Y[:2]}, r"at least 3 rows"),
    ({"X": outside_the_matrix()}, r"index arrays point outside"),
    ({"X": etlasso.with_covariates(X, ONES[:5])}, r"covariates has 5 rows but X has 30"),
    ({"X": type("Short", (Columns,), {"get_columns": lambda *_: X[:3]})(X)}, r"get_columns gave"),
    ({"y": Y[:29]}, r"y has shape \(29,\), but X has 30 rows"),
    ({"y": None}, r"y must be a dense array"),
    ({"y": spoilt(Y, np.nan)}, r"y has a missing value.*row 4"),
    ({"y": LABELS.astype(str)}, r"y holds.*family='binomial'"),
    ({"family": "binomial"}, r"y looks continuous"),
    ({"y": ONES, "family": "binomial"}, r"one class"),
    ({"y": LABELS, "family": "binomial", "sample_weight": LABELS}, r"one class"),
    ({"y": np.arange(30) % 3, "family": "binomial"}, r"3 classes; use family='multinomial'"),
    ({"y": ["a"] * 29 + [np.nan], "family": "binomial"}, r"missing label at row 29"),
    ({"y": spoilt(LABELS, "a", dtype=object), "family": "binomial"}, r"y mixes labels"),
    ({"y": spoilt(ONES, -1), "family": "poisson"}, r"y is -1 at row 4"),
    ({"y": 0 * ONES, "family": "poisson"}, r"needs a positive count"),
    ({"family": "cox"}, r"rows of \(time, event\)"),
    (survival(time=spoilt(ONES, -1)), r"time is -1 at row 4"),
    (survival(event=spoilt(ONES, 2)), r"event is 2 at row 4"),
    (survival(event=0 * ONES), r"no events"),
    ({"family": "gausian"}, r"family='gausian'.*'gaussian'"),
    ({"standardise": False}, r"'standardise'; use standardize"),
    ({"alpha": 0.5}, r"et_lasso\(\) has no argument 'alpha'; use l1_ratio"),
    ({"penalty.factor": ONES}, r"use penalty_factor"),
    ({"y": np.c_[LABELS, 1 - LABELS], "family": "binomial"}, r"2 columns.*trials="),
    ({"y": np.linspace(0, 1, 30), "family": "binomial"}, r"proportions .* trials="),
    ({"standardize": "no"}, r"standardize must be True or False"),
    ({"sample_weight": spoilt(ONES, -1)}, r"sample_weight is -1 at row 4"),
    ({"sample_weight": 0 * ONES}, r"sample_weight is zero"),
    ({"offset": spoilt(ONES, np.inf)}, r"offset has an infinite value at row 4"),
    ({"y": LABELS, "family": "multinomial", "offset": ONES}, r"offset.*one column a class"),
    ({"y": LABELS, "family": "multinomial", "positive": True}, r"positive has no meaning"),
    ({"penalty_factor": np.zeros(8)}, r"penalty_factor is 0 for every column"),
    ({"penalty_factor": spoilt(ONES[:8], np.nan)}, r"penalty_factor is nan at column 4"),
    ({"penalty_factor": ONES}, r"penalty_factor has shape \(30,\), but X has 8 columns"),
    ({"penalty_factor": np.arange(8) // 3, "max_features": 2}, r"max_features=2 counts the 3"),
    ({"positive": [1, 2]}, r"positive must be"),
    ({"l1_ratio": 0}, r"l1_ratio must be above 0"),
    ({"fwer": 5}, r"fwer must be above 0 and below 1"),
    ({"fwer": 0.05, "fdr": 0.1}, r"fwer and fdr.*give one"),
    ({"fdr": 0}, r"fdr must be above 0"),
    ({"fdr": 0.1, "n_repeats": 9}, r"n_repeats.*which fdr does not use"),
    ({"n_repeats": 0}, r"n_repeats must be at least 1"),
    ({"n_repeats": 2, "permutations": [ORDER]}, r"which 2 repeats cannot share"),
    ({"blocks": ORDER}, r"blocks gives each row its own label"),
    ({"blocks": LABELS[:9]}, r"blocks has shape \(9,\)"),
    ({"blocks": ["a"] * 29 + [None]}, r"blocks has a missing label at row 29"),
    ({"blocks": np.maximum(ORDER, 1)}, r"n_stages=2 needs more permutations"),
    ({"blocks": LABELS, "permutations": [ORDER]}, r"moves rows between blocks"),
    ({"time_series": 1}, r"time_series must be True or False"),
    ({"n_stages": 0}, r"n_stages must be at least 1"),
    ({"n_stages": 1.5}, r"n_stages must be a whole number"),
    ({"n_jobs": 0}, r"n_jobs"),
    ({"tol": np.nan}, r"tol must be"),
    ({"lambda_step": 1}, r"lambda_step must be"),
    ({"random_state": "a"}, r"random_state must be"),
    ({"permutations": [ORDER, LABELS]}, r"permutations\[1\] must hold each row number"),
    ({"permutations": ORDER}, r"permutations\[0\].*pass a list"),
    ({"permutations": [np.arange(30)]}, r"moves no row"),
    ({"permutations": []}, r"permutations must be a list"),
]


@pytest.mark.parametrize("change, message", REFUSALS, ids=[message for _, message in REFUSALS])
def test_et_lasso_refuses(change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        etlasso.et_lasso(**{"X": X, "y": Y} | change)


@pytest.mark.parametrize(
    "change",
    [{"lambdas": [-1]}, {"lambdas": []}, {"n_lambdas": 0}, {"stop": 3}, {"warm_start": ONES}],
)
def test_lasso_path_refuses(change):
    with pytest.raises((ValueError, TypeError), match=next(iter(change))):
        etlasso.lasso_path(X, Y, **change)


@pytest.mark.parametrize(
    "storage",
    ["Fortran", "float32", "strided", "csr matrix", "pandas", "zarr", "hdf5 chunked", "dask both"],
)
def test_a_nan_in_the_last_block_is_found(storage, tmp_path):
    wide, y = make(p=150)
    stored = STORAGES[storage](spoilt(wide, np.nan, (119, 149)), tmp_path)
    with pytest.raises(ValueError, match=r"NaN.*column 149, row 119"):
        etlasso.et_lasso(stored, y, memory_budget=50_000)


@pytest.mark.parametrize(
    "request_",
    [
        lambda: etlasso.et_lasso(np.broadcast_to(np.int8(1), (30, 10**13)), Y),
        lambda: etlasso.et_lasso(sparse.csr_array((30, 10**13)), Y),
        lambda: etlasso.et_lasso(X, Y, n_stages=10**12),
        lambda: etlasso.et_lasso(X, Y, lambda_step=1 - 1e-14),
        lambda: etlasso.lasso_path(X, Y, n_lambdas=10**13),
    ],
)
def test_what_cannot_fit_in_memory_is_refused_before_allocating(request_):
    with pytest.raises(MemoryError, match="this machine has"):
        request_()


def test_coef_at_takes_no_lambda():
    with pytest.raises(TypeError, match=r"index, not a lambda.*at\(0.1\)"):
        etlasso.lasso_path(X, Y).coef_at(0.1)


def test_predict_refuses():
    fit = etlasso.et_lasso(X, Y, offset=ONES, random_state=0)
    assert_allclose(fit.predict(X, offset=2 * ONES), X @ fit.coef + fit.intercept + 2)
    with pytest.raises(ValueError, match="predict needs offset"):
        fit.predict(X)
    with pytest.raises(ValueError, match="7 columns but the fit had 8"):
        fit.predict(X[:, :7], offset=ONES)
    with pytest.raises(ValueError, match=r"NaN.*column 0, row 4"):
        fit.predict(spoilt(X, np.nan), offset=ONES)
    with pytest.raises(ValueError, match="kind='class'"):
        fit.predict(X, offset=ONES, kind="class")


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_data_frames_keep_their_names_and_are_matched_by_them(library):
    frame = pytest.importorskip(library).DataFrame
    columns = {f"gene {j}": X[:, j].tolist() for j in range(8)}
    fit = etlasso.et_lasso(frame(columns), frame({"y": Y}), random_state=0)
    assert fit.selected_names == [f"gene {j}" for j in fit.selected] and len(fit.selected) >= 2
    reordered = frame({"extra": ONES} | dict(reversed(columns.items())))
    assert_allclose(fit.predict(reordered), X @ fit.coef + fit.intercept)
    with pytest.raises(ValueError, match="no column 'gene 0'"):
        fit.predict(frame({name.replace("0", "9"): cells for name, cells in columns.items()}))
    with pytest.raises(ValueError, match=r"NaN.*column 'age', row 29"):
        etlasso.et_lasso(frame(columns | {"age": [1] * 29 + [None]}), Y)
    for cells in (list(map(chr, range(65, 95))), np.arange(30).astype("M8[D]")):
        with pytest.raises(TypeError, match=r"column 'note' has .*(an ID|dates).*drop it"):
            etlasso.et_lasso(frame(columns | {"note": cells}), Y)


def test_a_missing_cell_in_a_nullable_column():
    pd = pytest.importorskip("pandas")
    frame = pd.DataFrame(X).assign(smoker=pd.array([True] * 29 + [None], "boolean"))
    with pytest.raises(ValueError, match=r"NaN.*column 'smoker', row 29"):
        etlasso.et_lasso(frame, Y)
    with pytest.raises(ValueError, match="missing label at row 29"):
        etlasso.et_lasso(X, frame["smoker"], family="binomial")
