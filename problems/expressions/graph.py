"""A model's formulas as one graph of operations, in which each is computed once."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from enum import Flag, auto
from functools import cache, reduce
from operator import or_
from typing import Any, NamedTuple

from eacop.problems.expressions.operations import OPERATIONS
from eacop.problems.expressions.parser import Expression, parse

MAX_OPERATIONS = 10_000

_SMALL_POWERS = range(2, 9)


class Varies(Flag):
    """What a node depends on during a step."""

    NOT = 0
    TIME = auto()
    STATES = auto()
    SMOOTHLY = auto()
    """It moves between jumps too."""


class Node(NamedTuple):
    """An operation on earlier nodes, or else a leaf: a number, or the name of an input."""

    operation: str = ""
    arguments: tuple[int, ...] = ()
    leaf: float | str = 0.0


class Graph:
    """Nodes are known by their numbers. `inputs` says how the inputs vary; any others do not."""

    def __init__(self, inputs: Mapping[object, Varies]) -> None:
        self.nodes: list[Node] = []
        self.varies: list[Varies] = []
        self._inputs = inputs
        self._numbers: dict[Node, int] = {}

    def add(self, expressions: Sequence[Expression], definitions: Mapping[str, Expression]) -> list[int]:
        """Add a model's formulas. Each of the `definitions` may use those before it."""
        known: dict[str, int] = {}
        limit = len(self.nodes) + MAX_OPERATIONS

        def added(expression: Expression) -> int:
            nonlocal limit
            first, node = len(self.nodes), self._fold(expression, known)
            limit += sum(not each.operation for each in self.nodes[first:])
            if len(self.nodes) > limit:
                raise expressions[0].where.error(
                    f": the equations take more than the limit of {MAX_OPERATIONS:,} operations."
                )
            return node

        for name, definition in definitions.items():
            known[name] = added(definition)
        return list(map(added, expressions))

    def formula(self, text: str, **known: int) -> int:
        """Add a formula of our own, whose names stand for these nodes."""
        return self._fold(_parsed(text), known)

    def leaf(self, leaf: float | str) -> int:
        return self._node(Node(leaf=leaf), self._inputs.get(leaf, Varies.NOT))

    def apply(self, operation: str, arguments: list[int]) -> int:
        if operation == "pow" and (power := self.nodes[arguments[1]].leaf) in _SMALL_POWERS:
            return reduce(lambda a, b: self.apply("*", [a, b]), arguments[:1] * int(power))
        varies = reduce(or_, (self.varies[each] for each in arguments))
        if not OPERATIONS[operation].slope:
            varies &= ~Varies.SMOOTHLY
        return self._node(Node(operation, tuple(arguments)), varies)

    def needed(self, roots: Iterable[int], through: Callable[[Node], object] = lambda _: True) -> list[int]:
        """The nodes that `roots` are computed from, in order. Only the nodes `through` are looked into."""
        found = set(roots)
        for number in range(max(found, default=0), 0, -1):
            if number in found and through(self.nodes[number]):
                found.update(self.nodes[number].arguments)
        return sorted(found)

    def derivatives(self, roots: list[int], changes: Mapping[str, str | float]) -> list[int]:
        """How fast `roots` change, if each input in `changes` does so at the rate given there."""
        zero, slopes = self.leaf(0.0), {}
        for number in self.needed(roots):
            operation, arguments, leaf = self.nodes[number]
            if isinstance(leaf, str) and leaf in changes:
                slopes[number] = self.leaf(changes[leaf])
            elif any(each in slopes for each in arguments) and (rule := OPERATIONS[operation].slope):
                values = dict(zip("abc", arguments, strict=False))
                values |= {f"d{name}": slopes.get(each, zero) for name, each in values.items()}
                slopes[number] = self.formula(rule, r=number, **values)
        return [slopes.get(root, zero) for root in roots]

    def values(self, roots: list[int], inputs: Mapping[str, Any]) -> list[Any]:
        """Compute `roots` with NumPy."""
        values: dict[int, Any] = {}
        for number in self.needed(roots):
            operation, arguments, leaf = self.nodes[number]
            if operation:
                values[number] = OPERATIONS[operation].on_arrays(*(values[each] for each in arguments))
            else:
                values[number] = inputs[leaf] if isinstance(leaf, str) else leaf
        return [values[root] for root in roots]

    def _fold(self, expression: Expression, known: Mapping[str, int]) -> int:
        return expression.fold(
            lambda leaf: known[str(leaf)] if leaf in known else self.leaf(leaf), self.apply
        )

    def _node(self, node: Node, varies: Varies) -> int:
        if node not in self._numbers:
            self._numbers[node] = len(self.nodes)
            self.nodes.append(node)
            self.varies.append(varies)
        return self._numbers[node]


class TooLargeError(Exception):
    """A graph has grown past its limit."""


class Simplifying(Graph):
    """Leaves out the operations with 0 and 1, which make up most of a derivative."""

    def __init__(self, inputs: Mapping[object, Varies], most_nodes: int) -> None:
        super().__init__(inputs)
        self._most_nodes = most_nodes

    @classmethod
    def continuing(cls, graph: Graph, inputs: Mapping[object, Varies], most_nodes: int) -> "Simplifying":
        """It starts with the nodes of a graph, and has further `inputs`."""
        new = cls({**graph._inputs, **inputs}, most_nodes)
        new.nodes, new.varies, new._numbers = [*graph.nodes], [*graph.varies], dict(graph._numbers)
        return new

    def apply(self, operation: str, arguments: list[int]) -> int:
        if len(self.nodes) > self._most_nodes:
            raise TooLargeError("the model is too large to compile quickly")
        numbers = [None if self.nodes[each].operation else self.nodes[each].leaf for each in arguments]
        match operation, *numbers:
            case ("+", 0, _) | ("*", 1, _) | ("*", _, 0):
                return arguments[1]
            case ("+" | "-", _, 0) | ("*" | "/" | "pow", _, 1) | ("*" | "/", 0, _) | ("negate", 0):
                return arguments[0]
            case ("-", 0, _) | ("*", -1, _):
                return self.apply("negate", arguments[1:])
            case "if", float(condition), _, _:
                return arguments[1 if condition else 2]
            case "if", *_ if arguments[1] == arguments[2]:
                return arguments[1]
        return super().apply(operation, arguments)


@cache
def _parsed(text: str) -> Expression:
    return parse(text)
