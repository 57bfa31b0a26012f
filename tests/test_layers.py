"""The layers of pyproject.toml hold for the Cython sources too, and no imports form a circle."""

import graphlib
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
SOURCES = [p for p in (ROOT / "etlasso").rglob("*") if p.suffix in (".py", ".pyx", ".pxd")]


def module_of(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


def imports():
    graph = {module_of(path): set() for path in SOURCES}
    for path in SOURCES:
        for package, name in re.findall(
            r"(?m)^ *from (etlasso\S*) c?import \(?\s*(\w+)", path.read_text()
        ):
            graph[module_of(path)].add(
                f"{package}.{name}" if f"{package}.{name}" in graph else package
            )
    return graph


def test_no_module_imports_from_its_own_layer_or_above():
    settings = pytest.importorskip("tomllib").loads((ROOT / "pyproject.toml").read_text())
    layers = settings["tool"]["importlinter"]["contracts"][0]["layers"]
    depth = {name: d for d, layer in enumerate(layers) for name in re.findall(r"\w+", layer)}
    for module, imported in imports().items():
        for part, other in ((module.split(".")[1:2], name.split(".")[1]) for name in imported):
            assert part in ([], [other]) or depth[part[0]] < depth[other], (module, other)


def test_no_imports_form_a_circle():
    assert len(list(graphlib.TopologicalSorter(imports()).static_order())) == len(imports())
