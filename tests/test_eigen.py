"""EigenProblem."""

import numpy as np
import pytest
import ufl
from dolfinx import default_scalar_type, fem
from scipy.linalg import eigvalsh

import dolfinx_fraclap as fl

from . import sample_meshes
from .support import COMM, arguments, disc_space, entries, figures, integrate, space

pytestmark = pytest.mark.ranks
# The first and the double second eigenvalue of the disc, by Rayleigh–Ritz in Jacobi functions.
DISC = {0.25: (1.343729112, 1.808409236), 0.75: (3.275937536, 6.947310887)}


@pytest.mark.parametrize(("s", "n"), [(0.25, 2), (0.75, 3)])
def test_eigenvalues_of_the_disc(capfd, s, n):
    found = figures(capfd, "eigen", "disc", "--s", s, "--h", 0.2, "--grading", 2, "--n", n)
    excess = np.array(found["eigenvalues"]) / np.array(DISC[s])[[0, 1, 1][:n]] - 1
    assert (excess > 0).all() and (excess < 0.012).all()


@pytest.mark.parametrize(
    ("cells", "unit", "s", "potential", "n"),
    [
        (2, 1, 0.5, 0, 1),
        (5, 1, 0.5, 0, 16),
        (20, 1, 0.1, 0, 8),
        (20, 1e-6, 0.9, 0, 3),
        (20, 1e5, 0.6, 0, 3),
        (20, 1, 0.5, -30, 25),
    ],
)
def test_lowest_values_and_no_others(cells, unit, s, potential, n):
    V = space(*sample_meshes.rectangle(cells, cells, unit, unit))
    u, v = arguments(V)
    potential = fem.Constant(V.mesh, default_scalar_type(potential))
    x, m = ufl.SpatialCoordinate(V.mesh), ufl.inner(u, v) * ufl.dx
    a = fl.fractional_laplacian(u, v, s) + potential * x[0] * ufl.inner(u, v) * ufl.dx
    bcs = [
        fem.dirichletbc(
            fem.Function(V), fem.locate_dofs_geometrical(V, lambda x: x[0] > 0.88 * unit)
        )
    ]
    found, functions = fl.EigenProblem(a, m, bcs=bcs).solve(n)

    K = entries(fl.assemble_matrix(a, bcs, diag=0))
    free = np.ix_(*[K.diagonal() != 0] * 2)
    assert found == pytest.approx(
        eigvalsh(K[free], entries(fl.assemble_matrix(m).convert("dense"))[free])[:n], rel=1e-8
    )
    last = functions[-1]
    assert integrate(ufl.inner(last, last) * ufl.dx) == pytest.approx(1)
    energy = (
        fl.fractional_laplacian(last, last, s) + potential * x[0] * ufl.inner(last, last) * ufl.dx
    )
    assert COMM.allreduce(fl.assemble_scalar(energy)) == pytest.approx(found[-1])
    assert integrate(functions[0] * ufl.dx) > 0


def test_refusals():
    V = disc_space(0.4)
    u, v = arguments(V)
    a, m = fl.fractional_laplacian(u, v, 0.5), ufl.inner(u, v) * ufl.dx
    for form, mass, n, message in [
        (a, m, 10**4, "free dofs"),
        (a, m, 0, "free dofs"),
        (a + ufl.inner(u.dx(0), v) * ufl.dx, m, 1, "symmetric"),
        (a, -m, 1, "positive definite"),
    ]:
        with pytest.raises(ValueError, match=message):
            fl.EigenProblem(form, mass).solve(n)
    u, v = arguments(disc_space(0.1))
    with pytest.raises(RuntimeError, match="converged"):
        fl.EigenProblem(
            fl.fractional_laplacian(u, v, 0.5),
            ufl.inner(u, v) * ufl.dx,
            petsc_options={"eps_max_it": 1},
        ).solve(4)


def test_shift_and_invert_needs_entries():
    u, v = arguments(disc_space(0.1))
    forms = fl.fractional_laplacian(u, v, 0.5), ufl.inner(u, v) * ufl.dx
    inverted = fl.EigenProblem(*forms, petsc_options={"st_type": "sinvert"}).solve(3)[0]
    assert inverted == pytest.approx(fl.EigenProblem(*forms).solve(3)[0])
    with pytest.raises(ValueError, match='kind="dense"'):
        fl.EigenProblem(*forms, kind="h2", petsc_options={"st_type": "sinvert"}).solve(3)
