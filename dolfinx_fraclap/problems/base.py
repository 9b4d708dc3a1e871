"""What all problems have: a system, and options for its solver."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from dolfinx import fem
from petsc4py import PETSc

from ..assembly.system import System
from ..parallel import own_cores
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
    ) -> None:
        self._system = System(a, bcs, 1.0, kind)
        self._system.check_conditions()
        self._options = Options(prefix, options)

    @property
    def A(self) -> PETSc.Mat:
        """The matrix, as it was last assembled."""
        return self._system.matrix

    @contextmanager
    def _working(self) -> Iterator[None]:
        with self._options.in_database(), own_cores(self._system.comm):
            yield
