"""How a large mesh gets in and out: XDMF in shares, --refine, and pictures from samples."""

import numpy as np
import pytest
from dolfinx import fem, io, mesh
from scipy.spatial.transform import Rotation

import dolfinx_fraclap as fl
from dolfinx_fraclap.cli.main import main
from dolfinx_fraclap.meshes.formats.choice import list_shared_files, read_share
from dolfinx_fraclap.meshes.formats.contents import Share
from dolfinx_fraclap.meshes.refine.uniform import refine_uniformly
from dolfinx_fraclap.plotting import fields
from dolfinx_fraclap.runtime import compat
from dolfinx_fraclap.runtime.mpi.parallel import on_root

from ..sample_meshes import join, rectangle
from ..support import COMM, disc_energy, figures, p1

pytestmark = pytest.mark.ranks
POINTS, CELLS = rectangle(6, 4, 3, 2)


def write_xdmf(folder, points, cells, **cell_fields):
    """With raw binary arrays, and with the cells in one flat list."""

    def item(name, array, shape):
        on_root(COMM, lambda: array.tofile(folder / name))
        kind = "Int" if array.dtype.kind == "i" else "Float"
        layout = f'Format="Binary" DataType="{kind}" Precision="8"'
        return f'<DataItem {layout} Dimensions="{" ".join(map(str, shape))}">{name}</DataItem>'

    text = (
        f'<Geometry Type="{"XYZ"[: points.shape[1]]}">{item("x", points, points.shape)}</Geometry>'
    )
    text += f'<Topology Type="Triangle">{item("cells", cells, [cells.size])}</Topology>'
    for name, values in cell_fields.items():
        text += (
            f'<Attribute Name="{name}" Center="Cell">{item(name, values, values.shape)}</Attribute>'
        )
    path = folder / "mesh.xdmf"
    on_root(COMM, lambda: path.write_text(f"<Xdmf><Domain><Grid>{text}</Grid></Domain></Xdmf>"))
    return path


def centroids(msh):
    return msh.geometry.x[compat.geometry_dofmap(msh)].mean(axis=1)[:, : msh.topology.dim]


def test_each_rank_reads_a_share_of_a_file_of_dolfinx(folder):
    msh = mesh.create_unit_cube(COMM, 3, 3, 3)
    left = np.flatnonzero(centroids(msh)[:, 0] < 1 / 3).astype(np.int32)
    with io.XDMFFile(COMM, folder / "mesh.xdmf", "w") as file:
        file.write_mesh(msh)
        file.write_meshtags(mesh.meshtags(msh, 3, left, 5), msh.geometry)
    assert list_shared_files(folder / "mesh.xdmf") == [folder / "mesh.xdmf", folder / "mesh.h5"]
    part = read_share(folder / "mesh.xdmf", Share(1, 2))
    assert [len(part.points), *(len(block.cells) for block in part.blocks)] == [32, 81, 27]
    data = fl.read_mesh(COMM, folder / "mesh.xdmf")
    assert data.mesh.topology.index_map(3).size_global == 162
    assert (data.cell_tags.values == 5 * (centroids(data.mesh)[:, 0] < 1 / 3)).all()


def test_shares_keep_the_order_of_cells_and_agree_on_the_tags(folder):
    """The first field has whole numbers in all shares but the last. One point is not used."""
    result, tags = np.append(np.zeros(len(CELLS) - 1), 0.5), np.arange(len(CELLS)) % 3
    points = np.append([[np.nan, 0]], POINTS, axis=0)
    data = fl.read_mesh(COMM, write_xdmf(folder, points, CELLS + 1, result=result, part=tags))
    original = data.mesh.topology.original_cell_index
    assert centroids(data.mesh) == pytest.approx(POINTS[CELLS[original]].mean(axis=1))
    assert (data.cell_tags.values == tags[original]).all()


def test_shares_of_a_tilted_plane(folder):
    points = Rotation.from_rotvec([0.3, 0.2, 0.1]).apply(np.pad(POINTS, ((0, 0), (0, 1))))
    msh = fl.read_mesh(COMM, write_xdmf(folder, points, CELLS)).mesh
    corners = msh.geometry.x[compat.geometry_dofmap(msh)][:, :, :2]
    assert abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) == pytest.approx(0.25)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: join(rectangle(3, 3), rectangle(3, 3, at=(0.9, 0.3))), "cells overlap"),
        (lambda: join(rectangle(3, 3), rectangle(3, 3, at=(1, 0.1))), "hanging node"),
        (lambda: (POINTS, np.append(CELLS, [[0, 1, 99]], axis=0)), "damaged"),
    ],
)
def test_a_fault_in_one_share_or_between_two(folder, make, message):
    with pytest.raises(ValueError, match=f"mesh.xdmf: .*{message}"):
        fl.read_mesh(COMM, write_xdmf(folder, *make()))


