"""The times at which a model's inputs switch, so that no pulse is stepped over.

An integrator at rest takes long steps, and sees nothing of an input that goes on and off within one. So each
part of a formula that jumps or turns with time alone gets a rule of its own, whose sign or whole part changes
at those times. Inner parts are located first, which leaves the outer ones monotonic in between.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from graphlib import TopologicalSorter
from itertools import chain, combinations, pairwise
from typing import Any, NamedTuple

import libsbml
import numpy as np

from eacop.problems.models.petab import mathml
from eacop.problems.models.petab.mathml import compose

_SAMPLES = 65
_WHOLE = {libsbml.AST_FUNCTION_FLOOR, libsbml.AST_FUNCTION_CEILING, libsbml.AST_FUNCTION_QUOTIENT}
_WAVES = {libsbml.AST_FUNCTION_SIN, libsbml.AST_FUNCTION_COS, libsbml.AST_FUNCTION_TAN}
_STEEP = {libsbml.AST_POWER, libsbml.AST_FUNCTION_POWER, libsbml.AST_FUNCTION_EXP, libsbml.AST_FUNCTION_TANH}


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
    """Give the model its rules to watch, inner ones first. `states` is what the simulation changes."""
    elements = [each for each in mathml.formulas(model) if not isinstance(each, libsbml.InitialAssignment)]
    written_out = [(element, _written_out(model, element)) for element in elements]
    rules = {
        each.getVariable(): tree for each, tree in written_out if isinstance(each, libsbml.AssignmentRule)
    }
    inputs = _Inputs(rules, states)
    found: dict[tuple[str, bool], Switch] = {}
    for _, tree in written_out:
        for watched, counts in inputs.watched(tree):
            key = libsbml.formulaToL3String(watched), counts
            if key not in found:
                found[key] = Switch(f"eacop_switch_{len(found)}", counts, inputs.constants(watched))
                mathml.add_rule(model, found[key].selector, watched)
    return list(found.values())


def stretches(
    switches: Sequence[Switch], read: Callable[[str, float], float], start: float, end: float, most: int
) -> list[tuple[float, float]] | None:
    """The first and last time of each stretch without a switch, or None if there are more than `most`.

    Args:
        read: Gives a selector's value at a time.
    """
    jumps: set[tuple[float, float]] = set()
    for switch in switches:
        times = sorted({*np.linspace(start, end, _SAMPLES).tolist(), *chain(*jumps)})
        waiting = list(pairwise((time, switch.level(read(switch.selector, time))) for time in times))
        while waiting:
            (early, before), (late, after) = left, right = waiting.pop()
            if before == after:
                continue
            if len(jumps) + abs(after - before) > most:
                return None
            time = (early + late) / 2
            if early < time < late and late - early > 1e-30:  # beside 0, floats go on for long
                middle = time, switch.level(read(switch.selector, time))
                waiting += [(left, middle), (middle, right)]
            else:
                jumps.add((early, late))
    edges = [start, *chain(*sorted(jumps)), end]
    return list(zip(edges[::2], edges[1::2], strict=True))


class _Inputs:
    """Tells which formulas depend on time and on constants alone."""

    def __init__(self, rules: dict[str, Any], states: set[str]) -> None:
        self._varying = states - rules.keys()
        self._timed: set[str] = set()
        self._rules: dict[str, Any] = {}
        for name in TopologicalSorter({name: mathml.names(rules[name]) for name in rules}).static_order():
            if name in rules:
                if self._has_time(rules[name]):
                    self._timed.add(name)
                if self._varying.isdisjoint(mathml.names(rules[name])):
                    self._rules[name] = rules[name]
                else:
                    self._varying.add(name)

    def constants(self, tree: Any) -> tuple[str, ...]:
        names = (node.getName() for node in self._nodes(tree) if node.getType() == libsbml.AST_NAME)
        return tuple(sorted(set(names) - self._timed))

    def watched(self, tree: Any) -> list[tuple[Any, bool]]:
        """The formulas to watch for `tree`, inner ones first, and whether each counts."""
        found, waiting = [], [(tree, False)]
        while waiting:
            node, inner = waiting.pop()
            if self._has_time(node):
                own = [each for each in self._turning_points(node, inner) if self._is_input(each[0])]
                found += own
                waiting += [(part, inner or bool(own)) for part in self._parts(node)]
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
        if kind == libsbml.AST_TIMES and inner and sum(map(self._has_time, parts)) > 1:
            return [(part, False) for part in parts]
        if kind == libsbml.AST_FUNCTION_ABS or (kind in _STEEP and self._is_off_centre(parts[0])):
            return [(parts[0], False)]
        return []

    def _is_off_centre(self, tree: Any) -> bool:
        sums = (libsbml.AST_PLUS, libsbml.AST_MINUS)
        return any(
            self._has_time(node)
            for node in self._nodes(tree)
            if node.getType() in _WAVES or (node.getType() in sums and node.getNumChildren() > 1)
        )

    def _is_input(self, tree: Any) -> bool:
        return self._has_time(tree) and self._varying.isdisjoint(mathml.names(tree))

    def _has_time(self, tree: Any) -> bool:
        return any(
            node.getType() == libsbml.AST_NAME_TIME or (node.isName() and node.getName() in self._timed)
            for node in mathml.nodes(tree)
        )

    def _parts(self, node: Any) -> list[Any]:
        """The node's children, or the rule that it names."""
        if node.getType() == libsbml.AST_NAME and node.getName() in self._timed & self._rules.keys():
            return [self._rules[node.getName()]]
        return mathml.children(node)

    def _nodes(self, tree: Any) -> Iterator[Any]:
        waiting = [tree]
        while waiting:
            yield (node := waiting.pop())
            waiting += self._parts(node)


def _written_out(model: Any, element: Any) -> Any:
    """A copy of the element's formula that needs neither local parameters nor the model's functions."""
    tree = element.getMath().deepCopy()
    for local in element.getListOfLocalParameters() if isinstance(element, libsbml.KineticLaw) else ():
        tree.replaceArgument(local.getId(), compose(repr(local.getValue())))
    libsbml.SBMLTransforms.replaceFD(tree, model.getListOfFunctionDefinitions())
    return tree
