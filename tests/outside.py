"""Builds a Cython module against the installed package, as another package would."""

import importlib.util
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import etlasso

SETUP = """
import setuptools, Cython.Build
module = setuptools.Extension(
    {name!r}, [{name!r} + ".pyx"], include_dirs=[{package!r}], extra_compile_args=["-O0", "-g0"]
)
setuptools.setup(ext_modules=Cython.Build.cythonize([module], include_path=[{root!r}]))
"""


def build(source, folder):
    pytest.importorskip("Cython")
    package = Path(etlasso.__file__).parent
    shutil.copy(source, folder)
    root = str(package.parent)
    (folder / "setup.py").write_text(
        SETUP.format(name=source.stem, package=str(package), root=root)
    )
    subprocess.run([sys.executable, "setup.py", "-q", "build_ext", "-i"], cwd=folder, check=True)
    (built,) = [*folder.glob("*.so"), *folder.glob("*.pyd")]
    spec = importlib.util.spec_from_file_location(source.stem, built)
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    return module
