"""A mesh as MATLAB's matrices p and t, as distmesh and the PDE Toolbox make them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .contents import SIMPLEX_KINDS, Block, Contents, groups_of_labels
from .errors import RefusalError, unsupported

# For each number of coordinates, the widths that t may have, each with its cells' dimension and
# number of nodes. A column beyond the nodes holds the subdomain.
_LAYOUTS = {
    1: {2: (1, 2), 3: (1, 2)},
    2: {3: (2, 3), 4: (2, 3), 6: (2, 6), 7: (2, 6)},
    3: {4: (3, 4), 5: (3, 4), 10: (3, 10), 11: (3, 10), 3: (2, 3), 6: (2, 6)},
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
    dim, size = layouts[rows.shape[1]]
    cells = node_indices(rows[:, :size], "t", len(points))
    labels = rows[:, size] if rows.shape[1] > size else np.ones(len(rows))
    if (labels != np.floor(labels)).any():
        raise RefusalError("t has subdomains that are not whole numbers. Save its nodes alone.")
    if dim == 2 and rows.shape[1] == 4 and _are_quadrilaterals(points, rows.astype(np.int64) - 1):
        raise unsupported("has quadrilateral cells", "Split each into two triangles.")
    return Contents(points, [Block(SIMPLEX_KINDS[dim], cells, groups_of_labels(labels))])


def node_indices(values: NDArray[Any], name: str, count: int) -> NDArray[np.int64]:
    """MATLAB's node numbers, which start at 1, as positions among ``count`` nodes."""
    if (wrong := ~((values >= 1) & (values <= count) & (values == np.floor(values)))).any():
        raise RefusalError(
            f"{name} holds {values[wrong][0]}, and node numbers run from 1 to {count}."
        )
    return values.astype(np.int64) - 1


def _oddness(
    rows: NDArray[Any], layouts: dict[int, tuple[int, int]], count: int
) -> tuple[bool, bool, int]:
    """Whether a cell repeats a node, whether a node is unused, and how rare the layout is."""
    nodes = rows[:, : layouts[rows.shape[1]][1]]
    repeats = not np.diff(np.sort(nodes, axis=1), axis=1).all()
    return repeats, len(np.unique(nodes)) != count, list(layouts).index(rows.shape[1])


def _are_quadrilaterals(points: NDArray[np.float64], rows: NDArray[np.int64]) -> bool:
    """Whether the fourth column holds corners: each row then goes round a convex cell."""
    if rows.min() < 0 or rows.max() >= len(points):
        return False
    corners = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))[rows]
    sides = np.roll(corners, -1, axis=1) - corners
    turns = np.cross(sides, np.roll(sides, -1, axis=1))
    convex = (np.einsum("cnk,ck->cn", turns, turns[:, 0]) > 0).all(axis=1)
    # Subdomains are few, but quadrilaterals seldom share their fourth corner.
    varied = len(np.unique(rows[:, 3])) > len(rows) / 4
    return bool(varied and convex.mean() > 0.5)
