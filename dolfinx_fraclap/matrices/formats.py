"""The matrix formats: which to use, and their integration from compiled code."""

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from ..distribution.spread_mesh import spread_mesh
from ..distribution.surface import create_region, find_surface
from ..integration.integral import NO_BOND, Integral
from ..integration.radial.precision import may_be_single
from ..integration.simplices import Region
from ..kernels import Fractional
from ..runtime.jit import cache, require_compiler
from ..runtime.jit.compile_time import announce_compiling, counted_as_compiling
from ..runtime.mpi.numbering import Numbering
from ..runtime.mpi.parallel import gather_on_node, together
from ..runtime.petsc import events
from ..runtime.petsc.ownership import petsc_comm
from ..runtime.progress import show_progress, working
from . import dense
from .h2 import H2Matrix
from .memory import require_memory
from .sparse import BYTES_PER_ENTRY, SparseRows

KINDS = ("dense", "h2", "sparse")
# From this many vertices on, by dimension, H² is as quick to assemble, and smaller. The figures
# are in docs/performance.md.
H2_FROM = {1: 1000, 2: 4000, 3: 10_000}
# Up to this many entries a row, by dimension, a sparse matrix is smaller than H².
_SPARSE_UP_TO = {1: 150, 2: 1000, 3: 5000}
# By dimension: the mesh and the sparsest matrix, that of a horizon within one cell, take more.
_LEAST_BYTES_PER_ROW = {1: 500, 2: 2000, 3: 8000}


def check_kind(kind: str, has_horizons: bool) -> str:
    """The user's format, for a matrix whose kernels all have horizons or not."""
    if kind not in KINDS:
        raise ValueError(
            f'kind must be "dense", "h2" or "sparse", got {kind!r}. A system is a MatNest by '
            "itself."
        )
    if kind == "sparse" and not has_horizons:
        raise ValueError(
            'kind="sparse" needs a finite horizon on every kernel, since without one no entry is '
            'zero. Use "dense" or "h2".'
        )
    return kind


def suit_kind(vertices: int, dim: int, row_entries: float, needs_entries: bool) -> str:
    """The format for a matrix with so many entries in a row that are not zero."""
    if vertices >= H2_FROM[dim] and not needs_entries:
        return "sparse" if row_entries <= _SPARSE_UP_TO[dim] else "h2"
    return "sparse" if row_entries * BYTES_PER_ENTRY < vertices * np.float64().itemsize else "dense"


def require_least_memory(comm: MPI.Intracomm, kind: str | None, dim: int, vertices: float) -> None:
    """Refuse a matrix of so many vertices that would not fit, whatever its kernel and its tol."""
    if kind == "dense":
        dense.require_room(comm, vertices / comm.size, vertices)
    else:
        require_memory(
            comm,
            _LEAST_BYTES_PER_ROW[dim] * vertices / comm.size,
            f"A problem of about {vertices:.3g} dofs",
            "Use a coarser mesh (a larger --h, or a smaller --refine), or more nodes.",
        )


def integrate_dense(
    matrix: PETSc.Mat, region: Region, vertices: Numbering, integral: Integral
) -> None:
    """Write K into a dense matrix of zeros, from each rank's ``region`` of the mesh."""
    _compile("dense", vertices.comm, len(region.cells.axes), integral)
    with events.INTEGRATE:
        dense.integrate(matrix, region, vertices, integral)


def integrate_h2(region: Region, vertices: Numbering, integral: Integral) -> H2Matrix:
    """K as an H² matrix, from each rank's ``region`` of the mesh."""
    comm = petsc_comm(vertices.comm)
    _compile("h2", comm, len(region.cells.axes), integral)
    with events.INTEGRATE:
        return H2Matrix(comm, region, vertices, integral)


def integrate_sparse(region: Region, vertices: Numbering, integral: Integral) -> SparseRows:
    """K as sparse rows, from each rank's ``region`` of the mesh."""
    _compile("sparse", vertices.comm, len(region.cells.axes), integral)
    with events.INTEGRATE:
        return SparseRows(petsc_comm(vertices.comm), region, vertices, integral)


def _compile(kind: str, comm: MPI.Intracomm, dim: int, integral: Integral) -> None:
    """Fill the cache: by rank 0, and then by one rank of each node that does not see its result."""
    with together(comm):
        require_compiler()
    is_single = may_be_single(integral, dim)
    variant = f"{kind} {dim} {integral.has_horizon} {is_single} {np.dtype(PETSc.ScalarType)}"
    for on_each_node in (False, True):
        if comm.allreduce(cache.is_complete(variant), MPI.LAND):
            return
        if on_each_node:
            announce_compiling()
        leader = gather_on_node(comm, comm.rank)[0] if on_each_node else 0
        with counted_as_compiling(), together(comm, patient=True):
            if comm.rank == leader and not cache.is_complete(variant):
                with working("compiling"), cache.compiling(variant) as needed:
                    if needed:
                        _assemble_three_cells(kind, dim, integral.has_horizon, is_single)


def _assemble_three_cells(kind: str, dim: int, has_horizon: bool, is_single: bool) -> None:
    simplex = np.concatenate([np.zeros((1, dim)), np.eye(dim)])
    # The second is so close to the first that in 3D they are halved, and the third is far.
    points = np.concatenate([simplex, 2.05 / dim - simplex, simplex + 100])
    mesh = spread_mesh(MPI.COMM_SELF, points, np.arange(len(points)).reshape(3, -1))
    problem = (  # a bond is the cheap way to double precision
        create_region(mesh, find_surface(mesh)),
        mesh.vertices,
        Integral(
            Fractional(0.5, 1000 if has_horizon else np.inf),
            1e-2,
            bond=NO_BOND if is_single else (0, 0),
        ),
    )
    with show_progress(False):
        if kind == "h2":
            H2Matrix(MPI.COMM_SELF, *problem).multiply(np.ones(len(points)))
        elif kind == "sparse":
            SparseRows(MPI.COMM_SELF, *problem)
        else:
            dense.integrate(dense.create_zeros(MPI.COMM_SELF, len(points)), *problem)
