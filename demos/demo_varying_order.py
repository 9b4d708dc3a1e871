# ---
# jupyter:
#   jupytext:
#     text_representation:
#       extension: .py
#       format_name: light
# ---

# # An order that varies
#
# With an order $s(x)$ on each cell, two points interact through the kernel
#
# $$\frac{C(d, s)}{|x - y|^{d + 2s}}, \qquad s = \frac{s(x) + s(y)}{2}.$$
#
# We solve with $f = 1$ on the disc, for an order that rises from 0.2 on the left to 0.8 on the
# right, and for those two orders by themselves.

# +
from mpi4py import MPI

import ufl
from dolfinx import fem

import dolfinx_fraclap as fl

msh = fl.create_disc(MPI.COMM_WORLD, h=0.06)
V = fem.functionspace(msh, ("Lagrange", 1))
u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
rising = fem.Function(fem.functionspace(msh, ("DG", 0)))
rising.interpolate(lambda x: 0.5 + 0.3 * x[0])

solutions, integrals = [], {}
for name, s in {"s = 0.2": 0.2, "s = 0.5 + 0.3 x": rising, "s = 0.8": 0.8}.items():
    uh = fl.LinearProblem(fl.fractional_laplacian(u, v, s), ufl.inner(1, v) * ufl.dx).solve()
    solutions.append(uh)
    integrals[name] = msh.comm.allreduce(fl.assemble_scalar(uh * ufl.dx)).real
    if msh.comm.rank == 0:
        print(f"{name}: the integral of u is {integrals[name]:.4f}")
fl.plot(solutions, "varying_order.png", list(integrals))
# -

# Near the boundary, $u$ behaves like the distance to the power $s$. So the solution in the middle
# is steep on its left, and gentle on its right.
#
# ![Solutions for three orders](../docs/images/varying_order.png)
