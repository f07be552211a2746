"""The functions of a model that brings its own linear algebra, written out for its pattern of zeros."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from eacop.problems.expressions.compiler import Function, function
from eacop.problems.expressions.graph import Graph

MOST_NODES = 15_000
"""Past this, compiling takes seconds and gains little. The nodes include the Jacobian and its factors."""

SHIFT = "the shift"
"""An input of the graph, which must vary with time. It falls with the length of a stiff step."""

# The inputs that the graph gains, each with a number. No id can be spelt so.
_FACTOR, _RIGHT = "factor {}", "right side {}"

_Rows = dict[int, dict[int, int]]
"""The nodes of a matrix, by row and column. Zeros are left out."""


class Functions(NamedTuple):
    """As in `Equations` and `Sparse`, with how many outputs, controls and factors they write.

    Attributes:
        prepare: Writes the controls, which are whatever stays the same in all steps.
    """

    prepare: Function
    rates: Function
    watch: Function
    extra: Function
    factorise: Function
    solve: Function
    outputs: int
    controls: int
    factors: int


def functions(
    graph: Graph,
    time: str,
    rates: Mapping[str, int],
    settable: Sequence[str],
    outputs: Sequence[int],
    extra: Sequence[int],
    stiff: bool = True,
) -> Functions:
    """Their parameters are the inputs `settable`. Unless `stiff`, there is nothing to factorise."""
    factors, solution = _linearise(graph, time, rates) if stiff else ([], [])
    varying = [node for node in graph.needed([*rates.values(), *factors]) if graph.varies[node]]
    used = sorted({each for node in varying for each in graph.nodes[node].arguments})
    fixed = [node for node in used if graph.nodes[node].operation and not graph.varies[node]]

    def of_states(roots: Sequence[int]) -> Function:
        return function(graph, roots, time, p=settable, y=[*rates], u=[SHIFT, *fixed])

    stored, right = [*map(_FACTOR.format, range(len(factors)))], [*map(_RIGHT.format, range(len(rates)))]
    return Functions(
        function(graph, [graph.leaf(0.0), *fixed], time, p=settable),
        of_states([*rates.values()]),
        of_states(outputs),
        of_states(extra),
        of_states(factors),
        function(graph, solution, time, y=stored, out=right, fused=True),
        len(outputs),
        1 + len(fixed),
        len(factors),
    )


class _Factorisation(NamedTuple):
    """What `Sparse` in `model.py` asks for, as nodes.

    Attributes:
        factors: They are computed from the model's inputs and SHIFT.
        solution: It is computed from each _FACTOR, which counts through `factors`, and each _RIGHT.
    """

    factors: list[int]
    solution: list[int]


def _linearise(graph: Graph, time: str, rates: Mapping[str, int]) -> _Factorisation:
    """Factorise SHIFT × I − J, written out as operations for this model's pattern of zeros.

    There is no pivoting, as is usual in kinetics, where the diagonal is strong. A poor pivot shows in the
    step's error, and the shorter step that follows has a larger shift.
    """
    zero, count = graph.leaf(0.0), len(rates)
    rows: _Rows = {i: {} for i in range(count)}
    for j, name in enumerate(rates):
        for i, slope in enumerate(_slopes(graph, rates, name)):
            if slope != zero or i == j:
                rows[i][j] = slope
    # The trace of J² is the sum of the squared eigenvalues, whatever the units of the states.
    squares, mutual = zero, [(i, j) for i in rows for j in rows[i] if j <= i and i in rows[j]]
    for i, j in mutual:
        text = "s + a * b" if i == j else "s + 2 * abs(a * b)"
        squares = graph.formula(text, s=squares, a=rows[i][j], b=rows[j][i])
    factors = [graph.apply("sqrt", [squares]), *_slopes(graph, rates, time)]

    def stored(node: int) -> int:
        factors.append(node)
        return graph.leaf(_FACTOR.format(len(factors) - 1))

    # It is J − SHIFT × I that is factorised, which spares a change of sign in each entry.
    for i in rows:
        rows[i][i] = graph.apply("-", [rows[i][i], graph.leaf(SHIFT)])
    x, eliminated = [graph.leaf(_RIGHT.format(i)) for i in range(count)], []
    while rows:
        below = {k: [i for i in rows if i != k and k in rows[i]] for k in rows}
        k = min(rows, key=lambda k: len(below[k]) * (len(rows[k]) - 1))  # Markowitz's rule, for little fill
        row = rows.pop(k)
        inverse = graph.formula("-1 / a", a=row.pop(k))
        row = {j: graph.apply("*", [entry, inverse]) for j, entry in row.items()}
        x[k] = graph.apply("*", [x[k], stored(inverse)])
        for i in below[k]:
            lower = rows[i].pop(k)
            x[i] = graph.formula("x + a * b", x=x[i], a=stored(lower), b=x[k])
            for j, upper in row.items():
                rows[i][j] = graph.formula("x + a * b", x=rows[i].get(j, zero), a=lower, b=upper)
        eliminated.append((k, {j: stored(upper) for j, upper in row.items()}))
    for k, row in reversed(eliminated):
        for j, upper in row.items():
            x[k] = graph.formula("x + a * b", x=x[k], a=upper, b=x[j])
    return _Factorisation(factors, x)


def _slopes(graph: Graph, rates: Mapping[str, int], name: str) -> list[int]:
    """A slope that is not finite, as that of a root at 0, holds for only an instant. It counts as 0."""
    slopes = graph.derivatives([*rates.values()], {name: 1.0})
    return [graph.formula("if(abs(a) < 1e300, a, 0)", a=each) for each in slopes]
