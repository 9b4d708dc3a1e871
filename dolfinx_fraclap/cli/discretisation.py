"""What the commands share: the mesh and the operator that the arguments describe."""

import argparse
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from mpi4py import MPI

import ufl
from dolfinx import fem

from ..forms.constructors import check_tol, fractional_laplacian
from ..kernels import Fractional
from ..meshes.domains import create_domain
from ..meshes.files import naming, read_mesh
from ..meshes.shapes import DOMAINS
from .output import FIELD_SUFFIXES, PICTURE_SUFFIXES, check_writable
from .spelling import plain_symbols

_Result = TypeVar("_Result")
DEFAULT_H = {1: 0.005, 2: 0.05, 3: 0.2}  # by dimension

SUMMARY = """ on {domain}
  mesh      {cells:,} cells, {dofs:,} dofs, {ranks} rank(s)
  assembly  {assembly_s:.2f} s ({kind}, tol = {tol:g})
  solve     {solve_s:.2f} s, {iterations} iterations"""


class Discretisation:
    """A mesh, its P1 space and the fractional Laplacian on it. Cheap checks come first."""

    def __init__(self, comm: MPI.Comm, args: argparse.Namespace) -> None:
        Fractional(args.s)
        self._args = args
        check_tol(args.tol, DOMAINS[args.domain].dim if args.domain in DOMAINS else 2)
        check_writable(comm, "--output", args.output, FIELD_SUFFIXES)
        check_writable(comm, "--plot", args.plot, PICTURE_SUFFIXES)
        if args.domain in DOMAINS:
            h = DEFAULT_H[DOMAINS[args.domain].dim] if args.h is None else args.h
            self.data = create_domain(
                comm, args.domain, h, 1.0 if args.grading is None else args.grading
            )
        elif not Path(args.domain).suffix:
            raise ValueError(f"{args.domain}: DOMAIN is {', '.join(DOMAINS)}, or a mesh file.")
        elif args.h is not None or args.grading is not None:
            raise ValueError("--h and --grading are for the built-in domains. Leave them out.")
        else:
            self.data = read_mesh(comm, args.domain, merge=args.merge)
        self._tol = check_tol(args.tol, self.data.mesh.topology.dim)
        self.space = fem.functionspace(self.data.mesh, ("Lagrange", 1))
        self.u, self.v = ufl.TrialFunction(self.space), ufl.TestFunction(self.space)
        self.form = fractional_laplacian(self.u, self.v, args.s, tol=self._tol)
        self.tags = args.tags and [_tag(tag) for text in args.tags for tag in text.split(",")]
        with naming(args.domain):
            self.inside = self.data.inside(self.tags)

    def condition(self, value: Any = 0.0) -> list[fem.DirichletBC]:
        """The conditions that give u this value outside Ω."""
        bc = self.data.exterior_bc(self.space, value, self.tags)
        if (
            self.space.mesh.comm.allreduce(bc.dof_indices()[1])
            == self.space.dofmap.index_map.size_global
        ):
            raise ValueError(
                f"{self._args.domain}: the domain has no interior dof. Refine the mesh."
            )
        return [bc]

    def assemble(self, create: Callable[[], _Result]) -> tuple[_Result, float]:
        """A problem, and the seconds that it took. A fault in the mesh is reported by its name."""
        with naming(self._args.domain):
            return timed(self.space.mesh.comm, create)

    def figures(self, problem: Any) -> dict[str, Any]:
        """What every command reports."""
        msh = self.data.mesh
        return {
            "domain": self._args.domain,
            "s": self._args.s,
            "tol": self._tol,
            "kind": problem.kind,
            "cells": msh.topology.index_map(msh.topology.dim).size_global,
            "dofs": self.space.dofmap.index_map.size_global,
            "ranks": msh.comm.size,
            "iterations": problem.solver.getIterationNumber(),
        }


def _tag(text: str) -> int | str:
    """A group's number, or else its name."""
    number = plain_symbols(text).strip()
    return int(number) if number.removeprefix("-").isdecimal() else text


def timed(comm: MPI.Comm, work: Callable[[], _Result]) -> tuple[_Result, float]:
    """The result, and the slowest rank's seconds."""
    start = time.perf_counter()
    result = work()
    return result, comm.allreduce(time.perf_counter() - start, MPI.MAX)
