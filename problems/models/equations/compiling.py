"""From a system's formulas to the functions that the simulator calls."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from eacop.errors import InputError
from eacop.problems.expressions.operations import CONDITIONS
from eacop.problems.expressions.parser import TIME, Expression
from eacop.problems.models.equations import native
from eacop.problems.models.equations.events import Event
from eacop.problems.models.equations.graph import Graph, Varies
from eacop.problems.models.equations.guards import guards, holds_for_an_instant, landmarks
from eacop.problems.models.equations.running_out import slack_of, tolerant
from eacop.problems.models.equations.system import Formulas, System
from eacop.problems.simulation.equations import Guard
from eacop.problems.simulation.kernels import Structure

_WHICH = "the number of the event"


class Compiled(NamedTuple):
    """`keywords` describe the equations to `Simulator`. Its `states` end with the algebraic variables."""

    keywords: dict[str, Any]
    states: list[str]
    warnings: list[str]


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
    outputs, peaks = (graph.add(Formulas(each, definitions)) for each in (formulas.values(), watched))
    triggers = [_trigger(graph, event, definitions) for event in system.events]
    switching = [*triggers, *guards(graph, [*outputs, *peaks])]
    warnings = [
        f"A condition holds for only an instant, and so has no effect. In {formula.where}, compare the "
        "time with < and >, or use an event for a dose."
        for formula, root in zip(formulas.values(), outputs, strict=True)
        if holds_for_an_instant(graph, root, but_for=Varies.STATES)
    ]

    places = {clock: "t", _WHICH: f"y[{len(states)}]"}
    for array, names in (("y", states), ("p", parameters), ("u", [*controls, *map(slack_of, states)])):
        places |= {name: f"{array}[{i}]" for i, name in enumerate(names)}
    keywords: dict[str, Any] = {}
    if marks := landmarks(graph, [*outputs, *peaks], states):
        keywords |= {"landmarks": native.values(graph, marks, places, unfused=False), "marked": len(marks)}
    exact = outputs, peaks, _jumped(graph, system.events, definitions, states)
    outputs, peaks, jumped = (tolerant(graph, each, states) for each in exact)
    keywords["reads_slack"] = (outputs, peaks, jumped) != exact
    keywords["rates"] = native.values(graph, outputs, places, unfused=bool(switching))
    if watched:
        keywords |= {"watch": native.values(graph, peaks, places, bool(switching)), "watched": len(watched)}

    parts: dict[str, Any] = {}
    if switching:
        pairs = {name: f"y[{2 * i}], y[{2 * i + 1}]" for i, name in enumerate(states)}
        pairs[clock] = f"t, y[{2 * len(states)}]"
        kinds = [Guard.STATE if Varies.STATES in graph.varies[each] else Guard.TIME for each in switching]
        kinds[: len(triggers)] = (
            kind if event.condition else Guard.SCHEDULE
            for event, kind in zip(system.events, kinds, strict=False)
        )
        parts |= {"guards": native.bounds(graph, switching, places | pairs), "kinds": tuple(kinds)}
    if triggers:
        parts |= {"events": len(triggers), "jump": native.values(graph, jumped, places, unfused=True)}
    if system.algebraic:
        changes = {name: f"the change of {name}" for name in states}
        places |= {change: f"y[{i}]" for i, change in enumerate(changes.values(), start=len(states))}
        slopes = [graph.leaf(0.0)] * len(rates) + graph.derivatives(outputs[len(rates) :], changes)
        parts |= {
            "algebraic": len(system.algebraic),
            "derivative": native.values(graph, slopes, places, True),
        }
    return Compiled(keywords | {"structure": Structure(**parts) if parts else None}, states, warnings[:1])


def _trigger(graph: Graph, event: Event, definitions: Mapping[str, Expression]) -> int:
    [root] = graph.add(Formulas([event.guard], definitions))
    if event.condition and graph.nodes[root].operation not in CONDITIONS:
        raise InputError(f'{event.condition.where} is not a condition. Write it as in "S < 0.1".')
    if event.condition and holds_for_an_instant(graph, root):
        raise InputError(
            f"{event.condition.where} asks for an equality, which a moving quantity passes in no time. "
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
        values = graph.add(Formulas(event.changes.values(), definitions))
        for name, value in zip(event.changes, values, strict=True):
            after[name] = graph.apply("if", [fires, value, after[name]])
    return list(after.values())
