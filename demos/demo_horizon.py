# ---
# jupyter:
#   jupytext:
#     text_representation:
#       extension: .py
#       format_name: light
# ---

# # Nonlocal diffusion, and its local limit
#
# With a horizon $\delta$, a point interacts only with those in the ball of radius $\delta$ about
# it:
#
# $$\frac{8}{\pi \delta^4} \int_{|y - x| < \delta} (u(x) - u(y)) \, dy = f(x).$$
#
# The balls reach out of $\Omega$, so $u$ is given on a collar of width $\delta$, and not only on
# the boundary. As $\delta \to 0$, the equation tends to $-\Delta u = f$. We take $f$ and the data
# from $u_0 = \sin(3x) \cos(2y)$, which solves that local equation, and watch $u$ approach it.

# +
from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem

import dolfinx_fraclap as fl


def local_solution(x: np.ndarray) -> np.ndarray:
    """The solution of Poisson's equation."""
    return np.sin(3 * x[0]) * np.cos(2 * x[1])


horizons, errors, differences = [0.6, 0.3, 0.15], [], []
for horizon in horizons:
    data = fl.create_with_collar(MPI.COMM_WORLD, "square", h=horizon / 3, width=horizon)
    V = fem.functionspace(data.mesh, ("Lagrange", 1))
    u, v, x = ufl.TrialFunction(V), ufl.TestFunction(V), ufl.SpatialCoordinate(data.mesh)
    a = fl.nonlocal_form(u, v, fl.kernels.Peridynamic(horizon))
    L = ufl.inner(13 * ufl.sin(3 * x[0]) * ufl.cos(2 * x[1]), v) * ufl.dx
    uh = fl.LinearProblem(a, L, bcs=[data.exterior_bc(V, local_solution)]).solve()

    difference = fem.Function(V)
    difference.interpolate(local_solution)
    difference.x.array[:] = uh.x.array - difference.x.array
    differences.append(difference)
    errors.append(data.mesh.comm.allreduce(abs(difference.x.array).max(initial=0), MPI.MAX))
    if data.mesh.comm.rank == 0:
        print(f"horizon {horizon}: u differs from the local solution by at most {errors[-1]:.4f}")
# -

# The difference falls like $\delta^2$, since on a smooth function the operator is
# $-\Delta - \delta^2 \Delta^2 / 24 - \dots$ The pictures show it, with the collar round it.

fl.plot(differences, "horizon.png", [f"u − u₀ for δ = {horizon}" for horizon in horizons])

# ![The difference from Poisson's solution, for three horizons](../docs/images/horizon.png)
