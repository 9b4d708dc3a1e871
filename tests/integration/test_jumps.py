"""Forms of differences on DG0 and DG1, against energies that follow from an autocorrelation."""

from itertools import product
from math import inf

import numpy as np
import pytest
import ufl
from dolfinx import default_scalar_type, fem, mesh
from numpy.polynomial import Polynomial
from scipy.special import roots_sh_legendre

import dolfinx_fraclap as fl
from dolfinx_fraclap.integration.radial.profiles import fractional_constant
from dolfinx_fraclap.kernels import Fractional, Radial

from .. import reference, sample_meshes
from ..support import COMM, arguments, p1, space

ranks = pytest.mark.ranks


def energy_of_a_block(dim, slope, power, horizon, has_bond=False):
    """∫ |z|^−power (‖u‖² − ∫ u(x) u(x + z) dx) dz, for u = 1 + slope × x₀ on the unit cube."""
    t, total = Polynomial([0, 1]), 0.0
    along = (1 + slope * t) * (1 - t) + slope * (2 + slope * t) * (1 - t) ** 2 / 2
    along += slope**2 * (1 - t) ** 3 / 3
    nodes, weights = roots_sh_legendre(24)
    for face, place in product(range(dim), np.ndindex(*[len(nodes)] * (dim - 1))):
        point = np.insert(nodes[list(place)], face, 1)  # on a face of the cube
        length = np.linalg.norm(point)
        direction, end = point / length, min(length, horizon)
        overlap = along(direction[0] * t) * np.prod([1 - c * t for c in direction[1:]])
        powers = np.arange(1, overlap.degree() + 1) + dim - power
        ray = -overlap.coef[1:] @ (end**powers / powers)
        ray += along(0) * end ** (dim - power) / (power - dim) if horizon == inf else 0
        share = weights[list(place)].prod() / length**dim * (direction[0] ** 2 if has_bond else 1)
        total += 2**dim * share * ray
    return total


def box(dim, low, high, count, cell_type=None):
    if dim == 1:
        return mesh.create_interval(COMM, count, [low, high])
    create = mesh.create_rectangle if dim == 2 else mesh.create_box
    options = {"cell_type": mesh.CellType[cell_type]} if cell_type else {}
    return create(COMM, np.outer([low, high], np.ones(dim)), [count] * dim, **options)


def block(msh, slope):
    u = fem.Function(fem.functionspace(msh, ("DG", int(slope != 0))))
    inside = fem.Function(fem.functionspace(msh, ("DG", 0)))
    inside.interpolate(lambda x: (x >= 0).all(axis=0))
    u.interpolate(lambda x: 1 + slope * x[0])
    u.x.array[u.function_space.dofmap.list] *= inside.x.array[inside.function_space.dofmap.list]
    return u


def value(form):
    return COMM.allreduce(fl.assemble_scalar(form)).real


@pytest.mark.parametrize("slope", [0, -3])
@pytest.mark.parametrize(
    ("dim", "excess", "horizon"),
    [
        (1, 0.9, inf),
        (1, 0.5, 0.3),
        (1, -1, 0.1),
        pytest.param(2, 0.1, inf, marks=ranks),
        (2, 0.96, inf),
        pytest.param(2, 0.6, 0.4, marks=ranks),
        (2, -2, 0.2),
        (2, -1, 0.7),
        (3, 0.6, inf),
        (3, 0.5, 0.6),
    ],
)
def test_the_energy_of_a_block(dim, excess, horizon, slope):
    """Its jumps lie on the mesh's boundary at x = 1, and within the mesh at x = 0."""
    u, power = block(box(dim, -0.5, 1, 3 if dim == 3 else 6), slope), dim + excess
    form = fl.nonlocal_form(u, u, Radial(lambda r: r**-power, power, horizon))
    exact = energy_of_a_block(dim, slope, power, horizon)
    assert value(form) == pytest.approx(exact, rel=1e-3 if dim == 3 else 1e-5)


@pytest.mark.parametrize(("power", "horizon"), [(1, 0.4), (2.6, inf)])
def test_bonds_across_a_jump(power, horizon):
    u = ufl.as_vector([block(box(2, -0.5, 1, 6), 2), 0])
    form = fl.bond_form(u, u, Radial(lambda r: r**-power, power, horizon))
    assert value(form) == pytest.approx(energy_of_a_block(2, 2, power, horizon, True), rel=1e-5)


@ranks
@pytest.mark.parametrize(("dim", "cell_type"), [(2, "quadrilateral"), (3, "hexahedron")])
def test_constants_on_boxes(dim, cell_type):
    u = block(box(dim, -0.5, 1, 3, cell_type), 0)
    exact = fractional_constant(dim, 0.3) * energy_of_a_block(dim, 0, dim + 0.6, inf)
    assert value(fl.fractional_laplacian(u, u, 0.3)) == pytest.approx(
        exact, rel=10.0 ** (2 * dim - 9)
    )


