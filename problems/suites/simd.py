"""A number type for compiled code that holds four floats and computes on them at once.

numba vectorises only the plainest loops, and none that calls `exp` or `sin`. With `Lanes`, formulas
read as they do for one number, and LLVM emits whatever vector instructions the processor has. Lanes
never affect each other, so a result does not depend on its neighbours.

`Lanes` mix with plain numbers in + - * / and `abs`. Comparisons give 1 or 0 in each lane.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from eacop.arrays import Floats
from eacop.problems.simulation.jit import helper, intrinsic

WIDTH = 4

# For annotations only: these values exist in compiled code alone.
Lanes = Any

_FLOATS = ir.VectorType(ir.DoubleType(), WIDTH)
_BITS = ir.VectorType(ir.IntType(64), WIDTH)
_ZEROS, _ONES = _FLOATS([0.0] * WIDTH), _FLOATS([1.0] * WIDTH)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


_LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _FLOATS)


def columns(points: Floats) -> Floats:
    """Turn (points, variables) into (variables, points), repeating the last point to fill its lanes."""
    return points.T.take(np.arange(len(points) + -len(points) % WIDTH), axis=1, mode="clip")


def _widened(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if kind == _LANES:
        return value
    first = builder.insert_element(
        _ZEROS, context.cast(builder, value, kind, types.float64), ir.IntType(32)(0)
    )
    return builder.shuffle_vector(first, _ZEROS, ir.VectorType(ir.IntType(32), WIDTH)([0] * WIDTH))


def _lanewise(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Make numba's code generator from `emit(builder, *vectors)`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(signature.args, values, strict=True)
        return emit(builder, *(_widened(context, builder, kind, value) for kind, value in pairs))

    return generate


def _llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, x: Any) -> Any:
        kind = ir.FunctionType(_FLOATS, [_FLOATS])
        return builder.call(
            cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64"), [x]
        )

    return emit


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(symbol, a, b), _ONES, _ZEROS)


def _define_binary(function: Any, emit: Callable[..., Any]) -> None:
    type_callable(function)(lambda _: lambda a, b: _LANES if _LANES in (a, b) else None)
    for kinds in ((_LANES, _LANES), (_LANES, types.Number), (types.Number, _LANES)):
        lower_builtin(function, *kinds)(_lanewise(emit))


def _define_unary(function: Any, emit: Callable[..., Any]) -> None:
    type_callable(function)(lambda _: lambda x: _LANES if x == _LANES else None)
    lower_builtin(function, _LANES)(_lanewise(emit))


for _name, _emit in {
    "add": ir.IRBuilder.fadd,
    "sub": ir.IRBuilder.fsub,
    "mul": ir.IRBuilder.fmul,
    "truediv": ir.IRBuilder.fdiv,
}.items():
    _define_binary(getattr(operator, _name), _emit)
    _define_binary(getattr(operator, f"i{_name}"), _emit)
_define_binary(operator.lt, _comparison("<"))
_define_binary(operator.gt, _comparison(">"))
_define_unary(operator.neg, ir.IRBuilder.fneg)
_define_unary(abs, _llvm("fabs"))


@intrinsic
def filled(_: Any, number: Any) -> Any:
    """`number` in every lane."""
    return _LANES(number), _lanewise(lambda _, x: x)


@intrinsic
def sqrt(_: Any, x: Any) -> Any:
    return _LANES(x), _lanewise(_llvm("sqrt"))


@intrinsic
def floor(_: Any, x: Any) -> Any:
    return _LANES(x), _lanewise(_llvm("floor"))


@intrinsic
def nearest(_: Any, x: Any) -> Any:
    """The nearest whole number; halves go to the even one."""
    return _LANES(x), _lanewise(_llvm("rint"))


@intrinsic
def where(_: Any, condition: Any, yes: Any, no: Any) -> Any:
    def emit(builder: Any, flags: Any, a: Any, b: Any) -> Any:
        return builder.select(builder.fcmp_ordered("!=", flags, _ZEROS), a, b)

    return _LANES(condition, yes, no), _lanewise(emit)


@intrinsic
def two_to_the(_: Any, whole: Any) -> Any:
    """2 to a whole power from -1022 to 1023, by writing it into the exponent's bits."""

    def emit(builder: Any, n: Any) -> Any:
        bits = builder.bitcast(builder.fadd(n, _FLOATS([2.0**52 + 1023] * WIDTH)), _BITS)
        return builder.bitcast(builder.shl(bits, _BITS([52] * WIDTH)), _FLOATS)

    return _LANES(whole), _lanewise(emit)


