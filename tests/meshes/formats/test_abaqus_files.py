"""Abaqus decks: every instance in its place, with its sets, or a refusal by name."""

import tracemalloc

import numpy as np
import pytest

from ...sample_meshes import rectangle
from ..file_samples import (
    CELLS,
    POINTS,
    SOLID_CELLS,
    SOLID_POINTS,
    TAGS,
    Read,
    lines,
    refused,
    save,
)

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
NODES = lines(POINTS, first=1, between=", ")
ELEMENTS = lines(CELLS + 1, first=1, between=", ")
MESH = f"*Node\n{NODES}*Element, type=CPS3\n{ELEMENTS}"
LEFT = ", ".join(map(str, np.flatnonzero(TAGS == 4) + 1))
PART = f"*Part, name=Plate\n{MESH}*Elset, elset=Left\n{LEFT},\n*End Part\n"


def assembly(body):
    return (
        f"*Heading\n a, title\n{PART}*Assembly, name=All\n{body}*End Assembly\n*Step\n*End Step\n"
    )


def instance(name, placement=""):
    return f"*Instance, name={name}, part=PLATE\n{placement}*End Instance\n"


def test_instances_are_translated_and_then_rotated(tmp_path):
    turned = instance("B", " 5., 0., 0.\n 5., 1., 0., 5., 1., 1., 90.\n")
    unused = "*Part, name=Spare\n*End Part\n"
    mesh = Read(tmp_path / "a.inp", unused + assembly(instance("A") + turned))
    assert mesh.size() == pytest.approx(4)
    assert mesh.bounds("A.Left") == pytest.approx([0, 0, 0.5, 1])
    assert mesh.bounds("B.Left") == pytest.approx([5, 1, 6, 1.5])
    assert mesh.size("Left") == pytest.approx(1)


def test_sets_of_the_assembly(tmp_path):
    sets = """*Node
1, 9., 9., 9.
*Element, type=MASS, elset=Weight
1, A.3
*Element, type=CONN3D2
2, A.1, B.1
*ELSET, ELSET=Odd, INSTANCE=b, GENERATE
1, 16, 2
*Elset, elset="Both, sides", instance=A
left
*Elset,
  elset="BOTH, SIDES"
B.LEFT, Weight
*Elset, elset=Two
A.1, B.2,
*Elset, elset=Nested
two, "Both, sides"
"""
    mesh = Read(tmp_path / "a.inp", assembly(instance("A") + instance("B", "0, 3\n") + sets))
    assert mesh.size("Odd") == pytest.approx(1) and mesh.bounds("Odd")[1] == 3
    assert mesh.size("Both, sides") == pytest.approx(1)
    assert mesh.size("Two") == pytest.approx(0.25)
    assert (mesh.data.inside("Nested") == mesh.data.inside(["Two", "Both, sides"])).all()


def test_mesh_inside_an_instance_and_parts_with_no_assembly(tmp_path):
    inside = f"*Part, name=P\n*End Part\n*Assembly\n*Instance, name=I, part=P\n1, 2, 0\n{MESH}"
    mesh = Read(tmp_path / "a.inp", inside + "*End Instance\n*End Assembly\n")
    mesh.check(POINTS + np.array([1, 2]), tags={0: 2})
    Read(tmp_path / "b.inp", PART).check(tags={0: 2})


def test_touching_instances_are_a_slit_or_merged_as_the_user_chooses(tmp_path):
    path = save(tmp_path / "a.inp", assembly(instance("A") + instance("B", "2, 0, 0\n")))
    refused(path, None, "--merge.*--slit")
    assert len(Read(path, merge=False).points) == 30
    assert len(Read(path, merge=True).points) == 27


def test_includes_comments_and_a_set_after_a_block_without_one(tmp_path):
    (tmp_path / "sub").mkdir()
    save(tmp_path / "sub/nodes.txt", NODES)
    save(tmp_path / "right.inp", lines(CELLS[TAGS == 9] + 1, first=101, between=",\n** note\n"))
    deck = f"""** Maße in µm
*node, input=sub\\nodes.txt
*element, type=cpe3
*include, input=right.inp
*Element, type=CPE3, elset=Höhle
{lines(CELLS[TAGS == 4] + 1, first=1, between=", ")}*Node Output
U
"""
    mesh = Read(tmp_path / "a.inp", deck.replace("\n", "\r\n").encode("cp1252"))
    mesh.check(tags={0: 2})
    assert mesh.bounds("Höhle") == pytest.approx([0, 0, 0.5, 1])


def test_local_systems(tmp_path):
    mesh = Read(tmp_path / "a.inp", "*System\n1, 1, 0, 1, 2, 0\n" + MESH)
    assert mesh.bounds() == pytest.approx([0, 1, 1, 3])
    polar = "*Node, system=C\n1, 0, 0\n2, 2, 0\n3, 2, 90\n*Element, type=S3\n1, 1, 2, 3\n"
    assert Read(tmp_path / "b.inp", polar).size() == pytest.approx(2)


