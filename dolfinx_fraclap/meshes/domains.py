"""Meshes of the built-in domains, by gmsh."""

import math
from dataclasses import replace

from mpi4py import MPI

import numpy as np
from dolfinx import mesh

from ..integration.ball import Ball, centre_of
from ..progress import working
from .gmsh_model import gmsh_model
from .mesh_data import Arrays, MeshData, distribute, tag_domain
from .shapes import DOMAINS, Disc, Shape

MAX_CELLS = 5_000_000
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


def create_with_ball(
    comm: MPI.Comm, domain: str, h: float, ball: Ball, *, grading: float = 1.0
) -> MeshData:
    """A built-in domain with auxiliary cells that fill a ball round it, as in the paper.

    ``domain`` is ``"disc"``, ``"square"`` or ``"lshape"``. The rest is as for `create_disc`.
    """
    x, y = centre_of(ball, 2)
    if ball.radius <= (needed := _shape(domain).farthest((x, y))):
        raise ValueError(f"{ball} does not contain the {domain}. Use a radius above {needed:.6g}.")
    return replace(create_domain(comm, domain, h, grading, Disc(ball.radius, (x, y))), ball=ball)


def create_with_collar(
    comm: MPI.Comm, domain: str, h: float, width: float, *, grading: float = 1.0
) -> MeshData:
    """A built-in domain with a collar of cells round it, to carry exterior data.

    The mesh is a disc of radius 1 + ``width`` for ``"disc"``, and a square of half-width
    1 + ``width`` for ``"square"`` and ``"lshape"``. The rest is as for `create_disc`.
    """
    if not 0 < width < math.inf:
        raise ValueError(f"width must be a positive number, got {width}.")
    return create_domain(comm, domain, h, grading, _shape(domain).widened(width))


def create_domain(
    comm: MPI.Comm, domain: str, h: float, grading: float, outer: Shape | None = None
) -> MeshData:
    """A mesh of one of DOMAINS, and of the rest of ``outer``."""
    shape = _shape(domain)
    check_size(shape, h, grading, outer)

    def generate() -> Arrays:
        # gmsh's frontal method gives the best cells, but silently stops short on a steep grading.
        options = {"Mesh.MeshSizeMax": h, "Mesh.Algorithm": _FRONTAL if grading == 1 else _DELAUNAY}
        with gmsh_model(options) as gmsh, working("meshing"):
            occ, mesher = gmsh.model.occ, gmsh.model.mesh
            inside = [(2, shape.build(occ))]
            if outer:
                inside = occ.fragment(inside, [(2, outer.build(occ))])[1][0]
            occ.synchronize()
            if grading > 1:
                mesher.setSizeCallback(
                    lambda _, __, x, y, z, size: _size(h, grading, shape.distance(x, y))
                )
            mesher.generate(2)
            numbers, coordinates, _ = mesher.getNodes()
            points = np.zeros((int(numbers.max()) + 1, 2))
            points[numbers] = coordinates.reshape(-1, 3)[:, :2]
            parts = {
                part: mesher.getElementsByType(2, part[1])[1] for part in gmsh.model.getEntities(2)
            }
        cells = np.concatenate(list(parts.values())).astype(np.int64).reshape(-1, 3)
        sizes = [len(part) // 3 for part in parts.values()]
        return tag_domain(points, cells, np.repeat([part in inside for part in parts], sizes))

    return distribute(comm, generate)


def check_size(shape: Shape, h: float, grading: float, outer: Shape | None = None) -> None:
    """Refuse a cell size that makes no sense, or gives more than MAX_CELLS."""
    if not 0 < h < math.inf:
        raise ValueError(f"h must be a positive number, got {h}. Try h = 0.05.")
    if not 1 <= grading <= _MAX_GRADING:
        raise ValueError(f"grading must lie between 1 and {_MAX_GRADING}, got {grading}. Try 2.")
    squares = (outer or shape).measures()[0] / h / h
    if grading > 1 and h < 1 and squares < MAX_CELLS:  # add the layers along the boundary
        depths = np.append(0, np.geomspace(h**grading, 1, 200))
        extra = np.array([_size(h, grading, depth) ** -2 - h**-2 for depth in depths[1:]])
        squares += (
            (2 if outer else 1) * shape.measures()[1] * float(np.sum(extra * np.diff(depths)))
        )
    if squares / (math.sqrt(3) / 4) > MAX_CELLS:
        raise ValueError(
            f"h = {h:g} gives more than the {MAX_CELLS:,} cells that a built-in mesh may have. "
            f"Use a larger h{' or a smaller grading' if grading > 1 else ''}."
        )


def _size(h: float, grading: float, distance: float) -> float:
    return min(h, max(h**grading, h * distance ** (1 - 1 / grading)))


def _shape(domain: str) -> Shape:
    if domain not in DOMAINS:
        raise ValueError(f"The built-in domains are {', '.join(DOMAINS)}, got {domain!r}.")
    return DOMAINS[domain]