def test_the_matrix_on_a_graded_line():
    ticks, s = np.linspace(0, 1, 40) ** 3, 0.3
    Q = fem.functionspace(space(*sample_meshes.line(ticks)).mesh, ("DG", 0))
    order = Q.tabulate_dof_coordinates()[:, 0].argsort()
    K = fl.assemble_matrix(fl.fractional_laplacian(*arguments(Q), s)).getDenseArray().real
    G = abs(ticks[:, None] - ticks) ** (1 - 2 * s) / (2 * s * (1 - 2 * s))
    exact = -fractional_constant(1, s) * np.diff(np.diff(G, axis=0), axis=1)
    assert reference.spectral_error(K[np.ix_(order, order)], exact) < 1e-5


@ranks
@pytest.mark.parametrize("degree", [0, 1])
def test_the_formats_agree_in_a_medium(degree):
    msh = box(2, 0, 1, 14)
    u = fem.Function(Q := fem.functionspace(msh, ("DG", degree)))
    weight = fem.Function(fem.functionspace(msh, ("DG", 0)))
    u.interpolate(lambda x: np.sin(300 * x[0] + 200 * x[1] ** 2))
    weight.interpolate(lambda x: 1 + 5 * (x[0] > 0.5))
    a, energies = fl.nonlocal_form(*arguments(Q), Fractional(0.3, 0.6), weight=weight), []
    for kind in ("dense", "h2", "sparse"):
        A = fl.assemble_matrix(a, kind=kind)
        A.mult(u.x.petsc_vec, image := A.createVecLeft())
        energies.append(image.dot(u.x.petsc_vec).real)
    assert energies[1:] == pytest.approx([energies[0]] * 2, rel=1e-5)


@ranks
def test_dg1_contains_p1():
    msh = space(*sample_meshes.lshape(0.25, 0.05)).mesh
    smooth, broken = fem.Function(p1(msh)), fem.Function(fem.functionspace(msh, ("DG", 1)))
    smooth.interpolate(lambda x: np.sin(3 * x[0]) * x[1])
    broken.interpolate(smooth)
    forms = (fl.fractional_laplacian(w, w, 0.45, exterior="none") for w in (smooth, broken))
    assert value(next(forms)) == pytest.approx(value(next(forms)), rel=1e-5)


@ranks
def test_a_jump_of_infinite_energy_is_refused():
    u = block(msh := box(1, 0, 1, 4), 0)
    s = fem.Constant(msh, default_scalar_type(0.3))
    with pytest.raises(ValueError, match="a jump has an infinite energy"):
        fl.fractional_laplacian(u, u, 0.5)
    form = fl.fractional_laplacian(u, u, s)
    s.value = 0.6
    with pytest.raises(ValueError, match="s must be below ½"):
        fl.assemble_scalar(form)


@ranks
@pytest.mark.parametrize("kind", ["dense", "h2"])
def test_the_errors_that_pynucleus_records_for_p0(kind):
    """They are from its tests, on 128 cells. Its own two formats differ by a thousandth."""
    u, v = arguments(fem.functionspace(box(1, -1, 1, 128), ("DG", 0)))
    a, exact = fl.fractional_laplacian(u, v, 0.25), fl.JacobiSolution(0.25, dim=1)
    uh = fl.LinearProblem(a, ufl.inner(exact.factor, v) * ufl.dx, kind=kind).solve()
    assert fl.energy_error(uh, exact) / exact.factor == pytest.approx(0.0863, rel=2e-3)


@ranks
def test_free_bodies_with_jumps():
    """Two squares lie more than a horizon apart. Each keeps its own place and does not turn."""
    points, cells = sample_meshes.grid(*[np.linspace(0, 1, 4)] * 2)
    msh = space(np.vstack([points, points + 2]), np.vstack([cells, cells + len(points)])).mesh
    u, v = arguments(fem.functionspace(msh, ("DG", 1, (2,))))
    x, kernel = ufl.SpatialCoordinate(msh), fl.kernels.Peridynamic(0.5)
    a = fl.bond_form(u, v, kernel, exterior="none")
    is_second = ufl.conditional(ufl.gt(ufl.real(x[0]), 1.5), 1, 0)
    arm = x - (0.5 + 2 * is_second) * ufl.as_vector([1, 1])
    uh = fl.LinearProblem(a, ufl.inner(arm[0] + 3 * arm[1], v[0] + 3 * v[1]) * ufl.dx).solve()
    assert value(ufl.inner(uh, uh) * ufl.dx) > 1e-3
    for motion in ufl.as_vector([1, 0]), ufl.perp(arm):
        assert abs(value(is_second * ufl.inner(uh, motion) * ufl.dx)) < 1e-9
    with pytest.raises(ValueError, match="a force and a moment"):
        fl.LinearProblem(a, is_second * ufl.inner(ufl.perp(arm), v) * ufl.dx).solve()
