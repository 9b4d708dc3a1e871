# ---
# jupyter:
#   jupytext:
#     text_representation:
#       extension: .py
#       format_name: light
# ---

# # An exit time with a drift
#
# A particle drifts at the velocity $b$, and makes the jumps of a $2s$-stable process. The mean time
# $T(x)$ until it leaves $(-1, 1)$ solves
#
# $$(-\Delta)^s T - b \cdot \nabla T = 1, \qquad T = 0 \text{ outside}.$$
#
# For $s < \frac12$ the drift is the stronger term on short distances, however slow it is. A
# particle that starts at the upstream end is carried away from it, so $T$ jumps there. Galerkin's
# method turns that jump into a sawtooth, on any mesh.

# +
from mpi4py import MPI

import ufl
from dolfinx import fem

import dolfinx_fraclap as fl

s = 0.3
msh = fl.create_interval(MPI.COMM_WORLD, h=0.01)
V = fem.functionspace(msh, ("Lagrange", 1))
T, v, b = ufl.TrialFunction(V), ufl.TestFunction(V), ufl.as_vector([1.0])

a = fl.fractional_laplacian(T, v, s) - ufl.inner(ufl.dot(b, ufl.grad(T)), v) * ufl.dx
L = ufl.inner(1, v) * ufl.dx
galerkin = fl.LinearProblem(a, L).solve()
# -

# The remedy is the usual one: diffusion along the streamlines, of the size $h |b| / 2$. It adds an
# error of the order $h$. The same lines work in 2D and 3D.

# +
delta = ufl.CellDiameter(msh) / (2 * ufl.sqrt(ufl.dot(b, b)))
a += delta * ufl.inner(ufl.dot(b, ufl.grad(T)), ufl.dot(b, ufl.grad(v))) * ufl.dx
stabilised = fl.LinearProblem(a, L).solve()

fl.plot([galerkin, stabilised], "exit_time.png", ["Galerkin", "stabilised"])
# -

# ![The sawtooth, and the stabilised solution](../docs/images/exit_time.png)
