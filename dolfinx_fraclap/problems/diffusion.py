"""Time-dependent problems: ordinary and anomalous diffusion."""

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from os import PathLike
from pathlib import Path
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
from ..runtime.mpi.parallel import is_same_on_all, together
from .checkpoint import load_run, save_run
from .linear import LinearProblem
from .stepping import Run, advance


class DiffusionProblem:
    """∂ₜ^α u + a = L, with the Caputo derivative for α < 1.

    The steps are BDF2, as a convolution quadrature for α < 1. They may have any lengths, are of
    second order at any fixed time, and damp rough data. Memory and cost do not grow with the number
    of steps. The arguments that are not listed here are those of `LinearProblem`.

    Args:
        a: The bilinear form, or a list of lists of them. Each field has the time derivative.
        L: The linear form, or None. Before a step, set what varies in it to its value at the end of
            that step. The same goes for a and for Dirichlet values.
        u: The initial value, or a list of them, which each step replaces.
        dt: The length of a step, unless you give `step` another.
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
        self._dt, self._alpha = _check_step(dt), float(alpha)
        self._layout = _check_forms(a, L, u)
        self._u, self._functions = u, as_list(u)
        self._time = Fraction(0)  # which is exact, so that ten steps of 0.1 end at 1
        self._run: Run | None = None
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
        return float(self._time)

    @property
    def dt(self) -> float:
        """The length of a step for which you give no other."""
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

    @property
    def free_dofs(self) -> Any:
        """As for `LinearProblem`."""
        return self._problem.free_dofs

    def step(self, dt: float | None = None) -> Any:
        """Advance u in place, by the problem's own dt or by this one, and return it.

        A failed step raises, and changes nothing.
        """
        dt = self._dt if dt is None else dt
        with together(self._layout.comm):
            dt = _check_step(dt)
        if not is_same_on_all(self._layout.comm, dt):
            raise ValueError("dt must be the same on all ranks.")
        self._take(
            advance(self._present_run(), self._alpha, dt, self._solve), self._time + Fraction(dt)
        )
        return self._u

    def save(self, path: str | PathLike[str]) -> None:
        """Write u, t and the past that later steps depend on, as an HDF5 file.

        An earlier checkpoint of that name stays whole until the new one is. Any other file is not
        replaced.
        """
        rest = float(self._time - Fraction(self.t))
        numbers = {"alpha": self._alpha, "t": self.t, "t_rest": rest}
        save_run(Path(path), self._layout, self._present_run(), numbers)

    def load(self, path: str | PathLike[str]) -> None:
        """Go on from a file of `save`, on any number of ranks. It sets u and t.

        The problem must have the same mesh, space and alpha. Its forms and conditions are your own.
        """
        like = self._layout.read(self._functions)
        run, numbers = load_run(Path(path), self._layout, self._alpha, like)
        self._take(run, Fraction(numbers["t"]) + Fraction(numbers["t_rest"]))

    def _take(self, run: Run, time: Fraction) -> None:
        self._layout.write(run.u, self._functions)
        self._run, self._time = run, time

    def _present_run(self) -> Run:
        """The run so far, or one that starts afresh if u has been changed."""
        u, run = self._layout.read(self._functions), self._run
        if run is None or run.history is None:
            return Run(u, u)
        if self._layout.comm.allreduce(np.array_equal(u, run.u), MPI.LAND):
            return run
        if self._alpha < 1:
            raise ValueError(
                "u was changed between steps, but for alpha < 1 a step depends on the whole past. "
                "Change the load instead, or start a new DiffusionProblem."
            )
        return Run(u, u)

    def _solve(self, rate: float, known: Array) -> Array:
        self._rate.value = rate
        self._layout.write(known, self._known)
        return self._layout.read(self._problem.solve())


def _check_step(dt: Any) -> float:
    if isinstance(dt, fem.Constant) or not 0 < dt < math.inf:
        raise ValueError(f"dt must be a positive number, got {dt}.")
    return float(dt)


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
