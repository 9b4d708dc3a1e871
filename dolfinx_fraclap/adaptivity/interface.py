"""`solve_adaptively`: its arguments, its result, and what it says."""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from mpi4py import MPI

from ..meshes.generate.domains import create_domain
from ..meshes.generate.shapes import find_shape
from ..meshes.given import as_mesh_data
from ..meshes.mesh_data import Groups, MeshData
from .rounds import Round, Search
from .settings import SETTINGS


@dataclass(frozen=True)
class AdaptiveResult:
    """What `solve_adaptively` returns.

    Attributes:
        solution: What the last problem's ``solve`` returned: a ``Function``, or for an eigenproblem
            the values and the functions.
        estimate: The estimated relative error. For several eigenvalues, the largest.
        met: Whether the estimate is within the accuracy, and the rounds support it. It is
            false only for the result in an error.
        data: The `MeshData` that the solution lives on.
        history: For each round, its ``dofs``, ``cells``, ``estimate``, ``tol``, ``kind`` and
            ``iterations``, its ``assembly_s`` and ``solve_s``, and the ``seconds`` so far.
    """

    solution: Any
    estimate: float
    met: bool
    data: MeshData
    history: list[Round]


class AccuracyError(RuntimeError):
    """The accuracy was not reached. ``result`` has the best solution."""

    def __init__(self, message: str, result: AdaptiveResult | None = None) -> None:
        super().__init__(message)
        self.result = result


def solve_adaptively(
    create_problem: Callable[[MeshData], Any],
    mesh: Any,
    accuracy: float,
    *,
    n: int | None = None,
    tags: Groups = None,
    max_dofs: int | None = None,
    comm: MPI.Comm | None = None,
    quiet: bool = False,
) -> AdaptiveResult:
    """Solve a problem on finer and finer meshes, until its error is estimated to be small enough.

    The error is a(u − uₕ, u − uₕ) / a(u, u). For a linear problem that is the relative error of
    ∫fu, and for an eigenproblem about that of each eigenvalue. If the accuracy cannot be reached,
    you get a ``RuntimeError``, whose ``result`` has the best solution. Call it on all ranks.

    Args:
        create_problem: Given a `MeshData`, it returns a `LinearProblem`, a `NonlinearProblem` or an
            `EigenProblem` on that mesh. Leave out ``tol`` and ``kind``, and they are chosen.
        mesh: The name of a built-in domain, such as ``"disc"``, or the first mesh, as for
            `refine_boundary`. New vertices go onto the curves of a built-in domain, of a gmsh
            script, and of cells of a higher order. Any other mesh keeps its polygon.
        accuracy: From 1e-9 to 0.1. In 3D it is at least 1e-5.
        n: For an eigenproblem, the number of eigenvalues. By default 1.
        tags: The tags or names of the cells that make up Ω, as for `MeshData.exterior_bc`.
        max_dofs: No mesh with more vertices is solved on. By default 500,000, and 50,000 in 3D.
        comm: The ranks for a domain that is given by name. By default all.
        quiet: Whether to leave out the line that each round prints on standard error.

    Example:
        For s = ½ and f = 1 on (−1, 1), ∫u is π / 2 = 1.570796.

        >>> def create_problem(data):
        ...     V = fem.functionspace(data.mesh, ("Lagrange", 1))
        ...     u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
        ...     a = fl.fractional_laplacian(u, v, s=0.5)
        ...     return fl.LinearProblem(a, ufl.inner(1, v) * ufl.dx)
        >>> result = fl.solve_adaptively(create_problem, "interval", 1e-7)
        >>> value = MPI.COMM_WORLD.allreduce(fl.assemble_scalar(result.solution * ufl.dx))
        >>> print(f"{value.real:.5f}")
        1.57080
    """
    if not callable(create_problem):
        raise TypeError(
            f"create_problem must be a function of a MeshData, got {type(create_problem).__name__}."
        )
    if isinstance(mesh, str):
        h = SETTINGS[find_shape(mesh).dim].first_h
        mesh = create_domain(MPI.COMM_WORLD if comm is None else comm, mesh, h, 1.0)
    elif comm is not None:
        raise ValueError("comm is for a domain that is given by name. A mesh has its own.")
    data = as_mesh_data(mesh, tags)
    dim = data.mesh.topology.dim
    check_accuracy(accuracy, dim)
    if data._has_lost_curves:
        raise ValueError(
            "The mesh has curved cells that are not all triangles or tetrahedra of one order, so "
            "the error of its straight sides is unknown. Mesh the domain with those."
        )
    max_dofs = SETTINGS[dim].max_dofs if max_dofs is None else max_dofs
    if not isinstance(max_dofs, Integral) or max_dofs < 1:
        raise ValueError(f"max_dofs must be a positive whole number, got {max_dofs!r}.")
    if n is not None and (not isinstance(n, Integral) or n < 1):
        raise ValueError(f"n must be a positive whole number, got {n!r}.")

    search = Search(create_problem, data, float(accuracy), n, int(max_dofs))
    obstacle = None
    while not obstacle and not search.is_met:
        obstacle = search.advance()
        if not obstacle and not quiet and data.mesh.comm.rank == 0:
            done = search.history[-1]
            line = f"{done.dofs:,} dofs, estimated error {done.estimate:.1e}, {done.seconds:.1f} s"
            print(f"round {len(search.history)}: {line}", file=sys.stderr, flush=True)
    assert search.last is not None
    solution, data = search.last.solution, search.last.mesh.layered.data
    result = AdaptiveResult(solution, search.estimate.error, search.is_met, data, search.history)
    if obstacle:
        doubt = "" if search.estimate.is_steady else ", but no steady rate supports that"
        raise AccuracyError(
            f"The accuracy {accuracy:g} was not reached. The best solution has "
            f"{result.history[-1].dofs:,} dofs and an estimated error of {result.estimate:.1e}"
            f"{doubt}. {obstacle}",
            result,
        )
    return result


def check_accuracy(accuracy: Any, dim: int) -> None:
    """Refuse an accuracy that is out of range in ``dim`` dimensions."""
    least = SETTINGS[dim].least_accuracy
    if not isinstance(accuracy, Real):
        raise TypeError(f"accuracy must be a real number, got {accuracy!r}.")
    if not least <= float(accuracy) <= 0.1:
        raise ValueError(
            f"accuracy must lie between {least:g} and 0.1{' in 3D' * (dim == 3)}, got {accuracy}. "
            f"It is a relative error: try {1e-2 if dim == 3 else 1e-4:g}."
        )
