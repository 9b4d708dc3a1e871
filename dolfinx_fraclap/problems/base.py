"""What all problems have: a system, and options for its solver."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from dolfinx import fem
from petsc4py import PETSc

from ..assembly.statement import create_system
from ..runtime.arrays import Array
from ..runtime.mpi.parallel import own_cores
from ..runtime.petsc.options import Options
from ..solvers.preconditioners.adapters import options_need_entries
from .statement import Sketch, Statement, is_sketching


class Problem:
    """The base of the problem classes. ``others`` and ``settings`` are as for `create_system`."""

    _statement: Statement

    def __new__(cls, *arguments: Any, **options: Any) -> Any:
        """A problem, or a sketch if only its data are wanted. A user's subclass is always made."""
        if is_sketching() and cls.__module__.startswith(__package__):
            return Sketch(cls, *arguments, **options)
        return super().__new__(cls)

    def __init__(
        self,
        a: Any,
        bcs: Sequence[fem.DirichletBC] | None,
        kind: str | None,
        prefix: str | None,
        options: Mapping[str, Any] | None,
        nullspace: Any,
        others: Any,
        **settings: Any,
    ) -> None:
        self._options = Options(prefix, options)
        with self._options.in_database():
            entries = options_need_entries(prefix)
            if PETSc.Options(prefix).hasName("ksp_diagonal_scale"):  # or A and b would stay scaled
                self._options = Options(prefix, {**(options or {}), "ksp_diagonal_scale_fix": True})
        self._system = create_system(a, bcs, kind, entries, others, **settings)
        self._system.nullspace = nullspace

    @property
    def A(self) -> PETSc.Mat:
        """The matrix, as it was last assembled. If you change it, it is assembled again."""
        return self._system.matrix

    @property
    def bcs(self) -> Any:
        """The list of Dirichlet conditions. You may change or replace it between solves."""
        return self._system.constraints.bcs

    @bcs.setter
    def bcs(self, bcs: Sequence[fem.DirichletBC] | None) -> None:
        self._system.constraints.bcs = bcs

    @property
    def kind(self) -> str:
        """The format of the nonlocal matrices, ``"dense"``, ``"h2"`` or ``"sparse"``."""
        return self._system.kind.name

    @property
    def free_dofs(self) -> Any:
        """The dofs that this rank owns, and that no condition and no exterior holds.

        They are places in a function's ``x.array``. A block system has a list of them.
        """
        constraints, layout = self._system.constraints, self._system.layout
        constraints.follow()
        dofs = [
            np.flatnonzero(~part).astype(np.int32) for part in layout.parts(constraints.constrained)
        ]
        return dofs if layout.nested else dofs[0]

    @contextmanager
    def _working(self) -> Iterator[None]:
        """The setting of a solve: the present conditions, the options, and this rank's cores."""
        with self._options.in_database(), own_cores(self._system.comm):
            self._system.follow()
            self._system.constraints.check()
            yield
        self._system.accept_blocks()


class Equation(Problem):
    """The base of the problems that solve for u, with the attributes of their twins in DOLFINx."""

    _x: PETSc.Vec
    _b: PETSc.Vec

    def _create_unknowns(self, u: Any) -> None:
        layout = self._system.layout
        if u is None:
            u = [fem.Function(V) for V in layout.spaces]
            u = u if layout.nested else u[0]
        self._u, self._functions = u, layout.check_functions(u)

    @property
    def u(self) -> Any:
        """The solution, or the list of them for a system."""
        return self._u

    @property
    def b(self) -> PETSc.Vec:
        """The right-hand side of the last solve. In a nonlinear problem, the residual."""
        return self._b

    @property
    def x(self) -> PETSc.Vec:
        """The solution of the last solve, as a vector. It does not share memory with u."""
        return self._x

    def _store_solution(self, free_values: Array) -> None:
        """Put the Dirichlet values and these into x and u, ghosts included."""
        system = self._system
        self._x.array[:] = np.where(system.fixed, system.constraints.values(), free_values)
        if not system.layout.nested:
            self._x.ghostUpdate()
        system.layout.write(self._x.array_r, self._functions)
