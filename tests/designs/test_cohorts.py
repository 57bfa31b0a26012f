"""Genotypes as cohorts ship them, from the files to the figure. bed-reader is the oracle."""

import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import etlasso
from etlasso._common.host import Runner
from etlasso._designs.base import Request
from etlasso._input.matrix import as_design
from tests.problems import assert_close, assert_same_fit

bed_reader, pd = map(pytest.importorskip, ("bed_reader", "pandas"))
pytestmark = pytest.mark.filterwarnings("error::UserWarning")

N, P, RNG = 403, 300, np.random.default_rng(0)
CALLS = RNG.binomial(2, RNG.uniform(0.1, 0.9, P), (N, P)) * 1.0
CALLS[:, 151], CALLS[:, 7], CALLS[:, 8] = CALLS[:, 150], 1, np.nan
TRAIT = CALLS[:, [3, 150, 290]] @ [1, -1, 1] + RNG.standard_normal(N)
CALLS[RNG.random((N, 1)) < 0.05 * (np.arange(P) // 2 == 75)] = np.nan
CALLS[(RNG.random((N, P)) < 0.05) & (np.arange(P) // 2 != 75)] = np.nan
IDS = np.array([f"p{i}" for i in range(N)])
BIM = {
    "chromosome": (1 + np.arange(P) // 100).astype(str),
    "sid": np.array([f"rs{j}" for j in range(P)]),
    "bp_position": 1000 * (1 + np.arange(P) % 100),
    "allele_1": np.full(P, "A"),
    "allele_2": np.full(P, "G"),
}


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def filled(calls):
    means = np.ma.masked_invalid(calls).mean(axis=0).filled(0)
    return np.where(np.isnan(calls), means, calls)


def bed(name="all", rows=slice(None), keep=slice(None)):
    properties = {key: values[keep] for key, values in BIM.items()} | {"iid": IDS[rows]}
    bed_reader.to_bed(f"{name}.bed", CALLS[rows][:, keep].copy(), properties=properties)
    return name


def pgen(name="two", calls=CALLS, keep=slice(None), alt="A"):
    calls, pgenlib = calls[:, keep], pytest.importorskip("pgenlib")
    with pgenlib.PgenWriter(
        f"{name}.pgen".encode(), N, calls.shape[1], False, dosage_present=True
    ) as w:
        w.append_dosages_batch(np.ascontiguousarray(np.nan_to_num(calls.T, nan=-9)))
    rows = zip(*(BIM[key][keep] for key in ("chromosome", "bp_position", "sid")), strict=True)
    lines = "".join(f"{c}\t{at}\t{sid}\tG\t{alt}\n" for c, at, sid in rows)
    Path(f"{name}.pvar").write_text("##source=test\n#CHROM\tPOS\tID\tREF\tALT\n" + lines)
    Path(f"{name}.psam").write_text("#IID\tSEX\n" + "".join(f"{i}\tNA\n" for i in IDS))
    return name


FORMS = {
    "whole": bed,
    "pgen": pgen,
    "by chromosome": lambda: [
        bed("c1", keep=slice(100)),
        bed("c2", slice(None, None, -1), slice(100, 200)) + ".bed",
        Path(pgen("c3", keep=slice(200, None))),
    ],
}
SAMPLES = {"all": None, "some": RNG.permutation(N)[:333], "repeated": RNG.integers(N, size=500)}


@pytest.mark.parametrize("samples", SAMPLES)
@pytest.mark.parametrize("m, n_squared, rough", [(1, 0, False), (9, 2, False), (21, 0, True)])
def test_a_read_of_packed_calls_is_that_of_the_decoded_ones(samples, m, n_squared, rough):
    design = as_design(etlasso.open_plink(bed(), samples=SAMPLES[samples]), 2**16)
    X = filled(bed_reader.open_bed("all.bed").read(np.s_[SAMPLES[samples], :], dtype="float64"))
    rng = np.random.default_rng(m)
    weight = rng.random(len(X)) * (rng.random(len(X)) < 0.8)
    vectors = rng.standard_normal((m, len(X))) * (weight > 0)
    request = Request(vectors, n_squared, weight, rough)
    origin, products = design.read(request, Runner())
    expected = np.vstack([vectors @ (X - origin), vectors[:n_squared] @ (X - origin) ** 2])
    assert_close(products, expected, 1e-6 if rough else 1e-13)
    assert not n_squared or not products[:, 7:9].any()
    assert_array_equal(design.read(request, Runner(3)).products, products)
    assert_array_equal(design.columns(np.arange(P)), X)


@pytest.mark.parametrize("mode", [{}, {"fwer": 0.05}, {"n_repeats": 12}], ids=str)
@pytest.mark.parametrize("samples", ["all", "some"])
@pytest.mark.parametrize("form", FORMS)
def test_a_fit_is_that_of_the_array(form, samples, mode):
    genotypes = pickle.loads(
        pickle.dumps(etlasso.open_plink(FORMS[form](), samples=SAMPLES[samples]))
    )
    rows = slice(None) if samples == "all" else SAMPLES[samples]
    fit, X = etlasso.et_lasso(genotypes, TRAIT[rows], random_state=0, **mode), filled(CALLS[rows])
    assert_same_fit(fit, etlasso.et_lasso(X, TRAIT[rows], random_state=0, **mode))
    assert_close(fit.predict(genotypes), X @ fit.coef + fit.intercept)


def test_a_variant_that_is_constant_in_one_fold():
    calls = CALLS.copy()
    calls[:, 0] = 2 - (np.arange(N) == 9)
    bed_reader.to_bed("rare.bed", calls)
    options = {"folds": np.arange(N) % 3, "n_lambdas": 3, "lambda_min_ratio": 0.3}
    fits = [
        etlasso.cv_lasso(X, TRAIT, **options) for X in (etlasso.open_plink("rare"), filled(calls))
    ]
    assert_close(fits[0].scores, fits[1].scores)


def test_only_a_pgen_needs_an_extra(monkeypatch):
    names = bed(), pgen()
    for module in ("bed_reader", "pgenlib"):
        monkeypatch.setitem(sys.modules, module, None)
    assert etlasso.open_plink(names[0]).get_columns([0]).shape == (N, 1)
    with pytest.raises(ImportError, match="pip install pgenlib"):
        etlasso.open_plink(names[1])


def test_dosages_and_what_a_pgen_may_not_be():
    dosages = np.round(RNG.uniform(0, 2, (N, P)) * 64) / 64
    assert_array_equal(
        etlasso.open_plink(pgen(calls=dosages)).get_columns([9, 2]), dosages[:, [9, 2]]
    )
    with pytest.raises(ValueError, match=r"'rs0'.*over two alleles"):
        etlasso.open_plink(pgen(alt="A,T"))
    Path(pgen() + ".psam").write_text("#IID\np0\n")
    with pytest.raises(ValueError, match="does not hold the 1 samples"):
        etlasso.open_plink("two")


@pytest.mark.parametrize(
    "variants, kept",
    [
        (["rs250", "rs4"], [4, 250]),
        (np.arange(P) % 140 == 0, [0, 140, 280]),
        ("chr2", range(100, 200)),
        (["3:2,000-3000", "rs1"], [1, 201, 202]),
    ],
)
@pytest.mark.parametrize("form", FORMS)
def test_some_of_the_variants(form, variants, kept):
    genotypes = etlasso.open_plink(FORMS[form](), variants=variants)
    assert genotypes.feature_names == BIM["sid"][kept].tolist()
    found, expected = (etlasso.lasso_path(X, TRAIT) for X in (genotypes, filled(CALLS)[:, kept]))
    assert_close(found.values, expected.values)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"variants": ["rs1", "rs999"]}, "'rs999' is no variant's name"),
        ({"variants": "1:1-2"}, "keeps no variant"),
        ({"variants": [1, 2]}, "a mask of length 300"),
        ({"prefix": ["all", "all.bed"]}, "one of them twice"),
        ({"prefix": ["all", "few"]}, "few.fam: 'p9' is not in"),
    ],
)
def test_what_is_refused(options, message):
    bed("few", slice(9))
    with pytest.raises(ValueError, match=message):
        etlasso.open_plink(**{"prefix": bed()} | options)


@pytest.mark.parametrize("form", ["index", "column", "polars"])
def test_a_table_lines_up_by_id(form):
    table = pd.DataFrame({"IID": IDS, "y": TRAIT, "age": np.arange(N) % 50 * 1.0})
    table.loc[[5, 6], "y"], table.loc[9, "IID"] = [np.nan, -9], "stranger"
    table = table.sample(frac=1, random_state=0)
    table = pytest.importorskip("polars").from_pandas(table) if form == "polars" else table
    with pytest.warns(UserWarning, match="'y' is -9.* 1 row"):
        X, people = etlasso.open_plink(bed()).align(
            table.set_index("IID") if form == "index" else table
        )
    rows = np.delete(np.arange(N), [5, 6, 9])
    assert X.sample_ids == IDS[rows].tolist()
    assert_array_equal(people["y"], TRAIT[rows])
    assert_array_equal(X.get_columns([3]), filled(CALLS[rows])[:, [3]])
    etlasso.et_lasso(etlasso.with_covariates(X, people["age"]), people["y"])


def test_minus_nine_and_strange_ids_do_not_pass_in_silence():
    genotypes, coded = etlasso.open_plink(bed()), np.r_[-9, TRAIT[1:]]
    with pytest.warns(UserWarning, match="y is -9 in 1 row"):
        etlasso.et_lasso(genotypes, coded)
    with pytest.warns(UserWarning, match="'covariate0' is -9"):
        etlasso.lasso_path(etlasso.with_covariates(genotypes, coded), np.arange(N) % 7, n_lambdas=1)
    with pytest.raises(ValueError, match=r"its are like \['0', '1'\]"):
        genotypes.align(pd.Series(TRAIT).rename_axis("person"))


def test_row_numbers_are_not_taken_for_ids():
    bed_reader.to_bed("whole.bed", CALLS, properties={"iid": 1 + np.arange(N)})
    genotypes, table = (
        etlasso.open_plink("whole.bim"),
        pd.DataFrame({"eid": 1 + np.arange(N), "y": TRAIT}),
    )
    for unclear in (table, table[5:], table["y"]):
        with pytest.raises(ValueError, match='as its column "IID", or as a named index'):
            genotypes.align(unclear)
    for clear in (
        table.set_index("eid"),
        table.rename(columns={"eid": "iid"}),
        table[["y"]].set_axis(1 + np.arange(N)),
    ):
        assert_array_equal(genotypes.align(clear[::-1])[1]["y"], TRAIT)


def test_sets_whose_ids_repeat_across_families():
    for name, families in (("a", np.arange(N)), ("b", np.arange(N)), ("c", N - np.arange(N))):
        bed_reader.to_bed(f"{name}.bed", CALLS, properties={"fid": families, "iid": ["1"] * N})
    assert etlasso.open_plink(["a", "b"]).shape == (N, 2 * P)
    with pytest.warns(UserWarning, match="1 people are left out"):  # FID 0 is in "a" alone
        both = etlasso.open_plink(["a", "c"]).get_columns([3, P + 3])
    assert_array_equal(both, np.c_[filled(CALLS[1:])[:, 3], filled(CALLS[:0:-1])[:, 3]])


@pytest.fixture
def fit():
    X = etlasso.with_covariates(etlasso.open_plink(bed()), np.sin(np.arange(N)))
    return pickle.loads(pickle.dumps(etlasso.et_lasso(X, TRAIT, fwer=0.01, random_state=0)))


def test_the_frame_says_where_each_variant_lies(fit):
    table = fit.to_frame().set_index("feature")
    row = table.loc["rs150"]
    assert row[["chromosome", "position", "effect_allele"]].tolist() == ["2", 51000, "A"]
    assert row["set"] == ["rs150", "rs151"] and table["position"].isna().tolist() == [0, 0, 0, 1]
    assert_allclose(row["frequency"], np.nanmean(CALLS[:, 150]) / 2)


@pytest.mark.skipif(not shutil.which("plink2"), reason="needs plink2")
def test_plink2_scores_the_exported_weights_as_predict_does(fit):
    weights = fit.to_frame().dropna(subset="effect_allele")
    weights[["feature", "effect_allele", "coef"]].to_csv("weights.tsv", sep="\t", index=False)
    titles = {
        "feature": "#ID",
        "other_allele": "REF",
        "effect_allele": "ALT",
        "frequency": "ALT_FREQS",
    }
    weights[list(titles)].rename(columns=titles).to_csv("training.afreq", sep="\t", index=False)
    command = "--read-freq training.afreq --score weights.tsv header cols=scoresums"
    subprocess.run(["plink2", "--bfile", bed("new", slice(60)), *command.split()], check=True)
    scores = pd.read_csv("plink2.sscore", sep="\t")["SCORE1_SUM"] + fit.intercept
    new = etlasso.with_covariates(etlasso.open_plink("new"), np.zeros(60))
    assert_allclose(scores, fit.predict(new), atol=1e-4)


def test_the_manhattan_plot(fit):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    ax = fit.plot_manhattan()
    ax.figure.canvas.draw()
    members, selected = (points.get_offsets() for points in ax.collections)
    assert [text.get_text() for text in ax.get_xticklabels()] == ["1", "2", "3"]
    assert len(members) == 1 and {text.get_text() for text in ax.texts} == {"rs3", "rs150", "rs290"}
    squares = [N * np.corrcoef(filled(CALLS)[:, j], TRAIT)[0, 1] ** 2 for j in (3, 150, 290)]
    assert_allclose(selected[:, 1], -np.log10(stats.chi2.sf(squares, 1)), rtol=0.02)
    zoomed = fit.plot_manhattan("2:40000-60000")
    assert (
        len(zoomed.lines[0].get_xdata()) == 21
        and zoomed.collections[1].get_offsets()[0, 0] == 0.051
    )
    with pytest.raises(ValueError, match="region='9' holds no variant"):
        fit.plot_manhattan("9")
    with pytest.raises(ValueError, match="open_plink"):
        etlasso.et_lasso(filled(CALLS), TRAIT).plot_manhattan()
    labels = np.digitize(TRAIT, [0, 2])
    etlasso.bic_lasso(
        etlasso.open_plink("all"), labels, family="multinomial", n_lambdas=3
    ).plot_manhattan()
    pyplot.close("all")
