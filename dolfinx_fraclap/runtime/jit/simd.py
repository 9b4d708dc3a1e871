"""SIMD vectors for numba, in double and in single precision.

LLVM's loop vectoriser gives up on the short loops and table look-ups of quadrature. Code written
with these vectors is vectorised by construction, on any processor. They support ``+``, ``-``,
``*``, ``/``, ``min``, ``max`` and ``>=`` (giving 1.0 or 0.0), with each other and with numbers.

A vector has the precision of the array that it was loaded from. A number takes the precision of
the vector that it meets, and of two different vectors the result is double.

A *wide* vector fills 64 bytes. In double precision it is an ordinary one. In single precision it is
two, end to end, and an ordinary vector that meets it counts for each of them.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numba.np.numpy_support import as_dtype

WIDTH = 8
_FUSE = ("contract",)  # a product and a sum may become one instruction
_AHEAD = 2048  # bytes: about what memory delivers while one request is on its way

Lanes = Any  # for annotations: the type exists in compiled code only


class LanesType(types.Type):
    """numba's type of a vector, with what is needed to write IR on its bits."""

    def __init__(self, number: types.Float, count: int = WIDTH) -> None:
        super().__init__(f"Lanes({number}, {count})")
        self.dtype, self.count, self.limits = number, count, np.finfo(as_dtype(number))
        self.element = ir.FloatType() if number == types.float32 else ir.DoubleType()
        self.integer = ir.IntType(number.bitwidth)
        self.vector = ir.VectorType(self.element, count)
        self.integers = ir.VectorType(self.integer, count)

    def bits_of(self, number: float) -> int:
        """A number's bits, in this precision."""
        return int(self.limits.dtype.type(number).view(f"i{self.limits.dtype.itemsize}"))

    def each(self, bits: int) -> Any:
        """IR for an integer in every lane."""
        return ir.Constant(self.integers, [bits] * self.count)


_DOUBLES = LanesType(types.float64)


def wide_count(number: type[np.floating]) -> int:
    """The number of lanes in a wide vector."""
    return WIDTH * np.dtype(np.double).itemsize // np.dtype(number).itemsize


def wide_type(number: types.Float) -> LanesType:
    """Numba's type of a wide vector."""
    return LanesType(number, wide_count(as_dtype(number).type))


def _type_in(model: Any, value: Any) -> LanesType:
    """The type that a number or a vector takes in the precision of an array or another vector."""
    counts = [each.count for each in (model, value) if isinstance(each, LanesType)]
    return LanesType(model.dtype, max(counts, default=WIDTH))


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: LanesType) -> None:
        super().__init__(manager, numba_type, numba_type.vector)


def shuffle(builder: Any, first: Any, second: Any, picks: list[int]) -> Any:
    """IR for the elements ``picks`` of two vectors laid end to end."""
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(picks)), picks)
    return builder.shuffle_vector(first, second, mask)


def broadcast(builder: Any, scalar: Any, count: int) -> Any:
    """IR for a vector with ``scalar`` in each of so many lanes."""
    empty = ir.Constant(ir.VectorType(scalar.type, count), None)
    first = builder.insert_element(empty, scalar, ir.IntType(32)(0))
    return shuffle(builder, first, empty, [0] * count)


def convert(context: Any, builder: Any, value: Any, source: Any, target: LanesType) -> Any:
    """IR for a number or a vector of the type ``source``, as a vector of the type ``target``."""
    if not isinstance(source, LanesType):
        return broadcast(builder, context.cast(builder, value, source, target.dtype), target.count)
    if source.dtype != target.dtype:
        change = builder.fpext if target.dtype == types.float64 else builder.fptrunc
        value = change(value, ir.VectorType(target.element, source.count))
    if source.count != target.count:
        value = shuffle(builder, value, value, [k % source.count for k in range(target.count)])
    return value


def _address(context: Any, builder: Any, signature: Any, args: Any, lanes: LanesType) -> Any:
    array_type, index_type = signature.args[:2]
    array = context.make_array(array_type)(context, builder, args[0])
    index = zip(cgutils.unpack_tuple(builder, args[1]), index_type, strict=True)
    offsets = [context.cast(builder, value, kind, types.intp) for value, kind in index]
    pointer = cgutils.get_item_pointer(context, builder, array_type, array, offsets)
    return builder.bitcast(pointer, lanes.vector.as_pointer())


def _loading(choose_type: Callable[[types.Float], LanesType]) -> Any:
    @intrinsic
    def read(_: Any, array: Any, index: Any) -> Any:
        lanes = choose_type(array.dtype)

        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            address = _address(context, builder, signature, args, lanes)
            return builder.load(address, align=4, typ=lanes.vector)

        return lanes(array, index), generate

    return read


# A vector of consecutive entries of a C-ordered array, from the tuple ``index`` on.
load, load_wide = _loading(LanesType), _loading(wide_type)


