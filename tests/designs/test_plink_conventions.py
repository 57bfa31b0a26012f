"""People, chromosomes, variants and missing traits, in files that plink2 itself has written."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import etlasso
from tests.problems import assert_same_fit

pd, pl, _ = map(pytest.importorskip, ("pandas", "polars", "pgenlib"))
pytestmark = [
    pytest.mark.filterwarnings("error::UserWarning"),
    pytest.mark.skipif(not shutil.which("plink2"), reason="needs plink2"),
]

N, P, RNG = 120, 8, np.random.default_rng(0)
CALLS = RNG.binomial(2, 0.4, (N, P))
TRAIT = CALLS @ np.linspace(1, 2, P) + RNG.standard_normal(N)
IDS = [f"s{i}" for i in range(N)]
COW = [22, 22, 23, 23, 24, 29, "X", "X"]


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def plink(words):
    command = ["plink2", *words.split(), "--threads", "1", "--memory", "700"]
    subprocess.run(command, check=True, capture_output=True)


def cohort(name="a", how="--make-pgen", rows=slice(None), chromosomes=(1,) * P, **sites):
    """`sites` may give `ids`, `alleles` by variant, `calls` (3 is both ALTs) and `phased`."""
    texts = np.array(["0/0", "0/1", "1/1", "1/2"])
    texts = np.char.replace(texts, "/", "|") if sites.get("phased") else texts
    titles = ["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT", *IDS[rows]]
    lines = ["##fileformat=VCFv4.2", "\t".join(titles)]
    for j, calls in enumerate(sites.get("calls", CALLS)[rows].T):
        alleles, id = sites.get("alleles", {}).get(j, "AG"), sites.get("ids", "rs{}").format(j)
        fields = [chromosomes[j], 100000 + j, id, *alleles, ".", ".", ".", "GT", *texts[calls]]
        lines.append("\t".join(map(str, fields)))
    Path(f"{name}.vcf").write_text("\n".join(lines) + "\n")
    plink(f"--vcf {name}.vcf {how} --out {name}")
    return name


def model(X, y=TRAIT, **options):
    return etlasso.lasso_path(X, y, lambdas=[0.01], **options).at(0.01)


def write_people(name, encoding="utf-8", **ids):
    rows = zip(*ids.values(), strict=True)
    lines = ["## IID is the barcode", "#" + "\t".join(ids), *("\t".join(row) for row in rows), ""]
    Path(f"{name}.psam").write_text("\n".join(lines), encoding)
    return name


PEDIGREE = {"FID": [f"f{i // 4}" for i in range(N)], "IID": [str(i % 4 + 1) for i in range(N)]}
TWICE = {"IID": [f"p{i // 2}" for i in range(N)], "SID": ["ab"[i % 2] for i in range(N)]}


@pytest.mark.parametrize("ids", [PEDIGREE, TWICE])
def test_family_and_source_tell_people_apart(ids):
    order = np.arange(N) ^ 1
    write_people(cohort("a"), **ids)
    write_people(cohort("b", calls=CALLS[order]), **{k: np.array(v)[order] for k, v in ids.items()})
    genotypes = etlasso.open_plink(["a", "b"])
    assert_array_equal(genotypes.get_columns(range(2 * P)), np.tile(CALLS, 2))
    table = pd.DataFrame(ids | {"y": TRAIT})[::-1]
    for form in (table, table.set_index(list(ids)), pl.from_pandas(table)):
        assert_array_equal(genotypes.align(form)[1]["y"], TRAIT)
    with pytest.raises(ValueError, match="more than once"):
        genotypes.align(table[["IID", "y"]].drop_duplicates("IID"))


def test_a_stranger_with_the_same_iid_is_not_joined():
    genotypes = etlasso.open_plink(cohort(how="--const-fid north --make-pgen"))
    table = pd.DataFrame({"FID": ["north", "south"] * (N // 2), "IID": IDS, "y": TRAIT})
    with pytest.warns(UserWarning, match="60 genotyped people are left out.*FID 'south'"):
        assert genotypes.align(table)[0].sample_ids == IDS[::2]
    with pytest.raises(ValueError, match="the IIDs agree but the FIDs"):
        genotypes.align(table.assign(FID="west"))
    for one_side_has_none in (table.assign(FID=0), table.drop(columns="FID")):
        assert genotypes.align(one_side_has_none)[0].sample_ids == IDS


def test_ids_that_lost_their_zeros_are_not_dropped_in_silence():
    genotypes = etlasso.open_plink(write_people(cohort(), IID=[f"{i:03}" for i in range(N)]))
    with pytest.warns(UserWarning, match="100 genotyped people .* '0' for '000'"):
        genotypes.align(pd.DataFrame({"IID": range(N), "y": TRAIT}))


def test_names_beyond_ascii():
    ids = [f"de\u00a0Zo\u00eb{i}" for i in range(N)]
    table = pd.DataFrame({"IID": [id.replace("\u00eb", "e\u0308") for id in ids], "y": TRAIT})
    assert etlasso.open_plink(write_people(cohort(), IID=ids)).align(table)[0].sample_ids == ids
    with pytest.warns(UserWarning, match="not UTF-8"):
        assert etlasso.open_plink(write_people("a", "cp1252", IID=ids)).sample_ids == ids


def test_a_chromosomes_file_may_lack_a_few_people():
    names = [cohort("a"), cohort("b", rows=slice(3, None))]
    with pytest.warns(UserWarning, match=r"3 people are left out .* 's0', whom b\.psam lacks"):
        genotypes = etlasso.open_plink(names)
    assert_array_equal(genotypes.get_columns(range(2 * P)), np.tile(CALLS[3:], 2))
    with pytest.raises(ValueError, match=r"b\.psam: 's0' is not in"):
        etlasso.open_plink(names, sample_ids=IDS)


def test_align_names_the_columns_that_cost_it_its_people():
    genotypes, table = etlasso.open_plink(cohort()), pd.DataFrame({"IID": IDS, "y": TRAIT})
    with pytest.raises(ValueError, match=r"has gaps \('notes' in 120\)"):
        genotypes.align(table.assign(notes=np.nan))
    with pytest.warns(UserWarning, match=r"110 of 120 .*'notes' in 110"):
        genotypes.align(table.assign(notes=pd.Series(np.ones(10))))


@pytest.mark.parametrize("spelling", ["26", "M", "MT", "0M", "chr26", "chrM", "chrMT"])
@pytest.mark.parametrize(
    "species, chromosomes",
    [
        ("", [1, 9, 22, "X", "X", "Y", "XY", "MT"]),
        ("--cow", COW),
        ("--mouse", [1] * 6 + ["X", "Y"]),
    ],
)
def test_chromosomes_are_those_of_plink2(species, chromosomes, spelling):
    if spelling == "0M" and species != "--cow":
        pytest.skip("some builds of plink2 write Y as 0M")
    how = f"{species} --make-pgen --output-chr {spelling}"
    cohort("a", how, chromosomes=chromosomes, ids="v{}")
    for code in {*map(str, chromosomes), {"": "23", "--cow": "30", "--mouse": "20"}[species]}:
        plink(f"--pfile a --chr {code} --write-snplist")
        expected = Path("plink2.snplist").read_text().split()
        assert etlasso.open_plink("a", variants=code).feature_names == expected
    first = etlasso.open_plink(cohort("b", f"{species} --make-pgen", chromosomes=chromosomes))
    assert_allclose(model(first).predict(etlasso.open_plink("a")), model(first).predict(first))


@pytest.mark.parametrize("spelling", ["26", "MT"])
def test_a_bim_file_of_cattle_declares_no_species(spelling):
    cohort("a", f"--cow --make-bed --output-chr {spelling}", chromosomes=COW, ids=".")
    assert_array_equal(etlasso.open_plink("a", variants="23").get_columns([0, 1]), CALLS[:, 2:4])
    assert etlasso.open_plink("a", variants="23").shape == (N, 2)
    fit = model(etlasso.open_plink(cohort("b", "--cow --make-pgen", chromosomes=COW, ids=".")))
    assert_allclose(fit.predict(etlasso.open_plink("a")), fit.predict(CALLS))


def test_par1_lies_on_x():
    on_x = {"chromosomes": ["X"] * P, "ids": "."}
    fit = model(etlasso.open_plink(cohort("a", "--split-par b38 --make-pgen", **on_x)))
    assert "PAR1" in Path("a.pvar").read_text()
    assert_allclose(fit.predict(etlasso.open_plink(cohort("b", **on_x))), fit.predict(CALLS))


def test_an_indel_is_swapped_only_under_its_own_name():
    insertion, deletion = ({"alleles": {2: pair}} for pair in (("A", "AT"), ("AT", "A")))
    fit = model(etlasso.open_plink(cohort(**insertion)))
    flipped = np.where(np.arange(P) == 2, 2 - CALLS, CALLS)
    renamed = etlasso.open_plink(cohort("b", ids="v{}", **insertion))
    for same in (renamed, etlasso.open_plink(cohort("c", calls=flipped, **deletion))):
        assert_allclose(fit.predict(same), fit.predict(CALLS))
    with pytest.raises(ValueError, match=r"no variant 'rs2'.*opposite insertion or deletion"):
        fit.predict(etlasso.open_plink(cohort("d", ids="v{}", **deletion)))


@pytest.mark.parametrize(
    "how, prefix",
    [
        ("--make-bpgen", "a"),
        ("--make-bpgen", "a.bim"),
        ("--make-pgen vzs", "a"),
        ("--make-bed vzs", "a"),
        ("--make-pgen pvar-cols=+vcfheader,+qual,+filter,+cm psam-cols=+fid,+sid", "a.psam"),
    ],
)
def test_what_plink2_writes_opens(how, prefix):
    pytest.importorskip("zstandard")
    cohort(how=how)
    genotypes = etlasso.open_plink(prefix)
    assert genotypes.sample_ids == IDS
    assert_array_equal(genotypes.get_columns(range(P)), CALLS)


@pytest.mark.parametrize("phased", [False, True])
def test_a_multiallelic_variant_can_be_left_out(phased):
    calls, kept = np.where(np.arange(P) == 4, CALLS + 1, CALLS), np.arange(P) != 4
    cohort(calls=calls, alleles={4: ("A", "G,T")}, phased=phased)
    genotypes = etlasso.open_plink("a", variants=kept)
    assert_array_equal(genotypes.get_columns(range(P - 1)), CALLS[:, kept])


@pytest.mark.parametrize("ending, text", [("pvar", "#CHROM\tPOS\tID\tREF\tALT\n"), ("psam", "")])
def test_an_empty_list_is_named(ending, text):
    Path(f"{cohort()}.{ending}").write_text(text)
    with pytest.raises(ValueError, match=rf"a\.{ending} lists no"):
        etlasso.open_plink("a")


STATUS, IS_KNOWN = 1 + (np.median(TRAIT) < TRAIT), np.arange(N) % 7 > 0


@pytest.mark.parametrize("y", [STATUS * IS_KNOWN, np.where(IS_KNOWN, STATUS.astype(str), "NA")])
def test_a_missing_status_is_no_class(y):
    genotypes = etlasso.open_plink(cohort())
    options = {"family": "binomial", "random_state": 0}
    expected = etlasso.et_lasso(CALLS[IS_KNOWN], STATUS[IS_KNOWN], **options)
    with pytest.warns(UserWarning, match="in 18 row.*missing value, and those are left out"):
        assert genotypes.align(pl.DataFrame({"#IID": IDS, "cc": y}))[0].shape[0] == 102
    with pytest.warns(UserWarning, match="y is .* in 18 row.*left out"):
        assert_same_fit(etlasso.et_lasso(genotypes, y, **options), expected)
    with pytest.warns(UserWarning, match="y is .* in 18 row.*left out"):
        fit = (
            pytest.importorskip("etlasso.sklearn")
            .ETLassoClassifier(random_state=0)
            .fit(genotypes, y)
        )
    assert len(fit.classes_) == 2


def test_a_covariate_or_a_count_may_be_0_1_or_2():
    table = pd.DataFrame({"IID": IDS, "y": TRAIT, "smoking": CALLS[:, 0]})
    genotypes, people = etlasso.open_plink(cohort()).align(table)
    assert model(genotypes, people["smoking"], family="poisson").n_samples == N


def test_plink2_halves_y_and_mt_in_a_score():
    """The recipe for --score in the manual doubles those weights."""
    chromosomes = [1, 1, 2, 2, "X", "X", "Y", "MT"]
    Path("sex.txt").write_text("#IID\tSEX\n" + "".join(f"{id}\t1\n" for id in IDS))
    calls = np.where(np.arange(P) < 4, CALLS, 2 * (CALLS > 0))
    cohort(how="--update-sex sex.txt --make-pgen", chromosomes=chromosomes, calls=calls)
    fit = model(genotypes := etlasso.open_plink("a"))
    weights = fit.to_frame()
    weights["coef"] *= 1 + weights["chromosome"].isin(["Y", "MT"])
    weights[["feature", "effect_allele", "coef"]].to_csv("weights.tsv", sep="\t", index=False)
    plink("--pfile a --score weights.tsv header cols=scoresums")
    scores = pd.read_csv("plink2.sscore", sep="\t")["SCORE1_SUM"] + fit.intercept
    assert_allclose(scores, fit.predict(genotypes), atol=1e-3)
