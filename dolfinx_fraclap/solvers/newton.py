"""PETSc's SNES for a system, with a line search and a test that no equation's unit affects.

Its vector holds u − g, which is zero on the fixed dofs. Each row of the residual is measured
against the size of that row's own terms.
"""

import weakref
from collections.abc import Callable
from functools import partial
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from numpy.typing import NDArray
from petsc4py import PETSc

from ..assembly import floating
from ..assembly.linear import Loads
from ..assembly.system import System
from ..runtime.arrays import Array
from ..runtime.petsc.options import Options, is_chosen, name_of
from ..runtime.petsc.ownership import petsc_comm
from ..runtime.signals import call_back
from .bounds import Bounds, check_bounds, find_bounds, set_bounds
from .krylov import Krylov
from .linear_solver import (
    MARGIN,
    ROUND_OFF,
    check_finite,
    driven_sizes,
    greatest_ratio,
    measure_fields,
)

_REASON = PETSc.SNES.ConvergedReason
_EPS = np.finfo(float).eps
_NOISE = 4 * _EPS  # the round-off of a row of the residual, relative to its terms
_MAX_STEPS = 200  # the contact set of an obstacle can move by one layer of cells a step
# A step must beat the worst of so many last residuals. Beating the very last can be impossible for
# a good step, as where a Jacobian is nearly singular.
_REMEMBERED = 4
_SINGULAR_RTOL = 1e-4  # of a step, if what no step can remove may be most of the residual
_HALVINGS = 40  # of a step, after which it has hardly a digit left