def test_a_seam_between_two_shares(folder):
    path = write_xdmf(folder, *join(rectangle(3, 3), rectangle(3, 3, at=(1, 0))))
    with pytest.raises(ValueError, match=r"at 4 place\(s\).* \(1, 0\) to \(1, 1\)"):
        fl.read_mesh(COMM, path)
    assert fl.read_mesh(COMM, path, merge=False).mesh.topology.index_map(0).size_global == 32
    assert fl.read_mesh(COMM, path, merge=True).mesh.topology.index_map(0).size_global == 28


def test_refining_the_disc_halves_the_error(capfd):
    runs = [figures(capfd, "solve", "disc", "--s", 0.5, "--h", 0.4, "--refine", k) for k in (2, 3)]
    assert runs[1]["cells"] == 4 * runs[0]["cells"]
    coarse, fine = (disc_energy(0.5) - run["energy"] for run in runs)
    assert coarse / fine == pytest.approx(2, rel=0.06)


@pytest.mark.parametrize("domain", ["interval", "disc", "ball"])
def test_refining_keeps_tags_and_round_boundaries(domain):
    coarse = fl.create_with_collar(COMM, domain, 0.8, 0.7)
    fine = refine_uniformly(coarse, 2)
    dim = fine.mesh.topology.dim
    counts = [data.mesh.topology.index_map(dim).size_global for data in (coarse, fine)]
    assert counts[1] == 4**dim * counts[0]
    radii = np.linalg.norm(fine.mesh.geometry.x[compat.geometry_dofmap(fine.mesh)], axis=2)
    assert (radii[fine.inside()] < 1 + 1e-12).all() and (radii[~fine.inside()] > 1 - 1e-12).all()
    assert (fine.cell_tags.values == 2 - fine.inside()).all()


@pytest.mark.parametrize(
    ("times", "message"), [("-1", "0 or more"), ("1.5", "whole"), ("1e6", "smaller --refine")]
)
def test_bad_refinements(capfd, times, message):
    assert main(["solve", "disc", "--s", "0.5", "--h", "0.5", "--refine", times]) == 2
    assert message in COMM.bcast(capfd.readouterr().err)


@pytest.mark.parametrize("most_cells", [10, fields.MOST_CELLS], ids=["samples", "cells"])
@pytest.mark.parametrize("create", [fl.create_interval, fl.create_lshape, fl.create_cube])
def test_a_picture_shows_the_function_on_its_domain(monkeypatch, create, most_cells):
    monkeypatch.setattr(fields, "MOST_CELLS", most_cells)
    u = fem.Function(p1(create(COMM, 0.15 if create is fl.create_interval else 0.5)))
    u.interpolate(lambda x: 3 + x[0] + 2 * x[1] + x[2])
    points, cells, values, level = COMM.bcast(fields.collect_field(u))
    dim = points.shape[1]
    assert (len(cells) > 3000) == (most_cells == 10)
    assert values == pytest.approx(3 + points @ [1, 2][:dim] + (level or 0))
    size = abs(np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]])).sum() / dim
    assert size == pytest.approx(3 if create is fl.create_lshape else 2 * dim, rel=0.01)


@pytest.mark.parametrize("element", [("DG", 1), ("Lagrange", 2)])
@pytest.mark.parametrize("cell_type", ["triangle", "quadrilateral", "hexahedron"])
def test_a_picture_of_any_element(cell_type, element):
    counts = [3, 3, 3][: 2 + (cell_type == "hexahedron")]
    create = mesh.create_unit_cube if len(counts) == 3 else mesh.create_unit_square
    u = fem.Function(fem.functionspace(create(COMM, *counts, mesh.CellType[cell_type]), element))
    u.interpolate(lambda x: 3 + x[0] + 2 * x[1] + x[2])
    points, cells, values, level = COMM.bcast(fields.collect_field(u))
    assert values == pytest.approx(3 + points @ [1, 2] + (level or 0))
    assert abs(np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]])).sum() == pytest.approx(2)
