"""The matrices A and M of a local operator, the range of their eigenvalues, and (A + t M)⁻¹."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import NoReturn
from weakref import WeakValueDictionary

from mpi4py import MPI

import numpy as np

from ...matrices.algebra.combinations import Sum
from ...matrices.algebra.lanczos import Lanczos
from ...matrices.algebra.operator import Operator
from ...matrices.algebra.sparse_matrix import ROW_SUM, SparseMatrix, diagonal_matrix
from ...matrices.positive_inverse import PositiveInverse, choose_cholesky
from ...runtime.arrays import Array, Mask, Reals

Map = Callable[[Array], Array]
Shifts = list[tuple[float, PositiveInverse]]  # weights, each with the inverse of some A + t M
_PREFIX = "fraclap_spectral_"
# From a random start, so many steps miss half of the greatest eigenvalue with a chance below 1e-5,
# for up to 1e7 dofs (Kuczyński and Woźniakowski, SIAM J. Matrix Anal. Appl. 13, 1992).
_STEPS, _SAFETY = 15, 2


class Resolvents:
    """A and M without their ``fixed`` dofs. All is collective.

    Attributes:
        quotients: At each dof, the quotient of the two diagonals.
        lowest: A bound below all eigenvalues that are not zero.
        highest: A bound above them.
        smoothest: About the eigenvector of the lowest of them.
        has_null_space: Whether A has one.
    """

    def __init__(self, A: SparseMatrix, M: SparseMatrix, fixed: Mask) -> None:
        self.comm, self.fixed, self.free = A.comm, fixed, ~fixed
        self._check(A)
        self.A, self.M = (SparseMatrix(A.comm, X.entries().real, len(fixed)) for X in (A, M))
        self.quotients = self.A.diagonal() / self.M.diagonal()
        self._random = np.random.default_rng(self.comm.rank)
        self._inverses: WeakValueDictionary[float, PositiveInverse] = WeakValueDictionary()
        self.smoothest = self._find_greatest(self.M.apply, self._invert_nearly(), self.A)
        self.has_null_space = self._is_null(self.smoothest)
        if self.has_null_space:
            self.smoothest = self._find_smoothest_beside_null()
        self.lowest = self.energy(self.A, self.smoothest).real / _SAFETY
        roughest = self._find_greatest(self.A.apply, self.free_mass, self.M)
        self.highest = self.energy(self.A, roughest).real * _SAFETY

    def _check(self, A: SparseMatrix) -> None:
        values, diagonal = A.local.data, A.diagonal().real[self.free]
        if not self.comm.allreduce(self.free.any(), MPI.LOR):
            raise ValueError("The conditions of spectral_form fix every dof. Refine the mesh.")
        if not self.comm.allreduce(np.isfinite(values).all(), MPI.LAND):
            _refuse("has NaN or infinite entries")
        if self.comm.allreduce(values.imag.any(), MPI.LOR) or not A.is_hermitian(self.free):
            _refuse("is not symmetric, or is complex")
        if not self.comm.allreduce((diagonal > 0).all(), MPI.LAND):
            _refuse("gives some basis function no positive energy")

    def _factor(self, matrix: Operator, held: Mask) -> PositiveInverse:
        return PositiveInverse(matrix, held, _PREFIX, choose_cholesky(self.comm))

    def _invert_nearly(self) -> PositiveInverse:
        """The inverse of A, once its own round-off is added, which lifts any null space."""
        lift = diagonal_matrix(self.comm, ROW_SUM * self.A.diagonal())
        inverse = self._factor(Sum((1, self.A), (1, lift)), self.fixed)
        if not inverse.is_definite():
            _refuse("has a negative eigenvalue")
        return inverse

    def noise(self) -> Reals:
        """Random values on the free dofs."""
        return self._random.normal(size=len(self.free)) * self.free

    def energy(self, operator: Operator, x: Reals) -> complex:
        """xᵀ B x / xᵀ M x, for an operator B."""
        above, below = self.comm.allreduce(np.array([x @ B.apply(x) for B in (operator, self.M)]))
        return above / below

    def _find_greatest(self, product: Map, inverse: PositiveInverse, like: Operator) -> Reals:
        """About the first eigenvector of inverse × product. The inverted matrix is ``like`` one."""
        load = self.noise() * np.sqrt(abs(like.diagonal()))
        space = Lanczos(self.comm, product, inverse.apply, load, _STEPS)
        space.extend(_STEPS)
        return space.combine(space.eigenpairs()[1][:, -1])

    def _round_off(self, x: Reals) -> float:
        """That of the `energy` of A."""
        sizes = self.comm.allreduce(np.array([abs(x) @ self.A.scale(abs(x)), x @ self.M.apply(x)]))
        return ROW_SUM * sizes[0] / sizes[1]

    def _is_null(self, x: Reals) -> bool:
        value, round_off = self.energy(self.A, x).real, self._round_off(x)
        if value < -round_off:
            _refuse("has a negative eigenvalue")
        return value <= round_off

    def _find_smoothest_beside_null(self) -> Reals:
        """About the eigenvector of the least eigenvalue λ that is not zero.

        It makes λ / (λ + t)² greatest. If t² is the round-off times the least λ that is known, that
        passes over the null space, and over nothing else.
        """
        round_off = self._round_off(self.smoothest)
        known = self.comm.allreduce(self.quotients[self.free].min(initial=np.inf), MPI.MIN)
        while True:
            inverse = self.inverse(np.sqrt(round_off * _SAFETY * known))

            def product(x: Array, inverse: PositiveInverse = inverse) -> Array:
                return self.A.apply(inverse.apply(self.M.apply(x)))

            smoothest = self._find_greatest(product, inverse, self.A)
            before, known = known, self.energy(self.A, smoothest).real
            if known > before / _SAFETY:
                return smoothest

    def inverse(self, shift: float) -> PositiveInverse:
        """(A + shift × M)⁻¹, which is kept for as long as someone holds it."""
        inverse = self._inverses.get(shift)
        if not self.comm.allreduce(inverse is not None, MPI.LAND) or inverse is None:
            inverse = self._factor(Sum((1, self.A), (shift, self.M)), self.fixed)
            self._inverses[shift] = inverse
        return inverse

    def invert_shifts(self, weights: Mapping[float, float]) -> Shifts:
        """The weight of each shift, with its `inverse`."""
        return [(weight, self.inverse(shift)) for shift, weight in weights.items()]

    @cached_property
    def stiffness(self) -> PositiveInverse:
        """A⁻¹, on the loads that have a solution."""
        return self._invert_nearly() if self.has_null_space else self.inverse(0.0)

    @cached_property
    def free_mass(self) -> PositiveInverse:
        """M⁻¹ on the free dofs."""
        return self._factor(self.M, self.fixed)

    @cached_property
    def whole_mass(self) -> PositiveInverse:
        """M⁻¹ on all dofs."""
        return self._factor(self.M, np.zeros_like(self.fixed))


def apply_shifts(shifts: Shifts, load: Array) -> Array:
    """Σ wₖ (A + tₖ M)⁻¹ times a load."""
    return sum((weight * inverse.apply(load) for weight, inverse in shifts), np.zeros(len(load)))


def _refuse(fault: str) -> NoReturn:
    raise ValueError(
        f"The operator of spectral_form must be real, symmetric and positive, and this one {fault}."
    )
