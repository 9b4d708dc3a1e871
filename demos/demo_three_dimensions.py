# ---
# jupyter:
#   jupytext:
#     text_representation:
#       extension: .py
#       format_name: light
# ---

# # In three dimensions
#
# The program for the unit ball is the same as for the disc, except for the mesh. In 3D the default
# `tol` is $10^{-3}$. The load is constant, and the exact solution is $(1 - |x|^2)^s$.

# +
from mpi4py import MPI

import ufl
from dolfinx import fem

import dolfinx_fraclap as fl

exact = fl.JacobiSolution(s=0.75, dim=3)
msh = fl.create_ball(MPI.COMM_WORLD, h=0.2)
V = fem.functionspace(msh, ("Lagrange", 1))
u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
uh = fl.LinearProblem(
    fl.fractional_laplacian(u, v, exact.s), ufl.inner(exact.factor, v) * ufl.dx
).solve()

relative = fl.l2_error(uh, exact) / fl.l2_error(fem.Function(V), exact)
fl.plot(uh, "three_dimensions.png", f"relative L² error {relative:.2f}")
# -

# ![A section through the ball](../docs/images/three_dimensions.png)
