"""Errors against an exact solution, over all of space, and their observed orders.

Each squared norm is ‖u‖², which is known, plus integrals with a factor u_h. So the slivers between
the mesh and the sphere count, and no quadrature meets the bare singularity dist^s.
"""

import math
import warnings
from collections.abc import Callable
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from numpy.typing import ArrayLike
from scipy.special import roots_jacobi

from ..assembly.interface import assemble_scalar
from ..forms.constructors import check_tol, fractional_laplacian
from ..integration.exterior.sphere_quadrature import depth_below, mean_over_cells
from ..operators.spaces import check_mesh, read_corners
from ..runtime.arrays import Array, Indices, Reals
from ..runtime.mpi.parallel import blas_threads
from .exact import JacobiSolution, polynomial

# By dimension, far below the squared errors of any mesh that fits.
_QUADRATURE_ERROR = {1: 1e-11, 2: 1e-11, 3: 1e-6}


def l2_error(uh: fem.Function, exact: JacobiSolution) -> float:
    """The L² norm of u − uh, with uh taken as zero beyond the mesh. Call it on all ranks."""
    corners, values = _cells(uh, exact)
    s, half = exact.s, exact.dim / 2
    nodes, weights = roots_jacobi(exact.k + 1, 2 * s, half - 1)
    radial = weights @ polynomial(exact, (1 - nodes) / 2) ** 2 / 2 ** (2 * s + half)

    def integrand(values: Any, depth: Reals) -> Reals:
        inside = np.maximum(depth, 0)
        return abs(values) ** 2 - 2 * values.real * inside**s * polynomial(exact, inside)

    rest = uh.function_space.mesh.comm.allreduce(_integrate(corners, values, integrand))
    square = math.pi**half / math.gamma(half) * radial + rest
    return math.sqrt(max(square, 0))


def energy_error(uh: fem.Function, exact: JacobiSolution, tol: float | None = None) -> float:
    """a(u − uh, u − uh)^½, for any uh that is zero outside the unit ball. Call it on all ranks.

    It needs a(uh, uh). Pass the ``tol`` of the form that you solved with, and its matrix is reused.
    A warning says when ``tol`` could have changed the result by more than 5%.
    """
    corners, values = _cells(uh, exact)
    comm, tol = uh.function_space.mesh.comm, check_tol(tol, exact.dim)
    if comm.allreduce(bool((depth_below(corners, 1 + 1e-9) < 0).any()), MPI.LOR):
        raise ValueError(
            "uh is not zero outside the unit ball, where the exact solution's load is unknown. "
            "Use l2_error."
        )
    work = _integrate(corners, values, lambda u, depth: u.real * polynomial(exact, depth))
    own = comm.allreduce(assemble_scalar(fractional_laplacian(uh, uh, exact.s, tol=tol))).real
    square = exact.energy - 2 * exact.factor * comm.allreduce(work) + own
    if square < 10 * tol * own:
        warnings.warn(
            f"The squared energy error, {square:.1e}, is close to the matrix's own, up to "
            f"{tol * own:.1e}. Solve and measure with a smaller tol.",
            stacklevel=2,
        )
    return math.sqrt(max(square, 0))


def observed_orders(sizes: ArrayLike, errors: ArrayLike) -> Reals:
    """The order p in error ∼ size^p, between each mesh of a series and the next.

    Args:
        sizes: A length for each mesh: h, or N^(−1/dim) for graded meshes of N cells.
        errors: The error on each.
    """
    sizes, errors = np.asarray(sizes, float), np.asarray(errors, float)
    if sizes.ndim != 1 or sizes.shape != errors.shape or len(sizes) < 2:
        raise ValueError("Give as many sizes as errors, and at least two of each.")
    if not ((sizes > 0).all() and (errors > 0).all() and np.diff(sizes).all()):
        raise ValueError(
            f"Sizes and errors must be positive and the sizes differ, got {sizes} and {errors}."
        )
    return np.diff(np.log(errors)) / np.diff(np.log(sizes))


def _cells(uh: fem.Function, exact: JacobiSolution) -> tuple[Reals, Array]:
    """The corners of this rank's own cells in which uh is not zero, and the values there."""
    if not isinstance(exact, JacobiSolution):
        raise TypeError(
            f"exact must be a JacobiSolution, whose norms are known, got {type(exact).__name__}. "
            "For a solution of your own, interpolate it, let e be a Function with the difference, "
            "and assemble inner(e, e) * dx or fractional_laplacian(e, e, s)."
        )
    (corners, values), element = read_corners(uh), uh.ufl_element()
    check_mesh(uh.function_space.mesh)
    if element.embedded_superdegree > 1 or corners.shape[2] != exact.dim:
        raise ValueError(
            f"uh must be of P1, DG0 or DG1 in {exact.dim} dimensions, as the solution is, and is "
            f"of {element}."
        )
    return corners[values.any(axis=1)], values[values.any(axis=1)]


def _integrate(corners: Reals, values: Array, integrand: Callable[[Any, Reals], Reals]) -> float:
    """The integral of integrand(uh, 1 − |x|²) over these cells, on this rank."""
    dim = corners.shape[2]

    def sample(cells: Indices, barycentric: Reals, depth: Reals) -> Reals:
        return integrand(values[cells] @ barycentric.T, depth)[..., None]

    with blas_threads(1):
        means = mean_over_cells(corners, 1.0, sample, _QUADRATURE_ERROR[dim]).values
    volumes = abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / math.factorial(dim)
    return float(volumes @ means[:, 0])
