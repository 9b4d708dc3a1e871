name: test

on: [push, pull_request]

jobs:
  conda-forge:
    name: conda-forge's DOLFINx, MPICH
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@v4
      - uses: mamba-org/setup-micromamba@v2
      - run: bash .ci/run
      - run: test -d .venv/conda
      - run: make docs

  wheel:
    name: The unofficial wheel of DOLFINx 0.11, MPICH
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@v4
      - run: python3 -m venv .venv && .venv/bin/pip install ".[wheel]"
      - run: make test

  debian:
    name: Debian 13's DOLFINx 0.9, Open MPI
    runs-on: ubuntu-24.04
    container: debian:13
    steps:
      - uses: actions/checkout@v4
      - run: apt-get update && apt-get install -y --no-install-recommends ca-certificates make
      - run: make test
