# ---
# jupyter:
#   jupytext:
#     text_representation:
#       extension: .py
#       format_name: light
# ---

# # A local field coupled to a nonlocal one
#
# Two species turn into each other at the rate $k$. The first moves by long jumps and is lost when
# it leaves the square. The second diffuses, and cannot cross the boundary:
#
# $$(-\Delta)^s u + k (u - w) = 0, \qquad -D \Delta w + k (w - u) = f.$$

# +
from mpi4py import MPI

import ufl
from dolfinx import fem

import dolfinx_fraclap as fl

msh = fl.create_square(MPI.COMM_WORLD, h=0.06)
V, W = (fem.functionspace(msh, ("Lagrange", degree)) for degree in (1, 2))
u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
w, z = ufl.TrialFunction(W), ufl.TestFunction(W)
x = ufl.SpatialCoordinate(msh)
k, D, f = 2.0, 0.05, ufl.exp(-30 * ((x[0] - 0.4) ** 2 + (x[1] - 0.3) ** 2))
# -

# The blocks are written as in DOLFINx. The matrix is a MatNest, and the default preconditioner
# factors a sparse model of the whole system, so the coupling may be as strong as you like.

# +
a = [
    [
        fl.fractional_laplacian(u, v, s=0.4) + k * ufl.inner(u, v) * ufl.dx,
        -k * ufl.inner(w, v) * ufl.dx,
    ],
    [
        -k * ufl.inner(u, z) * ufl.dx,
        (D * ufl.inner(ufl.grad(w), ufl.grad(z)) + k * ufl.inner(w, z)) * ufl.dx,
    ],
]
problem = fl.LinearProblem(a, [None, ufl.inner(f, z) * ufl.dx])
uh, wh = problem.solve()
# -

# Nothing else removes the second species, so all that is produced of it is converted.

# +
produced, converted = (
    msh.comm.allreduce(fl.assemble_scalar(g * ufl.dx)).real for g in (f, k * (wh - uh))
)
if msh.comm.rank == 0:
    print(
        f"produced {produced:.6f}, converted {converted:.6f}, "
        f"{problem.solver.getIterationNumber()} iterations"
    )

w_linear = fem.Function(V)
w_linear.interpolate(wh)
fl.plot([uh, w_linear], "coupled.png", ["u, nonlocal", "w, local"])
# -

# ![The two species](../docs/images/coupled.png)
