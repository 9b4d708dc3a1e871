"""The command line."""

import json
import os
import pty
import re
import subprocess
import sys
import termios
from contextlib import suppress

import numpy as np
import pytest
from dolfinx import io
from matplotlib.image import imread

from dolfinx_fraclap.cli.expression import Expression
from dolfinx_fraclap.cli.main import main

from ..support import COMM, disc_energy, figures, run_python

SOLVE = ["solve", "disc", "--s", "0.5", "--h", "0.2"]


@pytest.mark.ranks
def test_solve_writes_files(capfd, folder):
    result = figures(capfd, *SOLVE, "--output", folder / "u.xdmf", "--plot", folder / "u.png")
    assert 0.9 < result["energy"] / disc_energy(0.5) < 1
    assert result["max"] == pytest.approx(2 / np.pi, rel=0.05)
    assert (result["kernel"], result["s"], result["ranks"]) == ("fractional", 0.5, COMM.size)
    with io.XDMFFile(COMM, folder / "u.xdmf", "r") as file:
        assert file.read_mesh().topology.index_map(2).size_global == result["cells"]
    assert imread(folder / "u.png").std() > 0.1
    for _ in range(2):  # the second run replaces a folder
        figures(capfd, *SOLVE, "--output", folder / "u.bp")
    assert sorted(path.name for path in folder.iterdir()) == ["u.bp", "u.h5", "u.png", "u.xdmf"]


@pytest.mark.ranks
def test_energy_is_quadratic_in_the_load(capfd):
    single, double = (figures(capfd, *SOLVE, "--f", f)["energy"] for f in ("x*y", "-2*y*x"))
    assert double == pytest.approx(4 * single) and single > 0


@pytest.mark.ranks
@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--s", "1.5"], "s must lie"),
        (["--s", "half"], "such as 0.5, 1/2"),
        (["--s", "0,5"], "Write '0.5'."),
        (["--s", "−1/2"], "got -0.5"),
        (["--s", "x"], "The order s is -0."),
        (["--h", "x"], "depends on the position"),
        (["--tol", "nan"], "tol must lie"),
        (["--h", "1e-9"], "5,000,000 cells"),
        (["--f", "9**9**9"], "is inf"),
        (["--f", "sqrt(0.8 - x)"], "is nan at (0."),
        (["--f", "__import__('os').getcwd()"], "not allowed"),
        (["--output", "u.txt"], ".xdmf or .bp"),
        (["--plot", "missing/u.png"], "cannot write"),
    ],
)
def test_bad_input_exits_2_with_one_message(capfd, folder, words, message):
    if COMM.rank == 0:
        (folder / "u.xdmf").write_text("earlier")
    assert main([*SOLVE, "--output", str(folder / "u.xdmf"), *words]) == 2
    out, err = capfd.readouterr()
    assert out == "" and len(err.splitlines()) == (COMM.rank == 0)
    if COMM.rank == 0:
        assert message in err
        assert [path.read_text() for path in folder.iterdir()] == ["earlier"]


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1 + 2*x^2", 19),
        ("-x**2", -9),
        ("hypot(x, y) / 2", 2.5),
        ("(x < y) - (x > y)", 1),
        (" cos(pi) ", -1),
        ("SIN(PI / 2) * X − Y", -1),
        ("2·x × 1E1", 60),
    ],
)
def test_expression_values(text, value):
    assert Expression("--f", text)(np.array([[3.0], [4.0]])) == pytest.approx([value])


@pytest.mark.parametrize(
    "text",
    [
        "",
        "x.real",
        "open('f')",
        "[1]",
        "lambda: 1",
        "'a'",
        "1j",
        "True",
        "t",
        "sin(x, y)",
        "1; 2",
        "-" * 200 + "x",
        "(" * 400 + "x",
        "1+" * 600 + "1",
        "9" * 900,
    ],
    ids=lambda text: text[:12],
)
def test_expression_refusals(text):
    with pytest.raises(ValueError, match="--f"):
        Expression("--f", text)


@pytest.mark.parametrize(
    ("text", "spelling"),
    [
        ("0,5", "0.5"),
        ("2x", "2*x"),
        ("1e-3x", "1e-3*x"),
        ("2(x+1)(y-1)", "2*(x + 1)*(y - 1)"),
        ("2pi xy", "2*pi*x*y"),
        ("np.sin(x)", "sin(x)"),
        ("ufl.sin(math.pi*x[0])*x[1]", "sin(pi*x)*y"),
        ("1-x²", "1 - x^2"),
        ("sin x", "sin(x)"),
        ("sin 2x cos y", "sin(2*x)*cos(y)"),
        ("ln(|x|)", "log(abs(x))"),
        ("x.^2", "x^2"),
        ("np.maximum(0,1-x)", "max(0, 1 - x)"),
    ],
)
def test_refusal_shows_the_spelling_that_works(text, spelling):
    with pytest.raises(ValueError, match=re.escape(f"Write {spelling!r}.")):
        Expression("--f", text)


def test_fractions_and_capitals(capfd):
    words = ["SOLVE", "DISC", "--s", "1/2", "--h", "1/5", "–tol", "10^−5", "--kind", "DENSE"]
    typed, plain = figures(capfd, *words, "--f", "−1"), figures(capfd, *SOLVE)
    for name in ("domain", "s", "tol", "cells", "energy"):
        assert typed[name] == pytest.approx(plain[name])


def test_json_is_alone_on_standard_output():
    words = ["-m", "dolfinx_fraclap", *SOLVE, "--json"]
    run = run_python(*words, ranks=2, env={"PETSC_OPTIONS": "-ksp_monitor -ksp_type gmres"})
    assert json.loads(run.stdout)["ranks"] == 2
    assert "KSP Residual norm" in run.stderr


def test_progress_shows_on_a_terminal_only():
    at_once = (
        "import sys; from dolfinx_fraclap.runtime import progress; progress._DELAY = 1e-3;"
        "from dolfinx_fraclap.cli.main import main; sys.exit(main(sys.argv[1:]))"
    )
    command = ["-c", at_once, "solve", "disc", "--s=0.5", "--h=0.1", "--tol=1e-10"]
    reader, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    shown = b""
    with subprocess.Popen([sys.executable, *command], stderr=terminal, env=dict(os.environ)) as job:
        os.close(terminal)
        with suppress(OSError):  # which is how Linux ends a terminal
            while more := os.read(reader, 10**6):
                shown += more
    assert job.returncode == 0
    assert b"near pairs" in shown
    assert run_python(*command).stderr == ""


@pytest.mark.ranks
@pytest.mark.parametrize(("grading", "orders"), [(1, (0.45, 0.6)), (2, (0.7, 1))])
def test_convergence(capfd, folder, grading, orders):
    words = ["convergence", "--s", "0.4", "--h", "0.3", "--levels", "3", "--grading", str(grading)]
    levels = figures(capfd, *words, "--plot", folder / "errors.png")["levels"]
    assert orders[0] < np.mean([level["energy_order"] for level in levels[1:]]) < orders[1]
    assert (folder / "errors.png").exists()
    assert main(words) == 0
    assert COMM.rank > 0 or f"{levels[-1]['l2_error']:.3e}" in capfd.readouterr().out
