# ---
# jupyter:
#   jupytext:
#     text_representation:
#       extension: .py
#       format_name: light
# ---

# # Two materials
#
# A weight multiplies the kernel on each pair of cells. Here the right half of a square conducts ten
# times as well as the left, and two cells are joined by the harmonic mean of their conductivities.
# As the horizon shrinks, the problem tends to $-\nabla \cdot (k \nabla u) = 0$. With $u = 0$ on the
# left and $u = 1$ on the right, the local solution is $10/11$ on the interface.

# +
from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh

import dolfinx_fraclap as fl

comm, cells = MPI.COMM_WORLD, 40
msh = mesh.create_rectangle(comm, [(-1.25, -0.5), (1.25, 0.5)], (cells, 16))
V = fem.functionspace(msh, ("Lagrange", 1))
u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
conductivity = fem.Function(fem.functionspace(msh, ("DG", 0)))
conductivity.interpolate(lambda x: np.where(x[0] > 0, 10, 1))
weight = fl.Pairwise(conductivity, lambda a, b: 2 * a * b / (a + b))

ends = fem.Function(V)
ends.interpolate(lambda x: x[0] > 0)
bc = fem.dirichletbc(ends, fem.locate_dofs_geometrical(V, lambda x: abs(x[0]) > 1 - 1e-9))
no_load = ufl.inner(fem.Function(V), v) * ufl.dx
centre = fem.locate_dofs_geometrical(V, lambda x: np.hypot(x[0], x[1]) < 1e-9)
# -

# The top and the bottom are insulated, so the form has no exterior.

# +
horizons, solutions, middles, local_middle = [0.25, 0.125, 0.0625], [], [], 10 / 11
for horizon in horizons:
    a = fl.nonlocal_form(u, v, fl.kernels.Peridynamic(horizon), exterior="none", weight=weight)
    solutions.append(fl.LinearProblem(a, no_load, bcs=[bc]).solve())
    middles.append(comm.allreduce(solutions[-1].x.array[centre].real.max(initial=0), MPI.MAX))
    if comm.rank == 0:
        print(f"horizon {horizon}: u = {middles[-1]:.4f} on the interface")
fl.plot(solutions[::2], "two_materials.png", [f"δ = {horizon}" for horizon in horizons[::2]])
# -

# ![The temperature for two horizons](../docs/images/two_materials.png)
