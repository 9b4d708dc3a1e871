"""Results as a folder of ADIOS2's, for ParaView's VTX reader."""

import re
import shutil
from collections.abc import Sequence
from pathlib import Path

from dolfinx import fem, io

from ...runtime.outputs import inherit_permissions, replace_folder

_INDEX = "md.idx"  # every result has it
_OWN_FILE = re.compile(r"(data|md|mmd)\.\d+|md\.idx|profiling\.json")


def check_name(target: Path) -> None:
    """Refuse a name that ADIOS2 cannot write, or that of a folder which is no result."""
    if not hasattr(io, "VTXWriter"):
        raise ValueError("this DOLFINx was built without ADIOS2. Use .xdmf.")
    if "\\" in str(target):
        raise ValueError("ADIOS2 cannot use a path with a backslash. Part folders with /.")
    if target.is_dir() and any(target.iterdir()) and not (target / _INDEX).exists():
        raise ValueError(f"{target.name} is a folder that holds no result. Choose another name.")


def write(new: Path, functions: Sequence[fem.Function]) -> None:
    """Write functions on one mesh, which must have no ghost cells: the writer would list them."""
    comm = functions[0].function_space.mesh.comm
    with io.VTXWriter(comm, new, list(functions), engine="BP4") as writer:
        writer.write(0.0)


def publish(new: Path, target: Path) -> None:
    """Move the folder into place, with any files that the user has put into the last one."""

    def list_own(folder: str, names: list[str]) -> list[str]:
        return list(filter(_OWN_FILE.fullmatch, names)) if Path(folder) == target else []

    if target.is_dir():
        for file in new.iterdir():
            old = target / file.name
            inherit_permissions(file, old if old.exists() else target / _INDEX)
        shutil.copytree(target, new, symlinks=True, ignore=list_own, dirs_exist_ok=True)
        inherit_permissions(new, target)
    replace_folder(new, target)
