"""Saving a run, and going on with it."""

import os
import random
import signal
import subprocess
import sys
import time
from pathlib import Path

from mpi4py import MPI

import basix.ufl
import pytest
import ufl
from dolfinx import fem, mesh
from ufl import dx, inner

import dolfinx_fraclap as fl
from dolfinx_fraclap.runtime.installation import import_h5py
from dolfinx_fraclap.runtime.mpi.parallel import on_root

from ..support import COMM, ENVIRONMENT, ROOT, arguments, p1

ranks = pytest.mark.ranks
STORED = Path(__file__).with_name(
    "checkpoint_1.h5"
)  # of `decay`, after two steps. Never replace it.


def decay(comm=COMM, alpha=0.5, cells=8, end=1, degree=1):
    V = fem.functionspace(mesh.create_interval(comm, cells, [-1, end]), ("P", degree))
    (u, v), start = arguments(V), fem.Function(V)
    start.interpolate(lambda x: (1 + x[0]) * (end - x[0]) * (2 + x[0]))
    a = fl.fractional_laplacian(u, v, 0.5) if degree == 1 else inner(u, v) * dx
    return fl.DiffusionProblem(a, None, start, dt=0.125, alpha=alpha)


def coupled(comm, alpha):
    """A block system of P1 and of a mixed element, with jumps and with dofs on edges."""
    msh = mesh.create_unit_square(comm, 5, 4)
    parts = (
        basix.ufl.element("DG", "triangle", 1),
        basix.ufl.element("P", "triangle", 3, shape=(2,)),
    )
    spaces = p1(msh), fem.functionspace(msh, basix.ufl.mixed_element(parts))
    (u, v), (w, z), x = *map(arguments, spaces), ufl.SpatialCoordinate(msh)
    a = [
        [fl.fractional_laplacian(u, v, 0.5), inner(w[0] + w[2], v) * dx],
        [-inner(u, z[1]) * dx, inner(w, z) * dx],
    ]
    L = [inner(x[0], v) * dx, inner(ufl.as_vector([ufl.sin(9 * x[0]), x[1], x[0] ** 3]), z) * dx]
    return fl.DiffusionProblem(a, L, list(map(fem.Function, spaces)), dt=0.1, alpha=alpha)


def moments(problem):
    found = []
    for u in problem.u if isinstance(problem.u, list) else [problem.u]:
        msh = u.function_space.mesh
        found.append(
            msh.comm.allreduce(
                fl.assemble_scalar(ufl.exp(ufl.SpatialCoordinate(msh)[0]) * inner(u, u) * dx)
            )
        )
    return [problem.t, *found]


@ranks
@pytest.mark.parametrize(("alpha", "steps"), [(1, 3), (0.4, 0), (0.4, 2), (0.4, 4)])
def test_a_run_goes_on_with_other_ranks(folder, alpha, steps):
    unbroken, alone, again = (coupled(comm, alpha) for comm in (COMM, MPI.COMM_SELF, COMM))
    for _ in range(steps):
        unbroken.step()
    unbroken.save(folder / "run")
    alone.load(folder / "run")
    on_root(COMM, lambda: alone.save(folder / "run"))
    again.load(folder / "run")
    for problem in unbroken, alone, again:
        problem.step(), problem.step(0.03)
    assert moments(alone) == pytest.approx(moments(unbroken), rel=1e-6)
    assert moments(again) == pytest.approx(moments(unbroken), rel=1e-6)


@ranks
def test_the_first_format_still_opens():
    unbroken, resumed = decay(), decay()
    resumed.load(STORED)
    for _ in range(2):
        unbroken.step()
    for _ in range(3):
        unbroken.step(), resumed.step()
    assert moments(resumed) == pytest.approx(moments(unbroken), rel=1e-5)


@ranks
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"alpha": 0.6}, "another alpha"),
        ({"cells": 9}, "another mesh"),
        ({"end": 1.0001}, "another mesh"),
        ({"cells": 4, "degree": 2}, "another space"),
    ],
)
def test_another_problems_file_is_refused(options, message):
    problem = decay(**options)
    before = moments(problem)
    with pytest.raises(ValueError, match=message):
        problem.load(STORED)
    assert moments(problem) == before


@ranks
def test_damaged_and_foreign_files(folder):
    problem, path, whole = decay(), folder / "run.h5", STORED.read_bytes()
    with import_h5py().File(STORED, locking=False) as file:
        place = file["values"].id.get_chunk_info(5).byte_offset + 20
    flipped = whole[:place] + bytes([whole[place] ^ 1]) + whole[place + 1 :]
    for content in whole[:-1], whole[:100], flipped, b"some text":
        on_root(COMM, lambda content=content: path.write_bytes(content))
        with pytest.raises(ValueError, match="cut short or damaged"):
            problem.load(path)
    with pytest.raises(FileExistsError, match="not replaced"):
        problem.save(path)
    assert path.read_bytes() == b"some text"
    with pytest.raises(FileNotFoundError):
        problem.load(folder / "none")
    with pytest.raises(OSError, match="cannot write"):
        problem.save(folder / "none" / "run")


def test_a_later_format_is_refused(folder):
    decay().save(folder / "run")
    with import_h5py().File(folder / "run", "r+") as file:
        file.attrs["version"] = 2
    with pytest.raises(ValueError, match="version 2 of the format"):
        decay().load(folder / "run")


# Each child says when it begins, and spends most of its time in `save`.
RUNS = """
import os, sys
from tests.problems.test_checkpoints import Path, decay
problem, path = decay(), Path(sys.argv[1])
decay().step()
for line in sys.stdin:
    if not (child := os.fork()):
        if path.exists():
            problem.load(path)
        print(os.getpid(), flush=True)
        while True:
            problem.step(0.01 + problem.t / 1000)
            problem.save(path)
    os.waitpid(child, 0)
"""


def test_a_run_that_is_killed_again_and_again(folder):
    path, moments_of_death, unbroken = folder / "run", random.Random(0), decay()
    options = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(
        [sys.executable, "-c", RUNS, path], cwd=ROOT, env=ENVIRONMENT, **options
    ) as runs:
        for _ in range(20):
            print(file=runs.stdin, flush=True)
            child, resumed = int(runs.stdout.readline()), decay()
            while not path.exists():
                time.sleep(0.01)
            time.sleep(moments_of_death.uniform(0, 0.2))
            os.kill(child, signal.SIGKILL)
            resumed.load(path)
            while unbroken.t < resumed.t:
                unbroken.step(0.01 + unbroken.t / 1000)
            assert moments(resumed) == pytest.approx(moments(unbroken), rel=1e-7)
    assert unbroken.t > 0.05
