"""Sums and blocks of operators. Each method does what `Operator` says of it."""

from collections.abc import Mapping, Sequence
from functools import reduce
from operator import add

from mpi4py import MPI

import numpy as np
from scipy.sparse import bsr_array, csr_array

from ...runtime.arrays import Array, Mask, Reals, offsets
from .operator import Operator

_ASYMMETRY = 1e-12  # relative to a row's terms: the round-off of a dense row


class Sum(Operator):
    """Σ factor × operator, for pairs of the two."""

    def __init__(self, *parts: tuple[complex, Operator]) -> None:
        self._parts, self.comm, self.shape = parts, parts[0][1].comm, parts[0][1].shape

    def apply(self, x: Array, transposed: bool = False) -> Array:
        return reduce(add, (factor * part.apply(x, transposed) for factor, part in self._parts))

    def diagonal(self) -> Array:
        return reduce(add, (factor * part.diagonal() for factor, part in self._parts))

    def scale(self, sizes: Array) -> Array:
        return reduce(add, (abs(factor) * part.scale(sizes) for factor, part in self._parts))

    def is_hermitian(self, free: Mask) -> bool:
        return all(not factor.imag and part.is_hermitian(free) for factor, part in self._parts)

    def count_entries(self) -> float:
        return max(part.count_entries() for _, part in self._parts)  # most lie in the same places

    def entries(self) -> csr_array:
        return reduce(add, (factor * part.entries() for factor, part in self._parts))

    def add_columns(self, target: Array, start: int, factor: complex) -> None:
        for own_factor, part in self._parts:
            part.add_columns(target, start, factor * own_factor)


class Couplings(Sum):
    """A sum whose parts join different fields, so that it may be Hermitian though they are not."""

    def is_hermitian(self, free: Mask) -> bool:
        return _acts_as_its_adjoint(self, free)

    def count_entries(self) -> float:
        return sum(part.count_entries() for _, part in self._parts)


class Components(Operator):
    """K ⊗ C: a scalar operator K on a space with components, which a symmetric C couples.

    C is the identity where each component has the form by itself. A bond form is a sum of such
    operators, one for each two components.
    """

    def __init__(self, scalar: Operator, coupling: Reals) -> None:
        self._scalar, self._coupling, self._count = scalar, coupling, len(coupling)
        self.comm, self.shape = scalar.comm, (self._count * scalar.shape[0],) * 2

    def apply(self, x: Array, transposed: bool = False) -> Array:
        components = x.reshape(-1, self._count)
        used = np.flatnonzero(self._coupling.any(axis=0))
        images = [self._scalar.apply(components[:, k], transposed) for k in used]
        return (np.column_stack(images) @ self._coupling[used]).ravel()

    def diagonal(self) -> Array:
        return np.outer(self._scalar.diagonal(), self._coupling.diagonal()).ravel()

    def scale(self, sizes: Array) -> Array:
        scalar = self._scalar.scale(np.ones(self._scalar.shape[1]))
        return (scalar[:, None] * (sizes.reshape(-1, self._count) @ abs(self._coupling))).ravel()

    def is_hermitian(self, free: Mask) -> bool:
        return self._scalar.is_hermitian(free.reshape(-1, self._count).any(axis=1))

    def count_entries(self) -> float:
        return self._scalar.count_entries() * self._count**2

    def entries(self) -> csr_array:
        rows = self._scalar.entries()
        blocks = rows.data[:, None, None] * self._coupling
        shape = self._count * rows.shape[0], self._count * rows.shape[1]
        rows = bsr_array((blocks, rows.indices, rows.indptr), shape=shape).tocsr()
        rows.eliminate_zeros()
        return rows

    def add_columns(self, target: Array, start: int, factor: complex) -> None:
        for a, b in np.argwhere(self._coupling):
            part = target[b :: self._count, a :: self._count]
            self._scalar.add_columns(part, start // self._count, factor * self._coupling[a, b])


class Grid(Operator):
    """A square grid of operators. A rank's entries are those of each block row, of these ``sizes``.

    Globally, entries are numbered rank after rank, as in a PETSc nest.
    """

    def __init__(
        self, comm: MPI.Intracomm, sizes: Sequence[int], blocks: Mapping[tuple[int, int], Operator]
    ) -> None:
        self.comm, self.shape, self._blocks = comm, (sum(sizes),) * 2, blocks
        self._starts = offsets(np.array(sizes))

    def _part(self, x: Array, k: int) -> Array:
        return x[self._starts[k] : self._starts[k + 1]]

    def _gather(self, rows: list[tuple[int, Array]]) -> Array:
        result = np.zeros(self.shape[0], np.result_type(float, *(values for _, values in rows)))
        for i, values in rows:
            self._part(result, i)[:] += values
        return result

    def apply(self, x: Array, transposed: bool = False) -> Array:
        places = {at[::-1] if transposed else at: block for at, block in self._blocks.items()}
        rows = [(i, block.apply(self._part(x, j), transposed)) for (i, j), block in places.items()]
        return self._gather(rows)

    def diagonal(self) -> Array:
        rows = [(i, block.diagonal()) for (i, j), block in self._blocks.items() if i == j]
        return self._gather(rows)

    def scale(self, sizes: Array) -> Array:
        rows = [(i, block.scale(self._part(sizes, j))) for (i, j), block in self._blocks.items()]
        return self._gather(rows)

    def is_hermitian(self, free: Mask) -> bool:
        return _acts_as_its_adjoint(self, free)

    def count_entries(self) -> float:
        return sum(block.count_entries() for block in self._blocks.values())

    def entries(self) -> csr_array:
        counts = np.array(self.comm.allgather(np.diff(self._starts)))  # (rank, block column)
        firsts = offsets(counts.ravel())[:-1].reshape(counts.shape)
        rows, columns, values = [np.empty(0, int)], [np.empty(0, int)], [np.empty(0)]
        for (i, j), block in self._blocks.items():
            own, starts = block.entries().tocoo(), offsets(counts[:, j])
            owners = np.searchsorted(starts, own.col, "right") - 1
            rows.append(own.row + self._starts[i])
            columns.append(own.col - starts[owners] + firsts[owners, j])
            values.append(own.data)
        places = np.concatenate(rows), np.concatenate(columns)
        return csr_array((np.concatenate(values), places), (self.shape[0], counts.sum()))


def _acts_as_its_adjoint(operator: Operator, free: Mask) -> bool:
    """Whether the two give the same for a random vector, in each free row."""
    rows = operator.scale(1.0 * free)
    sizes = free / np.sqrt(np.where(rows > 0, rows, 1))  # so that no field's unit matters
    x = sizes * np.random.default_rng(operator.comm.rank).uniform(-1, 1, len(free))
    difference = abs(operator.apply(x) - operator.apply(x, transposed=True).conj())
    is_same = difference <= _ASYMMETRY * operator.scale(sizes)
    return operator.comm.allreduce(is_same[free].all(), MPI.LAND)
