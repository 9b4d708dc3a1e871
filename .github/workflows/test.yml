name: test

on: [push, pull_request]

jobs:
  wheel:
    name: DOLFINx 0.11 wheel, MPICH
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@v4
      - run: bash .ci/run
      - run: make docs

  debian:
    name: Debian 13's DOLFINx 0.9, Open MPI
    runs-on: ubuntu-24.04
    container: debian:13
    steps:
      - uses: actions/checkout@v4
      - run: apt-get update && apt-get install -y --no-install-recommends ca-certificates make
      - run: make test
