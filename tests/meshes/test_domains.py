"""The built-in domains."""

from mpi4py import MPI

import gmsh
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh

import dolfinx_fraclap as fl
from dolfinx_fraclap.meshes.refine.uniform import refine_uniformly

from ..support import COMM, gather_mesh, integrate, p1

pytestmark = pytest.mark.ranks


@pytest.mark.parametrize(
    ("create", "area", "moment"),
    [(fl.create_disc, np.pi, 0), (fl.create_square, 4, 0), (fl.create_lshape, 3, -1)],
)
def test_shape_and_cell_size(create, area, moment):
    msh = create(COMM, h=0.1)
    x = ufl.SpatialCoordinate(msh)
    assert integrate(1 * ufl.dx(msh)) == pytest.approx(area, rel=2e-3)
    assert integrate((x[0] + x[1]) * ufl.dx) == pytest.approx(moment, abs=1e-9)
    assert integrate(ufl.CellDiameter(msh) * ufl.dx) / area == pytest.approx(0.1, rel=0.1)


@pytest.mark.parametrize("h", [0, -1, np.nan, np.inf, 1e-9])
def test_bad_cell_size(h):
    with pytest.raises(ValueError, match=r"h (must|=)"):
        fl.create_disc(COMM, h)


def test_users_gmsh_session_is_left_alone():
    cells = fl.create_square(COMM, 0.5).topology.index_map(2).size_global
    gmsh.initialize(interruptible=False)
    try:
        gmsh.model.add("mine")
        gmsh.model.occ.addDisk(0, 0, 0, 1, 1)
        gmsh.model.occ.synchronize()
        gmsh.option.setNumber("Mesh.MeshSizeMax", 0.01)
        gmsh.option.setNumber("Mesh.RecombineAll", 1)
        assert fl.create_square(COMM, 0.5).topology.index_map(2).size_global == cells
        assert (gmsh.model.getCurrent(), gmsh.model.getEntities(2)) == ("mine", [(2, 1)])
        assert gmsh.option.getNumber("Mesh.MeshSizeMax") == 0.01
    finally:
        gmsh.finalize()


@pytest.mark.parametrize("create", [fl.create_disc, fl.create_square, fl.create_lshape])
def test_graded_edges_on_the_boundary(create):
    msh = create(COMM, 0.2, grading=2)
    length = integrate(1 * ufl.ds(msh))
    assert integrate(ufl.FacetArea(msh) * ufl.ds) / length == pytest.approx(0.04, rel=0.05)
    assert (
        COMM.allreduce(
            msh.h(2, np.arange(msh.topology.index_map(2).size_local)).max(initial=0), max
        )
        > 0.12
    )
    for h, grading in ((0.2, 0.5), (0.2, np.nan), (0.01, 4)):
        with pytest.raises(ValueError, match="grading"):
            create(COMM, h, grading=grading)


def test_steep_grading_leaves_no_slivers():
    msh = fl.create_disc(COMM, 0.1, grading=3)
    assert integrate(ufl.CellDiameter(msh) ** 2 / ufl.CellVolume(msh) * ufl.dx) / np.pi < 4


@pytest.mark.parametrize(
    ("create", "boundary"), [(fl.create_interval, 2), (fl.create_square, 8), (fl.create_cube, 24)]
)
def test_facet_integrals_are_those_of_a_single_rank(create, boundary):
    totals = []
    for comm in (COMM, MPI.COMM_SELF):
        msh = create(comm, 0.5)
        forms = [fem.form(1 * measure(msh)) for measure in (ufl.ds, ufl.dS)]
        totals.append([comm.allreduce(fem.assemble_scalar(form)).real for form in forms])
    assert totals[0] == pytest.approx(totals[1]) and totals[0][0] == pytest.approx(boundary)


@pytest.mark.parametrize("domain", ["interval", "disc"])
def test_tags_and_exterior_dofs_cover_ghosts(domain):
    data = fl.create_with_collar(COMM, domain, 0.2, 0.4)
    msh, V = data.mesh, p1(data.mesh)
    cells = np.arange(len(V.dofmap.list), dtype=np.int32)
    inside = np.linalg.norm(mesh.compute_midpoints(msh, msh.topology.dim, cells), axis=1) < 1
    assert (data.inside() == inside).all() and (data.cell_tags.values == 2 - inside).all()
    outside = np.linalg.norm(V.tabulate_dof_coordinates(), axis=1) > 1 - 1e-9
    assert np.array_equal(data.exterior_bc(V).dof_indices()[0], np.flatnonzero(outside))


def test_a_collar_round_a_strip_is_fine_only_within_its_width():
    h, width = 2e-4, 6e-4
    strip = mesh.create_rectangle(COMM, [[0, 0], [0.03, 6e-4]], [150, 3])
    V = p1(fl.create_with_collar(COMM, strip, None, width).mesh)
    points, cells = gather_mesh(V)
    corners = points[cells]
    outside = np.maximum(abs(corners - (0.015, 3e-4)) - (0.015, 3e-4), 0)
    is_within = np.linalg.norm(outside, axis=2).min(axis=1) < width
    assert np.ptp(corners[is_within], axis=1).max() < 2 * h
    assert len(cells) < 2.5 * (0.03 + 2 * width) * (6e-4 + 2 * width) / (0.433 * h**2)


@pytest.mark.parametrize(("h", "width"), [(None, 1000), (None, 1e300), (1e-5, np.inf)])
def test_a_collar_of_too_many_cells_is_refused(h, width):
    with pytest.raises(ValueError, match="may have 5,000,000"):
        fl.create_with_collar(COMM, mesh.create_unit_square(COMM, 8, 8), h, width)


def test_the_exterior_of_a_refined_interval_has_no_dof_where_ranks_meet():
    data = refine_uniformly(fl.create_with_collar(COMM, "interval", h=0.05, width=0.3), 1)
    V = p1(data.mesh)
    is_fixed = np.zeros(len(x := V.tabulate_dof_coordinates()[:, 0]), bool)
    is_fixed[data.exterior_bc(V, 1.0).dof_indices()[0]] = True
    assert COMM.allreduce(np.array_equal(is_fixed, abs(x) > 0.999), MPI.LAND)
