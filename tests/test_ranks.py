"""Run the tests marked ``ranks`` again under mpirun."""

import pytest

from .support import run_python

# Sweeps that take minutes on several ranks, and whose steps other tests take there.
SWEEPS = (
    "any_sequence_of_solves",
    "history_of_fixed_size",
    "reaction_counts_beside_thin_cells",
    "steep_grading_does_not_spoil",
    "changed_conditions_give_the_result",
    "matrix_was_changed_assembles_it_again",
    "first_eigenvalue_in_1d",
    "large_field_does_not_spoil",
)
ALL = ["tests", "-k", f"not ({' or '.join(SWEEPS)})"]
# Ranks beyond the number of cores wait long for each message, so only these run on more than two.
CORE = [
    f"tests/{name}.py"
    for name in (
        "matrices/test_matrix",
        "problems/test_linear",
        "forms/test_errors",
        "meshes/test_split_cells",
    )
]
SPREAD = ["tests/distribution", "-k", "(h2 and not solid) or layers_are or near"]


@pytest.mark.parametrize(
    ("ranks", "paths"), [(2, ALL), (3, CORE), (5, SPREAD)], ids=["2", "3", "5"]
)
def test_on_several_ranks(ranks, paths):
    options = ["-x", "-q", "-m", "ranks", "-p", "no:cacheprovider"]
    run = run_python("-m", "pytest", *options, *paths, ranks=ranks, timeout=1800)
    assert run.returncode == 0, run.stdout + run.stderr
