# ---
# jupyter:
#   jupytext:
#     text_representation:
#       extension: .py
#       format_name: light
# ---

# # Exterior data
#
# A nonlocal problem needs its data on the whole exterior:
#
# $$(-\Delta)^s u = f \text{ in } \Omega, \qquad u = g \text{ outside } \Omega.$$
#
# We mesh a collar round $\Omega$ as far as $g$ varies. Here $\Omega$ is the disc of radius $1/2$
# and $g = (1 - |x|^2)_+^s$, which is also the solution for the right constant $f$.

# +
from mpi4py import MPI

import ufl
from dolfinx import fem

import dolfinx_fraclap as fl

exact = fl.JacobiSolution(s=0.5)
data = fl.create_with_collar(MPI.COMM_WORLD, "disc", h=0.08, width=1.0)
data.mesh.geometry.x[:] /= 2
V = fem.functionspace(data.mesh, ("Lagrange", 1))
u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
# -

# The data are an ordinary `DirichletBC` on all dofs outside $\Omega$.

# +
bc = data.exterior_bc(V, exact)
a = fl.fractional_laplacian(u, v, exact.s)
uh = fl.LinearProblem(a, ufl.inner(exact.factor, v) * ufl.dx, bcs=[bc]).solve()

error = fem.Function(V)
error.interpolate(exact)
error.x.array[:] -= uh.x.array
largest = data.mesh.comm.allreduce(abs(error.x.array).max(initial=0), MPI.MAX)
fl.plot(
    [uh, error], "exterior_data.png", ["u, on Ω and its collar", f"error, at most {largest:.1e}"]
)
# -

# ![The solution and its error](../docs/images/exterior_data.png)
