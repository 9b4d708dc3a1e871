"""A gmsh model of our own, which leaves the user's gmsh session as it was."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from ..runtime.streams import ERRORS, redirected

GMSH_SIMPLEX = {1: 1, 2: 2, 3: 4}  # the type of element, by dimension
_OPTIONS = {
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
        # Beside Open MPI, the unused PETSc inside gmsh's wheel prints an error.
        with redirected(ERRORS, os.devnull):
            gmsh.initialize(readConfigFiles=False, interruptible=False)
    settings = _OPTIONS | dict(options)
    before = {name: gmsh.option.getNumber(name) for name in settings}
    current = gmsh.model.getCurrent()
    try:
        for name, value in settings.items():
            gmsh.option.setNumber(name, value)
        gmsh.model.add("dolfinx_fraclap")
        yield gmsh
    finally:
        gmsh.model.remove()
        gmsh.model.setCurrent(current)
        for name, value in reversed(before.items()):
            gmsh.option.setNumber(name, value)
        if ours:
            gmsh.finalize()
