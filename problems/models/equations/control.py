"""Choosing controls that are constant on equal steps, under end-point and path constraints."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from eacop.arrays import Floats
from eacop.errors import InputError
from eacop.problem import Outcome
from eacop.problems.expressions.parser import TIME, Apply, Expression
from eacop.problems.models.equations import dynamics, signals
from eacop.problems.models.equations.compiling import compiled
from eacop.problems.models.equations.dynamics import Columns, by_name
from eacop.problems.models.equations.experiment import Signal
from eacop.problems.models.equations.goal import Goal
from eacop.problems.models.equations.inputs import covers
from eacop.problems.models.equations.running_out import Observed
from eacop.problems.models.equations.system import Formulas, System
from eacop.problems.simulation import Simulation, Simulator
from eacop.views import Panel, Series

# With a free end time, the simulation runs over the fraction of the duration, from 0 to 1.
_FRACTION, _DURATION = "the fraction", "the duration"


class Control:
    """The variables are each step of the first input, each step of the next, and then the unknowns."""

    accuracy, highest_accuracy = 0, dynamics.HIGHEST_ACCURACY

    def __init__(self, system: System, goal: Goal, measured: dict[str, Signal]) -> None:
        self._system, self._goal, self._measured = system, goal, measured
        self._inputs = [each.name for each in goal.inputs]
        self._inequalities = sum(not each.equality for each in goal.on_path + goal.at_end)
        definitions, zeros = system.definitions, [Expression((0.0,))] * len(goal.integrals)
        self._initial = Columns(
            system, Formulas([*system.initial.values(), *zeros, *system.guesses], definitions)
        )
        self._end = Columns(system, Formulas([goal.end_time], definitions))
        self._is_free = bool(self._end.formulas.inputs)
        final = Formulas([goal.objective, *(each.excess for each in goal.at_end)], definitions)
        rates, watched = system.rates | goal.integrals, [each.excess for each in goal.on_path]
        simulated = Formulas([*rates.values(), *watched, *system.other_formulas], definitions)
        self.formulas = [simulated, final, self._initial.formulas, self._end.formulas]
        self.warnings = [*dynamics.check_events(system, definitions, self._initial), *self._uncovered()]
        self._build(rates, watched)
        self._final = Observed(final, self._states)

    def __reduce__(self) -> tuple[type["Control"], tuple[System, Goal, dict[str, Signal]]]:
        return Control, (self._system, self._goal, self._measured)

    def __call__(self, x: Floats) -> Outcome:
        return self._outcome(x, self.accuracy)

    def carefully(self, x: Floats) -> Outcome:
        return self._outcome(x[None], dynamics.careful_level(self.accuracy))

    def negligible(self, objective: float) -> float:
        return 1e4 * min(float(np.max(self._simulator.atol)), 1e-10)

    def failure(self, x: Floats) -> str:
        with np.errstate(all="ignore"):
            start, end = self._system.start_time, self._end(self._split(x[None])[1]).item()
            if not start < end < np.inf:
                return f"The end time is {end:g}, and must be after the start, {start:g}. Narrow the bounds."
            simulator, arguments = self._prepared(x[None], self.accuracy)
            time, cause = simulator.failure(*arguments)
        return dynamics.failed_at(start + time * (end - start) if self._is_free else time, cause)

    def view(self, x: Floats) -> list[Panel]:
        system, label = self._system, self._system.time_label
        controls, unknowns = self._split(np.atleast_2d(x))
        with np.errstate(all="ignore"):
            edges = np.linspace(system.start_time, self._end(unknowns).item(), self._goal.steps + 1)
            simulator, arguments = self._prepared(np.atleast_2d(x), self.accuracy)
            simulator = dynamics.densely(simulator)
            clock, simulation = np.asarray(simulator.times), simulator.run(*arguments)
        times = np.interp(clock, clock[[0, -1]], edges[[0, -1]])
        panels = []
        for each, values in zip(self._goal.inputs, controls[0].T, strict=True):
            profile = Series(each.name, edges, np.append(values, values[-1]), "steps")
            title = f"{each.name} ({each.unit})" if each.unit else each.name
            panels.append(Panel("control", each.name, label, title, (profile,), (each.lower, each.upper)))
        for name, values in self._courses(simulation.states[0], times).items():
            if name not in self._goal.integrals:
                curve = Series(name, times, values)
                panels.append(Panel("state", name, label, system.label(name), (curve,), self._limits(name)))
        return panels

    def _build(self, rates: dict[str, Expression], watched: list[Expression]) -> None:
        system, origin = self._system, self._system.start_time
        definitions = system.definitions | signals.definitions(
            {name: each.hold for name, each in self._measured.items()}
        )
        settings = dynamics.tolerances(system, self._initial)
        if self._is_free:
            clock, start, end = _FRACTION, 0.0, 1.0
            definitions |= {
                _DURATION: Expression((*self._goal.end_time.steps, origin, Apply("-"))),
                TIME: Expression((_FRACTION, _DURATION, Apply("*"), origin, Apply("+"))),
            }
            rates = {
                name: replace(rate, steps=(*rate.steps, _DURATION, Apply("*")))
                for name, rate in rates.items()
            }
            settings.pop("max_step", None)
        else:
            clock, start, end = TIME, origin, self._end(np.empty((1, 0))).item()
            if not start < end < np.inf:
                raise InputError(
                    f"{self._goal.end_time.where} is {end:g}. Give a time after the start, {start:g}."
                )
        parameters = [each.name for each in system.unknowns]
        controls = [*self._inputs, *signals.controls(self._measured)]
        equations = compiled(system, definitions, rates, parameters, controls, watched, clock)
        self._states = equations.states
        self.warnings += equations.warnings
        switches = np.linspace(start, end, self._goal.steps + 1)[1:-1]
        self._simulator = Simulator(
            times=[end], start=start, switches=switches, **equations.keywords, **settings
        )
        points = dynamics.probes([*self._goal.variables, *system.unknowns])
        with np.errstate(all="ignore"):
            prepared = (self._prepared(x[None], 0) for x in points)
            if any(dynamics.misses_something(simulator, *arguments) for simulator, arguments in prepared):
                self._simulator = replace(self._simulator, strict=True)

    def _simulate(self, x: Floats, level: int) -> Simulation:
        # Times that are fixed lie at another fraction of the duration for each point.
        if self._is_free and (self._measured or "max_step" in self._system.tolerances) and len(x) > 1:
            parts = (self._simulate(each[None], level) for each in x)
            return Simulation(*map(np.concatenate, zip(*parts, strict=True)))
        simulator, arguments = self._prepared(x, level)
        return simulator.run(*arguments)

    def _prepared(self, x: Floats, level: int) -> tuple[Simulator, tuple[Floats, Floats, Floats]]:
        """The simulator for points that agree in their schedule, and its arguments."""
        controls, unknowns = self._split(x)
        simulator, max_step = self._simulator, self._system.tolerances.get("max_step")
        if self._measured or (self._is_free and max_step):
            start, end = self._system.start_time, self._end(unknowns).item(0)
            end = end if start < end < np.inf else start + 1  # such a point fails in any case
            origin, unit = (start, end - start) if self._is_free else (0.0, 1.0)
            edges = np.linspace(start, end, self._goal.steps + 1)[:-1]
            begins = np.union1d(edges, signals.corners(self._measured.values(), start, end))
            begins = begins[np.diff((begins - origin) / unit, append=np.inf) > 0]
            lines = signals.lines(self._measured.values(), begins)
            chosen = controls[:, np.searchsorted(edges, begins, side="right") - 1]
            controls = np.concatenate([chosen, np.broadcast_to(lines, (len(x), *lines.shape))], axis=2)
            simulator = replace(
                simulator, switches=(begins[1:] - origin) / unit, max_step=(max_step or np.inf) / unit
            )
        return dynamics.at_accuracy(simulator, level), (self._initial(unknowns), unknowns, controls)

    @np.errstate(all="ignore")
    def _outcome(self, x: Floats, level: int) -> Outcome:
        simulation = self._simulate(x, level)
        controls, unknowns = self._split(x)
        end = self._end(unknowns)
        values = self._courses(simulation.states[:, -1:], end) | dict(by_name(self._inputs, controls[:, -1:]))
        results = self._final(
            {**self._system.named(unknowns), **values, TIME: end},
            (len(x), 1),
            lambda: dynamics.at_accuracy(self._simulator, level).slacks(
                self._initial(unknowns), simulation.states
            ),
        )[:, 0]
        results[(simulation.steps < 0) | ~(end[..., 0] > self._system.start_time)] = np.nan
        excesses = np.concatenate([simulation.peaks, results[:, 1:]], axis=1) / self._goal.scales
        return Outcome(results[:, 0], excesses[:, : self._inequalities], excesses[:, self._inequalities :])

    def _courses(self, states: Floats, times: Floats) -> dict[str, Floats]:
        measured = {name: signals.line(each, times)[0] for name, each in self._measured.items()}
        return {**by_name(self._states, states), **measured}

    def _split(self, x: Floats) -> tuple[Floats, Floats]:
        """Controls (points, steps, inputs) and unknowns (points, unknowns)."""
        inputs, steps = len(self._inputs), self._goal.steps
        controls, unknowns = x[:, : inputs * steps], x[:, inputs * steps :]
        return controls.reshape(len(x), inputs, steps).transpose(0, 2, 1), unknowns

    def _uncovered(self) -> Iterator[str]:
        start = self._system.start_time
        with np.errstate(all="ignore"):
            end = self._end(self._system.typical).item()
        for name, signal in self._measured.items():
            if not covers(signal, start, end):
                yield (
                    f"An input does not cover the simulated time. The rows of {name} run from "
                    f"{signal.times[0]:g} to {signal.times[-1]:g}, and the simulation from {start:g} to "
                    f"{end:g}. Check the unit of its times. If they are right, add a row with its value at "
                    "each end that is missing."
                )

    def _limits(self, state: str) -> tuple[float, ...]:
        """The fixed values that constraints compare this state with."""
        limits = []
        for relation in (*self._goal.on_path, *self._goal.at_end):
            *sides, _ = relation.excess.steps
            others = [side for side in sides if side != state]
            if len(sides) == 2 and len(others) == 1:
                limit = Formulas([Expression(tuple(others))], self._system.definitions)
                limits += [] if limit.inputs else [float(limit({})[0])]
        return tuple(limits)
