"""What all problems have: a system, and options for its solver."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from dolfinx import fem
from petsc4py import PETSc

from ..assembly.system import System
from ..parallel import own_cores
from .bridge import options_need_entries
from .options import Options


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
        self._system = System(a, bcs, 1.0, kind, needs_entries=entries, loads=loads)
        self._system.check_conditions()

    @property
    def A(self) -> PETSc.Mat:
        """The matrix, as it was last assembled."""
        return self._system.matrix

    @property
    def kind(self) -> str:
        """The format of the nonlocal matrices, ``"dense"`` or ``"h2"``."""
        return self._system.kind

    @contextmanager
    def _working(self) -> Iterator[None]:
        with self._options.in_database(), own_cores(self._system.comm):
            yield
