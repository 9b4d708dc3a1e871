# ---
# jupyter:
#   jupytext:
#     text_representation:
#       extension: .py
#       format_name: light
# ---

# # A first solve
#
# Find $u$ such that
#
# $$(-\Delta)^s u = 1 \text{ in the unit disc } \Omega, \qquad u = 0 \text{ outside } \Omega.$$
#
# The weak form is $a(u, v) = \int_\Omega v$ for all $v$, with
#
# $$a(u, v) = \frac{C(d, s)}{2} \iint \frac{(u(x) - u(y)) (v(x) - v(y))}{|x - y|^{d + 2s}}.$$
#
# The solution is a multiple of $(1 - |x|^2)^s$, so its slope is infinite at the boundary.

# +
from mpi4py import MPI

import ufl
from dolfinx import fem, io

import dolfinx_fraclap as fl

s = 0.5
msh = fl.create_disc(MPI.COMM_WORLD, h=0.05)
V = fem.functionspace(msh, ("Lagrange", 1))
u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
# -

# No boundary condition is needed: $u = 0$ on the boundary and beyond is the default.

a = fl.fractional_laplacian(u, v, s)
L = ufl.inner(1, v) * ufl.dx
uh = fl.LinearProblem(a, L).solve()

# Save the solution for ParaView, and draw it.

with io.XDMFFile(msh.comm, "first_solve.xdmf", "w") as file:
    file.write_mesh(msh)
    file.write_function(uh)
fl.plot(uh, "first_solve.png", f"(−Δ)ˢu = 1, for s = {s}")

# ![The solution](../docs/images/first_solve.png)
#
# `JacobiSolution(s)` solves the problem with the constant load `factor`, and not with 1. So we
# multiply our solution by that factor to compare the two, and divide the errors by it.

exact = fl.JacobiSolution(s)
uh.x.array[:] *= exact.factor
l2 = fl.l2_error(uh, exact) / exact.factor
energy = fl.energy_error(uh, exact) / exact.factor
if msh.comm.rank == 0:
    print(f"L2 error {l2:.4f}, energy error {energy:.4f}")
