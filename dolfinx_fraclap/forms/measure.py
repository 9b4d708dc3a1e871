"""A nonlocal term as a UFL integral, of a type of its own.

Its integrand is u("+") conj(v("-")), in which the two restrictions mark the operands. It also has a
factor ln(p) for each *parameter* p: a weight, an order or a kernel's expression of Constants. That
factor has no value, and is there so that UFL's transformations reach p. A derivative turns it into
the direction over p, which shows what was differentiated. The integral's metadata hold only what
UFL cannot change.
"""

from typing import Any, NoReturn

import ufl
from ufl import classes
from ufl.classes import Expr
from ufl.corealg.traversal import unique_pre_traversal

from ..operators.nonlocal_operator import NonlocalOperator
from ..operators.spectral.operator import SpectralOperator
from .expressions import contains

INTEGRAL_TYPE = "nonlocal_pair"
ufl.measure.register_integral_type(INTEGRAL_TYPE, "dxy")
_KINKS = classes.Abs | classes.MaxValue | classes.MinValue
_NAMES = {"s": "order s"}


class Origin:
    """The metadata of a nonlocal integral: what it was when the user wrote it.

    Attributes:
        operator: The operator for the parameters that it had then. This keeps its K alive.
        has_kinks: Whether an operand had abs, max_value or min_value, whose derivatives jump.
    """

    def __init__(self, operator: Any, has_kinks: bool) -> None:
        self.operator, self.has_kinks = operator, has_kinks
        self._written: dict[str, Expr] = operator.list_parameters()
        self._labels = {name: classes.Label() for name in self._written}

    def __repr__(self) -> str:
        return str(self.operator)

    @property
    def ufl_signature(self) -> NoReturn:
        """The form compiler asks for this before it does anything else."""
        raise TypeError(
            "DOLFINx cannot compile a nonlocal form. Pass it, without fem.form, to "
            "dolfinx_fraclap's LinearProblem, NonlinearProblem, assemble_matrix, assemble_vector "
            "or assemble_scalar."
        )

    def create_marks(self) -> list[Expr]:
        """The factors that stand for the parameters."""
        pairs = zip(self._written.values(), self._labels.values(), strict=True)
        return [ufl.ln(classes.Variable(*pair)) for pair in pairs]

    def name_of(self, node: Expr) -> str | None:
        """The parameter that a node is, if any."""
        label = node.label() if isinstance(node, classes.Variable) else None
        return next((name for name, own in self._labels.items() if own == label), None)

    def is_mark(self, node: Expr) -> bool:
        """Whether a node is the factor of a parameter."""
        return isinstance(node, classes.Ln) and self.name_of(node.ufl_operands[0]) is not None

    def find_operator(self, integrand: Expr) -> Any:
        """The operator for the parameters that an integrand now has."""
        nodes = {self.name_of(node): node for node in unique_pre_traversal(integrand)}
        changed = {}
        for name, written in self._written.items():
            if name not in nodes:
                raise ValueError(
                    f"A transformation has removed the {_NAMES.get(name, name)} of a nonlocal "
                    "term. Make the term again with the value that you want."
                )
            if (present := nodes[name].expression()) != written:
                changed[name] = present
        return self.operator.with_parameters(changed) if changed else self.operator


def create_integral(u: Expr, v: Expr, operator: NonlocalOperator | SpectralOperator) -> ufl.Form:
    """The form of an operator, which is linear in u and conjugate-linear in v."""
    origin = Origin(operator, contains(u, _KINKS) or contains(v, _KINKS))
    indices = ufl.indices(len(u.ufl_shape))
    sides = [_keep(u)("+"), _keep(v)("-")]
    first, second = (side[indices] for side in sides) if indices else sides
    # As in a real form, the test function may come first.
    is_swapped = any(argument.number() == 0 for argument in ufl.algorithms.extract_arguments(u))
    integrand = ufl.conj(first) * second if is_swapped else first * ufl.conj(second)
    for mark in origin.create_marks():
        integrand *= mark
    domain = operator.space.mesh.ufl_domain()
    return integrand * ufl.Measure(INTEGRAL_TYPE, domain=domain, metadata={"origin": origin})


def _keep(operand: Expr) -> Expr:
    """An operand that UFL will restrict. It does not do that to a literal."""
    return ufl.variable(operand) if isinstance(operand, classes.ConstantValue) else operand