@intrinsic
def stream(_: Any, array: Any, index: Any) -> Any:
    """Load a vector from a long array that is read in order, and ask for later memory ahead."""
    lanes = LanesType(array.dtype)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, signature, args, lanes)
        later = builder.gep(builder.bitcast(address, cgutils.voidptr_t), [cgutils.intp_t(_AHEAD)])
        options = [cgutils.int32_t(k) for k in (0, 3, 1)]  # to read, into every cache, as data
        kind = ir.FunctionType(ir.VoidType(), [later.type, *(each.type for each in options)])
        prefetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch")
        builder.call(prefetch, [later, *options])  # which is harmless beyond the array's end
        return builder.load(address, align=4, typ=lanes.vector)

    return lanes(array, index), generate


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Write a vector, or WIDTH copies of a number, where `load` would read."""
    lanes = _type_in(array, value)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        vector = convert(context, builder, args[2], value, lanes)
        builder.store(vector, _address(context, builder, signature, args, lanes), align=4)

    return types.void(array, index, value), generate


@intrinsic
def zero(_: Any) -> Any:
    """A vector of zeros, in double precision."""
    return _DOUBLES(), lambda *_: ir.Constant(_DOUBLES.vector, [0.0] * WIDTH)


@intrinsic
def like(_: Any, model: Any, value: Any) -> Any:
    """A number or a vector, as a vector in the precision of an array or of another vector."""
    lanes = _type_in(model, value)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return convert(context, builder, args[1], value, lanes)

    return lanes(model, value), generate


@intrinsic
def join(_: Any, first: LanesType, second: LanesType) -> Any:
    """The wide vector that begins with the ``first``. The ``second`` follows, if there is room."""
    lanes = wide_type(first.dtype)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return shuffle(builder, args[0], args[1], list(range(lanes.count)))

    return lanes(first, second), generate


@intrinsic
def is_single(_: Any, model: Any) -> Any:
    """Whether an array or a vector has single precision. The compiler drops the other branch."""
    return types.boolean(model), lambda *_: ir.IntType(1)(model.dtype == types.float32)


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

        return value.dtype(value), generate

    return reduce


# The sum of a vector's lanes, the least of them, and the greatest.
total, least, greatest = _reduction(_add), _reduction(_lesser), _reduction(_greater)


@intrinsic
def positive_lanes(_: Any, value: Any) -> Any:
    """An integer in which bit k says that lane k is positive."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        signs = builder.fcmp_ordered(">", args[0], ir.Constant(value.vector, [0.0] * WIDTH))
        return builder.zext(builder.bitcast(signs, ir.IntType(WIDTH)), ir.IntType(64))

    return types.int64(value), generate


@intrinsic
def root(_: Any, value: Any) -> Any:
    """√value in each lane."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        sqrt_type = ir.FunctionType(value.vector, [value.vector])
        name = f"llvm.sqrt.v{WIDTH}f{value.dtype.bitwidth}"
        return builder.call(cgutils.get_or_insert_function(builder.module, sqrt_type, name), args)

    return value(value), generate


def _define(operation: Any, emit: Callable[[Any, Any, Any], Any]) -> None:
    """An `overload` would take longer: it compiles a function for each two types."""

    @type_callable(operation)
    def choose_type(context: Any) -> Any:
        def result(left: Any, right: Any) -> LanesType | None:
            vectors = [each for each in (left, right) if isinstance(each, LanesType)]
            return max(vectors, key=lambda each: (each.dtype.bitwidth, each.count), default=None)

        return result

    @lower_builtin(operation, LanesType, LanesType)
    @lower_builtin(operation, LanesType, types.Number)
    @lower_builtin(operation, types.Number, LanesType)
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first, second = (
            convert(context, builder, value, kind, signature.return_type)
            for value, kind in zip(args, signature.args, strict=True)
        )
        return emit(builder, first, second)


_define(operator.add, lambda builder, x, y: builder.fadd(x, y, flags=_FUSE))
_define(operator.sub, lambda builder, x, y: builder.fsub(x, y, flags=_FUSE))
_define(operator.mul, lambda builder, x, y: builder.fmul(x, y, flags=_FUSE))
_define(operator.truediv, lambda builder, x, y: builder.fdiv(x, y))
_define(operator.ge, lambda builder, x, y: builder.uitofp(builder.fcmp_ordered(">=", x, y), x.type))
_define(min, _lesser)
_define(max, _greater)


@intrinsic
def accumulate(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Add a vector to what `load` would read."""
    lanes = _type_in(array, value)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = _address(context, builder, signature, args, lanes)
        before = builder.load(address, align=4, typ=lanes.vector)
        vector = convert(context, builder, args[2], value, lanes)
        builder.store(builder.fadd(before, vector, flags=_FUSE), address, align=4)

    return types.void(array, index, value), generate


def padded(count: int) -> int:
    """``count`` rounded up to whole vectors."""
    return -(-count // WIDTH) * WIDTH
