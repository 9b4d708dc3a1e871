"""A gmsh model of our own, which leaves the user's gmsh session as it was."""

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from mpi4py import MPI

import numpy as np

from ...runtime.arrays import Indices, Reals
from ...runtime.signals import deferring_errors, restoring_handlers
from ...runtime.streams import ERRORS, redirected
from .shapes import Point

GMSH_SIMPLEX = {1: 1, 2: 2, 3: 4}  # the type of element, by dimension
MAX_CELLS = 5_000_000  # that gmsh is asked for. It takes minutes for a million, on one rank.
CELL_MEASURE = {1: 1.0, 2: 0.433, 3: 0.21}  # of gmsh's cells for h = 1, by dimension
_OPTIONS = {
    "General.AbortOnError": 2,  # by an exception
    "General.Terminal": 0,
    "Mesh.ElementOrder": 1,
    "Mesh.RecombineAll": 0,
    "Mesh.SubdivisionAlgorithm": 0,
    "Mesh.MeshSizeFactor": 1,
    "Mesh.MeshSizeMin": 0,
    "Mesh.MeshSizeFromCurvature": 0,
    "Mesh.MeshSizeFromPoints": 0,
    "Mesh.MeshSizeExtendFromBoundary": 0,
}


@contextmanager
def gmsh_model(options: Mapping[str, float]) -> Iterator[Any]:
    """The gmsh module, with an empty model current and ``options`` set."""
    try:
        import gmsh
    except (ImportError, OSError) as error:
        raise ImportError(
            f"gmsh could not be loaded ({error}). It needs `pip install gmsh`, and on Debian or "
            "Ubuntu: apt install libglu1-mesa libgl1 libxrender1 libxcursor1 libxft2 libxinerama1 "
            "libxi6 libgomp1"
        ) from error
    ours = not gmsh.isInitialized()
    if ours:
        # The unused PETSc inside gmsh's wheel resets the signals, and beside Open MPI it complains.
        with restoring_handlers(), redirected(ERRORS, os.devnull):
            gmsh.initialize(readConfigFiles=False, interruptible=False)
    settings = _OPTIONS | dict(options)
    before = {name: gmsh.option.getNumber(name) for name in settings}
    current = gmsh.model.getCurrent()
    # The module keeps only the last size callback alive, and the user's model needs theirs.
    users_callback = getattr(gmsh, "api_callback_", None)
    try:
        for name, value in settings.items():
            gmsh.option.setNumber(name, value)
        gmsh.model.add("dolfinx_fraclap")
        yield gmsh
    finally:
        gmsh.model.remove()
        gmsh.api_callback_ = users_callback
        gmsh.model.setCurrent(current)
        for name, value in reversed(before.items()):
            gmsh.option.setNumber(name, value)
        if ours:
            with restoring_handlers():
                gmsh.finalize()


def generate_mesh(gmsh: Any, dim: int, size: Callable[[Point], float] | None) -> Reals:
    """Mesh the current model, and return its points. ``size`` gives the cells' size anywhere."""
    if size is None:
        gmsh.model.mesh.generate(dim)
    else:
        gmsh.model.mesh.setSizeCallback(lambda _, __, x, y, z, ___: size((x, y, z)))
        with deferring_errors(MPI.COMM_SELF):
            gmsh.model.mesh.generate(dim)
    numbers, coordinates = gmsh.model.mesh.getNodes()[:2]
    points = np.zeros((int(numbers.max()), dim))
    points[numbers - 1] = coordinates.reshape(-1, 3)[:, :dim]
    return points


def list_cells(gmsh: Any, dim: int, part: int = -1) -> Indices:
    """The cells of the current model, or of one part of it, as (cell, corner)."""
    nodes = gmsh.model.mesh.getElementsByType(GMSH_SIMPLEX[dim], part)[1]
    return nodes.astype(np.int64).reshape(-1, dim + 1) - 1
