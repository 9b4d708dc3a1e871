"""The functions that make nonlocal forms, and check their arguments."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Number, Real
from typing import Any

import ufl
from dolfinx import fem, mesh
from ufl.algorithms import extract_arguments, extract_coefficients
from ufl.classes import Expr
from ufl.domain import extract_domains

from ..integration.ball import Ball
from ..integration.integral import Integral, Integrand
from ..kernels import Fractional, Kernel
from ..matrices.memory import require_dof_indices
from ..operators.nonlocal_operator import find_operator
from ..operators.spaces import P1, check_geometry, is_p1
from ..pairwise import Pairwise, as_pairwise
from .measure import create_integral
from .regularity import choose_degree

LEAST_TOL = {1: 1e-10, 2: 1e-10, 3: 1e-6}  # by dimension
# In 2D, round-off where the horizon cuts two cells sets this limit. In 3D it is their cost.
_LEAST_WITH_HORIZON = {2: 1e-9, 3: 1e-5}
_chosen_tol: ContextVar[float | None] = ContextVar("chosen_tol", default=None)


def fractional_laplacian(
    u: Expr,
    v: Expr,
    s: float | fem.Constant | fem.Function | Pairwise,
    *,
    tol: float | None = None,
    exterior: str | Ball = "all",
    weight: fem.Function | Pairwise | None = None,
) -> ufl.Form:
    """The form of the integral fractional Laplacian (−Δ)^s. Call it on all ranks.

    It is C(d, s)/2 ∬ (u(x) − u(y)) (v(x) − v(y)) / |x − y|^(d + 2s), over all of space. Beyond the
    mesh, u keeps the one value that it has on the mesh's boundary.

    Args:
        u: A trial function, a ``Function``, or any continuous UFL expression of such P1 functions.
            For s < ½ they may also be DG0 or DG1, and are then 0 beyond the mesh.
        v: Another expression of the same shape, such as a test function. It is conjugated.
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
    u: Expr,
    v: Expr,
    kernel: Kernel,
    *,
    tol: float | None = None,
    exterior: str | Ball = "all",
    weight: fem.Function | Pairwise | None = None,
) -> ufl.Form:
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
    u: Expr,
    v: Expr,
    kernel: Kernel,
    *,
    tol: float | None = None,
    exterior: str = "all",
    weight: fem.Function | Pairwise | None = None,
) -> ufl.Form:
    """½∬ ((u(x) − u(y))·e) ((v(x) − v(y))·e) γ(|x − y|), with e = (x − y) / |x − y|.

    This is linear bond-based peridynamics. u and v are displacements, with a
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
    u: Expr,
    v: Expr,
    kernel: Kernel,
    *,
    tol: float | None = None,
    weight: fem.Function | Pairwise | None = None,
) -> ufl.Form:
    """∬ u(y) k(x, y) v(x) over the mesh, for an integrable kernel k. It constrains no dof.

    The arguments are those of `nonlocal_form`, but u and v may be of any element, on any cell. The
    error is within ``tol`` times the norm of the operator with the kernel |k|, since the energy of
    a rough function can be arbitrarily small.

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
) -> ufl.Form:
    if not isinstance(kernel, Kernel):
        raise TypeError(
            f"kernel must come from dolfinx_fraclap.kernels, got {kernel!r}. For a function of r, "
            "use kernels.Radial(function, singularity), and for one of x and y, kernels.General."
        )
    if not kernel.is_radial and (integrand != Integrand.PRODUCT or weight is not None):
        raise ValueError(
            "A General kernel goes only into product_form, and without a weight. Put a weight into "
            "its function, or into the operands."
        )
    _check_exterior(exterior, kernel, has_bonds)
    u, v = check_operands(u, v)
    V = _choose_numbering(u, v)
    dim = V.mesh.topology.dim
    if kernel.metric is not None and len(kernel.metric) != dim:
        size = len(kernel.metric)
        raise ValueError(f"The metric is {size} × {size}, and the mesh needs {dim} × {dim}.")
    if has_bonds and u.ufl_shape != (dim,):
        raise ValueError(
            f"bond_form needs a displacement with {dim} components, and u has the shape "
            f'{u.ufl_shape}. Use fem.functionspace(mesh, ("Lagrange", 1, ({dim},))).'
        )
    integral = Integral(kernel, check_tol(tol, dim, kernel.has_horizon), exterior, integrand)
    if weight is not None:
        if isinstance(weight, Real | fem.Constant):
            raise TypeError(
                "For a weight that is one number or a Constant, multiply the form by it."
            )
        weight = as_pairwise(weight, "weight", "")
    integral = integral._replace(degree=choose_degree([u, v], integral, V.mesh, is_new=True))
    return create_integral(u, v, find_operator(V, integral, weight, has_bonds))


def check_operands(u: Any, v: Any) -> tuple[Expr, Expr]:
    """The user's operands, as UFL expressions of one shape."""
    for name, operand in (("u", u), ("v", v)):
        if not isinstance(operand, Expr | Number):
            raise TypeError(
                f"{name} must be a UFL expression, such as a trial function, a test function or a "
                f"Function, got {type(operand).__name__}."
            )
    u, v = ufl.as_ufl(u), ufl.as_ufl(v)
    if u.ufl_free_indices or v.ufl_free_indices:
        raise ValueError(
            "An operand has a free index. Pass the whole tensor: its parts are summed."
        )
    if u.ufl_shape != v.ufl_shape:
        raise ValueError(f"u and v must have one shape, and have {u.ufl_shape} and {v.ufl_shape}.")
    return u, v


def _choose_numbering(u: Expr, v: Expr) -> fem.FunctionSpace:
    """The P1 space that is to number K's vertices: if possible, one that the operands are in."""
    functions = [w for find in (extract_arguments, extract_coefficients) for w in find(v) + find(u)]
    spaces = [w.ufl_function_space() for w in functions]
    spaces = [V for V in spaces if isinstance(V, fem.FunctionSpace)]
    domains = extract_domains(v) + extract_domains(u)
    if not domains or domains[0].ufl_cargo() is None:
        raise TypeError(
            f"u or v must have a function of a DOLFINx function space, such as {P1}. For a number, "
            "use a fem.Constant."
        )
    msh = spaces[0].mesh if spaces else mesh.Mesh(domains[0].ufl_cargo(), domains[0])
    check_geometry(msh)
    own = [V for V in spaces if is_p1(V.ufl_element()) and not len(V.component())]
    V = own[0] if own else fem.functionspace(msh, ("Lagrange", 1))
    require_dof_indices([V])
    return V


def _check_exterior(exterior: Any, kernel: Kernel, has_bonds: bool) -> None:
    if not isinstance(exterior, Ball) and exterior not in ("all", "none"):
        raise ValueError(f'exterior must be "all", "none" or a Ball, got {exterior!r}.')
    if has_bonds and kernel.metric is not None:
        raise ValueError("bond_form takes no kernel with a metric. Leave the metric out.")
    refusing = {
        "bond_form": has_bonds,
        "A kernel with a metric": kernel.metric is not None,
        "A kernel with a horizon": kernel.has_horizon,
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


def check_tol(tol: float | None, dim: int, has_horizon: bool = False) -> float:
    """The tolerance to use in ``dim`` dimensions, with or without a horizon, given the user's."""
    default, least = 1e-3 if dim == 3 else 1e-5, LEAST_TOL[dim]
    where = " in 3D" * (dim == 3)
    if has_horizon and dim > 1:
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
