"""From a system's formulas to the functions that the simulator calls."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from eacop.problems.expressions.compiler import Function, function
from eacop.problems.expressions.graph import Graph, Varies
from eacop.problems.expressions.guards import bounds, guards, holds_for_an_instant, landmarks
from eacop.problems.expressions.operations import CONDITIONS
from eacop.problems.expressions.parser import TIME, Expression
from eacop.problems.fields import FieldError
from eacop.problems.models.equations.events import Event
from eacop.problems.models.equations.running_out import slack_of, tolerant
from eacop.problems.models.equations.system import Formulas, System
from eacop.problems.simulation.model import Guard
from eacop.problems.simulation.simulator import Structure

_WHICH, _UNTIL = "the number of the event", "the end of the range of time"


class Nodes(NamedTuple):
    """The formulas behind a `Simulator`. The states after an event, `jumped`, read its number as `which`."""

    graph: Graph
    rates: list[int]
    jumped: list[int]
    switching: list[int]
    which: str = _WHICH


class Compiled(NamedTuple):
    """`keywords` describe the equations to `Simulator`. Its `states` end with the algebraic variables."""

    keywords: dict[str, Any]
    states: list[str]
    doubts: list[FieldError]
    nodes: Nodes


def compiled(
    system: System,
    definitions: Mapping[str, Expression],
    rates: Mapping[str, Expression],
    parameters: Sequence[str],
    controls: Sequence[str],
    watched: Sequence[Expression] = (),
    clock: str = TIME,
) -> Compiled:
    formulas = {**rates, **{name: each.residual for name, each in system.algebraic.items()}}
    states = list(formulas)
    varies: dict[object, Varies] = {clock: Varies.TIME | Varies.SMOOTHLY}
    varies |= dict.fromkeys(states, Varies.STATES | Varies.SMOOTHLY)
    varies |= {name: Varies.STATES for name, rate in system.rates.items() if rate.steps == (0.0,)}
    graph = Graph(varies)
    outputs, peaks = _add(graph, formulas.values(), definitions), _add(graph, watched, definitions)
    triggers = [_trigger(graph, event, definitions) for event in system.events]
    switching = [*triggers, *guards(graph, [*outputs, *peaks])]
    doubts = [
        formula.where.error(
            "has a condition that holds for only an instant, and so has no effect. Compare the time with < "
            "and >, or use an event for a dose."
        )
        for formula, root in zip(formulas.values(), outputs, strict=True)
        if holds_for_an_instant(graph, root, but_for=Varies.STATES)
    ]

    inputs = [*controls, *map(slack_of, states)]

    def compile_for(roots: Sequence[int], y: Sequence[str] = states, fused: bool = False) -> Function:
        return function(graph, roots, clock, y=y, p=parameters, u=inputs, fused=fused)

    keywords: dict[str, Any] = {}
    if marks := landmarks(graph, [*outputs, *peaks], states):
        keywords |= {"landmarks": compile_for(marks, fused=True), "marked": len(marks)}
    exact = outputs, peaks, _jumped(graph, system.events, definitions, states)
    outputs, peaks, jumped = (tolerant(graph, each, states) for each in exact)
    keywords["reads_slack"] = (outputs, peaks, jumped) != exact
    # The rates must switch exactly where the guards do, so both must round alike.
    keywords["rates"] = compile_for(outputs, fused=not switching)
    if watched:
        keywords |= {"watch": compile_for(peaks, fused=not switching), "watched": len(watched)}

    parts: dict[str, Any] = {}
    if switching:
        ranges = {name: (f"the least {name}", f"the greatest {name}") for name in states}
        ends = [*(end for pair in ranges.values() for end in pair), _UNTIL]
        parts["guards"] = compile_for(bounds(graph, switching, ranges | {clock: (clock, _UNTIL)}), ends)
        kinds = [Guard.STATE if Varies.STATES in graph.varies[each] else Guard.TIME for each in switching]
        for i, event in enumerate(system.events):
            if not event.condition:
                kinds[i] = Guard.SCHEDULE
        parts["kinds"] = tuple(kinds)
    if triggers:
        parts |= {"events": len(triggers), "jump": compile_for(jumped, [*states, _WHICH])}
    if system.algebraic:
        changes = {name: f"the change of {name}" for name in states}
        slopes = [graph.leaf(0.0)] * len(rates) + graph.derivatives(outputs[len(rates) :], changes)
        parts["algebraic"] = len(system.algebraic)
        parts["derivative"] = compile_for(slopes, [*states, *changes.values()])
    keywords["structure"] = Structure(**parts) if parts else None
    return Compiled(keywords, states, doubts[:1], Nodes(graph, outputs, jumped, switching))


def _add(graph: Graph, expressions: Iterable[Expression], definitions: Mapping[str, Expression]) -> list[int]:
    formulas = Formulas(expressions, definitions)
    return graph.add(formulas.expressions, formulas.definitions)


def _trigger(graph: Graph, event: Event, definitions: Mapping[str, Expression]) -> int:
    [root] = _add(graph, [event.guard], definitions)
    if event.condition and graph.nodes[root].operation not in CONDITIONS:
        raise event.condition.where.error('is not a condition. Write it as in "S < 0.1".')
    if event.condition and holds_for_an_instant(graph, root):
        raise event.condition.where.error(
            "asks for an equality, which a moving quantity passes in no time. "
            "Write < for one that falls to its limit, and > for one that rises."
        )
    return root


def _jumped(
    graph: Graph, events: Sequence[Event], definitions: Mapping[str, Expression], states: Sequence[str]
) -> list[int]:
    """The states after whichever event fires."""
    after = {name: graph.leaf(name) for name in states}
    for number, event in enumerate(events):
        fires = graph.apply("==", [graph.leaf(_WHICH), graph.leaf(float(number))])
        values = _add(graph, event.changes.values(), definitions)
        for name, value in zip(event.changes, values, strict=True):
            after[name] = graph.apply("if", [fires, value, after[name]])
    return list(after.values())
