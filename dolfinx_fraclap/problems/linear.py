"""Linear problems."""

from collections.abc import Mapping, Sequence
from typing import Any

from dolfinx import fem
from petsc4py import PETSc

from . import krylov
from .base import Problem
from .options import is_chosen

_INDEFINITE = (
    PETSc.KSP.ConvergedReason.DIVERGED_INDEFINITE_MAT,
    PETSc.KSP.ConvergedReason.DIVERGED_INDEFINITE_PC,
)


class LinearProblem(Problem):
    """Find u such that a(u, v) = L(v) for all v.

    The default solver is CG, or GMRES if the matrix is not symmetric or turns out indefinite.

    Args:
        a: The bilinear form, or a list of lists of them, with None for a zero block.
        L: The linear form, or a list of them.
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
        super().__init__(a, bcs, kind, petsc_options_prefix, petsc_options)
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
            self._iterate()
            if ksp.getConvergedReason() in _INDEFINITE and self._choose_method(False):
                self._iterate()
            krylov.check_solution(ksp, self._b, self._x)
        self._x.array[system.fixed] = self._b.array_r[system.fixed]
        system.write(self._x.array_r, self._functions)
        return self.u

    def _iterate(self) -> None:
        self._x.array[:] = self._system.read(self._functions)  # for ksp_initial_guess_nonzero
        self._solver.solve(self._b, self._x)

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
