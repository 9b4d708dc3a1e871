"""The weight and the order of an operator, as the user's functions now have them."""

from dataclasses import replace
from numbers import Real
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem, mesh
from numpy.typing import NDArray

from ..distribution.samples import select_samples
from ..integration.integral import Integral
from ..integration.media.medium import NAMES, Combine, Medium, Sites
from ..integration.simplices import format_point
from ..pairwise import Pairwise
from ..runtime import compat
from ..runtime.arrays import fingerprint
from ..runtime.constants import evaluate, is_constant_expression
from ..runtime.mpi.parallel import together

_PROBES = 128  # different values, on whose pairs a change to a table within combine is noticed


class Coefficients:
    """Those of an ``integral`` on a mesh, whose order may follow Constants or be a `Pairwise`."""

    def __init__(self, msh: mesh.Mesh, integral: Integral, weight: Pairwise | None) -> None:
        self._mesh, self._integral = msh, integral
        self._order = getattr(integral.kernel, "s", 0.0)
        self._follows_constants = is_constant_expression(self._order)
        self._fields = weight, self._order if isinstance(self._order, Pairwise) else None
        for field, name in zip(self._fields, NAMES, strict=True):
            if field:
                _check_mesh(field.values, msh, name)
        self._medium = Medium(*map(_combine_of, self._fields)) if any(self._fields) else None
        self._probes: tuple[bytes, Any] = b"", None  # and the values that they were chosen from

    @property
    def vary(self) -> bool:
        """Whether they differ from pair to pair."""
        return self._medium is not None

    @property
    def has_weight(self) -> bool:
        """Whether there is a weight, which could be zero."""
        return self._fields[0] is not None

    def state(self) -> bytes:
        """A fingerprint of this rank's share of them, and of the mesh. It is collective."""
        order = evaluate(self._order) if self._follows_constants else 0
        state = fingerprint(self._mesh.geometry.x, order)
        if not self._medium:
            return state
        values = self.values()
        probes = self._find_probes(values)
        with together(self._mesh.comm):
            return state + fingerprint(values, *self._medium.tabulate(probes, probes))

    def _find_probes(self, values: NDArray[np.float64]) -> Sites:
        comm, key = self._mesh.comm, fingerprint(values)
        if comm.allreduce(key != self._probes[0], MPI.LOR):
            self._probes = key, select_samples(comm, Sites(values, self._midpoints()), _PROBES)[0]
        return self._probes[1]

    def active_cells(self) -> NDArray[np.bool_]:
        """Which of the owned cells have a weight other than 0 with some cell. It is collective."""
        values = self.values()
        if not self._medium or not self.has_weight:
            return np.ones(len(values), np.bool_)
        sites, probes = Sites(values, self._midpoints()), self._find_probes(values)
        with together(self._mesh.comm):
            is_active = self._medium.of_each(sites)[0] > 0
            for k in range(len(probes.values)):
                others = np.flatnonzero(~is_active)
                is_active[others] = (
                    self._medium.evaluate(sites, others, probes, np.full_like(others, k))[0] > 0
                )
        return is_active

    def integral(self) -> Integral:
        """The integral with a number for its order, and with the medium."""
        kernel: Any = self._integral.kernel
        if self._follows_constants:
            kernel = replace(kernel, s=_real(evaluate(self._order)))
        elif not isinstance(self._order, Real):
            kernel = replace(kernel, s=0.5)  # any will do, since the medium has each pair's
        return self._integral._replace(kernel=kernel, medium=self._medium)

    def values(self) -> NDArray[np.float64]:
        """Those of the cells that this rank owns, as (cell, weight or order). It is collective."""
        count = self._mesh.topology.index_map(self._mesh.topology.dim).size_local
        values = np.zeros((count, len(self._fields)))
        with together(self._mesh.comm):
            for column, field in enumerate(self._fields):
                if field:
                    values[:, column] = self._read(field.values, count, NAMES[column])
        return values

    def _read(self, source: Any, count: int, name: str) -> NDArray[np.float64]:
        if isinstance(source, fem.Function):
            values = source.x.array[source.function_space.dofmap.list[:count, 0]]
            is_bad, fault = ~np.isfinite(values) | (values.imag != 0), "a finite real number"
        else:
            values, is_owned = np.full(count, np.nan), source.indices < count
            values[source.indices[is_owned]] = source.values[is_owned]
            is_bad, fault = np.isnan(values), ""
        if is_bad.any():
            where = format_point(self._midpoints()[is_bad.argmax()])
            if not fault:
                raise ValueError(
                    f"The tags of the {name} leave out the cell at {where}. Tag all cells."
                )
            raise ValueError(
                f"The {name} is {values[is_bad.argmax()]:g} in the cell at {where}. It must be "
                f"{fault}."
            )
        return values.real

    def _midpoints(self) -> NDArray[np.float64]:
        msh, dim = self._mesh, self._mesh.topology.dim
        cells = compat.geometry_dofmap(msh)[: msh.topology.index_map(dim).size_local]
        return msh.geometry.x[cells, :dim].mean(axis=1)


def _real(value: complex) -> Any:
    """A real number as one, so that only a complex one is refused."""
    return value if value.imag else value.real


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
        is_here = (
            getattr(source.topology, "_cpp_object", source.topology) is msh.topology._cpp_object
        )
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
