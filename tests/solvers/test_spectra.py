"""Eigenproblems of every kind, against LAPACK on the same matrices."""

import numpy as np
import pytest
import scipy.linalg
import ufl
from dolfinx import default_scalar_type, fem, mesh

import dolfinx_fraclap as fl

from ..support import COMM, arguments, entries, p1, values

ranks = pytest.mark.ranks


def arrays(a, m, bcs):
    """The two matrices on the free dofs, and those dofs."""
    whole = entries(fl.assemble_matrix(a + m, bcs, diag=0))
    free = whole.any(axis=1)
    return *(entries(fl.assemble_matrix(form))[free][:, free] for form in (a, m)), free


def least(A, M, n, shift, positive=False):
    """The eigenvalues of the least real part, by the inverse problem, which keeps their digits."""
    thetas = np.linalg.eigvals(np.linalg.solve(A - shift * M, M))
    found = shift + 1 / thetas[abs(thetas) > 1e-9 * abs(thetas).max()]
    found = found[(found.real > 1e-8) | (not positive)]
    return found[np.lexsort([found.imag, found.real.round(7)])][:n]


def line_cases():
    V = p1(mesh.create_interval(COMM, 230, [-1, 1]))
    (u, v), x = arguments(V), ufl.real(ufl.SpatialCoordinate(V.mesh)[0])

    def mass(weight=1):
        return ufl.inner(weight * u, v) * ufl.dx

    a, regional = (fl.fractional_laplacian(u, v, 0.75, exterior=each) for each in ("all", "none"))
    drift, ends = ufl.inner(u.dx(0), v) * ufl.dx, ufl.inner(u, v) * ufl.ds
    # Each has a, m, a shift below the wanted values, and whether only positive ones count.
    return {
        "well": (a - mass(1e4 * ufl.exp(-9 * x**2)), mass(), -1e4, False),
        "high floor": (a + mass(1e6), mass(), 1e6, False),
        "negative term": (a - 5 * fl.fractional_laplacian(u, v, 0.3), mass(), -50, False),
        "penalty": (regional + 1e12 * ends, mass(), 0, False),
        "negative Robin": (regional - 3 * ends, mass(), -999, False),
        "drift": (a + 4 * drift, mass(), 0, False),
        "drift and penalty": (regional + 1e12 * ends + drift, mass(), 0, False),
        "half a mass": (a, mass(ufl.conditional(x > 0, 1, 0)), 0, True),
        "two signs": (a, mass(ufl.sign(x - 0.2)), 0, True),
        "two signs, floating": (regional, mass(ufl.sign(x - 0.2)), 0.01, True),
        "nonlocal m": (a, fl.fractional_laplacian(u, v, 0.25), 0, False),
        "local a": (ufl.inner(u.dx(0), v.dx(0)) * ufl.dx, mass(), -1, False),
        "covariance as m": (
            mass(),
            fl.product_form(u, v, fl.kernels.Radial(lambda r: np.exp(-r))),
            0,
            True,
        ),
    }


@pytest.fixture(scope="module")
def cases():
    return line_cases()


@pytest.mark.parametrize(
    "name",
    [
        *(pytest.param(name, marks=ranks) for name in ("well", "drift", "two signs, floating")),
        *("high floor", "negative term", "penalty", "negative Robin", "drift and penalty"),
        *("half a mass", "two signs", "nonlocal m", "local a", "covariance as m"),
    ],
)
def test_what_people_bring(cases, name):
    a, m, shift, positive = cases[name]
    A, M, free = arrays(a, m, [])
    for n in (3, 14):  # the second is for LAPACK
        found, functions = fl.EigenProblem(a, m).solve(n)
        expected = least(A, M, n, shift, positive)
        # In complex arithmetic, round-off orders the two values of a conjugate pair.
        upper = [each.real - shift + 1j * abs(each.imag) for each in (found, expected)]
        assert upper[0] == pytest.approx(upper[1], rel=1e-6)
    vector = values(functions[1])[free]
    assert abs(vector.conj() @ M @ vector) == pytest.approx(1)
    assert (vector.conj() @ A @ vector) / (vector.conj() @ M @ vector) == pytest.approx(found[1])


