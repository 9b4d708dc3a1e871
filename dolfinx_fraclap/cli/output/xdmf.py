"""Results as XDMF: one grid with all the functions, and its arrays in an HDF5 file beside it."""

import os
import shutil
from collections.abc import Sequence
from pathlib import Path
from xml.etree import ElementTree

from dolfinx import fem, io

from ...meshes.formats.errors import RefusalError
from ...meshes.formats.text import parse_xml, read_bytes
from ...meshes.formats.xdmf import list_data_names
from ...runtime.outputs import (
    inherit_permissions,
    is_spare,
    remove_spares,
    replace_file,
    spare_name,
)


def check_name(target: Path) -> None:
    """Refuse a name that XDMF cannot have, or whose arrays would replace another's file."""
    data = target.with_suffix(".h5")
    if ":" in target.name:
        raise ValueError("XDMF cannot refer to a file with ':' in its name.")
    for path in filter(Path.is_dir, [target, data]):
        raise ValueError(f"{path.name} is a folder. Choose another name.")
    if os.path.lexists(data) and not _refers_to(target, data):
        raise ValueError(
            f"its arrays would replace {data.name}, which does not belong to an earlier "
            f"{target.name}. Choose another name, or remove that file."
        )


def _refers_to(target: Path, data: Path) -> bool:
    try:
        names = list_data_names(parse_xml(read_bytes(target)))
    except (OSError, RefusalError):
        return False
    return any(Path(name) == Path(data.name) or is_spare(name, target) for name in names)


def write(new: Path, functions: Sequence[fem.Function]) -> None:
    """Write functions on one mesh, as DOLFINx does."""
    msh = functions[0].function_space.mesh
    with io.XDMFFile(msh.comm, new, "w") as file:
        file.write_mesh(msh)
        for function in functions:
            file.write_function(function)


def publish(new: Path, target: Path) -> None:
    """Move both files into place. After each step, the XDMF file has arrays that fit it."""
    document = _as_one_grid(new)
    arrays, data, spare = new.with_suffix(".h5"), target.with_suffix(".h5"), spare_name(new, ".h5")

    def refer_to(file: Path) -> None:
        for item in document.iter("DataItem"):
            item.text = f"{file.name}:{(item.text or '').rpartition(':')[2]}"
        new.unlink(missing_ok=True)
        document.write(new, "utf-8", xml_declaration=True)
        replace_file(new, target)

    inherit_permissions(arrays, data if data.exists() else target)
    try:
        os.link(arrays, spare)
    except OSError:  # a file system without links
        shutil.copy2(arrays, spare)
    refer_to(spare)
    replace_file(arrays, data)
    refer_to(data)
    remove_spares(target, ".h5")


def _as_one_grid(path: Path) -> "ElementTree.ElementTree[ElementTree.Element]":
    """DOLFINx gives each function a grid of its own, in which VTK would find every cell again."""
    mesh, *others = parse_xml(read_bytes(path)).findall("Domain/Grid")
    mesh.extend(attribute for grid in others for attribute in grid.iter("Attribute"))
    root = ElementTree.Element("Xdmf", Version="3.0")
    ElementTree.SubElement(root, "Domain").append(mesh)
    ElementTree.indent(root)
    return ElementTree.ElementTree(root)
