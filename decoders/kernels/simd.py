"""Four floats that kernels treat as one: a *quad*, which is a vector register where the processor has them.

Each of the four is rounded exactly as a single float would be, so results are the same with and without such registers.
Inside a kernel, quads take ``+ - * /``, ``abs`` and ``> <``, with each other or with numbers. A comparison gives
a mask for ``where`` and ``any_of``.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

_FLOATS, _BITS = ir.VectorType(ir.DoubleType(), 4), ir.VectorType(ir.IntType(1), 4)


def in_fours(count: int) -> int:
    """Arrays that are read in quads are padded with zeros to this size."""
    return -(-count // 4) * 4


def aligned_zeros(*shape: int) -> np.ndarray:
    """An array in which no quad lies across two lines of the processor's cache."""
    room = np.zeros(math.prod(shape) + 8)
    return room[-room.ctypes.data % 64 // 8 :][: math.prod(shape)].reshape(shape)


class _Four(types.Type):
    pass


_QUAD, _MASK = _Four("quad"), _Four("mask")


@register_model(_Four)
class _Register(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Four) -> None:
        super().__init__(manager, kind, _FLOATS if kind == _QUAD else _BITS)


def _quads(context: Any, builder: Any, kinds: Any, values: Any) -> list[Any]:
    """The arguments, with each number repeated four times."""
    quads = []
    for kind, value in zip(kinds, values, strict=True):
        if not isinstance(kind, _Four):
            number, value = context.cast(builder, value, kind, types.float64), ir.Constant(_FLOATS, None)
            for lane in range(4):
                value = builder.insert_element(value, number, ir.IntType(32)(lane))
        quads.append(value)
    return quads


def _lowered(emit: Callable[..., Any]) -> Callable[..., Any]:
    return lambda context, builder, signature, values: emit(builder, *_quads(context, builder, signature.args, values))


def _builtin(name: str) -> Callable[..., Any]:
    def emit(builder: Any, *quads: Any) -> Any:
        kind = ir.FunctionType(_FLOATS, [_FLOATS] * len(quads))
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v4f64"), quads)

    return emit


def _define(function: Callable[..., Any], result: _Four, emit: Callable[..., Any]) -> None:
    type_callable(function)(lambda _: lambda left, right: result if _QUAD in (left, right) else None)
    for kinds in ((_Four, _Four), (_Four, types.Number), (types.Number, _Four)):
        lower_builtin(function, *kinds)(_lowered(emit))


_define(operator.add, _QUAD, ir.IRBuilder.fadd)
_define(operator.sub, _QUAD, ir.IRBuilder.fsub)
_define(operator.mul, _QUAD, ir.IRBuilder.fmul)
_define(operator.truediv, _QUAD, ir.IRBuilder.fdiv)
_define(operator.gt, _MASK, lambda builder, left, right: builder.fcmp_ordered(">", left, right))
_define(operator.lt, _MASK, lambda builder, left, right: builder.fcmp_ordered("<", left, right))
type_callable(abs)(lambda _: lambda value: _QUAD if value == _QUAD else None)
lower_builtin(abs, _Four)(_lowered(_builtin("fabs")))


@intrinsic
def quad(_: Any, number: Any) -> Any:
    return _QUAD(number), _lowered(lambda builder, value: value)


@intrinsic
def root(_: Any, value: Any) -> Any:
    return _QUAD(value), _lowered(_builtin("sqrt"))


@intrinsic
def with_sign(_: Any, size: Any, sign: Any) -> Any:
    return _QUAD(size, sign), _lowered(_builtin("copysign"))


@intrinsic
def where(_: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    return _QUAD(mask, chosen, otherwise), _lowered(ir.IRBuilder.select)


@intrinsic
def any_of(_: Any, mask: Any) -> Any:
    nibble = ir.IntType(4)
    return types.boolean(mask), _lowered(lambda b, bits: b.icmp_unsigned("!=", b.bitcast(bits, nibble), nibble(0)))


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind, place = signature.args[:2]
    parts = zip(cgutils.unpack_tuple(builder, values[1]), place, strict=True)
    index = [context.cast(builder, value, own, types.intp) for value, own in parts]
    index += [context.get_constant(types.intp, 0)] * (kind.ndim - len(index))
    pointer = cgutils.get_item_pointer(
        context, builder, kind, context.make_array(kind)(context, builder, values[0]), index
    )
    return builder.bitcast(pointer, _FLOATS.as_pointer())


def _is_plain(array: Any) -> bool:
    return bool(array.dtype == types.float64 and array.layout == "C")


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """The four numbers from ``array[index]`` on, or ``array[index]`` itself if that has four. No bound is checked."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=8)

    return (_QUAD(array, index), emit) if _is_plain(array) else None


@intrinsic
def repeat(_: Any, array: Any, index: Any) -> Any:
    """The number ``array[index]``, four times. No bound is checked."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        place = builder.bitcast(_address(context, builder, signature, values), ir.DoubleType().as_pointer())
        return _quads(context, builder, [types.float64], [builder.load(place)])[0]

    return (_QUAD(array, index), emit) if _is_plain(array) else None


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        (own,) = _quads(context, builder, signature.args[2:], values[2:])
        builder.store(own, _address(context, builder, signature, values), align=8)

    return (types.void(array, index, value), emit) if _is_plain(array) else None
