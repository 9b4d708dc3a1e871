"""What a UFL expression is made of, and whether it can be an operand."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import ufl
from dolfinx import default_scalar_type, fem
from ufl import classes
from ufl.algorithms import expand_derivatives, expand_indices, strip_variables
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.algorithms.remove_complex_nodes import remove_complex_nodes
from ufl.classes import Expr
from ufl.corealg.traversal import unique_pre_traversal

from ..operators.components import find_part
from ..operators.spaces import P1

IS_COMPLEX = np.issubdtype(default_scalar_type, np.complexfloating)
# The nodes that have no value within a cell.
_ON_FACETS = {
    classes.Restricted: "a restriction to one side of a facet",
    classes.FacetAvg: "an average over a facet",
    classes.GeometricFacetQuantity: "a quantity of a facet's geometry",
}


class Read(NamedTuple):
    """One component of a Function, or of a test or trial function, or a derivative of that."""

    function: Any
    component: int
    axes: tuple[int, ...] = ()  # along which it is differentiated

    @property
    def element(self) -> Any:
        """The element that gives the component."""
        return find_part(self.function.ufl_function_space(), self.component).element


class Factor(NamedTuple):
    """A node, or its complex conjugate."""

    node: Expr
    is_conjugate: bool


Products = dict[tuple[Factor, ...], Expr]  # a sum of products of factors, with their coefficients


def contains(expression: Expr, kind: Any) -> bool:
    """Whether any node of an expression is of this kind."""
    return any(isinstance(node, kind) for node in unique_pre_traversal(expression))


def lower(expression: Expr) -> Expr:
    """The expression in index notation, with its derivatives carried out."""
    if contains(expression, classes.Derivative):  # for the reason, see `constants.evaluate`
        return expand_derivatives(expression)
    return apply_algebra_lowering(expression)


def conjugate(expression: Expr) -> Expr:
    """The complex conjugate, if PETSc's numbers are complex."""
    return ufl.conj(expression) if IS_COMPLEX else expression


def flatten(expression: Expr) -> Expr:
    """The vector of an expression's components."""
    places = np.ndindex(expression.ufl_shape)
    return ufl.as_vector([expression[place] if place else expression for place in places])


def as_read(node: Expr) -> Read | None:
    """The component that a node stands for, if it is just that."""
    function, indices = node.ufl_operands if isinstance(node, classes.Indexed) else (node, ())
    while isinstance(function, classes.Grad):
        (function,) = function.ufl_operands
    if not isinstance(function, classes.FormArgument) or node.ufl_shape:
        return None
    places, rank = tuple(int(index) for index in indices), len(function.ufl_shape)
    component = int(np.ravel_multi_index(places[:rank], function.ufl_shape)) if rank else 0
    return Read(function, component, places[rank:])


def find_reads(scalars: list[Expr]) -> dict[Read, Expr]:
    """The components that some results of `list_components` depend on, each with its node."""
    reads, seen, waiting = {}, set(), scalars[::-1]
    while waiting:
        if (node := waiting.pop()) not in seen:
            seen.add(node)
            if read := as_read(node):
                reads[read] = node
            else:
                waiting += node.ufl_operands[::-1]
    return reads


def list_components(operand: Expr, msh: Any) -> list[Expr]:
    """The scalar components of an operand, whose indices are all numbers. It is checked."""
    operand = lower(operand)
    if contains(operand, classes.Variable):
        operand = strip_variables(operand)
    operand = operand if IS_COMPLEX else remove_complex_nodes(operand)
    for node in unique_pre_traversal(operand):
        _check_node(node, msh)
    places = np.ndindex(operand.ufl_shape)
    scalars = [expand_indices(operand[place] if place else operand) for place in places]
    for read in find_reads(scalars):
        _check_read(read)
    return scalars


