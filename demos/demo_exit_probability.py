# ---
# jupyter:
#   jupytext:
#     text_representation:
#       extension: .py
#       format_name: light
# ---

# # Exit probabilities
#
# A particle starts at $x$ in $(-1, 1)$, and jumps as a $2s$-stable process. The probability $u(x)$
# that its first jump out of the interval is to the right solves
#
# $$(-\Delta)^s u = 0 \text{ in } (-1, 1), \quad u = 0 \text{ on the left}, \quad u = 1
# \text{ on the right}.$$
#
# The data never settle to one value, so they need an infinite collar. The exact solution is the
# regularised incomplete beta function $I((1 + x)/2; s, s)$.

# +
import math

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem
from scipy.special import betainc

import dolfinx_fraclap as fl

data = fl.create_with_collar(MPI.COMM_WORLD, "interval", h=0.005, width=math.inf)
V = fem.functionspace(data.mesh, ("Lagrange", 1))
u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
bc = data.exterior_bc(V, lambda x: x[0] > 0)
no_load = ufl.inner(fem.Function(V), v) * ufl.dx
x = V.tabulate_dof_coordinates()[:, 0]
inner = abs(x) < 0.8

orders, solutions, errors = [0.2, 0.5, 0.8], [], []
for s in orders:
    uh = fl.LinearProblem(fl.fractional_laplacian(u, v, s), no_load, bcs=[bc]).solve()
    solutions.append(uh)
    error = np.abs(uh.x.array[inner] - betainc(s, s, (1 + x[inner]) / 2)).max(initial=0)
    errors.append(data.mesh.comm.allreduce(error, MPI.MAX))
    if data.mesh.comm.rank == 0:
        print(f"s = {s}: the error for |x| < 0.8 is {errors[-1]:.1e}")
fl.plot(solutions, "exit_probability.png", [f"s = {s}" for s in orders])
# -

# For a small $s$ most jumps are long, so the starting point hardly matters, and $u$ is close to ½.
#
# ![The exit probability for three orders](../docs/images/exit_probability.png)
