"""The times at which a model's inputs switch, so that no pulse is stepped over.

An integrator at rest takes long steps, and sees nothing of an input that goes on and off within one. So each
part of a formula that jumps or turns with time alone gets a rule of its own, whose sign or whole part changes
at those times. Inner parts are located first, which leaves the outer ones simple in between.

A switch that depends on states cannot be located in advance. It gets an event indicator instead, which tells
the integrator when to take short steps. Where a formula jumps or has a kink, libroadrunner gets an event too.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from graphlib import TopologicalSorter
from itertools import chain, combinations, pairwise
from typing import Any, NamedTuple

import libsbml
import numpy as np
from scipy.optimize import minimize_scalar

from eacop.arrays import Floats
from eacop.problems.models.sbml import mathml
from eacop.problems.models.sbml.mathml import compose, symbol
from eacop.problems.simulation.sparse import GONE

# The parameters from which the model computes how far a state may be off. The second takes a state's id.
RTOL, ATOL = "eacop_rtol", "eacop_atol_{}"

# In units of that error: how far past a switch its event fires, how close short steps come to it, and how far
# below zero a root's argument still counts as zero. The first is more than a difference of libroadrunner's
# Jacobian, which would pass a jump off as stiffness.
_PAST, _CLOSE, _USED_UP = 4, 100, 1000
_STEEP_POWER = 10
_SAMPLES = np.array([0, 1e-6, *np.arange(1, 64) / 64, 1 - 1e-6])  # as shares of the time span
_TIME = "<time>"  # no id can be spelt so
_WHOLE = {libsbml.AST_FUNCTION_FLOOR, libsbml.AST_FUNCTION_CEILING, libsbml.AST_FUNCTION_QUOTIENT}
_WAVES = {libsbml.AST_FUNCTION_SIN, libsbml.AST_FUNCTION_COS, libsbml.AST_FUNCTION_TAN}
_SHIFTS = {*_WAVES, libsbml.AST_FUNCTION_LN, libsbml.AST_FUNCTION_LOG}
_LINEAR = {libsbml.AST_PLUS, libsbml.AST_MINUS, libsbml.AST_TIMES, libsbml.AST_NAME}
_POWERS = {libsbml.AST_POWER, libsbml.AST_FUNCTION_POWER}
_STEEP = {
    *_POWERS,
    libsbml.AST_FUNCTION_EXP,
    libsbml.AST_FUNCTION_TANH,
    libsbml.AST_FUNCTION_COSH,
    libsbml.AST_FUNCTION_SECH,
    libsbml.AST_FUNCTION_ARCTAN,
}


class Switch(NamedTuple):
    """A rule to watch: its whole part if it `counts`, and otherwise its sign. It reads these `constants`.

    One that is `linear` in time needs no samples, which would be most of the cost of an estimated delay.
    """

    selector: str
    counts: bool
    constants: tuple[str, ...]
    linear: bool

    def level(self, value: float) -> int:
        if self.counts and math.isfinite(value):
            return math.floor(value)
        return (value > 0) - (value < 0)


class Indicator(NamedTuple):
    """The rules for a `value` that states move, and for the `room` that it has before it switches.

    What it switches is `smooth`, or else has a jump or a kink there.
    """

    value: str
    room: str
    smooth: bool


class _Watched(NamedTuple):
    """Within its `width` of the switch, nothing more happens that a step could miss."""

    tree: Any
    counts: bool = False
    smooth: bool = False
    width: int = 0


class SwitchFinder:
    """A model's formulas, to which it adds what the integrators need at switches and roots.

    Args:
        continuous: The states that may have a rate.
        states: Those, and whatever events change.
    """

    def __init__(self, model: Any, continuous: set[str], states: set[str]) -> None:
        self._model, self._continuous, self._states = model, continuous, states
        elements = [x for x in mathml.formulas(model) if not isinstance(x, libsbml.InitialAssignment)]
        self._trees = [(element, _written_out(model, element)) for element in elements]
        self._rules = {name: tree for element, tree in self._trees if (name := _defined_by(element))}
        self._leaves: dict[str, set[str]] = {}
        needs = {name: mathml.names(tree) for name, tree in self._rules.items()}
        for name in TopologicalSorter(needs).static_order():
            if name in self._rules:
                self._leaves[name] = self._read_by(self._rules[name])

    def reads_time(self, tree: Any) -> bool:
        return _TIME in self._read_by(tree)

    def continuous_in(self, tree: Any) -> list[str]:
        return sorted(self._read_by(tree) & self._continuous)

    def add_switches(self) -> tuple[list[Switch], list[Indicator]]:
        """Add the rules to watch, with inner ones first, and the events."""
        unique = {
            (libsbml.formulaToL3String(each.tree), each.counts, each.smooth): each
            for _, tree in self._trees
            for each in self._watched(tree)
        }
        switches, indicators = [], []
        for i, watched in enumerate(unique.values()):
            name, read = f"eacop_switch_{i}", self._read_by(watched.tree)
            if read.isdisjoint(self._states):
                constants = tuple(sorted(read - {_TIME}))
                switches.append(Switch(name, watched.counts, constants, self._is_linear(watched.tree)))
                mathml.add_rule(self._model, name, watched.tree)
            elif _TIME in read or not read.isdisjoint(self._continuous):
                indicators.append(self._add_indicator(name, watched))
        return switches, indicators

    def let_states_run_out(self) -> None:
        """A state that is used up ends a little below zero, where its root would have no value.

        A saturated rate such as A / (K + A) is the same on both sides of zero, so libroadrunner would step
        past that point. An event puts the state on it, which moves it by no more than its error.
        """
        saturating = {name for _, tree in self._trees for name in self._saturating(tree)}
        for name in sorted(saturating):
            state, side = symbol(name), f"eacop_side_{name}"
            event = self._add_restart(side, state, error := self._error(state))
            assignment = event.createEventAssignment()
            assignment.setVariable(name)
            at_zero = f"piecewise({GONE}, {side} > 0 && abs({{0}}) < {_USED_UP} * {{1}}, {{0}})"
            assignment.setMath(compose(at_zero, state, error))
        for element, tree in self._trees:
            if any(map(self._is_root, mathml.nodes(tree))):
                element.setMath(mathml.replace(tree, self._is_root, self._forgiving))

    def _saturating(self, tree: Any) -> Iterator[str]:
        for node in mathml.nodes(tree):
            if node.getType() == libsbml.AST_DIVIDE and node.getChild(1).getType() == libsbml.AST_PLUS:
                above, below = map(self.continuous_in, mathml.children(node))
                yield from (name for name in above if name in below)

    def _add_indicator(self, name: str, watched: _Watched) -> Indicator:
        value, error, room = symbol(name), self._error(watched.tree), f"{name}_room"
        mathml.add_rule(self._model, name, watched.tree)
        distance = "abs({0} - floor({0} + 0.5))" if watched.counts else "abs({0})"
        mathml.add_rule(
            self._model, room, compose(f"{distance} + {watched.width} + {_CLOSE} * {{1}}", value, error)
        )
        if not watched.smooth:
            self._add_restart(f"{name}_level", value, error, watched.counts)
        return Indicator(name, room, watched.smooth)

    def _add_restart(self, level: str, value: Any, error: Any, counts: bool = False) -> Any:
        """An event that keeps a value's sign or whole part in `level`, but ignores it while it wavers."""
        when, now = f"{level} * {{0}} < -{_PAST} * {{1}}", "piecewise(1, {0} > 0, -1)"
        if counts:  # libroadrunner also finds the first comparison, and so what lies just before it
            off, now = f"abs({{0}} - {level} - 0.5)", "floor({0})"
            when = f"{off} >= 0.5 && {off} > 0.5 + {_PAST} * {{1}}"
        mathml.add_parameter(self._model, level, 1.0)
        return mathml.add_event(self._model, compose(when, value, error), level, compose(now, value))

    def _error(self, tree: Any) -> Any:
        """A formula for how far the errors of the states can move this one."""
        if tree.getType() == libsbml.AST_NAME and self.continuous_in(tree):
            return self._error_of(tree.getName())
        total = compose("0")
        for name in sorted({name for name in mathml.names(tree) if self.continuous_in(symbol(name))}):
            moved = tree.deepCopy()
            moved.replaceArgument(name, compose("{0} + {1}", symbol(name), self._error_of(name)))
            total = compose("{0} + abs({1} - {2})", total, moved, tree)
        return total

    def _error_of(self, name: str) -> Any:
        model, error = self._model, f"eacop_error_{name}"
        if name in self._rules:
            if not model.getParameter(error):
                mathml.add_rule(model, error, self._error(self._rules[name]))
            return symbol(error)
        for tolerance in (RTOL, ATOL.format(name)):
            if not model.getParameter(tolerance):
                mathml.add_parameter(model, tolerance, 0.0)
        return compose(f"{RTOL} * abs({{0}}) + {ATOL.format(name)}", symbol(name))

    def _is_root(self, node: Any) -> bool:
        kind, parts = node.getType(), mathml.children(node)
        if kind in _POWERS and not (parts[1].isNumber() and parts[1].getValue() % 1 == 0):
            return bool(self.continuous_in(parts[0]))
        return kind == libsbml.AST_FUNCTION_ROOT and bool(self.continuous_in(parts[-1]))

    def _forgiving(self, root: Any) -> Any:
        root, parts = root.deepCopy(), mathml.children(root)
        at = 0 if root.getType() in _POWERS else len(parts) - 1
        argument = compose(
            f"max({{0}}, min({{0}} + {_USED_UP} * {{1}}, 0))", parts[at], self._error(parts[at])
        )
        if root.getType() in _POWERS and not self._moves(parts[1]):
            argument = compose("piecewise({0}, {1} == floor({1}), {2})", *parts, argument)
        root.replaceChild(at, argument.deepCopy(), True)
        return root

    def _watched(self, tree: Any) -> list[_Watched]:
        """The formulas to watch for `tree`, inner ones first."""
        found, waiting = [], [(tree, False)]
        while waiting:
            node, inner = waiting.pop()
            own = [each for each in self._turning_points(node, inner) if self._moves(each.tree)]
            found += own
            parts = self._parts(node) if inner else mathml.children(node)  # each rule has its own turn
            waiting += [(part, inner or bool(own)) for part in parts]
        return found[::-1]

    def _turning_points(self, node: Any, inner: bool) -> list[_Watched]:
        kind, parts = node.getType(), mathml.children(node)
        if node.isRelational() or kind in (libsbml.AST_FUNCTION_MIN, libsbml.AST_FUNCTION_MAX):
            return [_Watched(compose("{0} - {1}", *pair)) for pair in combinations(parts, 2)]
        if kind in _WHOLE or kind == libsbml.AST_FUNCTION_REM:
            return [_Watched(self._counter(node), counts=True)]
        if kind in _WAVES and inner and self._is_input(node):
            return [_Watched(compose("2 * {0} / pi", *parts), counts=True)]
        if kind == libsbml.AST_FUNCTION_ABS:
            return [_Watched(parts[0])]
        if self._is_root(node) and not self._exponent(node) >= 1:  # its slope at zero is that of a jump
            return [_Watched(parts[0 if kind in _POWERS else -1])]
        width = 2 if kind in _STEEP - _POWERS else 0
        return [_Watched(tree, False, not self._is_input(tree), width) for tree in self._centres(node, inner)]

    def _counter(self, node: Any) -> Any:
        """A formula whose whole part changes where this one jumps: to the last bit, if that is at a time."""
        parts = mathml.children(node)
        if not self._is_input(node):
            return compose("{0} / {1}", *parts) if len(parts) == 2 else parts[0]
        return node if node.getType() in _WHOLE else compose("({0} - rem({0}, {1})) / {1} + 0.5", *parts)

    def _centres(self, node: Any, inner: bool) -> Iterator[Any]:
        """The formulas that pass zero where a smooth function can shape a pulse."""
        kind, parts = node.getType(), mathml.children(node)
        if kind == libsbml.AST_TIMES and inner and len(factors := [*filter(self._is_input, parts)]) > 1:
            yield from factors
        # The indicator of an outer part sees to the turns of an inner power.
        needless = inner and kind in _POWERS and not self._is_input(node)
        if kind in _STEEP and not needless and self._is_off_centre(parts[0]):
            yield parts[0]
        # Hill's function, as (x / K)^n or as K^n + x^n
        if self._is_steep_power(node):
            yield compose("abs({0}) - 1", parts[0])
        if kind == libsbml.AST_PLUS:
            for a, b in combinations(filter(self._is_steep_power, parts), 2):
                yield compose("{0} - {1}", a.getChild(0), b.getChild(0))

    def _is_steep_power(self, node: Any) -> bool:
        return abs(self._exponent(node)) > _STEEP_POWER

    def _exponent(self, node: Any) -> float:
        """That of a power, if it is a number or a parameter with a value in the file; otherwise NaN."""
        if node.getType() not in _POWERS:
            return math.nan
        if (given := node.getChild(1)).getType() == libsbml.AST_NAME:
            given = self._model.getParameter(given.getName())
        return math.nan if given is None else float(given.getValue())

    def _is_off_centre(self, tree: Any) -> bool:
        kind, parts = tree.getType(), self._parts(tree)
        shifted = kind in _SHIFTS or (kind in (libsbml.AST_PLUS, libsbml.AST_MINUS) and len(parts) > 1)
        return self._moves(tree) and (shifted or any(map(self._is_off_centre, parts)))

    def _is_linear(self, tree: Any) -> bool:
        """It reads the time once, and only adds to that or scales it."""
        kind, parts = tree.getType(), self._parts(tree)
        timed = [part for part in parts if self.reads_time(part)]
        scales = kind in _LINEAR or (kind == libsbml.AST_DIVIDE and not self.reads_time(parts[1]))
        return kind == libsbml.AST_NAME_TIME or (scales and len(timed) == 1 and self._is_linear(timed[0]))

    def _is_input(self, tree: Any) -> bool:
        """It depends on time and on constants alone."""
        return _TIME in (read := self._read_by(tree)) and read.isdisjoint(self._states)

    def _moves(self, tree: Any) -> bool:
        return _TIME in (read := self._read_by(tree)) or not read.isdisjoint(self._states)

    def _read_by(self, tree: Any) -> set[str]:
        """The time, the constants and the states that a formula reads, directly or through rules."""
        timed = {_TIME for node in mathml.nodes(tree) if node.getType() == libsbml.AST_NAME_TIME}
        return timed.union(*(self._leaves.get(name, {name}) for name in mathml.names(tree)))

    def _parts(self, node: Any) -> list[Any]:
        """The node's children, or the rule that it names."""
        if node.getType() == libsbml.AST_NAME and node.getName() in self._rules:
            return [self._rules[node.getName()]]
        return mathml.children(node)