@pytest.mark.parametrize("cells", [pytest.param(130, marks=ranks), 450], ids=["LAPACK", "SLEPc"])
def test_the_least_real_part_may_lie_far_from_the_real_axis(cells):
    """Two components that turn into each other have the scalar eigenvalues ± 6i. A third has +2."""
    line = mesh.create_interval(COMM, cells, [-1, 1])
    (p, q), (u, v) = arguments(p1(line)), arguments(fem.functionspace(line, ("Lagrange", 1, (3,))))
    scalar = fl.EigenProblem(fl.fractional_laplacian(p, q, 0.8), ufl.inner(p, q) * ufl.dx)
    (value,), (function,) = scalar.solve(1)
    coupling = ufl.inner(ufl.as_vector([6 * u[1], -6 * u[0], 2 * u[2]]), v) * ufl.dx
    a, m = fl.fractional_laplacian(u, v, 0.8) + coupling, ufl.inner(u, v) * ufl.dx
    found, functions = fl.EigenProblem(a, m).solve(3)
    assert np.sort(found - value + 9 * found.imag) == pytest.approx(
        [-54 - 6j, 2, 54 + 6j], abs=1e-6
    )
    assert abs(values(functions[0])[::3]) * 2**0.5 == pytest.approx(values(function), abs=1e-6)


@pytest.mark.parametrize(("length", "held"), [(40, [0, 1]), pytest.param(10, [0], marks=ranks)])
def test_a_slender_beam_clamped_or_on_rollers(length, held):
    beam = mesh.create_rectangle(COMM, [[0, 0], [length, 1]], [40, 2])
    u, v = arguments(V := fem.functionspace(beam, ("Lagrange", 1, (2,))))
    a, m = (
        fl.bond_form(u, v, fl.kernels.Peridynamic(1.2, 1), exterior="none"),
        ufl.inner(u, v) * ufl.dx,
    )
    side = mesh.locate_entities_boundary(beam, 1, lambda x: x[0] < 1e-9)
    beam.topology.create_connectivity(1, 2)
    zero = default_scalar_type(0)
    bcs = [
        fem.dirichletbc(zero, fem.locate_dofs_topological(V.sub(k), 1, side), V.sub(k))
        for k in held
    ]
    expected = least(*arrays(a, m, bcs)[:2], 4, -1e-4).real
    assert fl.EigenProblem(a, m, bcs=bcs).solve(4)[0] == pytest.approx(
        expected, rel=1e-6, abs=1e-12
    )


@pytest.mark.parametrize("smooth", [pytest.param(False, marks=ranks), True])
def test_many_modes_of_a_covariance(smooth):
    """Most of a Gaussian's are round-off."""
    u, v = arguments(p1(mesh.create_unit_interval(COMM, 650)))
    kernel = fl.kernels.Radial(lambda r: np.exp(-((r / 0.3) ** (1 + smooth))))
    c, m = fl.product_form(u, v, kernel), ufl.inner(u, v) * ufl.dx
    C, M = (entries(fl.assemble_matrix(form).convert("dense")) for form in (c, m))
    problem = fl.EigenProblem(-c, m)
    expected = scipy.linalg.eigvalsh(C, M)[::-1][:30]
    assert -problem.solve(30)[0] == pytest.approx(expected, rel=1e-6, abs=1e-13)
    assert problem.solver.getType() == "krylovschur"


def test_too_many_eigenvalues_are_refused_for_their_memory(monkeypatch):
    u, v = arguments(p1(mesh.create_unit_interval(COMM, 20_000)))
    problem = fl.EigenProblem(ufl.inner(u.dx(0), v.dx(0)) * ufl.dx, ufl.inner(u, v) * ufl.dx)
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "9000")
    with pytest.raises(MemoryError, match="Ask for fewer"):
        problem.solve(2000)


def test_local_forms_on_any_element():
    """These are the unit square's Neumann eigenvalues, and its third Steklov eigenvalue."""
    u, v = arguments(fem.functionspace(mesh.create_unit_square(COMM, 8, 8), ("Lagrange", 2)))
    a, m = ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx, ufl.inner(u, v) * ufl.dx
    found = fl.EigenProblem(a - 1e-9 * m, m).solve(4)[0] / np.pi**2
    assert found == pytest.approx([0, 1, 1, 2], abs=1e-3)
    assert fl.EigenProblem(a, ufl.inner(u, v) * ufl.ds).solve(3)[0][2] == pytest.approx(2)
