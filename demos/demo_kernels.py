# ---
# jupyter:
#   jupytext:
#     text_representation:
#       extension: .py
#       format_name: light
# ---

# # Other kernels
#
# `nonlocal_form` gives $\frac12 \iint (u(x) - u(y)) (v(x) - v(y)) \gamma(|x - y|)$ for any smooth
# radial $\gamma$. With $f = 1$ and $u = 0$ outside, $u$ is the mean time that a particle, jumping
# at the rates $\gamma$, takes to leave the domain.

# +
from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem

import dolfinx_fraclap as fl

msh = fl.create_disc(MPI.COMM_WORLD, h=0.06)
V = fem.functionspace(msh, ("Lagrange", 1))
u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
width = 0.05
kernels = {
    "fractional": fl.kernels.Fractional(0.5),
    "tempered": fl.kernels.Tempered(0.5, decay=5),
    "Gaussian": fl.kernels.Radial(lambda r: 4 / (np.pi * width**4) * np.exp(-((r / width) ** 2))),
}
times = {
    name: fl.LinearProblem(fl.nonlocal_form(u, v, kernel), ufl.inner(1, v) * ufl.dx).solve()
    for name, kernel in kernels.items()
}
# -

# Tempering removes long jumps, so the particle stays longer. The Gaussian is scaled so that its
# operator tends to $-\Delta$ as it narrows. The solution for $-\Delta$ is $(1 - |x|^2)/4$.
#
# `product_form` gives $\iint u(y) k(|x - y|) v(x)$. As a covariance operator, its largest
# eigenvalues and their functions are the Karhunen–Loève expansion of a random field.

# +
covariance = fl.product_form(u, v, fl.kernels.Radial(lambda r: np.exp(-2 * r**2)))
negated, modes = fl.EigenProblem(-covariance, ufl.inner(u, v) * ufl.dx).solve(21)
variances = -negated

titles = [*times, *(f"mode of variance {variance:.3f}" for variance in variances[[0, 1, 3]])]
fl.plot([*times.values(), modes[0], modes[1], modes[3]], "kernels.png", titles)
# -

# ![Exit times, and modes of a random field](../docs/images/kernels.png)
