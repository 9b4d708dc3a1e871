"""Split quadrilaterals, hexahedra, prisms and pyramids into simplices that meet face to face.

Every cell is written as a quadrilateral or a hexahedron, in which corners may coincide. The
vertices are put in one order, and each face of a solid is cut from its first corner, so that its
two cells agree. A solid is then the cone from its own first corner over the faces that lack it.
"""

from mpi4py import MPI

import numpy as np

from ..integration.simplices import format_point
from ..runtime.arrays import Indices, Mask, Reals
from ..runtime.mpi.parallel import first_of_rank, together
from .spread_mesh import SpreadMesh, spread_mesh
from .surface import are_single

# The corners of each kind of cell, as those of a quadrilateral or a hexahedron.
AS_BOX = {
    "triangle": [0, 1, 2, 2],
    "quad": [0, 1, 2, 3],
    "tetra": [0, 1, 2, 2, 3, 3, 3, 3],
    "pyramid": [0, 1, 2, 3, 4, 4, 4, 4],
    "wedge": [0, 1, 2, 2, 3, 4, 5, 5],
    "hexahedron": [0, 1, 2, 3, 4, 5, 6, 7],
}
# A hexahedron's faces, which all go round in the same sense.
_FACES = np.array(
    [[3, 2, 1, 0], [4, 5, 6, 7], [0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7]]
)
# The two ways to cut a quadrilateral: from its first corner, and across.
_CUTS = np.array([[[0, 1, 2], [0, 2, 3]], [[1, 2, 3], [1, 3, 0]]])
# Vertices are ordered along this direction, in which no two of a grid tie. By position and not by
# number, the two sides of a seam agree too, and the result is the same for any numbering.
_SWEEP = (1.0, 0.3137, 0.0973)
_TIE = 1e-6  # relative: a rectangle's two cuts differ by round-off alone
# A solid whose least tetrahedron has less than this share of it gets a vertex at its centre. Each
# of a cube's has 1/6.
_LEAST_SHARE = 0.02


def split_boxes(
    comm: MPI.Intracomm, points: Reals, boxes: Indices
) -> tuple[Reals, Indices, Indices]:
    """This rank's points and simplices, and the number of the box that each simplex is from."""
    mesh = spread_mesh(comm, points, boxes)
    position = sum(weight * x for weight, x in zip(_SWEEP, mesh.points.T, strict=False))
    order = np.argsort(np.lexsort([mesh.vertices.numbers, position]))
    if points.shape[1] == 2:
        centres, simplices = points[:0], _split_quadrilaterals(mesh, order)
    else:
        centres, simplices = _split_hexahedra(mesh, order)
    _refuse_tangled(mesh, np.concatenate([mesh.points, centres]), simplices)
    parent, child = np.nonzero(_are_proper(simplices))

    first, owned = first_of_rank(comm, len(points) + len(centres)), len(points)
    old = mesh.vertices.with_ghosts(first + np.arange(owned))
    numbers = np.append(old, first + owned + np.arange(len(centres)))
    cells, parents = numbers[simplices[parent, child]], first_of_rank(comm, len(boxes)) + parent
    return np.concatenate([points, centres]), cells, parents


def _cut(quadrilaterals: Indices, order: Indices) -> Indices:
    """Both ways to cut each quadrilateral, as (..., way, triangle, corner)."""
    start = order[quadrilaterals].argmin(axis=-1)[..., None]
    return np.take_along_axis(quadrilaterals, (start + np.arange(4)) % 4, axis=-1)[..., _CUTS]


def _split_quadrilaterals(mesh: SpreadMesh, order: Indices) -> Indices:
    """Each cell's two best-shaped triangles. In the plane a diagonal concerns no neighbour."""
    ways = _cut(mesh.cells, order)
    areas, corners = _measure(mesh.points, ways), mesh.points[ways]
    squares = ((corners - np.roll(corners, 1, axis=-2)) ** 2).sum(axis=(-2, -1))
    is_proper = _are_proper(ways)
    shapes = np.divide(areas, squares, out=np.full(areas.shape, np.inf), where=is_proper)
    first, second = shapes.min(axis=-1).T
    return np.where((second > first + _TIE * abs(first))[:, None, None], ways[:, 1], ways[:, 0])


def _split_hexahedra(mesh: SpreadMesh, order: Indices) -> tuple[Reals, Indices]:
    """Any new points, and 12 tetrahedra for each cell, of which some are not proper."""
    faces = mesh.cells[:, _FACES]
    ways = _cut(faces, order)
    triangles = ways[:, :, 0].reshape(len(faces), 2 * len(_FACES), 3)
    _refuse_triangles_on_faces(mesh, ways[_are_proper(faces)])

    apex = np.take_along_axis(mesh.cells, order[mesh.cells].argmin(axis=1)[:, None], axis=1)
    tetrahedra = np.dstack([np.broadcast_to(apex, triangles.shape[:2]), triangles])
    volumes = _measure(mesh.points, tetrahedra)
    is_small = volumes < _LEAST_SHARE * volumes.sum(axis=1, keepdims=True)
    poor = np.flatnonzero((is_small & _are_proper(tetrahedra)).any(axis=1))
    tetrahedra[poor, :, 0] = len(mesh.points) + np.arange(len(poor))[:, None]
    return mesh.points[mesh.cells[poor]].mean(axis=1), tetrahedra


def _are_proper(cells: Indices) -> Mask:
    """Whether all corners of each cell differ."""
    return np.diff(np.sort(cells, axis=-1), axis=-1).all(axis=-1)


def _measure(points: Reals, simplices: Indices) -> Reals:
    """The sizes of each cell's parts, along the last axis. An inverted one's is negative."""
    corners = points[simplices]
    sizes = np.linalg.det(corners[..., 1:, :] - corners[..., :1, :]) * _are_proper(simplices)
    return sizes * np.sign(sizes.sum(axis=-1, keepdims=True))


def _refuse_tangled(mesh: SpreadMesh, points: Reals, simplices: Indices) -> None:
    is_proper = _are_proper(simplices)
    is_tangled = (is_proper & (_measure(points, simplices) <= 0)).any(axis=1)
    with together(mesh.comm):
        if is_tangled.any():
            where = format_point(mesh.points[mesh.cells[is_tangled.argmax()]].mean(axis=0))
            raise ValueError(
                f"its cell at {where} is twisted, degenerate or too far from convex to be split "
                "into simplices. Check the order of its corners, or mesh the domain again."
            )


def _refuse_triangles_on_faces(mesh: SpreadMesh, ways: Indices) -> None:
    """Refuse two triangular faces on a quadrilateral one, if they would cross its diagonal."""
    numbers, faces = mesh.vertices.numbers, np.sort(mesh.cells[:, _FACES], axis=2)
    is_new = np.diff(faces, axis=2, prepend=-1) > 0
    triangles = faces[is_new & (is_new.sum(axis=2, keepdims=True) == 3)].reshape(-1, 3)
    outer = triangles[are_single(mesh.vertices, numbers[triangles])]
    crossing = ways[:, 1].reshape(-1, 3)
    is_free = are_single(mesh.vertices, numbers[np.concatenate([outer, crossing])])[: len(outer)]
    with together(mesh.comm):
        if not is_free.all():
            where = format_point(mesh.points[outer[is_free.argmin()]].mean(axis=0))
            raise ValueError(
                f"it has a triangular face on a quadrilateral one near {where}, so its cells do "
                "not conform. Put pyramids between them, or mesh it with tetrahedra alone."
            )
