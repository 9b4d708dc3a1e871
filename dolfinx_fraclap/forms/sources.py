"""Point sources, as plain UFL forms."""

from typing import Any

from mpi4py import MPI

import basix
import basix.ufl
import numpy as np
import ufl
from dolfinx import default_scalar_type, fem, mesh
from numpy.typing import ArrayLike
from ufl.algorithms import extract_arguments
from ufl.classes import Expr

from ..operators.locating import check_points, locate
from ..runtime.arrays import Array
from ..runtime.mpi.parallel import is_same_on_all, together
from .expressions import IS_COMPLEX, flatten


def point_source(V: Any, points: ArrayLike, strengths: ArrayLike = 1) -> ufl.Form:
    """The linear form of Σ qₖ δ(x − xₖ), which is Σ qₖ v(xₖ). Call it on all ranks.

    It is a plain UFL form, for any element. To vary it in time, multiply it by a ``Constant``.

    Args:
        V: The space. For a part of a mixed space, pass that part's test function in its place.
        points: The points xₖ, as rows, or just one. Every rank gives all of them. A point outside
            the mesh is refused.
        strengths: The strengths qₖ: one for all points, or one for each. Each has the shape of v.

    Example:
        For s = ½ on (−1, 1), the solution for a unit source at 0 has the integral 1.

        >>> V = fem.functionspace(fl.create_interval(MPI.COMM_WORLD, h=0.004), ("Lagrange", 1))
        >>> a = fl.fractional_laplacian(ufl.TrialFunction(V), ufl.TestFunction(V), s=0.5)
        >>> green = fl.LinearProblem(a, fl.point_source(V, [[0.0]])).solve()
        >>> value = V.mesh.comm.allreduce(fl.assemble_scalar(green * ufl.dx))
        >>> print(f"{value.real:.2f}")
        1.00
    """
    v, msh, degree = find_test_function(V)
    places = check_points(msh, points)
    sizes = _check_strengths(msh.comm, len(places), strengths, v.ufl_shape)
    is_here, cells, references = locate(msh, places, "The source at")

    # In an orthonormal basis of the reference cell, δ's coefficients are the basis's own values.
    variant = {"lagrange_variant": basix.LagrangeVariant.legendre, "discontinuous": True}
    element = basix.ufl.element("P", msh.basix_cell(), degree, **variant)
    blocked = basix.ufl.blocked_element(element, (sizes.shape[1],))
    deltas = fem.Function(fem.functionspace(msh, blocked))
    coefficients = deltas.x.array.reshape(-1, sizes.shape[1])
    for cell, reference, size in zip(cells, references, sizes[is_here], strict=True):
        values = element.tabulate(0, reference[None]).ravel()
        coefficients[deltas.function_space.dofmap.list[cell]] += np.outer(values, size)
    deltas.x.scatter_forward()
    density = deltas / abs(ufl.JacobianDeterminant(msh))
    return ufl.inner(density, flatten(v)) * ufl.dx(msh, degree=2 * degree)


def find_test_function(V: Any) -> tuple[Expr, mesh.Mesh, int]:
    """The test function that the user means by V, its mesh, and the degree of its element."""
    v = ufl.TestFunction(V) if isinstance(V, fem.FunctionSpace) else V
    tests = extract_arguments(v) if isinstance(v, Expr) else []
    if len(tests) != 1 or len(tests[0].ufl_function_space().component()):
        raise TypeError(
            "V must be a function space, or a test function. For a part of a mixed space W, pass "
            "ufl.TestFunctions(W)[i]."
        )
    return v, tests[0].ufl_function_space().mesh, tests[0].ufl_element().embedded_superdegree


def _check_strengths(comm: MPI.Comm, count: int, strengths: Any, shape: Any) -> Array:
    """The strengths of so many points, as (point, component)."""
    with together(comm):
        sizes = np.asarray(strengths)
        if sizes.dtype == object:
            raise TypeError("strengths must be numbers. For a Constant, multiply the form by it.")
        if sizes.shape not in (shape, (count, *shape)) or not np.isfinite(sizes).all():
            raise ValueError(
                f"strengths must be finite, and have the shape {shape} of the test function or "
                f"{(count, *shape)} for all points, got {strengths!r}."
            )
        if np.imag(sizes).any() and not IS_COMPLEX:
            raise TypeError("Complex strengths need a complex PETSc.")
    sizes = np.broadcast_to(sizes if IS_COMPLEX else sizes.real, (count, *shape))
    if not is_same_on_all(comm, sizes):
        raise ValueError("Every rank must give all the strengths, and the same ones.")
    return sizes.reshape(count, int(np.prod(shape))).astype(default_scalar_type)
