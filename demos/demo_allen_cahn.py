# ---
# jupyter:
#   jupytext:
#     text_representation:
#       extension: .py
#       format_name: light
# ---

# # Fractional Allen–Cahn
#
# $$\partial_t u + \varepsilon^{2s} (-\Delta)^s u + u^3 - u = 0$$
#
# in a square, with the phase $u = -1$ everywhere outside. It is the gradient flow of
#
# $$E(u) = \frac{\varepsilon^{2s}}{2} a(u, u) + \frac14 \int (1 - u^2)^2,$$
#
# and implicit Euler steps with $\Delta t \leq 1$ decrease $E$.

# +
from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import default_scalar_type, fem, mesh

import dolfinx_fraclap as fl

s, epsilon, dt = 0.7, 0.03, 1.0
msh = fl.create_square(MPI.COMM_WORLD, h=0.05)
V = fem.functionspace(msh, ("Lagrange", 1))
u, before, v = fem.Function(V), fem.Function(V), ufl.TestFunction(V)
u.interpolate(
    lambda x: np.sign(0.55 + 0.25 * np.cos(5 * np.arctan2(x[1], x[0])) - np.hypot(x[0], x[1]))
)
# -

# If a condition gives the whole boundary one value, $u$ has that value beyond the mesh too.

msh.topology.create_connectivity(1, 2)
boundary = fem.locate_dofs_topological(V, 1, mesh.exterior_facet_indices(msh.topology))
bc = fem.dirichletbc(default_scalar_type(-1), boundary, V)

# The Jacobian is derived for us. The residual, the Jacobian and the energy share one integration.

# +
F = epsilon ** (2 * s) * fl.fractional_laplacian(u, v, s)
F += ufl.inner((u - before) / dt + u**3 - u, v) * ufl.dx
E = epsilon ** (2 * s) / 2 * fl.fractional_laplacian(u, u, s) + (1 - u**2) ** 2 / 4 * ufl.dx
problem = fl.NonlinearProblem(F, u, bcs=[bc])

energies, snapshots = [], {}
for step in range(21):
    if step:
        before.x.array[:] = u.x.array
        problem.solve()
    energies.append(msh.comm.allreduce(fl.assemble_scalar(E)).real)
    if step in (0, 5, 20):
        snapshots[f"t = {step * dt:g}, E = {energies[-1]:.3f}"] = u.copy()
fl.plot(list(snapshots.values()), "allen_cahn.png", list(snapshots))
# -

# ![A flower rounds off and shrinks](../docs/images/allen_cahn.png)
