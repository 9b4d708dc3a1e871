"""XDMF files. This runs in the child process, since h5py's HDF5 may clash with DOLFINx's.

DOLFINx adds a grid for each set of tags and each function, which meshio refuses.
"""

import math
from contextlib import suppress
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from .contents import CORNERS, CellBlock, Contents, Share, join_pieces, polygon_kind, scalar_fields
from .errors import RefusalError, damaged, several, unsupported
from .text import find_partner, parse_xml, read_bytes, reals

_KINDS = {"polyvertex": "vertex", "edge": "line", "quadrilateral": "quad", "tetrahedron": "tetra"}
_KINDS |= {"tri": "triangle", "tet": "tetra", "hex": "hexahedron"}
_SIZES = CORNERS | {"vertex": 1, "polyline": 2}  # of a type whose name has no number
# XDMF's numbers for the types in a mixed topology that are followed by a number of nodes.
_OF_ANY_SIZE = {1: "polyvertex", 2: "polyline", 3: "polygon"}
_LAST_MIXED = 50  # the number of the last type of second order


def can_be_shared(path: Path) -> bool:
    """Whether each rank can read a share: of one piece, in cells of one size, in a data file."""
    root = parse_xml(read_bytes(path))
    topologies, grids = root.iter("Topology"), root.iter("Grid")
    return (
        all(_type_of(topology) != "mixed" for topology in topologies)
        and all(_is_series(grid) for grid in grids if _has_meshes(grid))
        and all(_storage_of(item) != "XML" for item in root.iterfind(".//Geometry/DataItem"))
    )


def list_data_files(path: Path) -> list[Path]:
    """The files beside an XDMF file that hold its arrays, as far as they exist."""
    found = []
    for name in list_data_names(parse_xml(read_bytes(path))):
        with suppress(RefusalError):  # that of a result may be missing, and the mesh be whole
            found.append(find_partner(name, path.parent, Path.cwd()))
    return found


def list_data_names(root: Element) -> list[str]:
    """The names by which an XDMF document refers to its data files."""
    items = [item for item in root.iter("DataItem") if _storage_of(item) != "XML"]
    return sorted({_address_of(item)[0] for item in items})


def _address_of(item: Element) -> tuple[str, str]:
    """The name of an array's file, and in HDF5 that of its dataset."""
    text = (item.text or "").strip()
    return (text, "") if _storage_of(item) == "BINARY" else text.rpartition(":")[::2]


def _type_of(topology: Element) -> str:
    return (topology.get("TopologyType") or topology.get("Type") or "").lower()


def _storage_of(item: Element) -> str:
    return item.get("Format", "XML").upper()


def read_xdmf(path: Path, share: Share) -> Contents:
    """A share of the one mesh of the file, with its cell fields."""
    document = _Document(path, share)
    grids = document.root.findall("Domain/Grid")
    plain = [grid for grid in grids if grid.find("Topology") is not None]
    spatial = [grid for grid in grids if _has_meshes(grid) and not _is_series(grid)]
    if plain and not spatial:
        return document.mesh(plain)
    # Without a mesh of their own, the functions' series hold it.
    meshes = [document.collection(grid) for grid in grids if _has_meshes(grid) or grid in plain]
    if not meshes:
        raise RefusalError("it has no Grid with a Topology. Write the mesh to it.")
    if not all(np.array_equal(mesh.points, meshes[0].points) for mesh in meshes):
        raise several(f"{len(meshes)} meshes")
    return meshes[0]


def _has_meshes(grid: Element) -> bool:
    return grid.find(".//Grid/Topology") is not None


def _is_series(grid: Element) -> bool:
    return grid.get("CollectionType", "").lower() == "temporal"


