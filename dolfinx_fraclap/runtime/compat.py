"""Every difference between the supported versions of DOLFINx."""

from collections.abc import Callable
from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl
from dolfinx import fem, graph, mesh
from numpy.typing import NDArray

from .arrays import Array, Indices, Reals
from .installation import release

_RELEASE = release(dolfinx.__version__)


def geometry_dofmap(msh: mesh.Mesh) -> NDArray[np.int32]:
    """The geometry nodes of each cell."""
    return msh.geometry.dofmaps[0] if _RELEASE >= (0, 11) else msh.geometry.dofmap


def coordinate_element(msh: mesh.Mesh) -> Any:
    """The map from the reference cell to each cell."""
    return msh.geometry.cmaps[0] if _RELEASE >= (0, 11) else msh.geometry.cmap


def create_mesh(
    comm: MPI.Comm,
    points: Reals,
    cells: Indices,
    domain: ufl.Mesh,
    partitioner: Callable[..., Any],
    ghost_mode: mesh.GhostMode,
) -> mesh.Mesh:
    """Create a mesh that is divided by a partitioner of graphs."""
    options: dict[str, Any] = {"partitioner": partitioner, "ghost_mode": ghost_mode}
    if comm.size == 1:
        options = {}
    elif hasattr(mesh, "create_cell_partitioner"):  # it went while 0.12 was being developed
        cells_per_facet = [2] if _RELEASE >= (0, 11) else []
        of_cells = mesh.create_cell_partitioner(partitioner, ghost_mode, *cells_per_facet)
        options = {"partitioner": of_cells}
    return mesh.create_mesh(comm, cells=cells, x=points, e=domain, **options)


def destinations(rank: int, cells: int) -> Any:
    """The result of a partitioner that sends so many ``cells`` to one rank, without ghosts."""
    ranks = graph.adjacencylist(np.full((cells, 1), rank, np.int32))
    return ranks._cpp_object if _RELEASE >= (0, 10) else ranks


def compiled_spaces(form: fem.Form) -> list[Any]:
    """The spaces of a compiled form's arguments, as C++ objects. From 0.12 on, it wraps them."""
    return list(form._cpp_object.function_spaces)


def packed_data(form: fem.Form) -> list[Array]:
    """The present values of a compiled form's constants and coefficients."""
    known = form if _RELEASE >= (0, 10) else form._cpp_object
    return [fem.assemble.pack_constants(known), *fem.assemble.pack_coefficients(known).values()]


def parent_entities(entity_map: Any, count: int) -> Any:
    """The parent's numbers of a submesh's first entities. Before 0.10 the map is that array."""
    if hasattr(entity_map, "sub_topology_to_topology"):
        return entity_map.sub_topology_to_topology(np.arange(count, dtype=np.int32), False)
    return entity_map[:count]
