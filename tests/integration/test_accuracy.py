"""The promise of tol, against a reference matrix that is computed by another method."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from .. import reference, sample_meshes
from ..support import stiffness

ORDERS = st.floats(0.01, 0.99)


def error(points, cells, s, tol, kind="dense", **options):
    exact, free = reference.stiffness(points, cells, s, **options)
    K = stiffness(points, cells, s, tol=tol, kind=kind)[np.ix_(free, free)]
    assert abs(K - K.T).max() <= 1e-15 * abs(K).max()
    return reference.spectral_error(K, exact)


@pytest.mark.parametrize(
    ("s", "tol", "kind"), [(0.15, 1e-3, "dense"), (0.85, 1e-5, "dense"), (0.4, 1e-4, "h2")]
)
@pytest.mark.parametrize("name", [name for name in sample_meshes.NASTY if name != "slit"])
def test_tol_holds_on_nasty_meshes(name, s, tol, kind):
    assert error(*sample_meshes.NASTY[name](), s, tol, kind) < tol


@pytest.mark.parametrize(("s", "tol", "kind"), [(0.1, 1e-5, "h2"), (0.95, 1e-7, "dense")])
@pytest.mark.parametrize("name", sample_meshes.THIN)
def test_tol_holds_on_thin_cells(name, s, tol, kind):
    assert error(*sample_meshes.THIN[name](), s, tol, kind) < tol


def test_a_gap_that_closes_has_a_limit():
    """Functions vanish on both sides of the gap, so its width hardly matters."""
    left = sample_meshes.rectangle(3, 3)
    meshes = [
        sample_meshes.join(left, sample_meshes.rectangle(3, 4, at=(1 + gap, 0.13)))
        for gap in (1e-7, 1e-11)
    ]
    free = np.ix_(*[reference.topology(meshes[0][1])[2]] * 2)
    wider, narrower = (stiffness(*mesh, 0.4, tol=1e-6)[free] for mesh in meshes)
    assert reference.spectral_error(narrower, wider) < 2e-6


@pytest.mark.parametrize("tol", [1e-2, 1e-4, 1e-6, 1e-8, 1e-10])
def test_tol_holds_over_its_range(tol):
    assert error(*sample_meshes.disc(0.15), 0.6, tol) < tol


@pytest.mark.parametrize("tol", [2.4e-4, 9.4e-6, 1.9e-6, 3.8e-7])
def test_tol_holds_just_before_the_far_blocks_gain_a_point(tol):
    """For a small s they hold most of the energy, and boxes of unlike sizes come closest."""
    assert error(*sample_meshes.NASTY["refined corner"](), 0.02, tol) < tol / 2


def test_tol_holds_where_most_pairs_are_far():
    points, cells = sample_meshes.disc(0.06)
    exact, free = reference.stiffness(points, cells, 0.4)
    for tol, kind in [(1e-2, "dense"), (1e-5, "dense"), (1e-5, "h2")]:
        K = stiffness(points, cells, 0.4, tol=tol, kind=kind)[np.ix_(free, free)]
        assert abs(K - K.T).max() <= 1e-15 * abs(K).max()
        assert reference.spectral_error(K, exact) < tol


@pytest.mark.parametrize(
    ("s", "tol", "kind"),
    [(0.1, 1e-2, "h2"), (0.3, 1e-8, "dense"), (0.7, 1e-5, "h2"), (0.95, 1e-5, "dense")],
)
@pytest.mark.parametrize("name", sample_meshes.LINES)
def test_tol_holds_in_1d(name, s, tol, kind):
    assert error(*sample_meshes.LINES[name](), s, tol, kind) < tol


@pytest.mark.parametrize(
    ("name", "s", "tol", "kind"),
    [
        ("ball", 0.8, 1e-3, "dense"),
        ("bricks", 0.2, 1e-6, "dense"),
        ("plates", 0.9, 1e-4, "h2"),
        ("plates", 0.98, 2e-6, "dense"),
        ("thin plates", 0.95, 1e-3, "dense"),
        ("notch", 0.4, 1e-2, "h2"),
    ],
)
def test_tol_holds_in_3d(name, s, tol, kind):
    assert error(*sample_meshes.SOLIDS[name](), s, tol, kind) < tol


def test_the_largest_tol_holds_for_a_small_order_far_from_the_boundary():
    """The exterior then has nearly all of the energy, and the terms of its facets cancel."""
    mesh = sample_meshes.ball(0.25)
    free = np.ix_(*[reference.topology(mesh[1])[2]] * 2)
    rough, fine = (stiffness(*mesh, 0.02, tol=tol)[free] for tol in (1e-2, 5e-4))
    assert reference.spectral_error(rough, fine) < 1e-2 / 2


@pytest.mark.parametrize(("thickness", "tol"), [(0.1, 1e-4), (0.17, 2e-4)])
def test_tol_holds_on_extruded_layers(thickness, tol):
    """Their quadrature points lie straight above each other, so the rules' errors do not cancel."""
    assert error(*sample_meshes.prisms(thickness * np.arange(3)), 0.55, tol, drop=1) < tol / 4


