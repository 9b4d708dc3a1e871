# ---
# jupyter:
#   jupytext:
#     text_representation:
#       extension: .py
#       format_name: light
# ---

# # An obstacle
#
# Find the least $u \geq \chi$ with $(-\Delta)^s u \geq 0$ in the disc and $u = 0$ outside. At each
# point, either $u = \chi$ or $(-\Delta)^s u = 0$.

# +
from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc

import dolfinx_fraclap as fl

msh = fl.create_disc(MPI.COMM_WORLD, h=0.05)
V = fem.functionspace(msh, ("Lagrange", 1))
obstacle, uh = fem.Function(V), fem.Function(V)
obstacle.interpolate(
    lambda x: np.maximum(
        0.5 - 4 * ((x[0] + 0.3) ** 2 + x[1] ** 2), 0.3 - 6 * ((x[0] - 0.5) ** 2 + x[1] ** 2)
    )
)

F = fl.fractional_laplacian(uh, ufl.TestFunction(V), s=0.6)
problem = fl.NonlinearProblem(F, uh, bounds=(obstacle, None))
problem.solve()
# -

# The residual is the force of contact, which acts only where $u$ touches the obstacle.

# +
force = fem.Function(V)
fl.assemble_vector(force.x.petsc_vec, F)
force.x.petsc_vec.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
force.x.scatter_forward()
fl.plot([uh, force], "obstacle.png", ["u", "the force of contact at each vertex"])
if msh.comm.rank == 0:
    print(f"{problem.solver.getIterationNumber()} Newton steps")
# -

# ![The solution and the force of contact](../docs/images/obstacle.png)
