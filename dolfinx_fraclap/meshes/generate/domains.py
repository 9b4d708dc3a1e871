"""Meshes of the built-in domains, by gmsh."""

import math
from dataclasses import replace
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx.mesh import Mesh

from ...forms.constructors import check_tol
from ...integration.ball import Ball, centre_of
from ...kernels import Fractional
from ...runtime.mpi.parallel import on_root
from ...runtime.progress import working
from ..curves.boundaries import remember_spheres
from ..given import as_mesh_data
from ..mesh_data import Arrays, MeshData, distribute, tag_domain
from .collar import add_collar
from .gmsh_model import CELL_MEASURE, MAX_CELLS, generate_mesh, gmsh_model, list_cells
from .shapes import Point, RoundShape, Shape, find_shape

_MAX_GRADING = 4
_DELAUNAY, _FRONTAL = 5, 6


def create_disc(comm: MPI.Comm, h: float, *, grading: float = 1.0) -> Mesh:
    """A mesh of the unit disc.

    Args:
        comm: The ranks to distribute it over.
        h: The length of the cells' edges.
        grading: μ, from 1 to 4. At a distance δ from the boundary, edges have the length
            h δ^(1 − 1/μ), and h^μ on it. μ = 2 gives order 1 in the energy norm, up to a logarithm.
    """
    return create_domain(comm, "disc", h, grading).mesh


def create_square(comm: MPI.Comm, h: float, *, grading: float = 1.0) -> Mesh:
    """A mesh of the square (−1, 1)². The arguments are those of `create_disc`."""
    return create_domain(comm, "square", h, grading).mesh


def create_lshape(comm: MPI.Comm, h: float, *, grading: float = 1.0) -> Mesh:
    """A mesh of (−1, 1)² without [0, 1]². The arguments are those of `create_disc`."""
    return create_domain(comm, "lshape", h, grading).mesh


def create_interval(comm: MPI.Comm, h: float, *, grading: float = 1.0) -> Mesh:
    """A mesh of the interval (−1, 1). The arguments are those of `create_disc`."""
    return create_domain(comm, "interval", h, grading).mesh


def create_ball(comm: MPI.Comm, h: float, *, grading: float = 1.0) -> Mesh:
    """A mesh of the unit ball in 3D. The arguments are those of `create_disc`."""
    return create_domain(comm, "ball", h, grading).mesh


def create_cube(comm: MPI.Comm, h: float, *, grading: float = 1.0) -> Mesh:
    """A mesh of the cube (−1, 1)³. The arguments are those of `create_disc`."""
    return create_domain(comm, "cube", h, grading).mesh


def create_with_ball(
    comm: MPI.Comm, name: str, h: float, ball: Ball, *, grading: float = 1.0
) -> MeshData:
    """A built-in domain with auxiliary cells that fill a ball round it, as in the paper.

    ``name`` is the domain's, such as ``"disc"`` or ``"cube"``. The rest is as for `create_disc`.
    """
    shape = find_shape(name)
    centre = (*centre_of(ball, shape.dim), 0.0, 0.0)[:3]
    if ball.radius <= (needed := shape.farthest(centre)):
        raise ValueError(f"{ball} does not contain the {name}. Use a radius above {needed:.6g}.")
    outer = RoundShape(shape.dim, ball.radius, centre)
    return replace(create_domain(comm, name, h, grading, outer), ball=ball)


