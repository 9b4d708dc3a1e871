"""Meshes of the built-in domains, by gmsh."""

import math
from dataclasses import replace
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import mesh

from ...forms.constructors import check_tol
from ...integration.ball import Ball, centre_of
from ...kernels import Fractional
from ...runtime.mpi.parallel import on_root
from ...runtime.progress import working
from ..curved import remember_shapes
from ..mesh_data import Arrays, MeshData, as_mesh_data, distribute, tag_domain
from .collar_joining import add_collar
from .gmsh_model import CELL_MEASURE, GMSH_SIMPLEX, MAX_CELLS, generate_mesh, gmsh_model
from .shapes import DOMAINS, Point, RoundShape, Shape

_MAX_GRADING = 4
_DELAUNAY, _FRONTAL = 5, 6


def create_disc(comm: MPI.Comm, h: float, *, grading: float = 1.0) -> mesh.Mesh:
    """A mesh of the unit disc.

    Args:
        comm: The ranks to distribute it over.
        h: The length of the cells' edges.
        grading: μ, from 1 to 4. At a distance δ from the boundary, edges have the length
            h δ^(1 − 1/μ), and h^μ on it. μ = 2 gives order 1 in the energy norm, up to a logarithm.
    """
    return create_domain(comm, "disc", h, grading).mesh


def create_square(comm: MPI.Comm, h: float, *, grading: float = 1.0) -> mesh.Mesh:
    """A mesh of the square (−1, 1)². The arguments are those of `create_disc`."""
    return create_domain(comm, "square", h, grading).mesh


def create_lshape(comm: MPI.Comm, h: float, *, grading: float = 1.0) -> mesh.Mesh:
    """A mesh of (−1, 1)² without [0, 1]². The arguments are those of `create_disc`."""
    return create_domain(comm, "lshape", h, grading).mesh


def create_interval(comm: MPI.Comm, h: float, *, grading: float = 1.0) -> mesh.Mesh:
    """A mesh of the interval (−1, 1). The arguments are those of `create_disc`."""
    return create_domain(comm, "interval", h, grading).mesh


def create_ball(comm: MPI.Comm, h: float, *, grading: float = 1.0) -> mesh.Mesh:
    """A mesh of the unit ball in 3D. The arguments are those of `create_disc`."""
    return create_domain(comm, "ball", h, grading).mesh


def create_cube(comm: MPI.Comm, h: float, *, grading: float = 1.0) -> mesh.Mesh:
    """A mesh of the cube (−1, 1)³. The arguments are those of `create_disc`."""
    return create_domain(comm, "cube", h, grading).mesh


def create_with_ball(
    comm: MPI.Comm, domain: str, h: float, ball: Ball, *, grading: float = 1.0
) -> MeshData:
    """A built-in domain with auxiliary cells that fill a ball round it, as in the paper.

    ``domain`` is a name, such as ``"disc"`` or ``"cube"``. The rest is as for `create_disc`.
    """
    shape = _shape(domain)
    centre = (*centre_of(ball, shape.dim), 0.0, 0.0)[:3]
    if ball.radius <= (needed := shape.farthest(centre)):
        raise ValueError(f"{ball} does not contain the {domain}. Use a radius above {needed:.6g}.")
    return replace(
        create_domain(comm, domain, h, grading, RoundShape(shape.dim, ball.radius, centre)),
        ball=ball,
    )


def create_with_collar(
    comm: MPI.Comm,
    domain: Any,
    h: float | None,
    width: float,
    *,
    grading: float = 1.0,
    s: float = 0.1,
) -> MeshData:
    """A domain with a collar of cells round it, to carry exterior data.

    Args:
        comm: The ranks to distribute it over. A mesh of your own stays on its ranks.
        domain: The name of a built-in domain, or a mesh of your own, as for `refine_boundary`. That
            keeps its cells and their tags, and the collar gets the next tag. Its holes are filled.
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
    if isinstance(domain, str) and width < math.inf:
        return create_domain(comm, domain, _required(h), grading, _shape(domain).widened(width))
    if isinstance(domain, str):
        domain = create_domain(comm, domain, _required(h), grading)
    elif grading != 1:
        raise ValueError("grading is for the built-in domains. Leave it out.")
    elif h is not None:
        _required(h)
    data = as_mesh_data(domain)
    return add_collar(data, h, width, s, check_tol(None, data.mesh.topology.dim))


def _required(h: float | None) -> float:
    if h is None or not 0 < h < math.inf:
        raise ValueError(f"h must be a positive number, got {h}. Try h = 0.05.")
    return h


def create_domain(
    comm: MPI.Comm, domain: str, h: float, grading: float, outer: Shape | None = None
) -> MeshData:
    """A mesh of one of DOMAINS, and of the rest of ``outer``."""
    shape = _shape(domain)
    dim = shape.dim
    estimate_cells(shape, h, grading, outer)

    def size_at(point: Point) -> float:
        return _size(h, grading, shape.distance(point))

    def generate() -> Arrays:
        # gmsh's frontal method gives the best cells, but silently stops short on a steep grading.
        options = {"Mesh.MeshSizeMax": h, "Mesh.Algorithm": _FRONTAL if grading == 1 else _DELAUNAY}
        with gmsh_model(options) as gmsh, working("meshing"):
            occ, mesher = gmsh.model.occ, gmsh.model.mesh
            inside = [(dim, shape.build(occ))]
            if outer:
                inside = occ.fragment(inside, [(dim, outer.build(occ))])[1][0]
            occ.synchronize()
            generate_mesh(gmsh, dim, size_at if grading > 1 else None)
            numbers, coordinates = mesher.getNodes()[:2]
            points = np.zeros((int(numbers.max()) + 1, dim))
            points[numbers] = coordinates.reshape(-1, 3)[:, :dim]
            parts = {
                part: mesher.getElementsByType(GMSH_SIMPLEX[dim], part[1])[1]
                for part in gmsh.model.getEntities(dim)
            }
        cells = np.concatenate(list(parts.values())).astype(np.int64).reshape(-1, dim + 1)
        sizes = [len(part) // (dim + 1) for part in parts.values()]
        return tag_domain(points, cells, np.repeat([part in inside for part in parts], sizes))

    whole = on_root(comm, generate)
    nothing = comm.bcast(whole and whole.emptied())
    data = distribute(comm, whole or nothing)
    remember_shapes(data.mesh, shape, outer)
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


def _shape(domain: str) -> Shape:
    if domain not in DOMAINS:
        raise ValueError(f"The built-in domains are {', '.join(DOMAINS)}, got {domain!r}.")
    return DOMAINS[domain]