@pytest.mark.parametrize("name", ["CPE3H", "DC2D3", "S3R", "STRI3", "M3D3", "CPEG3", "DS3"])
def test_triangles(tmp_path, name):
    Read(tmp_path / "a.inp", MESH.replace("CPS3", name)).check(tags={0: 2})


@pytest.mark.parametrize("name", ["C3D4H", "DC3D4", "AC3D4"])
def test_tetrahedra(tmp_path, name):
    nodes = lines(SOLID_POINTS, first=1, between=",")
    cells = lines(SOLID_CELLS + 1, first=1, between=",")
    Read(tmp_path / "a.inp", f"*Node\n{nodes}*Element,type={name}\n{cells}").check_solid({0: 6})


@pytest.mark.parametrize(
    ("name", "nodes", "size"),
    [
        ("T2D2", "1, 3", 2),
        ("B31", "1, 3, 5", 2),
        ("B33", "1, 3", 2),
        ("B22", "1, 2, 3", 2),
        ("T3D3", "1, 2, 3", 2),
        ("CPE6M", "1, 3, 5, 2, 4, 6", 3),
        ("STRI65", "1, 3, 5, 2, 4, 6", 3),
    ],
)
def test_corners_of_one_element(tmp_path, name, nodes, size):
    points = "*Node\n1,0,0\n2,1,0\n3,2,0\n4,1,1.5\n5,0,3\n6,0,1.5\n"
    mesh = Read(tmp_path / "a.inp", f"{points}*Element, type={name}\n1, {nodes}\n")
    assert mesh.size() == pytest.approx(size)


REFUSALS = {
    "axisymmetric cells of the type CAX3T": MESH.replace("CPS3", "CAX3T"),
    "axisymmetric cells of the type DCAX3": MESH.replace("CPS3", "DCAX3"),
    "axisymmetric cells of the type SAX1": MESH + "*Element, type=SAX1\n99, 1, 2\n",
    "IN, which may be short for INPUT or INSTANCE": MESH + "*Elset, elset=A, in=B\n1\n",
    "6 nodes of the type C3D6": MESH.replace("CPS3", "C3D6"),
    "user-defined element type U1": MESH.replace("CPS3", "U1"),
    "NGEN": MESH + "*Ngen\n1, 5\n",
    "NMAP": MESH + "*Nmap, nset=A, type=scale\n",
    "ELCOPY": MESH + "*Elcopy, old set=A\n",
    "PARAMETER": MESH + "*Node\n99, <width>, 0\n",
    "element set Missing": MESH + "*Elset, elset=A\nMissing\n",
    "other.inp, which is missing": MESH + "*Include, input=other.inp\n",
    "cycle": MESH + "*Include, input=a.inp\n",
    "damaged.*INSTANCE": assembly(instance("A")).partition("*End Instance")[0],
    "damaged.*2 of its 3 nodes": MESH + "99, 1, 2",
    "damaged.*node 77": MESH + "99, 1, 2, 77\n",
}


@pytest.mark.parametrize("cause", REFUSALS)
def test_refusals(tmp_path, cause):
    refused(tmp_path / "a.inp", REFUSALS[cause], cause)


def test_short_keywords_and_options_are_read_as_the_full_ones(tmp_path):
    save(tmp_path / "rest.inp", "*Elem, ty=CPS3\n2, 1, 3, 4\n")
    deck = (
        "*Parameter\na = 1\n*Nod, sys=Cyl\n1, 0, 0\n2, 2, 0\n3, 2, 90\n4, 2, 180\n"
        "*Elem, ty=CPS3\n1, 1, 2, 3\n*Incl,\n inp=rest.inp\n*Els, els=Both,\n gen\n1, 3, 1\n"
    )
    read = Read(tmp_path / "a.inp", deck)
    assert read.size("Both") == read.size() == pytest.approx(4)
    assert read.bounds() == pytest.approx([-2, 0, 2, 2])


def test_memory_follows_the_sets_and_not_their_product_with_the_cells(tmp_path):
    points, cells = rectangle(40, 50)
    deck = f"*Node\n{lines(points, first=1, between=',')}"
    for k, pair in enumerate(cells.reshape(-1, 2, 3)):
        deck += f"*Element, type=CPE3, elset=G{k}\n{lines(pair + 1, first=2 * k + 1, between=',')}"
    tracemalloc.start()
    read = Read(tmp_path / "a.inp", deck)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert read.size("G1234") == pytest.approx(1 / 2000)
    assert peak < 2000 * len(cells)  # a byte for each set and each cell
