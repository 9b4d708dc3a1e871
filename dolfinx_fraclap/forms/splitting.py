"""From a UFL form to its nonlocal terms and its local part."""

import math
from typing import Any

import ufl
from dolfinx import fem
from ufl import classes
from ufl.classes import Expr

from ..operators.nonlocal_operator import NonlocalOperator, find_operator, refuse_derivative
from ..operators.spectral.operator import SpectralOperator
from ..runtime import compat
from ..runtime.constants import is_constant_expression
from .broken_operands import BrokenOperand
from .expressions import Factor, conjugate, contains, lower, multiply_out
from .gradient_terms import create_gradient_term
from .measure import INTEGRAL_TYPE, Origin
from .operands import Operand
from .regularity import choose_degree
from .spectral_terms import SpectralOperand, SpectralTerm
from .terms import Term

_KEY = "dolfinx_fraclap"  # in the cache that UFL gives each form, for the use of other libraries


def split(form: Any) -> tuple[tuple[Term, ...], Any]:
    """The nonlocal terms of a form, and its local part or None. A compiled form is all local."""
    if form is None or isinstance(form, ufl.ZeroBaseForm) or (type(form) is int and form == 0):
        return (), None  # UFL's lhs and rhs give the number 0 for a side that has no term
    if isinstance(form, fem.Form):
        return (), form
    if not isinstance(form, ufl.Form):
        raise TypeError(f"Expected a form, got {type(form).__name__}. Is * ufl.dx missing?")
    if not form.integrals_by_type(INTEGRAL_TYPE):
        return (), form if _list_integrals(form) else None
    if _KEY not in form._cache:
        form._cache[_KEY] = _split(form)
    return form._cache[_KEY]


def _list_integrals(form: ufl.Form) -> list[ufl.Integral]:
    return [each for each in form.integrals() if not isinstance(each.integrand(), classes.Zero)]


def _split(form: ufl.Form) -> tuple[tuple[Term, ...], ufl.Form | None]:
    spaces_of(form)
    integrals = _list_integrals(form)
    local = ufl.Form([each for each in integrals if each.integral_type() != INTEGRAL_TYPE])
    pairs = [each for each in integrals if each.integral_type() == INTEGRAL_TYPE]
    terms = tuple(term for each in pairs for term in _find_terms(each))
    found = [term.arguments for term in terms]
    for arguments in found if local.empty() else [*found, local.arguments()]:
        if arguments != form.arguments():
            raise ValueError(
                f"A form of {len(form.arguments())} argument(s) has a term of {len(arguments)}. "
                "Keep the terms with the trial function in a, and the others in L. For that you "
                "can write a, L = ufl.system(F)."
            )
    return terms, None if local.empty() else local


def _find_terms(integral: ufl.Integral) -> list[Term]:
    origin: Origin = integral.metadata()["origin"]
    written = integral.integrand()
    if contains(written, classes.CoordinateDerivative):
        raise ValueError(
            "The derivative of a nonlocal term by the coordinates is not supported, since UFL "
            "cannot see the kernel. Move the mesh, and take a difference of two values of the form."
        )
    if isinstance(integrand := lower(written), classes.Zero):
        return []
    operator = origin.find_operator(written)

    def is_factor(node: Expr) -> bool:
        return origin.is_mark(node) or bool(origin.name_of(node)) or _side_of(node) is not None

    products = multiply_out(integrand, is_factor)
    terms = (_create_term(operator, origin, *product) for product in products.items())
    return [term for term in terms if term.u.summands and term.v.summands]


def _side_of(node: Expr) -> Any:
    """The restricted operand that a node is, with or without indices. Otherwise None."""
    node = node.ufl_operands[0] if isinstance(node, classes.Indexed) else node
    return node if isinstance(node, classes.Restricted) else None


