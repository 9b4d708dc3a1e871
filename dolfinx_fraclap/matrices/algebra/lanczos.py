"""Lanczos's method for W⁻¹A, where A and W are real and symmetric, and W is positive definite."""

from collections.abc import Callable

from mpi4py import MPI

import numpy as np
from scipy.linalg import eigh_tridiagonal

from ...runtime.arrays import Array, Reals

_INVARIANT = 1e-13  # of the greatest eigenvalue: a new vector that is shorter is round-off


class Lanczos:
    """A Krylov space of W⁻¹A that starts from W⁻¹ ``load``, with a basis that is orthonormal in W.

    ``product`` applies A, and ``solve`` applies W⁻¹. The space is kept orthogonal to some
    ``known`` vectors, which are given as rows, with their products with W. All is collective.

    Attributes:
        length: The norm of the first vector, in W.
        is_invariant: Whether the space has stopped growing, so that its eigenvalues are exact.
    """

    def __init__(
        self,
        comm: MPI.Comm,
        product: Callable[[Reals], Array],
        solve: Callable[[Reals], Array],
        load: Reals,
        most_steps: int,
        known: Reals | None = None,
    ) -> None:
        self._comm, self._product, self._solve = comm, product, solve
        # The basis, and its product with W. Rows take memory only once they are written.
        self._vectors, self._loads = np.empty((2, most_steps + 1, len(load)))
        self._known = np.empty((2, 0, len(load))) if known is None else known
        self._diagonal: list[float] = []
        self._beside: list[float] = []
        self.is_invariant = False
        self.length = self._append(load)

    def _append(self, load: Reals) -> float:
        for _ in range(2 if self._known.shape[1] else 0):  # once would leave too much round-off
            load = load - self._comm.allreduce(self._known[0] @ load) @ self._known[1]
        vector, row = self._solve(load).real, len(self._diagonal)
        length = max(self._comm.allreduce(vector @ load), 0) ** 0.5
        self.is_invariant = length <= _INVARIANT * np.abs(self._diagonal).max(initial=0)
        if not self.is_invariant:
            self._vectors[row], self._loads[row] = vector / length, load / length
        return length

    def extend(self, steps: int) -> None:
        """Let the space grow to so many dimensions, if it can."""
        while (count := len(self._diagonal) + 1) <= steps and not self.is_invariant:
            load = self._product(self._vectors[count - 1]).real
            recent = slice(max(count - 2, 0), count)
            shares = self._comm.allreduce(self._vectors[recent] @ load)
            load = load - shares @ self._loads[recent]
            # Round-off would bring the eigenvectors back that have been found.
            load -= self._comm.allreduce(self._vectors[:count] @ load) @ self._loads[:count]
            self._diagonal.append(shares[-1])
            self._beside.append(self._append(load))

    def eigenpairs(self) -> tuple[Reals, Reals]:
        """The eigenvalues on the space in increasing order, and their coordinates as columns."""
        return self._comm.bcast(eigh_tridiagonal(self._diagonal, self._beside[:-1]))

    def residuals(self, coordinates: Reals) -> Reals:
        """By how much each of the `eigenpairs` misses being one of W⁻¹A, in W's norm."""
        return self._beside[-1] * abs(coordinates[-1]) * (not self.is_invariant)

    def combine(self, coordinates: Reals) -> Reals:
        """The vector that has these coordinates, or one for each of their rows."""
        return coordinates @ self._vectors[: coordinates.shape[-1]]

    def combine_loads(self, coordinates: Reals) -> Reals:
        """W times that vector."""
        return coordinates @ self._loads[: coordinates.shape[-1]]
