"""The times at which a model's inputs switch, so that no pulse is stepped over.

An integrator at rest takes long steps, and sees nothing of an input that goes on and off within one. So each
part of a formula that jumps or turns with time alone gets a rule of its own, whose sign or whole part changes
at those times. Inner parts are located first, which leaves the outer ones simple in between.

A switch that depends on states, such as a clock, cannot be located in advance. It gets an event instead, if
another switch reads the same state, since it takes two of them to make a pulse.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from graphlib import TopologicalSorter
from itertools import chain, combinations, pairwise
from typing import Any, NamedTuple

import libsbml
import numpy as np
from scipy.optimize import minimize_scalar

from eacop.problems.models.petab import mathml
from eacop.problems.models.petab.mathml import compose

_SAMPLES = np.array([0, 1e-6, *np.arange(1, 64) / 64, 1 - 1e-6])  # as shares of the time span
_TIME = "<time>"  # no id can be spelt so
_WHOLE = {libsbml.AST_FUNCTION_FLOOR, libsbml.AST_FUNCTION_CEILING, libsbml.AST_FUNCTION_QUOTIENT}
_WAVES = {libsbml.AST_FUNCTION_SIN, libsbml.AST_FUNCTION_COS, libsbml.AST_FUNCTION_TAN}
_STEEP = {
    libsbml.AST_POWER,
    libsbml.AST_FUNCTION_POWER,
    libsbml.AST_FUNCTION_EXP,
    libsbml.AST_FUNCTION_TANH,
    libsbml.AST_FUNCTION_COSH,
    libsbml.AST_FUNCTION_SECH,
    libsbml.AST_FUNCTION_ARCTAN,
}


class Switch(NamedTuple):
    """A rule to watch: its whole part if it `counts`, and otherwise its sign. It reads these `constants`."""

    selector: str
    counts: bool
    constants: tuple[str, ...]

    def level(self, value: float) -> int:
        if self.counts and math.isfinite(value):
            return math.floor(value)
        return (value > 0) - (value < 0)


def add_switches(model: Any, states: set[str]) -> list[Switch]:
    """Add the events, and the rules to watch with inner ones first. The simulation changes `states`."""
    elements = [each for each in mathml.formulas(model) if not isinstance(each, libsbml.InitialAssignment)]
    written_out = [(element, _written_out(model, element)) for element in elements]
    rules = {
        each.getVariable(): tree for each, tree in written_out if isinstance(each, libsbml.AssignmentRule)
    }
    finder = _Finder(rules, states)
    unique = {
        (libsbml.formulaToL3String(watched), counts): (watched, counts, finder.leaves(watched))
        for _, tree in written_out
        for watched, counts in finder.watched(tree)
    }
    readers = Counter(name for *_, leaves in unique.values() for name in leaves & states)
    found = []
    for i, (watched, counts, leaves) in enumerate(unique.values()):
        name = f"eacop_switch_{i}"
        if leaves.isdisjoint(states):
            found.append(Switch(name, counts, tuple(sorted(leaves))))
            mathml.add_rule(model, name, watched)
        elif any(readers[state] > 1 for state in leaves):
            _add_event(model, name, compose("floor({0})" if counts else "piecewise(1, {0} > 0, 0)", watched))
    return found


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
        times = {*(start + _SAMPLES * (end - start)).tolist(), end, *chain(*jumps)}
        samples = [(time, value(time)) for time in sorted(times)]
        if not switch.counts:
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


def _add_event(model: Any, name: str, level: Any) -> None:
    """An event that stops the integrator whenever `level` changes. It keeps the last one in `name`."""
    mathml.add_parameter(model, name, 0.0)
    event = model.createEvent()
    event.setUseValuesFromTriggerTime(False)
    trigger, assignment = event.createTrigger(), event.createEventAssignment()
    trigger.setMath(compose(f"{{0}} != {name}", level))
    trigger.setInitialValue(False)
    trigger.setPersistent(True)
    assignment.setVariable(name)
    assignment.setMath(level)


class _Finder:
    """Finds the parts of formulas that switch."""

    def __init__(self, rules: dict[str, Any], states: set[str]) -> None:
        self._rules, self._states = rules, states
        self._leaves: dict[str, set[str]] = {}
        for name in TopologicalSorter({name: mathml.names(rules[name]) for name in rules}).static_order():
            if name in rules:
                self._leaves[name] = self._read_by(rules[name])

    def leaves(self, tree: Any) -> set[str]:
        """The constants and the states that a formula reads, directly or through rules."""
        return self._read_by(tree) - {_TIME}

    def watched(self, tree: Any) -> list[tuple[Any, bool]]:
        """The formulas to watch for `tree`, inner ones first, and whether each counts."""
        found, waiting = [], [(tree, False)]
        while waiting:
            node, inner = waiting.pop()
            own = [each for each in self._turning_points(node, inner) if self._moves(each[0])]
            found += own
            parts = self._parts(node) if inner else mathml.children(node)  # each rule has its own turn
            waiting += [(part, inner or bool(own)) for part in parts]
        return found[::-1]

    def _turning_points(self, node: Any, inner: bool) -> list[tuple[Any, bool]]:
        """A smooth function matters only where it can shape a pulse: as an `inner` part, or off centre."""
        kind, parts = node.getType(), mathml.children(node)
        if node.isRelational() or kind in (libsbml.AST_FUNCTION_MIN, libsbml.AST_FUNCTION_MAX):
            return [(compose("{0} - {1}", *pair), False) for pair in combinations(parts, 2)]
        if kind in _WHOLE:
            return [(node, True)]
        if kind == libsbml.AST_FUNCTION_REM:
            return [(compose("({0} - rem({0}, {1})) / {1} + 0.5", *parts), True)]
        if kind in _WAVES and inner:
            return [(compose("2 * {0} / pi", *parts), True)]
        if kind == libsbml.AST_FUNCTION_ABS:
            return [(parts[0], False)]
        if kind == libsbml.AST_TIMES and inner and len(factors := [*filter(self._is_input, parts)]) > 1:
            return [(factor, False) for factor in factors]
        if kind in _STEEP and (inner or self._is_input(parts[0])) and self._is_off_centre(parts[0]):
            return [(parts[0], False)]
        return []

    def _is_off_centre(self, tree: Any) -> bool:
        kind, parts = tree.getType(), self._parts(tree)
        shifted = kind in _WAVES or (kind in (libsbml.AST_PLUS, libsbml.AST_MINUS) and len(parts) > 1)
        return self._moves(tree) and (shifted or any(map(self._is_off_centre, parts)))

    def _is_input(self, tree: Any) -> bool:
        """It depends on time and on constants alone."""
        return _TIME in (read := self._read_by(tree)) and read.isdisjoint(self._states)

    def _moves(self, tree: Any) -> bool:
        return _TIME in (read := self._read_by(tree)) or not read.isdisjoint(self._states)

    def _read_by(self, tree: Any) -> set[str]:
        timed = {_TIME for node in mathml.nodes(tree) if node.getType() == libsbml.AST_NAME_TIME}
        return timed.union(*(self._leaves.get(name, {name}) for name in mathml.names(tree)))

    def _parts(self, node: Any) -> list[Any]:
        """The node's children, or the rule that it names."""
        if node.getType() == libsbml.AST_NAME and node.getName() in self._rules:
            return [self._rules[node.getName()]]
        return mathml.children(node)


def _written_out(model: Any, element: Any) -> Any:
    """A copy of the element's formula that needs neither local parameters nor the model's functions."""
    tree = element.getMath().deepCopy()
    for local in element.getListOfLocalParameters() if isinstance(element, libsbml.KineticLaw) else ():
        tree.replaceArgument(local.getId(), compose(repr(local.getValue())))
    libsbml.SBMLTransforms.replaceFD(tree, model.getListOfFunctionDefinitions())
    return tree
