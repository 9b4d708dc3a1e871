"""What a user has said of a problem, and *sketches*, which say it without assembling anything."""

import inspect
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cached_property
from typing import Any, NamedTuple

from mpi4py import MPI

_is_sketching: ContextVar[bool] = ContextVar("is_sketching", default=False)


class Statement(NamedTuple):
    """The arguments of a problem class that hold its data. Each may be None."""

    a: Any = None
    L: Any = None
    F: Any = None
    m: Any = None
    u: Any = None
    bounds: Any = None

    def list_forms(self) -> list[Any]:
        """The forms, or their lists."""
        return [self.a, self.L, self.F, self.m]


class Sketch:
    """Stands for a problem of some class, which is made only if someone asks more than its data."""

    def __init__(self, problem_class: Any, /, *arguments: Any, **options: Any) -> None:
        self._class = problem_class
        self._call = inspect.signature(problem_class.__init__).bind(None, *arguments, **options)
        given = self._call.arguments
        self._statement = Statement(*map(given.get, Statement._fields))
        self.bcs = given.get("bcs")

    @cached_property
    def solver(self) -> Any:
        """A solver of the right class, whose settings have no effect."""
        return self._class._solver_class()().create(MPI.COMM_SELF)

    @cached_property
    def _problem(self) -> Any:
        problem: Any = object.__new__(self._class)
        problem.__init__(*self._call.args[1:], **self._call.kwargs | {"bcs": self.bcs})
        return problem

    def __getattr__(self, name: str) -> Any:
        with sketching(False):
            return getattr(self._problem, name)


@contextmanager
def sketching(is_on: bool = True) -> Iterator[None]:
    """In this block, the problem classes give a `Sketch` in place of a problem."""
    token = _is_sketching.set(is_on)
    try:
        yield
    finally:
        _is_sketching.reset(token)


def is_sketching() -> bool:
    """Whether this is within `sketching`."""
    return _is_sketching.get()
