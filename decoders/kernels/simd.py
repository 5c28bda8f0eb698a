"""A SIMD type for kernels: a *quad* is four floats, in one vector register where the processor has them.

Each of the four *lanes* is rounded exactly as a single float would be, so results are the same with and without such
registers. Inside a kernel, quads take ``+ - * /``, ``abs`` and ``> <``, with each other or with numbers. A comparison
gives a mask for ``where`` and ``any_of``.

This module needs numba's private API. Whatever uses it has a NumPy twin, and is reached through ``fallback.py`` alone.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

_FOUR_DOUBLES = ir.VectorType(ir.DoubleType(), 4)
_FOUR_BITS = ir.VectorType(ir.IntType(1), 4)


class _VectorType(types.Type):
    """numba's type for a quad or a mask."""


_QUAD = _VectorType("quad")
_MASK = _VectorType("mask")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    """Tells numba which LLVM vector holds a quad or a mask."""

    def __init__(self, manager: Any, numba_type: _VectorType) -> None:
        super().__init__(manager, numba_type, _FOUR_DOUBLES if numba_type == _QUAD else _FOUR_BITS)


def _as_vectors(context: Any, builder: Any, numba_types: Any, values: Any) -> list[Any]:
    """The LLVM ``values``, with each plain number broadcast to four lanes."""
    vectors = []
    for numba_type, value in zip(numba_types, values, strict=True):
        if isinstance(numba_type, _VectorType):
            vectors.append(value)
            continue
        number = context.cast(builder, value, numba_type, types.float64)
        vector = ir.Constant(_FOUR_DOUBLES, None)
        for lane in range(4):
            vector = builder.insert_element(vector, number, ir.IntType(32)(lane))
        vectors.append(vector)
    return vectors


def _lowering(emit: Callable[..., Any]) -> Callable[..., Any]:
    """A code generator in numba's form, from ``emit(builder, *vectors)``."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *_as_vectors(context, builder, signature.args, values))

    return generate


def _llvm_intrinsic(name: str) -> Callable[..., Any]:
    """An ``emit`` that calls LLVM's function ``name`` on quads."""

    def emit(builder: Any, *quads: Any) -> Any:
        function_type = ir.FunctionType(_FOUR_DOUBLES, [_FOUR_DOUBLES] * len(quads))
        return builder.call(cgutils.get_or_insert_function(builder.module, function_type, f"llvm.{name}.v4f64"), quads)

    return emit


def _define_operator(function: Callable[..., Any], result: _VectorType, emit: Callable[..., Any]) -> None:
    """Let a binary operator take two quads, or a quad and a number."""

    def result_type(left: Any, right: Any) -> Any:
        return result if _QUAD in (left, right) else None

    type_callable(function)(lambda _: result_type)
    for operands in ((_VectorType, _VectorType), (_VectorType, types.Number), (types.Number, _VectorType)):
        lower_builtin(function, *operands)(_lowering(emit))


_define_operator(operator.add, _QUAD, ir.IRBuilder.fadd)
_define_operator(operator.sub, _QUAD, ir.IRBuilder.fsub)
_define_operator(operator.mul, _QUAD, ir.IRBuilder.fmul)
_define_operator(operator.truediv, _QUAD, ir.IRBuilder.fdiv)
_define_operator(operator.gt, _MASK, lambda builder, left, right: builder.fcmp_ordered(">", left, right))
_define_operator(operator.lt, _MASK, lambda builder, left, right: builder.fcmp_ordered("<", left, right))
type_callable(abs)(lambda _: lambda value: _QUAD if value == _QUAD else None)
lower_builtin(abs, _VectorType)(_lowering(_llvm_intrinsic("fabs")))


@intrinsic
def quad(_: Any, number: Any) -> Any:
    """A quad with ``number`` in every lane."""
    return _QUAD(number), _lowering(lambda builder, value: value)


@intrinsic
def sqrt(_: Any, value: Any) -> Any:
    """The square root of each lane."""
    return _QUAD(value), _lowering(_llvm_intrinsic("sqrt"))


@intrinsic
def copysign(_: Any, magnitude: Any, sign: Any) -> Any:
    """Each lane of ``magnitude``, with the sign of that lane of ``sign``."""
    return _QUAD(magnitude, sign), _lowering(_llvm_intrinsic("copysign"))


@intrinsic
def where(_: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    """``chosen`` in the lanes where ``mask`` is true, and ``otherwise`` in the rest."""
    return _QUAD(mask, chosen, otherwise), _lowering(ir.IRBuilder.select)


@intrinsic
def any_of(_: Any, mask: Any) -> Any:
    """Whether ``mask`` is true in any lane."""

    def emit(builder: Any, bits: Any) -> Any:
        nibble = ir.IntType(4)
        return builder.icmp_unsigned("!=", builder.bitcast(bits, nibble), nibble(0))

    return types.boolean(mask), _lowering(emit)


def _pointer(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """A pointer to the quad at ``array[index]``, the first two arguments. Indices that are left out count as 0."""
    array_type, index_types = signature.args[:2]
    index = []
    for value, index_type in zip(cgutils.unpack_tuple(builder, values[1]), index_types, strict=True):
        index.append(context.cast(builder, value, index_type, types.intp))
    index += [context.get_constant(types.intp, 0)] * (array_type.ndim - len(index))
    array = context.make_array(array_type)(context, builder, values[0])
    pointer = cgutils.get_item_pointer(context, builder, array_type, array, index)
    return builder.bitcast(pointer, _FOUR_DOUBLES.as_pointer())


def _is_contiguous_float64(array: Any) -> bool:
    return bool(array.dtype == types.float64 and array.layout == "C")


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """The four numbers from ``array[index]`` on, or ``array[index]`` itself if that has four. No bound is checked."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_pointer(context, builder, signature, values), align=8)

    return (_QUAD(array, index), generate) if _is_contiguous_float64(array) else None


@intrinsic
def broadcast(_: Any, array: Any, index: Any) -> Any:
    """A quad with the number ``array[index]`` in every lane. No bound is checked."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = builder.bitcast(_pointer(context, builder, signature, values), ir.DoubleType().as_pointer())
        return _as_vectors(context, builder, [types.float64], [builder.load(pointer)])[0]

    return (_QUAD(array, index), generate) if _is_contiguous_float64(array) else None


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Write a quad, or a number four times, to where ``load`` would read it. No bound is checked."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        (vector,) = _as_vectors(context, builder, signature.args[2:], values[2:])
        builder.store(vector, _pointer(context, builder, signature, values), align=8)

    return (types.void(array, index, value), generate) if _is_contiguous_float64(array) else None
