"""Point sources, as plain UFL forms."""

from contextlib import suppress
from typing import Any

import basix
import basix.ufl
import numpy as np
import ufl
from dolfinx import default_scalar_type, fem, geometry, mesh
from numpy.typing import ArrayLike
from ufl.algorithms import extract_arguments
from ufl.classes import Expr

from ..integration.simplices import format_point
from ..operators.spaces import SIMPLICES
from ..runtime import compat
from ..runtime.arrays import Array, Reals
from ..runtime.mpi.parallel import bounding_box, together
from .expressions import IS_COMPLEX, flatten

# By so much of a cell, a point may lie outside it and count as on its boundary. That is the
# round-off of a coordinate, in a mesh that is a million cells away from the origin.
_SLACK = 1e-9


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
    places, sizes = _check_sources(msh, points, strengths, v.ufl_shape)
    is_here, cells, references = _locate(msh, places)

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


def _check_sources(msh: mesh.Mesh, points: Any, strengths: Any, shape: Any) -> tuple[Reals, Array]:
    """The points as (point, 3), and their strengths as (point, component)."""
    dim, comm = msh.geometry.dim, msh.comm
    with together(comm):
        points = np.asarray(points, float)
        points = points.reshape(-1, 1) if dim == 1 and points.ndim < 2 else np.atleast_2d(points)
        if points.ndim != 2 or points.shape[1] not in (dim, 3) or not np.isfinite(points).all():
            raise ValueError(f"points must be rows of {dim} finite numbers, got {points!r}.")
        sizes = np.asarray(strengths)
        if sizes.dtype == object:
            raise TypeError("strengths must be numbers. For a Constant, multiply the form by it.")
        if sizes.shape not in (shape, (len(points), *shape)) or not np.isfinite(sizes).all():
            raise ValueError(
                f"strengths must be finite, and have the shape {shape} of the test function or "
                f"{(len(points), *shape)} for all points, got {strengths!r}."
            )
        if np.imag(sizes).any() and not IS_COMPLEX:
            raise TypeError("Complex strengths need a complex PETSc.")
    sizes = np.broadcast_to(sizes if IS_COMPLEX else sizes.real, (len(points), *shape))
    firsts = comm.bcast((points, sizes))
    with together(comm):
        if not all(map(np.array_equal, firsts, (points, sizes))):
            raise ValueError(
                "Every rank must give all the points and strengths, and the same ones."
            )
    flat = sizes.reshape(len(points), int(np.prod(shape))).astype(default_scalar_type)
    return np.pad(points, [(0, 0), (0, 3 - points.shape[1])]), flat


def _locate(msh: mesh.Mesh, points: Reals) -> tuple[Array, Array, Reals]:
    """Which points this rank takes, and for each of those a cell and its reference coordinates."""
    dim, comm = msh.topology.dim, msh.comm
    padding = _SLACK * np.ptp(bounding_box(comm, msh.geometry.x), axis=0).max()
    tree = geometry.bb_tree(msh, dim, padding=padding)
    candidates = geometry.compute_collisions_points(tree, points)
    owned, count = msh.topology.index_map(dim).size_local, len(points)
    misses, cells, references = np.full(count, np.inf), np.zeros(count, int), np.zeros((count, dim))
    for k, point in enumerate(points):
        for cell in candidates.links(k)[candidates.links(k) < owned]:
            miss, reference = _pull_back(msh, cell, point)
            if miss < misses[k]:
                misses[k], cells[k], references[k] = miss, cell, reference
    least = comm.allreduce(misses, np.minimum)
    for point in points[least > _SLACK]:
        shown = point if point[msh.geometry.dim :].any() else point[: msh.geometry.dim]
        raise ValueError(f"The source at {format_point(shown)} lies outside the mesh.")
    takers = comm.allreduce(np.where(misses == least, comm.rank, comm.size), np.minimum)
    is_here = takers == comm.rank
    return is_here, cells[is_here], references[is_here]


def _pull_back(msh: mesh.Mesh, cell: int, point: Reals) -> tuple[float, Any]:
    """By how much of its size a cell misses a point, and the point's reference coordinates."""
    dim, coordinates = msh.geometry.dim, compat.coordinate_element(msh)
    nodes = msh.geometry.x[compat.geometry_dofmap(msh)[cell]]
    size, corner = np.ptp(nodes, axis=0).max(), nodes[0]
    nodes, point = (nodes - corner)[:, :dim] / size, (point - corner) / size
    with suppress(RuntimeError):  # Newton's method may fail far from a curved cell
        (reference,) = coordinates.pull_back(point[None, :dim].copy(), nodes.copy())
        image = coordinates.push_forward(reference[None], nodes.copy())[0]
        off_cell = np.linalg.norm(np.pad(image, (0, 3 - dim)) - point)  # of a surface or a curve
        is_simplex = msh.topology.cell_type.name in SIMPLICES
        farthest = reference.sum() if is_simplex else reference.max()
        return max(-reference.min(), farthest - 1, off_cell), reference
    return np.inf, None
