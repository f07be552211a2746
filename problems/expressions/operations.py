"""The allow-list: everything that an expression can do."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


class Operation(NamedTuple):
    """One operation, in each of the forms in which it is needed.

    Attributes:
        on_arrays: Computes it with NumPy.
        code: The same for one compiled number.
        bounds: The same for intervals, with the functions of `simulation/intervals.py`.
        slope: Its derivative, as a formula of its arguments a, b and c, their derivatives da, db and dc, and
            its result r. It is empty for an operation that moves only in jumps.
    """

    arity: int
    on_arrays: Callable[..., Any]
    code: str
    bounds: str
    slope: str = ""


def _function(name: str, slope: str, bounds: str) -> Operation:
    return Operation(1, getattr(np, name), f"np.{name}({{}})", bounds, slope)


def _monotonic(name: str, slope: str = "", of: str = "{0}", falls: bool = False) -> Operation:
    return _function(name, slope, f"np.{name}({of}[{falls:d}]), np.{name}({of}[{not falls:d}])")


def _wave(name: str, slope: str, crest: float) -> Operation:
    return _function(name, slope, f"wave({{0}}, np.{name}({{0}}[0]), np.{name}({{0}}[1]), {crest!r})")


def _extreme(name: str, slope: str) -> Operation:
    bounds = f"np.{name}({{0}}[0], {{1}}[0]), np.{name}({{0}}[1], {{1}}[1])"
    return Operation(2, getattr(np, name), f"np.{name}({{}}, {{}})", bounds, slope)


def _test(compare: Callable[..., Any], code: str, bounds: str) -> Operation:
    return Operation(2, lambda a, b: 1.0 * compare(a, b), f"1.0 * ({code})", bounds)


def _order(compare: Callable[..., Any], sign: str) -> Operation:
    hard, easy = (f"1.0 * ({{0}}[{i}] {sign} {{1}}[{1 - i}])" for i in ((1, 0) if "<" in sign else (0, 1)))
    return _test(compare, f"{{}} {sign} {{}}", f"{hard}, {easy}")


def _logic(combine: Callable[..., Any], sign: str, bound: str) -> Operation:
    ends = (f"{bound}(unequal({{0}}, (0.0, 0.0))[{i}], unequal({{1}}, (0.0, 0.0))[{i}])" for i in (0, 1))
    return _test(combine, f"({{}} != 0.0) {sign} ({{}} != 0.0)", ", ".join(ends))


_POSITIVE, _UNIT = "within({0}, 0.0, inf)", "within({0}, -1.0, 1.0)"

COMPARISONS = {
    "<": _order(np.less, "<"),
    "<=": _order(np.less_equal, "<="),
    ">": _order(np.greater, ">"),
    ">=": _order(np.greater_equal, ">="),
    "==": _test(np.equal, "{} == {}", "equal({}, {})"),
    "!=": _test(np.not_equal, "{} != {}", "unequal({}, {})"),
}

CONDITIONS = {
    **COMPARISONS,
    "and": _logic(np.logical_and, "&", "min"),
    "or": _logic(np.logical_or, "|", "max"),
}

FUNCTIONS = {
    "exp": _monotonic("exp", "r * da"),
    **dict.fromkeys(("log", "ln"), _monotonic("log", "if(da, da / a, 0)", _POSITIVE)),
    "log10": _monotonic("log10", "if(da, da / (a * log(10)), 0)", _POSITIVE),
    "log2": _monotonic("log2", "if(da, da / (a * log(2)), 0)", _POSITIVE),
    "sqrt": _monotonic("sqrt", "if(da, da / (2 * r), 0)", _POSITIVE),
    "abs": _function("abs", "if(a < 0, -da, da)", "magnitude({})"),
    **{name: _monotonic(name) for name in ("sign", "floor", "ceil")},
    "sin": _wave("sin", "cos(a) * da", np.pi / 2),
    "cos": _wave("cos", "-sin(a) * da", 0.0),
    "tan": _function("tan", "(1 + r^2) * da", "tangent({})"),
    "sinh": _monotonic("sinh", "cosh(a) * da"),
    "cosh": _monotonic("cosh", "sinh(a) * da", "magnitude({0})"),
    "tanh": _monotonic("tanh", "(1 - r^2) * da"),
    "asin": _monotonic("arcsin", "if(da, da / cos(r), 0)", _UNIT),
    "acos": _monotonic("arccos", "if(da, -da / sin(r), 0)", _UNIT, falls=True),
    "atan": _monotonic("arctan", "da / (1 + a^2)"),
    "min": _extreme("minimum", "if(a < b, da, db)"),
    "max": _extreme("maximum", "if(a < b, db, da)"),
    "mod": Operation(2, np.mod, "np.mod({}, {})", "remainder({}, {})", "da - (a - r) / b * db"),
    "pow": Operation(
        *(2, np.power, "math.pow({}, {})", "power({}, {})"),
        "if(da, b * a^(b - 1) * da, 0) + if(db, r * log(a) * db, 0)",
    ),
    "if": Operation(3, np.where, "{1} if {0} != 0.0 else {2}", "choice({}, {}, {})", "if(a, db, dc)"),
}

OPERATIONS = {
    **CONDITIONS,
    **FUNCTIONS,
    "+": Operation(2, np.add, "{} + {}", "{0}[0] + {1}[0], {0}[1] + {1}[1]", "da + db"),
    "-": Operation(2, np.subtract, "{} - {}", "{0}[0] - {1}[1], {0}[1] - {1}[0]", "da - db"),
    "*": Operation(2, np.multiply, "{} * {}", "product({}, {})", "da * b + a * db"),
    "/": Operation(2, np.divide, "{} / {}", "ratio({}, {})", "(da - r * db) / b"),
    "negate": Operation(1, np.negative, "-{}", "-{0}[1], -{0}[0]", "-da"),
    "floored": Operation(
        *(2, lambda a, b: np.where((a < 0) & (a >= -b), 0.0, a)),
        *("0.0 if {0} < 0.0 and {0} >= -{1} else {0}", "", "if(r == a, da, 0)"),
    ),
    "quotient": Operation(2, np.floor_divide, "{} // {}", "quotient({}, {})"),
}
