"""Arithmetic expressions in x, y and z. They are parsed and evaluated here, never run as Python."""

import ast
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NoReturn

import numpy as np

from ..meshes.embedding import COORDINATES, identity
from ..meshes.mesh_data import MeshData
from ..runtime.arrays import Reals
from .spelling import plain_symbols, respell

MAX_LENGTH = 1000
MAX_DEPTH = 100

_Node = Callable[[Reals], Any]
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
    f"Use numbers, {', '.join([*COORDINATES, *_CONSTANTS])}, + - * / ** ^, one of < <= > >=, "
    f"and the functions {', '.join(_FUNCTIONS)}."
)


class Expression:
    """The value of a command-line option, as a function of position."""

    def __init__(self, option: str, text: str) -> None:
        self._name, self._embedding = f"{option} {text!r}", identity(len(COORDINATES))
        self._root, self._names = _parse(self._name, text)
        self.is_constant = self._names.isdisjoint(COORDINATES)
        if self.is_constant:
            self(np.zeros((len(COORDINATES), 1)))  # a constant that overflows is refused at once

    def place(self, data: MeshData) -> None:
        """Take the points of this mesh from now on, and refuse a coordinate that it lacks."""
        self._embedding = data._embedding
        varying = self._embedding.varying()
        if extra := self._names.intersection(COORDINATES).difference(varying):
            raise ValueError(
                f"{self._name} uses {min(extra)}, but the mesh has only {', '.join(varying)}."
            )

    def __call__(self, points: Reals, *, at_poles: float | None = None) -> Reals:
        """Values at the mesh's ``points``, (axis, point), in terms of its file's coordinates.

        An infinite one is refused, unless ``at_poles`` is given to stand for it.
        """
        placed = points if self._embedding.is_identity() else self._embedding.place(points.T).T
        with np.errstate(all="ignore"):
            values = self._root(placed) + np.zeros(points.shape[1])
        if at_poles is not None:
            values[np.isinf(values)] = at_poles
        if not (finite := np.isfinite(values)).all():
            fault = f"is {values[finite.argmin()]}"
            self.refuse(fault, points[:, finite.argmin()], "It must be finite on the whole domain.")
        return values

    def refuse(self, fault: str, point: Reals, remedy: str) -> NoReturn:
        """Raise the error that the expression has a ``fault`` at a point of the mesh."""
        shown = COORDINATES.index(self._embedding.varying()[-1]) + 1
        where = ", ".join(f"{x:.4g}" for x in self._embedding.place(point[None])[0, :shown])
        raise ValueError(f"{self._name} {fault} at ({where}). {remedy}")


def parse_number(text: str) -> float:
    """The value of a flag: a number, or an expression without coordinates, such as 1/2."""
    try:
        return float(plain_symbols(text))
    except ValueError:
        root, names = _parse(repr(text), text, "Write a number such as 0.5, 1/2 or 1e-3.")
    if not names.isdisjoint(COORDINATES):
        raise ValueError(f"{text!r} depends on the position. Write a number such as 0.5 or 1/2.")
    with np.errstate(all="ignore"):
        return float(root(np.empty(0)))


class _GrammarError(Exception):
    """A fault in an expression. The arguments are its cause and a remedy."""


def _parse(label: str, text: str, remedy: str | None = None) -> tuple[_Node, set[str]]:
    """The function and the names that it uses. A refusal shows a spelling that works, if any."""
    if len(text) > MAX_LENGTH:
        raise ValueError(
            f"{label[:30]}… has {len(text)} characters, and the limit is {MAX_LENGTH}."
        )
    text = plain_symbols(text.lower())
    try:
        return _compile(text)
    except _GrammarError as error:
        cause, remedy = error.args[0], remedy or error.args[1]
    guess = respell(text, [*COORDINATES, *_CONSTANTS], _FUNCTIONS)
    with suppress(_GrammarError):
        _compile(guess)
        remedy = f"Write {guess!r}."
    raise ValueError(f"{label}: {cause}. {remedy}")


def _compile(text: str) -> tuple[_Node, set[str]]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about spellings such as 2if, which are refused anyway
            tree = ast.parse(text.strip().replace("^", "**"), mode="eval")
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise _GrammarError("it is not an arithmetic expression", _GRAMMAR) from None
    root = _translate(tree.body, 0)
    return root, {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}


def _translate(node: ast.expr, depth: int) -> _Node:
    if depth > MAX_DEPTH:
        raise _GrammarError(f"it is nested more than {MAX_DEPTH} operations deep", "Simplify it.")
    match node:
        case ast.Constant(value=int(number) | float(number)) if not isinstance(number, bool):
            value = np.float64(str(number))  # through text, so that a huge integer becomes inf
            return lambda _: value
        case ast.Name(id=name) if name in _CONSTANTS:
            return lambda _: _CONSTANTS[name]
        case ast.Name(id=name) if name in COORDINATES:
            return lambda points: points[COORDINATES.index(name)]
        case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
            function, operands = _OPERATORS[type(op)], [operand]
        case ast.BinOp(left=left, op=binary, right=right) if type(binary) in _OPERATORS:
            function, operands = _OPERATORS[type(binary)], [left, right]
        case ast.Compare(left=left, ops=[test], comparators=[right]) if type(test) in _OPERATORS:
            function, operands = _OPERATORS[type(test)], [left, right]
        case ast.Call(func=ast.Name(id=name), args=operands, keywords=[]) if name in _FUNCTIONS:
            function = _FUNCTIONS[name]
            if len(operands) != function.nin:
                raise _GrammarError(f"{name} takes {function.nin} argument(s)", _GRAMMAR)
        case _:
            raise _GrammarError(f"{ast.unparse(node)} is not allowed", _GRAMMAR)
    children = [_translate(operand, depth + 1) for operand in operands]
    return lambda points: function(*(child(points) for child in children)) * 1.0