def _create_term(operator: Any, origin: Origin, factors: tuple[Factor, ...], scale: Expr) -> Term:
    sides = {"+": ufl.as_ufl(1), "-": ufl.as_ufl(1)}  # UFL drops the restriction of a number
    for node, is_conjugate in factors:
        if (side := _side_of(node)) is not None:
            (operand,) = side.ufl_operands
            sides[side.side()] = conjugate(operand) if is_conjugate else operand
    if scale.ufl_free_indices or sides["+"].ufl_shape != sides["-"].ufl_shape:
        raise ValueError(
            "A transformation has made an operand a literal tensor, which UFL does not keep apart "
            "from the other. Use a fem.Constant in its place."
        )
    names = [name for node, _ in factors if (name := origin.name_of(node))]
    if len(names) > 1:
        refuse_derivative("twice by its weight or its kernel's parameters")
    if names and names != ["weight"]:
        operator = operator.differentiated(names[0])
    direction = None
    if names == ["weight"]:
        direction, scale = scale, ufl.as_ufl(1)
    if not is_constant_expression(scale):  # it has a function whose space is that of the numbers
        sides["+"], scale = scale * sides["+"], ufl.as_ufl(1)
    is_spectral, is_new = isinstance(operator, SpectralOperator), not origin.has_kinks
    if is_spectral:
        u, v = (SpectralOperand(side, operator) for side in sides.values())
    else:
        operator = _follow_operands(operator, list(sides.values()), is_new)
        create: Any = BrokenOperand if operator.integral.has_jumps else Operand
        u, v = (create(side, operator.domain) for side in sides.values())
        scale = scale * u.factor * v.factor / operator.domain.stretch**2
    if _first_argument(u) < _first_argument(v):
        u, v, operator = v, u, operator.transposed()
    if direction is not None:
        return create_gradient_term(operator, u, v, scale * direction)
    scale = scale.value() if isinstance(scale, classes.ScalarValue) else scale
    return (SpectralTerm if is_spectral else Term)(operator, u, v, scale)


def _follow_operands(
    operator: NonlocalOperator, operands: list[Expr], is_new: bool
) -> NonlocalOperator:
    """The same operator, unless a transformation has made the operands rougher than it takes."""
    V, integral = operator.space, operator.integral
    degree = choose_degree(operands, integral, V.mesh, is_new)
    if degree is None or (integral.degree is not None and degree <= integral.degree):
        return operator
    return find_operator(V, integral._replace(degree=degree), operator.weight, operator.has_bonds)


def _first_argument(operand: Operand) -> float:
    return operand.arguments[0].number() if operand.arguments else math.inf


def is_zero(form: Any) -> bool:
    """Whether a form is None or has no terms."""
    terms, local = split(form)
    return not terms and local is None


def terms_of(forms: Any) -> list[Term]:
    """All nonlocal terms of a form, or of lists of forms to any depth."""
    if isinstance(forms, list | tuple):
        return [term for form in forms for term in terms_of(form)]
    return list(split(forms)[0])


def operators_of(forms: Any) -> list[NonlocalOperator]:
    """The operator of each of the `terms_of` some forms."""
    return [term.operator for term in terms_of(forms)]


def spaces_of(form: Any) -> list[fem.FunctionSpace]:
    """The test space and the trial space, as far as a form has them."""
    if isinstance(form, fem.Form):
        raise TypeError("Pass the UFL form itself, without fem.form.")
    numbers = [argument.number() for argument in form.arguments()]
    if len(set(numbers)) < len(numbers):
        raise ValueError(
            "The form has the functions of several spaces of a MixedFunctionSpace. Pass "
            "ufl.extract_blocks(form) in its place."
        )
    return [argument.ufl_function_space() for argument in form.arguments()]


def has_spaces(form: Any, spaces: list[fem.FunctionSpace]) -> bool:
    """Whether these are the spaces of a form's arguments. It may be compiled."""
    if isinstance(form, fem.Form):
        return compat.compiled_spaces(form) == [V._cpp_object for V in spaces]
    return spaces_of(form) == spaces
