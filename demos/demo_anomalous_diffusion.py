# ---
# jupyter:
#   jupytext:
#     text_representation:
#       extension: .py
#       format_name: light
# ---

# # Anomalous diffusion
#
# $$\partial_t^\alpha u + (-\Delta)^s u = 0$$
#
# in the disc, with $u = 0$ outside and the Caputo derivative in time. The mass $\int u$ decays
# exponentially for $\alpha = 1$, and only like $t^{-\alpha}$ for $\alpha < 1$.

# +
from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, io

import dolfinx_fraclap as fl

msh = fl.create_disc(MPI.COMM_WORLD, h=0.06)
V = fem.functionspace(msh, ("Lagrange", 1))
a = fl.fractional_laplacian(ufl.TrialFunction(V), ufl.TestFunction(V), s=0.75)
# -

# Both problems use the same integrals. Each writes a time series that ParaView opens.

# +
masses, snapshots = {}, {}
for alpha in (1.0, 0.5):
    u = fem.Function(V, name="u")
    u.interpolate(lambda x: np.maximum(abs(x[0] - 0.2), abs(x[1])) < 0.3)
    problem = fl.DiffusionProblem(a, None, u, dt=0.025, alpha=alpha)
    mass, masses[alpha] = fem.form(u * ufl.dx), []
    with io.XDMFFile(msh.comm, f"diffusion_alpha_{alpha}.xdmf", "w") as file:
        file.write_mesh(msh)
        file.write_function(u, problem.t)
        for step in range(1, 81):
            problem.step()
            file.write_function(u, problem.t)
            masses[alpha].append(msh.comm.allreduce(fem.assemble_scalar(mass)).real)
            if step in (4, 80):
                snapshots[f"α = {alpha:g}, t = {problem.t:g}"] = u.copy()
fl.plot(list(snapshots.values()), "anomalous_diffusion.png", list(snapshots))
# -

# ![With memory, the initial shape persists](../docs/images/anomalous_diffusion.png)
