"""The other formats that we read ourselves, and those that are refused by name."""

import gzip

import numpy as np
import pytest
from scipy.io import savemat

from ..file_samples import (
    CELLS,
    FLAT,
    POINTS,
    SOLID_CELLS,
    SOLID_POINTS,
    SOLID_TAGS,
    TAGS,
    Read,
    lines,
    refused,
    save,
)

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def dolfin(points, cells, inside=""):
    name = ("interval", "triangle", "tetrahedron")[cells.shape[1] - 2]
    text = f'<dolfin><mesh celltype="{name}" dim="{points.shape[1]}">'
    for group, tag, keys, rows in (
        ("vertices", "vertex", "xyz", points),
        ("cells", name, ["v0", "v1", "v2", "v3"], cells),
    ):
        text += f'<{group} size="{len(rows)}">'
        for k, row in enumerate(rows):
            values = " ".join(f'{key}="{x}"' for key, x in zip(keys, row, strict=False))
            text += f'<{tag} index="{k}" {values}/>\n'
        text += f"</{group}>"
    return f"{text}{inside}</mesh></dolfin>"


def mesh_function(dim, values):
    entries = "".join(f'<entity index="{k}" value="{x}"/>' for k, x in enumerate(values))
    start = f'<mesh_function type="uint" dim="{dim}" size="{len(values)}">'
    return f"<dolfin>{start}{entries}</mesh_function></dolfin>"


def test_legacy_fenics_beside_its_markers(tmp_path):
    facets = save(tmp_path / "a_facet_region.xml", mesh_function(1, [7] * len(CELLS)))
    save(tmp_path / "a_fine.xml", dolfin(POINTS, CELLS))
    Read(tmp_path / "a.xml", dolfin(POINTS, CELLS)).check(tags={0: 2})
    save(tmp_path / "a_physical_region.xml", mesh_function(2, TAGS))
    Read(tmp_path / "a.xml").check()
    Read(tmp_path / "a.xml.gz", gzip.compress(dolfin(POINTS, CELLS).encode())).check()
    refused(facets, None, r"mesh function.*a\.xml")
    save(tmp_path / "a_physical_region.xml", mesh_function(2, TAGS[1:]))
    refused(tmp_path / "a.xml", None, "physical_region.xml.*15 markers.*16 cells")


def test_legacy_fenics_in_1d_and_with_domains(tmp_path):
    points, cells = np.array([[0], [1], [3.0]]), np.array([[0, 1], [1, 2]])
    Read(tmp_path / "a.xml", dolfin(points, cells)).check(points, cells, {0: 3})
    values = "".join(
        f'<value cell_index="{k}" local_entity="0" value="4"/>'
        for k in np.flatnonzero(SOLID_TAGS == 4)
    )
    domains = f'<domains><mesh_value_collection dim="3">{values}</mesh_value_collection></domains>'
    Read(tmp_path / "b.xml", dolfin(SOLID_POINTS, SOLID_CELLS, domains)).check_solid(
        {4: 1.5, 0: 4.5}
    )


@pytest.mark.parametrize("first", [0, 1])
def test_triangle_and_tetgen(tmp_path, first):
    nodes = save(
        tmp_path / "a.1.node", f"# nodes\n15 2 0 1\n{lines(POINTS, [0] * 15, first=first)}"
    )
    refused(nodes, None, "a.1.ele is missing")
    cells = f"16  3  1 # cells\n\n{lines(CELLS + first, TAGS, first=first)}# the end\n"
    Read(tmp_path / "a.1.ele", cells).check()
    Read(nodes).check()
    save(nodes, f"12 3 0 0\n{lines(SOLID_POINTS, first=first)}")
    cells = f"{len(SOLID_CELLS)} 4 1\n{lines(SOLID_CELLS + first, SOLID_TAGS, first=first)}"
    Read(tmp_path / "a.1.ele", cells).check_solid()


def test_triangle_of_second_order(tmp_path):
    points = np.array([[0, 0], [2, 0], [0, 2], [1, 1], [0, 1], [1, 0]])
    save(tmp_path / "a.node", f"6 2 0 0\n{lines(points, first=1)}")
    assert Read(tmp_path / "a.ele", "1 6 0\n1 1 2 3 4 5 6\n").size() == pytest.approx(2)


def zone(tag, options="", repeat=False):
    used, cells = np.unique(CELLS[tag == TAGS], return_inverse=True)
    cells = cells.reshape(-1, 3)[:, [0, 1, 2, 2][: 3 + repeat]]
    shape = "QUADRILATERAL" if repeat else "TRIANGLE"
    header = f'ZONE T="tag {tag}", N={len(used)}, E={len(cells)},\n F=FEPOINT, ET={shape} {options}'
    return f"{header}\n{lines(POINTS[used])}{lines(cells + 1)}"


def test_tecplot_zones(tmp_path):
    read = Read(
        tmp_path / "a.dat", f'VARIABLES = "x [m]"\n"y [m]"\n{zone(4)}{zone(9, repeat=True)}'
    )
    read.check(tags={1: 0.5, 2: 1.5})
    assert read.size("tag 9") == pytest.approx(1.5)
    later = f"VARIABLES = X Y\n{zone(4)}{zone(9, 'SOLUTIONTIME=1')}"
    refused(tmp_path / "a.dat", later, "different meshes at the times 0 and 1")


