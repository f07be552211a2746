"""Which parts of a model's formulas switch. Each gets a guard: a formula whose whole value changes there."""

from collections.abc import Iterator, Sequence

from eacop.problems.models.equations.graph import Graph, Varies
from eacop.problems.models.equations.operations import CONDITIONS, OPERATIONS

_KINKS = {"abs": ["a < 0"], "min": ["a < b"], "max": ["a < b"]}

# Smooth functions of time can make pulses too. A step that ends on one of these places cannot miss the pulse.
_LANDMARKS = {
    "exp": ["a > -2"],
    **dict.fromkeys(("tanh", "atan", "cosh", "pow"), ("a > 0",)),
    **dict.fromkeys(("sin", "cos"), ("sin(a) > 0", "cos(a) > 0")),
}


def guards(graph: Graph, roots: Sequence[int]) -> list[int]:
    """The guards of the formulas `roots`. What only feeds a guard needs none of its own."""
    needed = graph.needed(roots, through=lambda node: node.operation and OPERATIONS[node.operation].slope)
    found = (guard for number in needed if graph.varies[number] for guard in _guards_of(graph, number))
    return [guard for guard in dict.fromkeys(found) if graph.varies[guard]]


def holds_for_an_instant(graph: Graph, root: int, but_for: Varies = Varies.NOT) -> bool:
    """Whether a formula asks if a moving quantity equals another, which holds for no length of time."""
    return any(
        Varies.SMOOTHLY in graph.varies[side] and not graph.varies[side] & but_for
        for number in graph.needed([root])
        if graph.nodes[number].operation == "=="
        for side in graph.nodes[number].arguments
    )


def _guards_of(graph: Graph, number: int) -> Iterator[int]:
    operation, arguments, _ = graph.nodes[number]
    if not operation:
        return
    named = dict(zip("ab", arguments, strict=False))
    if not OPERATIONS[operation].slope:
        yield number
    elif operation == "mod":
        yield graph.apply("quotient", list(arguments))
    elif operation == "if" and graph.nodes[arguments[0]].operation not in CONDITIONS:
        yield graph.formula("a != 0", **named)
    yield from (graph.formula(text, **named) for text in _KINKS.get(operation, ()))
    if graph.varies[number] == Varies.TIME | Varies.SMOOTHLY:
        is_square = operation == "*" and arguments[0] == arguments[1]
        yield from (
            graph.formula(text, **named) for text in _LANDMARKS.get("pow" if is_square else operation, ())
        )
