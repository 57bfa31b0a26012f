"""The code in the README, the manual and the examples runs, and their links lead somewhere."""

import doctest
import inspect
import re
import runpy
import sys
from pathlib import Path

import pytest

import etlasso

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLES = sorted((ROOT / "examples").glob("*.py"))


def blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    for extra in ("pandas", "sklearn", "bed_reader", "dask.array"):
        pytest.importorskip(extra)
    pyplot = pytest.importorskip("matplotlib.pyplot")
    monkeypatch.chdir(tmp_path)
    yield tmp_path
    pyplot.close("all")


@pytest.mark.parametrize("page", list(filter(blocks, PAGES)), ids=lambda page: page.name)
def test_the_code_on_a_page_runs(page, scratch, capsys):
    namespace = {}
    for block in blocks(page):
        exec(compile(block, str(page), "exec"), namespace)
    printed = capsys.readouterr().out.splitlines()
    assert printed
    for promised in re.findall(r"print\(.*\)  # (\[.*\])$", "".join(blocks(page)), re.M):
        assert promised in printed


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example.name)
def test_an_example_runs(example, scratch, capsys, monkeypatch):
    monkeypatch.syspath_prepend(example.parent)
    monkeypatch.setattr(sys, "argv", [example.name, "picture.png"])
    runpy.run_path(str(example), run_name="__main__")
    assert capsys.readouterr().out or (scratch / "picture.png").exists()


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
