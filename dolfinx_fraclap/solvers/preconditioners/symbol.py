"""A form's *symbol* σ(λ): its size on a wave that has the Laplacian's eigenvalue λ.

With A and M the sparse Laplacian and mass matrix, the form behaves like M σ(M⁻¹A), where σ is the
nonlocal terms' symbol + c₀ + c₁ λ. 1/σ is a Stieltjes function, so a few *shifts* tₖ with weights
wₖ ≥ 0 give

    Σ wₖ (A + tₖ M)⁻¹ ≈ σ(M⁻¹A)⁻¹ M⁻¹.

For a bond form, A is the matrix of linear elasticity.
"""

from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import default_scalar_type, fem

from ...assembly.bilinear import Bilinear, mass_form
from ...matrices.algebra.sparse_matrix import SparseMatrix
from ...operators.spaces import fixed_vertices, free_box
from ...runtime.arrays import Array, Mask, Reals

_SAMPLES = 8  # of the spectrum, for each factor e


class Spacing(NamedTuple):
    """Where the shifts lie."""

    ratio: float  # between two shifts
    first: float  # times the lowest eigenvalue, where A is singular. Elsewhere the first is 0.


def laplace_integrand(u: ufl.Argument, v: ufl.Argument, is_elastic: bool) -> Any:
    """∇u·∇v, or elasticity with λ = μ, scaled to the Laplacian's mean over all directions."""
    if not is_elastic:
        return ufl.inner(ufl.grad(u), ufl.grad(v))
    (dim,) = u.ufl_shape
    strains = 2 * ufl.inner(ufl.sym(ufl.grad(u)), ufl.sym(ufl.grad(v)))
    return dim / (dim + 2) * (strains + ufl.inner(ufl.div(u), ufl.div(v)))


class Symbol:
    """The symbol of a form on a P1 space, and the matrices A and M that it is measured by."""

    def __init__(self, form: Bilinear, V: fem.FunctionSpace) -> None:
        self._form, self._space, self._mass = form, V, mass_form(V)
        u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
        integrand = laplace_integrand(u, v, form.has_bonds())
        metrics = {term.operator.integral.kernel.metric for term in form.terms}
        if len(metrics) == 1 and (metric := metrics.pop()):  # then A is the Laplacian in that
            inverse = np.linalg.inv(metric) * np.linalg.det(metric) ** (1 / len(metric))
            conductivity = fem.Constant(V.mesh, inverse.astype(default_scalar_type))
            integrand = ufl.inner(ufl.dot(ufl.grad(u), conductivity), ufl.grad(v))
        self._laplace = Bilinear(integrand * ufl.dx, form.comm)

    def matrices(self) -> tuple[SparseMatrix, SparseMatrix]:
        """A and M, on the mesh as it now lies."""
        return self._laplace.local(), self._mass.local()  # type: ignore[return-value]

    def masses(self) -> Array:
        """The lumped mass of each dof."""
        return self.matrices()[1].row_sums().real

    def resolved(self) -> Array:
        """At each dof, about the greatest λ that the mesh resolves there."""
        laplace, mass = self.matrices()
        return (laplace.diagonal() / mass.diagonal()).real

    def local_coefficients(self) -> tuple[Array, Array]:
        """At each dof, c₀ and c₁ such that the local part is about c₀ M + c₁ A there."""
        laplace, mass = self.matrices()
        if (local := self._form.local()) is None:
            return np.zeros(mass.shape[0]), np.zeros(mass.shape[0])
        reaction = local.row_sums() / self.masses()  # the rows of A sum to zero
        return reaction, (local.diagonal() - reaction * mass.diagonal()) / laplace.diagonal()

    def lowest(self, held: Mask, is_floating: bool) -> float:
        """About the Laplacian's lowest eigenvalue but 0, from the bounding box of the free dofs."""
        lower, upper = free_box(self._space, fixed_vertices(self._space, held))
        if is_floating:  # half a wave along twice the diagonal, for a domain that winds
            return float(np.pi**2 / np.sum((upper - lower) ** 2) / 4)
        return float(np.sum((np.pi / (upper - lower)) ** 2))

    def spectrum(self, held: Mask) -> Reals:
        """Eigenvalues of the Laplacian from about the lowest to the highest, in even ratios."""
        lowest = self.lowest(held, self._is_floating())
        # An eigenvalue of M⁻¹A is at most about three times the largest quotient of diagonals.
        highest = 3 * self._form.comm.allreduce(self.resolved().max(initial=lowest), MPI.MAX)
        return np.geomspace(lowest, highest, int(_SAMPLES * np.log(4 * highest / lowest)))

    def _is_floating(self) -> bool:
        return not any(term.operator.integral.has_exterior for term in self._form.terms)

    def fit(self, spectrum: Array, values: Array, spacing: Spacing) -> dict[float, float]:
        """The weight of each shift that has one, for a symbol with these values on the spectrum."""
        ends = 2 * spectrum[0], 8 * spectrum[-1]
        shifts = np.geomspace(*ends, int(np.log(ends[1] / ends[0]) / np.log(spacing.ratio)) + 2)
        shifts = np.append(spacing.first * spectrum[0] * self._is_floating(), shifts)
        return self._form.comm.bcast(fit_shifts(spectrum, values, shifts))


def fit_shifts(spectrum: Array, values: Array, shifts: Reals) -> dict[float, float]:
    """The weight of each of the shifts that has one, for a symbol with these ``values``."""
    from scipy.optimize import nnls

    columns = values[:, None] / (spectrum[:, None] + shifts)  # their sum should be 1
    sizes = columns.max(axis=0)
    weights = nnls(columns / sizes, np.ones(len(spectrum)), maxiter=100 * len(shifts))[0]
    kept = weights > 1e-3  # a shift that adds less than that anywhere is not worth a solve
    return dict(zip(shifts[kept], (weights / sizes)[kept], strict=True))


def positive_size(coefficients: Any) -> Any:
    """The size of complex coefficients, without a negative real part."""
    return np.hypot(np.maximum(coefficients.real, 0), coefficients.imag)
