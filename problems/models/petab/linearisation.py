"""The linear algebra of a stiff step, written out as operations for one model's pattern of zeros."""

from collections.abc import Mapping
from typing import NamedTuple

from eacop.problems.expressions.graph import Graph
from eacop.problems.models.petab.translation import SHIFT, TIME

# The inputs that the graph gains, each with a number. No id can be spelt so.
FACTOR, RIGHT = "factor {}", "right side {}"

_Rows = dict[int, dict[int, int]]
"""The nodes of a matrix, by row and column. Zeros are left out."""


class Factorisation(NamedTuple):
    """What `Sparse` in `simulation/equations.py` asks for, as nodes.

    Attributes:
        factors: They are computed from the model's inputs and SHIFT.
        solution: It is computed from each FACTOR, which counts through `factors`, and each RIGHT.
    """

    factors: list[int]
    solution: list[int]


def linearise(graph: Graph, rates: Mapping[str, int]) -> Factorisation:
    """Factorise SHIFT × I − J without pivoting, as is usual in kinetics, where the diagonal is strong.

    A poor pivot shows in the step's error, and the shorter step that follows has a larger shift.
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
    factors = [graph.apply("sqrt", [squares]), *_slopes(graph, rates, TIME)]

    def stored(node: int) -> int:
        factors.append(node)
        return graph.leaf(FACTOR.format(len(factors) - 1))

    # It is J − SHIFT × I that is factorised, which spares a change of sign in each entry.
    for i in rows:
        rows[i][i] = graph.apply("-", [rows[i][i], graph.leaf(SHIFT)])
    x, eliminated = [graph.leaf(RIGHT.format(i)) for i in range(count)], []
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
    return Factorisation(factors, x)


def _slopes(graph: Graph, rates: Mapping[str, int], name: str) -> list[int]:
    """A slope that is not finite, as that of a root at 0, holds for only an instant. It counts as 0."""
    slopes = graph.derivatives([*rates.values()], {name: 1.0})
    return [graph.formula("if(abs(a) < 1e300, a, 0)", a=each) for each in slopes]
