"""The value of a nonlocal operator at points."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from ufl.algorithms import extract_arguments, extract_coefficients
from ufl.classes import Expr

from ..integration.ball import Ball
from ..integration.simplices import format_point
from ..kernels import Kernel
from ..operators.locating import check_points, locate
from ..operators.point_values import PointSums
from ..pairwise import Pairwise
from ..runtime.arrays import Array, Reals
from ..runtime.mpi.parallel import blas_threads
from .constructors import nonlocal_form
from .splitting import split


def evaluate_operator(
    u: Expr, kernel: Kernel, points: ArrayLike, *, exterior: str = "all", tol: float | None = None
) -> Array:
    """∫ (u(x) − u(y)) γ(|x − y|) dy at some points x. Call it on all ranks.

    For ``kernels.Fractional(s)`` that is (−Δ)^s u. It is the operator of `nonlocal_form`, and takes
    the same arguments. For s ≥ ½ the value is infinite on a facet at which u bends, and such a
    point is refused.

    Args:
        u: A P1 ``Function``, or a continuous expression of such.
        kernel: A radial kernel, with one order.
        points: The points, as rows. Every rank gives all of them. With an exterior, they may also
            lie beyond the mesh.
        exterior: ``"all"`` or ``"none"``.
        tol: The error of a value, relative to the operator's size near that point.

    Returns:
        A value of u's shape for each point, on every rank.

    Example:
        For s = ½, the hat function on (−1, 1) gives ln(3) / π at x = ½.

        >>> V = fem.functionspace(fl.create_interval(MPI.COMM_WORLD, h=0.1), ("Lagrange", 1))
        >>> u = fem.Function(V)
        >>> u.interpolate(lambda x: 1 - abs(x[0]))
        >>> values = fl.evaluate_operator(u, fl.kernels.Fractional(0.5), [[0.5]])
        >>> print(f"{values[0].real:.3f}")
        0.350
    """
    if not isinstance(u, Expr) or extract_arguments(u) or not extract_coefficients(u):
        raise TypeError(f"u must be a Function, or an expression of Functions, got {u}.")
    terms = split(nonlocal_form(u, u, kernel, exterior=exterior, tol=tol))[0]
    operator, operand = terms[0].operator, terms[0].u
    refusing = {
        "function that can jump between cells": terms[0].has_jumps,
        "order that varies": isinstance(kernel.order, Pairwise),
        "Ball as its exterior": isinstance(exterior, Ball),
    }
    for name in filter(refusing.get, refusing):
        raise ValueError(f"evaluate_operator takes no {name}.")
    msh, domain = operator.space.mesh, operator.domain
    places, dim = check_points(msh, points), msh.geometry.dim
    if places[:, dim:].any():
        raise ValueError(f"The mesh has {dim} coordinate(s), so the points' others must be 0.")
    values = operator.subtract_far_value(operand.values())
    if not len(places):
        return np.empty((0, *u.ufl_shape), values.dtype)
    region, vertices, integral = operator.request()
    # The real and the imaginary part are two components.
    at_corners = vertices.with_ghosts(values)[vertices.to_local(region.rows)].view(float)
    with blas_threads(1):
        sums = PointSums(
            domain.comm, region, integral, at_corners, domain.stretched(places[:, :dim])
        )
        found, is_infinite = sums.sum_bends()
        if is_infinite.any():
            _refuse_infinite(places[:, :dim], is_infinite)
        if not integral.has_exterior:
            found += sums.sum_boundary(_interpolate(msh, at_corners, places))
    return found.view(values.dtype).reshape(len(places), *u.ufl_shape) / domain.stretch


def _interpolate(msh: Any, at_corners: Reals, places: Reals) -> Reals:
    """A function at some points, on every rank."""
    is_here, cells, references = locate(
        msh, places, 'With exterior="none", u has no value: the point'
    )
    hats = np.column_stack([1 - references.sum(axis=1), references])
    values = np.zeros((len(places), at_corners.shape[2]))
    values[is_here] = np.einsum("pi,pim->pm", hats, at_corners[cells])
    return msh.comm.allreduce(values)


def _refuse_infinite(points: Reals, is_infinite: Array) -> None:
    first = is_infinite.argmax()
    raise ValueError(
        f"The operator is infinite at {is_infinite.sum():,} point(s), such as number {first}, "
        f"{format_point(points[first])}. That lies on a facet at which u bends, and s is ½ or "
        "more. Move such points into a cell, for example to its midpoint."
    )
