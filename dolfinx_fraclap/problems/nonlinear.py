"""Nonlinear problems, and obstacles."""

import weakref
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from dolfinx import fem
from numpy.typing import NDArray
from petsc4py import PETSc

from ..assembly.system import as_list, is_zero
from ..forms.algebra import derivative, spaces_of
from ..runtime.petsc.options import reason_name
from ..runtime.petsc.ownership import petsc_comm
from ..runtime.petsc.vectors import diagonal_of
from ..solvers import krylov
from ..solvers.bounds import check_bounds, is_between_bounds, set_bounds
from ..solvers.refinement import field_sizes, refine, solve_again
from .base import Equation

_REASON = PETSc.SNES.ConvergedReason
_RELATIVE = (_REASON.CONVERGED_FNORM_RELATIVE, _REASON.CONVERGED_SNORM_RELATIVE)
_ROUND_OFF = 2e-15  # of a row of the residual, relative to its diagonal entry times the size of u
_MAX_STEPS = 200  # the contact set of an obstacle can move by one layer of cells a step


class NonlinearProblem(Equation):
    """Find u such that F(u; v) = 0 for all v, by Newton's method.

    Args:
        F: The residual, or a list of them.
        u: The unknown, or a list of them. It holds the first guess, and receives the solution.
        bcs: Dirichlet conditions. The dofs on the mesh's boundary are constrained in any case.
        J: The Jacobian, or a list of lists. By default it is derived from F.
        bounds: (lower, upper), each a ``Function`` in u's space or None. The problem is then the
            variational inequality: F ≥ 0 where u = lower, F ≤ 0 where u = upper, and F = 0 between.
        kind: As for `LinearProblem`.
        petsc_options_prefix: As for `LinearProblem`.
        petsc_options: As for `LinearProblem`.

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

    def __init__(
        self,
        F: Any,
        u: fem.Function | Sequence[fem.Function],
        *,
        bcs: Sequence[fem.DirichletBC] | None = None,
        J: Any = None,
        bounds: tuple[fem.Function | None, fem.Function | None] | None = None,
        kind: str | None = None,
        petsc_options_prefix: str | None = None,
        petsc_options: Mapping[str, Any] | None = None,
    ) -> None:
        J = _derive(F, u) if J is None else J
        # PETSc's default counts a value within 1e-8 of its bound as on it, in whatever units.
        exact_contact = {"snes_vi_zero_tolerance": 0} if bounds else {}
        petsc_options = exact_contact | dict(petsc_options or {})
        super().__init__(J, bcs, kind, petsc_options_prefix, petsc_options, F)
        system = self._system
        self._J = J
        self._create_unknowns(u)
        self._residuals = system.compile_loads(F, "F")
        self._bounds = bounds if bounds and any(bound is not None for bound in bounds) else None
        if self._bounds:
            check_bounds(system, self._bounds)
        self._solver = snes = PETSc.SNES().create(petsc_comm(system.comm))
        snes.setOptionsPrefix(petsc_options_prefix)
        snes.setType("vinewtonrsls" if self._bounds else "newtonls")
        snes.setTolerances(rtol=min(1e-9, system.tol() / 10), max_it=_MAX_STEPS)
        snes.setFunction(_weak(self._residual), self._b)
        self._given = PETSc.Mat()  # the matrix that we gave the solver last
        with self._working():
            krylov.set_defaults(snes.getKSP(), system, _weak(self._inactive))
            snes.setFromOptions()
            self._update_jacobian()
            self._give_matrix()

    @property
    def F(self) -> Any:
        """The residual, or the list of them. One that has no nonlocal term is compiled."""
        forms = [residual.form for residual in self._residuals]
        return forms if self._system.nested else forms[0]

    @property
    def J(self) -> Any:
        """The Jacobian, as it was passed or derived."""
        return self._J

    @property
    def bounds(self) -> Any:
        """(lower, upper), or None. To move a bound, change the values of its function."""
        return self._bounds

    @property
    def solver(self) -> PETSc.SNES:
        """The nonlinear solver."""
        return self._solver

    def solve(self) -> Any:
        """Solve, and return `u`. A failed solve raises a RuntimeError and leaves u as it was."""
        before = self._system.read(self._functions)
        try:
            with self._working():
                self._iterate(before)
        except BaseException:
            self._system.write(before, self._functions)
            raise
        return self._u

    def _iterate(self, guess: NDArray[Any]) -> None:
        system, snes = self._system, self._solver
        guess = np.where(system.fixed, system.solver_values(), guess)
        if self._bounds:
            guess = set_bounds(snes, system, self._bounds, guess)
        if snes.getType() == "vinewtonrsls":
            snes.getKSP().reset()  # it has the size of the last inactive set
        self._x.array[:] = guess
        # Once outside PETSc, so that bad input is raised as it is.
        self._diagonal = np.zeros(len(guess))
        self._residual(snes, self._x, self._b)
        krylov.check_finite(self._b, "residual at the first guess")
        self._update_jacobian()
        self._give_matrix()
        snes.getKSP().setOperators(*snes.getJacobian()[:2])
        krylov.prepare(snes.getKSP(), system, self._functions)
        snes.solve(None, self._x)
        if (code := snes.getConvergedReason()) < 0 or not np.isfinite(self._x.norm()):
            reason = reason_name(_REASON, code) if code < 0 else "NaN in u"
            raise RuntimeError(
                f"The nonlinear solve failed after {snes.getIterationNumber()} steps: {reason}. "
                'Start from a closer guess, or watch it with petsc_options={"snes_monitor": None}.'
            )
        if code in _RELATIVE:
            self._refine()
        self._x.array[system.fixed] = system.fixed_values()[system.fixed]
        self._store_solution()
        system.accept_blocks()

    def _give_matrix(self) -> None:
        """Tell the solver of a matrix that it does not know yet."""
        matrix = self._system.matrix
        if matrix is not self._given:
            self._given = matrix
            J = self._solver.getJacobian()[0]
            is_matrix_free = bool(J) and J.getType() == "mffd"
            self._solver.setJacobian(_weak(self._jacobian), J if is_matrix_free else matrix, matrix)

    def _refine(self) -> None:
        snes = self._solver

        def residual(x: NDArray[Any]) -> NDArray[Any]:
            self._x.array[:] = x
            self._residual(snes, self._x, self._b)
            return self._b.array_r * is_between_bounds(snes, x)

        def improve(x: NDArray[Any], _: NDArray[Any]) -> NDArray[Any] | None:
            return self._x.array_r.copy() if solve_again(snes, None, self._x) else None

        rtol = max(snes.rtol, snes.stol / 10)  # a step leaves an error far below its own length
        self._x.array[:] = refine(self._system, self._x.array_r.copy(), rtol, residual, improve)

    def _write(self, x: PETSc.Vec) -> None:
        """Set u to x with the Dirichlet values."""
        system = self._system
        system.write(np.where(system.fixed, system.fixed_values(), x.array_r), self._functions)

    def _residual(self, _: PETSc.SNES, x: PETSc.Vec, b: PETSc.Vec) -> None:
        system = self._system
        self._write(x)
        system.assemble(self._residuals, b.array)
        # The round-off in the rows of a few thin cells could otherwise hide all the others.
        round_off = _ROUND_OFF * self._diagonal * field_sizes(system, x.array_r)
        b.array[abs(b.array_r) < round_off] = 0
        b.array[system.fixed] = (x.array_r - system.solver_values())[system.fixed]

    def _jacobian(self, _: PETSc.SNES, x: PETSc.Vec, J: PETSc.Mat, P: PETSc.Mat) -> None:
        self._write(x)
        self._system.accept_blocks()
        self._update_jacobian()
        if J.getType() == "mffd":
            J.assemble()  # which makes it differentiate at x

    def _update_jacobian(self) -> None:
        scales_in_place = self._solver.getType() == "vinewtonssls"
        self._system.update("copy" if scales_in_place else "show")
        self._diagonal = abs(diagonal_of(self._system.matrix))

    def _inactive(self) -> NDArray[np.int32]:
        return self._solver.getVIInactiveSet().getIndices() - self._x.getOwnershipRange()[0]


def _weak(method: Callable[..., Any]) -> Callable[..., Any]:
    """A callback that does not keep its problem, and so a dense matrix, alive through PETSc."""
    problem, name = weakref.proxy(method.__self__), method.__name__  # type: ignore[attr-defined]
    return lambda *args: getattr(problem, name)(*args)


def _derive(F: Any, u: Any) -> Any:
    if any(not is_zero(form) and len(spaces_of(form)) != 1 for form in as_list(F)):
        raise ValueError(
            "F must have a test function, and the Function u in place of a trial function."
        )
    if not all(isinstance(w, fem.Function) for w in as_list(u)):
        raise TypeError("u must be a Function, or a list of them.")
    blocks = [[derivative(form, w) for w in as_list(u)] for form in as_list(F)]
    if any(all(block is None for block in row) for row in blocks):
        raise ValueError("F does not depend on u. Build it from the Function that you pass as u.")
    return blocks if isinstance(F, list | tuple) else blocks[0][0]
