# ---
# jupyter:
#   jupytext:
#     text_representation:
#       extension: .py
#       format_name: light
# ---

# # Nine decades of time, with a restart
#
# In subdiffusion, $\partial_t^\alpha u + (-\Delta)^s u = 0$, the solution changes at once and then
# ever more slowly. So the steps grow with the time. For $\alpha = 1/2$, an eigenfunction with the
# eigenvalue $\lambda$ decays like $\exp(\lambda^2 t) \operatorname{erfc}(\lambda \sqrt t)$.

# +
from mpi4py import MPI

import matplotlib.pyplot as plt
import numpy as np
import ufl
from dolfinx import fem
from scipy.special import erfcx

import dolfinx_fraclap as fl

comm = MPI.COMM_WORLD
V = fem.functionspace(fl.create_disc(comm, h=0.15), ("Lagrange", 1))
u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
a = fl.fractional_laplacian(u, v, 0.5)
(eigenvalue,), (mode,) = fl.EigenProblem(a, ufl.inner(u, v) * ufl.dx).solve(1)
times, amplitudes = np.geomspace(1e-6, 1e3, 181), []


def run(problem: fl.DiffusionProblem, ends: np.ndarray) -> None:
    """Step to each of these times, and note the size of u."""
    for end in ends:
        uh = problem.step(end - problem.t)
        amplitudes.append(comm.allreduce(fl.assemble_scalar(ufl.inner(uh, mode) * ufl.dx)).real)


first = fl.DiffusionProblem(a, None, mode.copy(), dt=times[0], alpha=0.5)
run(first, times[:100])
first.save("long_run.h5")
# -

# The file holds u, the time and the past that the derivative depends on. A new problem goes on
# from there, in another job and on any number of ranks.

# +
second = fl.DiffusionProblem(a, None, fem.Function(V), dt=times[0], alpha=0.5)
second.load("long_run.h5")
run(second, times[100:])

exact = erfcx(eigenvalue * np.sqrt(times))
if comm.rank == 0:
    figure, axes = plt.subplots(layout="constrained")
    axes.loglog(times, exact, color="0.6", label="exact")
    axes.loglog(times[:100:3], amplitudes[:100:3], ".", label="first job")
    axes.loglog(times[100::3], amplitudes[100::3], ".", label="second job")
    axes.set(xlabel="t", ylabel="size of u")
    axes.legend()
    figure.savefig("long_run.png")
    plt.close(figure)
# -

# ![The decay over nine decades](../docs/images/long_run.png)
