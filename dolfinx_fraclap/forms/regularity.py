"""How smooth operands are, and so which functions K must be on."""

from typing import Any

import ufl
from dolfinx import fem
from ufl import classes
from ufl.checks import is_cellwise_constant
from ufl.classes import Expr
from ufl.corealg.traversal import unique_pre_traversal

from ..integration.ball import Ball
from ..integration.integral import Integral
from ..operators.spaces import P1, SIMPLICES, USE_SIMPLICES, is_p1
from ..pairwise import Pairwise
from ..runtime.constants import is_constant_expression
from .expressions import Read, contains, find_reads, is_uniform, list_components

_HIGH = 2  # stands for any degree above 1


def choose_degree(operands: list[Expr], integral: Integral, msh: Any, is_new: bool) -> int | None:
    """The degree of the functions with jumps that K needs, or None if continuous P1 will do.

    Only an operand that ``is_new`` is searched for switches. A derivative of abs has one too.
    """
    scalars = [scalar for operand in operands for scalar in list_components(operand, msh)]
    reads, switches = find_reads(scalars), _list_switches(scalars) if is_new else []
    if integral.ignores_constants:
        _refuse_for_differences(list(reads), switches, msh)
    is_continuous = all(map(_is_continuous, reads)) and not switches
    is_continuous &= not any(map(_is_of_the_cell, _list_nodes(scalars)))
    if is_continuous and msh.topology.cell_type.name in SIMPLICES:
        return None
    if integral.ignores_constants:
        _refuse_for_jumps(integral)
    return 0 if _is_constant_in_cells(scalars, msh) else 1


def _list_nodes(scalars: list[Expr]) -> list[Expr]:
    return [node for scalar in scalars for node in unique_pre_traversal(scalar)]


def _is_continuous(read: Read) -> bool:
    """Whether a component is known by its values at the vertices."""
    is_number = isinstance(read.function, fem.Function) and is_uniform(read.function)
    return not read.axes and (is_number or is_p1(read.element))


def _is_of_the_cell(node: Expr) -> bool:
    is_geometric = isinstance(node, classes.GeometricQuantity | classes.CellAvg)
    return is_geometric and not isinstance(node, classes.SpatialCoordinate)


def _degree_of(read: Read, msh: Any) -> int:
    """The degree of the polynomial that a component is in each cell."""
    if read.element.is_quadrature:
        return _HIGH
    degree = read.element.embedded_superdegree
    if msh.topology.cell_type.name not in SIMPLICES:
        return _HIGH if degree else 0
    return max(degree - len(read.axes), 0)


def _is_constant_in_cells(scalars: list[Expr], msh: Any) -> bool:
    quantities = [n for n in _list_nodes(scalars) if isinstance(n, classes.GeometricQuantity)]
    degrees = [_degree_of(read, msh) for read in find_reads(scalars)]
    return not any(degrees) and all(map(is_cellwise_constant, quantities))


def _list_switches(scalars: list[Expr]) -> list[Expr]:
    """The nodes at which an expression can jump, though its functions do not."""
    nodes = (n for n in _list_nodes(scalars) if isinstance(n, classes.Condition | classes.Atan2))
    return [node for node in nodes if not is_constant_expression(node)]


def _refuse_for_differences(reads: list[Read], switches: list[Expr], msh: Any) -> None:
    """Refuse what is not linear enough in each cell. Its projection would have another energy."""
    for read in reads:
        if _degree_of(read, msh) > 1:
            remedy = f"Use P1: {P1}." if msh.topology.cell_type.name in SIMPLICES else USE_SIMPLICES
            raise ValueError(
                "A form of differences takes functions that are linear in each cell, and one is in "
                f"{read.element}. Only product_form takes any element. {remedy}"
            )
    for node in switches:
        if not _is_constant_in_cells([node], msh):
            name = "atan2" if isinstance(node, classes.Atan2) else "a conditional or a sign"
            raise ValueError(
                f"An operand has {name}, so it can jump within a cell. Write a continuous one with "
                "ufl.max_value, ufl.min_value or abs."
            )


def _refuse_for_jumps(integral: Integral) -> None:
    kernel: Any = integral.kernel
    refusing = {
        "an order that varies": isinstance(kernel.order, Pairwise),
        "a Ball as its exterior": isinstance(integral.exterior, Ball),
    }
    for name in filter(refusing.get, refusing):
        raise ValueError(
            f"A form with {name} takes no operand that can jump between cells. Use {P1}, and no "
            "derivative."
        )


def find_far_value(scalar: Expr) -> Expr:
    """An operand's value beyond the mesh, where its derivatives and functions with jumps are 0."""
    reads = find_reads([scalar])
    zeros = {node: classes.Zero() for r, node in reads.items() if r.axes or r.element not in ufl.H1}
    try:
        far = ufl.replace(scalar, zeros)
    except (ValueError, ZeroDivisionError):
        raise ValueError(
            f"The operand {scalar} is not finite beyond the mesh, where a function that can jump "
            'is 0. If nothing beyond the mesh is to take part, pass exterior="none".'
        ) from None
    if contains(far, classes.FormArgument | classes.GeometricQuantity):
        raise ValueError(
            "A form with an exterior cannot have both an operand that jumps between cells and a "
            f"continuous part, here {far}. Put all functions into a space of the family "
            '"DG", in which they are 0 beyond the mesh, or pass exterior="none".'
        )
    return far
