"""``fraclap solve``."""

import argparse
from typing import Any

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem

from ..parallel import together
from ..problems.linear import LinearProblem
from ..progress import working
from .expression import Expression
from .output import write_results
from .setting import SUMMARY, Setting, timed

_LOAD_DEGREE = 6


def run(comm: MPI.Comm, args: argparse.Namespace) -> tuple[dict[str, Any], str]:
    """Solve, write the files, and return the figures and a summary of them."""
    f, g = Expression("--f", args.f), Expression("--exterior", args.exterior)
    setting = Setting(comm, args)
    L = ufl.inner(_sample(setting, f), setting.v) * ufl.dx
    uh, bcs = fem.Function(setting.space, name="u"), setting.condition(g)
    problem, assembly = setting.assemble(
        lambda: LinearProblem(setting.form, L, bcs=bcs, u=uh, kind=args.kind)
    )
    with working("solving"):
        _, solve = timed(comm, problem.solve)
    title = f"(−Δ)^{args.s:g} u = {args.f}"
    written = write_results(args.output, args.plot, [uh], [title])
    result = setting.figures() | {
        "iterations": problem.solver.getIterationNumber(),
        "energy": comm.allreduce(fem.assemble_scalar(fem.form(ufl.action(L, uh)))).real,
        "max": comm.allreduce(float(np.max(uh.x.array.real, initial=-np.inf)), MPI.MAX),
        "assembly_s": assembly,
        "solve_s": solve,
    }
    figures = "\n  result    ∫fu = {energy:.6g}, max u = {max:.6g}"
    return result, title + (SUMMARY + figures).format(**result) + written


def _sample(setting: Setting, f: Expression) -> fem.Function:
    """F at the quadrature points of Ω, so that one compiled form serves every expression."""
    msh = setting.data.mesh
    element = basix.ufl.quadrature_element(msh.basix_cell(), degree=_LOAD_DEGREE)
    Q = fem.functionspace(msh, element)
    samples, dofs = fem.Function(Q), Q.dofmap.list[setting.inside].ravel()
    with together(msh.comm):
        samples.x.array[dofs] = f(Q.tabulate_dof_coordinates()[dofs].T)
    return samples
