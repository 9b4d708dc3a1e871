# ---
# jupyter:
#   jupytext:
#     text_representation:
#       extension: .py
#       format_name: light
# ---

# # A wave packet of Schrödinger's equation
#
# $$i \, \partial_t \psi = (-\Delta)^s \psi$$
#
# in a square well. A packet with the wavenumber $k$ travels at the speed $2 s k^{2s - 1}$. For
# $s = \frac12$ that is 1 for all $k$, so the packet keeps its length, as a pulse of light does.
#
# We solve for the real and the imaginary part, so that this runs with any PETSc. With a complex
# one, you can use a scalar space and write `1j * psi` for `ufl.perp(psi)`.

# +
from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem

import dolfinx_fraclap as fl

s, k, dt = 0.5, 15, 0.02
msh = fl.create_square(MPI.COMM_WORLD, h=0.05)
V = fem.functionspace(msh, ("Lagrange", 1, (2,)))
psi, old, v = ufl.TrialFunction(V), fem.Function(V), ufl.TestFunction(V)


def packet(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first value, which is zero on the walls."""
    envelope = np.maximum(1 - ((x[0] + 0.45) / 0.5) ** 2 - (x[1] / 0.8) ** 2, 0) ** 3
    return envelope * np.cos(k * x[0]), envelope * np.sin(k * x[0])


old.interpolate(packet)
# -

# Crank and Nicolson's step keeps both the probability and the energy. `ufl.system` takes the old
# value out of the operand, and puts it on the right-hand side.

# +
F = ufl.inner(psi - old, v) * ufl.dx + dt * fl.fractional_laplacian(ufl.perp(psi + old) / 2, v, s)
problem = fl.LinearProblem(*ufl.system(F))

density = ufl.inner(old, old)
x = ufl.SpatialCoordinate(msh)
observables = density * ufl.dx, x[0] * density * ufl.dx, fl.fractional_laplacian(old, old, s)
history, snapshots = [], {}
for step in range(41):
    if step:
        old.x.array[:] = problem.solve().x.array
    if step % 20 == 0:
        probability, moment, energy = (
            msh.comm.allreduce(fl.assemble_scalar(form)).real for form in observables
        )
        history.append((probability, moment / probability, energy))
        snapshots[f"Re ψ at t = {step * dt:g}"] = old.sub(0).collapse()
fl.plot(list(snapshots.values()), "schroedinger.png", list(snapshots))
# -

# ![The packet crosses the well](../docs/images/schroedinger.png)
