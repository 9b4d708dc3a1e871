"""VTK's files, in every encoding and in pieces, and those that DOLFINx writes."""

import base64
import lzma
import zlib

import numpy as np
import pytest
import ufl
from dolfinx import fem, io, mesh

import dolfinx_fraclap as fl

from ...support import COMM, integrate
from ..file_samples import CELLS, FLAT, TAGS, Read, lines, refused, save

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
COMPRESSORS = {"ZLib": zlib.compress, "LZMA": lzma.compress}


def half(chosen):
    """A piece with its own nodes. Its first field is whole only where the tag is 4."""
    used, nodes = np.unique(CELLS[chosen], return_inverse=True)
    count = chosen.sum()
    return {
        "Points": {"Points": FLAT[used]},
        "Cells": {
            "connectivity": nodes.ravel(),
            "offsets": 3 * np.arange(1, count + 1),
            "types": np.full(count, 5),
        },
        "CellData": {"u": (TAGS[chosen] - 4) / 7, "region": TAGS[chosen]},
    }


HALVES = [half(TAGS == 4), half(TAGS == 9)]


def encode(values, storage, compressor):
    data = values.astype(values.dtype.newbyteorder(">")).tobytes()
    header = [len(data)]
    if compressor:
        packed = COMPRESSORS[compressor](data)
        header, data = [1, len(data), len(data), len(packed)], packed
    parts = [np.array(header, ">u8").tobytes(), data]
    return b"".join(parts if storage == "raw" else map(base64.b64encode, parts))


def vtu(pieces, storage="ascii", compressor=None):
    text, appended = "", b""
    for piece in pieces:
        points, cells = len(piece["Points"]["Points"]), len(piece["Cells"]["types"])
        text += f'<Piece NumberOfPoints="{points}" NumberOfCells="{cells}">'
        for section, arrays in piece.items():
            text += f"<{section}>"
            for name, values in arrays.items():
                text += f'<DataArray Name="{name}" type="{values.dtype.name.title()}" '
                text += f'NumberOfComponents="{values.size // len(values)}" '
                if storage == "ascii":
                    text += f'format="ascii">{lines(values)}</DataArray>'
                elif storage == "binary":
                    encoded = encode(values, storage, compressor).decode()
                    text += f'format="binary">{encoded}</DataArray>'
                else:
                    text += f'format="appended" offset="{len(appended)}"/>'
                    appended += encode(values, storage, compressor)
            text += f"</{section}>"
        text += "</Piece>"
    options = f' compressor="vtk{compressor}DataCompressor"' if compressor else ""
    start = (
        f'<VTKFile type="UnstructuredGrid" byte_order="BigEndian" header_type="UInt64"{options}>'
    )
    data = f"{start}<UnstructuredGrid>{text}</UnstructuredGrid>".encode()
    if appended:
        data += f'<AppendedData encoding="{storage}">\n_'.encode() + appended + b"\n</AppendedData>"
    return data + b"</VTKFile>"


@pytest.mark.parametrize("compressor", [None, *COMPRESSORS])
@pytest.mark.parametrize("storage", ["ascii", "binary", "base64", "raw"])
def test_pieces_are_joined(tmp_path, storage, compressor):
    data = vtu(HALVES, storage, compressor)
    Read(tmp_path / "a.vtu", data).check()
    refused(tmp_path / "a.vtu", data[:-60], "damaged")


def test_global_numbers_keep_a_slit_between_pieces(tmp_path):
    pieces, start = [], 0
    for piece in HALVES:
        ids = start + np.arange(len(piece["Points"]["Points"]))
        pieces.append(piece | {"PointData": {"GlobalPointIds": ids}})
        start += len(ids)
    refused(tmp_path / "a.vtu", vtu(pieces), "3 place")
    assert len(Read(tmp_path / "a.vtu", merge=False).points) == 15 + 3


@pytest.mark.ranks
@pytest.mark.parametrize("element", [None, ("P", 1), ("P", 2), ("DG", 0), ("DG", 1)], ids=str)
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_output_of_dolfinx(folder, dim, element):
    create = (mesh.create_unit_interval, mesh.create_unit_square, mesh.create_unit_cube)[dim - 1]
    msh = create(COMM, *[3] * dim)
    with io.VTKFile(COMM, folder / "u.pvd", "w") as file:
        if element is None:
            file.write_mesh(msh)
        for time in range(2 if element else 0):
            file.write_function(fem.Function(fem.functionspace(msh, element)), time)
    COMM.barrier()
    for name in ("u.pvd", "u000000.pvtu", "u_p0_000000.vtu")[: 3 if COMM.size == 1 else 2]:
        data = fl.read_mesh(COMM, folder / name)
        for entity in (0, dim):
            count = data.mesh.topology.index_map(entity).size_global
            assert count == msh.topology.index_map(entity).size_global
        assert not data.cell_tags.values.any()
    if dim == 2:
        assert integrate(1 * ufl.dx(data.mesh)) == pytest.approx(1)
    if COMM.size > 1:
        with pytest.raises(ValueError, match=r"pieces of a mesh. Name u000000\.pvtu"):
            fl.read_mesh(COMM, folder / "u_p0_000000.vtu")


