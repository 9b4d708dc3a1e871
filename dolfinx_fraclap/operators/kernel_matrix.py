"""One scalar integral's matrix K in each format, integrated once and kept."""

from collections.abc import Callable
from typing import Any

from mpi4py import MPI

from numpy.typing import NDArray
from petsc4py import PETSc

from ..distribution.parts import are_connected
from ..integration.integral import Bond, Integral
from ..integration.simplices import Region
from ..matrices import dense, formats
from ..matrices.h2 import H2Matrix
from ..matrices.sparse import SparseRows
from ..runtime.mpi.numbering import Numbering
from ..runtime.petsc.ownership import Seal, recycle
from ..runtime.petsc.vectors import diagonal_of, multiply
from .coefficients import Coefficients
from .domain import Domain
from .spaces import mesh_of


class Stored:
    """K on the vertices of a ``domain``. Its rows of boundary dofs have no meaning.

    Nor have those columns, but in rows that a horizon keeps from reaching beyond the mesh.
    """

    def __init__(self, domain: Domain, coefficients: Coefficients, bond: Bond) -> None:
        self._domain, self._coefficients, self._bond = domain, coefficients, bond
        self._state = b""  # of the mesh and the coefficients that the matrices are for
        self._kept: dict[str, Any] = {}  # by format, but for the dense one
        self._dense, self._seal = PETSc.Mat(), Seal()
        self._was_asked_for_matrix = False

    @property
    def is_constrained(self) -> bool:
        """Whether the dense K has the identity on boundary dofs."""
        integral = self._coefficients.integral()
        return not (integral.has_horizon and integral.has_exterior)

    def has(self, kind: str) -> bool:
        """Whether K is kept in this format, and is still right."""
        comm, state = self._domain.comm, self._coefficients.state()
        if comm.allreduce(state != self._state, MPI.LOR):
            self._kept, self._seal, self._state = {}, Seal(), state
        if kind == "dense":
            return comm.allreduce(self._seal.is_intact(), MPI.LAND)
        return kind in self._kept

    def dense(self) -> PETSc.Mat:
        """K, dense. This object keeps it."""
        if not self.has("dense"):
            self._dense = self._integrate_dense(self._dense)
            self._seal = Seal(self._dense)
        return self._dense

    def create_dense(self) -> PETSc.Mat:
        """As `dense`, for the caller to own.

        Most programs ask once. So the first K is integrated straight into the caller's matrix and
        is not kept, which saves a copy of the largest object in the program.
        """
        is_first = not self._was_asked_for_matrix
        self._was_asked_for_matrix = True
        if not self.has("dense") and is_first:
            return self._integrate_dense(PETSc.Mat())
        kept = self.dense()
        copy = dense.allocate(self._domain.comm, self._domain.owned)
        copy.getDenseArray()[:] = kept.getDenseArray(readonly=True)
        return copy

    def compressed(self) -> H2Matrix:
        """K as an H² matrix."""
        return self._keep("h2", formats.integrate_h2)

    def sparse(self) -> SparseRows:
        """K as sparse rows."""
        return self._keep("sparse", formats.integrate_sparse)

    def multiply(self, kind: str, x: NDArray[Any]) -> NDArray[Any]:
        """K x in this format, from owned entries to owned entries."""
        if kind == "dense":
            return multiply(self.dense(), x)
        return (self.compressed() if kind == "h2" else self.sparse()).multiply(x)

    def diagonal(self, kind: str) -> NDArray[Any]:
        """The owned entries of the diagonal, in this format."""
        if kind == "dense":
            return diagonal_of(self.dense())
        return (self.compressed() if kind == "h2" else self.sparse()).diagonal()

    def _prepare(self) -> tuple[Region, Numbering, Integral]:
        """The arguments of the functions that integrate."""
        region, vertices = self._domain.prepare()
        region = region._replace(values=self._coefficients.values())
        integral = self._coefficients.integral()._replace(bond=self._bond)
        if integral.has_horizon and not integral.has_exterior and not integral.is_product:
            mesh = mesh_of(self._domain.space)
            cells = mesh.cells[self._coefficients.active_cells()]
            integral = integral._replace(has_islands=not are_connected(mesh, cells))
        return region, vertices, integral

    def _keep(self, kind: str, integrate: Callable[..., Any]) -> Any:
        if not self.has(kind):
            self._kept[kind] = integrate(*self._prepare())
        return self._kept[kind]

    def _integrate_dense(self, matrix: PETSc.Mat) -> PETSc.Mat:
        """K, in ``matrix`` if that can take it, or else in a new one."""
        domain, problem = self._domain, self._prepare()
        if recycle(matrix, "dense"):
            matrix.getDenseArray()[:] = 0
        else:
            matrix = dense.allocate(domain.comm, domain.owned)
        formats.integrate_dense(matrix, *problem)
        dense.constrain(matrix, domain.boundary[: domain.owned] & self.is_constrained, 1.0)
        return matrix
