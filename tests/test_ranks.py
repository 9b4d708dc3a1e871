"""Run the tests marked ``ranks`` again under mpirun."""

import pytest

from .support import run_python

CORE = [f"tests/test_{name}.py" for name in ("matrix", "h2", "linear", "errors")]


@pytest.mark.parametrize(("ranks", "paths"), [(3, ["tests"]), (2, CORE)], ids=["3", "2"])
def test_on_several_ranks(ranks, paths):
    options = ["-x", "-q", "-m", "ranks", "-p", "no:cacheprovider"]
    run = run_python("-m", "pytest", *options, *paths, ranks=ranks, timeout=1800)
    assert run.returncode == 0, run.stdout + run.stderr
