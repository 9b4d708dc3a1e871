"""A problem's PETSc options."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from petsc4py import PETSc


class Options:
    """Options that are in PETSc's database only while the problem works."""

    def __init__(self, prefix: str | None, values: Mapping[str, Any] | None) -> None:
        self.prefix, self._values = prefix, dict(values or {})

    @contextmanager
    def in_database(self) -> Iterator[None]:
        """Set the options for this block, and then restore what was there."""
        database, names = PETSc.Options(self.prefix), self._values
        before = {name: database.getString(name, "") for name in names if database.hasName(name)}
        for name, value in self._values.items():
            database[name] = value
        try:
            yield
        finally:
            for name in names:
                del database[name]
            for name, value in before.items():
                database[name] = value or None


def is_chosen(solver: Any, name: str) -> bool:
    """Whether the database has an option for a PETSc object."""
    return PETSc.Options(solver.getOptionsPrefix()).hasName(name)


def name_of(codes: Any, code: int) -> str:
    """The name of a code in one of PETSc's enumerations."""
    return next((name for name, value in vars(codes).items() if value == code), str(code))
