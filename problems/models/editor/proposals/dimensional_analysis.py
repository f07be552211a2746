"""The size and the unit of each unknown, by dimensional analysis.

Terms that are added are taken to be about as large as each other, and a state to change by about its own size
in the time that the data cover. In logarithms these are linear equations, and so are those for the units.
"""

import math
import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

import numpy as np

from eacop.problems.expressions.operations import CONDITIONS, OPERATIONS
from eacop.problems.expressions.parser import Expression
from eacop.problems.models.equations.system import Formulas

DECADES = 3
"""How far the bounds reach to either side of the estimate."""

# The size of an Arrhenius exponent, E / (R T): usual, and at most. At 300 K these are 50 and 200 kJ/mol.
_ACTIVATION, _MOST_ACTIVATION = 20, 80
# How far any other exponent may reach, to either side of zero.
_MOST_EXPONENT = 30
_ALIKE = {"+", "-", "min", "max", "mod"}
_SAME = {"negate", "abs", "floor", "ceil"}

Powers = dict[str, float]
"""A product of symbols, or of units, each to its power."""


class Known(NamedTuple):
    """A typical value, and the unit if that is known. "" is that of a pure number."""

    size: float
    unit: str | None = None


class Estimate(NamedTuple):
    """Either bound is only a guess, except for a zero that is `physical`."""

    lower: float
    start: float
    upper: float
    log: bool
    unit: str = ""
    physical: bool = True


class _Size(NamedTuple):
    """`probe` is the value with every unknown at 1. `difference` is whether a temperature is in one."""

    powers: Powers | None
    names: frozenset[str]
    probe: float
    difference: bool = False


def estimate(
    unknowns: Collection[str],
    balances: Iterable[tuple[Expression, Expression]],
    definitions: Mapping[str, Expression],
    known: Mapping[str, Known],
    temperatures: Collection[str],
    signed: Collection[str] = (),
) -> dict[str, Estimate]:
    """Bounds and a first guess for each unknown.

    Args:
        balances: Pairs of formulas that have the same size and unit.
        temperatures: The names of absolute temperatures, which make an exponential an Arrhenius term.
        signed: Unknowns in exponents that may well be negative.
    """
    balances = list(balances)
    analysis = _Analysis(known, set(temperatures), set(signed))
    with np.errstate(all="ignore"):
        formulas = Formulas([each for pair in balances for each in pair], definitions)
        for name, formula in formulas.definitions.items():
            analysis.defined[name] = analysis.size(formula)
        for pair in balances:
            analysis.alike(*map(analysis.size, pair))
    sizes = {name: math.log10(abs(each.size)) for name, each in analysis.known.items() if each.size}
    # An Arrhenius term may be anything from 1 downwards, and its factor must make up for that.
    solutions = []
    for exponent in 0, _ACTIVATION, _MOST_ACTIVATION:
        for name, (sign, either) in analysis.arrhenius.items():
            reach = -_MOST_ACTIVATION if either and not exponent else exponent
            sizes[name] = sign * reach / math.log(10)
        solutions.append(analysis.solve(sizes))
    least, usual, most = solutions
    units, estimates = analysis.units(), {}
    for name in unknowns:
        ends, size = [each.get(name, 0.0) for each in (least, most)], usual.get(name, 0.0)
        unit = units.get(name, "")
        if name in analysis.exponents:
            # Below a fraction's bar, a negative one would only mirror the curve.
            estimates[name] = Estimate(0, 1, 5, False, physical=name in analysis.dividing)
        elif name in analysis.energies:
            upper = rounded(_power(size) * _MOST_ACTIVATION / _ACTIVATION)
            lower = -upper if name in analysis.signed else 0
            estimates[name] = Estimate(lower, _power(size), upper, False, unit, name not in analysis.relative)
        elif name in signed:
            upper = rounded(_power(size) * _MOST_EXPONENT)
            estimates[name] = Estimate(-upper, _power(size), upper, False, unit)
        else:
            lower, upper = _power(round(min(ends)) - DECADES), _power(round(max(ends)) + DECADES)
            estimates[name] = Estimate(lower, _power(size), upper, True, unit)
    return estimates


def rounded(value: float, digits: int = 1) -> float:
    return float(f"{value:.{digits}g}")


