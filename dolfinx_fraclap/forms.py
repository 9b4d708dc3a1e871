"""Nonlocal forms, and their algebra with UFL's."""

from collections.abc import Iterator
from numbers import Number, Real
from typing import Any, NamedTuple

import numpy as np
import ufl
from dolfinx import default_scalar_type, fem
from ufl.classes import ConstantValue, Expr, Label, MultiIndex, Zero
from ufl.corealg.traversal import traverse_unique_terminals

from .integration.ball import Ball
from .integration.integral import Integral
from .integration.profiles import singularity_of
from .kernels import Fractional, Kernel, Radial
from .operators import Operator, find_operator
from .spaces import check_space


class Term(NamedTuple):
    """scale × the operator's form at (u, v). If one of the two is the test function, it is v."""

    operator: Operator
    u: ufl.Argument | fem.Function
    v: ufl.Argument | fem.Function
    scale: Any  # a number, or a UFL expression of Constants

    def factor(self) -> complex:
        """The scale's present value."""
        scale = ufl.as_ufl(self.scale)
        constants = [x for x in traverse_unique_terminals(scale) if isinstance(x, fem.Constant)]
        value = complex(scale((), {constant: constant.value.tolist() for constant in constants}))
        if value.imag and not np.issubdtype(default_scalar_type, np.complexfloating):
            raise TypeError(f"A nonlocal form is scaled by {value}, which needs a complex PETSc.")
        return value if value.imag else value.real


class NonlocalForm:
    """A sum of nonlocal terms and UFL forms. `fractional_laplacian` makes one.

    It adds to and subtracts from UFL forms and other nonlocal forms of the same arguments, and
    scales by numbers, constants (``fem.Constant``) and UFL expressions of those.
    """

    __array_ufunc__ = None  # so that NumPy's scalars defer to __rmul__

    def __init__(self, terms: tuple[Term, ...], local: ufl.Form | None) -> None:
        self._terms, self._local = terms, local

    def arguments(self) -> tuple[ufl.Argument, ...]:
        """The test function and the trial function, as far as the form has them."""
        return tuple(w for w in (self._terms[0].v, self._terms[0].u) if isinstance(w, ufl.Argument))

    def __add__(self, other: Any) -> "NonlocalForm":
        if isinstance(other, Number) and other == 0:
            return self
        if not isinstance(other, NonlocalForm | ufl.Form | ufl.ZeroBaseForm):
            raise TypeError(
                f"Only forms add to a nonlocal form, got {type(other).__name__}. Is * ufl.dx "
                "missing?"
            )
        terms, local = split(other)
        if not terms and local is None:
            return self
        if len(other.arguments()) != len(self.arguments()):
            raise ValueError(
                f"A form of {len(self.arguments())} argument(s) cannot be added to one of "
                f"{len(other.arguments())}. Keep the terms with the trial function in a, and the "
                "others in L."
            )
        if spaces_of(other) != spaces_of(self):
            raise ValueError(
                "The forms' arguments come from different spaces. Make them from one space, or "
                "put them in separate blocks."
            )
        parts = [part for part in (self._local, local) if part is not None]
        return NonlocalForm(self._terms + terms, sum(parts) if parts else None)

    __radd__ = __add__

    def __mul__(self, scale: Any) -> "NonlocalForm":
        _check_scale(scale)
        terms = tuple(term._replace(scale=scale * term.scale) for term in self._terms)
        return NonlocalForm(terms, None if self._local is None else split(scale * self._local)[1])

    __rmul__ = __mul__

    def __truediv__(self, scale: Any) -> "NonlocalForm":
        _check_scale(scale)
        return self * (1.0 / scale)

    def __neg__(self) -> "NonlocalForm":
        return self * -1

    def __pos__(self) -> "NonlocalForm":
        return self

    def __sub__(self, other: Any) -> "NonlocalForm":
        return self + -other

    def __rsub__(self, other: Any) -> "NonlocalForm":
        return -self + other

    def __iter__(self) -> Iterator[Any]:
        # dolfinx.fem.form returns what it does not know unchanged, but it iterates what it can.
        raise TypeError(
            "DOLFINx cannot compile a nonlocal form. Pass it, without fem.form, to "
            "dolfinx_fraclap's LinearProblem, NonlinearProblem, assemble_matrix, assemble_vector "
            "or assemble_scalar."
        )


def _check_scale(scale: Any) -> None:
    if isinstance(scale, Number):
        return
    if isinstance(scale, Expr) and scale.ufl_shape == ():
        constant = fem.Constant | ConstantValue | MultiIndex | Label
        if all(isinstance(x, constant) for x in traverse_unique_terminals(scale)):
            return
    raise TypeError(
        f"A nonlocal form scales by a number or a scalar Constant, got {scale}. It is already an "
        "integral, so it takes no ufl.dx, and no coefficient that varies in space."
    )


