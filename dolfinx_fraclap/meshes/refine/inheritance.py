"""What a finer mesh takes over from the one that it was made from: tags, bends and a window."""

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np
from dolfinx import mesh

from ...runtime.arrays import Indices, Reals
from ...runtime.mpi.exchange import look_up
from ...runtime.mpi.parallel import first_of_rank
from ..curves.bends import restrict
from ..mesh_data import MeshData, find_members, tag_cells

# The box that is worth showing, of each mesh that has an infinite collar.
windows: WeakKeyDictionary[mesh.Mesh, Reals] = WeakKeyDictionary()


def inherit(data: MeshData, msh: mesh.Mesh, parents: Indices, corners: Reals | None) -> MeshData:
    """A mesh that was made of pieces of the owned cells of ``data``, and divided among ranks anew.

    Args:
        data: The coarser mesh.
        msh: The finer mesh.
        parents: The cell of each of this rank's pieces, in the order in which it listed them.
        corners: Their barycentric coordinates in those, or None if they are the cells themselves.
    """
    comm, original = msh.comm, msh.topology.original_cell_index
    pieces = first_of_rank(comm, len(parents)) + np.arange(len(parents))
    members = {label: pieces[np.isin(parents, cells)] for label, cells in data._groups.items()}
    groups = find_members(comm, members, original)
    tags = tag_cells(msh, look_up(comm, pieces, data._tags.values[parents], original))
    if (bends := _restrict(data, parents, corners)) is not None:
        bends = look_up(comm, pieces, bends, original)
    return _with_window(data, replace(data, mesh=msh, _tags=tags, _groups=groups, _bends=bends))


def inherit_in_place(
    data: MeshData, msh: mesh.Mesh, parents: Indices, corners: Reals | None
) -> MeshData:
    """A mesh whose cells are on the ranks of their ``parents``, with these ``corners`` in those."""
    groups = {
        label: np.flatnonzero(np.isin(parents, cells)).astype(np.int32)
        for label, cells in data._groups.items()
    }
    tags, bends = tag_cells(msh, data._tags.values[parents]), _restrict(data, parents, corners)
    return _with_window(data, replace(data, mesh=msh, _tags=tags, _groups=groups, _bends=bends))


def _restrict(data: MeshData, parents: Indices, corners: Reals | None) -> Reals | None:
    if data._bends is None:
        return None
    return data._bends[parents] if corners is None else restrict(data._bends[parents], corners)


def _with_window(coarse: MeshData, fine: MeshData) -> MeshData:
    if coarse.mesh in windows:
        windows[fine.mesh] = windows[coarse.mesh]
    return fine
