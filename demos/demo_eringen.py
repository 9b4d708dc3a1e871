# ---
# jupyter:
#   jupytext:
#     text_representation:
#       extension: .py
#       format_name: light
# ---

# # Eringen's nonlocal elasticity
#
# In Eringen's two-phase model, the stress at a point mixes the local stress with a mean of those
# around it:
#
# $$a(u, v) = \xi \int \sigma(u) : \varepsilon(v)
#   + (1 - \xi) \iint k(|x - y|) \, \sigma(u)(y) : \varepsilon(v)(x).$$
#
# The second term is a `product_form` whose operands are the stress and the strain. They jump
# between cells, which that form allows. We bend a cantilever of P2 elements, for several lengths
# $\ell$ of the kernel $k = e^{-r^2 / \ell^2} / (\pi \ell^2)$.

# +
from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import default_scalar_type, fem, mesh
from matplotlib.figure import Figure

import dolfinx_fraclap as fl

comm = MPI.COMM_WORLD
msh = mesh.create_rectangle(comm, [[0, 0], [5, 1]], [40, 8])
V = fem.functionspace(msh, ("Lagrange", 2, (2,)))
u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
clamped = fem.locate_dofs_geometrical(V, lambda x: np.isclose(x[0], 0))
bc = fem.dirichletbc(np.zeros(2, default_scalar_type), clamped, V)
weight = ufl.as_vector([0, -1])

xi, strain = 0.4, ufl.sym(ufl.grad(v))
stress = ufl.sym(ufl.grad(u))  # for Young's modulus 1 and Poisson's ratio 0
local = ufl.inner(stress, strain) * ufl.dx


def compliance(a: ufl.Form) -> float:
    """The work that the beam's own weight does."""
    uh = fl.LinearProblem(a, ufl.inner(weight, v) * ufl.dx, bcs=[bc]).solve()
    return comm.allreduce(fl.assemble_scalar(ufl.inner(weight, uh) * ufl.dx)).real


def two_phases(length: float) -> ufl.Form:
    """The form for one length of the kernel."""
    kernel = fl.kernels.Radial(lambda r: np.exp(-((r / length) ** 2)) / (np.pi * length**2))
    return xi * local + (1 - xi) * fl.product_form(stress, strain, kernel, tol=1e-4)


lengths = [0.03, 0.1, 0.3, 1, 30]
softening = np.array([compliance(two_phases(length)) for length in lengths]) / compliance(local)
# -

# Near a surface, the mean lacks the material beyond it. So a beam is softer if it is thin beside
# $\ell$, until only the local phase carries the load.

# +
if comm.rank == 0:
    figure = Figure(figsize=(5.6, 4.2), layout="constrained")
    axes = figure.add_subplot(xlabel="ℓ over the thickness", ylabel="compliance over the local one")
    axes.semilogx(lengths, softening, "o-")
    axes.axhline(1 / xi, color="gray", linestyle=":")
    figure.savefig("eringen.png")
# -

# ![The beam's compliance](../docs/images/eringen.png)
