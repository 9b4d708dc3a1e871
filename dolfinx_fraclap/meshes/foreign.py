"""Read a mesh file with gmsh or meshio: ``python foreign.py FILE SCRATCH_FOLDER``.

This runs as a process of its own, and imports nothing from the package. On a damaged file those
libraries can crash, exit or never return, and a .geo file can end the process that runs it. The
result is pickled to ``SCRATCH_FOLDER/result``: a `Found`, or a message.
"""

import builtins
import codecs
import io
import pickle
import re
import sys
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

# Points, and blocks of (meshio's cell type, cells, groups). A group is a tag or a name, with a mask
# for its cells or True for all. Cells may be listed more than once.
Found = tuple[np.ndarray, list[tuple[str, np.ndarray, dict[int | str, Any]]]]

_GMSH_TYPES = {
    "Line": "line",
    "Triangle": "triangle",
    "Quadrilateral": "quad",
    "Tetrahedron": "tetra",
}
_XDMF_TYPES = {"polyline": "line", "quadrilateral": "quad", "tetrahedron": "tetra", "edge": "line"}
_TAG_FIELDS = ("gmsh:physical", "medit:ref", "name_to_read", "CellEntityIds")


def read_gmsh(path: Path, scratch: Path) -> Found:
    """A .msh or .geo file."""
    import gmsh

    data, script = _without_mark(raw := path.read_bytes()), path.suffix.lower() == ".geo"
    version, binary = (4.1, False) if script else _check_msh(data := data.lstrip())
    if not binary:  # gmsh silently drops a script's last line if it has no end
        data = re.sub(rb"\r\n?", b"\n", data).removesuffix(b"\n") + b"\n"
    if not script or data != raw:  # a copy also escapes FILE.opt, which gmsh would run
        (folder := scratch / "copy").mkdir()
        for neighbour in path.parent.iterdir() if script else []:  # for its Include and Merge
            if neighbour != path:
                (folder / neighbour.name).symlink_to(neighbour)
        (path := folder / (path.name if script else "mesh.msh")).write_bytes(data)
    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    # Version 2 gives each element its own physical tag, which gmsh keeps only this way.
    gmsh.option.setNumber("Mesh.SwitchElementTags", old_format := version < 3)
    try:
        gmsh.merge(str(path))
    except Exception as error:
        if script:
            raise ValueError(f"it is a script that gmsh cannot run ({error}).") from None
        raise
    model = gmsh.model
    if script and not any(map(len, model.mesh.getElements(dim := model.getDimension())[1])):
        model.mesh.generate(dim)
    numbers, coordinates, _ = model.mesh.getNodes()
    order, blocks = np.argsort(numbers), []
    names = _physical_names(data) if old_format else {}
    for dim, entity in model.getEntities():
        tags = (
            [entity][: entity > 0] if old_format else model.getPhysicalGroupsForEntity(dim, entity)
        )
        if script and not len(tags) and model.getPhysicalGroups(dim):
            continue  # as gmsh would on saving: a hole's disc may be drawn and not be meant
        labels = [names.get((dim, tag)) or model.getPhysicalName(dim, tag) for tag in tags]
        groups: dict[int | str, Any] = dict.fromkeys([*map(int, tags), *filter(None, labels)], True)
        for kind, _, nodes in zip(*model.mesh.getElements(dim, entity), strict=True):
            name, _, _, size = model.mesh.getElementProperties(kind)[:4]
            cells = order[np.searchsorted(numbers, nodes, sorter=order)].reshape(-1, size)
            blocks.append(
                (_GMSH_TYPES.get(name.split()[0], name.split()[0].lower()), cells, groups)
            )
    return coordinates.reshape(-1, 3), blocks


def _check_msh(data: bytes) -> tuple[float, bool]:
    """The version, and whether it is binary. With no header, gmsh would run it as a script."""
    header = re.match(
        rb"(?:\$Comments.*?\$EndComments\s+)?\$MeshFormat\s+([\d.]+)\s+(\d)", data, re.S
    )
    if not header:
        raise ValueError(
            "it does not start with $MeshFormat. Save it from gmsh as version 2.2 or 4.1."
        )
    if b"$EndElements" not in data or not re.search(rb"\$End\w+\s*$", data[-200:]):
        raise ValueError("it is cut off, or has no elements. Save or copy it again.")
    return float(header[1]), header[2] != b"0"


def _physical_names(data: bytes) -> dict[tuple[int, int], str]:
    section = data.partition(b"$PhysicalNames")[2].partition(b"$EndPhysicalNames")[0]
    rows = re.findall(r'(\d+) +(\d+) +"(.*)"', section.decode(errors="replace"))
    return {(int(dim), int(tag)): name for dim, tag, name in rows}