@intrinsic
def unpacked(_: Any, x: Any) -> Any:
    """The lanes as a tuple of floats."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        numbers = [builder.extract_element(values[0], ir.IntType(32)(lane)) for lane in range(WIDTH)]
        return context.make_tuple(builder, signature.return_type, numbers)

    return types.UniTuple(types.float64, WIDTH)(x), generate


@intrinsic
def scratch(_: Any, count: Any) -> Any:
    """Room for `count` values of `Lanes`, to index like a list. It is on the stack: not for use in loops."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.alloca(_FLOATS, size=values[0])

    return types.CPointer(_LANES)(types.intp), generate


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind, index_kind = signature.args[:2]
    parts = [(values[1], index_kind)]
    if kind.ndim > 1:
        parts = list(zip(cgutils.unpack_tuple(builder, values[1]), index_kind, strict=True))
    index = [context.cast(builder, value, part, types.intp) for value, part in parts]
    array = context.make_array(kind)(context, builder, values[0])
    return builder.bitcast(
        cgutils.get_item_pointer(context, builder, kind, array, index), _FLOATS.as_pointer()
    )


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """`array[index]` and the elements that follow it in memory."""
    return _LANES(array, index), lambda c, builder, s, values: builder.load(
        _address(c, builder, s, values), align=8
    )


@intrinsic
def store(_: Any, array: Any, index: Any, x: Any) -> Any:
    """The reverse of `load`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, signature, values), align=8)

    return types.void(array, index, _LANES), generate


# Elementary functions, as polynomials that are accurate to a few units in the last place.
_EXP = tuple(1 / math.factorial(k) for k in range(13))
_SINE = tuple((-1) ** k * math.pi ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(10))
_LN2 = math.log(2)


@helper
def least(a: Lanes, b: Lanes) -> Lanes:
    """The smaller in each lane; NaN where `a` is."""
    return where(b < a, b, a)


@helper
def greatest(a: Lanes, b: Lanes) -> Lanes:
    """The larger in each lane; NaN where `a` is."""
    return where(b > a, b, a)


@helper
def total(x: Lanes) -> float:
    a, b, c, d = unpacked(x)
    return (a + b) + (c + d)


@helper
def exp(x: Lanes) -> Lanes:
    """The exponential, levelling off beyond ±700."""
    x = least(greatest(x, -700.0), 700.0)
    whole = nearest(x * (1 / _LN2))
    r = x - whole * _LN2
    # Three short chains of the Taylor series, which the processor runs side by side.
    c, square = _EXP, r * r
    fourth = square * square
    low = c[0] + c[1] * r + square * (c[2] + c[3] * r)
    middle = c[4] + c[5] * r + square * (c[6] + c[7] * r)
    high = c[8] + c[9] * r + square * (c[10] + c[11] * r + square * c[12])
    return (low + fourth * (middle + fourth * high)) * two_to_the(whole)


@helper
def sin_pi_squared(x: Lanes) -> Lanes:
    """sin²(πx), which is (1 - cos 2πx) / 2."""
    r = x - nearest(x)
    c, square = _SINE, r * r
    fourth = square * square
    even = c[0] + fourth * (c[2] + fourth * (c[4] + fourth * (c[6] + fourth * c[8])))
    odd = c[1] + fourth * (c[3] + fourth * (c[5] + fourth * (c[7] + fourth * c[9])))
    sine = r * (even + square * odd)
    return sine * sine
