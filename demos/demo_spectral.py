# ---
# jupyter:
#   jupytext:
#     text_representation:
#       extension: .py
#       format_name: light
# ---

# # The integral and the spectral operator
#
# Two operators are called the fractional Laplacian. The *integral* one acts on all of space, where
# $u = 0$ outside the domain. The *spectral* one is the $s$-th power of $-\Delta$ with $u = 0$ on
# the boundary. We solve $(-\Delta)^s u = 1$ with each, on the unit disc and for $s = 1/2$.

# +
from mpi4py import MPI

import ufl
from dolfinx import fem

import dolfinx_fraclap as fl

comm = MPI.COMM_WORLD
V = fem.functionspace(fl.create_disc(comm, h=0.08, grading=2), ("Lagrange", 1))
u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
forms = {"integral": fl.fractional_laplacian(u, v, 0.5), "spectral": fl.spectral_form(u, v, 0.5)}

solutions, lowest = [], []
for name, a in forms.items():
    solutions.append(fl.LinearProblem(a, ufl.inner(1, v) * ufl.dx).solve())
    lowest.append(fl.EigenProblem(a, ufl.inner(u, v) * ufl.dx).solve(1)[0][0])
    if comm.rank == 0:
        print(f"The {name} operator has the lowest eigenvalue {lowest[-1]:.3f}.")

fl.plot(solutions, "spectral.png", list(forms))
# -

# The exact eigenvalues are 2.006 and 2.405, which is the first zero of Bessel's function $J_0$. The
# integral solution is the larger, and it rises from the boundary like the root of the distance.
#
# ![The two solutions](../docs/images/spectral.png)
