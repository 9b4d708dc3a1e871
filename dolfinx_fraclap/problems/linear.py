"""Linear problems."""

from collections.abc import Mapping, Sequence
from typing import Any

import dolfinx.fem.petsc
import ufl
from dolfinx import fem
from petsc4py import PETSc

from .. import compat
from ..assembly import constrained_matrix
from ..forms import NonlocalForm
from . import krylov
from .options import options_set


class LinearProblem:
    """Find u such that a(u, v) = L(v) for all v.

    Args:
        a: The bilinear form.
        L: The load, any UFL linear form.
        bcs: Dirichlet conditions. The dofs on the mesh's boundary are constrained in any case.
        u: The function that receives the solution. By default a new one.
        kind: The matrix format, ``"dense"``.
        petsc_options_prefix: The solver's prefix in PETSc's options database. By default none.
        petsc_options: Options for the solver, which take precedence over the database.
    """

    def __init__(
        self,
        a: NonlocalForm,
        L: ufl.Form,
        *,
        bcs: Sequence[fem.DirichletBC] | None = None,
        u: fem.Function | None = None,
        kind: str | None = None,
        petsc_options_prefix: str | None = None,
        petsc_options: Mapping[str, Any] | None = None,
    ) -> None:
        self._bcs = list(bcs or [])
        self._A, self._fixed = constrained_matrix(a, self._bcs, 1.0, kind or "dense")
        V = a._space
        if [v.ufl_function_space() for v in L.arguments()] != [V]:
            raise ValueError("L must be a linear form in the test function of a's space.")
        if u is not None and u.function_space != V:
            raise ValueError("u belongs to another space than a. Use u = fem.Function(V).")
        self._u = fem.Function(V) if u is None else u
        self._L = fem.form(L)
        self._b = compat.create_vector(V)
        self._options = petsc_options_prefix, dict(petsc_options or {})
        self._solver = PETSc.KSP().create(V.mesh.comm)
        self._solver.setOptionsPrefix(petsc_options_prefix)
        krylov.set_defaults(self._solver, a._tol)
        with options_set(*self._options):
            self._solver.setFromOptions()
            krylov.set_operator(self._solver, self._A)

    @property
    def A(self) -> PETSc.Mat:
        """The matrix."""
        return self._A

    @property
    def b(self) -> PETSc.Vec:
        """The right-hand side of the last solve."""
        return self._b

    @property
    def solver(self) -> PETSc.KSP:
        """The linear solver."""
        return self._solver

    def solve(self) -> fem.Function:
        """Assemble the load and solve. A solve that fails raises, and leaves u as it was."""
        with self._b.localForm() as local:
            local.set(0)
        dolfinx.fem.petsc.assemble_vector(self._b, self._L)
        self._b.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
        self._b.array[self._fixed] = 0
        x = self._u.x.petsc_vec.copy()
        with options_set(*self._options):
            krylov.solve(self._solver, self._b, x)
        x.copy(self._u.x.petsc_vec)
        self._u.x.scatter_forward()
        return self._u
