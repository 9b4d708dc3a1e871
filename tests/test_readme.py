"""The README's example."""

import re

import pytest

from .support import ROOT, disc_energy, run_python


@pytest.mark.parametrize("ranks", [1, 2])
def test_example_solves_the_problem(tmp_path, ranks):
    code = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.S)[1]
    assert len([line for line in code.splitlines() if line]) <= 10
    code += "mean = MPI.COMM_WORLD.allreduce(fem.assemble_scalar(fem.form(uh * ufl.dx))).real\n"
    code += "if MPI.COMM_WORLD.rank == 0: print(mean)"
    run = run_python("-c", code, ranks=ranks, cwd=tmp_path)
    assert run.returncode == 0, run.stderr
    assert 0.999 < float(run.stdout) / disc_energy(0.5) < 1
    assert (tmp_path / "u.png").stat().st_size > 10_000
