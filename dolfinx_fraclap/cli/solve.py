"""``fraclap solve``."""

import argparse
from typing import Any

from mpi4py import MPI

import basix
import numpy as np
import ufl
from dolfinx import fem

from ..plotting import equation_title
from ..problems.linear import LinearProblem
from ..runtime import compat
from ..runtime.parallel import together
from ..runtime.progress import working
from .discretisation import SUMMARY, Discretisation, timed
from .expression import Expression
from .output import write_results

_LOAD_DEGREE = 6
_CELLS_AT_A_TIME = 50_000


def run(comm: MPI.Comm, args: argparse.Namespace) -> tuple[dict[str, Any], str]:
    """Solve, write the files, and return the figures and a summary of them."""
    f, g = Expression("--f", args.f), Expression("--exterior", args.exterior)
    discretisation = Discretisation(comm, args)
    for expression in (f, g):
        expression.set_dimension(discretisation.data.mesh.topology.dim)
    L = ufl.inner(_project(discretisation, f), discretisation.v) * ufl.dx
    uh, bcs = fem.Function(discretisation.space, name="u"), discretisation.condition(g)
    problem, assembly = discretisation.assemble(
        lambda: LinearProblem(discretisation.form, L, bcs=bcs, u=uh, kind=args.kind)
    )
    with working("solving"):
        _, solve = timed(comm, problem.solve)
    written = write_results(args.output, args.plot, [uh], [equation_title(args.s, args.f)])
    result = discretisation.figures(problem) | {
        "energy": comm.allreduce(fem.assemble_scalar(fem.form(ufl.action(L, uh)))).real,
        "max": comm.allreduce(float(np.max(uh.x.array.real, initial=-np.inf)), MPI.MAX),
        "assembly_s": assembly,
        "solve_s": solve,
    }
    figures = "\n  result    ∫fu = {energy:.6g}, max u = {max:.6g}"
    heading = f"(−Δ)^{args.s:g} u = {args.f}"
    return result, heading + (SUMMARY + figures).format(**result) + written


def _project(discretisation: Discretisation, f: Expression) -> fem.Function:
    """The load on Ω, projected onto P1 cell by cell, so that one compiled form serves for all."""
    msh = discretisation.data.mesh
    projected = fem.Function(fem.functionspace(msh, ("DG", 1)))
    points, weights = basix.make_quadrature(msh.basix_cell(), _LOAD_DEGREE)
    hats = np.column_stack([1 - points.sum(axis=1), points])
    projection = np.linalg.solve(hats.T * weights @ hats, hats.T * weights)
    cells = np.flatnonzero(discretisation.inside)
    with together(msh.comm):
        for some in np.array_split(cells, len(cells) // _CELLS_AT_A_TIME + 1):
            x = hats @ msh.geometry.x[compat.geometry_dofmap(msh)[some]]
            values = f(x.reshape(-1, 3).T).reshape(x.shape[:2])
            projected.x.array[projected.function_space.dofmap.list[some]] = values @ projection.T
    return projected
