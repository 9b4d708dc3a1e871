"""A mesh as MATLAB's matrices p and t, as distmesh and the PDE Toolbox make them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .contents import CellBlock, Contents, groups_of_labels
from .errors import RefusalError

# For each number of coordinates, the widths that t may have, each with its kind of cell and its
# number of nodes. A column beyond the nodes holds the subdomain. The commonest come first.
_FLAT = {3: ("triangle", 3), 4: ("triangle", 3), 6: ("triangle", 6), 7: ("triangle", 6)}
_SOLID = {4: ("tetra", 4), 5: ("tetra", 4), 10: ("tetra", 10), 11: ("tetra", 10)}
_LAYOUTS = {
    1: {2: ("line", 2), 3: ("line", 2)},
    2: _FLAT | {5: ("quad", 4)},
    3: _SOLID | {3: _FLAT[3], 6: _FLAT[6], 8: ("hexahedron", 8), 9: ("hexahedron", 8)},
}


def plain_contents(p: NDArray[Any], t: NDArray[Any]) -> Contents:
    """The mesh, with each matrix either way round. Without subdomains, every cell has the tag 1."""
    if min(p.shape) not in _LAYOUTS:
        raise RefusalError(f"p has the shape {p.shape}. It must be nodes × 2 or 3, or transposed.")
    # There are more nodes than coordinates, except in a single triangle in space.
    points = (p if p.shape[0] >= p.shape[1] else p.T).astype(float)
    layouts = _LAYOUTS[points.shape[1]]
    if points.shape[1] == 3 and not np.ptp(points, axis=0).all():  # flat, so with no tetrahedra
        layouts = _LAYOUTS[2]
    readings = [rows for rows in (t, t.T) if rows.shape[1] in layouts]
    if not readings:
        raise RefusalError(
            f"t has the shape {t.shape}, and p has {points.shape[1]} coordinates. t must be "
            "triangles × 3 or tetrahedra × 4, or transposed, with or without a subdomain."
        )
    # Only a mesh of a few cells can be read both ways.
    rows = min(readings, key=lambda rows: _oddness(rows, layouts, len(points)))
    kind, size = layouts[rows.shape[1]]
    if (kind, rows.shape[1]) == ("triangle", 4) and _are_quadrilaterals(points, rows):
        kind, size = "quad", 4
    cells = node_indices(rows[:, :size], "t", len(points))
    labels = rows[:, size] if rows.shape[1] > size else np.ones(len(rows))
    if (labels != np.floor(labels)).any():
        raise RefusalError("t has subdomains that are not whole numbers. Save its nodes alone.")
    return Contents(points, [CellBlock(kind, cells, groups_of_labels(labels))])


def node_indices(values: NDArray[Any], name: str, count: int) -> NDArray[np.int64]:
    """MATLAB's node numbers, which start at 1, as positions among ``count`` nodes."""
    if (wrong := ~((values >= 1) & (values <= count) & (values == np.floor(values)))).any():
        raise RefusalError(
            f"{name} holds {values[wrong][0]}, and node numbers run from 1 to {count}."
        )
    return values.astype(np.int64) - 1


def _oddness(
    rows: NDArray[Any], layouts: dict[int, tuple[str, int]], count: int
) -> tuple[bool, bool, int]:
    """Whether a cell repeats a node, whether a node is unused, and how rare the layout is."""
    nodes = rows[:, : layouts[rows.shape[1]][1]]
    repeats = not np.diff(np.sort(nodes, axis=1), axis=1).all()
    return repeats, len(np.unique(nodes)) != count, list(layouts).index(rows.shape[1])


def _are_quadrilaterals(points: NDArray[np.float64], numbers: NDArray[Any]) -> bool:
    """Whether the fourth column holds corners: each row then goes round a convex cell."""
    rows = numbers.astype(np.int64) - 1
    if rows.min() < 0 or rows.max() >= len(points):
        return False
    corners = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))[rows]
    sides = np.roll(corners, -1, axis=1) - corners
    turns = np.cross(sides, np.roll(sides, -1, axis=1))
    convex = (np.einsum("cnk,ck->cn", turns, turns[:, 0]) > 0).all(axis=1)
    # Subdomains are few, but quadrilaterals seldom share their fourth corner.
    varied = len(np.unique(rows[:, 3])) > len(rows) / 4
    return bool(varied and convex.mean() > 0.5)