def read_xdmf(path: Path, scratch: Path) -> Found:
    """An XDMF file. DOLFINx adds a grid for each set of tags, which meshio refuses."""
    grids = ElementTree.parse(path).getroot().findall("Domain/Grid")
    grids = [grid for grid in grids if grid.find("Topology") is not None]
    if not grids or any(
        "mixed" in str(grid.findall("Topology")[0].attrib).lower() for grid in grids
    ):
        return read_meshio(path, scratch)

    def array(parent: ElementTree.Element) -> np.ndarray:
        item = parent.findall("DataItem")[0]
        text, shape = (item.text or "").strip(), [int(n) for n in item.attrib["Dimensions"].split()]
        if item.get("Format", "XML") == "XML":
            return np.array(text.split(), float).reshape(shape)
        if item.get("Format") != "HDF":
            raise NotImplementedError
        import h5py

        name, _, dataset = text.rpartition(":")
        if not (path.parent / name).exists():
            raise ValueError(f"its data file {name} is missing. Keep the two files together.")
        with h5py.File(path.parent / name, "r") as file:
            return file[dataset][()].reshape(shape)

    geometries = [grid.findall("Geometry")[0] for grid in grids if grid.findall("Geometry")]
    if len({(geometry.findall("DataItem")[0].text or "").strip() for geometry in geometries}) != 1:
        raise ValueError(
            f"it holds {len(geometries)} meshes. Write the one that you need to its own file."
        )
    blocks = []
    try:
        for grid in grids:
            topology = grid.findall("Topology")[0]
            kind = (topology.get("TopologyType") or topology.attrib["Type"]).lower().split("_")[0]
            fields = {
                a.get("Name", ""): array(a) for a in grid.findall("Attribute[@Center='Cell']")
            }
            blocks.append(
                (_XDMF_TYPES.get(kind, kind), array(topology).astype(np.int64), _groups(fields))
            )
        return array(geometries[0]), blocks
    except NotImplementedError:
        return read_meshio(path, scratch)


def read_meshio(path: Path, scratch: Path) -> Found:
    """Any other format."""
    import meshio

    known = meshio.extension_to_filetypes
    name = path.name.lower()
    if not any(name.endswith(suffix) for suffix in known):
        raise ValueError(
            f"its format is unknown. Use .geo, .mat or one of {' '.join(sorted(known))}."
        )
    if (
        not name.endswith((".xdmf", ".xmf"))
        and (data := _without_mark(raw := path.read_bytes())) != raw
    ):
        (path := scratch / name).write_bytes(data)
    _stop_at_end_of_file()
    mesh, blocks = meshio.read(path), []
    for k, block in enumerate(mesh.cells):
        groups = _groups({name: values[k] for name, values in mesh.cell_data.items()})
        for label, members in mesh.cell_sets.items():
            if members[k] is not None and not label.startswith("gmsh:"):
                groups[label] = np.isin(np.arange(len(block.data)), members[k])
        blocks.append((block.type.rstrip("0123456789"), np.asarray(block.data, np.int64), groups))
    return mesh.points, blocks


def _groups(fields: dict[str, np.ndarray]) -> dict[int | str, Any]:
    """The groups of the first cell field of whole numbers. One with a usual name goes first."""
    whole = {
        name: values.ravel()
        for name, values in fields.items()
        if values.size == len(values) and name != "gmsh:geometrical" and (values % 1 == 0).all()
    }
    for name in [*_TAG_FIELDS, *whole]:
        if name in whole and len(tags := np.unique(whole[name])) <= 1000:
            return {int(tag): whole[name] == tag for tag in tags}
    return {}


def _without_mark(data: bytes) -> bytes:
    """Text without a byte-order mark, as UTF-8."""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16").encode()
    return data.removeprefix(codecs.BOM_UTF8)


def _stop_at_end_of_file() -> None:
    """Make readline raise when it is called on and on at the end, as in some of meshio's loops."""
    plain_open = builtins.open

    def guarded_open(*args: Any, **kwargs: Any) -> Any:
        file = plain_open(*args, **kwargs)
        readline, empty = file.readline, iter(range(1000))

        def guarded_readline(*size: int) -> Any:
            if not (line := readline(*size)) and next(empty, None) is None:
                raise EOFError("the file ends too early")
            return line

        file.readline = guarded_readline
        return file

    builtins.open = io.open = guarded_open  # type: ignore[assignment]


def main(path: Path, scratch: Path) -> None:
    """Read, and leave the result or the reason."""
    readers = {".msh": read_gmsh, ".geo": read_gmsh, ".xdmf": read_xdmf, ".xmf": read_xdmf}
    result: Found | str
    try:
        result = readers.get(path.suffix.lower(), read_meshio)(path, scratch)
    except Exception as error:
        result = " ".join(str(error).replace(f"{scratch}/copy/", "").split())
        if isinstance(error, ImportError) or "cannot open shared object" in result:
            result = f"its reader cannot be loaded ({result}). Install what is missing."
        elif not result.startswith(("it ", "its ")):
            result = f"it is damaged or cut off ({result or type(error).__name__}). Save it again."
    (scratch / "result").write_bytes(pickle.dumps(result))


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
