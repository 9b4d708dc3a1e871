"""The functions that make nonlocal forms, and check their arguments."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Real
from typing import Any

import numpy as np
import ufl
from dolfinx import default_scalar_type, fem

from ..integration.ball import Ball
from ..integration.integral import Integral, Integrand
from ..kernels import Fractional, Kernel
from ..operators.nonlocal_operator import find_operator
from ..operators.spaces import check_space
from ..pairwise import Pairwise, as_pairwise
from .algebra import NonlocalForm, Term

# In 2D, round-off where the horizon cuts two cells sets this limit. In 3D it is their cost.
_LEAST_WITH_HORIZON = {2: 1e-9, 3: 1e-5}
_chosen_tol: ContextVar[float | None] = ContextVar("chosen_tol", default=None)


def fractional_laplacian(
    u: ufl.Argument | fem.Function,
    v: ufl.Argument | fem.Function,
    s: float | fem.Constant | fem.Function | Pairwise,
    *,
    tol: float | None = None,
    exterior: str | Ball = "all",
    weight: fem.Function | Pairwise | None = None,
) -> NonlocalForm:
    """The form of the integral fractional Laplacian (−Δ)^s. Call it on all ranks.

    It is C(d, s)/2 ∬ (u(x) − u(y)) (v(x) − v(y)) / |x − y|^(d + 2s), over all of space. Beyond the
    mesh, u keeps the one value that it has on the mesh's boundary.

    Args:
        u: The trial function of a P1 space. A ``Function`` in its place gives a residual.
        v: The test function of the same space. A ``Function`` for both gives an energy.
        s: The order, in (0, 1): a number, a ``Constant``, or one that varies, given as a weight is.
        tol: A bound on the relative error of the energy of every discrete function, from 1e-10 to
            1e-2, and by default 1e-5. In 3D it is at least 1e-6, and by default 1e-3.
        exterior: The part of space outside the mesh that interacts with it: ``"all"``; ``"none"``,
            for the regional operator, which constrains no dof; or the complement of a `Ball`.
        weight: A factor on the kernel, 0 or more, for each pair of cells. It is a `Pairwise`, or a
            DG0 ``Function`` for the mean of its values on the two.

    Example:
        For s = ½, the energy of the hat function on (−1, 1) is 4 ln(2) / π.

        >>> V = fem.functionspace(fl.create_interval(MPI.COMM_WORLD, h=0.1), ("Lagrange", 1))
        >>> u = fem.Function(V)
        >>> u.interpolate(lambda x: 1 - abs(x[0]))
        >>> energy = fl.fractional_laplacian(u, u, s=0.5)
        >>> value = V.mesh.comm.allreduce(fl.assemble_scalar(energy))
        >>> print(f"{value.real:.3f}")
        0.883
    """
    return nonlocal_form(u, v, Fractional(s), tol=tol, exterior=exterior, weight=weight)


def nonlocal_form(
    u: ufl.Argument | fem.Function,
    v: ufl.Argument | fem.Function,
    kernel: Kernel,
    *,
    tol: float | None = None,
    exterior: str | Ball = "all",
    weight: fem.Function | Pairwise | None = None,
) -> NonlocalForm:
    """½∬ (u(x) − u(y)) (v(x) − v(y)) γ(|x − y|), for a kernel γ ≥ 0 from `kernels`.

    The other arguments are those of `fractional_laplacian`.

    Example:
        For γ(r) = exp(−r), the energy of u = x within (−1, 1) is 18 / e² − 2.

        >>> V = fem.functionspace(fl.create_interval(MPI.COMM_WORLD, h=0.1), ("Lagrange", 1))
        >>> u = fem.Function(V)
        >>> u.interpolate(lambda x: x[0])
        >>> kernel = fl.kernels.Radial(lambda r: np.exp(-r))
        >>> energy = fl.nonlocal_form(u, u, kernel, exterior="none")
        >>> value = V.mesh.comm.allreduce(fl.assemble_scalar(energy))
        >>> print(f"{value.real:.3f}")
        0.436
    """
    return _create_form(u, v, kernel, tol, exterior, weight, Integrand.DIFFERENCE)


def bond_form(
    u: ufl.Argument | fem.Function,
    v: ufl.Argument | fem.Function,
    kernel: Kernel,
    *,
    tol: float | None = None,
    exterior: str = "all",
    weight: fem.Function | Pairwise | None = None,
) -> NonlocalForm:
    """½∬ ((u(x) − u(y))·e) ((v(x) − v(y))·e) γ(|x − y|), with e = (x − y) / |x − y|.

    This is linear bond-based peridynamics. u and v are displacements, from a P1 space with a
    component for each axis. As a `kernels.Peridynamic` horizon shrinks, the form tends to linear
    elasticity with λ = μ = 1 / (d + 2). The other arguments are those of `nonlocal_form`. For a
    body with a free surface, pass ``exterior="none"``.

    Example:
        In the dilation u = x, every bond stretches by its own length. On (−1, 1)², for the constant
        kernel with δ = ½, the energy is 8 − 6.4 / π + 1 / (3π).

        >>> square = fl.create_square(MPI.COMM_WORLD, h=0.4)
        >>> u = fem.Function(fem.functionspace(square, ("Lagrange", 1, (2,))))
        >>> u.interpolate(lambda x: x[:2])
        >>> energy = fl.bond_form(u, u, fl.kernels.Peridynamic(horizon=0.5), exterior="none")
        >>> print(f"{square.comm.allreduce(fl.assemble_scalar(energy)).real:.3f}")
        6.069
    """
    return _create_form(u, v, kernel, tol, exterior, weight, Integrand.DIFFERENCE, has_bonds=True)


def product_form(
    u: ufl.Argument | fem.Function,
    v: ufl.Argument | fem.Function,
    kernel: Kernel,
    *,
    tol: float | None = None,
    weight: fem.Function | Pairwise | None = None,
) -> NonlocalForm:
    """∬ u(y) k(|x − y|) v(x) over the mesh, for an integrable kernel k. It constrains no dof.

    The arguments are those of `nonlocal_form`, but the error is within ``tol`` times the norm of
    the operator with the kernel |k|, since the energy of a rough function can be arbitrarily small.

    Example:
        For k(r) = exp(−r) and u = v = 1 on (−1, 1), the integral is 2 + 2 / e².

        >>> V = fem.functionspace(fl.create_interval(MPI.COMM_WORLD, h=0.1), ("Lagrange", 1))
        >>> u = fem.Function(V)
        >>> u.x.array[:] = 1
        >>> form = fl.product_form(u, u, fl.kernels.Radial(lambda r: np.exp(-r)))
        >>> value = V.mesh.comm.allreduce(fl.assemble_scalar(form))
        >>> print(f"{value.real:.3f}")
        2.271
    """
    return _create_form(u, v, kernel, tol, "none", weight, Integrand.PRODUCT)


def _create_form(
    u: Any,
    v: Any,
    kernel: Kernel,
    tol: float | None,
    exterior: str | Ball,
    weight: Any,
    integrand: Integrand,
    has_bonds: bool = False,
) -> NonlocalForm:
    if not isinstance(kernel, Kernel):
        raise TypeError(
            f"kernel must come from dolfinx_fraclap.kernels, got {kernel!r}. For a function of r, "
            "use kernels.Radial(function, singularity)."
        )
    _check_exterior(exterior, kernel, has_bonds)
    numbers = [w.number() if isinstance(w, ufl.Argument) else None for w in (u, v)]
    if numbers[0] == 0:  # the form is symmetric
        u, v = v, u
        numbers.reverse()
    plain = all(isinstance(w, ufl.Argument | fem.Function) for w in (u, v))
    if not plain or numbers not in ([1, 0], [None, 0], [None, None]):
        raise TypeError(
            "u must be a TrialFunction or a Function, and v a TestFunction or a Function, not an "
            "expression of them. For a sum such as u + w, add two forms. For a part of a mixed "
            "element, use separate spaces and a block system."
        )
    V, W = u.ufl_function_space(), v.ufl_function_space()
    check_space(V)
    check_space(W)
    for w in (u, v):
        if isinstance(w, fem.Function) and w.x.array.dtype != default_scalar_type:
            raise ValueError(
                f"A Function has the dtype {w.x.array.dtype}, and this PETSc works with "
                f"{np.dtype(default_scalar_type)}. Create it without a dtype."
            )
    if V != W:
        raise ValueError("u and v come from different spaces. Make both from the same space V.")
    dim = V.mesh.topology.dim
    if has_bonds and tuple(V.value_shape) != (dim,):
        raise ValueError(
            f"bond_form needs a displacement with {dim} components, and the space has the shape "
            f'{tuple(V.value_shape)}. Use fem.functionspace(mesh, ("Lagrange", 1, ({dim},))).'
        )
    power, limit = kernel.singularity_in(dim), dim if integrand == Integrand.PRODUCT else dim + 2
    if power >= limit:
        raise ValueError(
            f"The kernel grows like r^-{power:g} at zero, so this integral is infinite. In {dim}D "
            f"its singularity must be below {limit}."
        )
    integral = Integral(kernel, check_tol(tol, dim, kernel.horizon), exterior, integrand)
    if weight is not None:
        if isinstance(weight, Real | fem.Constant):
            raise TypeError(
                "For a weight that is one number or a Constant, multiply the form by it."
            )
        weight = as_pairwise(weight, "weight", "")
    return NonlocalForm((Term(find_operator(V, integral, weight, has_bonds), u, v, 1),), None)


def _check_exterior(exterior: Any, kernel: Kernel, has_bonds: bool) -> None:
    if not isinstance(exterior, Ball) and exterior not in ("all", "none"):
        raise ValueError(f'exterior must be "all", "none" or a Ball, got {exterior!r}.')
    refusing = {
        "bond_form": has_bonds,
        "A kernel with a horizon": kernel.horizon < np.inf,
        "An order that varies": isinstance(kernel.order, Pairwise),
    }
    for name in filter(refusing.get, refusing if isinstance(exterior, Ball) else ()):
        raise ValueError(
            f"{name} does not take a Ball as its exterior. Leave exterior out: the default is all "
            "space beyond the mesh."
        )


@contextmanager
def default_tol(tol: float) -> Iterator[None]:
    """Give this tol to the forms that are made in this block without one."""
    token = _chosen_tol.set(tol)
    try:
        yield
    finally:
        _chosen_tol.reset(token)


def check_tol(tol: float | None, dim: int, horizon: float = np.inf) -> float:
    """The tolerance to use in ``dim`` dimensions and with this horizon, given the user's."""
    default, least = (1e-3, 1e-6) if dim == 3 else (1e-5, 1e-10)
    where = " in 3D" * (dim == 3)
    if horizon < np.inf and dim > 1:
        least, where = _LEAST_WITH_HORIZON[dim], f" in {dim}D with a horizon"
    if tol is None:
        return max(_chosen_tol.get() or default, least)
    if not isinstance(tol, Real):
        raise TypeError(f"tol must be a real number, got {tol!r}.")
    if not least <= tol <= 1e-2:
        raise ValueError(
            f"tol must lie between {least:g} and 0.01{where}, got {tol}. Leave it "
            f"out for the default, {default:g}."
        )
    return float(tol)