def stretches(
    switches: Sequence[Switch], read: Callable[[str, float], float], start: float, end: float, most: int
) -> list[tuple[float, float]] | None:
    """The first and last time of each stretch without a switch, or None if there are more than `most`.

    Args:
        read: Gives a selector's value at a time.
    """
    jumps: set[tuple[float, float]] = set()
    for switch in switches:
        value = partial(read, switch.selector)
        shares = _around_zero(value(start), value(end)) if switch.linear else _SAMPLES
        times = {*(start + shares * (end - start)).tolist(), end, *chain(*jumps)}
        samples = [(time, value(time)) for time in sorted(times)]
        if not (switch.counts or switch.linear):
            samples = sorted([*samples, *_nearest_to_zero(value, samples)])
        waiting = list(pairwise((time, switch.level(each)) for time, each in samples))
        while waiting:
            (early, before), (late, after) = left, right = waiting.pop()
            if before == after:
                continue
            if len(jumps) + abs(after - before) > most:
                return None
            time = (early + late) / 2
            if early < time < late and late - early > 1e-30:  # beside 0, floats go on for long
                middle = time, switch.level(value(time))
                waiting += [(left, middle), (middle, right)]
            else:
                jumps.add((early, late))
    edges = [start, *chain(*sorted(jumps)), end]
    return list(zip(edges[::2], edges[1::2], strict=True))