class _Analysis:
    """The relations between the sizes of the symbols.

    Attributes:
        arrhenius: For each such term, the sign of its exponent, and whether that may be the other one.
        relative: The energies of terms that hold a difference, whose sign is a matter of convention.
    """

    def __init__(self, known: Mapping[str, Known], temperatures: set[str], signed: set[str]) -> None:
        self.known, self._temperatures, self.signed = dict(known), temperatures, signed
        self.defined: dict[str, _Size] = {}
        self.arrhenius: dict[str, tuple[float, bool]] = {}
        self.exponents: set[str] = set()
        self.energies: set[str] = set()
        self.relative: set[str] = set()
        self.dividing: set[str] = set()
        self._ones: list[Powers] = []

    def size(self, formula: Expression) -> _Size:
        return formula.fold(self._leaf, self._apply)

    def alike(self, *sizes: _Size) -> Powers | None:
        """Note that these are of one size. Returns that of the largest that is known, or else the first."""
        present = [(each.powers, each) for each in sizes if each.powers is not None]
        self._ones += [_product(present[0][0], powers, -1) for powers, _ in present[1:]]
        known = [pair for pair in present if pair[1].names <= self.known.keys()]
        if known:
            return max(known, key=lambda pair: abs(pair[1].probe))[0]
        return present[0][0] if present else None

    def solve(self, given: Mapping[str, float]) -> dict[str, float]:
        """The logarithm of each other symbol's size. Those that nothing determines come out near 0."""
        free, matrix = self._matrix(given)
        return dict(zip(free, np.linalg.lstsq(matrix, self._right_side(given))[0].tolist(), strict=True))

    def units(self) -> dict[str, str]:
        """The units that follow beyond doubt."""
        given = {name: _factors(each.unit) for name, each in self.known.items() if each.unit is not None}
        free, matrix = self._matrix(given)
        bases = sorted({base for factors in given.values() for base in factors})
        if not (free and bases):
            return {}
        sides = [
            self._right_side({name: each.get(base, 0) for name, each in given.items()}) for base in bases
        ]
        inverse = np.linalg.pinv(matrix)
        powers = inverse @ np.column_stack(sides)
        if not np.allclose(matrix @ powers, np.column_stack(sides)):
            return {}
        determined = np.isclose(np.diag(inverse @ matrix), 1)
        return {
            name: _written(dict(zip(bases, row.round(3).tolist(), strict=True)))
            for name, row, sure in zip(free, powers, determined, strict=True)
            if sure
        }

    def _matrix(self, given: Collection[str]) -> tuple[list[str], np.ndarray]:
        free = sorted({name for powers in self._ones for name in powers if name not in given})
        rows = [[powers.get(name, 0) for name in free] for powers in self._ones]
        return free, np.array(rows, dtype=float).reshape(len(rows), len(free))

    def _right_side(self, given: Mapping[str, float]) -> np.ndarray:
        return np.array([-sum(n * given.get(name, 0.0) for name, n in each.items()) for each in self._ones])

    def _symbol(self, size: float, unit: str | None) -> Powers:
        name = f"number {len(self.known)}"
        self.known[name] = Known(size, unit)
        return {name: 1}

    def _leaf(self, step: float | str) -> _Size:
        if isinstance(step, str):
            probe = self.known[step].size if step in self.known else 1.0
            if probe == math.e:
                return self._leaf(probe)
            return self.defined.get(step) or _Size({step: 1}, frozenset([step]), probe)
        # Any number but a small whole one may carry a unit, as 60 and 273.15 do.
        powers = self._symbol(step, "" if step in (0.5, 1, 2, 3, 4) else None) if step else None
        return _Size(powers, frozenset(), step)

    def _apply(self, operation: str, arguments: list[_Size]) -> _Size:
        if operation == "pow" and arguments[1].names and not arguments[0].names and arguments[0].probe > 0:
            logarithm = self._leaf(round(math.log(arguments[0].probe), 3))
            return self._apply("exp", [self._apply("*", [arguments[1], logarithm])])
        if operation == "/":
            self.dividing |= arguments[1].names
        names = frozenset().union(*(each.names for each in arguments))
        probe = float(OPERATIONS[operation].on_arrays(*(np.float64(each.probe) for each in arguments)))
        difference = operation == "-" and not self._temperatures.isdisjoint(names)
        difference |= any(each.difference for each in arguments)
        return _Size(self._powers(operation, arguments), names, probe, difference)

    def _powers(self, operation: str, arguments: list[_Size]) -> Powers | None:
        first, last = arguments[0], arguments[-1]
        if operation in _ALIKE or operation == "if":
            return self.alike(*arguments[-2:])
        if operation in CONDITIONS:
            self.alike(*arguments)
            return {}
        if operation in _SAME or first.powers is None:
            return first.powers
        match operation:
            case "*" | "/" if last.powers is None:
                return None
            case "*" | "/":
                return _product(first.powers, last.powers or {}, 1 if operation == "*" else -1)
            case "sqrt":
                return _product({}, first.powers, 0.5)
            case "pow" if last.names <= self.known.keys():
                return _product({}, first.powers, last.probe if math.isfinite(last.probe) else 1)
            case "pow":
                self.exponents |= last.names
                return _product(first.powers, self._symbol(1, None), 1)
            case "exp" if not self._temperatures.isdisjoint(first.names):
                self.energies |= first.names
                self._ones.append(_product(first.powers, self._symbol(_ACTIVATION, ""), -1))
                [name] = powers = self._symbol(1, "")
                sign = 0 if first.difference else math.copysign(1, first.probe)
                # Without a minus in front, as in exp(B / T), B is negative as often as not.
                (self.relative if sign == 0 else self.signed).update(first.names if sign >= 0 else ())
                self.arrhenius[name] = sign, not self.signed.isdisjoint(first.names - self.known.keys())
                return powers
            case "log" | "ln" | "log10" | "log2" | "sign":
                return {}
        self._ones.append(first.powers)
        return {}


def _power(exponent: float) -> float:
    return rounded(10 ** min(max(exponent, -100), 100))


def _product(a: Powers, b: Powers, power: float) -> Powers:
    return {name: a.get(name, 0) + power * b.get(name, 0) for name in a | b}


def _factors(unit: str) -> Powers:
    """From J/mol/K. What is not that plain is one factor."""
    if not re.fullmatch(r"[^\s*·.^()-]*", unit):
        return {f"({unit})": 1}
    above, *below = unit.split("/")
    counts = Counter([above])
    counts.subtract(below)
    return {name: power for name, power in counts.items() if name not in ("", "1")}


def _written(powers: Powers) -> str:
    above, below = (
        [name if n * sign == 1 else f"{name}^{n * sign:g}" for name, n in powers.items() if n * sign > 0]
        for sign in (1, -1)
    )
    return "/".join(["·".join(above) or "1", *below]) if above or below else ""
