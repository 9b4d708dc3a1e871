"""The spaces of a system, and vectors over all of them."""

from collections.abc import Sequence
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from petsc4py import PETSc

from ..distribution.spread_mesh import find_greatest
from ..matrices.memory import require_dof_indices
from ..operators.components import list_fields
from ..operators.spaces import create_vector, owned_size, owned_values
from ..runtime import compat
from ..runtime.arrays import Array, Indices, Mask
from ..runtime.petsc.ownership import petsc_comm


def as_list(value: Any) -> list[Any]:
    """A list as it is, and anything else as a list of one."""
    return list(value) if isinstance(value, list | tuple) else [value]


class Layout:
    """A vector holds a rank's owned dofs of each space, one space after the other.

    A *field* is one component of one space, or of a part of a mixed one. ``nested`` says
    whether the user has written lists.
    """

    def __init__(self, spaces: Sequence[fem.FunctionSpace], nested: bool = False) -> None:
        require_dof_indices(spaces)
        self.spaces, self.nested = list(spaces), nested
        self.comm = petsc_comm(spaces[0].mesh.comm)
        self.sizes = [owned_size(V) for V in spaces]
        self.starts = list(accumulate([0, *self.sizes]))

    def parts(self, array: Array) -> list[Array]:
        """Views of each space's entries."""
        return [array[start:stop] for start, stop in pairwise(self.starts)]

    def create_vector(self) -> PETSc.Vec:
        """A vector of zeros, which has ghosts unless the system is nested."""
        if not self.nested:
            return create_vector(self.spaces[0])
        vector = PETSc.Vec().createMPI((sum(self.sizes), None), comm=petsc_comm(self.comm))
        vector.zeroEntries()
        return vector

    def one_each(self, value: Any, name: str) -> list[Any]:
        """The user's argument ``name``, as a list with an entry for each space."""
        if len(values := as_list(value)) != len(self.spaces):
            raise ValueError(
                f"{name} has {len(values)} entries, for {len(self.spaces)} block row(s)."
            )
        return values

    def check_functions(self, u: Any, name: str = "u") -> list[fem.Function]:
        """The user's function for each space, checked."""
        functions = self.one_each(u, name)
        if [getattr(w, "function_space", None) for w in functions] != self.spaces:
            raise ValueError(
                f"{name} belongs to another space than the forms. Use fem.Function(V)."
            )
        return functions

    def read(self, functions: Sequence[fem.Function]) -> Array:
        """A copy of the functions' owned values."""
        return np.concatenate([owned_values(u) for u in functions])

    def write(self, values: Array, functions: Sequence[fem.Function]) -> None:
        """Set the functions' values, ghosts included."""
        for part, u in zip(self.parts(values), functions, strict=True):
            owned_values(u)[:] = part
            u.x.scatter_forward()

    @cached_property
    def fields(self) -> Mask:
        """The owned dofs of each field, as (field, dof)."""
        places = zip(self.spaces, self.parts(np.arange(self.starts[-1])), strict=True)
        dofs = [part[field] for V, part in places for field in list_fields(V)]
        fields = np.zeros((len(dofs), self.starts[-1]), np.bool_)
        for field, own in zip(fields, dofs, strict=True):
            field[own] = True
        return fields

    @cached_property
    def field_of(self) -> Indices:
        """The field of each owned dof."""
        return self.fields.argmax(axis=0)

    def largest(self, values: Array, where: Mask) -> Array:
        """At each dof, the largest real value that its field has ``where`` marked, or else 0."""
        largest = np.array([values[field & where].max(initial=-np.inf) for field in self.fields])
        self.comm.Allreduce(MPI.IN_PLACE, largest, MPI.MAX)
        return np.where(largest > -np.inf, largest, 0)[self.field_of]

    def describe(self, is_marked: Mask) -> str | None:
        """How many dofs are marked, and where one is. None if there is none."""
        if not (count := self.comm.allreduce(int(is_marked.sum()))):
            return None
        marks = [self.comm.allreduce(part.any(), MPI.LOR) for part in self.parts(is_marked)]
        V, part = self.spaces[k := marks.index(True)], self.parts(is_marked)[k]
        nodes = np.flatnonzero(part) // V.dofmap.bs
        corners = V.mesh.geometry.x[compat.geometry_dofmap(V.mesh), : V.mesh.geometry.dim]
        shares = np.isin(V.dofmap.list, nodes).mean(axis=1)
        where = find_greatest(self.comm, shares, corners.mean(axis=1))[1]
        return f"{count:,} dof(s), such as those at {where}" + f" in block {k}" * self.nested
