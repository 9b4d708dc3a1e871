"""The two matrix formats: which to use, and their integration from compiled code."""

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from ..distribution.spread_mesh import spread_mesh
from ..distribution.surface import create_region, find_surface
from ..integration.integral import Integral
from ..integration.simplices import Region
from ..kernels import Fractional
from ..runtime import cache
from ..runtime.jit import require_compiler
from ..runtime.numbering import Numbering
from ..runtime.ownership import petsc_comm
from ..runtime.parallel import gather_on_node, together
from ..runtime.progress import show_progress, working
from . import dense, events
from .h2 import H2Matrix

KINDS = ("dense", "h2")
# From this many vertices on, by dimension, H² is as quick, or in 3D saves gigabytes. The figures
# are in docs/performance.md.
H2_FROM = {1: 1000, 2: 4000, 3: 20_000}


def choose_kind(kind: str | None, vertices: int, dim: int) -> str:
    """The user's format, or the one that suits the size."""
    if kind is None:
        return "h2" if vertices >= H2_FROM[dim] else "dense"
    if kind not in KINDS:
        raise ValueError(
            f'kind must be "dense" or "h2", got {kind!r}. A system is a MatNest by itself.'
        )
    return kind


def integrate_dense(
    matrix: PETSc.Mat, region: Region, vertices: Numbering, integral: Integral
) -> None:
    """Write K into a dense matrix of zeros, from each rank's ``region`` of the mesh."""
    _compile("dense", vertices.comm, len(region.cells.axes))
    with events.INTEGRATE:
        dense.integrate(matrix, region, vertices, integral)


def integrate_h2(region: Region, vertices: Numbering, integral: Integral) -> H2Matrix:
    """K as an H² matrix, from each rank's ``region`` of the mesh."""
    comm = petsc_comm(vertices.comm)
    _compile("h2", comm, len(region.cells.axes))
    with events.INTEGRATE:
        return H2Matrix(comm, region, vertices, integral)


def _compile(kind: str, comm: MPI.Intracomm, dim: int) -> None:
    """Fill the cache: by rank 0, and then by one rank of each node that does not see its result."""
    with together(comm):
        require_compiler()
    variant = f"{kind} {dim} {np.dtype(PETSc.ScalarType)}"
    for on_each_node in (False, True):
        if comm.allreduce(cache.is_complete(variant), MPI.LAND):
            return
        leader = gather_on_node(comm, comm.rank)[0] if on_each_node else 0
        with together(comm, patient=True):
            if comm.rank == leader and not cache.is_complete(variant):
                with (
                    working("compiling, on the first run only"),
                    cache.compiling(variant) as needed,
                ):
                    if needed:
                        _assemble_two_cells(kind, dim)


def _assemble_two_cells(kind: str, dim: int) -> None:
    simplex = np.concatenate([np.zeros((1, dim)), np.eye(dim)])
    points = np.concatenate([simplex, simplex + 100])
    mesh = spread_mesh(MPI.COMM_SELF, points, np.arange(len(points)).reshape(2, -1))
    problem = (
        create_region(mesh, find_surface(mesh)),
        mesh.vertices,
        Integral(Fractional(0.5), 1e-2),
    )
    with show_progress(False):
        if kind == "h2":
            H2Matrix(MPI.COMM_SELF, *problem).multiply(np.ones(len(points)))
        else:
            dense.integrate(dense.create_zeros(MPI.COMM_SELF, len(points)), *problem)
