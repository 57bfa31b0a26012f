#!/usr/bin/env bash
# `build` puts the sdist in dist/, and from it a manylinux wheel for each Python.
# `check` installs each wheel where there is no compiler, and runs the README and the quick tests.
set -euo pipefail
root="$(cd "$(dirname "$0")/.." && pwd)"
read -ra versions <<< "${PYTHONS:-3.10 3.11 3.12 3.13}"
scratch="$(mktemp -d)"
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"

# A new environment, named for its version of Python, which is on the PATH or pyenv's.
environment() {
    "python$1" -m venv "$1" 2> /dev/null ||
        PYENV_VERSION="$(pyenv latest "$1")" pyenv exec python -m venv "$1" ||
        { echo "No python$1 with venv. Name the versions that you have: PYTHONS='3.11 3.12'"; exit 1; }
}

quietly() {
    "$@" > log 2>&1 || { cat log; exit 1; }
}

build() {
    # Cython's C suits every Python. It is generated once if each copy of Cython is older than it.
    for version in "${versions[@]}"; do
        environment "$version"
        quietly "$version/bin/python" -m pip install "setuptools>=77" "Cython>=3.1"
    done
    tools="$scratch/${versions[-1]}/bin"
    quietly "$tools/python" -m pip install build auditwheel patchelf twine

    rm -rf "$root/dist"
    quietly "$tools/python" -m build --sdist --no-isolation --outdir "$root/dist" "$root"
    mkdir source
    tar -xzf "$root"/dist/*.tar.gz -C source --strip-components=1
    for version in "${versions[@]}"; do
        echo "Compiling for Python $version, which takes a few minutes"
        # Python's own link command can write the path of its library into each module.
        LDSHARED="${CC:-cc} -shared" quietly "$version/bin/python" -m pip wheel --no-deps \
            --no-build-isolation --wheel-dir "plain-$version" ./source
        PATH="$tools:$PATH" quietly auditwheel repair --strip -w "$root/dist" "plain-$version"/*.whl
    done
    "$tools/twine" --no-color check --strict "$root"/dist/*
}

check() {
    for version in "${versions[@]}"; do
        environment "$version"
        wheel="$(echo "$root"/dist/*-"cp${version/./}"-*manylinux*.whl)"
        (
            export PATH="$scratch/$version/bin"
            python -m pip install --quiet --disable-pip-version-check --only-binary :all: \
                "$wheel[sklearn,pandas]" "pytest>=8.2" hypothesis
            cd "$root"  # -I and this import mode put the installed package before the source tree
            python -I -m pytest -q --import-mode=append -p no:cacheprovider @tests/quick.txt
        )
        echo "${wheel##*/}: installs without a compiler, and passes"
    done
}

case "${1:-}" in
    build | check) "$1" ;;
    *) echo "usage: $0 build|check"; exit 2 ;;
esac
