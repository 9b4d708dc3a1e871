"""Nonlinear problems, and obstacles."""

from collections.abc import Mapping, Sequence
from typing import Any

import ufl
from dolfinx import fem
from petsc4py import PETSc
from ufl.algorithms import extract_coefficients

from ..assembly.layout import as_list
from ..assembly.linear import Loads
from ..forms.splitting import is_zero, spaces_of
from ..solvers.newton import Newton
from .base import Equation
from .statement import Statement


class NonlinearProblem(Equation):
    """Find u such that F(u; v) = 0 for all v, by Newton's method.

    The arguments that are not listed here are those of `LinearProblem`.

    Args:
        F: The residual, or a list of them.
        u: The unknown, or a list of them. It holds the first guess, and receives the solution.
        J: The Jacobian, or a list of lists. By default it is derived from F.
        bounds: (lower, upper), each None, a ``Function`` in u's space, or a list of those. The
            problem is then the variational inequality: F ≥ 0 where u = lower, F ≤ 0 where
            u = upper, and F = 0 between.
        nullspace: The functions that the Jacobian maps to zero. u keeps its share of them.

    Example:
        For s = ½ on (−1, 1), the solution of (−Δ)^s u + u² = 2 − x² is √(1 − x²), whose integral
        is π / 2.

        >>> V = fem.functionspace(fl.create_interval(MPI.COMM_WORLD, h=0.004), ("Lagrange", 1))
        >>> u, v, x = fem.Function(V), ufl.TestFunction(V), ufl.SpatialCoordinate(V.mesh)
        >>> F = fl.fractional_laplacian(u, v, s=0.5)
        >>> F += ufl.inner(u**2 - (2 - x[0] ** 2), v) * ufl.dx
        >>> u = fl.NonlinearProblem(F, u).solve()
        >>> value = V.mesh.comm.allreduce(fl.assemble_scalar(u * ufl.dx))
        >>> print(f"{value.real:.2f}")
        1.57
    """

    _solver_class = staticmethod(lambda: PETSc.SNES)

    def __init__(
        self,
        F: Any,
        u: fem.Function | Sequence[fem.Function],
        *,
        bcs: Sequence[fem.DirichletBC] | None = None,
        J: Any = None,
        bounds: tuple[Any, Any] | None = None,
        kind: str | None = None,
        nullspace: Sequence[Any] | None = None,
        petsc_options_prefix: str | None = None,
        petsc_options: Mapping[str, Any] | None = None,
    ) -> None:
        J = _derive(F, u) if J is None else J
        # PETSc's default counts a value within 1e-8 of its bound as on it, in whatever units.
        exact_contact = {"snes_vi_zero_tolerance": 0} if bounds else {}
        petsc_options = exact_contact | dict(petsc_options or {})
        bounds = bounds if bounds and any(bound is not None for bound in bounds) else None
        # PETSc takes the rows that no bound holds from one matrix, and not from a nest.
        settings = {"unknowns": as_list(u), "is_merged": bounds is not None}
        super().__init__(
            J, bcs, kind, petsc_options_prefix, petsc_options, nullspace, F, **settings
        )
        system, self._J = self._system, J
        self._statement = Statement(F=F, u=u, bounds=bounds)
        self._create_unknowns(u)
        self._F = Loads(F, "F", system.constraints, kind)
        with self._working():
            self._newton = Newton(system, self._F, self._functions, petsc_options_prefix, bounds)
        self._x, self._b = self._newton.x, self._newton.b

    @property
    def F(self) -> Any:
        """The residual, or the list of them. One that has no nonlocal term is compiled."""
        return self._F.forms

    @property
    def J(self) -> Any:
        """The Jacobian, as it was passed or derived."""
        return self._J

    @property
    def bounds(self) -> Any:
        """(lower, upper), or None. To move a bound, change the values of its function."""
        return self._newton.bounds

    @property
    def solver(self) -> PETSc.SNES:
        """The nonlinear solver."""
        return self._newton.snes

    def solve(self) -> Any:
        """Solve, and return `u`. A failed solve raises a RuntimeError and leaves u as it was."""
        layout = self._system.layout
        before = layout.read(self._functions)
        try:
            with self._working():
                self._store_solution(self._newton.solve(before))
        except BaseException:
            layout.write(before, self._functions)
            raise
        return self._u


def _derive(F: Any, u: Any) -> Any:
    has_trial = any(isinstance(form, ufl.Form) and len(spaces_of(form)) > 1 for form in as_list(F))
    if has_trial or any(not is_zero(form) and not spaces_of(form) for form in as_list(F)):
        raise ValueError(
            "F must have a test function, and the Function u in place of a trial function."
        )
    if not all(isinstance(w, fem.Function) for w in as_list(u)):
        raise TypeError("u must be a Function, or a list of them.")
    blocks = [[_derivative(form, w) for w in as_list(u)] for form in as_list(F)]
    if any(all(block is None for block in row) for row in blocks):
        raise ValueError("F does not depend on u. Build it from the Function that you pass as u.")
    return blocks if isinstance(F, list | tuple) else blocks[0][0]


def _derivative(F: Any, u: fem.Function) -> ufl.Form | None:
    """UFL's derivative of a residual by u, or None if that is zero."""
    integrals = [] if is_zero(F) else F.integrals()
    with_u = ufl.Form([each for each in integrals if u in extract_coefficients(each)])
    if with_u.empty():
        return None
    return ufl.derivative(with_u, u, ufl.TrialFunction(u.function_space))
