#!/usr/bin/env bash
# Installs the wheel, the sdist and the last commit's git URL into clean environments outside the
# checkout, and runs a fit in each. Then tests the wheel on the oldest dependencies it declares.
set -euo pipefail
root="$(cd "$(dirname "$0")/.." && pwd)"
scratch="$(mktemp -d)"
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"

environment() {
    "${PYTHON:-python3}" -m venv "$1"
    "$1/bin/python" -m pip install --quiet "${@:2}"
}

fit_from() {
    environment "$1" "$2"
    "$1/bin/python" - <<'PYTHON'
from importlib import metadata, resources

import numpy as np

import etlasso

present = {package.name for package in metadata.distributions()} - {"pip", "setuptools"}
assert present == {"etlasso", "narwhals", "numpy", "scipy"}, present
for name in ("py.typed", "_cd.pyi", "backend.pxd"):
    assert (resources.files("etlasso") / name).is_file(), name
X = np.random.default_rng(0).standard_normal((200, 1000))
fit = etlasso.et_lasso(X[:, 1:], X[:, :4].sum(axis=1), fwer=0.05, random_state=0)
assert fit.selected.tolist() == [0, 1, 2], fit
PYTHON
    echo "$1: installs and fits"
}

environment builder build
builder/bin/python -m build --outdir dist "$root" > build.log || { cat build.log; exit 1; }
fit_from wheel dist/*.whl
fit_from sdist dist/*.tar.gz
fit_from git "git+file://$root"

# These releases have wheels for Python 3.10 and 3.11 only.
environment oldest dist/*.whl pytest pytest-xdist hypothesis \
    "numpy==1.24.*" "scipy==1.10.*" "narwhals==2.0.*" "scikit-learn==1.6.*" "matplotlib==3.7.*"
oldest/bin/python -I -m pytest -q -n auto --import-mode=append -p no:cacheprovider "$root/tests"
