"""Run the tests marked ``ranks`` again under mpirun."""

import pytest

from .support import run_python

# Sweeps that take minutes on three ranks, and whose steps other tests take there.
SWEEPS = (
    "any_sequence_of_solves",
    "history_of_fixed_size",
    "reaction_counts_beside_thin_cells",
    "steep_grading_does_not_spoil",
    "changed_conditions_give_the_result",
    "matrix_was_changed_assembles_it_again",
)
ALL = ["tests", "-k", f"not ({' or '.join(SWEEPS)})"]
CORE = [f"tests/test_{name}.py" for name in ("matrix", "linear", "errors")]
SPREAD = ["tests/test_distribution.py", "-k", "(h2 and not solid) or layers_are or near"]


@pytest.mark.parametrize(
    ("ranks", "paths"), [(3, ALL), (2, CORE), (8, SPREAD)], ids=["3", "2", "8"]
)
def test_on_several_ranks(ranks, paths):
    options = ["-x", "-q", "-m", "ranks", "-p", "no:cacheprovider"]
    run = run_python("-m", "pytest", *options, *paths, ranks=ranks, timeout=1800)
    assert run.returncode == 0, run.stdout + run.stderr
