# ---
# jupyter:
#   jupytext:
#     text_representation:
#       extension: .py
#       format_name: light
# ---

# # The fractional porous medium
#
# $$\partial_t u + (-\Delta)^s (u^2) = 0$$
#
# in a disc, with $u = 0$ outside. In the ordinary porous medium, gas spreads with a sharp front.
# Here it is everywhere at once. For long times it forgets how it began, and $t \, u$ tends to one
# profile.

# +
from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import default_scalar_type, fem

import dolfinx_fraclap as fl

msh = fl.create_disc(MPI.COMM_WORLD, h=0.06)
V = fem.functionspace(msh, ("Lagrange", 1))
u, before, v = fem.Function(V), fem.Function(V), ufl.TestFunction(V)
u.interpolate(lambda x: 5 * np.maximum(1 - ((x[0] - 0.4) ** 2 + x[1] ** 2) / 0.3**2, 0) ** 2)
dt = fem.Constant(msh, default_scalar_type(0))
# -

# The operand $u^2$ is interpolated at the vertices, and UFL differentiates it for Newton's method.
# The pairs of cells are integrated once, for all steps.

# +
F = ufl.inner(u - before, v) * ufl.dx + dt * fl.fractional_laplacian(u**2, v, s=0.5)
problem = fl.NonlinearProblem(F, u)

times = np.append(0, np.geomspace(0.01, 1000, 21))
masses, snapshots = [], {"t = 0": u.copy()}
for step, t in enumerate(times[1:]):
    dt.value = t - times[step]
    before.x.array[:] = u.x.array
    problem.solve()
    masses.append(msh.comm.allreduce(fl.assemble_scalar(u * ufl.dx)).real)
    if step in (6, 20):
        snapshots[f"t = {round(t, 2):g}"] = u.copy()
fl.plot(list(snapshots.values()), "porous_medium.png", list(snapshots))
# -

# ![A bump spreads](../docs/images/porous_medium.png)