NASTRAN = (
    "SOL 101\nCEND\nBEGIN BULK\n$ Maße\n"
    + "".join(
        f"GRID*   {k + 1:16}{'':16}{x * 10:14.1f}-1{y:16.2f}\n*       {0.0:16}\n"
        for k, (x, y) in enumerate(POINTS)
    )
    + lines(TAGS[:8], CELLS[:8] + 1, first=1, between=",", prefix="ctria3,")
    + lines(TAGS[8:], CELLS[8:] + 1, [30.5] * 8, first=9, between="\t", prefix="CTRIA3\t")
    + "CELAS1,99,1,1,1\nENDDATA\n"
)
TAGGED = {
    "freefem.msh": f"15 16 1\n{lines(POINTS, [0] * 15)}{lines(CELLS + 1, TAGS)}1 2 1\n",
    "medit.mesh": 'MeshVersionFormatted 1\n# Maße\nDimension\n2\nIdentifier\n"a mesh"\n'
    f"Vertices 15\n{lines(POINTS, [0] * 15)}RequiredEdges 1\n1\n"
    f"Triangles\n16\n{lines(CELLS + 1, TAGS)}End\n",
    "nastran.bdf": NASTRAN,
    "tecplot.tec": '# Maße\nVARIABLES = "X", "Y", "region"\nZONE NODES=15, ELEMENTS=16\n'
    "ZONETYPE=FETRIANGLE, VARLOCATION=([3]=CELLCENTERED)\n"
    f"{lines(POINTS.T)}{lines(TAGS)}{lines(CELLS + 1)}",
    "fenics.xml": "<!-- Maße -->"
    + dolfin(
        POINTS,
        CELLS,
        '<domains><mesh_value_collection dim="2">'
        + "".join(f'<value cell_index="{k}" value="{x}"/>' for k, x in enumerate(TAGS))
        + "</mesh_value_collection></domains>",
    ),
}


@pytest.mark.parametrize("name", TAGGED)
def test_tagged_file_in_any_encoding_and_cut_off(tmp_path, name):
    for encoding in ("utf-8-sig", "utf-16", "cp1252"):
        Read(tmp_path / name, TAGGED[name].replace("\n", "\r\n").encode(encoding)).check()
    refused(tmp_path / name, TAGGED[name][:-30], "damaged")


def test_freefem_in_3d(tmp_path):
    nodes, cells = lines(SOLID_POINTS, [0] * 12), lines(SOLID_CELLS + 1, SOLID_TAGS)
    Read(tmp_path / "a.msh", f"12 {len(SOLID_CELLS)} 0\n{nodes}{cells}").check_solid()


def test_kratos_with_nodes_in_any_order(tmp_path):
    nodes = lines(np.arange(15, 0, -1), FLAT)
    cells = lines([0] * 16, 15 - CELLS, first=1)
    text = f"Begin Nodes\n{nodes}End Nodes\nBegin Elements Element2D3N // a\n{cells}End Elements\n"
    Read(tmp_path / "a.mdpa", text).check(tags={0: 2})
    refused(tmp_path / "a.mdpa", text[:-30], "damaged")


def test_surfaces_with_colours_and_relative_numbers(tmp_path):
    vertices = lines(FLAT, FLAT[::-1], prefix="v ")
    faces = [lines(CELLS[tag == TAGS] - 15, prefix="f ") for tag in (4, 9)]
    read = Read(tmp_path / "a.obj", f"{vertices}vt 0 0\ng a\n{faces[0]}g b\n{faces[1]}")
    read.check(tags={0: 0.5, 1: 1.5})
    off = f"OFF 15 16 0\n{lines(FLAT)}{lines([3] * 16, CELLS, CELLS)}"
    Read(tmp_path / "a.off", off).check(tags={0: 2})


@pytest.mark.parametrize("turn_p", [np.asarray, np.transpose])
@pytest.mark.parametrize("turn_t", [np.asarray, np.transpose])
def test_matlab_with_p_and_t_alone(tmp_path, turn_p, turn_t):
    def read(p, t):
        savemat(tmp_path / "a.mat", {"p": turn_p(p), "t": turn_t(t), "e": np.eye(7)})
        return Read(tmp_path / "a.mat")

    read(POINTS, CELLS + 1.0).check(tags={1: 2})
    read(POINTS, np.column_stack([CELLS + 1, TAGS])).check()
    read(SOLID_POINTS, SOLID_CELLS + 1).check_solid({1: 6})
    read(SOLID_POINTS, np.column_stack([SOLID_CELLS + 1, SOLID_TAGS])).check_solid()
    strip = np.array([[0, 0], [0, 1], [1, 0], [1, 1], [2, 0], [2, 1]])
    with pytest.warns(UserWarning, match="quadrilaterals"):
        assert read(strip, np.array([[1, 3, 4, 2], [3, 5, 6, 4]])).sizes.tolist() == [0.5] * 4
    with pytest.raises(ValueError, match="run from 1"):
        read(POINTS, CELLS)


