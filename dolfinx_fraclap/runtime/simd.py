"""A SIMD vector of doubles for numba.

LLVM's loop vectoriser gives up on the short loops and table look-ups of quadrature. Code written
with these vectors is vectorised by construction, on any processor. They support ``+``, ``-``,
``*``, ``/``, ``min``, ``max`` and ``>=`` (giving 1.0 or 0.0), with each other and with numbers.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from .jit import inline

WIDTH = 8
VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)

Lanes = Any  # for annotations: the type exists in compiled code only


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, VECTOR)


def shuffle(builder: Any, first: Any, second: Any, picks: list[int]) -> Any:
    """IR for the elements ``picks`` of two vectors laid end to end."""
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(picks)), picks)
    return builder.shuffle_vector(first, second, mask)


def broadcast(builder: Any, scalar: Any) -> Any:
    """IR for a vector with ``scalar`` in every lane."""
    empty = ir.Constant(ir.VectorType(scalar.type, WIDTH), None)
    first = builder.insert_element(empty, scalar, ir.IntType(32)(0))
    return shuffle(builder, first, empty, [0] * WIDTH)


def _vector(context: Any, builder: Any, value: Any, value_type: Any) -> Any:
    if value_type == LANES:
        return value
    return broadcast(builder, context.cast(builder, value, value_type, types.float64))


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    array_type, index_type = signature.args[:2]
    array = context.make_array(array_type)(context, builder, args[0])
    index = zip(cgutils.unpack_tuple(builder, args[1]), index_type, strict=True)
    offsets = [context.cast(builder, value, kind, types.intp) for value, kind in index]
    pointer = cgutils.get_item_pointer(context, builder, array_type, array, offsets)
    return builder.bitcast(pointer, VECTOR.as_pointer())


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """WIDTH consecutive entries of a C-ordered array, from the tuple ``index`` on."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=8, typ=VECTOR)

    return LANES(array, index), generate


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Write a vector, or WIDTH copies of a number, where `load` would read."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        vector = _vector(context, builder, args[2], value)
        builder.store(vector, _address(context, builder, signature, args), align=8)

    return types.void(array, index, value), generate


@intrinsic
def zero(_: Any) -> Any:
    """A vector of zeros."""
    return LANES(), lambda *_: ir.Constant(VECTOR, [0.0] * WIDTH)


def _add(builder: Any, x: Any, y: Any) -> Any:
    return builder.fadd(x, y)


def _lesser(builder: Any, x: Any, y: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", x, y), x, y)


def _greater(builder: Any, x: Any, y: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", x, y), x, y)


def _reduction(emit: Callable[[Any, Any, Any], Any]) -> Any:
    @intrinsic
    def reduce(_: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            vector = args[0]
            while (half := vector.type.count // 2) > 0:
                low = shuffle(builder, vector, vector, list(range(half)))
                high = shuffle(builder, vector, vector, list(range(half, 2 * half)))
                vector = emit(builder, low, high)
            return builder.extract_element(vector, ir.IntType(32)(0))

        return types.float64(value), generate

    return reduce


# The sum of a vector's lanes, the least of them, and the greatest.
total, least, greatest = _reduction(_add), _reduction(_lesser), _reduction(_greater)


@intrinsic
def root(_: Any, value: Any) -> Any:
    """√value in each lane."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        sqrt_type = ir.FunctionType(VECTOR, [VECTOR])
        sqrt = cgutils.get_or_insert_function(builder.module, sqrt_type, f"llvm.sqrt.v{WIDTH}f64")
        return builder.call(sqrt, args)

    return LANES(value), generate


def _define(operation: Any, emit: Callable[[Any, Any, Any], Any]) -> None:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            first = _vector(context, builder, args[0], left)
            return emit(builder, first, _vector(context, builder, args[1], right))

        return LANES(left, right), generate

    @overload(operation, jit_options={"forceinline": True})
    def select(left: Any, right: Any) -> Any:
        def implementation(left: Any, right: Any) -> Any:
            return apply(left, right)

        return implementation if LANES in (left, right) else None


_FUSE = ("contract",)
_define(operator.add, lambda builder, x, y: builder.fadd(x, y, flags=_FUSE))
_define(operator.sub, lambda builder, x, y: builder.fsub(x, y, flags=_FUSE))
_define(operator.mul, lambda builder, x, y: builder.fmul(x, y, flags=_FUSE))
_define(operator.truediv, lambda builder, x, y: builder.fdiv(x, y))
_define(operator.ge, lambda builder, x, y: builder.uitofp(builder.fcmp_ordered(">=", x, y), VECTOR))
_define(min, _lesser)
_define(max, _greater)


@inline
def accumulate(array: Any, index: tuple[int, ...], value: Lanes) -> None:
    """Add a vector to what `load` would read."""
    store(array, index, load(array, index) + value)


def padded(count: int) -> int:
    """``count`` rounded up to whole vectors."""
    return -(-count // WIDTH) * WIDTH
