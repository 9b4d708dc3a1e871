"""The built-in domains, meshed by gmsh."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np
from dolfinx import mesh
from numpy.typing import NDArray

from ..parallel import on_root
from ..progress import working
from .distribute import distribute
from .gmsh_model import extract_triangles, gmsh_model

MAX_CELLS = 5_000_000  # gmsh needs about 4 GB and a few minutes for these, on one rank


class Domain(NamedTuple):
    """A shape in the plane."""

    build: Callable[[Any], int]  # adds it to gmsh's OpenCASCADE kernel, and returns its tag
    area: float


def _polygon(*corners: tuple[float, float]) -> Callable[[Any], int]:
    def build(occ: Any) -> int:
        points = [occ.addPoint(x, y, 0) for x, y in corners]
        sides = [occ.addLine(p, q) for p, q in zip(points, points[1:] + points[:1], strict=True)]
        return occ.addPlaneSurface([occ.addCurveLoop(sides)])

    return build


DOMAINS = {
    "disc": Domain(lambda occ: occ.addDisk(0, 0, 0, 1, 1), math.pi),
    "square": Domain(_polygon((-1, -1), (1, -1), (1, 1), (-1, 1)), 4),
    "lshape": Domain(_polygon((-1, -1), (1, -1), (1, 0), (0, 0), (0, 1), (-1, 1)), 3),
}


def create_disc(comm: MPI.Comm, h: float) -> mesh.Mesh:
    """A mesh of the unit disc.

    Args:
        comm: The ranks to distribute it over.
        h: The length of the cells' edges.
    """
    return create_domain(comm, "disc", h)


def create_square(comm: MPI.Comm, h: float) -> mesh.Mesh:
    """A mesh of the square (−1, 1)². The arguments are those of `create_disc`."""
    return create_domain(comm, "square", h)


def create_lshape(comm: MPI.Comm, h: float) -> mesh.Mesh:
    """A mesh of (−1, 1)² without [0, 1]². The arguments are those of `create_disc`."""
    return create_domain(comm, "lshape", h)


def create_domain(comm: MPI.Comm, name: str, h: float) -> mesh.Mesh:
    """A mesh of one of DOMAINS."""
    domain = DOMAINS[name]
    if not 0 < h < math.inf:
        raise ValueError(f"h must be a positive number, got {h}. Try h = 0.05.")
    if h < (finest := math.sqrt(domain.area / (math.sqrt(3) / 4 * MAX_CELLS))):
        raise ValueError(
            f"h = {h:g} gives more than the {MAX_CELLS:,} cells that a built-in mesh may have. "
            f"Use h > {finest:.2g}."
        )

    def generate() -> tuple[NDArray[np.float64], NDArray[np.int64]]:
        with gmsh_model({"Mesh.MeshSizeMax": h}) as gmsh, working("meshing"):
            domain.build(gmsh.model.occ)
            gmsh.model.occ.synchronize()
            gmsh.model.mesh.generate(2)
            return extract_triangles(gmsh)

    return distribute(comm, on_root(comm, generate))
