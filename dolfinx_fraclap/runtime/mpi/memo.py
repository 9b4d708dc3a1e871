"""The one way to notice that something has changed since a result was made from it."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

from mpi4py import MPI

from ..arrays import fingerprint

_Result = TypeVar("_Result")


class Memo(Generic[_Result]):
    """A result that is kept while its inputs stay the same on all ranks. All is collective.

    The inputs are arrays, numbers or fingerprints. A result that others can change, such as a PETSc
    matrix, has a ``watch``: a function of the result whose value shows any such change.

    Attributes:
        result: The last result, which may be out of date, or None.
        version: How many results have been made. It can be the input of another memo.
    """

    def __init__(self, comm: MPI.Comm, watch: Callable[[_Result], Any] = lambda _: None) -> None:
        self._comm, self._watch = comm, watch
        self._inputs = self._watched = None
        self.result: Any = None
        self.version = 0

    def holds(self, *inputs: Any) -> bool:
        """Whether the result was made from these inputs, and is unchanged."""
        is_same = fingerprint(*inputs) == self._inputs and self._watch(self.result) == self._watched
        return self._comm.allreduce(is_same, MPI.LAND)

    def get(self, make: Callable[[], _Result], *inputs: Any) -> _Result:
        """The result for these inputs, which is made again only if need be."""
        if not self.holds(*inputs):
            key, self._inputs = fingerprint(*inputs), None  # so a failure leaves nothing half made
            self.result = make()
            self._inputs, self.version = key, self.version + 1  # type: ignore[assignment]
            self.accept()
        return self.result

    def accept(self) -> None:
        """Take the result for unchanged, whatever its watch shows now."""
        self._watched = None if self._inputs is None else self._watch(self.result)
