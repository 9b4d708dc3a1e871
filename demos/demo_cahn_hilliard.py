# ---
# jupyter:
#   jupytext:
#     text_representation:
#       extension: .py
#       format_name: light
# ---

# # Fractional Cahn–Hilliard
#
# A mixture with the concentration $c$ separates into the two phases $c = \pm 1$:
#
# $$\partial_t c + (-\Delta)^s \mu = 0, \qquad \mu = f'(c) + \varepsilon^{2s} (-\Delta)^s c,$$
#
# with $f(c) = (1 - c^2)^2 / 4$. The operator is the regional one, so nothing leaves the square. The
# mass $\int c$ stays the same, and the energy
#
# $$E(c) = \frac{\varepsilon^{2s}}{2} a(c, c) + \int f(c)$$
#
# falls. This is the program that you would write for the ordinary equation, with `a` in place of
# the Laplacian's form.

# +
from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, mesh

import dolfinx_fraclap as fl

s, epsilon, dt = 0.7, 0.025, 0.015
msh = mesh.create_unit_square(MPI.COMM_WORLD, 30, 30)
P1 = basix.ufl.element("Lagrange", msh.basix_cell(), 1)
W = fem.functionspace(msh, basix.ufl.mixed_element([P1, P1]))
w, before, (q, v) = fem.Function(W), fem.Function(W), ufl.TestFunctions(W)
(c, mu), (c_before, _) = ufl.split(w), ufl.split(before)
w.sub(0).interpolate(lambda x: 0.2 * np.sin(17 * x[0] + 9 * x[1] ** 2) * np.cos(19 * x[1] * x[0]))


def a(u: ufl.core.expr.Expr, v: ufl.core.expr.Expr) -> ufl.Form:
    """The regional form."""
    return fl.fractional_laplacian(u, v, s, exterior="none")


# -

# The step takes the convex part of $f$ at the new time, and the rest at the old one. So the energy
# falls however long the step is. All three nonlocal terms share one integration.

# +
F = ufl.inner(c - c_before, q) * ufl.dx + dt * a(mu, q)
F += ufl.inner(mu - c**3 + c_before, v) * ufl.dx - epsilon ** (2 * s) * a(c, v)
E = epsilon ** (2 * s) / 2 * a(c, c) + (1 - c**2) ** 2 / 4 * ufl.dx
problem = fl.NonlinearProblem(F, w)

masses, energies, snapshots = [], [], {}
for step in range(21):
    if step:
        before.x.array[:] = w.x.array
        problem.solve()
    masses.append(msh.comm.allreduce(fl.assemble_scalar(c * ufl.dx)).real)
    energies.append(msh.comm.allreduce(fl.assemble_scalar(E)).real)
    if step in (0, 8, 20):
        snapshots[f"t = {step * dt:g}, E = {energies[-1]:.3f}"] = w.sub(0).collapse()
fl.plot(list(snapshots.values()), "cahn_hilliard.png", list(snapshots))
# -

# ![The phases separate](../docs/images/cahn_hilliard.png)
