"""MATLAB files: the paper's, with p, t, nt_aux, nf, bdrynodes and R, or with p and t alone."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...integration.ball import ROUNDING, Ball
from ...integration.simplices import boundary_vertices
from ..mesh_data import Arrays, tag_domain
from .contents import Contents
from .errors import explained, unsupported
from .matlab_pt import node_indices, plain_contents

_VARIABLES = ("p", "t", "nt_aux", "nf", "bdrynodes", "R")
_HEADER = 128  # bytes of text at the start of a MATLAB file
_OTHER_FORMATS = {
    b"MATLAB 7.3": "MATLAB's format 7.3",
    b"# Created by Octave": "Octave's text format",
    b"Octave-1": "Octave's binary format",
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
    return _papers_mesh(found) if is_papers else plain_contents(found["p"], found["t"])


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
        node_indices(found[name], name, len(points)) for name in ("t", "nf", "bdrynodes")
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
