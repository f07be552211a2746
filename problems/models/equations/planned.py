"""Simulating a run that has yet to be made, for many recipes or parameters at once."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from eacop.arrays import Floats
from eacop.problems.expressions.parser import TIME, Apply, Expression
from eacop.problems.fields import FieldError
from eacop.problems.models.equations import dynamics
from eacop.problems.models.equations.compiling import Compiled, compiled
from eacop.problems.models.equations.data.conditions import covers
from eacop.problems.models.equations.dynamics import Columns, by_name
from eacop.problems.models.equations.experiment import Signal
from eacop.problems.models.equations.recipe import SAME_TIME, Recipe
from eacop.problems.models.equations.system import Formulas, System
from eacop.problems.models.equations.unknowns import Unknown
from eacop.problems.simulation import Simulation, Simulator

# With a free end time, the simulation runs over the fraction of the duration, from 0 to 1.
_FRACTION, _DURATION = "the fraction", "the duration"
# The integrator gets these among its controls, for each ramp.
_LEVEL, _SLOPE, _STEP_BEGAN = "the level of {}", "the slope of {}", "the start of the step"
_ZERO = Expression((0.0,))


class PlannedRun:
    """Its points are (points, variables): the recipe's set points, and then the system's unknowns.

    Args:
        integrals: The rates of further states, which start at zero.
        watched: The formulas whose peaks are wanted for each step.

    Attributes:
        states: Those of a simulation, with the integrals and the algebraic variables.
        formulas: All that it computes.
    """

    def __init__(
        self,
        system: System,
        recipe: Recipe,
        measured: dict[str, Signal],
        integrals: Mapping[str, Expression] = {},
        watched: Sequence[Expression] = (),
    ) -> None:
        self._system, self._recipe, self._measured = system, recipe, measured
        self._inputs, definitions = [each.name for each in recipe.inputs], system.definitions
        # The integrator needs a state, also where the model has none.
        self._integrals = integrals or ({} if system.units else {"the idle state": _ZERO})
        zeros, rates = [_ZERO] * len(self._integrals), {**system.rates, **self._integrals}
        self._initial = Columns(
            system, Formulas([*system.initial.values(), *zeros, *system.guesses], definitions)
        )
        self._end_time = recipe.end_time or Expression((system.start_time + 1,))
        self._end = Columns(system, Formulas([self._end_time], definitions))
        self._is_free = bool(self._end.formulas.inputs)
        simulated = Formulas([*rates.values(), *watched, *system.other_formulas], definitions)
        self.formulas = [simulated, self._initial.formulas, self._end.formulas]
        self.doubts: list[FieldError] = [
            *dynamics.check_events(system, definitions, self._initial),
            *self._uncovered(),
        ]
        self._edges, equations = self._step_edges(), self._compiled(rates, watched)
        self.states = equations.states
        self.doubts += equations.doubts
        self.simulator = self._new_simulator(equations, stepwise=bool(watched))
        if self._needs_strict_control():
            self.simulator = replace(self.simulator, strict=True)

    def end(self, x: Floats) -> Floats:
        """(points, 1) the end times, or (1,) if all have the same."""
        return self._end(x[:, self._recipe.size :])

    def simulate(self, x: Floats, level: int, fractions: Floats | None = None) -> Simulation:
        """To the end, with the peaks of each step; or else to these fractions of the duration."""
        # Times that are fixed lie at another fraction of the duration for each point.
        if self._is_free and (self._measured or "max_step" in self._system.tolerances) and len(x) > 1:
            parts = [self.simulate(each[None], level, fractions) for each in x]
            return Simulation(*map(np.concatenate, zip(*parts, strict=True)))
        simulator, arguments = self._prepared(x, level)
        if fractions is not None:
            times = np.interp(fractions, [0, 1], self._edges[[0, -1]])
            simulator = replace(simulator, times=times, stepwise=False)
        simulation = simulator.run(*arguments)
        if self._is_free and np.count_nonzero(empty := ~(self.end(x)[:, 0] > self._system.start_time)):
            simulation.states[empty], simulation.steps[empty] = np.nan, -1
        if self._measured and simulator.stepwise:
            return simulation._replace(peaks=self._by_step(simulator, simulation.peaks))
        return simulation

    @np.errstate(all="ignore")
    def values_at(self, x: Floats, fractions: Floats | None = None, level: int = 0) -> dict[str, Floats]:
        """The time, states, inputs and unknowns by name, each (points, times). Failed states are NaN.

        Args:
            fractions: (times,) of the duration, in any order. By default enough of them to draw.
        """
        if fractions is None:
            fractions = np.linspace(0, 1, len(np.asarray(dynamics.densely(self.simulator).times)))
        start, shape = self._system.start_time, (len(x), len(fractions))
        times = start + fractions * (self.end(x) - start)
        values = by_name(self.states, self.simulate(x, level, fractions).states)
        values |= self.given(x, times, self._recipe.at(x, fractions))
        return {
            name: np.broadcast_to(each, shape) for name, each in values.items() if name not in self._integrals
        }

    def given(self, x: Floats, times: Floats, inputs: Floats) -> dict[str, Floats]:
        """What formulas may read besides the states, at times when the chosen inputs have these values."""
        measured = {name: dynamics.signal_at(each, times)[0] for name, each in self._measured.items()}
        unknowns = self._system.named(x[:, self._recipe.size :])
        return {TIME: times, **measured, **by_name(self._inputs, inputs), **unknowns}

    def slacks(self, x: Floats, level: int, states: Floats) -> Floats:
        """(points, 1, states) how far errors may have moved the states of a simulation."""
        initial = self._initial(x[:, self._recipe.size :])
        return dynamics.at_accuracy(self.simulator, level).slacks(initial, states)

    @np.errstate(all="ignore")
    def failure(self, x: Floats, level: int = 0) -> str:
        """Why one point (variables,) cannot be simulated; empty if it can."""
        start, end = self._system.start_time, self.end(x[None]).item()
        if not start < end < np.inf:
            return f"The end time is {end:g}, and must be after the start, {start:g}. Narrow the bounds."
        simulator, arguments = self._prepared(x[None], level)
        time, cause = simulator.failure(*arguments)
        return dynamics.failed_at(start + time * (end - start) if self._is_free else time, cause)

    def _compiled(self, rates: dict[str, Expression], watched: Sequence[Expression]) -> Compiled:
        system, clock, chosen = self._system, TIME, self._inputs
        definitions = system.definitions | dynamics.signal_definitions(
            {name: each.hold for name, each in self._measured.items()}
        )
        if self._is_free:
            clock = _FRACTION
            definitions |= {
                _DURATION: Expression((*self._end_time.steps, system.start_time, Apply("-"))),
                TIME: Expression((_FRACTION, _DURATION, Apply("*"), system.start_time, Apply("+"))),
            }
            rates = {
                name: replace(rate, steps=(*rate.steps, _DURATION, Apply("*")))
                for name, rate in rates.items()
            }
        if self._recipe.ramps:
            chosen = [*map(_LEVEL.format, chosen), *map(_SLOPE.format, chosen), _STEP_BEGAN]
            definitions |= {each.name: _ramp(each, clock) for each in self._recipe.inputs}
        parameters = [each.name for each in system.unknowns]
        controls = [*chosen, *dynamics.signal_controls(self._measured)]
        return compiled(system, definitions, rates, parameters, controls, watched, clock)

    def _step_edges(self) -> Floats:
        """(steps + 1,) on the simulation's clock."""
        if self._is_free:
            return np.linspace(0, 1, self._recipe.steps + 1)
        start, end = self._system.start_time, self._end(np.empty((1, 0))).item()
        if not start < end < np.inf:
            raise self._end_time.where.error(f"is {end:g}. Give a time after the start, {start:g}.")
        return np.linspace(start, end, self._recipe.steps + 1)

    def _new_simulator(self, equations: Compiled, stepwise: bool) -> Simulator:
        settings = dynamics.tolerances(self._system, self._initial) | equations.keywords
        if self._is_free:  # then each point has a longest step of its own
            settings.pop("max_step", None)
        edges = self._edges
        return Simulator(
            times=edges[-1:], start=edges.item(0), switches=edges[1:-1], stepwise=stepwise, **settings
        )

    @np.errstate(all="ignore")
    def _needs_strict_control(self) -> bool:
        points = dynamics.probes([*self._recipe.variables, *self._system.unknowns])
        prepared = (self._prepared(x[None], 0) for x in points)
        return any(dynamics.misses_something(simulator, *arguments) for simulator, arguments in prepared)

    def _by_step(self, simulator: Simulator, peaks: Floats) -> Floats:
        """Join the intervals into which measured inputs have cut each step."""
        begins, edges = np.append(simulator.start, simulator.switches)[: peaks.shape[1]], self._edges
        cuts = np.append(begins, edges[-1]).searchsorted(edges - SAME_TIME * (edges[1] - edges[0]))
        largest = np.maximum.reduceat(peaks[:, :, 1], cuts[:-1], axis=1)
        return np.stack([peaks[:, cuts[:-1], 0], largest, peaks[:, cuts[1:] - 1, 2]], axis=2)

    def _prepared(self, x: Floats, level: int) -> tuple[Simulator, tuple[Floats, Floats, Floats]]:
        """The simulator for points that agree in their schedule, and its arguments."""
        controls, unknowns = self._recipe.by_step(x), x[:, self._recipe.size :]
        if self._recipe.ramps:
            slopes = np.diff(controls, axis=1) / np.diff(self._edges)[:, None]
            began = np.broadcast_to(self._edges[:-1, None], (*slopes.shape[:2], 1))
            controls = np.concatenate([controls[:, :-1], slopes, began], axis=2)
        simulator, max_step = self.simulator, self._system.tolerances.get("max_step")
        if self._measured or (self._is_free and max_step):
            start, end = self._system.start_time, self._end(unknowns).item(0)
            end = end if start < end < np.inf else start + 1  # such a point fails in any case
            origin, unit = (start, end - start) if self._is_free else (0.0, 1.0)
            edges = np.linspace(start, end, self._recipe.steps + 1)[:-1]
            begins = np.union1d(edges, dynamics.signal_corners(self._measured.values(), start, end))
            begins = begins[np.diff((begins - origin) / unit, append=np.inf) > 0]
            lines = dynamics.signal_pieces(self._measured.values(), begins)
            chosen = controls[:, np.searchsorted(edges, begins, side="right") - 1]
            controls = np.concatenate([chosen, np.broadcast_to(lines, (len(x), *lines.shape))], axis=2)
            simulator = replace(
                simulator, switches=(begins[1:] - origin) / unit, max_step=(max_step or np.inf) / unit
            )
        return dynamics.at_accuracy(simulator, level), (self._initial(unknowns), unknowns, controls)

    def _uncovered(self) -> Iterator[FieldError]:
        start = self._system.start_time
        with np.errstate(all="ignore"):
            end = self._end(self._system.typical).item()
        for name, signal in self._measured.items():
            if not covers(signal, start, end):
                yield self._system.supplied[name].error(
                    f"does not cover the simulated time. The rows of {name} run from "
                    f"{signal.times[0]:g} to {signal.times[-1]:g}, and the simulation from {start:g} to "
                    f"{end:g}. Check the unit of its times. If they are right, add a row with its value at "
                    "each end that is missing."
                )


def _ramp(chosen: Unknown, clock: str) -> Expression:
    """Rounding must not take it past its bounds, where a root of it may not exist."""
    level, slope, (lower, upper) = _LEVEL.format(chosen.name), _SLOPE.format(chosen.name), chosen.limits
    line = level, slope, clock, _STEP_BEGAN, Apply("-"), Apply("*"), Apply("+")
    return Expression((*line, lower, Apply("fmax"), upper, Apply("fmin")))
