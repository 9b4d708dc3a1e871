"""Which cells a tag selects. Where a file has two readings, the user chooses."""

import gmsh
import numpy as np
import pytest
from dolfinx import io, mesh

import dolfinx_fraclap as fl
from dolfinx_fraclap.cli.main import main

from ..support import COMM, figures
from .file_samples import CELLS, FLAT, POINTS, TAGS, Read, lines, save
from .formats.test_text_formats import dolfin, mesh_function

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def with_fields(**fields):
    arrays = "".join(f"{name} 1 16 double\n{lines(values)}" for name, values in fields.items())
    return (
        "# vtk DataFile Version 4.2\n\nASCII\nDATASET UNSTRUCTURED_GRID\n"
        f"POINTS 15 double\n{lines(FLAT)}"
        f"CELLS 16 64\n{lines([3] * 16, CELLS)}CELL_TYPES 16\n{lines([5] * 16)}"
        f"CELL_DATA 16\nFIELD FieldData {len(fields)}\n{arrays}"
    )


def test_a_tag_that_two_fields_have_is_refused_until_one_is_chosen(tmp_path):
    text = with_fields(thickness=[4] * 16, region=TAGS, stress=np.arange(16) / 3)
    read = Read(tmp_path / "a.vtk", text)
    assert (read.size(), read.size(9)) == pytest.approx((2, 1.5))
    for use in (lambda: read.size(4), lambda: read.data.cell_tags):
        with pytest.raises(ValueError, match=r"'thickness', 'region'\. Choose one with --field"):
            use()
    with pytest.raises(ValueError, match="--field"):
        fl.refine_boundary(read.data).inside(4)
    Read(tmp_path / "a.vtk", field="region").check()
    with pytest.raises(ValueError, match=r"no cell field 'stress'.*these: 'thickness', 'region'"):
        Read(tmp_path / "a.vtk", field="stress")


@pytest.mark.parametrize("other", [{"copy": TAGS}, {"thickness": [4] * 16, "gmsh:physical": TAGS}])
def test_a_copy_of_the_tags_or_their_usual_name_leaves_no_doubt(tmp_path, other):
    Read(tmp_path / "a.vtk", with_fields(region=TAGS, **other)).check()


def test_two_files_of_markers_beside_a_legacy_mesh(tmp_path):
    save(tmp_path / "a_material.xml", mesh_function(2, [4] * 16))
    save(tmp_path / "a_region.xml", mesh_function(2, TAGS))
    with pytest.raises(ValueError, match="'material', 'region'"):
        Read(tmp_path / "a.xml", dolfin(POINTS, CELLS)).size(4)
    Read(tmp_path / "a.xml", field="region").check()


@pytest.mark.ranks
@pytest.mark.parametrize("case", ["same numbers", "same cells", "apart"])
def test_two_sets_of_tags_in_xdmf(capfd, folder, case):
    msh = mesh.create_unit_square(COMM, 4, 4)
    msh.topology.create_connectivity(2, 2)
    own = np.arange(msh.topology.index_map(2).size_local, dtype=np.int32)
    x, y, _ = mesh.compute_midpoints(msh, 2, own).T
    sets = {
        "material": (own[x < 0.5], 1),
        "zone": (own[x > 0.5] if case == "apart" else own[y < 0.75], 1 if "numbers" in case else 2),
    }
    with io.XDMFFile(COMM, path := folder / "mesh.xdmf", "w") as file:
        file.write_mesh(msh)
        for name, (cells, tag) in sets.items():
            tags = mesh.meshtags(msh, 2, cells, np.full(len(cells), tag, np.int32))
            tags.name = name
            file.write_meshtags(tags, msh.geometry)
    COMM.barrier()

    def count(data, tag):
        return COMM.allreduce(data.inside(tag)[: data.mesh.topology.index_map(2).size_local].sum())

    data = fl.read_mesh(COMM, path)
    if case == "apart":
        assert np.array_equal(data.cell_tags.values == 2, ~data.inside(1))
    else:
        with pytest.raises(ValueError, match="'material', 'zone'"):
            _ = data.cell_tags
    if case == "same numbers":
        words = ["solve", str(path), "--s", "0.5", "--domain", "1"]
        assert main(words) == 2 and figures(capfd, *words, "--field", "zone")["energy"] > 0
        assert count(fl.read_mesh(COMM, path, field="zone"), 1) == 24
    else:
        assert count(data, 1) == 16


def test_a_group_is_selected_by_its_exact_name(capfd, tmp_path):
    def energy(names, *tags):
        script = (
            'SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, 1, 1}; Mesh.MeshSizeMax = 0.4;'
        )
        script += "Rectangle(2) = {2, 0, 0, 2, 2};"
        script += "".join(
            f'Physical Surface("{name}", {k}) = {{{k}}};' for k, name in enumerate(names, 1)
        )
        words = [word for tag in tags for word in ("--domain", tag)]
        return figures(capfd, "solve", save(tmp_path / "a.geo", script), "--s", 0.5, *words)[
            "energy"
        ]

    names = ["steel, hardened", "304"]
    first, second = energy(names, "1"), energy(names, "2")
    assert 4 * first < second < energy(names, "1, 304")
    assert [energy(names, name) for name in names] == pytest.approx([first, second])
    assert energy(["2", "b"], "+2") == pytest.approx(second)
    assert main(["solve", str(tmp_path / "a.geo"), "--s", "0.5", "--domain", "2"]) == 2
    assert "name of one group and the number of another" in capfd.readouterr().err


@pytest.mark.ranks
def test_the_tag_zero_leaves_out_cells_with_no_tag():
    msh = mesh.create_unit_square(COMM, 4, 4)
    left = mesh.locate_entities(msh, 2, lambda x: x[0] < 0.51)
    data = fl.refine_boundary((msh, mesh.meshtags(msh, 2, left, 0)), layers=1, tags=0)
    cells = np.arange(len(data.inside()), dtype=np.int32)
    data.mesh.topology.create_connectivity(2, 2)
    assert np.array_equal(data.inside(), mesh.compute_midpoints(data.mesh, 2, cells)[:, 0] < 0.5)
    with pytest.raises(ValueError, match="tag 4294967297"):
        fl.refine_boundary((msh, mesh.meshtags(msh, 2, left, np.full(len(left), 2**32 + 1))))


def test_names_from_the_gmsh_reader_of_dolfinx():
    reader = pytest.importorskip("dolfinx.io.gmsh", reason="DOLFINx 0.9 returns no names")
    gmsh.initialize(interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    plates = [gmsh.model.occ.addRectangle(x, 0, 0, 1, 1) for x in (0, 2)]
    gmsh.model.occ.synchronize()
    gmsh.model.addPhysicalGroup(2, plates[:1], 1, "steel")
    gmsh.model.addPhysicalGroup(2, plates[1:], 2, "wood")
    gmsh.model.addPhysicalGroup(1, [1], 2, "edge")
    gmsh.model.mesh.generate(2)
    found = reader.model_to_mesh(gmsh.model, COMM, 0, gdim=2)
    gmsh.finalize()
    data = fl.refine_boundary(found, layers=1, tags="wood")
    assert np.array_equal(data.inside(), data.cell_tags.values == 2) and not data.inside().all()
    with pytest.raises(ValueError, match="No cell has the tag 'edge'"):
        data.inside("edge")
