# ---
# jupyter:
#   jupytext:
#     text_representation:
#       extension: .py
#       format_name: light
# ---

# # A neural field with a travelling bump
#
# The activity $u$ of a sheet of neurons follows Amari's equation,
#
# $$\partial_t u = -u + \int k(x, y) \, f(u(y)) \, dy,$$
#
# with a steep firing rate $f$. Neurons excite those nearby and inhibit those further away, so a
# bump of activity sustains itself. Here each one acts on a place that is shifted round the centre.
# That kernel depends on both points and is not symmetric, so it is a `General` one.

# +
from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem

import dolfinx_fraclap as fl

comm = MPI.COMM_WORLD
V = fem.functionspace(fl.create_disc(comm, h=0.06), ("Lagrange", 1))
turn, width, dt = 0.05, 0.25, 0.25


def connections(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """A Mexican hat, about the point y turned by a small angle."""
    target = np.array([[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]]) @ y
    square = ((x - target) ** 2).sum(axis=0) / width**2
    return (np.exp(-square) - 0.25 * np.exp(-square / 4)) / width**2


u = fem.Function(V)
u.interpolate(lambda x: np.exp(-((x[0] - 0.5) ** 2 + x[1] ** 2) / width**2))
rate = 1 / (1 + ufl.exp(-15 * (u - 0.4)))
drive = fl.Convolution(rate, fl.kernels.General(connections), V, tol=1e-3)
# -

# The kernel is integrated once. Each explicit time step is then one product with its matrix.

# +
x, angles, pictures = ufl.SpatialCoordinate(V.mesh), [], []
for step in range(1, 241):
    u.x.array[:] += dt * (drive.evaluate().x.array - u.x.array)
    if step % 80 == 0:
        centre = [comm.allreduce(fl.assemble_scalar(rate * each * ufl.dx)).real for each in x]
        angles.append(np.arctan2(centre[1], centre[0]))
        pictures.append(u.copy())

fl.plot(pictures, "neural_field.png", ["t = 20", "t = 40", "t = 60"])
# -

# The bump goes round at the angular speed `turn`.
#
# ![The activity at three times](../docs/images/neural_field.png)
