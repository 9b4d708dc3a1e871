"""Time-dependent problems: ordinary and anomalous diffusion."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc

from ..assembly.layout import Layout, as_list
from ..assembly.statement import find_spaces
from ..forms.splitting import is_zero, spaces_of
from ..runtime.arrays import Array
from .caputo import CaputoHistory, starting_weights
from .linear import LinearProblem


class DiffusionProblem:
    """∂ₜ^α u + a = L, with the Caputo derivative for α < 1.

    The steps are BDF2, as a convolution quadrature for α < 1. They are of second order at any fixed
    time, whether u starts like t or like t^α, and they damp rough data. Memory and cost do not grow
    with the number of steps. The arguments that are not listed here are those of `LinearProblem`.

    Args:
        a: The bilinear form, or a list of lists of them. Each field has the time derivative.
        L: The linear form, or None. Before a step, set what varies in it to its value at the end of
            that step, ``t + dt``. The same goes for a and for Dirichlet values.
        u: The initial value, or a list of them, which each step replaces.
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
        u: fem.Function | Sequence[fem.Function],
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
        self._layout = _check_forms(a, L, u)
        self._u, self._functions = u, as_list(u)
        self._dt, self._alpha = float(dt), float(alpha)
        self._steps = 0
        self._history: CaputoHistory | None = None
        # A step solves rate × (u − known) + a = L.
        self._rate = fem.Constant(self._layout.spaces[0].mesh, PETSc.ScalarType(1))
        self._known = [fem.Function(V) for V in self._layout.spaces]
        rows = [as_list(row) for row in as_list(a)]
        loads = [None] * len(rows) if L is None else as_list(L)
        for k, known in enumerate(self._known):
            rows[k][k] = _add_mass(rows[k][k], self._rate, ufl.TrialFunction(known.function_space))
            loads[k] = _add_mass(loads[k], self._rate, known)
        is_nested = self._layout.nested
        self._problem = LinearProblem(
            rows if is_nested else rows[0][0],
            loads if is_nested else loads[0],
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
    def u(self) -> Any:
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

    def step(self) -> Any:
        """Advance u by dt, in place, and return it. A failed step raises and changes nothing."""
        u = self._layout.read(self._functions)
        if self._history is None or self._was_changed(u):
            new = self._begin(u)
        else:
            history = self._history
            if self._alpha < 1 and self._steps < 3:
                self._correct_start(history)
            new = self._solve(history.leading, self._start - history.memory() / history.leading)
            history.advance(new - self._start)
        self._layout.write(new, self._functions)
        self._last = new
        self._steps += 1
        return self._u

    def _was_changed(self, u: Array) -> bool:
        changed = self._layout.comm.allreduce(not np.array_equal(u, self._last), MPI.LOR)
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
        self._layout.write(known, self._known)
        return self._layout.read(self._problem.solve())


def _check_forms(a: Any, L: Any, u: Any) -> Layout:
    """The layout of u, if the forms are on its spaces."""
    spaces = [getattr(w, "function_space", None) for w in as_list(u)]
    if spaces != find_spaces(a):
        raise ValueError("u must be a Function in the space of a, or a list with one for each.")
    layout = Layout(find_spaces(a), isinstance(a, list | tuple))
    for form, V in zip([] if L is None else layout.one_each(L, "L"), spaces, strict=False):
        if not is_zero(form) and spaces_of(form) != [V]:
            raise ValueError("L must be linear in the test function of a's space, or None.")
    return layout


def _add_mass(form: Any, rate: fem.Constant, u: Any) -> ufl.Form:
    """A form, which may be zero, plus rate × the inner product of u with its test function."""
    arguments = [] if is_zero(form) else form.arguments()
    v = arguments[0] if arguments else ufl.TestFunction(u.ufl_function_space())
    u = arguments[1] if len(arguments) == 2 else u  # those of a MixedFunctionSpace know their block
    mass = rate * ufl.inner(u, v) * ufl.dx
    return form + mass if arguments else mass
