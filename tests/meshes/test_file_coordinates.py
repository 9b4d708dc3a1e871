"""A flat mesh that lies anywhere in space keeps the coordinates of its file."""

from mpi4py import MPI

import pytest
from scipy.spatial import KDTree

import dolfinx_fraclap as fl
from dolfinx_fraclap.cli.main import main

from ..support import COMM
from .test_mesh_files import FLAT, msh, solved, write

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
PLACES = {
    # The mesh's x and y, and how to write 1 + x − 2y in the file's coordinates.
    "wall": (FLAT[:, [2, 0, 1]] + (7, 0, 2), "1 + y - 2*(z - 2)"),
    "slope": (
        FLAT @ [[0.8, 0, 0.6], [0, 1, 0], [0, 0, 0]] + (5e5, 6e6, 400),
        "1 + (z - 400)/0.6 - 2*(y - 6e6)",
    ),
}


@pytest.mark.ranks
@pytest.mark.parametrize("name", PLACES)
def test_loads_and_results_are_in_the_files_coordinates(capfd, folder, name):
    points, load = PLACES[name]
    flat = solved(capfd, write(folder / "flat.msh", msh()), "--f", "1 + x - 2*y")
    path, output = write(folder / "a.msh", msh(points)), folder / "u.xdmf"
    assert solved(capfd, path, "--f", load, "--output", output) == pytest.approx(flat, rel=1e-5)
    for each in (path, output):
        data = fl.read_mesh(MPI.COMM_SELF, each)
        distances = KDTree(points).query(data.file_coordinates(data.mesh.geometry.x.T).T)[0]
        assert distances.max() < 1e-8


def test_a_plane_stays_about_its_place_and_its_constant_coordinate_is_refused(capfd, folder):
    points = PLACES["slope"][0]
    read = fl.read_mesh(COMM, write(folder / "a.msh", msh(points))).mesh.geometry.x
    assert read.mean(axis=0)[:2] == pytest.approx(points.mean(axis=0)[:2], abs=1e-8)
    path = write(folder / "a.msh", msh(PLACES["wall"][0]))
    assert main(["solve", str(path), "--s", "0.5", "--f", "x"]) == 2
    assert "uses x, but the mesh has only y, z" in capfd.readouterr().err
