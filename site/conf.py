"""Sphinx's settings. `make docs` copies this folder and the pages into one under build/."""

import re
from pathlib import Path
from typing import Any

from sphinx.application import Sphinx

import etlasso

project = "etlasso"
author = copyright = "The etlasso developers"
release = etlasso.__version__

extensions = ["myst_parser", "sphinx.ext.autosummary", "numpydoc", "sphinx_gallery.gen_gallery"]
templates_path = ["_templates"]
exclude_patterns = ["_templates"]
default_role = "literal"
myst_heading_anchors = 3
autodoc_typehints = "none"
numpydoc_show_class_members = False
sphinx_gallery_conf = {
    "examples_dirs": "../../examples",
    "gallery_dirs": "gallery",
    "filename_pattern": r"\.py",
    "within_subsection_order": "NumberOfCodeLinesSortKey",
    "capture_repr": (),
    "download_all_examples": False,
    "write_computation_times": False,
    "show_signature": False,
}

html_theme = "furo"
html_title = f"etlasso {release}"
html_static_path = ["_static"]
html_css_files = ["site.css"]


def adapt(app: Sphinx, name: str, source: list[str]) -> None:
    """The pages are written to be read in the repository, so turn their links to suit the site."""
    page = Path(app.env.doc2path(name))

    def target(link: re.Match[str]) -> str:
        path, up = link[1], "../" * name.count("/")
        if path == f"{up}examples":
            path = f"{up}gallery/index.rst"
        elif path == f"{up}README.md":
            path = f"{up}index.md"
        elif not (page.parent / path).exists():  # a file of the repository, offered for download
            path = f"../../{path}"
        return f"]({path}"

    if page.suffix == ".md":
        source[0] = re.sub(r"\]\((?!http)([^)#]+)", target, source[0])


def keep_bars(app: Sphinx, what: str, name: str, obj: Any, options: Any, lines: list[str]) -> None:
    """In a docstring |b| is an absolute value, and not a substitution."""
    lines[:] = [re.sub(r"\|(\w+)\|", r"\\|\1\\|", line) for line in lines]


def setup(app: Sphinx) -> None:
    app.connect("source-read", adapt)
    app.connect("autodoc-process-docstring", keep_bars)
