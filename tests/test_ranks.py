"""Run the tests marked ``ranks`` again under mpirun."""

import pytest

from .support import run_python

CORE = [f"tests/test_{name}.py" for name in ("matrix", "h2", "linear", "errors")]
SPREAD = ["tests/test_distribution.py", "-k", "(h2 and not solid) or layers_are or near"]


@pytest.mark.parametrize(
    ("ranks", "paths"), [(3, ["tests"]), (2, CORE), (8, SPREAD)], ids=["3", "2", "8"]
)
def test_on_several_ranks(ranks, paths):
    options = ["-x", "-q", "-m", "ranks", "-p", "no:cacheprovider"]
    run = run_python("-m", "pytest", *options, *paths, ranks=ranks, timeout=1800)
    assert run.returncode == 0, run.stdout + run.stderr