def create_with_collar(
    comm: MPI.Comm,
    mesh: Any,
    h: float | None,
    width: float,
    *,
    grading: float = 1.0,
    s: float = 0.1,
) -> MeshData:
    """A domain with a collar of cells round it, to carry exterior data.

    Args:
        comm: The ranks to distribute it over. A mesh of your own stays on its ranks.
        mesh: The name of a built-in domain, or a mesh of your own, as for `refine_boundary`.
            Yours keeps its cells and tags, and its holes are filled. The collar gets the next tag.
        h: The length of the cells' edges. For your own mesh, None takes that of its boundary.
        width: For a built-in domain, the mesh is that domain with 1 + ``width`` in place of 1, and
            that square for ``"lshape"``. For your own it is a ball, whose cells have the size h
            within ``width`` of your mesh and grow beyond. With ``math.inf``, the cells grow outward
            until what lies beyond them is below the default tol.
        grading: As for `create_disc`.
        s: For an infinite collar, the least order that you will use. A larger one needs fewer
            cells.
    """
    if not 0 < width <= math.inf:
        raise ValueError(f"width must be a positive number, got {width}.")
    Fractional(float(s))
    if isinstance(mesh, str) and width < math.inf:
        return create_domain(comm, mesh, _required(h), grading, find_shape(mesh).widened(width))
    if isinstance(mesh, str):
        mesh = create_domain(comm, mesh, _required(h), grading)
    elif grading != 1:
        raise ValueError("grading is for the built-in domains. Leave it out.")
    elif h is not None:
        _required(h)
    data = as_mesh_data(mesh)
    return add_collar(data, h, width, s, check_tol(None, data.mesh.topology.dim))


def _required(h: float | None) -> float:
    if h is None or not 0 < h < math.inf:
        raise ValueError(f"h must be a positive number, got {h}. Try h = 0.05.")
    return h


def create_domain(
    comm: MPI.Comm, name: str, h: float, grading: float, outer: Shape | None = None
) -> MeshData:
    """A mesh of a built-in domain, and of the rest of ``outer``."""
    shape = find_shape(name)
    dim = shape.dim
    estimate_cells(shape, h, grading, outer)

    def size_at(point: Point) -> float:
        return _size(h, grading, shape.distance(point))

    def generate() -> Arrays:
        # gmsh's frontal method gives the best cells, but silently stops short on a steep grading.
        options = {"Mesh.MeshSizeMax": h, "Mesh.Algorithm": _FRONTAL if grading == 1 else _DELAUNAY}
        with gmsh_model(options) as gmsh, working("meshing"):
            occ = gmsh.model.occ
            inside = [(dim, shape.build(occ))]
            if outer:
                inside = occ.fragment(inside, [(dim, outer.build(occ))])[1][0]
            occ.synchronize()
            points = generate_mesh(gmsh, dim, size_at if grading > 1 else None)
            parts = gmsh.model.getEntities(dim)
            cells = [list_cells(gmsh, *part) for part in parts]
        is_inside = np.repeat([part in inside for part in parts], [len(each) for each in cells])
        return tag_domain(points, np.concatenate(cells), is_inside)

    whole = on_root(comm, generate)
    nothing = comm.bcast(whole and whole.emptied())
    data = distribute(comm, whole or nothing)
    if dim > 1:
        shapes = [(1, shape), (None, outer)] if outer else [(None, shape)]
        remember_spheres(data.mesh, [tag for tag, each in shapes if isinstance(each, RoundShape)])
    return data


def estimate_cells(shape: Shape, h: float, grading: float, outer: Shape | None = None) -> float:
    """About how many cells gmsh will make. More than MAX_CELLS are refused, as is a senseless h."""
    _required(h)
    if not 1 <= grading <= _MAX_GRADING:
        raise ValueError(f"grading must lie between 1 and {_MAX_GRADING}, got {grading}. Try 2.")
    dim = shape.dim
    cubes = (outer or shape).measures()[0] / min(max(h, 1e-9), 1e9) ** dim
    if grading > 1 and h < 1 and cubes < MAX_CELLS:  # add the layers along the boundary
        depths = np.append(0, np.geomspace(h**grading, 1, 200))
        extra = np.array([_size(h, grading, depth) ** -dim - h**-dim for depth in depths[1:]])
        cubes += (2 if outer else 1) * shape.measures()[1] * float(np.sum(extra * np.diff(depths)))
    if (cells := cubes / CELL_MEASURE[dim]) > MAX_CELLS:
        raise ValueError(
            f"h = {h:g} gives more than the {MAX_CELLS:,} cells that a built-in mesh may have. "
            f"Use a larger h{' or a smaller grading' if grading > 1 else ''}, and then refine "
            "the mesh on all ranks (--refine)."
        )
    return cells


def _size(h: float, grading: float, distance: float) -> float:
    return min(h, max(h**grading, h * distance ** (1 - 1 / grading)))
