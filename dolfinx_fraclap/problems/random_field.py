"""Gaussian random fields with a given covariance."""

from dataclasses import replace
from functools import partial
from numbers import Integral, Real
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import default_scalar_type, fem
from ufl.classes import Expr

from ..assembly.bilinear import mass_form
from ..forms.constructors import product_form
from ..forms.splitting import split
from ..kernels import General, Kernel
from ..matrices.algebra.combinations import Sum
from ..operators.local_matrices import assemble_load
from ..operators.spaces import owned_values
from ..runtime.arrays import Array, Reals
from ..runtime.jit.local_forms import compile_form
from ..runtime.mpi.memo import Memo
from ..runtime.mpi.parallel import own_cores
from ..solvers.covariance import Covariance
from ..solvers.covariance_root import CovarianceRoot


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
        self._space, (self._term,) = V, split(product_form(u, v, kernel, tol=tol))[0]
        self._mean, self._comm = _compile_mean(mean, V), V.mesh.comm
        self._covariance: Memo[Covariance] = Memo(self._comm)
        self._root: Memo[CovarianceRoot] = Memo(self._comm)
        self._find_covariance()  # which shows whether the kernel is one

    def _find_covariance(self) -> Covariance:
        term = self._term

        def create() -> Covariance:
            mass: Any = mass_form(self._space).local()
            return Covariance(Sum((term.factor(), term.matrix(None))), mass, term.operator.tol)

        with own_cores(self._comm):
            return self._covariance.get(create, term.operator.state())

    def _create_function(self, values: Array) -> fem.Function:
        u = fem.Function(self._space)
        owned_values(u)[:] = values
        u.x.scatter_forward()
        return u

    def sample(self, seed: int) -> fem.Function:
        """A new function with one realisation of the field, for a whole number of 0 or more.

        The same seed gives the same field on any number of ranks, and different seeds give
        independent ones.
        """
        covariance, mean = self._find_covariance(), assemble_load(self._mean)
        if not self._comm.allreduce(np.isfinite(mean).all(), MPI.LAND):
            raise ValueError("The mean has NaN or infinite values.")
        metric = self._term.operator.integral.kernel.metric
        create = partial(CovarianceRoot, covariance, self._space, metric)
        with own_cores(self._comm):
            values = self._root.get(create, self._covariance.version).draw(seed)
        return self._create_function(values + covariance.mass_inverse.apply(mean))

    def modes(self, n: int) -> tuple[Reals, list[fem.Function]]:
        """The ``n`` greatest variances in decreasing order, and their orthonormal functions.

        These are the terms of the Karhunen–Loève expansion: the field is its mean plus the sum of
        √variance × ξ × function, for independent standard normal numbers ξ.
        """
        covariance = self._find_covariance()
        if not isinstance(n, Integral) or not 1 <= n <= covariance.size:
            raise ValueError(
                f"n must be a whole number from 1 to the {covariance.size} dofs, got {n!r}."
            )
        with own_cores(self._comm):
            variances, vectors = covariance.find_modes(int(n))
        return variances, list(map(self._create_function, vectors))


def _compile_mean(mean: Any, V: fem.FunctionSpace) -> fem.Form:
    """The form of the mean against the test function. A number serves for every component."""
    if isinstance(mean, Real):
        mean = fem.Constant(V.mesh, np.full(V.value_shape, mean, default_scalar_type))
    if not isinstance(mean, Expr) or mean.ufl_shape != V.value_shape:
        raise TypeError(
            f"mean must be a number, or a Function or an expression of the shape {V.value_shape}."
        )
    return compile_form(ufl.inner(mean, ufl.TestFunction(V)) * ufl.dx)
