"""Run the tests marked ``ranks`` again under mpirun."""

import pytest

from .support import run_python


@pytest.mark.parametrize("ranks", [2, 3])
def test_on_several_ranks(ranks):
    run = run_python(
        "-m", "pytest", "-x", "-q", "-m", "ranks", "-p", "no:cacheprovider", ranks=ranks
    )
    assert run.returncode == 0, run.stdout + run.stderr