ENTITIES = "".join('<!ENTITY e{} "{}">'.format(k + 1, f"&e{k};" * 10) for k in range(10))
BOMB = f'<!DOCTYPE d [<!ENTITY e0 "aaaa">{ENTITIES}]><dolfin>&e10;</dolfin>'
REFUSALS = [
    ("a.mesh", "MFEM mesh v1.0\n\ndimension\n2\n", "MFEM"),
    ("a.mesh", "4\n0 0 0\n1 0 0\n", "Netgen's neutral"),
    ("a.msh", '(0 "grid")\n(2 2)\n', "Fluent"),
    ("a.msh", "   CONTROL INFO 2.4.6\n** GAMBIT NEUTRAL FILE\n", "Gambit"),
    ("a.msh", "MESH dimension 3 ElemType Triangle Nnode 3\n", "GiD"),
    ("a.inp", "/PREP7\nNBLOCK,6\n", "Ansys"),
    ("a.dat", "1 2\n3 4\n", "not a Tecplot"),
    ("a.dat", "VARIABLES = X Y\nZONE I=2, J=1\n0 1 0 0\n", "zone of the type ORDERED"),
    ("a.mat", "MATLAB 7.3 MAT-file", "format 7.3"),
    ("a.mat", "# Created by Octave 9\n", "Octave"),
    ("a.xml", BOMB, "entities"),
    ("a.vtu", BOMB, "entities"),
    ("a.xml", "<settings/>", "<settings>"),
    ("a.bdf", NASTRAN.replace("ENDDATA", "GRID,99,5,1.,0.,0.\nENDDATA"), "coordinate system 5"),
    ("a.bdf", NASTRAN.replace("ENDDATA", "CHEXA1,99,1,1,2,5,4\nENDDATA"), "CHEXA1"),
    ("a.bdf", NASTRAN.replace("ctria3", "ctrax3"), "axisymmetric cells of the type CTRAX3"),
    ("a.mdpa", "Begin Elements AxisymElement2D3N\n1 0 1 2 3\nEnd Elements", "axisymmetric"),
    ("a.mdpa", "Begin Conditions PeriodicCondition2D2N\n1 0 1 2\nEnd Conditions", "periodic"),
    ("a.vol", "mesh3d\ndimension\n2\nidentificationtypes\n1\n2\n", "is periodic"),
    ("a.xml.gz", 4 * gzip.compress(b"<" * 2**24), "100 times its size"),
    ("a.xml", " \n", "empty"),
    ("a.bdf", NASTRAN.replace("ENDDATA", "BEGIN SUPER=1\nENDDATA"), "BEGIN SUPER"),
    ("a.bdf", "INCLUDE 'a.bdf'\n", "cycle"),
    ("a.mesh", TAGGED["medit.mesh"].replace("0.5", "0,5"), "'0,5' where a number"),
    ("a.geo.gz", gzip.compress(b"Exit;"), "unknown"),
]


@pytest.mark.parametrize(("name", "content", "cause"), REFUSALS, ids=[row[2] for row in REFUSALS])
def test_refusals(tmp_path, name, content, cause):
    refused(tmp_path / name, content, cause)


def test_a_blank_property_leaves_the_other_tags(tmp_path):
    text = NASTRAN.replace("CTRIA3\t16\t9\t", "CTRIA3\t16\t\t")
    Read(tmp_path / "a.bdf", text).check(tags={0: 0.125, 4: 0.5, 9: 1.375})


def test_time_steps_with_other_cells_are_refused(tmp_path):
    header = "ZONE N=4 E={} DATAPACKING=POINT ZONETYPE=FETRIANGLE SOLUTIONTIME={}\n"
    nodes = "0 0\n1 0\n1 1\n0 1\n1 2 3\n"
    text = f"VARIABLES = X Y\n{header.format(1, 0)}{nodes}{header.format(2, 1)}{nodes}1 3 4\n"
    refused(tmp_path / "a.dat", text, "different meshes at the times 0 and 1")


def test_nastran_include_whose_name_goes_on_over_lines(tmp_path):
    (tmp_path / "parts").mkdir()
    start, cells = NASTRAN.removesuffix("ENDDATA\n").split("ctria3", 1)
    save(tmp_path / "parts/cells.blk", f"ctria3{cells}")
    Read(tmp_path / "a.bdf", f"{start}INCLUDE 'par\n  ts/\n        cells.blk'\nENDDATA\n").check()


def test_a_large_file_of_another_kind_is_refused_by_its_start(tmp_path):
    with (tmp_path / "results.h5").open("wb") as file:
        file.write(b"\x89HDF\r\n\x1a\n")
        file.truncate(10**11)  # a hole, which takes no room on the disk
    refused(tmp_path / "results.h5", None, "format is unknown")
    with pytest.raises(MemoryError, match=r"results\.vtu needs 200 GB"):
        Read((tmp_path / "results.h5").rename(tmp_path / "results.vtu"))
