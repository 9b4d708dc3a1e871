"""Functions of any element as polynomials on each cell, which are easy to move between meshes."""

from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

import basix
import numpy as np
from dolfinx import default_scalar_type, fem

from ...assembly.layout import Layout
from ...operators.components import Part, cell_dofs, list_parts
from ...operators.spaces import SIMPLICES, is_p1
from ...runtime.arrays import Array, Reals


class Polynomials(NamedTuple):
    """A part of a function on some cells, by its values at the nodes of a Lagrange element."""

    degree: int
    values: Array  # (cell, node, component)

    def evaluate(self, cells: Any, points: Reals) -> Array:
        """The values at one barycentric point in each of some ``cells``, as (point, component)."""
        shapes = points
        if self.degree != 1:
            element = _element(points.shape[1] - 1, self.degree)
            shapes = element.tabulate(0, np.ascontiguousarray(points[:, 1:]))[0, :, :, 0]
        return np.einsum("pn,pnc->pc", shapes, self.values[cells])

    def at_corners(self, dim: int) -> Array:
        """The values as (cell, corner, component)."""
        return self.values[:, : dim + 1] if self.degree else self.values.repeat(dim + 1, axis=1)


@cache
def _element(dim: int, degree: int) -> Any:
    cell, variant = basix.CellType[SIMPLICES[dim - 1]], basix.LagrangeVariant.gll_warped
    return basix.create_element(basix.ElementFamily.P, cell, degree, variant, discontinuous=True)


def list_nodes(dim: int, degree: int) -> Reals:
    """The barycentric coordinates of the nodes."""
    points = np.asarray(_element(dim, degree).points)
    return np.column_stack([1 - points.sum(axis=1), points])


def _list_parts(u: fem.Function) -> Iterator[tuple[Part, Any]]:
    """Each part of a function's element, with the view of the function that has that part."""

    def views(w: Any) -> Iterator[Any]:
        if not w.ufl_element().is_mixed:
            yield w
        for k in range(w.ufl_element().num_sub_elements * w.ufl_element().is_mixed):
            yield from views(w.sub(k))

    return zip(list_parts(u.function_space), views(u), strict=True)


def _create_broken(view: Any) -> fem.Function:
    """A discontinuous function that can hold a part of another."""
    element = "DG", view.ufl_element().embedded_superdegree, view.ufl_shape or None
    return fem.Function(fem.functionspace(view.function_space.mesh, element), dtype=view.dtype)


def _dofs_of(u: fem.Function, part: Part) -> Any:
    """The dofs of a part that is a Lagrange element, as (cell, node, component)."""
    size, count = len(part.components), part.element.dim
    dofs = cell_dofs(u.function_space, part.first_dof + np.arange(count))
    return dofs.reshape(len(dofs), count // size, size)


def to_functions(layout: Layout, x: Array) -> list[fem.Function]:
    """The function of each space that has the owned dofs x."""
    dtype = np.result_type(x.dtype, default_scalar_type)
    layout.write(x, functions := [fem.Function(V, dtype=dtype) for V in layout.spaces])
    return functions


def to_polynomials(layout: Layout, x: Array) -> list[Polynomials]:
    """Each part of each space on this rank's cells, ghosts included, given the owned dofs x."""
    found = []
    for u in to_functions(layout, x):
        for part, view in _list_parts(u):
            holder = u
            if not is_p1(part.element):
                holder = _create_broken(view)
                holder.interpolate(view)
                (part,) = list_parts(holder.function_space)
            found.append(Polynomials(part.element.degree, holder.x.array[_dofs_of(holder, part)]))
    return found


def from_polynomials(layout: Layout, parts: list[Polynomials]) -> Array:
    """The owned dofs of the interpolants of some polynomials, on all of this rank's cells."""
    functions = to_functions(layout, np.zeros(sum(layout.sizes), parts[0].values.dtype))
    targets = [(u, *each) for u in functions for each in _list_parts(u)]
    for (u, part, view), (_, values) in zip(targets, parts, strict=True):
        if is_p1(part.element):
            u.x.array[_dofs_of(u, part)] = values
        else:
            broken = _create_broken(view)
            broken.x.array[_dofs_of(broken, *list_parts(broken.function_space))] = values
            view.interpolate(broken)
    return layout.read(functions)


def corner_values(layout: Layout, x: Array) -> Array:
    """All components of all spaces in turn, as (cell, corner, component)."""
    dim = layout.spaces[0].mesh.topology.dim
    return np.concatenate([part.at_corners(dim) for part in to_polynomials(layout, x)], axis=2)


def first_component(layout: Layout, block: int) -> int:
    """Where the components of a space begin among the `corner_values`."""
    return sum(V.value_size for V in layout.spaces[:block])
