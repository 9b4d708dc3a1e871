"""A bilinear form before constraints: its nonlocal terms, and the matrix of its local part."""

from typing import Any

from mpi4py import MPI

import dolfinx.fem.petsc
import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import NDArray
from petsc4py import PETSc

from ..forms.algebra import split
from ..runtime import compat
from ..runtime.arrays import fingerprint
from ..runtime.jit.local_forms import compile_form
from ..runtime.petsc.ownership import petsc_comm, temporary
from ..runtime.petsc.vectors import multiply, row_sizes, scale_sides

# Round-off is judged row by row: a fine cell or a stiff material says nothing about other rows.
_ASYMMETRY = 1e-13  # of an entry, relative to the sizes of its row and its column
_ROW_SUM = 16 * np.finfo(float).eps  # relative to the row's size, for its dozen or so entries


class Bilinear:
    """A bilinear form, before constraints."""

    def __init__(self, form: Any, comm: MPI.Intracomm) -> None:
        self.terms, local = split(form)
        self.comm = petsc_comm(comm)
        self._compiled = compile_form(local)
        self._sparse: PETSc.Mat | None = None
        self._state = b""

    def state(self) -> bytes:
        """A fingerprint of this rank's share of all that the form depends on. It is collective."""
        factors = fingerprint(np.array([term.factor() for term in self.terms]))
        operators = (term.operator.coefficients.state() for term in self.terms)
        return b"".join([factors, *operators, self._local_state()])

    def _local_state(self) -> bytes:
        if self._compiled is None:
            return b""
        return fingerprint(self._compiled.mesh.geometry.x, *compat.packed_data(self._compiled))

    def sparse(self) -> PETSc.Mat | None:
        """The matrix of the local part, if there is one. It is replaced, and never changed."""
        if self._compiled is None:
            return None
        state = self._local_state()
        if self.comm.allreduce(state != self._state, MPI.LOR):
            comm = petsc_comm(self.comm)
            # DOLFINx makes it on the mesh's communicator.
            with temporary(dolfinx.fem.petsc.assemble_matrix(self._compiled)) as new:
                new.assemble()
                self._sparse = PETSc.Mat().createAIJ(
                    new.getSizes(), new.getBlockSizes(), csr=new.getValuesCSR(), comm=comm
                )
            self._state = state
        return self._sparse

    def apply(
        self,
        values: NDArray[Any],
        noise: float = 0.0,
        kind: str | None = None,
        given: NDArray[np.bool_] | None = None,
    ) -> Any:
        """The action on a function's owned dofs. See `Operator.apply`."""
        result = sum(
            term.factor() * term.operator.apply(values, noise, kind, given) for term in self.terms
        )
        sparse = self.sparse()
        return result if sparse is None else result + multiply(sparse, values)

    def is_hermitian(self, free: NDArray[np.bool_]) -> bool:
        """Whether the rows and columns of the ``free`` dofs are, to round-off."""
        if any(term.factor().imag for term in self.terms):
            return False
        if (sparse := self.sparse()) is None:
            return True
        with temporary(sparse.hermitianTranspose(PETSc.Mat())) as skew:
            sizes = np.maximum(row_sizes(sparse), row_sizes(skew))
            weights = np.divide(free, np.sqrt(sizes), np.zeros(len(free)), where=sizes > 0)
            skew.axpy(-1, sparse)
            scale_sides(skew, weights, weights)
            return skew.norm(PETSc.NormType.INFINITY) <= _ASYMMETRY

    def ignores_constants(self) -> bool:
        """Whether every nonlocal term maps a constant to zero."""
        integrals = [term.operator.integral for term in self.terms]
        return all(not (part.has_exterior or part.is_product) for part in integrals)

    def has_medium(self) -> bool:
        """Whether any nonlocal term has a weight or an order that varies."""
        return any(term.operator.coefficients.vary for term in self.terms)

    def has_bonds(self) -> bool:
        """Whether any nonlocal term is a bond form."""
        return any(term.operator.has_bonds for term in self.terms)

    def nonlocal_symbol(self, eigenvalues: NDArray[np.float64]) -> NDArray[np.float64]:
        """The size of the nonlocal terms on waves that have these eigenvalues of the Laplacian."""
        values = np.zeros(len(eigenvalues))
        for term in self.terms:
            integral, dim = (
                term.operator.coefficients.integral(),
                term.operator.space.mesh.topology.dim,
            )
            if not integral.is_product:  # which is compact, so short waves have no energy in it
                part = integral.kernel.symbol(dim, eigenvalues, not integral.has_exterior)  # type: ignore
                values += abs(term.factor()) * part / (dim if term.operator.has_bonds else 1)
        return values

    def reaction(self, mode: NDArray[np.float64]) -> NDArray[Any]:
        """The local part's action on a mode, such as a constant. Mere round-off is set to 0."""
        if (sparse := self.sparse()) is None:
            return np.zeros(len(mode))
        sums = multiply(sparse, mode)
        with temporary(sparse.copy()) as columns:
            scale_sides(columns, np.ones(len(mode)), mode)
            return np.where(abs(sums) > _ROW_SUM * row_sizes(columns), sums, 0)


def mass_and_laplace(V: fem.FunctionSpace, is_elastic: bool = False) -> tuple[Bilinear, Bilinear]:
    """The two local forms by which others are measured.

    For bonds the second is elasticity with λ = μ, scaled to the Laplacian's mean over directions.
    """
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    laplace = Bilinear(laplace_integrand(u, v, is_elastic) * ufl.dx, V.mesh.comm)
    return Bilinear(ufl.inner(u, v) * ufl.dx, V.mesh.comm), laplace


def laplace_integrand(u: ufl.Argument, v: ufl.Argument, is_elastic: bool) -> Any:
    """That of the second of those forms."""
    if not is_elastic:
        return ufl.inner(ufl.grad(u), ufl.grad(v))
    (dim,) = u.ufl_shape
    strains = 2 * ufl.inner(ufl.sym(ufl.grad(u)), ufl.sym(ufl.grad(v)))
    return dim / (dim + 2) * (strains + ufl.inner(ufl.div(u), ufl.div(v)))
