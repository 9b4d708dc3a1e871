"""Time-dependent problems: ordinary and anomalous diffusion."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc

from ..forms.algebra import is_zero, spaces_of
from ..operators.spaces import owned_values
from ..runtime.arrays import Array
from .caputo import CaputoHistory, starting_weights
from .linear import LinearProblem


class DiffusionProblem:
    """∂ₜ^α u + a = L, with the Caputo derivative for α < 1.

    The steps are BDF2, as a convolution quadrature for α < 1. They are of second order at any fixed
    time, whether u starts like t or like t^α, and they damp rough data. Memory and cost do not grow
    with the number of steps. The arguments that are not listed here are those of `LinearProblem`.

    Args:
        a: The bilinear form.
        L: The linear form, or None. Before a step, set what varies in it to its value at the end of
            that step, ``t + dt``. The same goes for a and for Dirichlet values.
        u: The initial value, which each step replaces.
        dt: The length of a step.
        alpha: The order in time, in (0, 1].

    Example:
        For s = ½ on (−1, 1), w = √(1 − x²) has (−Δ)^s w = 1. So the solution of
        ∂ₜu + (−Δ)^s u = w + t that starts from zero is t w, whose integral at t = 1 is π / 2.

        >>> V = fem.functionspace(fl.create_interval(MPI.COMM_WORLD, h=0.004), ("Lagrange", 1))
        >>> v, x = ufl.TestFunction(V), ufl.SpatialCoordinate(V.mesh)
        >>> a = fl.fractional_laplacian(ufl.TrialFunction(V), v, s=0.5)
        >>> t = fem.Constant(V.mesh, PETSc.ScalarType(0))
        >>> L = ufl.inner(ufl.sqrt(1 - x[0] ** 2) + t, v) * ufl.dx
        >>> problem = fl.DiffusionProblem(a, L, fem.Function(V), dt=0.05)
        >>> for _ in range(20):
        ...     t.value = problem.t + problem.dt
        ...     u = problem.step()
        >>> value = V.mesh.comm.allreduce(fl.assemble_scalar(u * ufl.dx))
        >>> print(f"{value.real:.2f}")
        1.57
    """

    def __init__(
        self,
        a: Any,
        L: Any,
        u: fem.Function,
        *,
        dt: float,
        alpha: float = 1.0,
        bcs: Sequence[fem.DirichletBC] | None = None,
        kind: str | None = None,
        petsc_options_prefix: str | None = None,
        petsc_options: Mapping[str, Any] | None = None,
    ) -> None:
        if not 0 < alpha <= 1:
            raise ValueError(
                f"alpha must lie in (0, 1], got {alpha}. Use 1 for ordinary diffusion."
            )
        if isinstance(dt, fem.Constant) or not 0 < dt < math.inf:
            raise ValueError(f"dt must be a positive number, the same for all steps, got {dt}.")
        if isinstance(a, list | tuple) or isinstance(u, list | tuple):
            raise TypeError(
                "DiffusionProblem does not take a block system. Put the fields in one "
                "vector-valued space, or take the steps yourself with LinearProblem."
            )
        if not isinstance(u, fem.Function) or is_zero(a) or spaces_of(a) != [u.function_space] * 2:
            raise ValueError("a must be one bilinear form, and u a Function in its space.")
        V = u.function_space
        v, trial = a.arguments()
        if not is_zero(L) and spaces_of(L) != [V]:
            raise ValueError("L must be linear in the test function of a's space, or None.")
        self._u = u
        self._dt, self._alpha = float(dt), float(alpha)
        self._steps = 0
        self._history: CaputoHistory | None = None
        # A step solves rate × (u − known) + a = L.
        self._rate, self._known = fem.Constant(V.mesh, PETSc.ScalarType(1)), fem.Function(V)
        source = self._rate * ufl.inner(self._known, v) * ufl.dx
        self._problem = LinearProblem(
            a + self._rate * ufl.inner(trial, v) * ufl.dx,
            source if is_zero(L) else L + source,
            bcs=bcs,
            u=self._known,  # from which a short step solves for the change alone
            kind=kind,
            petsc_options_prefix=petsc_options_prefix,
            petsc_options=petsc_options,
        )

    @property
    def t(self) -> float:
        """The time of u."""
        return self._steps * self._dt

    @property
    def dt(self) -> float:
        """The length of a step. For another, start a new problem from u."""
        return self._dt

    @property
    def alpha(self) -> float:
        """The order in time."""
        return self._alpha

    @property
    def u(self) -> fem.Function:
        """The solution at the time t."""
        return self._u

    @property
    def bcs(self) -> Any:
        """The list of Dirichlet conditions. You may change or replace it between steps."""
        return self._problem.bcs

    @bcs.setter
    def bcs(self, bcs: Sequence[fem.DirichletBC] | None) -> None:
        self._problem.bcs = bcs

    @property
    def kind(self) -> str:
        """The format of the nonlocal matrices, ``"dense"``, ``"h2"`` or ``"sparse"``."""
        return self._problem.kind

    @property
    def solver(self) -> PETSc.KSP:
        """The linear solver."""
        return self._problem.solver

    def step(self) -> fem.Function:
        """Advance u by dt, in place, and return it. A failed step raises and changes nothing."""
        u = owned_values(self._u)
        if self._history is None or self._was_changed(u):
            new = self._begin(u.copy())
        else:
            history = self._history
            if self._alpha < 1 and self._steps < 3:
                self._correct_start(history)
            new = self._solve(history.leading, self._start - history.memory() / history.leading)
            history.advance(new - self._start)
        u[:] = self._last = new
        self._u.x.scatter_forward()
        self._steps += 1
        return self._u

    def _was_changed(self, u: Array) -> bool:
        comm = self._u.function_space.mesh.comm
        changed = comm.allreduce(not np.array_equal(u, self._last), MPI.LOR)
        if changed and self._alpha < 1:
            raise ValueError(
                "u was changed between steps, but for alpha < 1 a step depends on the whole past. "
                "Change the load instead, or start a new DiffusionProblem."
            )
        return changed

    def _begin(self, start: Array) -> Array:
        """The first step: backward Euler, with the factor that makes it exact for t^α."""
        history = CaputoHistory(self._alpha, start)
        new = self._solve(math.gamma(1 + self._alpha), start)
        increment = new - start
        if self._alpha < 1:
            # Half of the source must be added again, as far as one step shows. That value would
            # overshoot, so it stays in the history.
            self._responses = [self._solve(history.leading, start) - start]
            increment = 1.5 * self._responses[0]
        history.advance(increment)
        self._history, self._start = history, start
        return new

    def _correct_start(self, history: CaputoHistory) -> None:
        """At the third step, put the `starting_weights` in place of the first step's half."""
        if len(self._responses) == self._steps:  # and not after a step that has failed
            self._responses.append(self._solve(history.leading, self._start) - self._start)
            if self._steps == 2:
                shares = starting_weights(self._alpha) - [0.5, 0, 0]
                history.amend(shares @ np.array(self._responses))

    def _solve(self, leading: float, known: Array) -> Array:
        self._rate.value = leading / self._dt**self._alpha
        owned_values(self._known)[:] = known
        self._known.x.scatter_forward()
        return owned_values(self._problem.solve()).copy()