def _check_node(node: Expr, msh: Any) -> None:
    for kind, name in _ON_FACETS.items():
        if isinstance(node, kind):
            raise ValueError(f"An operand needs a value in each cell, and has {name}, {node}.")
    if isinstance(node, classes.FormArgument):
        is_ours = isinstance(node, fem.Function | ufl.Argument)
        if not is_ours or not isinstance(node.ufl_function_space(), fem.FunctionSpace):
            raise TypeError(
                f"u and v must belong to DOLFINx function spaces, such as {P1}. Pass the form of a "
                "mixed element whole, since ufl.extract_blocks gives its blocks plain UFL spaces."
            )
    is_on_mesh = isinstance(node, classes.FormArgument | classes.SpatialCoordinate)
    if is_on_mesh and ufl.domain.extract_unique_domain(node) != msh.ufl_domain():
        raise ValueError("The operands come from different meshes. Make their spaces on one mesh.")


def _check_read(read: Read) -> None:
    function, V = read.function, read.function.ufl_function_space()
    is_known = isinstance(function, fem.Function)
    if not is_known and len(V.component()):
        raise ValueError("The space is a view into another. Use V.sub(i).collapse()[0].")
    if is_known and function.x.array.dtype != default_scalar_type:
        raise ValueError(
            f"A Function has the dtype {function.x.array.dtype}, and this PETSc works with "
            f"{np.dtype(default_scalar_type)}. Create it without a dtype."
        )


def is_uniform(function: Any) -> bool:
    """Whether a function's space has only constants, as that of a real element does."""
    element = function.ufl_element()
    return element.embedded_superdegree == 0 and element in ufl.H1


def multiply_out(expression: Expr, is_factor: Callable[[Expr], bool]) -> Products:
    """A polynomial in some nodes, as a sum of their products. Anything else is refused."""

    @cache
    def visit(node: Expr) -> Products:
        if is_factor(node):
            return {(Factor(node, False),): ufl.as_ufl(1)}
        if not any(map(is_factor, unique_pre_traversal(node))):
            return {} if isinstance(node, classes.Zero) else {(): node}
        return _combine(node, [visit(operand) for operand in node.ufl_operands])

    try:
        return visit(expression)
    finally:
        visit.cache_clear()  # or a cycle would keep the user's functions alive


def _combine(node: Expr, parts: list[Products]) -> Products:
    """The products of a node, given those of its operands."""
    first, last = parts[0], parts[-1]
    if isinstance(node, classes.Sum):
        return _collect([*first.items(), *last.items()])
    if isinstance(node, classes.Product):
        return _collect([(a + b, first[a] * last[b]) for a in first for b in last])
    if isinstance(node, classes.Division) and list(last) == [()]:
        return {factors: value / last[()] for factors, value in first.items()}
    if isinstance(node, classes.Division) and isinstance(node.ufl_operands[1], classes.Variable):
        return {
            factors + next(iter(last)): value for factors, value in first.items()
        }  # see `measure`
    if isinstance(node, classes.IndexSum):  # which runs over the components of the two operands
        return first
    if isinstance(node, classes.Conj):
        return {_conjugates(factors): conjugate(value) for factors, value in first.items()}
    if isinstance(node, classes.Conditional) and list(first) == [()]:
        branches = {key: (parts[1].get(key, 0), last.get(key, 0)) for key in parts[1] | last}
        return {key: ufl.conditional(first[()], *values) for key, values in branches.items()}
    raise ValueError(
        f"A form must be linear in its test and trial functions, and a nonlocal term has {node}. "
        "For a nonlinear problem, write it with a Function, and use NonlinearProblem."
    )


def _conjugates(factors: tuple[Factor, ...]) -> tuple[Factor, ...]:
    return tuple(Factor(node, IS_COMPLEX and not was) for node, was in factors)


def _collect(products: list[tuple[tuple[Factor, ...], Expr]]) -> Products:
    result: Products = {}
    for factors, value in products:
        result[factors] = result.get(factors, 0) + value
    return result