def test_series_of_different_meshes_and_a_missing_piece(tmp_path):
    for k, piece in enumerate(HALVES):
        save(tmp_path / f"{k}.vtu", vtu([piece]))
    entries = '<DataSet timestep="0" part="0" file="0.vtu"/><DataSet {} file="1.vtu"/>'
    series = f'<VTKFile type="Collection"><Collection>{entries}</Collection></VTKFile>'
    Read(tmp_path / "a.pvd", series.format('timestep="0" part="1"')).check()
    refused(tmp_path / "a.pvd", series.format('timestep="1" part="0"'), "different meshes")
    (tmp_path / "1.vtu").unlink()
    refused(tmp_path / "a.pvd", series.format(""), "1.vtu, which is missing")


def test_ghost_cells_without_their_piece(tmp_path):
    piece = half(TAGS > 0) | {"CellData": {"vtkGhostType": (TAGS == 4).astype(int)}}
    refused(tmp_path / "a.vtu", vtu([piece]), "only some pieces")
    Read(tmp_path / "a.vtu", vtu([piece, HALVES[0] | {"CellData": {}}])).check(tags={0: 2})


def legacy(dataset, body):
    points = "0 0 0 0 1 0 1 0 0 1 1 0 2 0 0 2 1 0 3 0 0"
    header = "# vtk DataFile Version 3.0\nMaße\nASCII"
    return f"{header}\nDATASET {dataset}\nPOINTS 7 float\n{points}\n{body}"


def test_strips_polygons_and_poly_lines(tmp_path):
    tags = "CELL_DATA 2\nSCALARS region int\nLOOKUP_TABLE default\n"
    cells = "CELLS 2 11\n3 4 5 6\n6 0 1 2 3 4 5\nCELL_TYPES 2\n7 6\n"
    surface = "TRIANGLE_STRIPS 1 7\n6 0 1 2 3 4 5\nPOLYGONS 1 4\n3 4 5 6\n"
    for dataset, body in (("UNSTRUCTURED_GRID", cells), ("POLYDATA", surface)):
        read = Read(tmp_path / "a.vtk", legacy(dataset, f"{body}{tags}1 2\n").encode("cp1252"))
        assert (read.size(1), read.size(2)) == pytest.approx((0.5, 2))
    read = Read(tmp_path / "a.vtk", legacy("POLYDATA", "LINES 1 5\n4 0 2 4 6\n"))
    assert read.sizes == pytest.approx([1, 1, 1])


@pytest.mark.parametrize(
    ("cell", "cause"),
    [
        ("CELLS 1 6\n5 0 2 4 5 1\nCELL_TYPES 1\n7\n", "polygon cells"),
        ("CELLS 1 5\n4 0 2 1 3\nCELL_TYPES 1\n9\n", "twisted"),
        ("CELLS 2 8\n3 0 1 2\n3 1 2 3\nCELL_TYPES 2\n5 99\n", "VTK type 99"),
        ("CELLS 2 8\n3 0 1 2\n3 1 2", "damaged"),
    ],
)
def test_cells_that_are_refused(tmp_path, cell, cause):
    refused(tmp_path / "a.vtk", legacy("UNSTRUCTURED_GRID", cell), cause)


@pytest.mark.parametrize(
    "fields",
    [
        "COLOR_SCALARS region 1\n0.00392157 0.00784314\n",  # 1 and 2 over 255
        "FIELD FieldData 2\nv 3 2 double\n.5 .5 .5 .5 .5 .5\nMETADATA\nCOMPONENT_NAMES\n\nb\n\n\n"
        "the%20region 1 2 int\n1 2\n",
    ],
    ids=["bytes", "unnamed components"],
)
def test_legacy_fields_as_vtk_writes_them(tmp_path, fields):
    cells = "CELLS 2 8\n3 0 2 1\n3 1 2 3\nCELL_TYPES 2\n5 5\nCELL_DATA 2\n"
    read = Read(tmp_path / "a.vtk", legacy("UNSTRUCTURED_GRID", cells + fields))
    assert sorted(read.data.cell_tags.values) == [1, 2]


def test_appended_data_in_utf16(tmp_path):
    Read(tmp_path / "a.vtu", vtu(HALVES, "base64").decode().encode("utf-16")).check()