class Newton:
    """Solves F = 0 for the ``functions``, whose Jacobian the ``system`` is.

    Attributes:
        x: The solver's vector.
        b: The residual.
        bounds: Those of an obstacle problem, or None.
    """

    def __init__(
        self,
        system: System,
        F: Loads,
        functions: list[fem.Function],
        prefix: str | None,
        bounds: Bounds | None,
    ) -> None:
        self._system, self._F, self._functions, self.bounds = system, F, functions, bounds
        if bounds:
            check_bounds(system, bounds)
        self.x, self.b = system.layout.create_vector(), system.layout.create_vector()
        self.snes = snes = PETSc.SNES().create(petsc_comm(system.comm))
        self._given = PETSc.Mat()  # the matrix that we gave the solver last
        self._recent: list[Array] = []  # the last residuals
        self._step: Array | None = None  # Newton's last, before damping
        self._is_stuck = False  # whether no part of that step reduces the residual
        self._accepted: Array | None = None  # the residual at the end of a damped step
        snes.setOptionsPrefix(prefix)
        snes.setType("vinewtonrsls" if bounds else "newtonls")
        snes.setTolerances(rtol=min(1e-9, system.tol / 10), atol=0.0, max_it=_MAX_STEPS)
        snes.setFunction(_weak(self._residual), self.b)
        self._update_jacobian()
        self._krylov = Krylov(snes.getKSP(), system, _weak(self._inactive))
        method = PETSc.Options(prefix).getString("snes_type", snes.getType())
        is_damped = method in ("newtonls", "vinewtonrsls")
        is_damped &= not is_chosen(snes, "snes_linesearch_type")
        # As an option, since petsc4py 3.22 cannot reach the line search.
        whole_steps = {"snes_linesearch_type": "basic"} if is_damped else {}
        with Options(prefix or "", whole_steps).in_database():
            snes.setFromOptions()
        if not is_chosen(snes, "snes_convergence_test"):
            snes.setConvergenceTest(_weak(self._test))
        if is_damped:
            snes.setLineSearchPreCheck(partial(call_back, _weak(self._damp)))
        self._give_matrix()

    def solve(self, guess: Array) -> Array:
        """The solution on the free dofs, from a guess. The functions are changed on the way."""
        system, snes, bounds = self._system, self.snes, self.bounds
        guess = np.where(system.fixed, 0, guess)
        self.x.array[:] = set_bounds(snes, system, bounds, guess) if bounds else guess
        check_finite(system, self._evaluate(self.x.array_r), "residual at the first guess")
        steps = 0
        while True:
            steps += self._iterate()
            code = snes.getConvergedReason()
            if code != _REASON.DIVERGED_LINEAR_SOLVE or not self._krylov.strengthen():
                break
        snes.setIterationNumber(steps)
        x = self.x.array_r.copy()
        if code > 0 and system.modes().count:  # along which no step can reduce the residual
            rest = self._open_rows(x, self.b.array_r)
            floating.explains(system, rest, abs(system.operator.apply(x)) + abs(rest))
        if code == _REASON.DIVERGED_LINEAR_SOLVE:
            _check_jacobian(system, steps)
        if code < 0 or not np.isfinite(self.x.norm()):
            raise RuntimeError(
                f"The nonlinear solve failed after {steps} steps: "
                f"{name_of(_REASON, code) if code < 0 else 'NaN in u'}. Start from a closer "
                'guess, or watch it with petsc_options={"snes_monitor": None}.'
                + floating.suspects(system)
            )
        floating.check_holds(system)
        return x

    def _iterate(self) -> int:
        """Run the solver from its vector, and say how many steps it has taken."""
        snes, ksp = self.snes, self.snes.getKSP()
        if snes.getType() == "vinewtonrsls":
            ksp.reset()  # it has the size of the last inactive set
        self._write(self.x.array_r)
        self._update_jacobian()
        self._give_matrix()
        ksp.setOperators(*snes.getJacobian()[:2])
        self._krylov.prepare([u.name for u in self._functions])
        is_strict = snes.getErrorIfNotConverged()
        snes.setErrorIfNotConverged(False)
        try:
            with self._krylov.attempting(_SINGULAR_RTOL * bool(self._system.modes().count)):
                snes.solve(None, self.x)
        finally:
            snes.setErrorIfNotConverged(is_strict)
        return snes.getIterationNumber()

    def _give_matrix(self) -> None:
        """Tell the solver of a matrix that it does not know yet."""
        if (matrix := self._system.matrix) is not self._given:
            self._given, J = matrix, self.snes.getJacobian()[0]
            is_matrix_free = bool(J) and J.getType() == "mffd"
            self.snes.setJacobian(_weak(self._jacobian), J if is_matrix_free else matrix, matrix)

    def _write(self, x: Array) -> None:
        """Set u to x with the Dirichlet values."""
        system = self._system
        system.layout.write(np.where(system.fixed, system.constraints.values(), x), self._functions)

    def _evaluate(self, x: Array) -> Array:
        """The residual at x, on the free dofs."""
        self._write(x)
        rest = self._F.assemble()
        floating.check_reached(self._system, rest)
        return rest

    def _residual(self, _: PETSc.SNES, x: PETSc.Vec, b: PETSc.Vec) -> None:
        rest, self._accepted = self._accepted, None
        if rest is None:
            rest = call_back(self._evaluate, x.array_r)
        b.array[:] = np.where(self._system.fixed, x.array_r, rest)

    def _jacobian(self, _: PETSc.SNES, x: PETSc.Vec, J: PETSc.Mat, P: PETSc.Mat) -> None:
        self._write(x.array_r)
        self._system.accept_blocks()
        call_back(self._update_jacobian)
        if J.getType() == "mffd":
            J.assemble()  # which makes it differentiate at x

    def _update_jacobian(self) -> None:
        scales_in_place = self.snes.getType() == "vinewtonssls"
        self._system.update(may_share=not scales_in_place)
        self._system.declare_modes()

    def _inactive(self) -> NDArray[np.int32]:
        return self.snes.getVIInactiveSet().getIndices() - self.x.getOwnershipRange()[0]

    def _open_rows(self, x: Array, rest: Array) -> Array:
        """The residual, but for the rows in which a bound holds u against it."""
        is_held = self._system.fixed
        if bounds := find_bounds(self.snes):
            is_held = is_held | (x.real <= bounds[0]) & (rest.real > 0)
            is_held = is_held | (x.real >= bounds[1]) & (rest.real < 0)
        return np.where(is_held, 0, rest)

    def _damp(self, x: PETSc.Vec, y: PETSc.Vec) -> bool:
        """Halve Newton's step −y until it reduces the residual."""
        system, start, bounds = self._system, x.array_r, find_bounds(self.snes)
        self._step = y.array_r.copy()
        self._recent = [*self._recent, self._open_rows(start, self.b.array_r)][-_REMEMBERED:]
        size = measure_fields(system, abs(start) + abs(self._step)).size
        rows = system.operator.scale(driven_sizes(system, size))

        def norm(rest: Array) -> float:
            ratios = np.divide(abs(rest), rows, np.zeros(len(rows)), where=rows > 0)
            return system.comm.allreduce(np.sum(np.maximum(ratios - _NOISE, 0) ** 2)) ** 0.5

        to_beat = max(map(norm, self._recent))
        for _ in range(_HALVINGS):
            trial = np.clip((start - y.array_r).real, *bounds) if bounds else start - y.array_r
            rest = self._evaluate(trial)
            with np.errstate(all="ignore"):
                if norm(self._open_rows(trial, rest)) <= to_beat:
                    self._accepted = rest
                    return True
            y.scale(0.5)
        self._is_stuck = True
        return True

    def _test(self, snes: PETSc.SNES, steps: int, norms: tuple[float, float, float]) -> int:
        """Whether the solver has converged or failed, or 0."""
        system, x = self._system, self.x.array_r
        if not np.isfinite(norms[2]):
            return _REASON.DIVERGED_FUNCTION_DOMAIN
        rest, (size, extent) = self._open_rows(x, self.b.array_r), measure_fields(system, x)
        if not steps:
            self._first, self._largest, self._previous = rest, size, x.copy()
            self._recent, self._step, self._is_stuck = [], None, False
        self._largest = np.maximum(self._largest, size)
        size = driven_sizes(system, np.maximum(size, _EPS * self._largest))  # u may tend to zero
        rows = system.operator.scale(size)
        reduction = snes.rtol * min(greatest_ratio(system, self._first, rows), 1)
        allowed = np.minimum(reduction * rows, system.operator.scale(MARGIN * snes.rtol * extent))
        step = x - self._previous if self._step is None else self._step
        is_short = greatest_ratio(system, step, snes.stol * extent + ROUND_OFF * size) <= 1
        self._previous, largest = x.copy(), system.comm.allreduce(size.max(initial=0), MPI.MAX)
        has_leapt = self._recent and greatest_ratio(system, step, largest / 2) > 1
        if has_leapt and greatest_ratio(system, self._recent[-1], ROUND_OFF * rows) <= 1:
            return _REASON.DIVERGED_LINEAR_SOLVE  # only a singular Jacobian makes that of round-off
        if greatest_ratio(system, rest, allowed + _NOISE * rows) <= 1:
            return _REASON.CONVERGED_FNORM_RELATIVE
        if norms[2] < snes.atol:
            return _REASON.CONVERGED_FNORM_ABS
        if steps and is_short:
            return _REASON.CONVERGED_SNORM_RELATIVE
        if self._is_stuck:
            return _REASON.DIVERGED_LINE_SEARCH
        return _REASON.DIVERGED_MAX_IT if steps >= snes.max_it else _REASON.CONVERGED_ITERATING


def _check_jacobian(system: System, steps: int) -> None:
    """Name the rows of a Jacobian that are zero or not finite, if it has any."""
    rows = system.operator.scale(np.ones(len(system.fixed)))
    for is_bad, fault in ((~np.isfinite(rows), "NaN or infinite"), (rows == 0, "zero")):
        if dofs := system.layout.describe(is_bad & ~system.fixed):
            raise RuntimeError(
                f"The nonlinear solve failed after {steps} steps: the Jacobian is {fault} at "
                f"{dofs}. A power of u does that where u = 0. Start from another guess, or shift "
                "the power's base by a small number."
            )


def _weak(method: Callable[..., Any]) -> Callable[..., Any]:
    """A callback that does not keep its solver, and so a dense matrix, alive through PETSc."""
    solver, name = weakref.proxy(method.__self__), method.__name__  # type: ignore[attr-defined]
    return lambda *args: getattr(solver, name)(*args)
