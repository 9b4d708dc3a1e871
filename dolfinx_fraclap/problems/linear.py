"""Linear problems."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import NDArray
from petsc4py import PETSc

from ..assembly.linear import Linear
from ..matrices.vectors import multiply
from . import krylov
from .base import Problem
from .options import is_chosen
from .refinement import refine, solve_again

_INDEFINITE = (
    PETSc.KSP.ConvergedReason.DIVERGED_INDEFINITE_MAT,
    PETSc.KSP.ConvergedReason.DIVERGED_INDEFINITE_PC,
)


class LinearProblem(Problem):
    """Find u such that a(u, v) = L(v) for all v.

    The default solver is CG, or GMRES if the matrix is not symmetric or turns out indefinite.
    If nothing fixes the constant in u, as for ``exterior="none"``, the solution has the mean zero.

    Args:
        a: The bilinear form, or a list of lists of them, with None for a zero block.
        L: The linear form, or a list of them. It may be compiled, by ``fem.form``.
        bcs: Dirichlet conditions. The dofs on the mesh's boundary are constrained in any case.
        u: The function, or the list of them, that receives the solution. By default new ones.
        kind: ``"dense"`` or ``"h2"``. By default H² for large problems, unless the options need the
            matrix's entries.
        petsc_options_prefix: The solver's prefix in PETSc's options database. By default none.
        petsc_options: Options for the solver, which take precedence over the database.
    """

    def __init__(
        self,
        a: Any,
        L: Any,
        *,
        bcs: Sequence[fem.DirichletBC] | None = None,
        u: fem.Function | Sequence[fem.Function] | None = None,
        kind: str | None = None,
        petsc_options_prefix: str | None = None,
        petsc_options: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__(a, bcs, kind, petsc_options_prefix, petsc_options, L)
        system = self._system
        self._functions = system.check_functions(u)
        self._loads = system.compile_loads(L, "L")
        system.update()
        self._b, self._x = system.create_vector(), system.create_vector()
        self._solver = ksp = PETSc.KSP().create(system.comm)
        ksp.setOptionsPrefix(petsc_options_prefix)
        with self._working():
            krylov.set_defaults(ksp, system)
            # The method that we chose last, or None once the user has chosen one.
            self._method = None if is_chosen(ksp, "ksp_type") else ksp.getType()
            self._choose_method(self._is_hermitian())
            ksp.setFromOptions()
            krylov.prepare(ksp, system, self._functions)

    @property
    def b(self) -> PETSc.Vec:
        """The right-hand side of the last solve."""
        return self._b

    @property
    def u(self) -> Any:
        """The solution, or the list of them for a system."""
        return self._functions if self._system.nested else self._functions[0]

    @property
    def solver(self) -> PETSc.KSP:
        """The linear solver."""
        return self._solver

    def solve(self) -> Any:
        """Solve with the present coefficients, and return `u`.

        The matrix is assembled again only if something in it has changed. A solve that fails raises
        a RuntimeError, and leaves u as it was.
        """
        system, ksp = self._system, self._solver
        with self._working():
            if system.update():
                self._choose_method(self._is_hermitian())
            krylov.prepare(ksp, system, self._functions)
            system.assemble(self._loads, self._b.array)
            system.lift(self._b.array)
            krylov.check_finite(self._b, "right-hand side")
            masses = self._remove_mean_load()
            self._iterate()
            if ksp.getConvergedReason() in _INDEFINITE and self._choose_method(False):
                self._iterate()
            krylov.check_solution(ksp, self._b, self._x)
            if ksp.getConvergedReason() == PETSc.KSP.ConvergedReason.CONVERGED_RTOL:
                self._refine()
        self._x.array[system.fixed] = self._b.array_r[system.fixed]
        for ones, mass in zip(system.constants, masses, strict=True):
            self._x.array[:] -= ones * system.comm.allreduce(mass @ self._x.array_r)
        system.write(self._x.array_r, self._functions)
        return self.u

    def _remove_mean_load(self) -> list[NDArray[Any]]:
        """Make a singular problem solvable. Returns the weights of each free constant's mean."""
        system, b = self._system, self._b.array
        if not system.constants:
            return []
        V, volumes = system.spaces[0], np.empty_like(b)
        one = fem.Constant(V.mesh, np.ones(V.value_shape, PETSc.ScalarType))
        Linear(ufl.inner(one, ufl.TestFunction(V)) * ufl.dx).assemble(volumes)
        masses = [
            ones * volumes / system.comm.allreduce(ones @ volumes) for ones in system.constants
        ]
        if not self._is_hermitian():
            return masses
        for ones, mass in zip(system.constants, masses, strict=True):
            total, size = system.comm.allreduce(np.array([ones @ b, ones @ abs(b)]))
            if abs(total) > 1e-3 * abs(size):
                warnings.warn(
                    "Nothing fixes the constant in u, so the load must have the integral 0, and "
                    f"it has {total:.3g}. Its mean is removed. Add a reaction term or a "
                    "DirichletBC to keep it.",
                    stacklevel=3,
                )
            b -= total * mass
            if system.comm.allreduce(ones @ abs(b)) < 1e-12 * abs(size):
                b[ones > 0] = 0  # the load was constant, and only round-off is left
        return masses

    def _iterate(self) -> None:
        self._x.array[:] = self._system.read(self._functions)  # for ksp_initial_guess_nonzero
        self._solver.solve(self._b, self._x)

    def _refine(self) -> None:
        ksp, rest = self._solver, self._b.duplicate()

        def residual(x: NDArray[Any]) -> NDArray[Any]:
            return self._b.array_r - multiply(self.A, x)

        def improve(x: NDArray[Any], values: NDArray[Any]) -> NDArray[Any] | None:
            rest.array[:], self._x.array[:] = values, 0
            return x + self._x.array_r if solve_again(ksp, rest, self._x) else None

        x, rtol = self._x.array_r.copy(), ksp.getTolerances()[0]
        self._x.array[:] = refine(self._system, x, rtol, residual, improve)
        rest.destroy()

    def _is_hermitian(self) -> bool:
        return not self._system.nested and self._system.blocks[0, 0].form.is_hermitian()

    def _choose_method(self, definite: bool) -> bool:
        """Choose CG or GMRES, and say whether the choice is ours."""
        if self._method != self._solver.getType():
            self._method = None
            return False
        if definite:
            self._solver.setType("cg")
        else:
            krylov.use_gmres(self._solver)
        self._method = self._solver.getType()
        return True
