"""The paper's auxiliary ball, and its mesh files."""

import numpy as np
import pytest
import ufl
from scipy.io import savemat
from scipy.special import hyp2f1

import dolfinx_fraclap as fl
from dolfinx_fraclap.cli.main import main
from dolfinx_fraclap.integration.exterior.ball_integral import tabulate_psi
from dolfinx_fraclap.integration.radial.sampling import Span
from dolfinx_fraclap.kernels import Fractional

from .. import reference, sample_meshes
from ..support import COMM, arguments, disc_space, figures, integrate, p1, stiffness

pytestmark = pytest.mark.ranks


@pytest.mark.parametrize("s", [0.05, 0.4, 0.95])
def test_psi_is_the_hypergeometric_function(s):
    gamma, depth = Fractional(s).profile(2, Span(0, 0, 0, 0), 0), 0.5 ** np.arange(40)
    exact = gamma.factor * np.pi / s * (3 * depth) ** (-2 * s) * hyp2f1(1 - s, -s, 1, 1 - depth)
    assert tabulate_psi(gamma.tail(), 2, 3.0)(9 * depth) == pytest.approx(exact, rel=1e-11)


@pytest.mark.parametrize("tol", [1e-3, 1e-8])
@pytest.mark.parametrize("s", [0.2, 0.9])
def test_ball_keeps_tol(s, tol):
    points, cells = sample_meshes.disc(0.2)
    free, ball = np.ix_(*[reference.topology(cells)[2]] * 2), fl.Ball(2, (5, -1))
    K, exact = (
        stiffness(2 * points + (5, -1), cells, s, tol=t, exterior=ball)[free] for t in (tol, 1e-10)
    )
    assert reference.spectral_error(K, exact) < tol


def test_ball_agrees_with_the_boundary_integral_as_the_gap_closes():
    """Away from the sphere the two differ by the gap's area, which is of order h²."""
    sizes, errors = [0.2, 0.1], []
    for h in sizes:
        points, cells = sample_meshes.disc(h)
        inner = np.ix_(*[np.flatnonzero(np.hypot(*points.T) < 0.6)] * 2)
        K, exact = (
            stiffness(points, cells, 0.3, tol=1e-7, exterior=e)[inner] for e in (fl.Ball(1), "all")
        )
        errors.append(reference.spectral_error(K, exact))
    assert errors[1] < 5e-4 and fl.observed_orders(sizes, errors) == pytest.approx(2, abs=0.3)


@pytest.mark.parametrize(("domain", "area"), [("disc", np.pi), ("square", 4), ("lshape", 3)])
def test_auxiliary_cells_do_not_change_the_solution(domain, area):
    data = fl.create_with_ball(COMM, domain, 0.15, fl.Ball(1.8, (0.1, 0, 0)))
    dx = ufl.dx(data.mesh, subdomain_data=data.cell_tags)
    assert [integrate(1 * dx(1)), integrate(1 * dx)] == pytest.approx(
        [area, np.pi * 1.8**2], rel=5e-3
    )
    V, alone = p1(data.mesh), p1(getattr(fl, f"create_{domain}")(COMM, 0.15))
    energies = []
    for space, exterior, bcs in ((V, data.ball, [data.exterior_bc(V)]), (alone, "all", [])):
        u, v = arguments(space)
        a = fl.fractional_laplacian(u, v, 0.5, exterior=exterior)
        energies.append(
            integrate(fl.LinearProblem(a, ufl.conj(v) * ufl.dx, bcs=bcs).solve() * ufl.dx)
        )
    assert energies[0] == pytest.approx(energies[1], rel=2e-3)


def test_ball_must_fit_the_mesh():
    u, v = arguments(disc_space(0.4))
    with pytest.raises(ValueError, match="does not contain the mesh"):
        fl.assemble_matrix(fl.fractional_laplacian(u, v, 0.5, exterior=fl.Ball(1, (0.01, 0))))
    with pytest.raises(ValueError, match="does not fill"):
        fl.assemble_matrix(fl.fractional_laplacian(u, v, 0.5, exterior=fl.Ball(2)))
    with pytest.raises(ValueError, match="does not contain the square"):
        fl.create_with_ball(COMM, "square", 0.3, fl.Ball(1.4))
    with pytest.raises(ValueError, match="positive radius"):
        fl.Ball(np.nan)


def write_matlab(path, **changes):
    """A square in a ring of auxiliary cells. Returns ∫u for s = ½ and f = 1, from the reference."""
    points, cells = sample_meshes.rectangle(8, 8, 2, 2, at=(-1, -1))
    auxiliary = abs(points[cells].mean(axis=1)).max(axis=1) > 0.75
    K, free = reference.stiffness(points, cells[~auxiliary], 0.5) if COMM.rank == 0 else (0, 0)
    energy = None
    if COMM.rank == 0:
        variables = {
            "p": points.T,
            "t": cells[np.argsort(auxiliary)].astype(np.uint8) + 1,
            "nt_aux": auxiliary.sum(),
            "nf": free[:, None] + 1.0,
            "bdrynodes": np.setdiff1d(cells[~auxiliary], free)[:, None] + 1,
            "R": 2**0.5,
        }
        changed = {name: changes.get(name, lambda x: x)(value) for name, value in variables.items()}
        savemat(path, {name: value for name, value in changed.items() if value is not None})
        energy = np.linalg.inv(K).sum() / 16**2
    return COMM.bcast(energy)


@pytest.mark.parametrize("changes", [{}, {"p": np.transpose, "t": np.transpose, "nf": np.ravel}])
def test_matlab_file(capfd, folder, changes):
    energy = write_matlab(folder / "mesh.mat", **changes)
    assert figures(capfd, "solve", folder / "mesh.mat", "--s", 0.5)["energy"] == pytest.approx(
        energy, rel=1e-5
    )
    assert fl.read_mesh(COMM, folder / "mesh.mat").ball.radius == pytest.approx(2**0.5)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"nf": lambda _: None}, "lacks nf"),
        ({"t": lambda t: t - 1}, "run from 1"),
        ({"t": lambda t: t[::-1]}, "nf disagrees"),
        ({"bdrynodes": lambda nodes: nodes[1:]}, "bdrynodes disagrees"),
        ({"nt_aux": lambda _: 999}, "nt_aux = 999"),
        ({"R": lambda _: 1.2}, "does not contain"),
        ({"p": lambda _: "text"}, "real matrix"),
    ],
)
def test_faulty_matlab_file(capfd, folder, changes, message):
    write_matlab(folder / "mesh.mat", **changes)
    with pytest.raises(ValueError, match=f"mesh.mat: .*{message}"):
        fl.read_mesh(COMM, folder / "mesh.mat")
    assert main(["solve", str(folder / "mesh.mat"), "--s", "0.5"]) == 2
