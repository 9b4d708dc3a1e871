"""The values of UFL expressions at the vertices of a mesh."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import basix
import numpy as np
import ufl
from dolfinx import default_scalar_type, fem
from ufl.classes import Conj, Expr

from ..operators.components import vertex_dofs
from ..runtime.arrays import Array, Indices
from ..runtime.constants import evaluate_scalar, is_constant_expression
from ..runtime.jit.local_forms import compile_expression
from .expressions import as_read, is_uniform


class VertexValues:
    """Scalar expressions without test or trial functions, at the owned vertices of a P1 space.

    Constants and the components of Functions are read directly. Only the rest is compiled.
    """

    def __init__(self, scalars: list[Expr], V: fem.FunctionSpace) -> None:
        self._scalars, self._space, self._count = scalars, V, V.dofmap.index_map.size_local
        self._readers = [self._create_reader(scalar) for scalar in scalars]

    def evaluate(self) -> Array:
        """The present values, as (vertex, expression). The first call is collective."""
        if all(self._readers):
            values = np.empty((self._count, len(self._scalars)), default_scalar_type)
            for column, read in zip(values.T, self._readers, strict=True):
                column[:] = read()
            return values
        cells, places = self._corners
        at_corners = self._compiled.eval(self._space.mesh, cells)
        return at_corners.reshape(-1, len(self._scalars))[places]

    def _create_reader(self, scalar: Expr) -> Any:
        if is_constant_expression(scalar):
            return lambda: evaluate_scalar(scalar)
        is_conjugate = isinstance(scalar, Conj)
        read = as_read(scalar.ufl_operands[0] if is_conjugate else scalar)
        if read is None or is_uniform(read.function):
            return None
        dofs = vertex_dofs(read.function.function_space, read.component, self._space)[: self._count]
        finish: Callable[[Array], Array] = np.conj if is_conjugate else np.asarray
        return lambda: finish(read.function.x.array[dofs])

    @cached_property
    def _compiled(self) -> fem.Expression:
        msh = self._space.mesh
        corners = basix.geometry(msh.basix_cell())
        return compile_expression(msh.comm, ufl.as_vector(self._scalars), corners)

    @cached_property
    def _corners(self) -> tuple[Array, Indices]:
        """Cells that have all owned vertices, and each vertex's place among their corners."""
        vertices = self._space.dofmap.list
        first = np.unique(vertices, return_index=True)[1][: self._count]
        cell, corner = np.divmod(first, vertices.shape[1])
        cells, place = np.unique(cell, return_inverse=True)
        return cells.astype(np.int32), place * vertices.shape[1] + corner
