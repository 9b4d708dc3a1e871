"""The paper's mesh files: MATLAB files with p, t, nt_aux, nf, bdrynodes and R."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..integration.ball import Ball
from ..integration.simplices import boundary_vertices
from .mesh_data import Arrays, tag_domain

_VARIABLES = ("p", "t", "nt_aux", "nf", "bdrynodes", "R")
_ROUNDING = 1e-4  # by which nodes that were saved with few digits may lie beyond R


def read_matlab(path: Path) -> Arrays:
    """The mesh, with its last nt_aux cells tagged as outside Ω."""
    from scipy.io import loadmat

    try:
        with path.open("rb") as file:
            found = loadmat(file, variable_names=_VARIABLES)
    except Exception as error:  # SciPy raises many kinds for a damaged file
        raise ValueError(
            f"it is not a whole MATLAB file of version 4 to 7 ({error}). Save it with save -v7."
        ) from None
    if missing := [name for name in _VARIABLES if name not in found]:
        raise ValueError(f"it lacks {', '.join(missing)}. Save all of {', '.join(_VARIABLES)}.")
    for name in _VARIABLES:
        value = found[name]
        if not isinstance(value, np.ndarray) or value.dtype.kind not in "iuf" or value.ndim != 2:
            raise ValueError(f"{name} must be a full, real matrix.")
        if name in ("nt_aux", "R") and value.size != 1:
            raise ValueError(f"{name} must be one number, and has the shape {value.shape}.")
    points = _rows_of(found["p"].T, 2, "p must be 2 × nodes").astype(float)
    cells, free, boundary = (
        _indices(found, name, len(points)) for name in ("t", "nf", "bdrynodes")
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
    if not needed <= radius * (1 + _ROUNDING):
        raise ValueError(
            f"the ball of radius R = {radius} does not contain the mesh. It needs R = {needed:.8g}."
        )
    return arrays._replace(ball=Ball(max(radius, needed)))


def _rows_of(array: NDArray[Any], width: int, rule: str) -> NDArray[Any]:
    """The array with rows of this width, transposed if that is the only way to read it."""
    if width not in array.shape:
        raise ValueError(f"{rule}, and neither of its sizes {sorted(array.shape)} is {width}.")
    return array if array.shape[1] == width else array.T


def _indices(found: dict[str, Any], name: str, count: int) -> NDArray[np.int64]:
    values = found[name]
    if (wrong := ~((values >= 1) & (values <= count) & (values == np.floor(values)))).any():
        raise ValueError(
            f"{name} holds {values[wrong][0]}, and node numbers run from 1 to {count}."
        )
    return values.astype(np.int64) - 1
