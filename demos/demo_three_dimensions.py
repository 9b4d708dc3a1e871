# ---
# jupyter:
#   jupytext:
#     text_representation:
#       extension: .py
#       format_name: light
# ---

# # In three dimensions
#
# The program for the unit ball is that for the disc, with another mesh. The default `tol` is
# $10^{-3}$ here. We solve for the Jacobi solution with $k = 1$, which changes sign.

# +
from mpi4py import MPI

import ufl
from dolfinx import fem

import dolfinx_fraclap as fl

exact = fl.JacobiSolution(s=0.75, k=1, dim=3)
msh = fl.create_ball(MPI.COMM_WORLD, h=0.2)
V = fem.functionspace(msh, ("Lagrange", 1))
u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
f = exact.load(ufl.SpatialCoordinate(msh))
uh = fl.LinearProblem(fl.fractional_laplacian(u, v, exact.s), ufl.inner(f, v) * ufl.dx).solve()

relative = fl.l2_error(uh, exact) / fl.l2_error(fem.Function(V), exact)
fl.plot(uh, "three_dimensions.png", f"relative L² error {relative:.2f}")
# -

# ![A section through the ball](../docs/images/three_dimensions.png)
