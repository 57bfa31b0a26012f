"""PLINK's text files, the choice of samples, and scores in a second cohort."""

import pickle
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import etlasso

bed_reader = pytest.importorskip("bed_reader")
pytestmark = pytest.mark.filterwarnings("error::UserWarning")

RNG = np.random.default_rng(0)
CALLS = RNG.binomial(2, 0.48, (201, 20)) * 1.0
TRAIT = 1.5 * (CALLS[:, 1] - CALLS[:, 4]) + RNG.standard_normal(201)
BIM = {
    "sid": np.array([f"rs{j}" for j in range(20)]),
    "chromosome": np.full(20, "X"),
    "bp_position": np.arange(1, 21),
    "allele_1": np.full(20, "A"),
    "allele_2": np.full(20, "G"),
}


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def cohort(name="new", calls=CALLS, keep=slice(None), choose=None, **changes):
    bim = {key: np.broadcast_to(value, 20)[keep] for key, value in (BIM | changes).items()}
    bim["iid"] = np.arange(1, 202).astype(str)
    bed_reader.to_bed(f"{name}.bed", np.ascontiguousarray(calls[:, keep]), properties=bim)
    return etlasso.open_plink(name, **choose or {})


def train(**changes):
    fit = etlasso.et_lasso(cohort("first", **changes), TRAIT, fwer=0.05, random_state=0)
    assert fit.selected.tolist() == [1, 4]
    return fit


SWAP = np.arange(20) % 3 == 1
SWAPPED = {"allele_1": np.where(SWAP, "G", "A"), "allele_2": np.where(SWAP, "A", "G")}
SAME_PEOPLE = {
    "swapped alleles": {"calls": np.where(SWAP, 2 - CALLS, CALLS), **SWAPPED},
    "lower case": {"allele_1": "a", "allele_2": "g"},
    "an unknown allele": {"calls": 2 - CALLS, "allele_1": "0", "allele_2": "A"},
    "reversed": {"keep": slice(None, None, -1)},
    "only the model's": {"keep": [4, 1]},
    "unused repeats": {"keep": [0, 0, 1, 4, 7, 7]},
    "unnamed": {"sid": ".", "keep": slice(None, None, -1)},
    "chromosome as a number": {"sid": ".", "chromosome": "23"},
}


@pytest.mark.parametrize("named", [True, False])
@pytest.mark.parametrize("change", SAME_PEOPLE)
def test_the_same_people_get_the_same_scores(change, named):
    fit = train() if named else train(sid=".")
    assert_allclose(fit.predict(cohort(**SAME_PEOPLE[change])), CALLS @ fit.coef + fit.intercept)


def test_every_kind_of_result_flips_alleles():
    first, second = cohort("first"), cohort(**SAME_PEOPLE["swapped alleles"])
    for fit in (etlasso.lasso_path, etlasso.cv_lasso, etlasso.et_lasso):
        result = fit(first, TRAIT)
        assert_allclose(result.predict(second), result.predict(CALLS))


def test_covariates_follow_a_cohort_with_fewer_variants():
    age = np.sin(np.arange(201))
    fit = etlasso.et_lasso(etlasso.with_covariates(cohort("first"), age), TRAIT + age, fwer=0.01)
    fewer = etlasso.with_covariates(cohort(keep=slice(15)), age)
    assert_allclose(fit.predict(fewer), np.c_[CALLS, age] @ fit.coef + fit.intercept)


@pytest.mark.parametrize(
    "change, message",
    [
        ({"allele_1": "T", "allele_2": "C"}, r"'rs1' \(X:2 A/G\) is 'rs1' \(X:2 T/C\).*strand"),
        ({"allele_2": "C"}, r"'rs1'.*other alleles"),
        ({"keep": slice(2, None)}, r"no variant 'rs1'"),
        ({"keep": [1, 4, 4]}, r"'rs4'.*appears 2 times"),
    ],
)
def test_other_mismatches_are_refused_by_name(change, message):
    with pytest.raises(ValueError, match=message):
        train().predict(cohort(**change))


def test_unnamed_variants_without_positions_need_the_same_layout():
    bare = {"sid": ".", "bp_position": 0}
    fit = train(**bare)
    assert_allclose(fit.predict(cohort(**bare)), fit.predict(CALLS))
    with pytest.raises(ValueError, match="appears 19 times"):
        fit.predict(cohort(keep=slice(1, None), **bare))


@pytest.mark.parametrize("position", [0, -9])
def test_the_summary_marks_an_unknown_position(position):
    summary = train(bp_position=position).summary()
    assert ":? " in summary and f":{position} " not in summary


def test_another_genome_build_gives_a_warning():
    fit = train()
    with pytest.warns(UserWarning, match=r"2 of the model's variants lie elsewhere.*'rs1'"):
        assert_allclose(fit.predict(cohort(bp_position=np.arange(2, 22))), fit.predict(CALLS))


