"""What the commands share: the mesh and the operator that the arguments describe."""

import argparse
import math
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from mpi4py import MPI

import ufl
from dolfinx import fem

from ..adaptivity.interface import check_accuracy
from ..adaptivity.settings import SETTINGS
from ..forms.constructors import check_tol, nonlocal_form
from ..meshes.domains import create_domain
from ..meshes.files import naming, read_mesh
from ..meshes.mesh_data import MeshData, as_mesh_data
from ..meshes.shapes import DOMAINS
from ..meshes.uniform import refine_uniformly
from ..runtime.progress import working
from .expression import Expression
from .exterior import with_collar
from .kernel import create_kernel, on_cells
from .output import FIELD_SUFFIXES, PICTURE_SUFFIXES, check_writable
from .spelling import plain_symbols

_Result = TypeVar("_Result")
DEFAULT_H = {1: 0.005, 2: 0.05, 3: 0.2}  # by dimension
# In edges. A collar is this much wider than the horizon, so that its cells are not thin, and its
# polygon stays outside the horizon's circle.
_COLLAR_MARGIN = 0.5


def create_first_mesh(comm: MPI.Intracomm, args: argparse.Namespace) -> MeshData:
    """The mesh that the arguments name, with its domain. Cheap checks come first."""
    horizon = create_kernel(args).horizon
    if args.weight is not None:
        Expression("--weight", args.weight)
    _check_errors(args, DOMAINS[args.domain].dim if args.domain in DOMAINS else 2)
    check_writable(comm, "--output", args.output, FIELD_SUFFIXES)
    check_writable(comm, "--plot", args.plot, PICTURE_SUFFIXES)
    if args.domain in DOMAINS:
        dim = DOMAINS[args.domain].dim
        default_h = DEFAULT_H[dim] if args.accuracy is None else SETTINGS[dim].first_h
        h = default_h if args.h is None else args.h
        grading, outer = 1.0 if args.grading is None else args.grading, None
        if has_collar := args.exterior is not None and horizon < math.inf:
            outer = DOMAINS[args.domain].widened(horizon + _COLLAR_MARGIN * h)
        data = create_domain(comm, args.domain, h, grading, outer)
    elif not Path(args.domain).suffix:
        raise ValueError(f"{args.domain}: DOMAIN is {', '.join(DOMAINS)}, or a mesh file.")
    elif args.h is not None or args.grading is not None:
        raise ValueError("--h and --grading are for the built-in domains. Leave them out.")
    else:
        has_collar = False
        data = read_mesh(comm, args.domain, merge=args.merge)
    _check_errors(args, data.mesh.topology.dim)
    tags = args.tags and [_tag(tag) for text in args.tags for tag in text.split(",")]
    with naming(args.domain):
        data = as_mesh_data(data, tags)
    with working("refining"):
        data = refine_uniformly(data, args.refine) if args.refine else data
    return data if has_collar else with_collar(args, data, horizon)


def _check_errors(args: argparse.Namespace, dim: int) -> None:
    check_tol(args.tol, dim, create_kernel(args).horizon)
    if args.accuracy is not None:
        check_accuracy(args.accuracy, dim)
    elif args.max_dofs is not None:
        raise ValueError("--max-dofs limits the meshes of --accuracy. Add that, or leave it out.")


class Discretisation:
    """A mesh, its P1 space and the nonlocal form on it."""

    def __init__(self, args: argparse.Namespace, data: MeshData) -> None:
        self._args, self.data = args, data
        kernel = create_kernel(args, data.mesh)
        weight = None if args.weight is None else on_cells("--weight", args.weight, data.mesh)
        self.tol = check_tol(args.tol, data.mesh.topology.dim, kernel.horizon)
        self.space = fem.functionspace(data.mesh, ("Lagrange", 1))
        self.u, self.v = ufl.TrialFunction(self.space), ufl.TestFunction(self.space)
        self.form = nonlocal_form(self.u, self.v, kernel, tol=self.tol, weight=weight)
        self.assembly_s = 0.0

    def condition(self, value: Any = 0.0) -> list[fem.DirichletBC]:
        """The conditions that give u this value outside Ω."""
        bc = self.data.exterior_bc(self.space, value)
        if (
            self.space.mesh.comm.allreduce(bc.dof_indices()[1])
            == self.space.dofmap.index_map.size_global
        ):
            raise ValueError(
                f"{self._args.domain}: the domain has no interior dof. Refine the mesh."
            )
        return [bc]

    def assemble(self, create: Callable[[], _Result]) -> _Result:
        """Create a problem, and note the seconds. A fault in the mesh is reported by its name."""
        with naming(self._args.domain):
            problem, self.assembly_s = timed(self.space.mesh.comm, create)
        return problem


def _tag(text: str) -> int | str:
    """A group's number, or else its name."""
    number = plain_symbols(text).strip()
    return int(number) if number.removeprefix("-").isdecimal() else text


def timed(comm: MPI.Comm, work: Callable[[], _Result]) -> tuple[_Result, float]:
    """The result, and the slowest rank's seconds."""
    start = time.perf_counter()
    result = work()
    return result, comm.allreduce(time.perf_counter() - start, MPI.MAX)
