"""Sums and multiples of nonlocal terms and UFL forms."""

from collections.abc import Iterator
from numbers import Number
from typing import Any, NamedTuple

import numpy as np
import ufl
from dolfinx import default_scalar_type, fem
from ufl.classes import Expr, Zero

from ..operators.nonlocal_operator import NonlocalOperator
from ..runtime import compat
from ..runtime.constants import evaluate, is_constant_expression


class Term(NamedTuple):
    """scale × the operator's form at (u, v). If one of the two is the test function, it is v."""

    operator: NonlocalOperator
    u: ufl.Argument | fem.Function
    v: ufl.Argument | fem.Function
    scale: Any  # a number, or a UFL expression of Constants

    def factor(self) -> complex:
        """The scale's present value."""
        value = evaluate(self.scale) if isinstance(self.scale, Expr) else complex(self.scale)
        if value.imag and not np.issubdtype(default_scalar_type, np.complexfloating):
            raise TypeError(f"A nonlocal form is scaled by {value}, which needs a complex PETSc.")
        return value if value.imag else value.real


class NonlocalForm:
    """A sum of nonlocal terms and UFL forms. `fractional_laplacian` makes one.

    It adds to and subtracts from UFL forms and other nonlocal forms of the same arguments, and
    scales by numbers, constants (``fem.Constant``) and UFL expressions of those.

    Example:
        For the hat function on (−1, 1), these two terms add up to 8 ln(2) / π + 2 / 3.

        >>> V = fem.functionspace(fl.create_interval(MPI.COMM_WORLD, h=0.1), ("Lagrange", 1))
        >>> u = fem.Function(V)
        >>> u.interpolate(lambda x: 1 - abs(x[0]))
        >>> energy = 2 * fl.fractional_laplacian(u, u, s=0.5) + ufl.inner(u, u) * ufl.dx
        >>> value = V.mesh.comm.allreduce(fl.assemble_scalar(energy))
        >>> print(f"{value.real:.3f}")
        2.432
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
        scale = _checked(scale)
        terms = tuple(term._replace(scale=scale * term.scale) for term in self._terms)
        return NonlocalForm(terms, None if self._local is None else split(scale * self._local)[1])

    __rmul__ = __mul__

    def __truediv__(self, scale: Any) -> "NonlocalForm":
        return self * (1.0 / _checked(scale))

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


def _checked(scale: Any) -> Any:
    if isinstance(scale, np.ndarray) and scale.ndim == 0:  # such as a Constant's value
        scale = scale.item()
    if isinstance(scale, Number) or is_constant_expression(scale):
        return scale
    raise TypeError(
        f"A nonlocal form scales by a number or a scalar Constant, got {scale}. It is already an "
        "integral, so it takes no ufl.dx. For a coefficient that varies in space, pass a DG0 "
        "Function as the form's weight=."
    )


def split(form: Any) -> tuple[tuple[Term, ...], Any]:
    """The nonlocal terms of a form, and its local part or None. A compiled form is all local."""
    if isinstance(form, NonlocalForm):
        return form._terms, form._local
    if form is None or isinstance(form, ufl.ZeroBaseForm):
        return (), None
    if isinstance(form, ufl.Form):
        is_zero = all(isinstance(part.integrand(), Zero) for part in form.integrals())
        return (), None if is_zero else form
    if isinstance(form, fem.Form):
        return (), form
    raise TypeError(f"Expected a form, got {type(form).__name__}. Is * ufl.dx missing?")


def is_zero(form: Any) -> bool:
    """Whether a form is None or has no terms."""
    terms, local = split(form)
    return not terms and local is None


def operators_of(forms: Any) -> list[NonlocalOperator]:
    """The operators of all nonlocal terms in a form, or in lists of forms to any depth."""
    if isinstance(forms, list | tuple):
        return [operator for form in forms for operator in operators_of(form)]
    return [term.operator for term in split(forms)[0]]


def spaces_of(form: Any) -> list[fem.FunctionSpace]:
    """The test space and the trial space, as far as a form has them."""
    if isinstance(form, fem.Form):
        raise TypeError("Pass the UFL form itself, without fem.form.")
    return [argument.ufl_function_space() for argument in form.arguments()]


def has_spaces(form: Any, spaces: list[fem.FunctionSpace]) -> bool:
    """Whether these are the spaces of a form's arguments. It may be compiled."""
    if isinstance(form, fem.Form):
        return compat.compiled_spaces(form) == [V._cpp_object for V in spaces]
    return spaces_of(form) == spaces


def derivative(F: Any, u: fem.Function) -> Any:
    """The Jacobian of a residual with respect to u, or None if it does not depend on u."""
    terms, local = split(F)
    du = ufl.TrialFunction(u.function_space)
    terms = tuple(term._replace(u=du) for term in terms if term.u is u)
    # Left for the form compiler to expand: see `evaluate`.
    has_u = local is not None and u in local.coefficients()
    local = ufl.derivative(local, u, du) if has_u else None
    return NonlocalForm(terms, local) if terms else local