@pytest.mark.parametrize(("gap", "tol"), [(0.1, 1e-4), (0.01, 1e-3)])
def test_tol_holds_across_a_gap_in_3d(gap, tol):
    """The narrower gap is more than halving the faces can take."""
    points, cells = sample_meshes.box(*[range(3)] * 3)
    mesh = sample_meshes.join((points, cells), (np.add(points, [2 + gap, 1.3, 1.7]), cells))
    assert error(*mesh, 0.6, tol) < tol


@pytest.mark.parametrize("family", sample_meshes.RANDOM_POINTS)
def test_tol_holds_on_delaunay_triangles(family):
    assert error(*sample_meshes.random_mesh(family, 2, 100, 1), 0.3, 1e-4) < 1e-4


@pytest.mark.parametrize(("seed", "s", "tol"), [(1, 0.6, 1e-4), (3, 0.1, 1e-2)])
def test_tol_holds_on_clustered_tetrahedra(seed, s, tol):
    """Many small cells see a large one, or a facet, from the same place, so errors add up."""
    mesh = sample_meshes.random_mesh("clustered", 3, 40, seed)
    free = np.ix_(*[reference.topology(mesh[1])[2]] * 2)
    rough, fine = (stiffness(*mesh, s, tol=each)[free] for each in (tol, tol / 10))
    assert reference.spectral_error(rough, fine) < tol / 2


def test_tol_holds_for_the_regional_operator_on_flat_cells():
    """There the boundary's functions count too, and the errors of rules cancel least."""
    mesh = sample_meshes.SOLIDS["plates"]()
    rough, fine = (stiffness(*mesh, 0.98, tol=tol, exterior="none")[1:, 1:] for tol in (1e-3, 3e-5))
    assert reference.spectral_error(rough, fine) < 0.5e-3


@given(st.integers(0, 10**6), ORDERS, st.integers(2, 7), st.floats(1, 4), st.floats(-1, 1))
def test_tol_holds_on_random_meshes(seed, s, digits, stretch, shear):
    rng = np.random.default_rng(seed)
    points, cells = sample_meshes.grid(*np.cumsum(rng.uniform(0.5, 2, (2, 8)), axis=1))
    points += rng.uniform(-0.1, 0.1, points.shape)
    holes = rng.random(len(cells)) < 0.06
    mesh = sample_meshes.mapped((points, cells[~holes]), [[stretch, shear], [0, 1]])
    assert error(*sample_meshes.compact(*mesh), s, 10.0**-digits) < 10.0**-digits


@given(ORDERS, st.integers(-40, 40), st.floats(0, 6.3), st.integers(0, 10**7))
def test_matrix_scales_and_ignores_position(s, power, angle, shift):
    points, cells = sample_meshes.disc(0.25)
    turned = points @ [[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]
    unit = 3.0**power
    moved = stiffness((turned + shift) * unit, cells, s) / unit ** (2 - 2 * s)
    free = np.ix_(*[reference.topology(cells)[2]] * 2)
    assert reference.spectral_error(moved[free], stiffness(points, cells, s, tol=1e-8)[free]) < 1e-5


@pytest.mark.parametrize("offset", [0.0, 2e-16])
def test_slit_is_a_line_of_zeros(offset):
    """Functions that vanish on a slit have the same energy in the uncut square."""
    points, cells = sample_meshes.slit(4)
    whole, whole_cells = sample_meshes.rectangle(8, 8)
    points[len(whole) :, 1] += offset
    exact, interior = reference.stiffness(whole, whole_cells, 0.7)
    free = reference.topology(cells)[2]
    kept = np.isin(interior, free)
    K = stiffness(points, cells, 0.7)[np.ix_(free, free)]
    assert reference.spectral_error(K, exact[np.ix_(kept, kept)]) < 1e-5


@pytest.mark.parametrize(("s", "limit"), [(1e-9, 1), (1 - 1e-9, 0)])
def test_limits_are_the_mass_matrix_and_the_laplacian(s, limit):
    points, cells = sample_meshes.lshape(0.2, 0.02)
    free = np.ix_(*[reference.topology(cells)[2]] * 2)
    exact = reference.local_matrices(points, cells)[limit].toarray()[free]
    assert reference.spectral_error(stiffness(points, cells, s)[free], exact) < 1e-5
