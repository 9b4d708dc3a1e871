"""MATLAB files: the paper's, with p, t, nt_aux, nf, bdrynodes and R, or with p and t alone."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...integration.ball import ROUNDING, Ball
from ...integration.simplices import boundary_vertices
from ..mesh_data import Arrays, tag_domain
from .contents import CellBlock, Contents, groups_of_labels
from .errors import explained, unsupported

_VARIABLES = ("p", "t", "nt_aux", "nf", "bdrynodes", "R")
_HEADER = 128  # bytes of text at the start of a MATLAB file
_OTHER_FORMATS = {
    b"MATLAB 7.3": "MATLAB's format 7.3",
    b"# Created by Octave": "Octave's text format",
    b"Octave-1": "Octave's binary format",
}
# For each number of coordinates, the widths that t may have, each with its kind of cell and its
# number of nodes. A column beyond the nodes holds the subdomain. The commonest come first.
_FLAT = {3: ("triangle", 3), 4: ("triangle", 3), 6: ("triangle", 6), 7: ("triangle", 6)}
_SOLID = {4: ("tetra", 4), 5: ("tetra", 4), 10: ("tetra", 10), 11: ("tetra", 10)}
_LAYOUTS = {
    1: {2: ("line", 2), 3: ("line", 2)},
    2: _FLAT | {5: ("quad", 4)},
    3: _SOLID | {3: _FLAT[3], 6: _FLAT[6], 8: ("hexahedron", 8), 9: ("hexahedron", 8)},
}


def read_matlab(path: Path) -> Arrays | Contents:
    """The paper's mesh, which needs no cleaning, or else what p and t hold."""
    found = _load(path)
    is_papers = any(name in found for name in ("nt_aux", "nf", "bdrynodes"))
    needed = _VARIABLES if is_papers else ("p", "t")
    if missing := [name for name in needed if name not in found]:
        raise ValueError(
            f"it lacks {', '.join(missing)}. Save the nodes p and the cells t, either alone or "
            f"with all of {', '.join(_VARIABLES[2:])}."
        )
    for name in needed:
        value = found[name]
        if not isinstance(value, np.ndarray) or value.dtype.kind not in "iuf" or value.ndim != 2:
            raise ValueError(f"{name} must be a full, real matrix.")
        if name in ("nt_aux", "R") and value.size != 1:
            raise ValueError(f"{name} must be one number, and has the shape {value.shape}.")
    return _papers_mesh(found) if is_papers else _plain_contents(found["p"], found["t"])


def _load(path: Path) -> dict[str, Any]:
    from scipy.io import loadmat

    with path.open("rb") as file:
        start = file.read(_HEADER)
        for mark, name in _OTHER_FORMATS.items():
            if start.startswith(mark):
                raise unsupported(f"is in {name}", "Write it with save -v7.")
        file.seek(0)
        with explained("SciPy as a MATLAB file of version 4 to 7"):
            return loadmat(file, variable_names=_VARIABLES)


def _papers_mesh(found: dict[str, Any]) -> Arrays:
    """The mesh, with its last nt_aux cells tagged as outside Ω."""
    points = _rows_of(found["p"].T, 2, "p must be 2 × nodes").astype(float)
    cells, free, boundary = (
        _node_indices(found[name], name, len(points)) for name in ("t", "nf", "bdrynodes")
    )
    cells, auxiliary = _rows_of(cells, 3, "t must be triangles × 3"), found["nt_aux"].item()
    if not 0 <= auxiliary < len(cells) or auxiliary % 1:
        raise ValueError(f"nt_aux = {auxiliary} must be a count below the {len(cells)} triangles.")
    inside = np.arange(len(cells)) < len(cells) - auxiliary
    expected = boundary_vertices(cells[inside])
    interior = np.setdiff1d(cells[inside], expected)
    for name, given, wanted in (("nf", free, interior), ("bdrynodes", boundary, expected)):
        if len(wrong := np.setxor1d(given, wanted)):
            raise ValueError(
                f"{name} disagrees with the triangles at node {wrong[0] + 1}. The auxiliary "
                "triangles must be the last nt_aux of t, nf the nodes inside the others, and "
                "bdrynodes those on their boundary."
            )
    arrays = tag_domain(points, cells, inside)
    radius, needed = found["R"].item(), float(np.linalg.norm(arrays.points, axis=1).max())
    if not needed <= radius * (1 + ROUNDING):
        raise ValueError(
            f"the ball of radius R = {radius} does not contain the mesh. It needs R = {needed:.8g}."
        )
    return arrays._replace(ball=Ball(max(radius, needed)))


def _rows_of(array: NDArray[Any], width: int, rule: str) -> NDArray[Any]:
    """The array with rows of this width, transposed if that is the only way to read it."""
    if width not in array.shape:
        raise ValueError(f"{rule}, and neither of its sizes {sorted(array.shape)} is {width}.")
    return array if array.shape[1] == width else array.T


def _plain_contents(p: NDArray[Any], t: NDArray[Any]) -> Contents:
    """A mesh of distmesh or the PDE Toolbox. Without subdomains, every cell has the tag 1."""
    if min(p.shape) not in _LAYOUTS:
        raise ValueError(f"p has the shape {p.shape}. It must be nodes × 2 or 3, or transposed.")
    # There are more nodes than coordinates, except in a single triangle in space.
    points = (p if p.shape[0] >= p.shape[1] else p.T).astype(float)
    layouts = _LAYOUTS[points.shape[1]]
    if points.shape[1] == 3 and not np.ptp(points, axis=0).all():  # flat, so with no tetrahedra
        layouts = _LAYOUTS[2]
    readings = [rows for rows in (t, t.T) if rows.shape[1] in layouts]
    if not readings:
        raise ValueError(
            f"t has the shape {t.shape}, and p has {points.shape[1]} coordinates. t must be "
            "triangles × 3 or tetrahedra × 4, or transposed, with or without a subdomain."
        )
    # Either matrix may be transposed, but only a mesh of a few cells can be read both ways.
    rows = min(readings, key=lambda rows: _oddness(rows, layouts, len(points)))
    kind, size = layouts[rows.shape[1]]
    if (kind, rows.shape[1]) == ("triangle", 4) and _are_quadrilaterals(points, rows):
        kind, size = "quad", 4
    cells = _node_indices(rows[:, :size], "t", len(points))
    labels = rows[:, size] if rows.shape[1] > size else np.ones(len(rows))
    if (labels != np.floor(labels)).any():
        raise ValueError("t has subdomains that are not whole numbers. Save its nodes alone.")
    return Contents(points, [CellBlock(kind, cells, groups_of_labels(labels))])


def _node_indices(values: NDArray[Any], name: str, count: int) -> NDArray[np.int64]:
    """MATLAB's node numbers, which start at 1, as positions among ``count`` nodes."""
    if (wrong := ~((values >= 1) & (values <= count) & (values == np.floor(values)))).any():
        raise ValueError(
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
