"""The kernel that the arguments describe, and the name of its operator."""

import argparse
import math
from typing import Any

from dolfinx import fem

from ..forms.constructors import check_tol
from ..kernels import Fractional, Kernel, Peridynamic, Tempered
from ..meshes.mesh_data import MeshData
from ..runtime.mpi.parallel import together
from .expression import Expression

# The flags that each kernel needs, and those that it may have.
KERNELS = {
    "fractional": (Fractional, ("s",), ("horizon",)),
    "tempered": (Tempered, ("s", "decay"), ("horizon",)),
    "peridynamic": (Peridynamic, ("horizon",), ("singularity",)),
}
_PARAMETERS = ("s", "decay", "singularity", "horizon")


def create_kernel(args: argparse.Namespace, data: MeshData | None = None) -> Kernel:
    """The kernel. A flag that it lacks, or has no use for, is refused.

    An order that varies needs the mesh. Without one it is ½, which serves to check the other flags.
    """
    create, needed, optional = KERNELS[args.kernel]
    given = {name: value for name in _PARAMETERS if (value := getattr(args, name)) is not None}
    for name in _PARAMETERS:
        if name in needed and name not in given:
            raise ValueError(f"--{name} is required for the {args.kernel} kernel.")
        if name in given and name not in needed + optional:
            flags = " and ".join(f"--{each}" for each in needed + optional)
            raise ValueError(f"The {args.kernel} kernel has no --{name}. It takes {flags}.")
    if isinstance(args.s, str):
        if create is Tempered:
            raise ValueError("The tempered kernel does not take an order that varies.")
        given["s"] = on_cells("--s", args.s, data) if data else 0.5
    return create(**given)


def on_cells(option: str, text: str, data: MeshData) -> fem.Function:
    """An expression at the cells' midpoints."""
    msh = data.mesh
    expression, values = Expression(option, text), fem.Function(fem.functionspace(msh, ("DG", 0)))
    expression.place(data)
    points = values.function_space.tabulate_dof_coordinates().T
    with together(msh.comm):
        values.x.array[:] = expression(points)
    return values


def choose_tol(args: argparse.Namespace, dim: int) -> float:
    """The value of --tol, or the default. One that the kernel cannot meet is refused."""
    return check_tol(args.tol, dim, create_kernel(args).has_horizon)


def is_laplacian(args: argparse.Namespace) -> bool:
    """Whether the operator is the fractional Laplacian itself."""
    is_uniform = isinstance(args.s, float) and args.weight is None
    return args.kernel == "fractional" and args.horizon in (None, math.inf) and is_uniform


def parameters(args: argparse.Namespace) -> dict[str, Any]:
    """The operator's parameters that were given, without an infinite horizon."""
    given = {name: getattr(args, name) for name in (*_PARAMETERS, "weight")}
    return {name: value for name, value in given.items() if value not in (None, math.inf)}


def heading(args: argparse.Namespace, right_side: str) -> str:
    """The equation, for the summary."""
    if is_laplacian(args):
        return f"(−Δ)^{args.s:g} u = {right_side}"
    listed = ", ".join(f"{name} = {value}" for name, value in parameters(args).items())
    return f"L u = {right_side} with the {args.kernel} kernel ({listed})"
