"""Every difference between the supported versions of DOLFINx."""

from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np
from dolfinx import fem, graph, mesh
from numpy.typing import NDArray

from .installation import release

_RELEASE = release(dolfinx.__version__)


def geometry_dofmap(msh: mesh.Mesh) -> NDArray[np.int32]:
    """The geometry nodes of each cell."""
    return msh.geometry.dofmaps[0] if _RELEASE >= (0, 11) else msh.geometry.dofmap


def graph_partitioner(ghosts: bool) -> Any:
    """The partitioner of DOLFINx's own meshes, which have a ghost cell behind each facet."""
    cells_per_facet = [2] if _RELEASE >= (0, 11) else []
    mode = mesh.GhostMode.shared_facet if ghosts else mesh.GhostMode.none
    return mesh.create_cell_partitioner(mode, *cells_per_facet)


def staying_partitioner(comm: MPI.Comm, cells: int) -> Any:
    """A partitioner that leaves each rank its own ``cells``, and makes no ghosts."""
    ranks = graph.adjacencylist(np.full((cells, 1), comm.rank, np.int32))
    return lambda *_: ranks._cpp_object if _RELEASE >= (0, 10) else ranks


def packed_data(form: fem.Form) -> list[NDArray[Any]]:
    """The present values of a compiled form's constants and coefficients."""
    known = form if _RELEASE >= (0, 10) else form._cpp_object
    return [fem.assemble.pack_constants(known), *fem.assemble.pack_coefficients(known).values()]


def parent_entities(entity_map: Any, count: int) -> Any:
    """The parent's numbers of a submesh's first entities. Before 0.10 the map is that array."""
    if hasattr(entity_map, "sub_topology_to_topology"):
        return entity_map.sub_topology_to_topology(np.arange(count, dtype=np.int32), False)
    return entity_map[:count]