@pytest.mark.parametrize("trained_on_an_array", [False, True])
def test_a_missing_call_gets_the_training_mean(trained_on_an_array):
    fit = etlasso.et_lasso(CALLS, TRAIT, random_state=0) if trained_on_an_array else train()
    holes, filled = CALLS.copy(), CALLS[:1].copy()
    holes[0, 1], filled[0, 1] = np.nan, CALLS[:, 1].mean()
    forms = [{"calls": holes}, {"calls": holes, "choose": {"samples": [0]}}]
    if not trained_on_an_array:
        forms.append({"calls": np.where(SWAP, 2 - holes, holes), **SWAPPED})
    for form in forms:
        assert_allclose(fit.predict(cohort(**form))[0], fit.predict(filled))


@pytest.mark.skipif(not shutil.which("plink1.9"), reason="needs plink1.9")
def test_a_set_that_plink_split_in_two():
    cohort("whole", chromosome="1")
    lines = Path("whole.fam").read_text().splitlines(keepends=True)
    Path("first.txt").write_text("".join(lines[:150]))
    for flag, name in (("--keep", "first"), ("--remove", "second")):
        command = f"plink1.9 --bfile whole {flag} first.txt --make-bed --allow-no-sex --out {name}"
        subprocess.run(command.split(), check=True, capture_output=True)
    assert Path("first.bim").read_text() != Path("second.bim").read_text()
    split = etlasso.lasso_path(etlasso.open_plink("first"), TRAIT[:150])
    whole = etlasso.lasso_path(CALLS[:150], TRAIT[:150])
    assert_allclose(split.predict(etlasso.open_plink("second")), whole.predict(CALLS[150:]))


@pytest.mark.parametrize("ids", [[3, 1], [3.0, 1.0], ["3", "1"], [b"3", b"1"]])
def test_sample_ids_of_any_type(ids):
    assert_array_equal(cohort(choose={"sample_ids": ids}).get_columns(range(20)), CALLS[[2, 0]])


def test_integers_in_samples_are_row_numbers():
    with pytest.warns(UserWarning, match="read as row numbers.*sample_ids="):
        assert cohort(choose={"samples": [1, 2, 3]}).sample_ids == ["2", "3", "4"]
    assert cohort(choose={"samples": [0, 1]}).sample_ids == ["1", "2"]
    with pytest.raises(ValueError, match="give one of them"):
        cohort(choose={"samples": [0], "sample_ids": [1]})


def without_centimorgans(text):
    return "".join(" ".join(np.delete(line.split(), 2)) + "\n" for line in text.splitlines())


@pytest.mark.parametrize(
    "suffix, rewrite, encoding",
    [
        ("fam", lambda text: "#FID IID PAT MAT SEX PHENO\n" + text, "utf-8"),
        ("bim", lambda text: "#CHROM ID CM POS ALT REF\n" + text, "utf-8"),
        ("bim", without_centimorgans, "utf-8"),
        ("bim", lambda text: text.replace("\n", "\r\n") + "\r\n", "utf-8-sig"),
        ("bim", str, "utf-16"),
        ("fam", str, "utf-16"),
    ],
)
def test_text_files_as_they_get_saved(suffix, rewrite, encoding):
    plain, path = cohort(), Path(f"new.{suffix}")
    path.write_bytes(rewrite(path.read_text()).encode(encoding))
    again = etlasso.open_plink("new")
    assert (again.sample_ids, again._variants) == (plain.sample_ids, plain._variants)


@pytest.mark.parametrize(
    "start, encoding, cause",
    [("FID IID PAT MAT SEX PHENO\n", "utf-8", "header line"), ("", "utf-16-le", "UTF-16")],
)
def test_text_files_that_are_refused_with_their_cause(start, encoding, cause):
    cohort()
    Path("new.fam").write_bytes((start + Path("new.fam").read_text()).encode(encoding))
    with pytest.raises(ValueError, match=cause):
        etlasso.open_plink("new")


def test_a_result_stored_in_format_1_behaves_as_it_did():
    """It knows its variants by name alone, and fills a missing call from the new cohort."""
    stored = Path(__file__).parents[1] / "data" / "plink_format_1.pickle"
    fit, holes = pickle.loads(stored.read_bytes()), CALLS.copy()
    holes[0, 1] = np.nan
    filled = np.where(np.isnan(holes), CALLS[1:, 1].mean(), CALLS)
    new = cohort(calls=holes, keep=slice(None, None, -1), **SWAPPED)
    assert_allclose(fit.predict(new), filled @ fit.coef + fit.intercept)
    with pytest.raises(ValueError, match="no column 'rs19'"):
        fit.predict(cohort(keep=slice(19)))
