"""The convolution of a function with a kernel, for filters and nonlocal averages."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from ..assembly.bilinear import mass_form
from ..forms.constructors import product_form
from ..forms.splitting import split
from ..kernels import Kernel
from ..operators.spaces import owned_size, owned_values
from ..runtime.arrays import Array
from ..runtime.mpi.memo import Memo
from ..solvers.preconditioners.sparse_inverses import Factors


class Convolution:
    """(k ∗ g)(x) = ∫ k(x, y) g(y) dy over the mesh, projected into the space Q.

    The kernel is integrated once, and each `evaluate` is a product with its matrix. Call both on
    all ranks.

    Args:
        g: A ``Function`` of any element, or a UFL expression of such, with the shape of Q's values.
        kernel: A kernel that `product_form` takes.
        Q: The space of the result, on g's mesh.
        normalise: Whether to divide by k ∗ 1, dof by dof. That gives a weighted mean of g, which
            keeps a constant up to the boundary.
        tol: As for `product_form`.

    Example:
        For k(r) = exp(−r) and g = 1 on (−1, 1), k ∗ g is 2 − 2 cosh(x) / e, and 1.264 at x = 0.

        >>> V = fem.functionspace(fl.create_interval(MPI.COMM_WORLD, h=0.01), ("Lagrange", 1))
        >>> g = fem.Function(V)
        >>> g.x.array[:] = 1
        >>> blurred = fl.Convolution(g, fl.kernels.Radial(lambda r: np.exp(-r)), V).evaluate()
        >>> print(f"{V.mesh.comm.allreduce(blurred.x.array.real.max(initial=0), MPI.MAX):.3f}")
        1.264
    """

    def __init__(
        self,
        g: Any,
        kernel: Kernel,
        Q: fem.FunctionSpace,
        *,
        normalise: bool = False,
        tol: float | None = None,
    ) -> None:
        if not isinstance(Q, fem.FunctionSpace):
            raise TypeError(f"Q must be a DOLFINx function space, got {type(Q).__name__}.")
        form = product_form(g, ufl.TestFunction(Q), kernel, tol=tol)
        if len(form.arguments()) > 1:
            raise ValueError("g has a trial function. For the matrix, use product_form.")
        if normalise and not Q.element.interpolation_ident:
            raise ValueError(
                f"normalise divides values at points, and the dofs of {Q.ufl_element()} are not "
                'those. Use a space of the family "Lagrange" or "DG".'
            )
        self._terms, self._space, self._normalises = split(form)[0], Q, normalise
        comm = Q.mesh.comm
        self._inverse: Memo[Callable[[Array], Array]] = Memo(comm)
        self._of_one: Memo[Array] = Memo(comm)

    def evaluate(self) -> fem.Function:
        """A new function with the L² projection, for the values that g has now."""
        result = fem.Function(self._space)
        if self._terms:
            values = self._project(sum(term.vector() for term in self._terms))
            if self._normalises:
                state = self._terms[0].operator.state()
                values = values / self._of_one.get(self._convolve_one, state)
            owned_values(result)[:] = values
            result.x.scatter_forward()
        return result

    def _project(self, loads: Any) -> Array:
        return self._inverse.get(self._invert_mass, self._space.mesh.geometry.x)(loads)

    def _invert_mass(self) -> Callable[[Array], Array]:
        mass: Any = mass_form(self._space).local()
        if self._space.ufl_element().embedded_superdegree == 0:  # then it is diagonal
            return partial(np.multiply, 1 / mass.diagonal())
        return Factors(mass, np.zeros(owned_size(self._space), np.bool_)).apply

    def _convolve_one(self) -> Array:
        operator, test = self._terms[0].operator, self._terms[0].v
        image = operator.apply(np.ones((operator.domain.owned, test.size)))
        values = self._project(test.test(image / operator.domain.stretch**2))
        signs = self._space.mesh.comm.allreduce(set(np.unique(np.sign(values.real))), set.union)
        if signs not in ({1}, {-1}):
            raise ValueError(
                "k ∗ 1 vanishes or changes its sign, so nothing can be divided by it. Use a "
                "positive kernel, or leave normalise out."
            )
        return values
