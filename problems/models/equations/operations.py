"""The allow-list: everything that an expression can do."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


class Operation(NamedTuple):
    """`on_arrays` computes it with NumPy; `code` is the same for one compiled number."""

    arity: int
    on_arrays: Callable[..., Any]
    code: str


def _function(name: str) -> Operation:
    return Operation(1, getattr(np, name), f"np.{name}({{}})")


def _test(compare: Callable[..., Any], code: str) -> Operation:
    return Operation(2, lambda a, b: 1.0 * compare(a, b), f"1.0 * ({code})")


COMPARISONS = {
    "<": _test(np.less, "{} < {}"),
    "<=": _test(np.less_equal, "{} <= {}"),
    ">": _test(np.greater, "{} > {}"),
    ">=": _test(np.greater_equal, "{} >= {}"),
    "==": _test(np.equal, "{} == {}"),
    "!=": _test(np.not_equal, "{} != {}"),
}

FUNCTIONS = {
    **{name: _function(name) for name in ("exp", "log", "log10", "log2", "sqrt", "abs", "sign")},
    **{name: _function(name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "floor", "ceil")},
    **{f"a{name}": _function(f"arc{name}") for name in ("sin", "cos", "tan")},
    "ln": _function("log"),
    "min": Operation(2, np.minimum, "np.minimum({}, {})"),
    "max": Operation(2, np.maximum, "np.maximum({}, {})"),
    "mod": Operation(2, np.mod, "np.mod({}, {})"),
    "pow": Operation(2, np.power, "math.pow({}, {})"),
    "if": Operation(3, np.where, "{1} if {0} != 0.0 else {2}"),
}

OPERATIONS = {
    **COMPARISONS,
    **FUNCTIONS,
    "+": Operation(2, np.add, "{} + {}"),
    "-": Operation(2, np.subtract, "{} - {}"),
    "*": Operation(2, np.multiply, "{} * {}"),
    "/": Operation(2, np.divide, "{} / {}"),
    "negate": Operation(1, np.negative, "-{}"),
    "and": _test(np.logical_and, "({} != 0.0) & ({} != 0.0)"),
    "or": _test(np.logical_or, "({} != 0.0) | ({} != 0.0)"),
}
