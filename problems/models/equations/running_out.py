"""Roots and logarithms of a quantity that runs out, which an integrator leaves a little below zero.

It counts as zero while the slack of its states explains its sign. Below that, the formula is not a number.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, reduce
from typing import Any

import numpy as np

from eacop.arrays import Floats
from eacop.problems.expressions.graph import Graph, Varies
from eacop.problems.expressions.operations import OPERATIONS
from eacop.problems.models.equations.dynamics import by_name, side_by_side
from eacop.problems.models.equations.system import Formulas

_LOGARITHMS = ("log", "ln", "log10", "log2")
_ARITHMETIC = ("+", "-", "*", "/", "negate")
# Others may have a pole, beside which their slopes would explain any value.
_WITHOUT_POLES = ("+", "-", "*", "negate", "abs", "min", "max", "if", "floored")
# x log(x) goes to zero with x, and 1 / x overflows before that.
_VANISHING = "if(abs(factor) < 1e-290, if(abs(logarithm) < 1e308, r, 0), r)"


def slack_of(state: str) -> str:
    return f"the slack of {state}"


def tolerant(graph: Graph, roots: Sequence[int], states: Sequence[str]) -> list[int]:
    """The same formulas, for `states` that may run out. They need each state's `slack_of`."""
    return _Rewriting(graph, states).of(roots)


class Observed:
    """Formulas of simulated states, computed with NumPy and as tolerantly."""

    def __init__(self, formulas: Formulas, states: Sequence[str]) -> None:
        self.formulas, self._states = formulas, states

    def __call__(
        self, named: Mapping[str, Any], shape: tuple[int, ...], slacks: Callable[[], Floats]
    ) -> Floats:
        """(*shape, formulas). `slacks` gives (points, 1, states), and is rarely needed."""
        values = side_by_side(self.formulas(named), shape)
        undefined = np.isnan(values)
        if np.count_nonzero(undefined) and self._rewritten:
            graph, roots = self._rewritten
            again = graph.values(roots, {**named, **by_name(map(slack_of, self._states), slacks())})
            return np.where(undefined, side_by_side(again, shape), values)
        return values

    @cached_property
    def _rewritten(self) -> tuple[Graph, list[int]] | None:
        graph = Graph(dict.fromkeys(self._states, Varies.STATES))
        exact = graph.add(self.formulas.expressions, self.formulas.definitions)
        roots = tolerant(graph, exact, self._states)
        return None if roots == exact else (graph, roots)


class _Rewriting:
    def __init__(self, graph: Graph, states: Sequence[str]) -> None:
        self._graph, self._zero = graph, graph.leaf(0.0)
        self._slacks = {graph.leaf(state): graph.leaf(slack_of(state)) for state in states}
        self._floored: dict[int, int] = {}

    def of(self, roots: Sequence[int]) -> list[int]:
        graph, new, logarithmic = self._graph, dict[int, int](), set[int]()
        for number in graph.needed(roots):
            operation, given, _ = graph.nodes[number]
            if not operation or Varies.STATES not in graph.varies[number]:
                new[number] = number
                continue
            arguments = [new[each] for each in given]
            if operation == "sqrt" or (operation == "pow" and not self._is_whole(arguments[1])):
                arguments[0] = self._floor(arguments[0])
            new[number] = graph.apply(operation, arguments)
            logs = [each in logarithmic for each in given]
            if operation in _LOGARITHMS or (operation in _ARITHMETIC and any(logs)):
                logarithmic.add(number)
            if operation == "*" and sum(logs) == 1:
                logarithm, factor = arguments if logs[0] else arguments[::-1]
                if Varies.STATES in graph.varies[factor]:
                    parts = {"logarithm": logarithm, "factor": self._floor(factor), "r": new[number]}
                    new[number] = graph.formula(_VANISHING, **parts)
        return [new[root] for root in roots]

    def _is_whole(self, number: int) -> bool:
        operation, _, leaf = self._graph.nodes[number]
        return not operation and isinstance(leaf, float) and leaf.is_integer()

    def _floor(self, root: int) -> int:
        """Each factor is floored by itself, so that K / S goes to infinity and not to zero."""
        graph, floored = self._graph, self._floored
        for number in graph.needed([root], through=lambda node: node.operation in ("*", "/")):
            operation, arguments, _ = graph.nodes[number]
            if Varies.STATES not in graph.varies[number]:
                floored[number] = number
            elif operation in ("*", "/"):
                floored[number] = graph.apply(operation, [floored[each] for each in arguments])
            else:
                floored[number] = graph.apply("floored", [number, self._slack(number)])
        return floored[root]

    def _slack(self, root: int) -> int:
        """How far the slack of the states may move a formula."""
        graph, slacks = self._graph, self._slacks
        for number in graph.needed([root]):
            operation, arguments, _ = graph.nodes[number]
            if number in slacks or not (operation and (slope := OPERATIONS[operation].slope)):
                continue
            values = dict(zip("abc", arguments, strict=False))
            still, terms = {f"d{name}": self._zero for name in values}, []
            for name, argument in values.items():
                if (slack := slacks.get(argument)) is None:
                    continue
                if operation not in _WITHOUT_POLES and (operation, name) != ("/", "a"):
                    slack = graph.formula("min(slack, 0.001 * abs(a))", slack=slack, a=argument)
                terms.append(
                    graph.formula(f"abs({slope})", r=number, **values, **still | {f"d{name}": slack})
                )
            if terms:
                slacks[number] = reduce(lambda a, b: graph.apply("+", [a, b]), terms)
        return slacks.get(root, self._zero)
