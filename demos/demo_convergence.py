# ---
# jupyter:
#   jupytext:
#     text_representation:
#       extension: .py
#       format_name: light
# ---

# # Convergence on uniform and graded meshes
#
# The solution behaves like $\operatorname{dist}(x, \partial\Omega)^s$. On uniform meshes the energy
# error therefore falls only like $h^{1/2}$, or $N^{-1/4}$ for $N$ cells. Cells of size
# $h \operatorname{dist}^{1/2}$ give $N^{-1/2}$, up to a logarithm.

# +
from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem
from matplotlib.figure import Figure

import dolfinx_fraclap as fl

comm = MPI.COMM_WORLD
exact = fl.JacobiSolution(s=0.5)


def measure(h: float, grading: float) -> tuple[int, float]:
    """The number of cells, and the energy error."""
    msh = fl.create_disc(comm, h, grading=grading)
    V = fem.functionspace(msh, ("Lagrange", 1))
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    a = fl.fractional_laplacian(u, v, exact.s)
    uh = fl.LinearProblem(a, ufl.inner(exact.factor, v) * ufl.dx).solve()
    return msh.topology.index_map(2).size_global, fl.energy_error(uh, exact)


# -

# Orders are taken against $N^{-1/2}$, since a graded mesh has no single $h$.

# +
series = {"uniform": (1, [0.16, 0.08, 0.04]), "graded": (2, [0.4, 0.22, 0.13])}
figure = Figure(figsize=(5.6, 4.2), layout="constrained")
axes = figure.add_subplot(xlabel="cells", ylabel="energy error")
orders = {}
for name, (grading, sizes) in series.items():
    cells, errors = np.transpose([measure(h, grading) for h in sizes])
    orders[name] = fl.observed_orders(cells**-0.5, errors)
    axes.loglog(cells, errors, "o-", label=f"{name}, order {orders[name][-1]:.2f}")

if comm.rank == 0:
    print(orders)
    axes.tick_params(which="minor", labelbottom=False)
    axes.legend()
    figure.savefig("convergence.png")
# -

# ![Errors against the number of cells](../docs/images/convergence.png)
