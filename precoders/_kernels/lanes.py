"""Sixteen numbers at a time, for kernels.

A ``Lanes`` value does arithmetic like a number and stays in vector registers. The compiler's own
vectoriser gives up on loops as short as ours (8 antennas, 16 users). A plain number that meets
lanes takes their precision, so one kernel serves single and double.
"""

import ctypes
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 16

Lanes = Any

_CACHE_LINE = 64
# Lets a product and a sum fuse, and the sum over lanes take any order.
_FAST = ("contract", "reassoc", "nsz")
_INDEX = ir.IntType(32)


def padded(count: int) -> int:
    """``count``, rounded up to whole lanes."""
    return -(-count // WIDTH) * WIDTH


def aligned(shape: tuple[int, ...], dtype: Any, zeros: bool = False) -> np.ndarray:
    """An array that starts on a cache line, because lanes that straddle two are slow."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = (np.zeros if zeros else np.empty)(size + _CACHE_LINE, np.uint8)
    start = ctypes.addressof(ctypes.c_char.from_buffer(raw.data))
    return np.ndarray(shape, dtype, raw, -start % _CACHE_LINE)


def by_block(values: np.ndarray, dtype: Any, fill: float | None = None) -> np.ndarray:
    """``[users, ...]`` as ``[blocks, ..., WIDTH]``, padded with ``fill`` or the last user."""
    users = len(values)
    rows = np.empty((padded(users), *values.shape[1:]), dtype)
    rows[:users], rows[users:] = values, values[-1] if fill is None else fill
    blocks = rows.reshape(len(rows) // WIDTH, WIDTH, *values.shape[1:])
    result = aligned((len(blocks), *values.shape[1:], WIDTH), dtype)
    result[...] = blocks.transpose(0, *range(2, blocks.ndim), 1)
    return result


def by_user(blocks: np.ndarray, users: int) -> np.ndarray:
    """The inverse of :func:`by_block`."""
    rows = blocks.transpose(0, -1, *range(1, blocks.ndim - 1))
    return rows.reshape(-1, *blocks.shape[1:-1])[:users]


class _LanesType(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Lanes({dtype})")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _LanesType) -> None:
        element = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, WIDTH))


def _spread(context: Any, builder: Any, value: Any, kind: Any, lanes: _LanesType) -> Any:
    if isinstance(kind, _LanesType):
        return value
    empty = ir.Constant(context.get_value_type(lanes), ir.Undefined)
    first = builder.insert_element(
        empty, context.cast(builder, value, kind, lanes.dtype), _INDEX(0)
    )
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(_INDEX, WIDTH), None))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    # Unrolling loops that are vectors already would only slow the compiler down.
    builder.function.attributes.add("optsize")
    kind, index_kinds = signature.args[:2]
    array = context.make_array(kind)(context, builder, arguments[0])
    index = cgutils.unpack_tuple(builder, arguments[1])
    index = [
        context.cast(builder, *each, types.intp) for each in zip(index, index_kinds, strict=True)
    ]
    index += [context.get_constant(types.intp, 0)] * (kind.ndim - len(index))
    pointer = cgutils.get_item_pointer(context, builder, kind, array, index)
    return builder.bitcast(pointer, context.get_value_type(_LanesType(kind.dtype)).as_pointer())


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    element = "f32" if arguments[-1].type.element == ir.FloatType() else "f64"
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(
        builder.module, kind, f"llvm.{name}.v{WIDTH}{element}"
    )
    return builder.call(function, arguments, fastmath=(*_FAST, "nnan"))


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """Lanes from ``array[index]`` on, unchecked. An index that stops short goes on with zeros."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4)

    return (_LanesType(array.dtype)(array, index), build) if array.layout == "C" else None


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        lanes = _spread(context, builder, arguments[2], value, _LanesType(array.dtype))
        builder.store(lanes, _address(context, builder, signature, arguments), align=4)

    return (types.void(array, index, value), build) if array.layout == "C" else None


@intrinsic
def filled(_: Any, like: Any, value: Any) -> Any:
    """``value`` in every lane, in the precision of the array ``like``."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _spread(context, builder, arguments[1], value, signature.return_type)

    return _LanesType(like.dtype)(like, value), build


def _unary(emit: Callable[[Any, Any], Any], reduces: bool = False) -> Any:
    @intrinsic
    def apply(_: Any, a: Any) -> Any:
        result = a.dtype if reduces else a
        return result(a), lambda context, builder, signature, arguments: emit(builder, *arguments)

    return apply


def _on_both(emit: Callable[[Any, Any, Any], Any]) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs, lanes = zip(arguments, signature.args, strict=True), signature.return_type
        return emit(builder, *(_spread(context, builder, *pair, lanes) for pair in pairs))

    return build


def _lanes_among(a: Any, b: Any) -> _LanesType | None:
    return next((kind for kind in (a, b) if isinstance(kind, _LanesType)), None)


def _binary(emit: Callable[[Any, Any, Any], Any]) -> Any:
    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        return (lanes := _lanes_among(a, b)) and (lanes(a, b), _on_both(emit))

    return apply


def _define(symbols: list[Any], instruction: str) -> None:
    build = _on_both(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=_FAST))
    for symbol in symbols:
        type_callable(symbol)(lambda _: lambda a, b: _lanes_among(a, b))
        for kinds in (_LanesType,) * 2, (_LanesType, types.Number), (types.Number, _LanesType):
            lower_builtin(symbol, *kinds)(build)


_define([operator.add, operator.iadd], "fadd")
_define([operator.sub, operator.isub], "fsub")
_define([operator.mul, operator.imul], "fmul")
_define([operator.truediv], "fdiv")

sqrt = _unary(lambda builder, a: _call(builder, "sqrt", a.type, a))
nearest = _unary(lambda builder, a: _call(builder, "rint", a.type, a))
log = _unary(lambda builder, a: _call(builder, "log", a.type, a))
lower = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
upper = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
is_below = _binary(lambda builder, a, b: builder.uitofp(builder.fcmp_ordered("<", a, b), a.type))
least = _unary(lambda builder, a: _call(builder, "vector.reduce.fmin", a.type.element, a), True)
total = _unary(
    lambda builder, a: _call(builder, "vector.reduce.fadd", a.type.element, a.type.element(0), a),
    True,
)
