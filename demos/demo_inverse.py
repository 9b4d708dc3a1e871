# ---
# jupyter:
#   jupytext:
#     text_representation:
#       extension: .py
#       format_name: light
# ---

# # Fitting the order and a medium to data
#
# A disc has a core with the weight $c_1$, in a ring with the weight $c_0$. We know the solution of
# $a(u, v) = \int v$ only with noise, and look for the order $s$ and the two weights that minimise
#
# $$J = \frac12 \int (u - u_\text{data})^2.$$
#
# The *adjoint* $p$ solves $a(v, p) = \int (u_\text{data} - u) \, v$. The derivative of $J$ by any
# parameter is then that of $a(u, p)$, with $u$ and $p$ held fixed.

# +
from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import default_scalar_type, fem
from scipy.optimize import minimize

import dolfinx_fraclap as fl

comm = MPI.COMM_WORLD
msh = fl.create_disc(comm, h=0.1)
V, Q = fem.functionspace(msh, ("Lagrange", 1)), fem.functionspace(msh, ("DG", 0))
u, v = ufl.TrialFunction(V), ufl.TestFunction(V)

core, weight, data = fem.Function(Q), fem.Function(Q), fem.Function(V)
core.interpolate(lambda x: np.hypot(x[0] - 0.2, x[1]) < 0.5)
weight.x.array[:] = 1
order = fem.Constant(msh, default_scalar_type(0.5))
s = ufl.variable(order)
a = fl.fractional_laplacian(u, v, s, weight=fl.Pairwise(weight, lambda a, b: 2 * a * b / (a + b)))

uh, p = fem.Function(V), fem.Function(V)
forward = fl.LinearProblem(a, ufl.inner(1, v) * ufl.dx, u=uh)
adjoint = fl.LinearProblem(ufl.adjoint(a), ufl.inner(data - uh, v) * ufl.dx, u=p)


def solve(parameters: np.ndarray) -> fem.Function:
    """The solution for the order, the ring's weight and the core's."""
    order.value = parameters[0]
    weight.x.array[:] = np.where(core.x.array, parameters[2], parameters[1])
    return forward.solve()


truth = np.array([0.7, 1.0, 4.0])
noise = fl.GaussianField(V, fl.kernels.Matern(0.5, 0.03, variance=0.003**2)).sample(seed=1)
data.x.array[:] = solve(truth).x.array + noise.x.array
# -

# One sweep gives the gradient by the weights of all cells. The two materials take their shares.

# +
misfit, energy = ufl.inner(uh - data, uh - data) / 2 * ufl.dx, a(p, uh)
by_order, by_weights = ufl.diff(energy, s), ufl.derivative(energy, weight)


def objective(parameters: np.ndarray) -> tuple[float, np.ndarray]:
    """The logarithm of the misfit, and its gradient."""
    solve(parameters)
    adjoint.solve()
    cells = fl.assemble_vector(by_weights).array.real
    is_core = core.x.array[: len(cells)] != 0
    shares = [fl.assemble_scalar(by_order).real, cells[~is_core].sum(), cells[is_core].sum()]
    value = comm.allreduce(fl.assemble_scalar(misfit).real)
    return np.log(value), comm.allreduce(np.array(shares)) / value


bounds = [(0.1, 0.95), (0.1, 10), (0.1, 10)]
found = minimize(objective, [0.5, 2, 2], jac=True, bounds=bounds, options={"ftol": 1e-5}).x
if comm.rank == 0:
    print(f"s = {found[0]:.3f}, and the weights are {found[1]:.2f} and {found[2]:.2f}.")
fl.plot([data, solve(found)], "inverse.png", ["The data", "The fitted solution"])
# -

# The data came from $s = 0.7$ and the weights 1 and 4.
#
# ![The noisy data and the fit](../docs/images/inverse.png)
