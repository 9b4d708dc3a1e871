"""The matrix formats: which to use, and how each is made."""

from collections.abc import Callable
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from ..distribution.workload import Request
from ..runtime.arrays import Mask
from ..runtime.mpi.parallel import blas_threads
from ..runtime.petsc import events
from . import dense, shell, sparse
from .algebra.operator import Fixed, Operator
from .compiling import fill_cache, variant_of
from .general.matrix import GeneralMatrix
from .h2 import H2Matrix
from .matrix import block_types
from .memory import require_memory

# The K of each of a request's bonds, given the boundary and the earlier ones, if there are any.
_Create = Callable[[Request, Mask, Any], list[Operator]]


class Format(NamedTuple):
    """A way to store K, and to write an operator that has K in it into a PETSc matrix."""

    name: str
    petsc_type: str  # the end of that matrix's type
    create: _Create
    assemble: Callable[[Operator, Fixed, PETSc.Mat], PETSc.Mat]

    def integrate(self, request: Request, boundary: Mask, earlier: Any) -> list[Operator]:
        """Each bond's K in this format. Rows and columns on the ``boundary`` may be left out."""
        if request.integral.kernel.is_radial:  # any other needs no compiled code
            variant = variant_of(self.name, len(request.region.cells.axes), request.integral)
            fill_cache(request.vertices.comm, variant, self.create)
        with events.INTEGRATE, blas_threads(1):  # the products are too small to gain from threads
            return self.create(request, boundary, earlier)


def _bond_by_bond(create: Callable[[Request, Mask, Any], Operator]) -> _Create:
    """Make each K by itself, as formats with far blocks must."""

    def create_all(request: Request, boundary: Mask, earlier: Any) -> list[Operator]:
        integrals = [request.integral._replace(bonds=(bond,)) for bond in request.integral.bonds]
        return [
            create(request._replace(integral=integral), boundary, earlier and earlier[k])
            for k, integral in enumerate(integrals)
        ]

    return create_all


def _create_h2(request: Request, *_: Any) -> Operator:
    return (H2Matrix if request.integral.kernel.is_radial else GeneralMatrix)(request)


DENSE = Format("dense", "dense", _bond_by_bond(dense.DenseMatrix), dense.assemble)
H2 = Format("h2", "python", _bond_by_bond(_create_h2), shell.assemble)
SPARSE = Format(
    "sparse", "aij", lambda request, *_: sparse.integrate(request), sparse.assemble_large
)
FORMATS = {each.name: each for each in (DENSE, H2, SPARSE)}
# From this many vertices on, by dimension, H² is as quick to assemble, and smaller. The figures
# are in docs/performance.md.
H2_FROM = {1: 1000, 2: 4000, 3: 10_000}
# Up to this many entries a row, by dimension, a sparse matrix is smaller than H².
_SPARSE_UP_TO = {1: 150, 2: 1000, 3: 5000}
# By dimension: the mesh and the sparsest matrix, that of a horizon within one cell, take more.
_LEAST_BYTES_PER_ROW = {1: 500, 2: 2000, 3: 8000}


def find_format(kind: str, horizon: float) -> Format:
    """The format that the user has named, for kernels whose longest horizon is given."""
    if kind not in FORMATS:
        raise ValueError(
            f'kind must be "dense", "h2" or "sparse", got {kind!r}. A system is a MatNest by '
            "itself."
        )
    if FORMATS[kind] is SPARSE and horizon == np.inf:
        raise ValueError(
            'kind="sparse" needs a finite horizon on every kernel, and takes no spectral_form, '
            'since then no entry is zero. Use "dense" or "h2".'
        )
    return FORMATS[kind]


def suit_format(vertices: int, dim: int, row_entries: float, needs_entries: bool) -> Format:
    """The format for a matrix with so many entries in a row that are not zero."""
    if vertices >= H2_FROM[dim] and not needs_entries:
        return SPARSE if row_entries <= _SPARSE_UP_TO[dim] else H2
    is_smaller = row_entries * sparse.BYTES_PER_ENTRY < vertices * np.float64().itemsize
    return SPARSE if is_smaller else DENSE


def format_to_add(matrix: PETSc.Mat, horizon: float) -> Format:
    """The format of kernels with this longest horizon, if they are added to a matrix or a nest."""
    types = block_types(matrix)
    if all(name.endswith(SPARSE.petsc_type) for name in types) and horizon < np.inf:
        return SPARSE
    return H2 if H2.petsc_type in types else DENSE


def require_least_memory(comm: MPI.Intracomm, kind: str | None, dim: int, vertices: float) -> None:
    """Refuse a matrix of so many vertices that would not fit, whatever its kernel and its tol."""
    if kind == DENSE.name:
        dense.require_room(comm, vertices / comm.size, vertices)
    else:
        require_memory(
            comm,
            _LEAST_BYTES_PER_ROW[dim] * vertices / comm.size,
            f"A problem of about {vertices:.3g} dofs",
            "Use a coarser mesh (a larger --h, or a smaller --refine), or more nodes.",
        )
