"""Integrating a prepared SBML model with our own integrator, at one point or at many beside that one."""

import math
from collections.abc import Sequence
from functools import cache
from operator import mul
from typing import Any

import numpy as np

from eacop.arrays import Floats, Ints, Mask
from eacop.problems.expressions.compiler import PROTOTYPE, Function, function
from eacop.problems.expressions.vectors import in_lanes
from eacop.problems.models.sbml.integrator import Integrator, SimulationError, Stretch
from eacop.problems.models.sbml.model import Sbml
from eacop.problems.models.sbml.rewriting import FIRST, LAST
from eacop.problems.models.sbml.switches import RTOL
from eacop.problems.models.sbml.translation import TIME, Translation, Untranslatable
from eacop.problems.simulation.functions import functions
from eacop.problems.simulation.lanes import Lanes, vectors
from eacop.problems.simulation.model import TOO_MANY_STEPS, empty_log, entries
from eacop.problems.simulation.stepping import sparse_kernel, sparse_workspace

_TRIALS = 8
_AGREEMENT = 1e-9


class CompiledIntegrator(Integrator):
    """Raises `Untranslatable` or `TooLargeError` for a model that it cannot take."""

    def __init__(self, sbml: Sbml, outputs: Sequence[str]) -> None:
        self._model = model = Translation(sbml)
        states = [*model.rates]
        self.parameters = {name: i for i, name in enumerate(dict.fromkeys([*states, *model.defaults]))}
        computed = {name: node for name, node in model.selectors.items() if name not in self.parameters}
        computed |= {f"{name}'": node for name, node in model.rates.items()}
        indicators = [name for each in sbml.indicators for name in (each.value, each.room)]
        self._kernel = sparse_kernel()  # first, since numba prepares LLVM and the mathematical functions
        watched, read = ([model.selectors[name] for name in names] for names in (outputs, indicators))
        self._functions = made = functions(model.graph, TIME, model.rates, [*self.parameters], watched, read)
        in_turn = made.prepare, made.rates, made.watch, made.factorise, made.solve, made.extra
        self._addresses = np.array([each.address for each in in_turn], np.intp)
        self._room = sparse_workspace(len(states), len(indicators), made.controls, made.factors)
        self._log = empty_log()
        self._computing = function(model.graph, [*computed.values()], TIME, p=[*self.parameters])

        # One array holds the states, the other settable values, and then all that is computed from those.
        self._values = np.array([*map(model.defaults.get, self.parameters), *[math.nan] * len(computed)])
        self._cells: Any = self._values.data  # quicker than the array for single values
        self._at = {name: i for i, name in enumerate([*self.parameters, *computed])}
        given, rest = self._values.ctypes.data, self._values[len(self.parameters) :].ctypes.data
        self._compute, self._pointers = self._computing.for_python(), (given, given, None, rest)
        self._amounts, self._atol = model.amounts, np.empty((2, len(states)))
        self._rates = [self._at[f"{name}'"] for name in states]
        self._time, self._stale, self._max_step = 0.0, True, math.inf
        super().__init__(sbml, outputs, states)
        own = [FIRST, LAST, RTOL, *self._told.values()]
        self._own = np.array([self.parameters[name] for name in own if name in self.parameters], int)
        self._defaults = self._values.copy()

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
        self.course.append([])

    def _integrate(self, start: float, end: float, times: list[float]) -> Floats:
        trajectory, settings = np.empty((len(times) + 1, len(self.outputs))), self.settings
        limits = settings.max_steps, self._max_step, settings.rtol, self._atol
        arrays = np.array([*times, end]), self._values, trajectory, self._log, *self._room
        failure, time = self._kernel(self._addresses, *limits, start, *arrays)
        self._set_clock(time)
        self.course[-1].append(Stretch(entries(self._log), self._atol[1].copy(), self._values[self._own]))
        if failure:
            raise SimulationError((self._out_of_steps if failure == TOO_MANY_STEPS else self._gave_up)(time))
        return trajectory[:-1]


class LaneIntegrator:
    """Like its `leader`, but every value is (groups, LANES), and it takes the steps that the leader took.

    The first lane is the leader's point. The states are NaN in any lane that needs steps of its own.
    """

    def __init__(self, leader: CompiledIntegrator) -> None:
        self._leader, self.parameters = leader, leader.parameters
        self._lanes = Lanes(leader._functions._replace(extra=Function("")))
        self._compute = PROTOTYPE(in_lanes(leader._computing))
        self._inputs = cache(self._inputs_of)

    def reset(self, time: float, groups: int) -> None:
        self._values = vectors(groups, len(self._leader._defaults))
        self._values[:] = self._leader._defaults[:, None]
        self.amounts = self._values[:, : len(self._leader.states)]
        self.set_time(time)

    def set_time(self, time: float) -> None:
        self._time, self._changed = time, {*self.parameters, TIME}
        for name in (FIRST, LAST) if FIRST in self.parameters else ():
            self.put(name, time)

    def get(self, selector: str) -> Floats:
        # Initial values are read and set in turns, and seldom depend on each other.
        if selector not in self.parameters and not self._inputs(selector).isdisjoint(self._changed):
            first, (group, slot, _) = self._values.ctypes.data, self._values.strides
            for given in range(first, first + self._values.nbytes, group):
                self._compute(self._time, given, given, None, given + len(self.parameters) * slot)
            self._changed = set()
        return self._values[:, self._leader._at[selector]].copy()

    def put(self, selector: str, value: Floats | float) -> None:
        if selector in self._leader._amounts:
            selector, compartment = self._leader._amounts[selector]
            value = value * self.get(compartment)
        self._values[:, self.parameters[selector]] = value
        self._changed.add(selector)

    def put_parameters(self, indices: Ints, values: Floats) -> None:
        self._values[:, indices] = values.swapaxes(0, 1)
        self._changed.update(self.parameters)

    def give_up(self, lanes: Mask) -> None:
        np.copyto(self.amounts, math.nan, where=lanes[:, None])

    def advance(self, stretches: list[Stretch], rtol: float) -> list[Floats]:
        """For each stretch, the outputs (groups, stops, outputs, LANES). Its last stop is its end."""
        for value in map(self.get, self._leader._constants):  # these move the switches, and so the steps
            self.give_up(value != value[0, 0])
        outputs = []
        for log, atol, own in stretches:
            self._values[:, self._leader._own] = own[:, None]
            outputs.append(self._lanes.follow(log, self._values, rtol, atol))
        self._time, self._changed = log.item(-1, 1), {*self.parameters, TIME}
        return outputs

    def _inputs_of(self, selector: str) -> set[object]:
        """With the time, so that even a constant is computed after a reset."""
        graph, node = self._leader._model.graph, self._leader._model.selectors[selector]
        return {TIME, *(graph.nodes[each].leaf for each in graph.needed([node]))}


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
