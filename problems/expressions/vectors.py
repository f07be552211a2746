"""Machine code that works on several numbers at once, each in a lane of a vector.

No lane depends on another. LLVM splits the vectors for a processor whose registers are narrower.
"""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any, cast

from llvmlite import ir

from eacop.problems.expressions.compiler import Function, declarations, definition, loaded
from eacop.problems.expressions.operations import OPERATIONS

LANES = 8
NUMBER, WHOLE = ir.DoubleType(), ir.IntType(64)
VECTOR, _BITS = ir.VectorType(NUMBER, LANES), ir.VectorType(WHOLE, LANES)

_LN2, _LN2_REST = 0.6931471803691238, 1.9082149292705877e-10  # the first has few bits, so multiples are exact
_ROUNDER = 1.5 * 2**52 + 1023  # a sum with it is whole, and its last bits are a biased exponent
_ROOT_OF_HALF = 0x3FE6A09E667F3BCD


class Builder(ir.IRBuilder):
    """Writes a new function of a module. Arithmetic also takes Python's numbers, and spreads scalars."""

    def __init__(self, module: Any, name: str, result: Any, arguments: Sequence[Any]) -> None:
        function = ir.Function(module, ir.FunctionType(result, arguments), name)
        function.attributes.add("nounwind")
        super().__init__(function.append_basic_block())

    def spread(self, value: Any) -> Any:
        if isinstance(value, int | float):
            return VECTOR([float(value)] * LANES)
        if value.type != NUMBER:
            return value
        first = self.insert_element(VECTOR(ir.Undefined), value, WHOLE(0))
        return self.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))

    def times(self, a: Any, b: Any) -> Any:
        return self.fmul(self.spread(a), self.spread(b), flags=["contract"])

    def plus(self, a: Any, b: Any) -> Any:
        return self.fadd(self.spread(a), self.spread(b), flags=["contract"])

    def intrinsic(self, name: str, *arguments: Any) -> Any:
        name, kind = f"llvm.{name}.v{LANES}f64", ir.FunctionType(VECTOR, [VECTOR] * len(arguments))
        return self.call(self.module.globals.get(name) or ir.Function(self.module, kind, name), arguments)

    @contextmanager
    def loop(self, count: Any) -> Iterator[Any]:
        """Repeat what is written within, for each index below `count`."""
        before, (body, after) = self.block, (self.append_basic_block() for _ in range(2))
        self.cbranch(self.icmp_signed(">", count, WHOLE(0)), body, after)
        self.position_at_end(body)
        index = self.phi(WHOLE)
        index.add_incoming(WHOLE(0), before)
        yield index
        index.add_incoming(following := self.add(index, WHOLE(1)), self.block)
        self.cbranch(self.icmp_signed("<", following, count), body, after)
        self.position_at_end(after)


@cache
def in_lanes(function: Function) -> int:
    """The address of the same function for aligned arrays of vectors. The time stays one number."""
    code = re.sub(r"%t\b", "%times", function.instructions)
    code = re.sub(r"(?<![\w%.])(0x[0-9a-f]{16}|-?\d\.0)\b", _spread_literal, code)
    spread = f"""%first = insertelement {VECTOR} undef, double %t, i64 0
%times = shufflevector {VECTOR} %first, {VECTOR} undef, <{LANES} x i32> zeroinitializer"""
    name, text = definition(f"{spread}\n{_widened(code)}", str(VECTOR))
    for called in re.findall(r"@eacop_lanes_(\w+)", text):
        _load(called)
    return loaded("\n".join([*map(_widened, declarations()), text]), name)


def _spread_literal(match: re.Match[str]) -> str:
    return f"<{', '.join([f'scalar {match[0]}'] * LANES)}>"


def _widened(code: str) -> str:
    code = re.sub(r"@(?:llvm\.(exp|log|pow)\.f64|(\w+))\(", r"@eacop_lanes_\1\2(", code)
    code = re.sub(r"\b(double|i1)\b", rf"<{LANES} x \1>", code)
    return code.replace(".f64(", f".v{LANES}f64(").replace("scalar ", "double ")


@cache
def _load(name: str) -> None:
    """The C library takes one number at a time. That is too slow for the functions that fill kinetics."""
    arity = OPERATIONS[name].arity
    b = Builder(ir.Module(), f"eacop_lanes_{name}", VECTOR, [VECTOR] * arity)
    if method := {"exp": _exp, "log": _log, "pow": _pow}.get(name):
        result, valid = cast(Any, method)(b, *b.function.args)
        mask = b.bitcast(valid, ir.IntType(LANES))
        with b.if_then(b.icmp_unsigned("!=", mask, mask.type(-1)), likely=False):
            b.ret(b.select(valid, result, b.intrinsic(name, *b.function.args)))
    else:
        one, result = ir.Function(b.module, ir.FunctionType(NUMBER, [NUMBER]), name), b.function.args[0]
        for lane in map(WHOLE, range(LANES)):
            result = b.insert_element(result, b.call(one, [b.extract_element(result, lane)]), lane)
    b.ret(result)
    loaded(str(b.module), b.function.name)


def _exp(b: Builder, x: Any) -> tuple[Any, Any]:
    """The result, and the lanes in which it is valid."""
    rounded = b.plus(b.times(x, 1 / math.log(2)), _ROUNDER)
    whole = b.plus(rounded, -_ROUNDER)
    rest = b.plus(b.times(whole, -_LN2_REST), b.plus(b.times(whole, -_LN2), x))
    power = b.bitcast(b.shl(b.bitcast(rounded, _BITS), _BITS([52] * LANES)), VECTOR)
    series = _polynomial(b, rest, [1 / math.factorial(n) for n in range(14)])
    return b.times(series, power), b.fcmp_ordered("<", b.intrinsic("fabs", x), b.spread(700))


def _log(b: Builder, x: Any) -> tuple[Any, Any]:
    bits, places = b.bitcast(x, _BITS), _BITS([52] * LANES)
    exponent = b.ashr(b.sub(bits, _BITS([_ROOT_OF_HALF] * LANES)), places)
    mantissa = b.bitcast(b.sub(bits, b.shl(exponent, places)), VECTOR)
    s = b.fdiv(b.plus(mantissa, -1), b.plus(mantissa, 1))
    series = b.times(s, _polynomial(b, b.times(s, s), [2 / n for n in range(1, 23, 2)]))
    valid = b.and_(b.fcmp_ordered(">", x, b.spread(1e-300)), b.fcmp_ordered("<", x, b.spread(1e300)))
    return b.plus(b.times(b.sitofp(exponent, VECTOR), math.log(2)), series), valid


def _pow(b: Builder, base: Any, exponent: Any) -> tuple[Any, Any]:
    logarithm, positive = _log(b, base)
    result, moderate = _exp(b, b.times(logarithm, exponent))
    return result, b.and_(positive, moderate)


def _polynomial(b: Builder, x: Any, coefficients: list[Any]) -> Any:
    """By Estrin's scheme, whose short chains the processor runs side by side."""
    while len(coefficients) > 1:
        pairs = zip(coefficients[::2], coefficients[1::2], strict=False)
        odd_one = coefficients[-1:] * (len(coefficients) % 2)
        coefficients, x = [b.plus(b.times(high, x), low) for low, high in pairs] + odd_one, b.times(x, x)
    return coefficients[0]
