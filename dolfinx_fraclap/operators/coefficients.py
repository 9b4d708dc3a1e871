"""The kernel, the weight and the order of an operator, as the user's functions now have them."""

from contextlib import suppress
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem, mesh

from ..integration.media.medium import NAMES, ORDER, Combine, Medium, Sites
from ..integration.simplices import format_point
from ..kernels import Kernel
from ..pairwise import Pairwise
from ..runtime import compat
from ..runtime.arrays import Reals, fingerprint
from ..runtime.mpi.parallel import bounding_box, together

# A table that ``combine`` reads is watched on all pairs of whole numbers, such as tags, and of up
# to so many other values. More are a field, and a sample of them shows a change of formula.
_MOST_MATERIALS, _SAMPLES = 512, 128
_PAIRS_PER_STEP = 2**20


class Coefficients:
    """The present kernel and medium of an integral on a mesh. All is collective.

    Attributes:
        medium: The functions that give a pair's weight and order, if either varies.
    """

    def __init__(self, msh: mesh.Mesh, kernel: Kernel, weight: Pairwise | None) -> None:
        self._mesh, self._kernel = msh, kernel
        self._fields = weight, kernel.order if isinstance(kernel.order, Pairwise) else None
        for field, name in zip(self._fields, NAMES, strict=True):
            if field:
                _check_mesh(field.values, msh, name)
        self.medium = Medium(*map(_combine_of, self._fields)) if any(self._fields) else None

    def state(self) -> bytes:
        """A fingerprint of this rank's share of them, and of the mesh."""
        comm, points, kernel = self._mesh.comm, self._mesh.geometry.x, self.kernel()
        box = np.array(bounding_box(comm, np.asfortranarray(points[:, : self._mesh.topology.dim])))
        parameters = [getattr(kernel, name) for name in self._kernel.expressions()]
        with together(comm):
            state = fingerprint(points, parameters, kernel.probe(box))
        if not self.medium:
            return state
        values = self.values()
        for field, combine, column in zip(self._fields, self.medium, values.T, strict=True):
            if field and field.combine and not isinstance(field.combine, np.ufunc):
                state += _probe_combine(comm, combine, np.unique(column))
        return fingerprint(state, values)

    def kernel(self) -> Kernel:
        """The kernel with a number for each parameter."""
        kernel = self._kernel.with_values()
        # Any order will do where it varies, since the medium has each pair's.
        return kernel.with_parameters(s=0.5) if self._fields[ORDER] else kernel

    def values(self) -> Reals:
        """The values on the cells that this rank owns, as (cell, weight or order)."""
        count = self._mesh.topology.index_map(self._mesh.topology.dim).size_local
        values = np.zeros((count, len(self._fields)))
        with together(self._mesh.comm):
            for column, field in enumerate(self._fields):
                if field:
                    values[:, column] = self._read(field.values, count, NAMES[column])
        return values

    def of_each(self, middles: Reals) -> tuple[Reals, Reals]:
        """The weight and the order of each owned cell with itself, given the cells' ``middles``."""
        medium: Any = self.medium
        sites = Sites(self.values(), middles)
        with together(self._mesh.comm):
            return medium.of_each(sites)

    def _read(self, source: Any, count: int, name: str) -> Reals:
        if isinstance(source, fem.Function):
            values = source.x.array[source.function_space.dofmap.list[:count, 0]]
            fault = "The {name} is {value:g} in the cell at {where}. It must be finite and real."
        else:
            values, is_owned = np.full(count, np.nan), source.indices < count
            values[source.indices[is_owned]] = source.values[is_owned]
            fault = "The tags of the {name} leave out the cell at {where}. Tag all cells."
        for cell in np.flatnonzero(~np.isfinite(values) | (values.imag != 0)):
            corners = self._mesh.geometry.x[compat.geometry_dofmap(self._mesh)[cell]]
            where = format_point(corners.mean(axis=0)[: self._mesh.topology.dim])
            raise ValueError(fault.format(name=name, value=values[cell], where=where))
        return values.real


def _probe_combine(comm: MPI.Comm, combine: Any, own: Reals) -> bytes:
    """A fingerprint of ``combine`` on this rank's different values, against those of all ranks."""
    if comm.allreduce((own % 1).any(), MPI.LOR) and len(own) > _MOST_MATERIALS:
        own = own[:: len(own) // _SAMPLES]
    others, state = comm.allreduce(own, np.union1d), b""
    with suppress(Exception), np.errstate(all="ignore"):  # the assembly reports any fault
        for some in np.array_split(own, 1 + len(own) * len(others) // _PAIRS_PER_STEP):
            table = combine(some.repeat(len(others)), np.tile(others, len(some)))
            state = fingerprint(state, np.asarray(table, float))
    return state


def _combine_of(field: Pairwise | None) -> Combine | None:
    if field is None:
        return None
    combine = field.combine or (lambda a, b: (a + b) / 2)
    if isinstance(field.values, fem.Function) or field.values.values.dtype.kind == "f":
        return combine
    return lambda a, b: combine(a.astype(np.int64), b.astype(np.int64))


def _check_mesh(source: Any, msh: mesh.Mesh, name: str) -> None:
    if isinstance(source, fem.Function):
        is_here = source.function_space.mesh._cpp_object is msh._cpp_object
    else:
        topology = getattr(source.topology, "_cpp_object", source.topology)
        is_here = topology is msh.topology._cpp_object
    if not is_here:
        raise ValueError(
            f"The {name} belongs to another mesh than u and v. Make it on V.mesh. To carry a "
            "Function over, use interpolate_nonmatching."
        )
    if not isinstance(source, fem.Function) and source.dim != msh.topology.dim:
        raise ValueError(
            f"The {name} has tags of dimension {source.dim}, and needs those of the cells, of "
            f"dimension {msh.topology.dim}."
        )
