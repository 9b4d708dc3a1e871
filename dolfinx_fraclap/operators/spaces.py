"""From a DOLFINx function space to plain arrays."""

from typing import Any

import basix
import numpy as np
from dolfinx import fem, mesh
from petsc4py import PETSc

from ..distribution.spread_mesh import SpreadMesh
from ..runtime import compat
from ..runtime.arrays import Array, Indices, Mask, Reals
from ..runtime.mpi.numbering import Numbering
from ..runtime.mpi.parallel import bounding_box
from ..runtime.petsc.ownership import petsc_comm

SIMPLICES = ("interval", "triangle", "tetrahedron")
P1 = 'fem.functionspace(mesh, ("Lagrange", 1))'
USE_SIMPLICES = (
    "Create the mesh with cell_type=CellType.triangle or CellType.tetrahedron, or turn off "
    "recombination in gmsh."
)


def check_mesh(msh: mesh.Mesh) -> None:
    """Refuse all but a flat mesh of straight simplices, in double precision."""
    if msh.topology.cell_type.name not in SIMPLICES:
        raise ValueError(
            f"The mesh has {msh.topology.cell_type.name} cells, and only intervals, triangles and "
            f"tetrahedra are supported. {USE_SIMPLICES}"
        )
    check_geometry(msh)


def check_geometry(msh: mesh.Mesh) -> None:
    """Refuse all but a flat mesh of straight cells, in double precision."""
    if compat.geometry_dofmap(msh).shape[1] != len(basix.geometry(msh.basix_cell())):
        raise ValueError(
            "The mesh has curved (higher-order) cells. Use straight ones: in gmsh, set "
            "Mesh.ElementOrder = 1."
        )
    vertices, nodes = msh.topology.index_map(0).size_global, msh.geometry.index_map().size_global
    if vertices < nodes:
        raise ValueError(
            f"The mesh is periodic, which is not supported: its {vertices:,} vertices lie at "
            f"{nodes:,} points. A nonlocal form does not reach from one side to the other. Use a "
            "mesh whose sides are not joined."
        )
    if msh.geometry.dim != msh.topology.dim:
        raise ValueError(
            f"The mesh is a surface or a curve: {msh.topology.dim}D cells with {msh.geometry.dim} "
            f"coordinates. If it is flat, create or read it with gdim={msh.topology.dim}."
        )
    if msh.geometry.x.dtype != np.float64 or PETSc.RealType != np.float64:
        raise ValueError(
            "Single precision cannot keep tol. Create the mesh with dtype=np.float64, and use a "
            "double-precision build of PETSc."
        )


def is_p1(element: Any) -> bool:
    """Whether an element is continuous P1, with a dof at each vertex for each component."""
    if element.is_mixed or element.is_symmetric or element.element_family != basix.ElementFamily.P:
        return False
    return element.degree == 1 and not element.discontinuous and element.cell_type.name in SIMPLICES


def locate_nodes(msh: mesh.Mesh, element: Any) -> tuple[Reals, Reals]:
    """Each corner's share in an element's nodes, as (node, corner); and the owned corners."""
    hats = basix.create_element(basix.ElementFamily.P, msh.basix_cell(), 1)
    shares = hats.tabulate(0, element.basix_element.points)[0, :, :, 0]
    count = msh.topology.index_map(msh.topology.dim).size_local
    return shares, msh.geometry.x[compat.geometry_dofmap(msh)[:count, : hats.dim]].astype(float)


def read_corners(u: fem.Function) -> tuple[Reals, Array]:
    """The corners of the owned cells, and a scalar function's values there within each cell."""
    V, msh = u.function_space, u.function_space.mesh
    check_geometry(msh)
    if V.ufl_element().reference_value_shape or V.ufl_element().is_quadrature:
        raise ValueError(
            f"This needs a scalar function that has values everywhere, and got {V.ufl_element()}. "
            "For a component use u.sub(i).collapse(), or else interpolate it into P1."
        )
    own = slice(msh.topology.index_map(msh.topology.dim).size_local)
    corners = msh.geometry.x[compat.geometry_dofmap(msh)[own], : msh.geometry.dim]
    # Without its round-off, cells agree exactly on the value of a continuous function.
    table = V.ufl_element().tabulate(0, basix.geometry(msh.basix_cell()))[0].round(12)
    u.x.scatter_forward()
    return corners, u.x.array[V.dofmap.list[own]] @ table.T


def mesh_of(V: fem.FunctionSpace) -> SpreadMesh:
    """The cells that this rank owns, with the vertices numbered as the dofs are."""
    msh, dofs, dim = V.mesh, V.dofmap.list, V.mesh.geometry.dim
    vertices = Numbering(msh.comm, V.dofmap.index_map.size_local, V.dofmap.index_map.ghosts)
    cells = vertices.to_local(global_dofs(V))[dofs]
    # From the geometry itself, since tabulate_dof_coordinates adds round-off.
    points = np.empty((len(vertices.numbers), dim))
    points[cells] = msh.geometry.x[compat.geometry_dofmap(msh), :dim]
    owned = cells[: msh.topology.index_map(dim).size_local]
    return SpreadMesh(vertices, vertices.with_ghosts(points), owned)


def global_dofs(V: fem.FunctionSpace) -> Indices:
    """The global numbers of this rank's vertices, ghosts included."""
    index_map = V.dofmap.index_map
    return np.concatenate([np.arange(*index_map.local_range), index_map.ghosts])


def owned_size(V: fem.FunctionSpace) -> int:
    """The number of scalar dofs that this rank owns."""
    return V.dofmap.index_map.size_local * V.dofmap.index_map_bs


def create_vector(V: fem.FunctionSpace) -> PETSc.Vec:
    """A ghosted vector of zeros."""
    comm = petsc_comm(V.mesh.comm)
    ghosts = V.dofmap.index_map.ghosts.astype(PETSc.IntType)
    return PETSc.Vec().createGhost(ghosts, (owned_size(V), None), V.dofmap.index_map_bs, comm)


def owned_values(u: fem.Function) -> Array:
    """A view of a function's values without its ghosts."""
    return u.x.array[: owned_size(u.function_space)]


def fixed_vertices(V: fem.FunctionSpace, fixed: Mask) -> Mask:
    """The owned vertices of a P1 space at which all dofs are ``fixed``."""
    return fixed.reshape(-1, V.dofmap.index_map_bs).all(axis=1)


def free_box(V: fem.FunctionSpace, is_fixed: Mask) -> tuple[Reals, Reals]:
    """The bounding box of the cells with a vertex that is not fixed, or else of all cells."""
    mesh = mesh_of(V)
    is_free = mesh.vertices.with_ghosts(~is_fixed)
    has_free = is_free[mesh.cells].any(axis=1)
    if not mesh.comm.allreduce(int(has_free.sum())):
        has_free[:] = True
    return bounding_box(mesh.comm, mesh.points[mesh.vertices.mark(mesh.cells[has_free])])


def belongs(bc: fem.DirichletBC, V: Any) -> bool:
    """Whether a condition is on a space or on a part of it. V may be DOLFINx's C++ object."""
    if not isinstance(bc, fem.DirichletBC):
        raise TypeError(f"bcs must be a list of DirichletBC, got a {type(bc).__name__} in it.")
    return getattr(V, "_cpp_object", V).contains(bc._cpp_object.function_space)
