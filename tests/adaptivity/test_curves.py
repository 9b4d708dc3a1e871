"""New vertices go onto a curved boundary, and the error is that on the true domain."""

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import mesh

import dolfinx_fraclap as fl
from dolfinx_fraclap.meshes.partition import divide_evenly
from dolfinx_fraclap.runtime import compat

from .. import known_problems as known
from ..support import COMM, disc_energy, figures, integrate
from . import models

pytestmark = pytest.mark.ranks
UNIT = known.linear(0.5, known.unit_load)
DISC = "Disk(1) = {0, 0, 0, 1, 1}; Mesh.MeshSizeMax = 0.5;"


@pytest.mark.parametrize("suffix", [".geo", ".msh"])
def test_an_ellipse_from_a_file(suffix):
    models.ellipse(0.5, suffix).check(5e-3)


def test_a_mesh_keeps_its_curves_without_its_tags_and_when_it_is_scaled():
    msh = models.read_script(DISC).mesh
    msh.geometry.x[:] *= 2
    known.Known(UNIT, msh, known.work_error(8 * disc_energy(0.5))).check(5e-3)


def test_a_second_order_mesh_of_dolfinx():
    """A polygon of twelve sides lacks 4.5% of the disc, and one of parabolas 0.02%."""
    angles, k = np.arange(24) * np.pi / 12, np.arange(12)
    rim = np.column_stack([np.cos(angles), np.sin(angles)])
    points = np.concatenate([rim, rim[::2] / 2, [[0, 0]]])
    cells = np.transpose(
        [36 + 0 * k, 2 * k, (2 * k + 2) % 24, 2 * k + 1, 24 + (k + 1) % 12, 24 + k]
    )
    mine = slice(None) if COMM.rank == 0 else slice(0)
    domain = ufl.Mesh(basix.ufl.element("P", "triangle", 2, shape=(2,)))
    cells, ghosts = np.ascontiguousarray(cells[mine]), mesh.GhostMode.none
    msh = compat.create_mesh(COMM, points[mine], cells, domain, divide_evenly, ghosts)
    known.Known(UNIT, msh, known.work_error(disc_energy(0.5))).check(5e-3)


@pytest.mark.parametrize("make", [lambda: "disc", lambda: models.read_script(DISC)])
def test_a_disc_stays_round_within_an_infinite_collar(make):
    data = fl.create_with_collar(COMM, make(), 0.5, np.inf, s=0.5)
    create_problem = known.linear(0.5, known.unit_load, data_outside=0.0)
    known.Known(create_problem, data, known.work_error(disc_energy(0.5))).check(1e-2)


def test_uniform_refinement_follows_a_script(capfd, folder):
    if COMM.rank == 0:
        (folder / "disc.geo").write_text(f'SetFactory("OpenCASCADE"); {DISC}\n')
    words = ["solve", folder / "disc.geo", "--s", 0.5, "--output", folder / "u.xdmf"]
    figures(capfd, *words, "--refine", 2)
    area = integrate(1 * ufl.dx(fl.read_mesh(COMM, folder / "u.xdmf").mesh))
    assert area == pytest.approx(np.pi, rel=4e-3)  # the first mesh lacks ten times as much


def test_curved_quadrilaterals_are_refused():
    data = models.read_script(DISC + "Recombine Surface{1};")
    with pytest.raises(ValueError, match="curved cells that are not all triangles"):
        fl.solve_adaptively(UNIT, data, 1e-2)
