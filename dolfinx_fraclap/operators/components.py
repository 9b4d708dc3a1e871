"""Where the components of a space's values lie among its dofs, in mixed elements too."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import ufl
from dolfinx import fem

from ..runtime.arrays import Indices


class Part(NamedTuple):
    """An element that is not mixed, within one that may be."""

    element: Any
    components: range  # of the whole space's values, flattened
    first_dof: int  # within a cell


def list_parts(V: fem.FunctionSpace) -> list[Part]:
    """The parts of a space's element, in their order."""
    parts, component, dof = [], 0, 0
    for element in _unmixed(V.ufl_element()):
        size = ufl.FunctionSpace(V.ufl_domain(), element).value_size
        parts.append(Part(element, range(component, component + size), dof))
        component, dof = component + size, dof + element.dim
    return parts


def _unmixed(element: Any) -> Iterator[Any]:
    if not element.is_mixed:
        yield element
    for part in element.sub_elements if element.is_mixed else ():
        yield from _unmixed(part)


def find_part(V: fem.FunctionSpace, component: int) -> Part:
    """The part that gives a component of the space's values."""
    return next(part for part in list_parts(V) if component in part.components)


def cell_dofs(V: fem.FunctionSpace, within_cell: Any) -> Indices:
    """Some dofs of each local cell, as places in a Function's array."""
    blocks, rests = np.divmod(within_cell, V.dofmap.bs)
    return V.dofmap.bs * V.dofmap.list[:, blocks].astype(np.int64) + rests


def component_dofs(V: fem.FunctionSpace, component: int) -> Indices:
    """The dofs that a component of the space's values has in each local cell."""
    element, components, first = find_part(V, component)
    offset = (component - components.start) % element.block_size
    return cell_dofs(V, first + np.arange(offset, element.dim, element.block_size))


def vertex_dofs(V: fem.FunctionSpace, component: int, numbering: fem.FunctionSpace) -> Indices:
    """The dof of a P1 component at each local vertex, in the order of the P1 space ``numbering``.

    DOLFINx gives a dof to the rank that owns its vertex. So the owned dofs come first here too.
    """
    part, vertices = find_part(V, component), numbering.dofmap.index_map
    corners = np.array(part.element.entity_dofs[0])[:, component - part.components.start]
    dofs = np.empty(vertices.size_local + vertices.num_ghosts, np.int64)
    dofs[numbering.dofmap.list] = cell_dofs(V, part.first_dof + corners)
    return dofs


def list_fields(V: fem.FunctionSpace) -> list[Any]:
    """The owned dofs of each *field*: a part, or one component of a part that has blocks."""
    size = V.dofmap.index_map_bs
    if not V.ufl_element().is_mixed:
        return [slice(k, None, size) for k in range(size)]
    fields, owned = [], size * V.dofmap.index_map.size_local
    for element, _, first in list_parts(V):
        for k in range(element.block_size):
            dofs = cell_dofs(V, first + np.arange(k, element.dim, element.block_size))
            fields.append(np.unique(dofs[dofs < owned]))
    return fields


def create_vertex_space(V: fem.FunctionSpace, size: int) -> fem.FunctionSpace:
    """A P1 space with so many components, on the mesh of V."""
    return fem.functionspace(V.mesh, ("Lagrange", 1, (size,)))
