"""Choosing controls that are constant on equal steps, under end-point and path constraints."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from eacop.arrays import Floats
from eacop.errors import InputError
from eacop.problem import FEASIBLE_WITHIN, Outcome, Sense
from eacop.problems.models.equations import dynamics
from eacop.problems.models.equations.document import Section
from eacop.problems.models.equations.dynamics import Columns, by_name, side_by_side
from eacop.problems.models.equations.expressions import Apply, Expression, Relation, parse_relations
from eacop.problems.models.equations.system import TIME, Formulas, System, Unknown
from eacop.problems.simulation import Simulator
from eacop.views import Panel, Series

MAX_STEPS = 1_000
# Below this limit, the absolute tolerance on constraints would be more than 0.1% of it.
_SMALL_LIMIT = 1000 * FEASIBLE_WITHIN

# With a free end time, the simulation runs over the fraction of the duration, from 0 to 1.
_FRACTION, _DURATION = "the fraction", "the duration"


@dataclass(frozen=True)
class Goal:
    """The `[control]` table. Each integral in the objective or an end constraint becomes one more state."""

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


def read_goal(control: Section, system: System) -> Goal:
    if ("maximize" in control) == ("minimize" in control):
        raise control.error(
            "", 'needs one objective, as in maximize = "P * V" or minimize = "integral(u^2)".'
        )
    sense: Sense = "max" if "maximize" in control else "min"
    integrals: dict[str, Expression] = {}
    objective = control.formula(f"{sense}imize", integrals)
    at_end = sorted(_relations(control, "end_constraints", integrals), key=lambda each: each.equality)
    on_path = _relations(control, "path_constraints", None)
    if any(each.equality for each in on_path):
        raise control.error(
            "path_constraints", "has an equality. Give a band instead, as in '4.9 <= S <= 5.1'."
        )
    system.check_names(
        [objective, *integrals.values(), *(each.excess for each in at_end + on_path)], integrals
    )
    end_time = control.formula("end_time")
    system.check_fixed([end_time])
    table = control.section("inputs")
    inputs = [Unknown.read(table, key) for key in table]
    if not inputs and not system.unknowns:
        raise table.error("", "is empty. Give each control its bounds, as in u = { lower = 0, upper = 12 }.")
    steps = control.count("steps", 10, MAX_STEPS)
    scales = np.array([_scale(each.excess, system) for each in on_path + at_end])
    return Goal(inputs, steps, end_time, sense, objective, integrals, at_end, on_path, scales)


def _scale(excess: Expression, system: System) -> float:
    """A constraint's limit if that is small, and otherwise 1. The limit is its largest constant term."""
    terms = (Formulas([term], system.definitions) for term in excess.terms())
    with np.errstate(all="ignore"):
        limit = max((abs(float(term({})[0])) for term in terms if not term.inputs), default=0.0)
    return limit if 0 < limit < _SMALL_LIMIT else 1.0


def _relations(control: Section, key: str, integrals: dict[str, Expression] | None) -> list[Relation]:
    return [
        each for text in control.texts(key) for each in parse_relations(text, control.where(key), integrals)
    ]


