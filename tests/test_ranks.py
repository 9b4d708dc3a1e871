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
    "first_eigenvalue_in_1d",
    "large_field_does_not_spoil",
)
# These send many small messages, which are slow where there are more ranks than cores.
ON_TWO = (
    "long_study_does_not_run_out",
    "dropped_problem_leaves_nothing",
    "target_may_be_an_eigenvalue",
    "picture_shows_the_function",
    "test_nonlinear_system",
)
ALL = ["tests", "-k", f"not ({' or '.join(SWEEPS + ON_TWO)})"]
CORE = ["tests", "-k", " or ".join([*ON_TWO, "test_matrix.py", "test_linear.py", "test_errors.py"])]
SPREAD = ["tests/test_distribution.py", "-k", "(h2 and not solid) or layers_are or near"]


@pytest.mark.parametrize(
    ("ranks", "paths"), [(3, ALL), (2, CORE), (8, SPREAD)], ids=["3", "2", "8"]
)
def test_on_several_ranks(ranks, paths):
    options = ["-x", "-q", "-m", "ranks", "-p", "no:cacheprovider"]
    run = run_python("-m", "pytest", *options, *paths, ranks=ranks, timeout=1800)
    assert run.returncode == 0, run.stdout + run.stderr
