"""Does a rank's load stay the same as ranks and dofs grow together?

    python -m benchmarks.scaling [DOFS_PER_RANK] [RANKS...]

It assembles the H² matrix of a square, and prints the busiest rank's figures for each number of
ranks. They are counts and not times, so they hold also when ranks share cores.
"""

import math
import subprocess
import sys
import tracemalloc
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from petsc4py import PETSc

import dolfinx_fraclap as fl
from dolfinx_fraclap.distribution.workload import Workload
from dolfinx_fraclap.runtime.mpi.exchange import Exchange
from tests.support import ENVIRONMENT, launcher

COMM = MPI.COMM_WORLD
COLUMNS = {
    "cells": "cells held",
    "pairs": "near pairs (millions)",
    "far": "far blocks",
    "peak": "peak (MB)",
    "sent": "sent in assembly (kB)",
    "product": "sent in a product (kB)",
}
figures = dict.fromkeys(COLUMNS, 0.0)


def watch() -> None:
    """Count what goes through every `Exchange`, and what every `Workload` has."""
    swap, create = Exchange._swap, Workload.__init__

    def counted_swap(exchange: Exchange, rows: Any, sent: Any, received: Any) -> Any:
        figures["sent"] += rows[:1].nbytes * (len(rows) - sent[COMM.rank]) / 1e3
        return swap(exchange, rows, sent, received)

    def counted_create(work: Workload, *arguments: Any) -> None:
        create(work, *arguments)
        stiffness = work.stiffness
        sizes = stiffness.tree.stop - stiffness.tree.start
        figures["cells"], figures["far"] = len(stiffness.cells.volume), len(stiffness._far.nodes)
        figures["pairs"] = sizes[stiffness.near].prod(axis=1).sum() / 1e6

    Exchange._swap, Workload.__init__ = counted_swap, counted_create


def measure(dofs: int) -> None:
    """Fill in this rank's figures."""
    side = round(math.sqrt(dofs * COMM.size))
    V = fem.functionspace(mesh.create_unit_square(COMM, side, side), ("Lagrange", 1))
    a = fl.fractional_laplacian(ufl.TrialFunction(V), ufl.TestFunction(V), 0.75)
    figures["sent"] = 0
    tracemalloc.start()
    A = fl.assemble_matrix(a, kind="h2")
    figures["peak"] = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    event = PETSc.Log.Event("FracH2Mult")
    before = event.getPerfInfo()["messageLength"]
    A.mult(*A.createVecs())
    # PETSc counts what a rank receives too, which in a product is about as much.
    figures["product"] = (event.getPerfInfo()["messageLength"] - before) / 2e3


def main() -> None:
    """Print a Markdown table, with a job for each row."""
    dofs, *counts = map(int, sys.argv[1:] or [10_000])
    if COMM.size > 1:
        watch()
        measure(20)  # loads the compiled code
        measure(dofs)
        busiest = np.max(COMM.allgather(list(figures.values())), axis=0)
        if COMM.rank == 0:
            cells = [f"{value:,.{2 if value < 20 else 0}f}" for value in busiest]
            print(f"| {COMM.size} | " + " | ".join(cells) + " |")
        return
    print("| ranks | " + " | ".join(COLUMNS.values()) + " |")
    print("| --- " * (len(COLUMNS) + 1) + "|", flush=True)
    for ranks in counts or (2, 4, 8, 16, 32):
        command = [*launcher(ranks), sys.executable, "-m", "benchmarks.scaling", str(dofs)]
        subprocess.run(command, env=ENVIRONMENT, stdin=subprocess.DEVNULL, check=True)


if __name__ == "__main__":
    main()
