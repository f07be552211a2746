"""The `[control]` table: controls that are constant on equal steps, under end-point and path constraints."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from eacop.arrays import Floats
from eacop.model import Misfit
from eacop.problem import FEASIBLE_WITHIN, Outcome, Sense
from eacop.problems.expressions.parser import TIME, Apply, Expression, Relation, parse_relations
from eacop.problems.fields import FieldError, InFile
from eacop.problems.models import spec
from eacop.problems.models.equations import dynamics
from eacop.problems.models.equations.compiling import compiled
from eacop.problems.models.equations.data.conditions import covers
from eacop.problems.models.equations.dynamics import Columns, by_name
from eacop.problems.models.equations.experiment import Signal
from eacop.problems.models.equations.running_out import Observed
from eacop.problems.models.equations.system import Formulas, System
from eacop.problems.models.equations.unknowns import Unknown
from eacop.problems.simulation import Simulation, Simulator
from eacop.profiles import Profiles
from eacop.views import Panel, Series

# Below this limit, the absolute tolerance on constraints would be more than 0.1% of it.
_SMALL_LIMIT = 1000 * FEASIBLE_WITHIN

# Two times that differ by this share of a step differ by rounding.
_SAME_TIME = 1e-9

# With a free end time, the simulation runs over the fraction of the duration, from 0 to 1.
_FRACTION, _DURATION = "the fraction", "the duration"


@dataclass(frozen=True)
class Goal:
    """Each integral in the objective or an end constraint becomes one more state."""

    inputs: list[Unknown]
    steps: int
    end_time: Expression
    sense: Sense
    objective: Expression
    integrals: dict[str, Expression]
    at_end: list[Relation]
    on_path: list[Relation]
    scales: Floats
    """What each constraint is divided by, those on the path first."""

    @property
    def constraint_names(self) -> list[str]:
        names = [f"{each.text} throughout" for each in self.on_path]
        names += [f"{each.text} at the end" for each in self.at_end]
        pairs = zip(names, self.scales, strict=True)
        return [name if scale == 1 else f"{name}, relative to {scale:g}" for name, scale in pairs]

    @property
    def variables(self) -> list[Unknown]:
        return [
            replace(each, name=f"{each.name} {step + 1}")
            for each in self.inputs
            for step in range(self.steps)
        ]


def read_goal(control: spec.Control, system: System) -> Goal:
    sense: Sense = "min" if control.maximize is None else "max"
    integrals: dict[str, Expression] = {}
    objective = control.parsed(f"{sense}imize", integrals)
    at_end = sorted(_relations(control, "end_constraints", integrals), key=lambda each: each.equality)
    on_path = _relations(control, "path_constraints", None)
    if any(each.equality for each in on_path):
        raise control.at("path_constraints").error(
            "has an equality. Give a band instead, as in '4.9 <= S <= 5.1'."
        )
    system.check_names(
        [objective, *integrals.values(), *(each.excess for each in at_end + on_path)], integrals
    )
    end_time = control.parsed("end_time")
    system.check_fixed([end_time])
    inputs = [
        Unknown.read(key, each) for key, each in control.inputs.items() if isinstance(each, spec.Unknown)
    ]
    if not inputs and not system.unknowns:
        example = InFile(", as in u = { lower = 0, upper = 12 }")
        raise control.at("inputs").error("is empty. Give at least one control its bounds", example, ".")
    scales = np.array([_scale(each.excess, system) for each in on_path + at_end])
    return Goal(inputs, control.steps, end_time, sense, objective, integrals, at_end, on_path, scales)


def _scale(excess: Expression, system: System) -> float:
    """A constraint's limit if that is small, and otherwise 1. The limit is its largest constant term."""
    terms = (Formulas([term], system.definitions) for term in excess.terms())
    with np.errstate(all="ignore"):
        limit = max((abs(float(term({})[0])) for term in terms if not term.inputs), default=0.0)
    return limit if 0 < limit < _SMALL_LIMIT else 1.0


