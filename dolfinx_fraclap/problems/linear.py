"""Linear problems."""

from collections.abc import Mapping, Sequence
from typing import Any

from mpi4py import MPI

from dolfinx import fem
from numpy.typing import NDArray
from petsc4py import PETSc

from ..runtime.petsc.options import is_chosen
from ..runtime.petsc.ownership import petsc_comm, temporary
from ..runtime.petsc.vectors import multiply
from ..solvers import floating, krylov
from ..solvers.refinement import refine, solve_again
from .base import Equation

_CORRECTION_RTOL = 1e-4  # a correction needs few digits, and another follows if it needs more
_INDEFINITE = (
    PETSc.KSP.ConvergedReason.DIVERGED_INDEFINITE_MAT,
    PETSc.KSP.ConvergedReason.DIVERGED_INDEFINITE_PC,
)


class LinearProblem(Equation):
    """Find u such that a(u, v) = L(v) for all v.

    The default solver is CG, or GMRES if the matrix is not symmetric or turns out indefinite.
    If nothing fixes the constant in u, as for ``exterior="none"``, the solution has the mean zero.
    For a `bond_form` it then has no mean rotation either.

    Args:
        a: The bilinear form, or a list of lists of them, with None for a zero block.
        L: The linear form, or a list of them. It may be compiled, by ``fem.form``.
        bcs: Dirichlet conditions. The dofs on the mesh's boundary are constrained in any case.
        u: The function, or the list of them, that receives the solution. By default new ones.
        kind: ``"dense"``, ``"h2"`` or ``"sparse"``. By default H² for large problems, unless the
            options need the matrix's entries; and sparse wherever a horizon makes that smaller.
        petsc_options_prefix: The solver's prefix in PETSc's options database. By default none.
        petsc_options: Options for the solver, which take precedence over the database.

    Example:
        For s = ½ and f = 1 on (−1, 1), the solution is √(1 − x²), whose integral is π / 2.

        >>> V = fem.functionspace(fl.create_interval(MPI.COMM_WORLD, h=0.004), ("Lagrange", 1))
        >>> u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
        >>> a = fl.fractional_laplacian(u, v, s=0.5)
        >>> uh = fl.LinearProblem(a, ufl.inner(1, v) * ufl.dx).solve()
        >>> value = V.mesh.comm.allreduce(fl.assemble_scalar(uh * ufl.dx))
        >>> print(f"{value.real:.2f}")
        1.57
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
        self._a = a
        self._create_unknowns(u)
        self._loads = system.compile_loads(L, "L")
        self._solver = ksp = PETSc.KSP().create(petsc_comm(system.comm))
        ksp.setOptionsPrefix(petsc_options_prefix)
        self._given = PETSc.Mat()  # the matrix that we gave the solver last
        self._x_count = self._x.stateGet()  # PETSc's count of changes to x, as we left it
        with self._working():
            krylov.set_defaults(ksp, system)
            # The method that we chose last, or None once the user has chosen one.
            self._method = None if is_chosen(ksp, "ksp_type") else ksp.getType()
            self._update_matrix()
            ksp.setFromOptions()
            krylov.prepare(ksp, system, self._functions)
        system.accept_blocks()

    @property
    def a(self) -> Any:
        """The bilinear form, as it was passed."""
        return self._a

    @property
    def L(self) -> Any:
        """The linear form, or the list of them. One that has no nonlocal term is compiled."""
        forms = [load.form for load in self._loads]
        return forms if self._system.nested else forms[0]

    @property
    def solver(self) -> PETSc.KSP:
        """The linear solver."""
        return self._solver

    def solve(self) -> Any:
        """Solve with the present coefficients and conditions, and return `u`.

        The matrix is assembled again only if something in it has changed. A solve that fails raises
        a RuntimeError, and leaves u as it was.
        """
        system, ksp = self._system, self._solver
        self._functions = system.check_functions(self._u)
        with self._working():
            self._update_matrix()
            krylov.prepare(ksp, system, self._functions)
            system.assemble(self._loads, self._b.array)
            system.lift(self._b.array)
            krylov.check_finite(self._b, "right-hand side")
            floating.warn_of_faint_reaction(system)
            weights = floating.mean_weights(system)
            if weights and self._is_hermitian():
                floating.remove_mean_load(system, weights, self._b.array)
            self._iterate()
        self._x.array[system.fixed] = self._b.array[system.fixed] = system.fixed_values()[
            system.fixed
        ]
        floating.remove_mean(system, weights, self._x.array)
        self._store_solution()
        system.accept_blocks()
        self._x_count = self._x.stateGet()
        return self._u

    def _update_matrix(self) -> None:
        system = self._system
        if system.update():
            self._choose_method(self._is_hermitian())
        krylov.give_matrix(self._solver, system.matrix, system.matrix is not self._given)
        self._given = system.matrix

    def _iterate(self) -> None:
        ksp, x = self._solver, self._x
        # The guess for ksp_initial_guess_nonzero is u, unless the user has written one into x.
        is_ours = self._system.comm.allreduce(x.stateGet() == self._x_count, MPI.LAND)
        guess = self._system.read(self._functions) if is_ours else x.array_r.copy()
        try:
            x.array[:] = guess
            ksp.solve(self._b, x)
            if ksp.getConvergedReason() in _INDEFINITE and self._choose_method(False):
                x.array[:] = guess
                ksp.solve(self._b, x)
        finally:
            self._x_count = x.stateGet()
        krylov.check_solution(ksp, self._system, self._b, x)
        is_direct = ksp.getType() == "preonly"
        if is_direct or ksp.getConvergedReason() == PETSc.KSP.ConvergedReason.CONVERGED_RTOL:
            self._refine()

    def _refine(self) -> None:
        ksp = self._solver
        matrix = ksp.getOperators()[0]

        def residual(x: NDArray[Any]) -> NDArray[Any]:
            return self._b.array_r - multiply(matrix, x)

        def improve(x: NDArray[Any], values: NDArray[Any]) -> NDArray[Any] | None:
            with temporary(self._b.duplicate()) as rest:
                rest.array[:], self._x.array[:] = values, 0
                return x + self._x.array_r if solve_again(ksp, rest, self._x) else None

        x, rtol = self._x.array_r.copy(), ksp.getTolerances()[0]
        ksp.setTolerances(rtol=max(rtol, _CORRECTION_RTOL))
        try:
            self._x.array[:] = refine(self._system, x, rtol, residual, improve)
        finally:
            ksp.setTolerances(rtol=rtol)

    def _is_hermitian(self) -> bool:
        return not self._system.nested and self._system.blocks[0, 0].is_hermitian()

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
