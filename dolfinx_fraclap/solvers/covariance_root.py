"""Draw Gaussian vectors whose covariance is C = M⁻¹ K M⁻¹, from products with K.

If z has the covariance W⁻¹, then (C W)^½ z has the covariance C, for any positive definite W.
Lanczos's method gives that root, and the sooner the more W is like C⁻¹. So W is the matrix of
κ² − Δ, where κ is the field's typical wavenumber. W z is then white noise against κ v and ∇v.
"""

import math
from typing import Any

import numpy as np
import ufl
from dolfinx import default_scalar_type, fem

from ..forms.expressions import flatten
from ..forms.noise import Noise
from ..matrices.algebra.lanczos import Lanczos
from ..matrices.algebra.operator import Operator
from ..matrices.positive_inverse import PositiveInverse, choose_cholesky
from ..operators.local_matrices import assemble_load, assemble_local
from ..runtime.arrays import Reals, quotient
from ..runtime.jit.local_forms import compile_form
from .covariance import Covariance

_FIRST_STEPS, _GROWTH = 6, 1.25  # the steps after which the root is compared with the last
_MOST_STEPS = 1000
# A sample has settled when those steps change it by this share of its norm, or by so many times the
# root of tol if that is less. K's own error has about the same effect.
_SETTLED, _TOL_ROOTS = 0.01, 3
# W magnifies K's errors in short waves. So κ² is at least so many times tol × the mesh's greatest
# wavenumber squared. That took the fewest steps for ν from 0.5 to 2.5, on 100,000 vertices.
_FLOOR = 100


class CovarianceRoot:
    """The root for a ``covariance`` on V, whose kernel has this ``metric``."""

    def __init__(self, covariance: Covariance, V: fem.FunctionSpace, metric: Any) -> None:
        self._covariance, self._tol, self._comm = covariance, covariance.tol, covariance.comm
        self._mass, self._W = covariance.mass, assemble_local(self._prepare_noise(V, metric))
        none = np.zeros(self._W.shape[0], np.bool_)
        self._inverse = PositiveInverse(
            self._W, none, "fraclap_field_", choose_cholesky(self._comm)
        )

    def _prepare_noise(self, V: fem.FunctionSpace, metric: Any) -> fem.Form:
        """Make the noise of κ v and ∇v, and return the form of W."""
        dim = V.mesh.geometry.dim
        kappa = fem.Constant(V.mesh, default_scalar_type(1))
        stretch = fem.Constant(V.mesh, np.zeros((dim, dim), default_scalar_type))

        def stack(w: ufl.Argument) -> Any:
            if V.ufl_element() not in ufl.H1:  # then W is M
                return kappa * w
            return ufl.as_vector([*flatten(kappa * w), *flatten(ufl.dot(ufl.grad(w), stretch))])

        # On boxes this rule has one point for each node of the noise. So the noise has just the
        # covariance W, even where the gradients are not polynomials.
        dx = ufl.dx(degree=2 * V.ufl_element().embedded_superdegree + 1)
        u, v = stack(ufl.TrialFunction(V)), stack(ufl.TestFunction(V))
        self._noise, form = Noise(v, dx), compile_form(ufl.inner(u, v) * dx)
        self._load = compile_form(self._noise.form)
        typical = self._apply_covariance(self._draw_load(0))  # so far the noise is that of v alone
        kappa.value, stretch.value = 0, np.linalg.inv(np.linalg.cholesky(metric or np.eye(dim))).T
        matrices = assemble_local(form), self._covariance.mass
        slopes, size = (self._square(each, typical) for each in matrices)
        traces = [self._comm.allreduce(each.diagonal().real.sum()) for each in matrices]
        floor = _FLOOR * self._tol * traces[0] / traces[1]
        kappa.value = math.sqrt(quotient(abs(slopes), size) + floor) or 1
        return form

    def _draw_load(self, seed: int) -> Reals:
        self._noise.draw(seed)
        return assemble_load(self._load).real

    def _square(self, matrix: Operator, x: Reals) -> float:
        return self._comm.allreduce(x @ matrix.apply(x).real)

    def _apply_covariance(self, load: Reals) -> Reals:
        solve = self._covariance.mass_inverse.apply
        return solve(self._covariance.K.apply(solve(load)).real)

    def draw(self, seed: int) -> Reals:
        """The vector of a seed."""
        z = self._inverse.apply(self._draw_load(seed))
        space = Lanczos(self._comm, self._apply_covariance, self._W.apply, z, _MOST_STEPS)
        steps, before = _FIRST_STEPS, np.zeros(len(z))
        settled = min(_SETTLED, _TOL_ROOTS * math.sqrt(self._tol))
        while steps <= _MOST_STEPS:
            space.extend(steps)
            values, vectors = space.eigenpairs()
            root = vectors @ (np.sqrt(np.maximum(values, 0)) * vectors[0])
            sample = space.length * space.combine_loads(root)
            change, size = (self._square(self._mass, x) for x in (sample - before, sample))
            if space.is_invariant or change <= settled**2 * size:
                return sample
            steps, before = math.ceil(_GROWTH * steps), sample
        raise RuntimeError(f"The sample has not settled in {_MOST_STEPS} steps. Use a larger tol.")
