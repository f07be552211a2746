"""Integrating a prepared SBML model with our own integrator."""

import math
from collections.abc import Mapping, Sequence
from operator import mul
from typing import Any, NamedTuple

import numpy as np

from eacop.arrays import Floats, Ints
from eacop.problems.expressions.compiler import Function, function
from eacop.problems.expressions.graph import Graph
from eacop.problems.models.sbml.integrator import Integrator, SimulationError
from eacop.problems.models.sbml.model import Sbml
from eacop.problems.models.sbml.translation import SHIFT, TIME, Translation, Untranslatable
from eacop.problems.simulation.model import TOO_MANY_STEPS, empty_log
from eacop.problems.simulation.stepping import sparse_kernel, sparse_workspace

_TRIALS = 8
_AGREEMENT = 1e-9

# The inputs that the graph gains, each with a number. No id can be spelt so.
_FACTOR, _RIGHT = "factor {}", "right side {}"

_Rows = dict[int, dict[int, int]]
"""The nodes of a matrix, by row and column. Zeros are left out."""


class CompiledIntegrator(Integrator):
    """Raises `Untranslatable` for a model that it cannot take."""

    def __init__(self, sbml: Sbml, outputs: Sequence[str]) -> None:
        model = Translation(sbml)
        states = [*model.rates]
        self.parameters = {name: i for i, name in enumerate(dict.fromkeys([*states, *model.defaults]))}
        computed = {name: node for name, node in model.selectors.items() if name not in self.parameters}
        computed |= {f"{name}'": node for name, node in model.rates.items()}
        indicators = [name for each in sbml.indicators for name in (each.value, each.room)]
        self._kernel = sparse_kernel()  # first, since numba prepares LLVM and the mathematical functions
        functions, sizes = _functions(model, [*self.parameters], outputs, indicators)
        self._addresses = np.array([each.address for each in functions], np.intp)
        self._room = sparse_workspace(len(states), len(indicators), *sizes)
        self._log = empty_log()
        compute = function(model.graph, [*computed.values()], TIME, p=[*self.parameters])

        # One array holds the states, the other settable values, and then all that is computed from those.
        self._values = np.array([*map(model.defaults.get, self.parameters), *[math.nan] * len(computed)])
        self._cells: Any = self._values.data  # quicker than the array for single values
        self._at = {name: i for i, name in enumerate([*self.parameters, *computed])}
        given, rest = self._values.ctypes.data, self._values[len(self.parameters) :].ctypes.data
        self._compute, self._pointers = compute.for_python(), (given, given, None, rest)
        self._amounts, self._atol = model.amounts, np.empty((2, len(states)))
        self._rates = [self._at[f"{name}'"] for name in states]
        self._time, self._stale, self._max_step = 0.0, True, math.inf
        super().__init__(sbml, outputs, states)

    def get(self, selector: str) -> Any:
        if self._stale and selector not in self.parameters:
            self._compute(self._time, *self._pointers)
            self._stale = False
        return self._cells[self._at[selector]]

    def put(self, selector: str, value: float) -> None:
        if selector in self._amounts:
            selector, compartment = self._amounts[selector]
            value *= self.get(compartment)
        self._cells[self.parameters[selector]], self._stale = value, True

    def put_parameters(self, indices: Ints, values: Floats) -> None:
        self._values[indices], self._stale = values, True

    def rates(self) -> Floats:
        self.get("time")  # so that nothing is stale
        return self._values[self._rates]

    def _set_clock(self, time: float) -> None:
        self._time, self._stale = time, True

    def _set_tolerances(self, volumes: list[float]) -> None:
        self._atol[0] = self._atol[1] = [*map(mul, self._used, volumes)]
        if self._plain is not self._used:
            self._atol[1] = [*map(mul, self._plain, volumes)]

    def _prepare(self, start: float, end: float, max_step: float) -> None:
        self._max_step = max_step

    def _integrate(self, start: float, end: float, times: list[float]) -> Floats:
        trajectory, settings = np.empty((len(times) + 1, len(self.outputs))), self.settings
        limits = settings.max_steps, self._max_step, settings.rtol, self._atol
        arrays = np.array([*times, end]), self._values, trajectory, self._log, *self._room
        failure, time = self._kernel(self._addresses, *limits, start, *arrays)
        self._set_clock(time)
        if failure:
            raise SimulationError((self._out_of_steps if failure == TOO_MANY_STEPS else self._gave_up)(time))
        return trajectory[:-1]


def _functions(
    model: Translation, settable: Sequence[str], outputs: Sequence[str], indicators: Sequence[str]
) -> tuple[list[Function], tuple[int, int]]:
    """The functions that `sparse_kernel` takes, and how many controls and factors they write."""
    graph, rates = model.graph, [*model.rates.values()]
    factors, solution = _linearise(graph, model.rates)
    # What stays the same in all steps is computed once, and kept among the controls.
    varying = [node for node in graph.needed([*rates, *factors]) if graph.varies[node]]
    used = sorted({each for node in varying for each in graph.nodes[node].arguments})
    fixed = [node for node in used if graph.nodes[node].operation and not graph.varies[node]]

    def of_states(roots: Sequence[int]) -> Function:
        return function(graph, roots, TIME, p=settable, y=[*model.rates], u=[SHIFT, *fixed])

    stored, right = [*map(_FACTOR.format, range(len(factors)))], [*map(_RIGHT.format, range(len(rates)))]
    functions = [
        function(graph, [graph.leaf(0.0), *fixed], TIME, p=settable),
        of_states(rates),
        of_states([model.selectors[name] for name in outputs]),
        of_states(factors),
        function(graph, solution, TIME, y=stored, out=right, fused=True),
        of_states([model.selectors[name] for name in indicators]),
    ]
    return functions, (1 + len(fixed), len(factors))


def check_agreement(sbml: Sbml, ours: Integrator, theirs: Integrator) -> None:
    """Raise `Untranslatable` unless both give the same values and rates, at some made-up points."""
    settable = [quantity.selector for quantity in sbml.quantities.values()]
    initial = (quantity.initial[1] for quantity in sbml.quantities.values())
    compared = [*sbml.selectors.values(), *(each for each in initial if isinstance(each, str))]
    rng = np.random.default_rng(0)
    with theirs.borrowed(ours):
        for time in 10 ** rng.uniform(-2, 3, _TRIALS):
            values, found = rng.uniform(0.5, 2, len(settable)), []
            for each in (ours, theirs):
                for selector, value in zip(settable, values, strict=True):
                    each.put(selector, value)
                each.set_time(time)
                rates = each.rates()[[*map(each.states.index, ours.states)]]
                found.append([*map(each.get, compared), *rates])
            agree = np.isclose(found[0], found[1], rtol=_AGREEMENT, atol=1e-12, equal_nan=True)
            if not agree.all():
                name = [*compared, *ours.states][agree.argmin()]
                raise Untranslatable(f"the compiled model differs from it on {name!r}")


class _Factorisation(NamedTuple):
    """What `Sparse` in `simulation/model.py` asks for, as nodes.

    Attributes:
        factors: They are computed from the model's inputs and SHIFT.
        solution: It is computed from each _FACTOR, which counts through `factors`, and each _RIGHT.
    """

    factors: list[int]
    solution: list[int]


def _linearise(graph: Graph, rates: Mapping[str, int]) -> _Factorisation:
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
    factors = [graph.apply("sqrt", [squares]), *_slopes(graph, rates, TIME)]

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
