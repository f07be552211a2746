"""Integrating a prepared SBML model with our own integrator."""

import math
from collections.abc import Sequence

import numpy as np

from eacop.arrays import Floats, Ints
from eacop.problems.models.equations.expressions import TIME
from eacop.problems.models.petab.integrator import Integrator, SimulationError
from eacop.problems.models.petab.linearisation import FACTOR, RIGHT, linearise
from eacop.problems.models.petab.machine_code import MachineCode, Place, Routine
from eacop.problems.models.petab.sbml import Sbml
from eacop.problems.models.petab.translation import SHIFT, Translation, Untranslatable
from eacop.problems.simulation.equations import TOO_MANY_STEPS
from eacop.problems.simulation.sparse import ROWS, sparse_integrator

_TRIALS = 8
_AGREEMENT = 1e-9


class CompiledIntegrator(Integrator):
    """Raises `Untranslatable` for a model that it cannot take."""

    def __init__(self, sbml: Sbml, outputs: Sequence[str]) -> None:
        model = Translation(sbml)
        graph, states = model.graph, [*model.rates]
        self.parameters = {name: i for i, name in enumerate(dict.fromkeys([*states, *model.defaults]))}
        self._values = np.array([model.defaults[name] for name in self.parameters])
        self._amounts = model.amounts
        self._time, self._stale, self._max_step = 0.0, True, math.inf

        places: dict[int, Place] = {graph.leaf(TIME): None, graph.leaf(SHIFT): ("u", 0)}
        places |= {
            graph.leaf(name): ("y" if i < len(states) else "p", i) for name, i in self.parameters.items()
        }
        computed = {name: node for name, node in model.selectors.items() if name not in self.parameters}
        computed |= {f"{name}'": node for name, node in model.rates.items()}
        self._computed_at = {name: i for i, name in enumerate(computed)}
        factors, solution = linearise(graph, model.rates)
        in_steps = graph.needed([*model.rates.values(), *factors])
        # What stays the same in all steps is computed once.
        used = {each for node in in_steps if graph.varies[node] for each in graph.nodes[node].arguments}
        fixed = [node for node in sorted(used) if graph.nodes[node].operation and not graph.varies[node]]
        prepared = places | {node: ("u", i) for i, node in enumerate(fixed, start=1)}
        sides: dict[int, Place] = {graph.leaf(FACTOR.format(i)): ("y", i) for i in range(len(factors))}
        sides |= {graph.leaf(RIGHT.format(i)): ("out", i) for i in range(len(states))}
        self._code = MachineCode(
            graph,
            [
                Routine([graph.leaf(0.0), *fixed], places),
                Routine([*model.rates.values()], prepared),
                Routine([model.selectors[name] for name in outputs], prepared),
                Routine(factors, prepared),
                Routine(solution, sides, fused=True),
                Routine([*computed.values()], places),
            ],
        )
        self._addresses, self._compute = np.array(self._code.addresses, np.intp), self._code.function(-1)
        self._computed, self._atol = np.empty(len(computed)), np.empty(len(states))
        self._pointers = (*[self._values.ctypes.data] * 2, None, self._computed.ctypes.data)
        self._room = np.empty(1 + len(fixed)), np.empty((ROWS, len(states))), np.empty((1, len(factors)))
        self._kernel = sparse_integrator()
        super().__init__(sbml, outputs, states)

    def get(self, selector: str) -> float:
        if selector in self.parameters:
            return self._values.item(self.parameters[selector])
        if self._stale:
            self._compute(self._time, *self._pointers)
            self._stale = False
        return self._computed.item(self._computed_at[selector])

    def put(self, selector: str, value: float) -> None:
        if selector in self._amounts:
            selector, compartment = self._amounts[selector]
            value *= self.get(compartment)
        self._values[self.parameters[selector]], self._stale = value, True

    def put_parameters(self, indices: Ints, values: Floats) -> None:
        self._values[indices], self._stale = values, True

    def rate(self, state: str) -> float:
        return self.get(f"{state}'")

    def _set_clock(self, time: float) -> None:
        self._time, self._stale = time, True

    def _set_tolerances(self, amounts: list[float]) -> None:
        self._atol[:] = amounts

    def _prepare(self, start: float, end: float, max_step: float) -> None:
        self._max_step = max_step

    def _integrate(self, start: float, end: float, times: list[float]) -> Floats:
        course, settings = np.empty((len(times) + 1, len(self.outputs))), self.settings
        limits = settings.max_steps, self._max_step, settings.rtol, self._atol
        failure, time = self._kernel(
            self._addresses, *limits, start, np.array([*times, end]), self._values, course, *self._room
        )
        self._set_clock(time)
        if failure:
            raise SimulationError((self._out_of_steps if failure == TOO_MANY_STEPS else self._gave_up)(time))
        return course[:-1]


def check_agreement(sbml: Sbml, ours: Integrator, theirs: Integrator) -> None:
    """Raise `Untranslatable` unless both give the same values and rates, at some made-up points."""
    settable = [quantity.selector for quantity in sbml.quantities.values()]
    loaded = [*map(theirs.get, settable)]
    rng = np.random.default_rng(0)
    try:
        for time in 10 ** rng.uniform(-2, 3, _TRIALS):
            values, found = rng.uniform(0.5, 2, len(settable)), []
            for each in (ours, theirs):
                for selector, value in zip(settable, values, strict=True):
                    each.put(selector, value)
                each.set_time(time)
                found.append([*map(each.get, sbml.selectors.values()), *map(each.rate, ours.states)])
            agree = np.isclose(*found, rtol=_AGREEMENT, atol=1e-12, equal_nan=True)
            if not agree.all():
                name = [*sbml.selectors, *ours.states][agree.argmin()]
                raise Untranslatable(f"the compiled model differs from it on {name!r}")
    finally:
        for each in (ours, theirs):
            for selector, value in zip(settable, loaded, strict=True):
                each.put(selector, value)
