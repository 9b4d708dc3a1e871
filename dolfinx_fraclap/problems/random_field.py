"""Gaussian random fields with a given covariance."""

from dataclasses import replace
from numbers import Real
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import default_scalar_type, fem
from ufl.classes import Expr

from ..forms.constructors import product_form
from ..forms.splitting import split
from ..kernels import General, Kernel
from ..matrices.algebra.combinations import Sum
from ..operators.local_matrices import assemble_load
from ..operators.spaces import owned_values
from ..runtime.arrays import Reals
from ..runtime.jit.local_forms import compile_form
from ..runtime.mpi.memo import Memo
from ..runtime.mpi.parallel import own_cores
from ..solvers.covariance_root import CovarianceRoot, check_variances
from .eigen import EigenProblem


class GaussianField:
    """A Gaussian random field with the covariance k(x, y), projected into the space V.

    No boundary condition enters, so the covariance is right up to the boundary and in corners. The
    components of a vector are independent. Call it and its methods on all ranks.

    Args:
        V: A space of any element.
        kernel: The covariance: `kernels.Matern`, or any other kernel that `product_form` takes. One
            that would give some function a negative variance is refused.
        mean: A number, a ``Function``, or a UFL expression.
        tol: As for `product_form`.

    Example:
        For exp(−r) on (−1, 1), the first mode holds 1.149 of the total variance, which is 2.

        >>> V = fem.functionspace(fl.create_interval(MPI.COMM_WORLD, h=0.01), ("Lagrange", 1))
        >>> field = fl.GaussianField(V, fl.kernels.Matern(nu=0.5, length=1))
        >>> u = field.sample(seed=1)
        >>> variances, functions = field.modes(3)
        >>> print(f"{variances[0]:.3f}")
        1.149
    """

    def __init__(
        self, V: fem.FunctionSpace, kernel: Kernel, *, mean: Any = 0, tol: float | None = None
    ) -> None:
        if not isinstance(V, fem.FunctionSpace):
            raise TypeError(f"V must be a DOLFINx function space, got {type(V).__name__}.")
        if isinstance(kernel, General):
            kernel = replace(kernel, symmetric=True)  # which is checked
        u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
        self._space, self._form = V, product_form(u, v, kernel, tol=tol)
        self._term, self._mean = split(self._form)[0][0], _compile_mean(mean, V)
        self._root: Memo[CovarianceRoot] = Memo(V.mesh.comm)
        self._find_root()  # which shows whether the kernel is a covariance

    def _find_root(self) -> CovarianceRoot:
        term, operator = self._term, self._term.operator

        def create() -> CovarianceRoot:
            K = Sum((term.factor(), term.matrix(None)))
            return CovarianceRoot(K, self._space, operator.integral.kernel.metric, operator.tol)

        with own_cores(self._space.mesh.comm):
            return self._root.get(create, operator.state())

    def sample(self, seed: int) -> fem.Function:
        """A new function with one realisation of the field, for a whole number of 0 or more.

        The same seed gives the same field on any number of ranks, and different seeds give
        independent ones.
        """
        root, mean, u = self._find_root(), assemble_load(self._mean), fem.Function(self._space)
        if not self._space.mesh.comm.allreduce(np.isfinite(mean).all(), MPI.LAND):
            raise ValueError("The mean has NaN or infinite values.")
        with own_cores(self._space.mesh.comm):
            owned_values(u)[:] = root.draw(seed) + root.mass_inverse.apply(mean)
        u.x.scatter_forward()
        return u

    def modes(self, n: int) -> tuple[Reals, list[fem.Function]]:
        """The ``n`` greatest variances in decreasing order, and their orthonormal functions.

        These are the terms of the Karhunen–Loève expansion: the field is its mean plus the sum of
        √variance × ξ × function, for independent standard normal numbers ξ.
        """
        u, v = ufl.TrialFunction(self._space), ufl.TestFunction(self._space)
        values, functions = EigenProblem(-self._form, ufl.inner(u, v) * ufl.dx).solve(n)
        return check_variances(-values, self._term.operator.tol), functions


def _compile_mean(mean: Any, V: fem.FunctionSpace) -> fem.Form:
    """The form of the mean against the test function. A number serves for every component."""
    if isinstance(mean, Real):
        mean = fem.Constant(V.mesh, np.full(V.value_shape, mean, default_scalar_type))
    if not isinstance(mean, Expr) or mean.ufl_shape != V.value_shape:
        raise TypeError(
            f"mean must be a number, or a Function or an expression of the shape {V.value_shape}."
        )
    return compile_form(ufl.inner(mean, ufl.TestFunction(V)) * ufl.dx)
