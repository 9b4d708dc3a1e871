"""The mesh that a user gives us, in any of the shapes in which DOLFINx programs hold one."""

from dataclasses import replace
from typing import Any

import basix
import numpy as np
from dolfinx import mesh
from numpy.typing import NDArray

from ..operators.spaces import SIMPLICES, check_mesh
from ..runtime import compat
from ..runtime.mpi.parallel import first_of_rank
from .curves.bends import measure_bends
from .embedding import identity
from .entities import entities_of, from_owners, owned_count, vertex_points
from .formats.contents import LARGEST_TAG
from .mesh_data import Arrays, Groups, MeshData, distribute, known_curves, tag_cells


def as_mesh_data(given: Any, domain: Groups = None) -> MeshData:
    """A user's mesh, checked, on which the groups ``domain`` are Ω."""
    data = given if isinstance(given, MeshData) else _from_dolfinx(given)
    if _has_curved_simplices(data.mesh):
        data = _straighten(data)
    check_mesh(data.mesh)
    data = data if domain is None else replace(data, _domain=domain)
    data.inside()  # which refuses a tag that no cell has
    return data


def _from_dolfinx(given: Any) -> MeshData:
    """Wrap a mesh, a mesh and its cell tags, or what DOLFINx's reader of gmsh files returns."""
    msh, cell_tags = given[:2] if isinstance(given, tuple) and given[1:] else (given, None)
    if not isinstance(msh, mesh.Mesh):
        raise TypeError(
            "mesh must be a Mesh, a MeshData or a pair (mesh, cell_tags), got "
            f"{type(given).__name__}. For a file, pass read_mesh(comm, path)."
        )
    dim = msh.topology.dim
    cells = msh.topology.index_map(dim)
    values = np.full(cells.size_local + cells.num_ghosts, np.nan)  # which is no tag
    labels: set[int] = set()
    if cell_tags is not None:
        if getattr(cell_tags, "dim", None) != dim:
            raise TypeError(f"The tags beside the mesh must be MeshTags of its {dim}D cells.")
        values[cell_tags.indices] = cell_tags.values
        labels = labels.union(*msh.comm.allgather(np.unique(cell_tags.values).tolist()))
    if wrong := [label for label in labels if label % 1 or abs(label) > LARGEST_TAG]:
        raise ValueError(f"A cell has the tag {wrong[0]}. Use whole numbers up to {LARGEST_TAG}.")
    values = from_owners(msh, dim, values)
    groups: dict[int | str, NDArray[np.int32]] = {
        int(label): np.flatnonzero(values == label).astype(np.int32) for label in sorted(labels)
    }
    for name, (group_dim, tag) in getattr(given, "physical_groups", {}).items():
        if group_dim == dim and tag in groups:
            groups[name] = groups[tag]
    tags = tag_cells(msh, np.nan_to_num(values))
    curves = known_curves.get(msh, (None, False))
    return MeshData(msh, None, tags, groups, None, {}, identity(dim), *curves)


def _has_curved_simplices(msh: mesh.Mesh) -> bool:
    """Whether a flat mesh has triangles or tetrahedra with more nodes than corners."""
    dim = msh.topology.dim
    is_flat = msh.geometry.dim == dim and msh.topology.cell_type.name in SIMPLICES[1:]
    return is_flat and compat.geometry_dofmap(msh).shape[1] > dim + 1


def _straighten(data: MeshData) -> MeshData:
    """The mesh of the cells' corners, with the rest of their shape as its bends."""
    msh = data.mesh
    comm, dim = msh.comm, msh.topology.dim
    owned, element = owned_count(msh, dim), msh.ufl_domain().ufl_coordinate_element()
    variant = basix.LagrangeVariant.equispaced
    even = basix.create_element(basix.ElementFamily.P, msh.basix_cell(), element.degree, variant)
    shapes = element.basix_element.tabulate(0, np.asarray(even.points))[0, :, :, 0]
    nodes = shapes @ msh.geometry.x[compat.geometry_dofmap(msh)[:owned], :dim]
    vertices = entities_of(msh, dim, 0)[:owned]
    cells = msh.topology.index_map(0).local_to_global(vertices.ravel()).reshape(vertices.shape)
    first = first_of_rank(comm, owned)
    groups = {
        label: first + some[some < owned].astype(np.int64) for label, some in data._groups.items()
    }
    points = vertex_points(msh)[: owned_count(msh, 0)]
    return distribute(comm, Arrays(points, cells, groups, bends=measure_bends(comm, nodes, dim)))
