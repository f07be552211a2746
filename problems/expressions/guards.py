"""Which parts of a model's formulas switch. Each gets a guard: a formula whose whole value changes there."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from itertools import product

from eacop.problems.expressions.graph import Graph, Varies
from eacop.problems.expressions.operations import CONDITIONS, OPERATIONS

_KINKS = {"abs": ["a < 0"], "min": ["a < b"], "max": ["a < b"]}

# Smooth functions can make pulses too. A step that ends on one of these places cannot miss the pulse.
_LANDMARKS = {
    "exp": ["a > -2"],
    **dict.fromkeys(("tanh", "atan", "cosh", "pow"), ("a > 0",)),
    **dict.fromkeys(("sin", "cos"), ("sin(a) > 0", "cos(a) > 0")),
}


def guards(graph: Graph, roots: Sequence[int]) -> list[int]:
    """The guards of the formulas `roots`. What only feeds a guard needs none of its own."""
    found = (guard for number in _parts(graph, roots) for guard in _guards_of(graph, number))
    return [guard for guard in dict.fromkeys(found) if graph.varies[guard]]


def landmarks(graph: Graph, roots: Sequence[int], states: Sequence[str]) -> list[int]:
    """Conditions that change where states may bring about a smooth pulse. Few do, so these are no guards."""
    moved = [each for each in _parts(graph, roots) if Varies.STATES | Varies.SMOOTHLY in graph.varies[each]]
    found = [mark for number in moved for mark in _landmarks_of(graph, number)]
    # An exponent has its peak where its slope changes sign, however it is written. The states' changes are
    # unequal, so that those of a difference do not cancel.
    exponents = [graph.nodes[each].arguments[0] for each in moved if graph.nodes[each].operation == "exp"]
    slopes = graph.derivatives(exponents, {state: math.sqrt(i) for i, state in enumerate(states, start=1)})
    found += [graph.formula("a > 0", a=slope) for slope in slopes]
    return [mark for mark in dict.fromkeys(found) if graph.varies[mark]]


def bounds(graph: Graph, roots: Sequence[int], ranges: Mapping[str, tuple[str, str]]) -> list[int]:
    """The least and the greatest value of each root in turn, by interval arithmetic.

    Args:
        ranges: For each input that varies, the inputs that are its least and its greatest value.
    """
    found = {graph.leaf(name): (graph.leaf(low), graph.leaf(high)) for name, (low, high) in ranges.items()}
    for number in graph.needed(roots):
        operation, arguments, _ = graph.nodes[number]
        if not graph.varies[number]:
            found[number] = number, number
        elif operation:
            found[number] = _interval(graph, operation, [found[each] for each in arguments])
    return [end for root in roots for end in found[root]]


def holds_for_an_instant(graph: Graph, root: int, but_for: Varies = Varies.NOT) -> bool:
    """Whether a formula asks if a moving quantity equals another, which holds for no length of time."""
    return any(
        Varies.SMOOTHLY in graph.varies[side] and not graph.varies[side] & but_for
        for number in graph.needed([root])
        if graph.nodes[number].operation == "=="
        for side in graph.nodes[number].arguments
    )


def _parts(graph: Graph, roots: Sequence[int]) -> list[int]:
    needed = graph.needed(roots, through=lambda node: node.operation and OPERATIONS[node.operation].slope)
    return [number for number in needed if graph.varies[number] and graph.nodes[number].operation]


def _guards_of(graph: Graph, number: int) -> Iterator[int]:
    operation, arguments, _ = graph.nodes[number]
    named = dict(zip("ab", arguments, strict=False))
    if not OPERATIONS[operation].slope:
        yield number
    elif operation == "mod":
        yield graph.apply("quotient", list(arguments))
    elif operation == "if" and graph.nodes[arguments[0]].operation not in CONDITIONS:
        yield graph.formula("a != 0", **named)
    yield from (graph.formula(text, **named) for text in _KINKS.get(operation, ()))
    if graph.varies[number] == Varies.TIME | Varies.SMOOTHLY:
        yield from _landmarks_of(graph, number)


def _landmarks_of(graph: Graph, number: int) -> list[int]:
    operation, arguments, _ = graph.nodes[number]
    is_square = operation == "*" and arguments[0] == arguments[1]
    return [
        graph.formula(text, a=arguments[0]) for text in _LANDMARKS.get("pow" if is_square else operation, ())
    ]


def _interval(graph: Graph, operation: str, arguments: list[tuple[int, int]]) -> tuple[int, int]:
    """Give the names in `Operation.bounds` their meaning."""
    known = {"inf": graph.leaf(math.inf)}
    for name, (low, high) in zip("abc", arguments, strict=False):
        known |= {f"{name}0": low, f"{name}1": high}
    if operation == "mod":
        known["q0"], known["q1"] = _interval(graph, "quotient", arguments)
    if operation == "if":
        ends = [*arguments[1], *arguments[2]]
    else:
        ends = [graph.apply(operation, list(corner)) for corner in product(*arguments)]
    known["least"] = reduce(lambda a, b: graph.apply("fmin", [a, b]), dict.fromkeys(ends))
    known["most"] = reduce(lambda a, b: graph.apply("fmax", [a, b]), dict.fromkeys(ends))
    least, most = OPERATIONS[operation].bounds
    return graph.formula(least, **known), graph.formula(most, **known)
