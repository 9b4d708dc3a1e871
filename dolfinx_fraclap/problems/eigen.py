"""Eigenproblems."""

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import default_scalar_type, fem

from ..assembly.layout import as_list
from ..assembly.statement import create_forms, find_spaces
from ..forms.splitting import is_zero
from ..runtime.arrays import Array
from ..solvers import eigensolver
from ..solvers.pencil import Pencil
from .base import Problem
from .statement import Statement


class EigenProblem(Problem):
    """Find λ and u such that a(u, v) = λ m(u, v) for all v, by SLEPc.

    The arguments that are not listed here are those of `LinearProblem`.

    Args:
        a: A bilinear form, local or nonlocal. It need not be symmetric. A list of lists of forms
            is a block system, each of whose eigenfunctions is a list of functions.
        m: A bilinear form, local or nonlocal, such as ``u * v * ufl.dx``. It need not be definite.
        bcs: Dirichlet conditions, with the value zero.

    Example:
        For s = ½ on (−1, 1), the lowest eigenvalue is known to be 1.15777.

        >>> V = fem.functionspace(fl.create_interval(MPI.COMM_WORLD, h=0.004), ("Lagrange", 1))
        >>> u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
        >>> a = fl.fractional_laplacian(u, v, s=0.5)
        >>> values, functions = fl.EigenProblem(a, ufl.inner(u, v) * ufl.dx).solve(1)
        >>> print(f"{values[0]:.2f}")
        1.16
    """

    _solver_class = staticmethod(lambda: eigensolver.SLEPc.EPS)

    def __init__(
        self,
        a: Any,
        m: Any,
        *,
        bcs: Sequence[fem.DirichletBC] | None = None,
        kind: str | None = None,
        nullspace: Sequence[Any] | None = None,
        petsc_options_prefix: str | None = None,
        petsc_options: Mapping[str, Any] | None = None,
    ) -> None:
        if len(as_list(a)) != len(as_list(m)) or _is_empty(a) or _is_empty(m):
            raise ValueError("a and m must be bilinear forms with the same arguments.")
        find_spaces(m, find_spaces(a))
        super().__init__(a, bcs, kind, petsc_options_prefix, petsc_options, nullspace, m)
        self._statement = Statement(a=a, m=m)
        self._mass = create_forms(m, self._system.comm)
        with self._working():
            self._system.update()
            self._solver = eigensolver.Eigensolver(self._system.comm, petsc_options_prefix)

    @property
    def solver(self) -> Any:
        """The SLEPc EPS."""
        return self._solver.eps

    def solve(self, n: int) -> tuple[Array, list[Any]]:
        """The ``n`` lowest eigenvalues, or those nearest to ``eps_target``, and their functions.

        If a is not symmetric, the lowest are those of the least real part, and they may be complex.
        If m is not definite, they are the least positive ones.

        The values are in increasing order, and a multiple one is repeated. Each function has
        m(u, u) = 1, and is positive where it is largest. For symmetric forms they are orthogonal.
        """
        system = self._system
        with self._working():
            free = system.comm.allreduce(int((~system.fixed).sum()))
            if not isinstance(n, Integral) or not 1 <= n <= free:
                raise ValueError(
                    f"n must be a whole number from 1 to the {free} free dofs, got {n!r}."
                )
            if system.comm.allreduce(system.constraints.values().any(), MPI.LOR):
                raise ValueError(
                    "An eigenproblem takes Dirichlet conditions with the value zero only."
                )
            system.update()
            system.modes()  # which checks the user's
            values, vectors, _ = self._solver.solve(Pencil(system, self._mass), int(n))
        order = np.argsort(values, kind="stable")
        return values[order], [self._function(vectors[k]) for k in order]

    def _function(self, vector: Array) -> Any:
        layout = self._system.layout
        own = vector[abs(vector).argmax()] if len(vector) else 0
        peak = max(layout.comm.allgather(own), key=abs)
        dtype = np.result_type(vector.dtype, default_scalar_type)
        functions = [fem.Function(V, dtype=dtype) for V in layout.spaces]
        layout.write(vector * abs(peak) / peak, functions)
        return functions if layout.nested else functions[0]


def _is_empty(forms: Any) -> bool:
    return all(is_zero(form) for row in as_list(forms) for form in as_list(row))
