# ---
# jupyter:
#   jupytext:
#     text_representation:
#       extension: .py
#       format_name: light
# ---

# # Four digits in seconds
#
# We solve $(-\Delta)^{1/2} u = 1$ on the square, where $\int u = 1.81901$, in three ways. For $N$
# dofs, the relative error of that integral falls like $N^{-1/2}$ on uniform meshes, and like
# $N^{-1}$ on graded ones. With the thin cells that `solve_adaptively` puts along the boundary, it
# falls like $N^{-3/2}$.

# +
import sys
import time

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from matplotlib.figure import Figure

import dolfinx_fraclap as fl

comm = MPI.COMM_WORLD
INTEGRAL = 1.819014  # extrapolated from three stretched grids, and good to 1e-5


def create_problem(msh: mesh.Mesh) -> fl.LinearProblem:
    """The problem on one mesh."""
    V = fem.functionspace(msh, ("Lagrange", 1))
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    return fl.LinearProblem(fl.fractional_laplacian(u, v, s=0.5), ufl.inner(1, v) * ufl.dx)


def uniform(h: float) -> fem.Function:
    """The solution on cells of one size."""
    return create_problem(fl.create_square(comm, h)).solve()


def graded(h: float) -> fem.Function:
    """The solution on cells that shrink toward the boundary."""
    return create_problem(fl.create_square(comm, h, grading=2)).solve()


def adaptive(accuracy: float) -> fem.Function:
    """The solution on a mesh that is chosen for it."""
    result = fl.solve_adaptively(lambda data: create_problem(data.mesh), "square", accuracy)
    return result.solution


# -

# The seconds include making the meshes, and all the rounds of the adaptive solve.

# +
runs = {
    uniform: [0.2, 0.1, 0.05, 0.025, 0.0125],
    graded: [0.4, 0.28, 0.2, 0.14, 0.1, 0.07],
    adaptive: [1e-2, 1e-3, 3e-4, 1e-4, 3e-5],
}
adaptive(0.1)  # loads the compiled code
series = {}
for solve, arguments in runs.items():
    series[solve.__name__] = []
    for argument in arguments[: 2 if "--quick" in sys.argv else None]:
        start = time.perf_counter()
        uh = solve(argument)
        seconds = time.perf_counter() - start
        error = 1 - comm.allreduce(fl.assemble_scalar(uh * ufl.dx)).real / INTEGRAL
        series[solve.__name__].append((seconds, error))

if comm.rank == 0:
    figure = Figure(figsize=(5.6, 4.2), layout="constrained")
    axes = figure.add_subplot(xlabel="seconds", ylabel="relative error of ∫u")
    for name, points in series.items():
        axes.loglog(*np.transpose(points), "o-", label=name)
    axes.legend()
    figure.savefig("accuracy.png")
# -

# ![Error against seconds](../docs/images/accuracy.png)
#
# `refine_boundary` makes such layers on any mesh, without solving anything.

# +
if comm.rank == 0:
    layered = fl.refine_boundary(fl.create_lshape(MPI.COMM_SELF, h=0.25), layers=5).mesh
    V = fem.functionspace(layered, ("Lagrange", 1))
    x, y = V.tabulate_dof_coordinates()[:, :2].T
    figure = Figure(figsize=(8, 4), layout="constrained")
    for axes, half in zip(figure.subplots(1, 2), (1.02, 0.2), strict=True):
        axes.triplot(x, y, V.dofmap.list, color="black", linewidth=0.35)
        axes.set(xlim=(-half, half), ylim=(-half, half), aspect="equal")
    figure.savefig("layers.png", dpi=130)
# -

# ![The layers, and a corner of them enlarged](../docs/images/layers.png)
