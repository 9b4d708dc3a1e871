"""Nonlinear problems, and obstacles."""

import weakref
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from dolfinx import fem
from numpy.typing import NDArray
from petsc4py import PETSc

from ..algebra import derivative, spaces_of
from ..assembly.system import as_list, is_zero
from ..matrices.vectors import diagonal_of
from ..spaces import owned_values
from . import krylov
from .base import Problem
from .options import reason_name
from .refinement import refine, solve_again

_REASON = PETSc.SNES.ConvergedReason
_RELATIVE = (_REASON.CONVERGED_FNORM_RELATIVE, _REASON.CONVERGED_SNORM_RELATIVE)
_ROUND_OFF = 1e-14  # of a residual, relative to the size of its terms
_MAX_STEPS = 200  # the contact set of an obstacle can move by one layer of cells a step


class NonlinearProblem(Problem):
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
        self._u, self._functions = u, system.check_functions(u)
        self._residuals = system.compile_loads(F, "F")
        self._bounds = bounds if bounds and any(bound is not None for bound in bounds) else None
        if self._bounds:
            given = [getattr(w, "function_space", None) for w in self._bounds if w is not None]
            if system.nested or len(self._bounds) != 2 or any(system.spaces[0] != V for V in given):
                raise ValueError(
                    "bounds must be (lower, upper), each None or a Function in the space of u, "
                    "and the problem must not be a block system."
                )
        self._limits: tuple[Any, Any] = -np.inf, np.inf
        system.update()
        self._b, self._x = system.create_vector(), system.create_vector()
        self._solver = snes = PETSc.SNES().create(system.comm)
        snes.setOptionsPrefix(petsc_options_prefix)
        snes.setType("vinewtonrsls" if self._bounds else "newtonls")
        snes.setTolerances(rtol=min(1e-9, system.tol() / 10), max_it=_MAX_STEPS)
        self._atol = snes.getTolerances()[1]
        with self._working():
            krylov.set_defaults(
                snes.getKSP(), system, _weak(self._inactive) if self._bounds else None
            )
            snes.setFromOptions()

    @property
    def b(self) -> PETSc.Vec:
        """The residual."""
        return self._b

    @property
    def u(self) -> Any:
        """The unknown, as it was passed."""
        return self._u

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
        self._values = system.fixed_values()
        guess = np.where(system.fixed, self._values, guess)
        snes.setFunction(_weak(self._residual), self._b)
        if self._bounds:
            snes.getKSP().reset()  # it has the size of the last inactive set
            guess = self._set_bounds(guess)
        self._x.array[:] = guess
        # Once outside PETSc, so that bad input is raised as it is.
        self._residual(snes, self._x, self._b)
        krylov.check_finite(self._b, "residual at the first guess")
        system.update()
        snes.setJacobian(_weak(self._jacobian), system.matrix, system.matrix)
        krylov.prepare(snes.getKSP(), system, self._functions)
        floor = self._set_floor(guess)
        snes.solve(None, self._x)
        if (code := snes.getConvergedReason()) < 0 or not np.isfinite(self._x.norm()):
            reason = reason_name(_REASON, code) if code < 0 else "NaN in u"
            raise RuntimeError(
                f"The nonlinear solve failed after {snes.getIterationNumber()} steps: {reason}. "
                'Start from a closer guess, or watch it with petsc_options={"snes_monitor": None}.'
            )
        if code in _RELATIVE or (floor and code == _REASON.CONVERGED_FNORM_ABS):
            self._refine()
        self._write(self._x)

    def _set_floor(self, x: NDArray[Any]) -> bool:
        """Let the solver stop at the residual's round-off near x, unless the user has set atol."""
        system = self._system
        if ours := self._atol == self._solver.getTolerances()[1]:
            terms = np.sum(abs(diagonal_of(system.matrix) * x)[~system.fixed] ** 2)
            self._atol = _ROUND_OFF * system.comm.allreduce(terms) ** 0.5 + 1e-300
            self._solver.setTolerances(atol=self._atol)
        return ours

    def _refine(self) -> None:
        snes = self._solver

        def residual(x: NDArray[Any]) -> NDArray[Any]:
            self._x.array[:] = x
            self._residual(snes, self._x, self._b)
            lower, upper = self._limits
            return self._b.array_r * ((lower < x.real) & (x.real < upper))

        def improve(x: NDArray[Any], _: NDArray[Any]) -> NDArray[Any] | None:
            self._set_floor(x)
            return self._x.array_r.copy() if solve_again(snes, None, self._x) else None

        rtol, _, stol, _ = snes.getTolerances()
        rtol = max(rtol, stol / 10)  # a step leaves an error far below its own length
        self._x.array[:] = refine(self._system, self._x.array_r.copy(), rtol, residual, improve)

    def _write(self, x: PETSc.Vec) -> None:
        self._system.write(np.where(self._system.fixed, self._values, x.array_r), self._functions)

    def _residual(self, _: PETSc.SNES, x: PETSc.Vec, b: PETSc.Vec) -> None:
        system = self._system
        self._write(x)
        system.assemble(self._residuals, b.array)
        b.array[system.fixed] = (x.array_r - self._values)[system.fixed]

    def _jacobian(self, _: PETSc.SNES, x: PETSc.Vec, *matrices: PETSc.Mat) -> None:
        self._write(x)
        self._system.update()

    def _inactive(self) -> NDArray[np.int32]:
        return self._solver.getVIInactiveSet().getIndices() - self._x.getOwnershipRange()[0]

    def _set_bounds(self, guess: NDArray[Any]) -> NDArray[Any]:
        """Give SNES the bounds' present values, and return the guess moved within them."""
        assert self._bounds
        fixed, infinity = self._system.fixed, PETSc.INFINITY
        lower, upper = (
            np.full(len(guess), default) if bound is None else owned_values(bound).real
            for bound, default in zip(self._bounds, (-np.inf, np.inf), strict=True)
        )
        slack = 1e-12 * self._system.comm.allreduce(
            sum(abs(x[np.isfinite(x)]).max(initial=0) for x in (lower, upper, self._values))
        )
        violated = (self._values.real < lower - slack) | (self._values.real > upper + slack)
        if count := self._system.comm.allreduce(
            int((~(lower <= upper) | (fixed & violated)).sum())
        ):
            raise ValueError(
                f"No value fits the bounds at {count} dofs. lower must not exceed upper, and the "
                "Dirichlet values (0 on the boundary by default) must lie between them."
            )
        limits = self._x.duplicate(), self._x.duplicate()
        limits[0].array[:] = np.where(fixed, -infinity, np.maximum(lower, -infinity))
        limits[1].array[:] = np.where(fixed, infinity, np.minimum(upper, infinity))
        self._solver.setVariableBounds(*limits)
        self._limits = lower, upper
        return np.where(fixed, guess, np.clip(guess.real, lower, upper))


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
