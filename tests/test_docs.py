"""The code in the README and the manual runs, and links lead somewhere.

`make docs` runs the examples.
"""

import doctest
import inspect
import re
from pathlib import Path

import numpy as np
import pytest

import etlasso

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    for extra in ("pandas", "sklearn", "bed_reader"):
        pytest.importorskip(extra)
    pyplot = pytest.importorskip("matplotlib.pyplot")
    monkeypatch.chdir(tmp_path)
    yield tmp_path
    pyplot.close("all")


def a_cohort():
    """Writes a file set for each chromosome, a shuffled table of people, and a second cohort."""
    import bed_reader
    import pandas as pd

    rng = np.random.default_rng(0)
    calls = rng.binomial(2, 0.3, (1200, 3000)).astype("int8")
    ids = np.array([f"id{i}" for i in range(1200)])
    sets = {f"chr{c + 1}": np.s_[:1000, 1000 * c : 1000 * (c + 1)] for c in range(3)}
    for name, (rows, columns) in (sets | {"second": np.s_[1000:, :]}).items():
        j = np.arange(3000)[columns]
        lists = {"iid": ids[rows], "sid": [f"rs{k}" for k in j], "chromosome": 1 + j // 1000}
        lists |= {"bp_position": 5000 * (1 + j), "allele_1": ["A"] * len(j)}
        lists |= {"allele_2": ["G"] * len(j)}
        bed_reader.to_bed(f"{name}.bed", calls[rows, columns].copy(), properties=lists)
    age = rng.uniform(40, 70, 1200)
    trait = 0.6 * (calls[:, 12] - calls[:, 2456]) + age / 20 + rng.normal(size=1200)
    trait[:50] = np.nan
    table = pd.DataFrame({"IID": ids, "age": age, "trait": trait})
    table.sample(frac=1, random_state=0).to_csv("people.tsv", sep="\t", index=False)
    return {}


def an_r_workspace():
    rng = np.random.default_rng(0)
    x, folds, start = rng.standard_normal((200, 30)), np.arange(200) % 10, rng.random(200)
    return {
        "np": np,
        "etlasso": etlasso,
        "x": x,
        "y": x[:, 0] + rng.logistic(size=200) > 0,
        "w": rng.uniform(1, 2, 200),
        "id": folds,
        "site": folds % 2,
        "start": start,
        "stop": start + rng.exponential(np.exp(-x[:, 0])),
        "event": rng.random(200) < 0.8,
    }


# What a page expects its reader to have already.
GIVEN = {"large-data.md": a_cohort, "migrating.md": an_r_workspace}


@pytest.mark.parametrize("page", list(filter(blocks, PAGES)), ids=lambda page: page.name)
def test_the_code_on_a_page_runs(page, scratch, capsys):
    namespace = GIVEN.get(page.name, dict)()
    for block in blocks(page):
        exec(compile(block, str(page), "exec"), namespace)
    printed = capsys.readouterr().out.splitlines()
    assert printed
    for promised in re.findall(r"print\(.*\)  # (\[.*\])$", "".join(blocks(page)), re.M):
        assert promised in printed


def test_the_readme_prints_what_it_shows(capsys):
    for extra in ("pandas", "sklearn"):
        pytest.importorskip(extra)
    readme = ROOT / "README.md"
    exec("".join(blocks(readme)), {})
    (shown,) = re.findall(r"^```text\n(.*?)^```", readme.read_text(encoding="utf-8"), re.M | re.S)
    # A p-value this far in the tail is extrapolated, and moves with any change to the null.
    tail = re.compile(r"\S+e-\d+|0\.00\d+")
    printed = capsys.readouterr().out
    assert " ".join(tail.sub("", shown).split()) in " ".join(tail.sub("", printed).split())


def test_the_site_lists_every_public_name():
    listed = (ROOT / "site/reference.rst").read_text(encoding="utf-8").split()
    assert {*etlasso.__all__, *pytest.importorskip("etlasso.sklearn").__all__} <= set(listed)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def public_members():
    estimators = pytest.importorskip("etlasso.sklearn")
    members = [getattr(module, name) for module in (etlasso, estimators) for name in module.__all__]
    return [member for member in members if member is not etlasso.ConvergenceWarning]


@pytest.mark.parametrize("member", public_members(), ids=lambda member: member.__name__)
def test_help_is_enough_by_itself(member, scratch):
    text, is_result = inspect.getdoc(member), member.__module__ == "etlasso"
    assert "Yang, Jiawei Wen" in text and not re.search(r"^ *\{\w+\}$|docs/", text, re.M)
    names = set(inspect.signature(member).parameters) - {"options"}
    if "options" in inspect.signature(member).parameters:
        names |= set(inspect.signature(etlasso.lasso_path).parameters) - {"stop", "warm_start"}
    entries = re.findall(r"^([\w, ]+) : ", text, re.M)
    assert {name for name in names if name[0] != "_"} <= set(", ".join(entries).split(", "))
    assert ("Attributes" if is_result else "Parameters") in text
    example = doctest.DocTestParser().get_doctest(text, {}, member.__name__, None, 0)
    failed, tried = doctest.DocTestRunner().run(example)
    assert tried and not failed
