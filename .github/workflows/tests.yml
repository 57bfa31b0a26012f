name: tests

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  tests:
    runs-on: ubuntu-latest
    strategy:
      fail-fast: false
      matrix:
        python: ["3.10", "3.11", "3.12", "3.13"]
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - run: >
          sudo apt-get update && sudo apt-get install -y --no-install-recommends
          plink1.9 plink2 r-base-core r-cran-survival r-cran-mass
      - run: make test

  checks:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11" # the oldest NumPy and SciPy have no wheels for later ones
      - run: >
          sudo apt-get update && sudo apt-get install -y --no-install-recommends
          -o 'Dpkg::Options::=--path-include=/usr/share/doc/gemma/*' gemma-doc
      - run: make lint demo docs installs
      - uses: actions/upload-artifact@v4
        with:
          name: site
          path: build/site
