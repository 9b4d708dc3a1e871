"""The two matrices of an eigenproblem, in the form that SLEPc's methods need."""

from typing import Any

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from ..assembly.bilinear import Bilinear
from ..assembly.block import constrain_sparse
from ..assembly.system import System
from ..matrices.scaled import create_row_scaled
from ..runtime.petsc.vectors import diagonal_of, multiply, scale_sides

_OUT_OF_THE_WAY = 128  # the fixed dofs' eigenvalue, over the largest quotient of diagonals


class Pencil:
    """A x = λ B x over all dofs.

    Each fixed dof has an eigenvalue too, which its entry of B puts far from the wanted ones.

    Attributes:
        A: The system's matrix, which is never changed here.
        B: The matrix of m.
        is_free: Which owned dofs are free.
        free: The number of free dofs.
    """

    def __init__(self, system: System, mass: Bilinear, target: float) -> None:
        """``target`` is where eigenvalues are wanted. It is infinite for the largest ones."""
        self._system, comm = system, system.comm
        self._random = np.random.default_rng(comm.rank)
        self.is_free = free = ~system.fixed
        self.free = comm.allreduce(int(free.sum()))
        masses = diagonal_of(mass.sparse()).real[free]
        quotients = abs(diagonal_of(system.matrix)[free]) / masses
        self._highest = comm.allreduce(quotients.max(initial=0), MPI.MAX)
        self._coarsest = comm.allreduce(quotients.min(initial=np.inf), MPI.MIN)
        self._typical_mass = comm.allreduce(masses.sum()) / self.free
        if np.isinf(target):
            self._spurious = self._coarsest / _OUT_OF_THE_WAY**2
        else:
            self._spurious = _OUT_OF_THE_WAY * max(self._highest, abs(target))
        self.A = system.matrix
        self.B = constrain_sparse(mass.sparse(), ~free, ~free, 1 / self._spurious, PETSc.Mat())

    def row_factors(self) -> NDArray[np.float64]:
        """Factors that bring A's rows to a size of about 1, and all of B's to one size.

        SLEPc's LOBPCG goes wrong if entries are beyond about 1e10. The free rows share a factor and
        the fixed ones are diagonal, so scaling both matrices keeps them symmetric.
        """
        free_factor = 1 / (self._highest * self._typical_mass)
        return np.where(self._system.fixed, self._spurious / self._highest, free_factor)

    def balanced(self) -> tuple[PETSc.Mat, PETSc.Mat]:
        """A and B times the `row_factors`. The first refers to A, and is no copy of it."""
        factors = self.row_factors()
        B = self.B.copy()
        scale_sides(B, factors, np.ones(len(factors)))
        return create_row_scaled(self.A, factors), B

    def balanced_mass(self) -> float:
        """A typical entry of the balanced B."""
        return 1 / self._highest

    def round_off(self) -> float:
        """That of the residual of a constant, relative to its product with B."""
        free = ~self._system.fixed
        square = self._system.comm.allreduce(np.sum(abs(diagonal_of(self.A)[free]) ** 2))
        return np.finfo(float).eps * np.sqrt(square / self.free) / self._typical_mass

    def size_near_zero(self) -> float:
        """A size to measure errors by if an eigenvalue may be zero, or else 0."""
        size = self._negative_reaction()
        if self.free == self.A.getSize()[0]:
            size += self._smooth_quotient()
        return size

    def _negative_reaction(self) -> float:
        """About how far the local part of a lowers the eigenvalues, or 0 if it does not."""
        system = self._system
        sums = system.blocks[0, 0].form.reaction(np.ones(len(system.fixed))).real
        negative = -system.comm.allreduce(np.minimum(sums, 0).sum())
        if not negative:
            return 0.0
        return max(negative / (self._typical_mass * self.free), 1e-3 * self._coarsest)

    def _smooth_quotient(self) -> float:
        """The size of the Rayleigh quotient of a linear function of mean zero."""
        system = self._system
        x = system.spaces[0].tabulate_dof_coordinates()[:, 0].repeat(self.B.getBlockSize())
        x = x[: len(system.fixed)]
        x -= system.comm.allreduce(x.sum()) / self.free
        return abs(self.product(self.A, x) / self.product(self.B, x))

    def noise(self) -> NDArray[np.float64]:
        """Random values on the free dofs."""
        return self._random.normal(size=len(self.is_free)) * self.is_free

    def as_vector(self, values: NDArray[Any]) -> PETSc.Vec:
        """A new vector with these owned values."""
        vector = self.B.createVecRight()
        vector.array[:] = values
        return vector

    def product(self, matrix: PETSc.Mat, x: NDArray[Any]) -> float:
        """xᴴ × matrix × x."""
        return self._system.comm.allreduce(np.vdot(x, multiply(matrix, x))).real


def check_pencil(system: System, mass: Bilinear) -> None:
    """Refuse an eigenproblem that is not symmetric and definite, or has Dirichlet data."""
    comm, free = system.comm, ~system.fixed
    if not (system.blocks[0, 0].is_hermitian() and mass.is_hermitian(free)):
        raise ValueError("a and m must be symmetric, so that eigenvalues are real and ordered.")
    if comm.allreduce(bool(system.fixed_values().any()), MPI.LOR):
        raise ValueError("An eigenproblem takes Dirichlet conditions with the value zero only.")
    masses = diagonal_of(mass.sparse()).real[free]
    if not comm.allreduce(bool((masses > 0).all()), MPI.LAND):
        raise ValueError("m must be positive definite. Integrate it over the whole domain.")
