"""Where each dof lies, in terms that no partition and no numbering changes."""

import numpy as np
from dolfinx import fem, la

from ..operators.components import cell_dofs, list_parts
from ..operators.spaces import locate_nodes
from ..runtime.arrays import Reals
from .layout import Layout


def find_places(layout: Layout) -> Reals:
    """For each owned dof: its field's number, its point, and the mean of its cells' midpoints.

    The last tells the dofs of a DG space apart, and those on the two sides of a slit.
    """
    return np.column_stack([layout.field_of, np.vstack(list(map(_locate_dofs, layout.spaces)))])


def _locate_dofs(V: fem.FunctionSpace) -> Reals:
    msh, size = V.mesh, V.dofmap.index_map_bs
    vector = la.vector(V.dofmap.index_map, 7 * size, np.float64)
    sums = vector.array.reshape(-1, 7)
    for element, _, first in list_parts(V):
        if element.is_quadrature or not element.basix_element.interpolation_is_identity:
            raise ValueError(
                f"A checkpoint takes Lagrange and DG elements, and a field has {element}."
            )
        shares, corners = locate_nodes(msh, element)
        points = (shares @ corners).repeat(element.block_size, axis=1)
        middles = np.broadcast_to(corners.mean(axis=1, keepdims=True), points.shape)
        dofs = cell_dofs(V, first + np.arange(element.dim))[: len(corners)]
        np.add.at(sums, dofs, np.dstack([points, middles, np.ones(dofs.shape)]))
    vector.scatter_reverse(la.InsertMode.add)
    owned = sums[: size * V.dofmap.index_map.size_local]
    return owned[:, :6] / owned[:, 6:]
