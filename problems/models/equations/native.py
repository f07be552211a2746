"""Turning parsed formulas into functions that the integrators compile.

The code is made of the allow-list's templates, numbers and generated names. No text of the model's is in it.
"""

import hashlib
import sys
from collections.abc import Iterator, Mapping, Sequence
from types import ModuleType

from eacop.problems.expressions.operations import OPERATIONS
from eacop.problems.models.cache import equations_file
from eacop.problems.models.equations.graph import Graph
from eacop.problems.simulation.equations import ModelFunction

_IMPORTS = "import math\nfrom math import inf\n\nimport numpy as np\n"
_INTERVALS = "from eacop.problems.simulation.intervals import *\n"


def values(graph: Graph, roots: Sequence[int], places: Mapping[str, str], unfused: bool) -> ModelFunction:
    """A function `(t, y, p, u, out)` that writes each root. `places` gives inputs as in {"S": "y[1]"}."""
    names = _names(graph, roots)
    lines = [f"{name} = {_value(graph, number, names, places)}" for number, name in names.items()]
    return _function(
        _IMPORTS, [*lines, *(f"out[{i}] = {names[root]}" for i, root in enumerate(roots))], unfused
    )


def bounds(graph: Graph, roots: Sequence[int], places: Mapping[str, str]) -> ModelFunction:
    """Likewise for the least and the greatest value of each root. An input that varies has two places."""
    names = _names(graph, roots)

    def pair(number: int) -> str:
        return names[number] if graph.varies[number] else f"({names[number]}, {names[number]})"

    def lines() -> Iterator[str]:
        for number, name in names.items():
            operation, arguments, _ = graph.nodes[number]
            if operation and graph.varies[number]:
                yield f"{name} = {OPERATIONS[operation].bounds.format(*map(pair, arguments))}"
            else:
                yield f"{name} = {_value(graph, number, names, places)}"
        yield from (f"out[{2 * i}], out[{2 * i + 1}] = {pair(root)}" for i, root in enumerate(roots))

    return _function(_IMPORTS + _INTERVALS, list(lines()), unfused=True)


def _names(graph: Graph, roots: Sequence[int]) -> dict[int, str]:
    return {number: f"v{i}" for i, number in enumerate(graph.needed(roots))}


def _value(graph: Graph, number: int, names: Mapping[int, str], places: Mapping[str, str]) -> str:
    operation, arguments, leaf = graph.nodes[number]
    if operation:
        return OPERATIONS[operation].code.format(*(names[each] for each in arguments))
    return places[leaf] if isinstance(leaf, str) else repr(leaf)


def _function(imports: str, lines: list[str], unfused: bool) -> ModelFunction:
    source = "\n    ".join([f"{imports}\ndef formulas(t, y, p, u, out):", *lines])
    source += f"\n\nformulas.unfused = {unfused}\n"
    name = f"eacop_equations_{hashlib.sha256(source.encode()).hexdigest()[:32]}"
    if name not in sys.modules:
        # numba keeps machine code only for a function that has a file and an importable module.
        module = ModuleType(name)
        module.__file__ = str(equations_file(name, source))
        exec(compile(source, module.__file__, "exec"), module.__dict__)
        sys.modules[name] = module
    return sys.modules[name].formulas
