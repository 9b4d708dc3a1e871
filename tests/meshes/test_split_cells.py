"""Quadrilaterals, hexahedra, prisms and pyramids become simplices that conform, with their tags."""

from itertools import product

import numpy as np
import pytest
import ufl
from dolfinx import io, mesh
from scipy.io import netcdf_file

import dolfinx_fraclap as fl
from dolfinx_fraclap.runtime.mpi.parallel import on_root

from ..support import COMM, integrate
from .file_samples import Read, lines, refused, save

pytestmark = pytest.mark.filterwarnings("ignore:.*are split into")
CORNERS = np.array(
    [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)]
)
FACES = [(0, 1, 2, 3), (4, 5, 6, 7), (0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (3, 0, 4, 7)]
VTK_TYPES = {4: 10, 5: 14, 6: 13, 8: 12}


def boxes(n, dim):
    """A grid on (0, n)^dim, and its cells in VTK's order."""
    points = np.array(list(product(range(n + 1), repeat=dim)), float)
    origins = np.array(list(product(range(n), repeat=dim)))
    corners = origins[:, None] + CORNERS[: 2**dim, :dim]
    return points, corners @ (n + 1) ** np.arange(dim)[::-1]


def vtk(points, cells, tags, types=VTK_TYPES):
    points = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
    rows = "".join(f"{len(cell)} {' '.join(map(str, cell))}\n" for cell in cells)
    return (
        "# vtk DataFile Version 4.2\n\nASCII\nDATASET UNSTRUCTURED_GRID\n"
        f"POINTS {len(points)} double\n"
        f"{lines(points)}CELLS {len(cells)} {len(rows.split())}\n{rows}CELL_TYPES {len(cells)}\n"
        f"{lines([types[len(cell)] for cell in cells])}"
        f"CELL_DATA {len(cells)}\nSCALARS tag int\n{lines(tags)}"
    )


def measure(data, tag):
    """The size of a tag's cells, and that of the boundary, which has any face that fits none."""
    dx = ufl.dx(data.mesh, subdomain_data=data.cell_tags)
    return integrate(1 * dx(tag)), integrate(1 * ufl.ds(data.mesh))


@pytest.mark.ranks
@pytest.mark.parametrize("shake", [0, 0.33])
def test_a_shaken_mesh_of_all_solids_in_any_numbering(folder, shake):
    rng, (points, hexahedra) = np.random.default_rng(0), boxes(4, 3)
    points += shake * rng.uniform(-1, 1, points.shape) * (points % 4 > 0)
    cells, tags = [], []
    for k, cell in enumerate(hexahedra):
        if k // 4 % 3 == 0:  # a whole column, since prisms meet at their triangles
            parts = [cell[[0, 1, 2, 4, 5, 6]], cell[[2, 3, 0, 6, 7, 4]]]
        elif k % 5 == 0:
            parts = [[*cell[list(face)], len(points)] for face in FACES]
            points = np.vstack([points, points[cell].mean(axis=0)])
        else:
            parts = [cell[rng.permutation([[0, 1, 2, 3, 4, 5, 6, 7], [1, 5, 6, 2, 0, 4, 7, 3]])[0]]]
        cells, tags = cells + parts, tags + [1 + k // 32] * len(parts)
    order = rng.permutation(len(points))
    text = vtk(points[np.argsort(order)], [order[cell] for cell in cells], tags)
    on_root(COMM, lambda: save(folder / "a.vtk", text))
    with pytest.warns(UserWarning, match=f"its {len(cells)} cells are split into .* tetrahedra"):
        data = fl.read_mesh(COMM, folder / "a.vtk")
    (first, boundary), second = measure(data, 1), measure(data, 2)[0]
    assert (first + second, boundary) == pytest.approx((64, 96))
    assert first == pytest.approx(32, abs=1e-9 + 6 * shake)


def test_a_solid_that_would_give_a_sliver_gets_a_vertex_at_its_centre(tmp_path):
    points = CORNERS * np.where(CORNERS[:, [1]] == 0, [0.03, 1, 1], 1)
    data = fl.read_mesh(COMM, save(tmp_path / "a.vtk", vtk(points, [range(8)], [1])))
    assert data.mesh.topology.index_map(0).size_global == 9
    assert measure(data, 1)[0] == pytest.approx(0.515)


def test_a_quadrilateral_is_cut_along_its_better_diagonal(tmp_path):
    for points, sizes in (
        ([(0, 0), (4, 0), (1, 1), (0, 4)], [2, 2]),
        ([(0, 0), (4, 0), (3, 1), (4, 4)], [2, 4]),
    ):
        read = Read(tmp_path / "a.vtk", vtk(np.array(points), [[0, 1, 2, 3]], [1], {4: 9}))
        assert sorted(read.sizes) == pytest.approx(sizes)


def test_hexahedra_that_were_meshed_apart_conform_when_merged(tmp_path):
    points, cells = boxes(2, 3)
    turned = points * (1, -1, 1) + (2 + 1e-9, 2, 0)
    text = vtk(np.vstack([points, turned]), [*cells, *(cells + len(points))], [1] * 16)
    assert measure(Read(tmp_path / "a.vtk", text, merge=True).data, 1) == pytest.approx((16, 40))


def test_tetrahedra_on_a_face_of_a_hexahedron_conform_or_are_refused(tmp_path):
    points = np.vstack([CORNERS, (0.5, 0.5, 2)])
    points[6, 2] = 0.9  # so that the wrong diagonal would leave a gap

    def text(*triangles):
        return vtk(points, [range(8), *([*each, 8] for each in triangles)], [1, 1, 1])

    assert len(Read(tmp_path / "a.vtk", text((4, 5, 6), (4, 6, 7))).sizes) == 8
    refused(tmp_path / "a.vtk", text((4, 5, 7), (5, 6, 7)), "triangular face on a quadrilateral")


def abaqus(points, cells):
    name = "CPS4R" if points.shape[1] == 2 else "C3D8"
    nodes, elements = (lines(rows, first=1, between=",") for rows in (points, cells + 1))
    return f"*Node\n{nodes}*Element, type={name}\n{elements}"


def nastran(points, cells):
    name = "CQUAD4" if points.shape[1] == 2 else "CHEXA"
    text = lines([0] * len(points), points, first=1, between=",", prefix="GRID,")
    for k, cell in enumerate(cells + 1, 1):
        fields = [name, k, 1, *cell]
        text += (
            ",".join(map(str, fields[:9])) + "\n" + f",{cell[-2]},{cell[-1]}\n" * (len(fields) > 9)
        )
    return text


def medit(points, cells):
    dim, name = points.shape[1], "Quadrilaterals" if points.shape[1] == 2 else "Hexahedra"
    nodes, elements = (
        f"{len(rows)}\n{lines(rows, [1] * len(rows))}" for rows in (points, cells + 1)
    )
    return f"MeshVersionFormatted 2\nDimension {dim}\nVertices {nodes}{name} {elements}End\n"


def tecplot(points, cells):
    names, shape = ("X Z", "QUADRILATERAL") if points.shape[1] == 2 else ("X Y Z", "BRICK")
    zone = f"ZONE N={len(points)}, E={len(cells)}, F=FEPOINT, ET={shape}"
    return f"VARIABLES = {names}\n{zone}\n{lines(points)}{lines(cells + 1)}"


def su2(points, cells):
    dim = points.shape[1]
    rows = lines([3 + 3 * dim] * len(cells), cells)
    return (
        f"NDIME= {dim}\nNELEM= {len(cells)}\n{rows}NPOIN= {len(points)}\n{lines(points)}NMARK= 0\n"
    )


def voxels(points, cells):
    return vtk(
        points,
        cells[:, [0, 1, 3, 2, 4, 5, 7, 6][: cells.shape[1]]],
        [1] * len(cells),
        {4: 8, 8: 11},
    )


WRITERS = {
    ".inp": abaqus,
    ".bdf": nastran,
    ".mesh": medit,
    ".dat": tecplot,
    ".su2": su2,
    ".vtk": voxels,
}


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("suffix", WRITERS)
def test_formats(tmp_path, suffix, dim):
    read = Read(tmp_path / f"a{suffix}", WRITERS[suffix](*boxes(2, dim)))
    assert read.sizes == pytest.approx([1 / 2] * 8 if dim == 2 else [1 / 6] * 48)
    assert integrate(1 * ufl.ds(read.data.mesh)) == pytest.approx(dim * 2**dim)


@pytest.mark.ranks
@pytest.mark.parametrize("dim", [2, 3])
def test_xdmf_of_dolfinx_with_tags(folder, dim):
    create = mesh.create_unit_square if dim == 2 else mesh.create_unit_cube
    msh = create(
        COMM, *[4] * dim, mesh.CellType.quadrilateral if dim == 2 else mesh.CellType.hexahedron
    )
    left = mesh.locate_entities(msh, dim, lambda x: x[0] < 0.26)
    with io.XDMFFile(COMM, folder / "a.xdmf", "w") as file:
        file.write_mesh(msh)
        file.write_meshtags(mesh.meshtags(msh, dim, left, 7), msh.geometry)
    COMM.barrier()
    assert measure(fl.read_mesh(COMM, folder / "a.xdmf"), 7) == pytest.approx((0.25, 2 * dim))


def test_extruded_script_of_second_order(tmp_path):
    script = (
        'SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, 1, 1}; Rectangle(2) = {1, 0, 0, 2, 1};'
        "Coherence; Recombine Surface{1}; Mesh.MeshSizeMax = 0.4; Mesh.ElementOrder = 2;"
        "Extrude {0, 0, 2} {Surface{1, 2}; Layers{2}; Recombine;}"
        "Physical Volume(4) = {1}; Physical Volume(9) = {2};"
    )
    with pytest.warns(UserWarning, match="hexahedra and prisms.*Only the cells' corners"):
        assert measure(Read(tmp_path / "a.geo", script).data, 9) == pytest.approx((4, 22))


def test_exodus_blocks_as_cubit_names_them(tmp_path):
    pytest.importorskip("netCDF4")
    points, cells = boxes(2, 3)
    with netcdf_file(tmp_path / "a.g", "w", version=2) as file:
        sizes = {
            "num_nodes": 27,
            "num_dim": 3,
            "blocks": 2,
            "letters": 8,
            "corners": 8,
            "n1": 2,
            "n2": 6,
        }
        for name, size in sizes.items():
            file.createDimension(name, size)
        file.createVariable("coord", "d", ("num_dim", "num_nodes"))[:] = points.T
        file.createVariable("eb_prop1", "i", ("blocks",))[:] = [10, 20]
        names = np.frombuffer(b"core".ljust(16, b"\0"), "S1").reshape(2, 8)
        file.createVariable("eb_names", "c", ("blocks", "letters"))[:] = names
        for k, some in enumerate(np.split(cells, [2]), 1):
            block = file.createVariable(f"connect{k}", "i", (f"n{k}", "corners"))
            block[:], block.elem_type = some + 1, "HEX8"
    read = Read(tmp_path / "a.g")
    assert [read.size(group) for group in (10, "core", 20)] == pytest.approx([2, 2, 6])
