"""The allow-list: everything that an expression can do."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


class Operation(NamedTuple):
    """One operation on the arguments a, b and c, in each of the forms in which it is needed.

    Attributes:
        on_arrays: Computes it with NumPy.
        code: The LLVM instructions that compute it as {r}, for `compiler.py`.
        slope: Its derivative, as a formula of the arguments, their derivatives da, db and dc, and its result
            r. It is empty for an operation that moves only in jumps.
        bounds: Formulas for its least and greatest value while a lies between a0 and a1, and so on. They may
            use the `least` and the `most` that it gives at the ends of those ranges. On single points they
            round exactly as the operation does, and they leave out any part on which it is undefined.
    """

    arity: int
    on_arrays: Callable[..., Any]
    code: str
    slope: str = ""
    bounds: tuple[str, str] = ("least", "most")


# Pieces of code. A truth value {r}.c becomes the number 1 or 0.
_TRUTH = "{r} = select i1 {r}.c, double 1.0, double 0.0"
_SIGN = """{r}.a = fcmp olt double {a}, 0.0
{r}.b = fcmp ogt double {a}, 0.0
{r}.n = select i1 {r}.a, double -1.0, double {a}
{r} = select i1 {r}.b, double 1.0, double {r}.n"""
# As in Python, the remainder has the sign of the divisor, and the quotient agrees with it.
_REMAINDER = """{r}.f = frem double {a}, {b}
{r}.a = fcmp olt double {r}.f, 0.0
{r}.b = fcmp olt double {b}, 0.0
{r}.x = xor i1 {r}.a, {r}.b
{r}.z = fcmp une double {r}.f, 0.0
{r}.c = and i1 {r}.x, {r}.z
{r}.s = fadd double {r}.f, {b}
{r}.m = select i1 {r}.c, double {r}.s, double {r}.f
"""
_QUOTIENT = """{r}.d = fsub double {a}, {r}.m
{r}.q = fdiv double {r}.d, {b}
{r} = call double @llvm.rint.f64(double {r}.q)"""
_FLOORED = """{r}.n = fneg double {b}
{r}.a = fcmp olt double {a}, 0.0
{r}.b = fcmp oge double {a}, {r}.n
{r}.c = and i1 {r}.a, {r}.b
{r} = select i1 {r}.c, double 0.0, double {a}"""
_IF = "{r}.c = fcmp une double {a}, 0.0\n{r} = select i1 {r}.c, double {b}, double {c}"

# Pieces of bounds.
_SURELY, _POSSIBLY = "(1 - ({0}0 <= 0 and 0 <= {0}1))", "({0}0 != 0 or {0}1 != 0)"
_SURELY_EQUAL, _POSSIBLY_EQUAL = "(a0 == b1 and a1 == b0)", "(a0 <= b1 and b0 <= a1)"
_POSITIVE = "if(a1 < 0, a0, max(a0, 0))", "a1"
_UP_TO_ONE = "if(a1 < -1, a0, max(a0, -1))", "if(a0 > 1, a1, min(a1, 1))"
_MAGNITUDE = "max(max(a0, -a1), 0)", "max(-a0, a1)"
_POLE, _CROSSES_ZERO = "b0 <= 0 <= b1 and b0 < b1", "a0 < 0 <= a1"
_RATIO = f"if({_POLE}, -inf, least)", f"if({_POLE}, inf, most)"


def _passes(place: float, period: float) -> str:
    """Whether a passes a place that recurs with this period."""
    return f"floor((a0 - {place!r}) / {period!r}) < floor((a1 - {place!r}) / {period!r})"


def _call(function: str, arity: int = 1) -> str:
    arguments = ", ".join(["double {a}", "double {b}"][:arity])
    return f"{{r}} = call double @{function}({arguments})"


def _function(name: str, slope: str, bounds: tuple[str, str]) -> Operation:
    """LLVM knows some functions itself, and the others come from the C library."""
    known = name in ("exp", "log", "log10", "log2", "sqrt", "floor", "ceil", "sin", "cos")
    on_arrays = getattr(np, f"arc{name[1:]}" if name.startswith("a") else name)
    return Operation(1, on_arrays, _call(f"llvm.{name}.f64" if known else name), slope, bounds)


def _monotonic(name: str, slope: str = "", ends: tuple[str, ...] = ("a0", "a1")) -> Operation:
    """It is least at the first of `ends`, and greatest at the second."""
    return _function(name, slope, (f"{name}({ends[0]})", f"{name}({ends[1]})"))


def _wave(name: str, slope: str, crest: float) -> Operation:
    trough, peak = _passes(crest + np.pi, 2 * np.pi), _passes(crest, 2 * np.pi)
    return _function(name, slope, (f"if({trough}, -1, least)", f"if({peak}, 1, most)"))


def _extreme(name: str, predicate: str, slope: str) -> Operation:
    """It is NaN if either argument is."""
    code = f"""{{r}}.a = fcmp uno double {{a}}, 0.0
{{r}}.b = fcmp {predicate} double {{a}}, {{b}}
{{r}}.c = or i1 {{r}}.a, {{r}}.b
{{r}} = select i1 {{r}}.c, double {{a}}, double {{b}}"""
    return Operation(2, getattr(np, f"{name}imum"), code, slope, (f"{name}(a0, b0)", f"{name}(a1, b1)"))


def _comparison(compare: Callable[..., Any], predicate: str, *bounds: str) -> Operation:
    code = f"{{r}}.c = fcmp {predicate} double {{a}}, {{b}}\n{_TRUTH}"
    return Operation(2, lambda a, b: 1.0 * compare(a, b), code, "", (bounds[0], bounds[1]))


def _logic(combine: Callable[..., Any], word: str) -> Operation:
    code = f"""{{r}}.a = fcmp une double {{a}}, 0.0
{{r}}.b = fcmp une double {{b}}, 0.0
{{r}}.c = {word} i1 {{r}}.a, {{r}}.b
{_TRUTH}"""
    low, high = (f"{each.format('a')} {word} {each.format('b')}" for each in (_SURELY, _POSSIBLY))
    return Operation(2, lambda a, b: 1.0 * combine(a, b), code, "", (low, high))


def _arithmetic(instruction: str) -> str:
    return f"{{r}} = {instruction} {{flags}} double {{a}}, {{b}}"


COMPARISONS = {
    "<": _comparison(np.less, "olt", "a1 < b0", "a0 < b1"),
    "<=": _comparison(np.less_equal, "ole", "a1 <= b0", "a0 <= b1"),
    ">": _comparison(np.greater, "ogt", "a0 > b1", "a1 > b0"),
    ">=": _comparison(np.greater_equal, "oge", "a0 >= b1", "a1 >= b0"),
    "==": _comparison(np.equal, "oeq", _SURELY_EQUAL, _POSSIBLY_EQUAL),
    "!=": _comparison(np.not_equal, "une", f"1 - {_POSSIBLY_EQUAL}", f"1 - {_SURELY_EQUAL}"),
}

CONDITIONS = {**COMPARISONS, "and": _logic(np.logical_and, "and"), "or": _logic(np.logical_or, "or")}

FUNCTIONS = {
    "exp": _monotonic("exp", "r * da"),
    **dict.fromkeys(("log", "ln"), _monotonic("log", "if(da, da / a, 0)", _POSITIVE)),
    "log10": _monotonic("log10", "if(da, da / (a * log(10)), 0)", _POSITIVE),
    "log2": _monotonic("log2", "if(da, da / (a * log(2)), 0)", _POSITIVE),
    "sqrt": _monotonic("sqrt", "if(da, da / (2 * r), 0)", _POSITIVE),
    "abs": Operation(1, np.abs, _call("llvm.fabs.f64"), "if(a < 0, -da, da)", _MAGNITUDE),
    "sign": Operation(1, np.sign, _SIGN, "", ("sign(a0)", "sign(a1)")),
    "floor": _monotonic("floor"),
    "ceil": _monotonic("ceil"),
    "sin": _wave("sin", "cos(a) * da", np.pi / 2),
    "cos": _wave("cos", "-sin(a) * da", 0.0),
    "tan": _function(
        "tan",
        "(1 + r^2) * da",
        (f"if({_passes(np.pi / 2, np.pi)}, -inf, tan(a0))", f"if({_passes(np.pi / 2, np.pi)}, inf, tan(a1))"),
    ),
    "sinh": _monotonic("sinh", "cosh(a) * da"),
    "cosh": _monotonic("cosh", "sinh(a) * da", _MAGNITUDE),
    "tanh": _monotonic("tanh", "(1 - r^2) * da"),
    "asin": _monotonic("asin", "if(da, da / cos(r), 0)", _UP_TO_ONE),
    "acos": _monotonic("acos", "if(da, -da / sin(r), 0)", _UP_TO_ONE[::-1]),
    "atan": _monotonic("atan", "da / (1 + a^2)"),
    "min": _extreme("min", "ole", "if(a < b, da, db)"),
    "max": _extreme("max", "oge", "if(a < b, db, da)"),
    "mod": Operation(
        arity=2,
        on_arrays=np.mod,
        code=_REMAINDER + "{r} = fadd double {r}.m, 0.0",
        slope="da - (a - r) / b * db",
        bounds=("if(q0 < q1, min(b0, 0), least)", "if(q0 < q1, max(b1, 0), most)"),  # q is the quotient
    ),
    "pow": Operation(
        arity=2,
        on_arrays=np.power,
        code=_call("llvm.pow.f64", 2),
        slope="if(da, b * a^(b - 1) * da, 0) + if(db, r * log(a) * db, 0)",
        bounds=(
            f"if({_CROSSES_ZERO}, if(b0 < 0, -inf, if(least < 0, least, 0)), least)",
            f"if({_CROSSES_ZERO}, if(b0 < 0, inf, if(most > 0, most, 0)), most)",
        ),
    ),
    "if": Operation(
        arity=3,
        on_arrays=np.where,
        code=_IF,
        slope="if(a, db, dc)",
        bounds=(
            f"if({_SURELY.format('a')}, b0, if({_POSSIBLY.format('a')}, least, c0))",
            f"if({_SURELY.format('a')}, b1, if({_POSSIBLY.format('a')}, most, c1))",
        ),
    ),
}

INTERNAL = {
    "quotient": Operation(2, np.floor_divide, _REMAINDER + _QUOTIENT, "", _RATIO),
    # Zero in place of an a that is negative by no more than b.
    "floored": Operation(
        2, lambda a, b: np.where((a < 0) & (a >= -b), 0.0, a), _FLOORED, "if(r == a, da, 0)"
    ),
    # Like min and max, but they pass over a NaN.
    "fmin": Operation(2, np.fmin, _call("llvm.minnum.f64", 2), FUNCTIONS["min"].slope),
    "fmax": Operation(2, np.fmax, _call("llvm.maxnum.f64", 2), FUNCTIONS["max"].slope),
}
"""Those that no one can type."""

OPERATIONS = {
    **CONDITIONS,
    **FUNCTIONS,
    **INTERNAL,
    "+": Operation(2, np.add, _arithmetic("fadd"), "da + db", ("a0 + b0", "a1 + b1")),
    "-": Operation(2, np.subtract, _arithmetic("fsub"), "da - db", ("a0 - b1", "a1 - b0")),
    "*": Operation(2, np.multiply, _arithmetic("fmul"), "da * b + a * db"),
    "/": Operation(2, np.divide, _arithmetic("fdiv"), "(da - r * db) / b", _RATIO),
    "negate": Operation(1, np.negative, "{r} = fneg {flags} double {a}", "-da", ("-a1", "-a0")),
}
