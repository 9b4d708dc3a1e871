# ---
# jupyter:
#   jupytext:
#     text_representation:
#       extension: .py
#       format_name: light
# ---

# # Eigenfunctions on the L-shape
#
# Find $\lambda$ and $u$ such that $(-\Delta)^s u = \lambda u$ in $\Omega$, with $u = 0$ outside.

# +
from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem

import dolfinx_fraclap as fl

s = 0.5
msh = fl.create_lshape(MPI.COMM_WORLD, h=0.05)
V = fem.functionspace(msh, ("Lagrange", 1))
u, v = ufl.TrialFunction(V), ufl.TestFunction(V)

problem = fl.EigenProblem(fl.fractional_laplacian(u, v, s), ufl.inner(u, v) * ufl.dx)
eigenvalues, functions = problem.solve(6)
fl.plot(functions, "eigenfunctions.png", [f"λ = {value:.4f}" for value in eigenvalues])
# -

# ![The first six eigenfunctions](../docs/images/eigenfunctions.png)
#
# These are not the eigenfunctions of the Laplacian. If $\mu$ is an eigenvalue of the Laplacian,
# then $\mu^s$ is one of the *spectral* fractional Laplacian. Our eigenvalues lie below those.

spectral = np.array([9.6397, 15.1973, 19.7392, 29.5215, 31.9126, 41.4745]) ** s
if msh.comm.rank == 0:
    print("integral", eigenvalues.round(4), "\nspectral", spectral.round(4))
