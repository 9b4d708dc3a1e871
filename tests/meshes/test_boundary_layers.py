"""refine_boundary: a conforming mesh of the same domain, with its tags, and a smaller error."""

from collections import Counter
from itertools import combinations

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import mesh
from hypothesis import given
from hypothesis import strategies as st

import dolfinx_fraclap as fl
from dolfinx_fraclap.meshes.mesh_data import Arrays, distribute

from .. import reference, sample_meshes
from ..known_problems import POLYGONS
from ..support import COMM, arguments, gather_mesh, integrate, p1, space

pytestmark = pytest.mark.ranks

MESHES = {
    **{name: sample_meshes.NASTY[name] for name in ("refined corner", "comb", "islands", "slit")},
    "one triangle": lambda: (np.array([[0.0, 0], [1, 0], [0, 1]]), np.array([[0, 1, 2]])),
    "one tetrahedron": lambda: (np.eye(4, 3), np.array([[0, 1, 2, 3]])),
    "one interval": lambda: sample_meshes.line([0, 1]),
    "two pieces": sample_meshes.LINES["two pieces"],
    "notch": sample_meshes.SOLIDS["notch"],
    "cube": lambda: gather_mesh(p1(fl.create_cube(MPI.COMM_SELF, 0.7))),
    "ball": sample_meshes.SOLIDS["ball"],
}


def measures(points, cells):
    """The measures of the mesh and of its boundary. A hanging node would add to the second."""
    facets = Counter(f for cell in np.sort(cells) for f in combinations(cell, len(cell) - 1))
    assert max(facets.values()) <= 2
    boundary = np.array([facet for facet, count in facets.items() if count == 1])
    volumes = abs(np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]]))
    assert volumes.min() > 1e-16 * volumes.max()
    return volumes.sum(), reference.measure(points[boundary]).sum()


def check_fills(points, cells, **options):
    fine = gather_mesh(p1(fl.refine_boundary(space(points, cells).mesh, **options).mesh))
    assert measures(*fine) == pytest.approx(measures(points, cells), rel=1e-9)
    return fine


def energy(data, s):
    V = p1(data.mesh)
    u, v = arguments(V)
    a, L = fl.fractional_laplacian(u, v, s), ufl.inner(1, v) * ufl.dx
    problem = fl.LinearProblem(a, L, bcs=[data.exterior_bc(V)], kind="h2")
    return integrate(problem.solve() * ufl.dx), problem.solver.getIterationNumber()


@pytest.mark.parametrize("name", MESHES)
def test_layers_fill_the_same_domain_and_conform(name):
    points, cells = MESHES[name]()
    fine = check_fills(points, cells)[1]
    assert len(cells) < len(fine) < 60 * len(cells) + 200
    assert np.isin(fine, reference.topology(fine)[2]).any(axis=1).all()  # no cell is held at zero


@given(st.integers(0, 10**6), st.integers(2, 3), st.integers(1, 5), st.floats(1, 4))
def test_layers_conform_on_random_meshes(seed, dim, layers, grading):
    rng = np.random.default_rng(seed)
    ticks = np.cumsum(rng.uniform(0.5, 2, (dim, 8 - dim)), axis=1)
    points, cells = (sample_meshes.grid if dim == 2 else sample_meshes.box)(*ticks)
    points += rng.uniform(-0.05, 0.05, points.shape)
    kept = points[cells].mean(axis=1) @ rng.random(dim) < np.median(ticks)  # a ragged side
    kept[0] = True
    check_fills(*sample_meshes.compact(points, cells[kept]), layers=layers, grading=grading)


def test_cuts_lie_at_the_stated_depths():
    points = check_fills(*sample_meshes.rectangle(8, 8), layers=4, grading=3)[0]
    heights = np.unique(points[np.isclose(points[:, 0], 0.5), 1].round(12))
    assert heights[:5] == pytest.approx((np.arange(5) / 4) ** 3 / 8)


def test_the_mesh_is_the_same_on_any_number_of_ranks():
    found = []
    for comm in (COMM, MPI.COMM_SELF):
        data = fl.refine_boundary(space(*sample_meshes.ball(0.5), comm).mesh)
        points, cells = gather_mesh(p1(data.mesh))
        found.append(np.sort(points[cells].mean(axis=1) @ [1, np.pi, np.e]))
    assert found[0] == pytest.approx(found[1], abs=1e-12)


@pytest.mark.parametrize("name", POLYGONS)
def test_layers_give_three_digits_in_few_iterations(name):
    s, exact = POLYGONS[name]
    found, iterations = energy(fl.refine_boundary(getattr(fl, f"create_{name}")(COMM, 0.25)), s)
    assert 0 < 1 - found / exact < 1e-3  # without layers it is 5e-2
    assert iterations <= 15


def test_layers_go_along_the_domain_and_keep_tags_and_names():
    points, cells = sample_meshes.rectangle(8, 8, 4, 4, (-2, -2))
    x, y = points[cells].mean(axis=1).T
    is_inside = np.maximum(abs(x), abs(y)) < 1
    groups = {7: is_inside, 9: ~is_inside, "right": x > 0}
    arrays = Arrays(points, cells, {label: np.flatnonzero(g) for label, g in groups.items()})
    data = fl.refine_boundary(distribute(COMM, arrays.emptied() if COMM.rank else arrays), tags=7)

    middles = mesh.compute_midpoints(data.mesh, 2, data.cell_tags.indices)
    distance = abs(middles).max(axis=1)
    assert (data.cell_tags.values == np.where(distance < 1, 7, 9)).all()
    assert (data.inside() == (distance < 1)).all()
    assert (data.inside("right") == (middles[:, 0] > 0)).all()
    assert COMM.allreduce((1 - distance[distance < 1]).min(initial=1), MPI.MIN) < 1e-3
    assert COMM.allreduce((distance[distance > 1] - 1).min(initial=1), MPI.MIN) > 0.05
    # The auxiliary cells change nothing.
    alone = space(*sample_meshes.rectangle(4, 4, 2, 2)).mesh
    assert energy(data, 0.5)[0] == pytest.approx(energy(fl.refine_boundary(alone), 0.5)[0], 1e-3)


def test_a_mesh_of_dolfinx_keeps_its_own_tags():
    msh = mesh.create_unit_square(COMM, 4, 4)
    left = mesh.locate_entities(msh, 2, lambda x: x[0] < 0.51)
    data = fl.refine_boundary((msh, mesh.meshtags(msh, 2, left, 3)))
    dx = ufl.Measure("dx", data.mesh, subdomain_data=data.cell_tags)
    assert integrate(ufl.SpatialCoordinate(data.mesh)[0] * dx(3)) == pytest.approx(1 / 8)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"layers": 0}, "whole number"),
        ({"layers": 2.5}, "whole number"),
        ({"grading": 0.5}, "at least 1"),
        ({"grading": np.nan}, "at least 1"),
        ({"layers": 100, "grading": 8}, "round-off allows"),
        ({"tags": 4}, "No cell has the tag 4"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        fl.refine_boundary(mesh.create_unit_square(COMM, 2, 2), **options)


def test_other_meshes_are_refused():
    with pytest.raises(ValueError, match="quadrilateral"):
        fl.refine_boundary(mesh.create_unit_square(COMM, 2, 2, mesh.CellType.quadrilateral))
    with pytest.raises(TypeError, match="read_mesh"):
        fl.refine_boundary("disc.msh")
