"""``fraclap solve``."""

import argparse
import time
from contextlib import ExitStack
from typing import Any

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, mesh

from ..forms import check_tol, fractional_laplacian
from ..kernels import Fractional
from ..meshes.domains import create_domain
from ..parallel import together
from ..plotting import plot
from ..problems.linear import LinearProblem
from ..progress import working
from .expression import Expression
from .output import FIELD_SUFFIXES, PICTURE_SUFFIXES, check_writable, staged, write_fields

_LOAD_DEGREE = 6


def run(comm: MPI.Comm, args: argparse.Namespace) -> tuple[dict[str, Any], str]:
    """Solve, write the files, and return the figures and a summary of them."""
    Fractional(args.s)
    tol, f = check_tol(args.tol), Expression("--f", args.f)
    check_writable(comm, "--output", args.output, FIELD_SUFFIXES)
    check_writable(comm, "--plot", args.plot, PICTURE_SUFFIXES)
    msh = create_domain(comm, args.domain, args.h)
    V = fem.functionspace(msh, ("Lagrange", 1))
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    a = fractional_laplacian(u, v, args.s, tol=tol)
    L = ufl.inner(_sample(msh, f), v) * ufl.dx

    start = time.perf_counter()
    uh = fem.Function(V, name="u")
    problem = LinearProblem(a, L, u=uh, kind=args.kind)
    assembled = time.perf_counter()
    with working("solving"):
        problem.solve()
    solved = time.perf_counter()

    title = f"(−Δ)^{args.s:g} u = {args.f}"
    with ExitStack() as files, working("writing"):
        if args.output:
            write_fields(files.enter_context(staged(comm, args.output)), [uh])
        if args.plot:
            plot(uh, files.enter_context(staged(comm, args.plot)), title)
    result = {
        "domain": args.domain,
        "s": args.s,
        "tol": tol,
        "kind": "dense",
        "cells": msh.topology.index_map(msh.topology.dim).size_global,
        "dofs": V.dofmap.index_map.size_global,
        "ranks": comm.size,
        "iterations": problem.solver.getIterationNumber(),
        "energy": float(problem.b.dot(uh.x.petsc_vec).real),
        "max": comm.allreduce(float(np.max(uh.x.array.real, initial=-np.inf)), MPI.MAX),
        "assembly_s": comm.allreduce(assembled - start, MPI.MAX),
        "solve_s": comm.allreduce(solved - assembled, MPI.MAX),
    }
    written = "".join(f"\n  wrote     {path}" for path in (args.output, args.plot) if path)
    return result, title + _SUMMARY.format(**result) + written


_SUMMARY = """ on {domain}
  mesh      {cells:,} cells, {dofs:,} dofs, {ranks} rank(s)
  assembly  {assembly_s:.2f} s ({kind}, tol = {tol:g})
  solve     {solve_s:.2f} s, {iterations} iterations
  result    ∫fu = {energy:.6g}, max u = {max:.6g}"""


def _sample(msh: mesh.Mesh, f: Expression) -> fem.Function:
    """F at quadrature points, so that one compiled form serves every expression."""
    element = basix.ufl.quadrature_element(msh.basix_cell(), degree=_LOAD_DEGREE)
    samples = fem.Function(fem.functionspace(msh, element))
    with together(msh.comm):
        samples.x.array[:] = f(samples.function_space.tabulate_dof_coordinates().T)
    return samples