def _around_zero(first: float, last: float) -> Floats:
    """The start, and shares of the span close to each side of where a line with these ends passes zero."""
    share = first / (first - last) if first != last else 0.0
    return np.array([0.0, *(each for each in (share * (1 - 1e-15), share * (1 + 1e-15)) if 0 < each < 1)])


def _nearest_to_zero(
    value: Callable[[float], float], samples: list[tuple[float, float]]
) -> Iterator[tuple[float, float]]:
    """Where the samples come toward zero and turn back, the function may cross it between them."""
    for (early, before), (_, middle), (late, after) in zip(samples, samples[1:], samples[2:], strict=False):
        sign = math.copysign(1.0, middle)
        if sign * before > sign * middle > 0 and sign * after >= sign * middle:
            found = minimize_scalar(
                lambda offset, early=early, sign=sign: sign * value(early + offset),
                bounds=(0.0, late - early),
                options={"xatol": 1e-9 * (late - early)},
            )
            yield early + float(found.x), sign * float(found.fun)


def _defined_by(element: Any) -> str:
    """The id that stands for this formula, if any does."""
    if isinstance(element, libsbml.KineticLaw):
        return str(element.getParentSBMLObject().getId())
    return str(element.getVariable()) if isinstance(element, libsbml.AssignmentRule) else ""


def _written_out(model: Any, element: Any) -> Any:
    """A copy of the element's formula that needs neither local parameters nor the model's functions."""
    tree = element.getMath().deepCopy()
    for local in element.getListOfLocalParameters() if isinstance(element, libsbml.KineticLaw) else ():
        tree.replaceArgument(local.getId(), compose(repr(local.getValue())))
    libsbml.SBMLTransforms.replaceFD(tree, model.getListOfFunctionDefinitions())
    return tree