def split(form: Any) -> tuple[tuple[Term, ...], Any]:
    """The nonlocal terms of a form, and its local part or None. A compiled form is all local."""
    if isinstance(form, NonlocalForm):
        return form._terms, form._local
    if form is None or isinstance(form, ufl.ZeroBaseForm):
        return (), None
    if isinstance(form, ufl.Form):
        return (), None if all(
            isinstance(part.integrand(), Zero) for part in form.integrals()
        ) else form
    if isinstance(form, fem.Form):
        return (), form
    raise TypeError(f"Expected a form, got {type(form).__name__}. Is * ufl.dx missing?")


def spaces_of(form: Any) -> list[fem.FunctionSpace]:
    """The test space and the trial space, as far as a form that is not compiled has them."""
    return [argument.ufl_function_space() for argument in form.arguments()]


def derivative(F: Any, u: fem.Function) -> Any:
    """The Jacobian of a residual with respect to u, or None if it does not depend on u."""
    terms, local = split(F)
    du = ufl.TrialFunction(u.function_space)
    terms = tuple(term._replace(u=du) for term in terms if term.u is u)
    if local is not None:
        local = split(ufl.algorithms.expand_derivatives(ufl.derivative(local, u, du)))[1]
    return NonlocalForm(terms, local) if terms else local


def fractional_laplacian(
    u: ufl.Argument | fem.Function,
    v: ufl.Argument | fem.Function,
    s: float,
    *,
    tol: float | None = None,
    exterior: str | Ball = "all",
) -> NonlocalForm:
    """The form of the integral fractional Laplacian (−Δ)^s. Call it on all ranks.

    It is C(d, s)/2 ∬ (u(x) − u(y)) (v(x) − v(y)) / |x − y|^(d + 2s), over all of space. Beyond the
    mesh, u keeps the one value that it has on the mesh's boundary.

    Args:
        u: The trial function of a P1 space. A ``Function`` in its place gives a residual.
        v: The test function of the same space. A ``Function`` for both gives an energy.
        s: The order, in (0, 1).
        tol: A bound on the relative error of the energy of every discrete function, from 1e-10 to
            1e-2, and by default 1e-5. In 3D it is at least 1e-6, and by default 1e-3.
        exterior: The part of space outside the mesh that interacts with it: ``"all"``; ``"none"``,
            for the regional operator, which constrains no dof; or the complement of a `Ball`.
    """
    return nonlocal_form(u, v, Fractional(s), tol=tol, exterior=exterior)


def nonlocal_form(
    u: ufl.Argument | fem.Function,
    v: ufl.Argument | fem.Function,
    kernel: Kernel,
    *,
    tol: float | None = None,
    exterior: str | Ball = "all",
) -> NonlocalForm:
    """½∬ (u(x) − u(y)) (v(x) − v(y)) γ(|x − y|), for a kernel γ ≥ 0 from `kernels`.

    The other arguments are those of `fractional_laplacian`.
    """
    if not isinstance(exterior, Ball) and exterior not in ("all", "none"):
        raise ValueError(f'exterior must be "all", "none" or a Ball, got {exterior!r}.')
    return _create_form(u, v, kernel, tol, exterior, False)


def product_form(
    u: ufl.Argument | fem.Function,
    v: ufl.Argument | fem.Function,
    kernel: Kernel,
    *,
    tol: float | None = None,
) -> NonlocalForm:
    """∬ u(y) k(|x − y|) v(x) over the mesh, for an integrable kernel k. It constrains no dof.

    The arguments are those of `nonlocal_form`, but the error is within ``tol`` times the norm of
    the operator with the kernel |k|, since the energy of a rough function can be arbitrarily small.
    """
    return _create_form(u, v, kernel, tol, "none", True)


def _create_form(
    u: Any, v: Any, kernel: Kernel, tol: float | None, exterior: str | Ball, product: bool
) -> NonlocalForm:
    if not isinstance(kernel, Kernel):
        raise TypeError(
            f"kernel must come from dolfinx_fraclap.kernels, got {kernel!r}. For a function of r, "
            "use kernels.Radial(function, singularity)."
        )
    numbers = [w.number() if isinstance(w, ufl.Argument) else None for w in (u, v)]
    if numbers[0] == 0:  # the form is symmetric
        u, v, numbers = v, u, numbers[::-1]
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
    if (power := singularity_of(kernel, dim)) >= (limit := dim if product else dim + 2) and (
        product or isinstance(kernel, Radial)
    ):
        raise ValueError(
            f"The kernel grows like r^-{power:g} at zero, so this integral is infinite. In {dim}D "
            f"its singularity must be below {limit}."
        )
    integral = Integral(kernel, check_tol(tol, dim), exterior, product)
    return NonlocalForm((Term(find_operator(V, integral), u, v, 1),), None)


def check_tol(tol: float | None, dim: int) -> float:
    """The tolerance to use in ``dim`` dimensions, given the user's."""
    default, least = (1e-3, 1e-6) if dim == 3 else (1e-5, 1e-10)
    if tol is None:
        return default
    if not isinstance(tol, Real):
        raise TypeError(f"tol must be a real number, got {tol!r}.")
    if not least <= tol <= 1e-2:
        raise ValueError(
            f"tol must lie between {least:g} and 0.01{' in 3D' * (dim == 3)}, got {tol}. Leave it "
            f"out for the default, {default:g}."
        )
    return float(tol)
