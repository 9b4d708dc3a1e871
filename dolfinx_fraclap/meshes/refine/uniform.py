"""Refine a whole mesh on all ranks, for sizes that one rank could not make."""

import numpy as np

from ...matrices.memory import require_memory
from ..curves.boundaries import find_spheres, move_onto_curves, remember_spheres
from ..entities import entities_of, from_owners, global_count, owned_count, vertex_points
from ..mesh_data import MeshData
from ..partition import create_mesh
from .bisection import halve_edges
from .inheritance import inherit

_BYTES_PER_CELL = {1: 300, 2: 500, 3: 800}  # by dimension, while the last step is taken
_CELLS_TO_BALANCE = 2000  # for each rank. A partition of fewer is rough, so it is made again.


def refine_uniformly(data: MeshData, times: int) -> MeshData:
    """Halve every edge that many times. The result has no ghosts, and keeps curved boundaries."""
    comm, dim = data.mesh.comm, data.mesh.topology.dim
    cells = global_count(data.mesh, dim) * 2.0 ** min(dim * times, 900)
    require_memory(
        comm,
        _BYTES_PER_CELL[dim] * cells / comm.size,
        f"The refined mesh of {cells:.3g} cells",
        "Use a smaller --refine, or spread the ranks over more nodes.",
    )
    spheres, is_balanced = find_spheres(data), comm.size == 1
    for _ in range(times):
        if not is_balanced:
            data = _partition_again(data)
            is_balanced = global_count(data.mesh, dim) >= _CELLS_TO_BALANCE * comm.size
        data = halve_edges(data, None, needs_corners=data._bends is not None).data
        move_onto_curves(data, spheres)
    remember_spheres(data.mesh, [sphere.tag for sphere in spheres])
    return data


def _partition_again(data: MeshData) -> MeshData:
    """The same mesh, without ghosts."""
    msh, dim = data.mesh, data.mesh.topology.dim
    numbers = from_owners(msh, 0, np.arange(*msh.topology.index_map(0).local_range))
    cells = numbers[entities_of(msh, dim, 0)[: owned_count(msh, dim)]]
    points = vertex_points(msh)[: owned_count(msh, 0)]
    new = create_mesh(msh.comm, points, cells, ghosts=False)
    return inherit(data, new, np.arange(len(cells)), None)
