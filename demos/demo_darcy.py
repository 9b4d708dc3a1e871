# ---
# jupyter:
#   jupytext:
#     text_representation:
#       extension: .py
#       format_name: light
# ---

# # Darcy flow in a log-normal medium
#
# Water flows through the unit square from left to right. Its pressure $p$ solves
#
# $$-\nabla \cdot (e^g \nabla p) = 0,$$
#
# where $g$ is a Gaussian field with the variance 1 and a Matérn covariance. The flux through the
# square is its *effective permeability*. We estimate its distribution by Monte Carlo.

# +
from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh

import dolfinx_fraclap as fl

comm = MPI.COMM_WORLD
V = fem.functionspace(mesh.create_unit_square(comm, 40, 40), ("Lagrange", 1))
field = fl.GaussianField(V, fl.kernels.Matern(nu=1.0, length=0.15))

g, p, drop = fem.Function(V), fem.Function(V), fem.Function(V)
drop.interpolate(lambda x: 1 - x[0])
ends = fem.locate_dofs_geometrical(V, lambda x: np.isclose(abs(x[0] - 0.5), 0.5))
u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
a = ufl.exp(g) * ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx
problem = fl.LinearProblem(a, None, bcs=[fem.dirichletbc(drop, ends)], u=p)
flux = fem.form(ufl.exp(g) * ufl.inner(ufl.grad(p), ufl.grad(p)) * ufl.dx)
# -

# The covariance is integrated once. Each seed then gives one medium, which is the same on any
# number of ranks.

# +
logarithms = []
for seed in range(100):
    g.x.array[:] = field.sample(seed).x.array
    problem.solve()
    logarithms.append(np.log(comm.allreduce(fem.assemble_scalar(flux)).real))

mean, error = np.mean(logarithms), np.std(logarithms) / np.sqrt(len(logarithms))
if comm.rank == 0:
    print(f"The logarithm of the effective permeability has the mean {mean:.2f} ± {error:.2f}.")
fl.plot([g, p], "darcy.png", ["The logarithm g of the permeability", "The pressure"])
# -

# In two dimensions the exact mean is 0. For if the flow is turned by a right angle and $g$ changes
# its sign, the effective permeability becomes its own inverse.
#
# ![The last medium and its pressure](../docs/images/darcy.png)
