"""A problem's PETSc options."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from petsc4py import PETSc


@contextmanager
def options_set(prefix: str | None, options: Mapping[str, Any]) -> Iterator[None]:
    """Put ``options`` in PETSc's database for this block, and then restore what was there."""
    database = PETSc.Options(prefix)
    before = {name: database.getString(name, "") for name in options if database.hasName(name)}
    for name, value in options.items():
        database[name] = value
    try:
        yield
    finally:
        for name in options:
            del database[name]
        for name, value in before.items():
            database[name] = value or None


def reason_name(reasons: Any, code: int) -> str:
    """The name of a code in one of PETSc's ConvergedReason classes."""
    return next((name for name, value in vars(reasons).items() if value == code), str(code))
