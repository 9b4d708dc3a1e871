"""Check that a usable DOLFINx is installed, which pip cannot, and import what may clash with it."""

import os
import re
import sys
from importlib import import_module
from importlib.metadata import files
from typing import Any

_REMEDY = """Get it in one of these ways:
  conda install -c conda-forge fenics-dolfinx
  apt install python3-dolfinx (Debian 13 or later)
  docker run -it dolfinx/dolfinx:stable
  pip install ".[wheel]" in a clone of dolfinx_fraclap (unofficial; x86-64 Linux, Python >= 3.12)"""


def release(version: str) -> tuple[int, ...]:
    """The (major, minor) of a version string."""
    return tuple(int(number) for number in re.findall(r"\d+", version)[:2])


def check() -> None:
    """Raise an ImportError that says how to get DOLFINx, if it is missing or too old."""
    try:
        import_module("mpi4py.MPI")  # first: the binary wheel needs libmpi to be loaded
        version = import_module("dolfinx").__version__
        if release(version) >= (0, 9):
            import_module("petsc4py.PETSc")
            return
    except ImportError as error:
        raise ImportError(
            f"dolfinx_fraclap needs DOLFINx 0.9 or later, with mpi4py and petsc4py ({error}). "
            f"{_REMEDY}"
        ) from error
    raise ImportError(f"dolfinx_fraclap needs DOLFINx 0.9 or later, found {version}. {_REMEDY}")


def import_h5py() -> Any:
    """The module h5py. PyPI's brings an HDF5 of its own, and must not take DOLFINx's for that."""
    flags = sys.getdlopenflags()
    if "h5py" not in sys.modules and any("libhdf5" in each.name for each in files("h5py") or []):
        sys.setdlopenflags(flags | getattr(os, "RTLD_DEEPBIND", 0))
    try:
        return import_module("h5py")
    finally:
        sys.setdlopenflags(flags)
