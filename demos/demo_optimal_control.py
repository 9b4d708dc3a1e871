# ---
# jupyter:
#   jupytext:
#     text_representation:
#       extension: .py
#       format_name: light
# ---

# # Optimal control by an adjoint
#
# Which source $f$ brings the solution of
#
# $$(-\Delta)^s u + u^3 = f$$
#
# close to a target $g$? We minimise $J(f) = \frac12 \|u - g\|^2 + \frac{\alpha}{2} \|f\|^2$. Its
# gradient is $\alpha f + p$, where $p$ solves the adjoint of the linearised equation with the load
# $u - g$.

# +
from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem

import dolfinx_fraclap as fl

s, alpha = 0.6, 3e-3
msh = fl.create_square(MPI.COMM_WORLD, h=0.07)
V = fem.functionspace(msh, ("Lagrange", 1))
u, f, target, gradient, change = (fem.Function(V) for _ in range(5))
v = ufl.TestFunction(V)
target.interpolate(lambda x: 1.0 * (abs(np.hypot(x[0], x[1]) - 0.55) < 0.2))


def dot(u: ufl.core.expr.Expr, v: ufl.core.expr.Expr) -> float:
    """The inner product of L²."""
    return msh.comm.allreduce(fl.assemble_scalar(ufl.inner(u, v) * ufl.dx)).real


# -

# UFL derives the adjoint equation from the residual, as it does for a local one.

F = fl.fractional_laplacian(u, v, s) + ufl.inner(u**3 - f, v) * ufl.dx
state = fl.NonlinearProblem(F, u)
adjoint = fl.LinearProblem(ufl.adjoint(ufl.derivative(F, u)), ufl.inner(u - target, v) * ufl.dx)

# We go down the gradient. The length of each step is Barzilai and Borwein's, which comes from how
# much the last one has changed the gradient.

# +
length, costs = 10.0, []
while len(costs) < 100:
    state.solve()
    costs.append((dot(u - target, u - target) + alpha * dot(f, f)) / 2)
    change.x.array[:] = alpha * f.x.array + adjoint.solve().x.array - gradient.x.array
    if len(costs) > 1:
        length *= -dot(gradient, change) / dot(change, change)
    gradient.x.array[:] += change.x.array
    if dot(gradient, gradient) < 1e-10:
        break
    f.x.array[:] -= length * gradient.x.array

if msh.comm.rank == 0:
    print(f"J falls from {costs[0]:.4f} to {costs[-1]:.4f} in {len(costs)} steps")
fl.plot([target, u, f], "optimal_control.png", ["the target g", "the state u", "the source f"])
# -

# ![The target, the state and the source](../docs/images/optimal_control.png)