def _relations(control: spec.Control, key: str, integrals: dict[str, Expression] | None) -> list[Relation]:
    texts = enumerate(getattr(control, key), start=1)
    return [each for n, text in texts for each in parse_relations(text, control.at(key, n), integrals)]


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
        self.doubts: list[FieldError] = [
            *dynamics.check_events(system, definitions, self._initial),
            *self._uncovered(),
        ]
        self._build(rates, watched)
        abrupt = {*self._inputs, *measured, *system.algebraic}
        self.profiles = Profiles(
            np.arange(len(self._inputs) * goal.steps).reshape(-1, goal.steps),
            tuple(bool(Formulas([each], definitions).inputs & abrupt) for each in watched),
            goal.scales[: len(watched)],
        )
        self._final = Observed(final, self._states)
        self._final_states = {name: i for i, name in enumerate(self._states) if name in final.inputs}
        self._reads_more = bool(final.inputs - {*self._states, TIME})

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
        for name, values in (by_name(self._states, simulation.states[0]) | self._signals_at(times)).items():
            if name not in self._goal.integrals:
                curve = Series(name, times, values)
                panels.append(Panel("state", name, label, system.label(name), (curve,), self._limits(name)))
        return panels

    def _build(self, rates: dict[str, Expression], watched: list[Expression]) -> None:
        system, origin = self._system, self._system.start_time
        definitions = system.definitions | dynamics.signal_definitions(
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
                raise self._goal.end_time.where.error(f"is {end:g}. Give a time after the start, {start:g}.")
        parameters = [each.name for each in system.unknowns]
        controls = [*self._inputs, *dynamics.signal_controls(self._measured)]
        equations = compiled(system, definitions, rates, parameters, controls, watched, clock)
        self._states = equations.states
        self.doubts += equations.doubts
        switches = np.linspace(start, end, self._goal.steps + 1)[1:-1]
        self._simulator = Simulator(
            times=[end], start=start, switches=switches, stepwise=True, **equations.keywords, **settings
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
        simulation = simulator.run(*arguments)
        if self._measured and self._goal.on_path:
            return simulation._replace(peaks=self._by_step(simulator, simulation.peaks))
        return simulation

    def _by_step(self, simulator: Simulator, peaks: Floats) -> Floats:
        """Join the intervals into which measured inputs have cut each step."""
        begins = np.append(simulator.start, simulator.switches)[: peaks.shape[1]]
        edges = np.linspace(simulator.start, np.max(simulator.times), self._goal.steps + 1)
        cuts = np.append(begins, edges[-1]).searchsorted(edges - _SAME_TIME * (edges[1] - edges[0]))
        largest = np.maximum.reduceat(peaks[:, :, 1], cuts[:-1], axis=1)
        return np.stack([peaks[:, cuts[:-1], 0], largest, peaks[:, cuts[1:] - 1, 2]], axis=2)

    def _prepared(self, x: Floats, level: int) -> tuple[Simulator, tuple[Floats, Floats, Floats]]:
        """The simulator for points that agree in their schedule, and its arguments."""
        controls, unknowns = self._split(x)
        simulator, max_step = self._simulator, self._system.tolerances.get("max_step")
        if self._measured or (self._is_free and max_step):
            start, end = self._system.start_time, self._end(unknowns).item(0)
            end = end if start < end < np.inf else start + 1  # such a point fails in any case
            origin, unit = (start, end - start) if self._is_free else (0.0, 1.0)
            edges = np.linspace(start, end, self._goal.steps + 1)[:-1]
            begins = np.union1d(edges, dynamics.signal_corners(self._measured.values(), start, end))
            begins = begins[np.diff((begins - origin) / unit, append=np.inf) > 0]
            lines = dynamics.signal_pieces(self._measured.values(), begins)
            chosen = controls[:, np.searchsorted(edges, begins, side="right") - 1]
            controls = np.concatenate([chosen, np.broadcast_to(lines, (len(x), *lines.shape))], axis=2)
            simulator = replace(
                simulator, switches=(begins[1:] - origin) / unit, max_step=(max_step or np.inf) / unit
            )
        return dynamics.at_accuracy(simulator, level), (self._initial(unknowns), unknowns, controls)

    @np.errstate(all="ignore")
    def _outcome(self, x: Floats, level: int) -> Outcome:
        """Local searches call it with single points, so it skips each array operation that it can."""
        simulation, unknowns = self._simulate(x, level), x[:, len(self._inputs) * self._goal.steps :]
        end, states = self._end(unknowns), simulation.states
        named = {name: states[:, -1:, i] for name, i in self._final_states.items()}
        named[TIME] = end
        if self._reads_more:
            named |= self._system.named(unknowns) | self._signals_at(end)
            named |= by_name(self._inputs, self._split(x)[0][:, -1:])
        results = self._final(
            named,
            (len(x), 1),
            lambda: dynamics.at_accuracy(self._simulator, level).slacks(self._initial(unknowns), states),
        )[:, 0]
        if self._is_free or np.count_nonzero(simulation.steps < 0):
            results[(simulation.steps < 0) | ~(end[..., 0] > self._system.start_time)] = np.nan
        if not len(self._goal.scales):
            return Outcome(results[:, 0])
        objective: Floats | Misfit = results[:, 0]
        excesses = results[:, 1:]
        if self._goal.on_path:
            excesses = np.concatenate([simulation.peaks[:, :, 1].max(axis=1), excesses], axis=1)
            objective = Misfit(objective, simulation.peaks.reshape(len(x), -1))
        excesses = excesses / self._goal.scales
        if self._inequalities == len(self._goal.scales):
            return Outcome(objective, excesses)
        return Outcome(objective, excesses[:, : self._inequalities], excesses[:, self._inequalities :])

    def _signals_at(self, times: Floats) -> dict[str, Floats]:
        return {name: dynamics.signal_at(each, times)[0] for name, each in self._measured.items()}

    def _split(self, x: Floats) -> tuple[Floats, Floats]:
        """Controls (points, steps, inputs) and unknowns (points, unknowns)."""
        inputs, steps = len(self._inputs), self._goal.steps
        controls, unknowns = x[:, : inputs * steps], x[:, inputs * steps :]
        return controls.reshape(len(x), inputs, steps).transpose(0, 2, 1), unknowns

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
