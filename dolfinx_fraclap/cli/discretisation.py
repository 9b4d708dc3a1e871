"""What the commands share: the mesh and the problem that the arguments describe."""

import argparse
import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem

from ..adaptivity.interface import check_accuracy
from ..adaptivity.settings import SETTINGS
from ..forms.constructors import nonlocal_form
from ..matrices.formats import require_least_memory
from ..meshes.entities import global_count
from ..meshes.files import naming, read_mesh
from ..meshes.generate.domains import create_domain, estimate_cells
from ..meshes.generate.shapes import DOMAINS
from ..meshes.given import as_mesh_data
from ..meshes.mesh_data import MeshData
from ..meshes.refine.uniform import refine_uniformly
from ..runtime.jit.compile_time import Stopwatch
from ..runtime.progress import working
from .collar import refine_to_data, with_collar
from .expression import Expression
from .kernel import choose_tol, create_kernel, on_cells
from .output.results import check_output, check_picture, check_room
from .spelling import plain_symbols

_Result = TypeVar("_Result")
DEFAULT_H = {1: 0.005, 2: 0.05, 3: 0.2}  # by dimension
# In edges. A collar is this much wider than the horizon, so that its cells are not thin, and its
# polygon stays outside the horizon's circle.
_COLLAR_MARGIN = 0.5
# For each cell, by dimension: a little fewer than a large mesh has, which is 1, 1/2 and about 1/6.
_FEWEST_VERTICES = {1: 0.9, 2: 0.45, 3: 0.14}


def create_first_mesh(
    comm: MPI.Intracomm, args: argparse.Namespace, functions: int = 1
) -> MeshData:
    """The mesh that the arguments name, for so many result functions. Cheap checks come first."""
    horizon, shape = create_kernel(args).horizon, DOMAINS.get(args.domain)
    if args.weight is not None:
        Expression("--weight", args.weight)
    _check_errors(args, shape.dim if shape else 2)
    check_output(comm, args.output, None if shape else Path(args.domain))
    check_picture(comm, args.plot)
    if shape:
        default_h = DEFAULT_H[shape.dim] if args.accuracy is None else SETTINGS[shape.dim].first_h
        h = default_h if args.h is None else args.h
        grading, outer = 1.0 if args.grading is None else args.grading, None
        if has_collar := args.exterior is not None and horizon < math.inf:
            outer = shape.widened(horizon + _COLLAR_MARGIN * h)
        cells = estimate_cells(shape, h, grading, outer)
        require_room(comm, args.kind, shape.dim, cells, args.refine)
        data = create_domain(comm, args.domain, h, grading, outer)
    elif not Path(args.domain).suffix:
        raise ValueError(f"{args.domain}: DOMAIN is {', '.join(DOMAINS)}, or a mesh file.")
    elif args.h is not None or args.grading is not None:
        raise ValueError("--h and --grading are for the built-in domains. Leave them out.")
    else:
        has_collar = False
        data = read_mesh(comm, args.domain, merge=args.merge, field=args.field)
    dim = data.mesh.topology.dim
    _check_errors(args, dim)
    require_room(comm, args.kind, dim, global_count(data.mesh, dim), args.refine)
    with naming(args.domain):
        tags = args.tags and [tag for text in args.tags for tag in _read_tags(text, data)]
        data = as_mesh_data(data, tags)
    with working("refining"):
        data = refine_uniformly(data, args.refine) if args.refine else data
    whole = data if has_collar else with_collar(args, data, horizon)
    is_ours = has_collar or whole is not data
    data = refine_to_data(args, whole, horizon) if is_ours and args.accuracy is None else whole
    check_room(args.output, data, functions)
    return data


def require_room(
    comm: MPI.Intracomm, kind: str | None, dim: int, cells: float, halvings: int = 0
) -> None:
    """Refuse a mesh of about so many cells before it is made, if its matrix cannot fit."""
    vertices = _FEWEST_VERTICES[dim] * cells * 2.0 ** min(dim * halvings, 400)
    require_least_memory(comm, kind, dim, vertices)


def _check_errors(args: argparse.Namespace, dim: int) -> None:
    choose_tol(args, dim)
    if args.accuracy is not None:
        check_accuracy(args.accuracy, dim)
    elif args.max_dofs is not None:
        raise ValueError("--max-dofs limits the meshes of --accuracy. Add that, or leave it out.")


def create_problem(
    args: argparse.Namespace,
    problem_type: Callable[..., Any],
    right_side: Callable[[MeshData, Any], ufl.Form],
    exterior: Expression | float,
    data: MeshData,
) -> Any:
    """The problem in P1, with the ``right_side`` of a test function and u = ``exterior`` beyond Ω.

    A fault in the mesh is reported by the mesh's name.
    """
    kernel = create_kernel(args, data)
    weight = None if args.weight is None else on_cells("--weight", args.weight, data)
    V = fem.functionspace(data.mesh, ("Lagrange", 1))
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    a = nonlocal_form(u, v, kernel, tol=args.tol, weight=weight)
    right, bc = right_side(data, v), data.exterior_bc(V, exterior)
    with naming(args.domain):
        if data.mesh.comm.allreduce(bc.dof_indices()[1]) == global_count(data.mesh, 0):
            raise ValueError("the domain has no interior dof. Refine the mesh.")
        return problem_type(a, right, bcs=[bc], kind=args.kind)


def _read_tags(text: str, data: MeshData) -> list[int | str]:
    """The group that has this very name, or else the names and numbers between its commas."""
    if text not in data._groups and "," in text:
        return [tag for part in text.split(",") for tag in _read_tags(part, data)]
    text = text if text in data._groups else text.strip()
    digits = plain_symbols(text).strip()
    number = int(digits) if re.fullmatch(r"[-+]?\d+", digits) else None
    if text not in data._groups:
        return [text if number is None else number]
    if number in data._groups:
        is_same = np.array_equal(data.inside(text), data.inside(number))
        if not data.mesh.comm.allreduce(is_same, MPI.LAND):
            raise ValueError(
                f"--domain {text} is the name of one group and the number of another. Give the "
                f"number of the one that you mean with a sign, as in --domain {number:+}."
            )
    return [text]


def timed(comm: MPI.Comm, work: Callable[[], _Result]) -> tuple[_Result, float]:
    """The result, and the slowest rank's seconds, less any spent compiling the assembler."""
    watch = Stopwatch(comm)
    result = work()
    return result, watch.working()
