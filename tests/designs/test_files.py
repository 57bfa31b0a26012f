"""What is particular to data on disk. test_storage.py holds the common contract."""

import os

import numpy as np
import pytest
from scipy import sparse

import etlasso
from tests.problems import assert_same_fit, make, peak_bytes
from tests.storages import Columns, hdf5_array, memory_map, write_plink, zarr_array


@pytest.fixture
def calls():
    rng = np.random.default_rng(0)
    X = rng.binomial(2, 0.4, (201, 300)).astype(float)
    y = 2 * X[:, 7] - 2 * X[:, 250] + rng.standard_normal(201)
    X[rng.random(X.shape) < 0.03] = np.nan
    X[:, 100] = np.nan
    return X, y


@pytest.mark.parametrize("form", ["numbers", "mask", "ids"])
def test_a_subset_of_samples_with_missing_calls(calls, form, tmp_path):
    X, y = calls
    ids, rows = np.array(write_plink(X, tmp_path).sample_ids), np.arange(200, 40, -1)
    rows = np.sort(rows) if form == "mask" else rows
    samples = {"numbers": rows, "mask": np.arange(201) > 40, "ids": ids[rows].tolist()}[form]
    genotypes = etlasso.open_plink(tmp_path / "set.bed", samples=samples)
    means = np.ma.masked_invalid(X[rows]).mean(axis=0).filled(0)
    expected = etlasso.et_lasso(
        np.where(np.isnan(X[rows]), means, X[rows]), y[rows], random_state=0
    )
    fit = etlasso.et_lasso(genotypes, y[rows], random_state=0)
    assert genotypes.sample_ids == ids[rows].tolist() and {"rs7", "rs250"} <= set(
        fit.selected_names
    )
    assert_same_fit(fit, expected)


@pytest.mark.parametrize("samples", [[201], [-1], ["nobody"], [True, False]])
def test_samples_that_are_not_there(calls, samples, tmp_path):
    write_plink(calls[0], tmp_path)
    with pytest.raises(ValueError, match="samples"):
        etlasso.open_plink(tmp_path / "set", samples=samples)


@pytest.mark.parametrize("suffix", ["bed", "bim", "fam"])
def test_a_truncated_plink_file(calls, suffix, tmp_path):
    write_plink(calls[0], tmp_path)
    os.truncate(tmp_path / f"set.{suffix}", 1000)
    with pytest.raises(ValueError, match="truncated"):
        etlasso.open_plink(tmp_path / "set")


def test_a_bed_file_that_changes_after_opening(calls, tmp_path):
    genotypes = write_plink(calls[0], tmp_path)
    os.truncate(tmp_path / "set.bed", 1000)
    with pytest.raises(ValueError, match=r"set\.bed has 1000 bytes"):
        etlasso.et_lasso(genotypes, calls[1])
    (tmp_path / "set.bed").write_text("chr1\t10\t20\n")
    with pytest.raises(ValueError, match="not a variant-major PLINK 1 file"):
        etlasso.open_plink(tmp_path / "set")


def test_a_truncated_memory_map(tmp_path):
    X, y = make()
    mapped = memory_map(X, tmp_path)
    os.truncate(tmp_path / "X.npy", 5000)
    with pytest.raises(OSError, match=r"X\.npy, which has been truncated"):
        etlasso.et_lasso(mapped[:, :100], y)


def test_a_damaged_zarr_chunk(tmp_path):
    X, y = make()
    array = zarr_array(X, tmp_path)
    os.truncate(max(f for f in (tmp_path / "X.zarr").rglob("*2") if f.is_file()), 20)
    with pytest.raises(OSError, match=r"X could not be read at rows \d+:120"):
        etlasso.et_lasso(array, y)


@pytest.mark.parametrize("chunks", [None, (100, 100)])
def test_reads_keep_to_the_memory_budget(chunks, tmp_path):
    X, y = make(n=1500, p=3000)
    array = hdf5_array(chunks)(X, tmp_path)
    fit, peak = peak_bytes(lambda: etlasso.et_lasso(array, y, random_state=0, memory_budget=2e6))
    assert_same_fit(fit, etlasso.et_lasso(X, y, random_state=0))
    assert peak < 6e6  # the budget, the working set and the sketch; X is 36 MB


@pytest.mark.parametrize("name, code", [("_FillValue", -999), ("scale_factor", 0.01)])
@pytest.mark.parametrize("kind", ["zarr", "hdf5"])
def test_declared_codes_give_a_warning(kind, name, code, tmp_path):
    X, y = make(p=20)
    if kind == "zarr":
        array = zarr_array(X, tmp_path)
    else:
        array = pytest.importorskip("h5py").File(tmp_path / "X.h5", "w").create_dataset("X", data=X)
    array.attrs[name] = code
    with pytest.warns(UserWarning, match=f"X declares {name}={code}"):
        etlasso.et_lasso(array, y)


@pytest.mark.parametrize(
    "store", [np.array, sparse.csc_array, Columns, lambda X: X.repeat(2, 1).repeat(2, 0)[::2, ::2]]
)
def test_int8_genotypes_with_the_code_for_a_missing_call(calls, store):
    X, y = calls
    coded = store(np.nan_to_num(X, nan=-127).astype(np.int8))
    with pytest.raises(ValueError, match="-127, the code for a missing call"):
        etlasso.et_lasso(coded, y)
    with pytest.raises(ValueError, match="-127, the code for a missing call"):
        etlasso.et_lasso(np.nan_to_num(X), y, random_state=0).predict(coded)


def test_quantised_numbers_may_be_minus_127():
    X, y = make(p=20)
    quantised = np.clip(60 * X, -127, 127).astype(np.int8)
    assert quantised.min() == -127 and {0, 1, 2} <= set(etlasso.et_lasso(quantised, y).selected)
