"""Eight doubles as one Numba value, with loads, stores and arithmetic.

The kernel's rows are a few vectors long, which LLVM's own vectoriser spends on alias checks and
remainder loops. LLVM splits these vectors to suit the processor, so they work on any.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

WIDTH = 8
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_INDEX = ir.IntType(32)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name="fpsolver.Lanes")


_LANES = _Lanes()


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _pointer(context: Any, builder: Any, array_type: Any, array: Any, offset: Any) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [offset]), _VECTOR.as_pointer())


@intrinsic
def load(_typing: Any, array: Any, _offset: Any) -> Any:
    """The lanes at a flat offset into a contiguous array. Bounds are not checked."""

    def emit(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.load(_pointer(context, builder, array, *arguments), align=8)

    return _LANES(array, types.intp), emit


@intrinsic
def store(_typing: Any, array: Any, _offset: Any, _value: Any) -> Any:
    def emit(context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _pointer(context, builder, array, *arguments[:2]), align=8)

    return types.void(array, types.intp, _LANES), emit


def _repeated(builder: Any, number: Any) -> Any:
    first = builder.insert_element(_VECTOR(ir.Undefined), number, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, WIDTH)([0] * WIDTH))


@intrinsic
def broadcast(_typing: Any, array: Any, _offset: Any) -> Any:
    """The one number at a flat offset, in every lane."""

    def emit(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        return _repeated(builder, builder.load(builder.gep(data, [arguments[1]])))

    return _LANES(array, types.intp), emit


@intrinsic
def splat(_typing: Any, _number: Any) -> Any:
    """One number in every lane."""

    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return _repeated(builder, arguments[0])

    return _LANES(types.float64), emit


def _magnitude(builder: Any, value: Any) -> Any:
    signature = ir.FunctionType(_VECTOR, [_VECTOR])
    fabs = cgutils.get_or_insert_function(builder.module, signature, f"llvm.fabs.v{WIDTH}f64")
    return builder.call(fabs, [value])


@intrinsic
def flush(_typing: Any, _value: Any, _least: Any) -> Any:
    """Zero where a lane's magnitude is below ``least``."""

    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        small = builder.fcmp_ordered("<", _magnitude(builder, arguments[0]), arguments[1])
        return builder.select(small, _VECTOR([0.0] * WIDTH), arguments[0])

    return _LANES(_LANES, _LANES), emit


@intrinsic
def total(_typing: Any, _value: Any) -> Any:
    """The sum of the lanes."""

    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        result = ir.DoubleType()(0.0)
        for lane in range(WIDTH):
            result = builder.fadd(result, builder.extract_element(arguments[0], _INDEX(lane)))
        return result

    return types.float64(_LANES), emit


def _define(symbol: Callable[..., Any], instruction: str) -> None:
    @intrinsic
    def apply(_typing: Any, _left: Any, _right: Any) -> Any:
        def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
            return getattr(builder, instruction)(*arguments, flags=["contract"])

        return _LANES(_LANES, _LANES), emit

    @overload(symbol)
    def choose(left, right):  # type: ignore[no-untyped-def]  # must match the lambda's signature
        return (lambda left, right: apply(left, right)) if left == right == _LANES else None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
