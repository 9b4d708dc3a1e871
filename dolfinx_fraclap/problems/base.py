"""What all problems have: a system, and options for its solver."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from dolfinx import fem
from petsc4py import PETSc

from ..assembly.system import System
from ..runtime.mpi.parallel import own_cores
from ..runtime.petsc.options import Options
from ..solvers.pc_adapters import options_need_entries


class Problem:
    """The base of the problem classes."""

    def __init__(
        self,
        a: Any,
        bcs: Sequence[fem.DirichletBC] | None,
        kind: str | None,
        prefix: str | None,
        options: Mapping[str, Any] | None,
        loads: Any = None,
    ) -> None:
        self._options = Options(prefix, options)
        with self._options.in_database():
            entries = options_need_entries(prefix)
            if PETSc.Options(prefix).hasName("ksp_diagonal_scale"):  # or A and b would stay scaled
                self._options = Options(prefix, {**(options or {}), "ksp_diagonal_scale_fix": True})
        self._system = System(a, bcs, 1.0, kind, needs_entries=entries, loads=loads)
        self._system.check_conditions()

    @property
    def A(self) -> PETSc.Mat:
        """The matrix, as it was last assembled. If you change it, it is assembled again."""
        return self._system.matrix

    @property
    def bcs(self) -> Any:
        """The list of Dirichlet conditions. You may change or replace it between solves."""
        return self._system.bcs

    @bcs.setter
    def bcs(self, bcs: Sequence[fem.DirichletBC] | None) -> None:
        self._system.bcs = bcs

    @property
    def kind(self) -> str:
        """The format of the nonlocal matrices, ``"dense"``, ``"h2"`` or ``"sparse"``."""
        return self._system.kind

    @contextmanager
    def _working(self) -> Iterator[None]:
        """The setting of a solve: the present conditions, the options, and this rank's cores."""
        self._system.follow_conditions()
        self._system.check_conditions()
        with self._options.in_database(), own_cores(self._system.comm):
            self._system.fix_unreached()
            yield


class Equation(Problem):
    """The base of the problems that solve for u, with the attributes of their twins in DOLFINx."""

    def _create_unknowns(self, u: Any) -> None:
        self._functions = self._system.check_functions(u)
        self._u = u
        if u is None:
            self._u = self._functions if self._system.nested else self._functions[0]
        self._b = self._system.create_vector()
        self._x = self._system.create_vector()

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

    @property
    def preconditioner(self) -> None:
        """None, since there is no form for the preconditioner."""

    @property
    def P_mat(self) -> None:
        """None, since there is no form for the preconditioner."""

    def _store_solution(self) -> None:
        """Copy x to u, and give both their ghosts' values."""
        if not self._system.nested:
            self._x.ghostUpdate()
        self._system.write(self._x.array_r, self._functions)