class _Document:
    """An XDMF file, with the data files beside it."""

    def __init__(self, path: Path, share: Share) -> None:
        self.root = parse_xml(read_bytes(path))
        self._path, self._share = path, share
        for parent in [self.root, *self.root.findall("Domain")]:
            if any(child.tag.endswith("}include") for child in parent):
                raise unsupported("includes its grids from elsewhere", "Name the included file.")

    def collection(self, grid: Element) -> Contents:
        """The mesh of a grid, of all its pieces, or of all its time steps."""
        if grid.find("Topology") is not None:
            return self.mesh([grid])
        children = grid.findall("Grid")
        own = [child for child in children if child.find(".//Topology") is not None]
        meshes = [self.collection(child) for child in own]
        if _is_series(grid):
            if not all(map(meshes[0].repeats, meshes)):
                if self._share.parts == 1:
                    raise several(f"{len(meshes)} meshes")
                _Document(self._path, Share()).collection(grid)  # cells may have changed shares
            return meshes[0]
        if len(own) < len(children) or any(child.tag.endswith("}include") for child in grid):
            raise unsupported("includes some pieces of its mesh from elsewhere")
        return join_pieces(meshes)

    def mesh(self, grids: list[Element]) -> Contents:
        """The cells of grids that share their points."""
        geometries = [geometry for grid in grids for geometry in grid.findall("Geometry")]
        sources = {"".join(geometry.itertext()).strip() for geometry in geometries}
        if not sources:
            raise unsupported("takes its Geometry from elsewhere", "Name the mesh's own file.")
        if len(sources) > 1:
            raise several(f"{len(geometries)} meshes")
        blocks = [block for grid in grids for block in self._blocks(grid)]
        return Contents(self._points(geometries[0]), blocks)

    def _points(self, geometry: Element) -> NDArray[np.float64]:
        layout = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
        items = [self._resolve(item) for item in geometry.findall("DataItem")]
        if layout in ("X_Y", "X_Y_Z"):
            return np.hstack([self._rows(item, 1) for item in items])
        if layout not in ("X", "XY", "XYZ"):
            raise unsupported(f"has a geometry of the type {layout}")
        shape = _shape_of(items[0])
        return self._rows(items[0], shape[1] if len(shape) == 2 else len(layout))

    def _blocks(self, grid: Element) -> list[CellBlock]:
        topology = grid.findall("Topology")[0]
        name, item = _type_of(topology), topology.find("DataItem")
        if item is None:
            raise unsupported(f"has a topology of the type {name} with no list of cells")
        item = self._resolve(item)
        if name == "mixed":
            parts = _split_mixed(self._rows(item, 1).astype(np.int64).ravel())
            count = sum(len(part[1]) for part in parts)
        else:
            (shape, *size), (count, *rest) = name.split("_"), _shape_of(item)
            if not rest:
                stated = topology.get("NodesPerElement") or "".join(size)
                rest = [int(stated or _SIZES[_KINDS.get(shape, shape)])]
                count //= rest[0]
            nodes = self._rows(item, math.prod(rest)).astype(np.int64)
            parts = [(shape, nodes, np.arange(len(nodes)))]
        fields = {}
        for attribute in grid.findall("Attribute[@Center='Cell']"):
            values = self._resolve(attribute.findall("DataItem")[0])
            if _shape_of(values)[0] == math.prod(_shape_of(values)) == count:
                fields[attribute.get("Name", "")] = self._rows(values, 1).ravel()
        fields = scalar_fields(fields)
        base = int(topology.get("BaseOffset", 0))
        return [_block(shape, cells - base, chosen, fields) for shape, cells, chosen in parts]

    def _resolve(self, item: Element) -> Element:
        """The item itself, or the one that it refers to."""
        if reference := item.get("Reference"):
            query = (item.text or "" if reference == "XML" else reference).strip()
            item = self.root.findall(query.replace("/Xdmf", ".", 1))[0]
        if item.get("ItemType", "Uniform").lower() != "uniform":
            raise unsupported(f"has a DataItem of the type {item.get('ItemType')}")
        return item

    def _rows(self, item: Element, width: int) -> NDArray[Any]:
        """Our share of an item's values, as rows of that width."""
        shape = _shape_of(item)
        if _storage_of(item) == "XML":
            stored = reals((item.text or "").split())
        else:
            name, dataset = _address_of(item)
            file = find_partner(name, self._path.parent, Path.cwd())
            stored = _open_hdf5(file, dataset) if dataset else _open_binary(file, item)
        if stored.size != math.prod(shape):
            raise damaged(f"an array of the shape {shape} has {stored.size} values")
        if stored.size % width:
            raise damaged(f"an array of {stored.size} values is to have rows of {width}")
        rows, stored_width = self._share.of(stored.size // width), math.prod(stored.shape[1:])
        first, skipped = divmod(rows.start * width, stored_width)
        values = np.array(stored[first : -(-rows.stop * width // stored_width)]).ravel()
        return values[skipped : skipped + (rows.stop - rows.start) * width].reshape(-1, width)


def _open_binary(path: Path, item: Element) -> NDArray[Any]:
    """An array that is read where it is used."""
    number_type = item.get("DataType", item.get("NumberType", "Float"))
    letter = {"Float": "f", "Int": "i", "UInt": "u", "Char": "i", "UChar": "u"}[number_type]
    size = item.get("Precision", "1" if "Char" in number_type else "4")
    order = ">" if item.get("Endian") == "Big" else "<"
    data = np.memmap(path, np.uint8, "r")[int(item.get("Seek", 0)) :]
    count = min(math.prod(_shape_of(item)), len(data) // int(size))
    return data[: count * int(size)].view(order + letter + size)


def _open_hdf5(path: Path, dataset: str) -> Any:
    """A dataset that is read where it is used. The file stays open for as long as that lives."""
    import h5py

    return h5py.File(path, "r")[dataset]


def _shape_of(item: Element) -> list[int]:
    return [int(size) for size in item.attrib["Dimensions"].split()]


def _split_mixed(values: NDArray[np.int64]) -> list[tuple[str, NDArray[Any], NDArray[Any]]]:
    """The cells of each shape and size, with their positions among all cells."""
    from meshio._common import num_nodes_per_cell
    from meshio.xdmf.common import xdmf_idx_to_meshio_type as names

    listed, position, count = values.tolist(), 0, 0
    rows: dict[tuple[str, int], list[list[int]]] = {}
    while position < len(listed):
        number = listed[position]
        if number in _OF_ANY_SIZE:
            shape, size = _OF_ANY_SIZE[number], listed[position + 1]
            position += 2
        elif number in names and number <= _LAST_MIXED:
            shape, size = names[number].rstrip("0123456789"), num_nodes_per_cell[names[number]]
            position += 1
        else:
            raise unsupported(f"has cells of XDMF's type {number}")
        if size < 1 or position + size > len(listed):
            raise damaged("its mixed topology ends inside a cell")
        rows.setdefault((shape, size), []).append([count, *listed[position : position + size]])
        position += size
        count += 1
    tables = {key: np.array(some) for key, some in rows.items()}
    return [(key[0], table[:, 1:], table[:, 0]) for key, table in tables.items()]


def _block(
    shape: str, cells: NDArray[Any], chosen: NDArray[Any], fields: dict[str, NDArray[Any]]
) -> CellBlock:
    kind = _KINDS.get(shape, shape)
    if shape == "polygon":
        kind = polygon_kind(cells.shape[1])
    elif shape == "polyline":
        kind, chosen = "line", chosen.repeat(cells.shape[1] - 1)
        cells = np.stack([cells[:, :-1], cells[:, 1:]], axis=2).reshape(-1, 2)
    return CellBlock(kind, cells, {}, {key: some[chosen] for key, some in fields.items()})
