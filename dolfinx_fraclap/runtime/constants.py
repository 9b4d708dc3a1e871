"""Numbers that are given as UFL expressions of ``Constant``s, and follow their values."""

from typing import Any

import numpy as np
from dolfinx import default_scalar_type, fem
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.classes import ConstantValue, Derivative, Expr, Label, MultiIndex
from ufl.corealg.traversal import traverse_unique_terminals, unique_pre_traversal
from ufl.utils.stacks import StackDict


def is_constant_expression(value: Any) -> bool:
    """Whether a value is a scalar UFL expression of numbers and ``Constant``s alone."""
    if not isinstance(value, Expr) or value.ufl_shape != ():
        return False
    constant = fem.Constant | ConstantValue | MultiIndex | Label
    return all(isinstance(x, constant) for x in traverse_unique_terminals(value))


def evaluate(expression: Expr) -> complex:
    """The present value of such an expression.

    UFL's own evaluation starts with expand_derivatives, which on Python 3.13 keeps all that it has
    seen alive. So it is used only where there is a derivative.
    """
    constants = [x for x in traverse_unique_terminals(expression) if isinstance(x, fem.Constant)]
    values = {constant: constant.value.tolist() for constant in constants}
    if any(isinstance(node, Derivative) for node in unique_pre_traversal(expression)):
        return complex(expression((), values))
    return complex(apply_algebra_lowering(expression).evaluate((), values, (), StackDict()))


def evaluate_scalar(value: Any) -> complex:
    """The present value of a number or of such an expression, if PETSc's scalars can hold it."""
    value = evaluate(value) if isinstance(value, Expr) else complex(value)
    if value.imag and not np.issubdtype(default_scalar_type, np.complexfloating):
        raise TypeError(f"A nonlocal form has the factor {value}, which needs a complex PETSc.")
    return value if value.imag else value.real
