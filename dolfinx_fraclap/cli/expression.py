"""Arithmetic expressions in x, y and z. They are parsed and evaluated here, never run as Python."""

import ast
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

MAX_LENGTH = 1000
MAX_DEPTH = 100

_Node = Callable[[NDArray[np.float64]], Any]
_COORDINATES = ("x", "y", "z")
_CONSTANTS = {"pi": np.pi, "e": np.e}
_UNARY = ("sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "log", "sqrt", "abs", "sign")
_FUNCTIONS: dict[str, np.ufunc] = {name: getattr(np, name) for name in _UNARY} | {
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "atan2": np.arctan2,
    "hypot": np.hypot,
    "min": np.minimum,
    "max": np.maximum,
}
_OPERATORS: dict[type, np.ufunc] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
}
_GRAMMAR = (
    f"Use numbers, {', '.join([*_COORDINATES, *_CONSTANTS])}, + - * / ** ^, one of < <= > >=, "
    f"and the functions {', '.join(_FUNCTIONS)}."
)


class Expression:
    """The value of a command-line option, as a function of position."""

    def __init__(self, option: str, text: str) -> None:
        self._name, self._dim = f"{option} {text!r}", len(_COORDINATES)
        if len(text) > MAX_LENGTH:
            raise ValueError(f"{option} has {len(text)} characters, and the limit is {MAX_LENGTH}.")
        try:
            tree = ast.parse(text.strip().replace("^", "**"), mode="eval")
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise ValueError(f"{self._name} is not an arithmetic expression. {_GRAMMAR}") from None
        self._root = self._translate(tree.body, 0)
        self._names = {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}
        if self._names.isdisjoint(_COORDINATES):
            self(np.zeros((len(_COORDINATES), 1)))  # a constant that overflows is refused at once

    def set_dimension(self, dim: int) -> None:
        """Refuse a coordinate that the mesh does not have."""
        self._dim = dim
        if extra := self._names.intersection(_COORDINATES[dim:]):
            raise ValueError(
                f"{self._name} uses {min(extra)}, but the mesh has only "
                f"{', '.join(_COORDINATES[:dim])}."
            )

    def __call__(self, points: NDArray[np.float64]) -> NDArray[np.float64]:
        """Values at ``points``, (axis, point)."""
        with np.errstate(all="ignore"):
            values = self._root(points) + np.zeros(points.shape[1])
        if not (finite := np.isfinite(values)).all():
            where = ", ".join(f"{x:.4g}" for x in points[: self._dim, finite.argmin()])
            raise ValueError(
                f"{self._name} is {values[finite.argmin()]} at ({where}). It must be finite on the "
                "whole domain."
            )
        return values

    def _translate(self, node: ast.expr, depth: int) -> _Node:
        if depth > MAX_DEPTH:
            raise ValueError(f"{self._name} is nested more than {MAX_DEPTH} operations deep.")
        match node:
            case ast.Constant(value=int(number) | float(number)) if not isinstance(number, bool):
                value = np.float64(str(number))  # through text, so that a huge integer becomes inf
                return lambda _: value
            case ast.Name(id=name) if name in _CONSTANTS:
                return lambda _: _CONSTANTS[name]
            case ast.Name(id=name) if name in _COORDINATES:
                return lambda points: points[_COORDINATES.index(name)]
            case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
                function, operands = _OPERATORS[type(op)], [operand]
            case ast.BinOp(left=left, op=binary, right=right) if type(binary) in _OPERATORS:
                function, operands = _OPERATORS[type(binary)], [left, right]
            case ast.Compare(left=left, ops=[test], comparators=[right]) if (
                type(test) in _OPERATORS
            ):
                function, operands = _OPERATORS[type(test)], [left, right]
            case ast.Call(func=ast.Name(id=name), args=operands, keywords=[]) if name in _FUNCTIONS:
                function = _FUNCTIONS[name]
                if len(operands) != function.nin:
                    raise ValueError(f"{self._name}: {name} takes {function.nin} argument(s).")
            case _:
                raise ValueError(f"{self._name}: {ast.unparse(node)} is not allowed. {_GRAMMAR}")
        children = [self._translate(operand, depth + 1) for operand in operands]
        return lambda points: function(*(child(points) for child in children)) * 1.0