class Control:
    """The variables are each step of the first input, each step of the next, and then the unknowns."""

    def __init__(self, system: System, goal: Goal) -> None:
        self._system, self._goal = system, goal
        self._states = [*system.initial, *goal.integrals]
        self._inputs = [each.name for each in goal.inputs]
        self._inequalities = sum(not each.equality for each in goal.on_path + goal.at_end)
        zeros = [Expression((0.0,))] * len(goal.integrals)
        self._initial = Columns(system, Formulas([*system.initial.values(), *zeros], system.definitions))
        self._end = Columns(system, Formulas([goal.end_time], system.definitions))
        self._final = Formulas([goal.objective, *(each.excess for each in goal.at_end)], system.definitions)
        rates = Formulas([*system.rates.values(), *goal.integrals.values()], system.definitions)
        self._watched = Formulas((each.excess for each in goal.on_path), system.definitions)
        self.formulas = [rates, self._watched, self._final, self._initial.formulas, self._end.formulas]
        self._simulator = self._build(rates)

    def __reduce__(self) -> tuple[type["Control"], tuple[System, Goal]]:
        return Control, (self._system, self._goal)

    def __call__(self, x: Floats) -> Outcome:
        controls, unknowns = self._split(x)
        with np.errstate(all="ignore"):
            end = self._end(unknowns)
            states, peaks, steps = self._simulator.run(self._initial(unknowns), unknowns, controls)
            values = self._values(unknowns, states[:, -1:], controls[:, -1:], end)
            results = side_by_side(self._final(values), (len(x), 1))[:, 0]
            results[(steps < 0) | ~(end[..., 0] > self._system.start_time)] = np.nan
            excesses = np.concatenate([peaks, results[:, 1:]], axis=1) / self._goal.scales
        return Outcome(results[:, 0], excesses[:, : self._inequalities], excesses[:, self._inequalities :])

    def view(self, x: Floats) -> list[Panel]:
        system, label = self._system, self._system.time_label
        controls, unknowns = self._split(np.atleast_2d(x))
        simulator = dynamics.densely(self._simulator)
        with np.errstate(all="ignore"):
            edges = np.linspace(system.start_time, self._end(unknowns).item(), self._goal.steps + 1)
            states = simulator.run(self._initial(unknowns), unknowns, controls).states[0]
        clock = np.asarray(simulator.times)
        times = np.interp(clock, clock[[0, -1]], edges[[0, -1]])
        panels = []
        for each, values in zip(self._goal.inputs, controls[0].T, strict=True):
            profile = Series(each.name, edges, np.append(values, values[-1]), "steps")
            title = f"{each.name} ({each.unit})" if each.unit else each.name
            panels.append(Panel("control", each.name, label, title, (profile,), (each.lower, each.upper)))
        for name, values in by_name(system.initial, states).items():
            curve = Series(name, times, values)
            panels.append(Panel("state", name, label, system.label(name), (curve,), self._limits(name)))
        return panels

    def _build(self, rates: Formulas) -> Simulator:
        system, watched = self._system, self._watched
        if self._end.formulas.inputs:
            clock, start, end, jumps = _FRACTION, 0.0, 1.0, []
            origin = system.start_time
            definitions = system.definitions | {
                _DURATION: Expression((*self._goal.end_time.steps, origin, Apply("-"))),
                TIME: Expression((_FRACTION, _DURATION, Apply("*"), origin, Apply("+"))),
            }
            scaled = (replace(rate, steps=(*rate.steps, _DURATION, Apply("*"))) for rate in rates.expressions)
            rates, watched = Formulas(scaled, definitions), Formulas(watched.expressions, definitions)
        else:
            clock, start, end = TIME, system.start_time, self._end(np.empty((1, 0))).item()
            if not start < end < np.inf:
                raise InputError(
                    f"{self._goal.end_time.where} is {end:g}. Give a time after the start, {start:g}."
                )
            jumps = dynamics.jumps(rates, start, end)
        names: Any = (self._states, [each.name for each in system.unknowns], self._inputs, clock)
        return Simulator(
            dynamics.compiled(rates, *names),
            [*jumps, end],
            start=start,
            switches=np.linspace(start, end, self._goal.steps + 1)[1:-1],
            watch=dynamics.compiled(watched, *names) if watched.expressions else None,
            watched=len(watched.expressions),
            **dynamics.tolerances(system, self._initial),
        )

    def _split(self, x: Floats) -> tuple[Floats, Floats]:
        """Controls (points, steps, inputs) and unknowns (points, unknowns)."""
        inputs, steps = len(self._inputs), self._goal.steps
        return x[:, : inputs * steps].reshape(len(x), inputs, steps).transpose(0, 2, 1), x[
            :, inputs * steps :
        ]

    def _values(self, unknowns: Floats, states: Floats, controls: Floats, time: Floats) -> dict[str, Floats]:
        named = {**by_name(self._states, states), **by_name(self._inputs, controls)}
        return {**self._system.named(unknowns), **named, TIME: time}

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
