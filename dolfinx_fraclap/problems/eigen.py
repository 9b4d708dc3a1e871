"""Eigenproblems."""

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np
from dolfinx import fem
from numpy.typing import NDArray

from ..assembly.bilinear import Bilinear
from ..forms.algebra import NonlocalForm, spaces_of, split
from ..solvers.eigensolver import Eigensolver
from ..solvers.pencil import check_pencil
from .base import Problem


class EigenProblem(Problem):
    """Find λ and u such that a(u, v) = λ m(u, v) for all v, by SLEPc's LOBPCG.

    Args:
        a: A symmetric bilinear form with a nonlocal term.
        m: A symmetric, positive definite UFL form, such as ``u * v * ufl.dx``.
        bcs: Dirichlet conditions, with the value zero.
        kind: As for `LinearProblem`.
        petsc_options_prefix: As for `LinearProblem`.
        petsc_options: As for `LinearProblem`.

    Example:
        For s = ½ on (−1, 1), the lowest eigenvalue is known to be 1.15777.

        >>> V = fem.functionspace(fl.create_interval(MPI.COMM_WORLD, h=0.004), ("Lagrange", 1))
        >>> u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
        >>> a = fl.fractional_laplacian(u, v, s=0.5)
        >>> values, functions = fl.EigenProblem(a, ufl.inner(u, v) * ufl.dx).solve(1)
        >>> print(f"{values[0]:.2f}")
        1.16
    """

    def __init__(
        self,
        a: NonlocalForm,
        m: Any,
        *,
        bcs: Sequence[fem.DirichletBC] | None = None,
        kind: str | None = None,
        petsc_options_prefix: str | None = None,
        petsc_options: Mapping[str, Any] | None = None,
    ) -> None:
        if isinstance(a, list | tuple) or isinstance(m, list | tuple):
            raise TypeError(
                "EigenProblem does not take a block system. Put the fields in one vector-valued "
                "space, or pass assemble_matrix of the blocks to SLEPc yourself."
            )
        terms, local = split(m)
        if not isinstance(a, NonlocalForm) or terms or local is None:
            raise TypeError("a must be one form with a nonlocal term, and m one UFL form.")
        super().__init__(a, bcs, kind, petsc_options_prefix, petsc_options)
        if spaces_of(m) != spaces_of(a):
            raise ValueError("m must be a bilinear form with the same arguments as a.")
        self._mass = Bilinear(m, self._system.comm)
        self._update_matrix()
        self._solver = Eigensolver(self._system, self._mass, petsc_options_prefix)

    @property
    def solver(self) -> Any:
        """The SLEPc EPS."""
        return self._solver.eps

    def solve(self, n: int) -> tuple[NDArray[np.float64], list[fem.Function]]:
        """The ``n`` lowest eigenvalues, or those nearest to ``eps_target``, and their functions.

        The values are in increasing order, and a multiple one is repeated. The functions are
        orthonormal in m, and each is positive where it is largest.
        """
        system = self._system
        with self._working():
            free = system.comm.allreduce(int((~system.fixed).sum()))
            if not isinstance(n, Integral) or not 1 <= n <= free:
                raise ValueError(
                    f"n must be a whole number from 1 to the {free} free dofs, got {n!r}."
                )
            self._update_matrix()
            check_pencil(system, self._mass)
            pairs = self._solver.solve(int(n))
        values = np.array([pair.value for pair in pairs])
        return values, [self._function(pair.vector) for pair in pairs]

    def _update_matrix(self) -> None:
        self._system.update(null_space=False)  # a constant is an eigenfunction like any other

    def _function(self, vector: NDArray[Any]) -> fem.Function:
        peak = max(self._system.comm.allgather(max(vector, key=abs, default=0)), key=abs)
        u = fem.Function(self._system.spaces[0])
        self._system.write(vector * abs(peak) / peak, [u])
        return u
