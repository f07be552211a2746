"""The `[control]` table: the recipe that best meets a goal, under end-point and path constraints."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from eacop.arrays import Floats
from eacop.model import Misfit
from eacop.problem import FEASIBLE_WITHIN, Outcome, Sense
from eacop.problems.expressions.parser import TIME, Expression, Relation, parse_relations
from eacop.problems.fields import InFile, mention
from eacop.problems.models import spec
from eacop.problems.models.equations import dynamics
from eacop.problems.models.equations.experiment import Signal
from eacop.problems.models.equations.planned import PlannedRun
from eacop.problems.models.equations.recipe import Recipe
from eacop.problems.models.equations.running_out import Observed
from eacop.problems.models.equations.system import Formulas, System
from eacop.profiles import Profiles
from eacop.views import Findings, Panel, Series

# Below this limit, the absolute tolerance on constraints would be more than 0.1% of it.
_SMALL_LIMIT = 1000 * FEASIBLE_WITHIN


@dataclass(frozen=True)
class Goal:
    """Each integral in the objective or an end constraint becomes one more state.

    Attributes:
        text: The objective as it was written.
        scales: What each constraint is divided by: those on the path, the rate limits, and those at the end.
    """

    recipe: Recipe
    sense: Sense
    text: str
    objective: Expression
    integrals: dict[str, Expression]
    at_end: list[Relation]
    on_path: list[Relation]
    scales: Floats

    @property
    def constraint_names(self) -> list[str]:
        path, end = (" throughout", " at the end") if self.recipe.end_time else ("", "")
        names = [*(each.text + path for each in self.on_path), *self.recipe.constraint_names]
        pairs = zip(names + [each.text + end for each in self.at_end], self.scales, strict=True)
        return [name if scale == 1 else f"{name}, relative to {scale:g}" for name, scale in pairs]


def read_goal(control: spec.Planned, system: System) -> Goal:
    """That of a design has only its constraints."""
    sense: Sense = "max" if getattr(control, "minimize", None) is None else "min"
    integrals: dict[str, Expression] = {}
    written = getattr(control, f"{sense}imize", 0)
    objective = spec.expression(written, control.at(f"{sense}imize"), integrals)
    at_end = sorted(_relations(control, "end_constraints", integrals), key=lambda each: each.equality)
    on_path = _relations(control, "path_constraints", None)
    if any(each.equality for each in on_path):
        raise control.at("path_constraints").error(
            "has an equality. Give a band instead, as in '4.9 <= S <= 5.1'."
        )
    formulas = [objective, *integrals.values(), *(each.excess for each in at_end + on_path)]
    system.check_names(formulas, integrals)
    recipe = Recipe.read(control, system)
    if not recipe.end_time:
        needed = Formulas([*formulas, *system.other_formulas], system.definitions).inputs
        if integrals or TIME in needed:
            raise control.at("end_time").error("is missing, and the goal depends on the time. Give one.")
    if isinstance(control, spec.Control) and not (recipe.inputs or system.unknowns):
        raise control.at("inputs").error(
            "is empty, so there is nothing to choose. Give at least one control its bounds",
            InFile(", as in u = { lower = 0, upper = 12 }"),
            ", or list decisions that stay constant in ",
            mention("control.unknowns"),
            ".",
        )
    path, end = ([_scale(each.excess, system) for each in relations] for relations in (on_path, at_end))
    scales = np.array([*path, *[1.0] * len(recipe.max_rates), *end])
    return Goal(recipe, sense, str(written), objective, integrals, at_end, on_path, scales)


def _scale(excess: Expression, system: System) -> float:
    """A constraint's limit if that is small, and otherwise 1. The limit is its largest constant term."""
    terms = (Formulas([term], system.definitions) for term in excess.terms())
    with np.errstate(all="ignore"):
        limit = max((abs(float(term({})[0])) for term in terms if not term.inputs), default=0.0)
    return limit if 0 < limit < _SMALL_LIMIT else 1.0


def _relations(control: spec.Planned, key: str, integrals: dict[str, Expression] | None) -> list[Relation]:
    texts = enumerate(getattr(control, key), start=1)
    return [each for n, text in texts for each in parse_relations(text, control.at(key, n), integrals)]


class Control:
    """The variables are the recipe's set points, and then the unknowns."""

    accuracy, highest_accuracy = 0, dynamics.HIGHEST_ACCURACY

    def __init__(self, system: System, goal: Goal, measured: dict[str, Signal]) -> None:
        self._system, self._goal, self._measured = system, goal, measured
        recipe, definitions = goal.recipe, system.definitions
        self._inequalities = len(goal.scales) - sum(each.equality for each in goal.at_end)
        watched = [each.excess for each in goal.on_path]
        self.run = PlannedRun(system, recipe, measured, goal.integrals, watched)
        final = Formulas([goal.objective, *(each.excess for each in goal.at_end)], definitions)
        self.formulas, self.doubts = [*self.run.formulas, final], self.run.doubts
        abrupt = {*(() if recipe.ramps else system.controls), *measured, *system.algebraic}
        jumps = [bool(Formulas([each], definitions).inputs & abrupt) for each in watched]
        jumps += [True] * len(recipe.max_rates)
        places = np.arange(recipe.size).reshape(-1, recipe.steps + recipe.ramps)
        self.profiles = Profiles(places, tuple(jumps), goal.scales[: len(jumps)])
        self._final = Observed(final, self.run.states)
        self._final_states = {name: i for i, name in enumerate(self.run.states) if name in final.inputs}
        self._reads_more = bool(final.inputs - {*self.run.states, TIME})

    def __reduce__(self) -> tuple[type["Control"], tuple[System, Goal, dict[str, Signal]]]:
        return Control, (self._system, self._goal, self._measured)

    def __call__(self, x: Floats) -> Outcome:
        return self._outcome(x, self.accuracy)

    def carefully(self, x: Floats) -> Outcome:
        return self._outcome(x[None], dynamics.careful_level(self.accuracy))

    def negligible(self, objective: float) -> float:
        return 1e4 * min(float(np.max(self.run.simulator.atol)), 1e-10)

    def failure(self, x: Floats) -> str:
        return self.run.failure(x, self.accuracy)

    def view(self, x: Floats) -> list[Panel]:
        system, recipe, x = self._system, self._goal.recipe, np.ravel(x)
        if not recipe.end_time:
            return []
        values = {name: each[0] for name, each in self.run.values_at(x[None], level=self.accuracy).items()}
        panels = recipe.panels(x, self._end(x))
        for name in (*system.units, *self._measured):
            curve, label = Series(name, values[TIME], values[name]), system.label(name)
            panels.append(Panel("state", name, system.time_label, label, (curve,), self._limits(name)))
        return panels

    def findings(self, x: Floats) -> Findings:
        """Without inputs, the other decisions are the set points."""
        recipe, unknowns = self._goal.recipe, self._system.unknowns
        tables: dict[str, Mapping[str, Any]] = {}
        if recipe.inputs:
            tables["Set points"] = recipe.table(x, self._end(x))
        if unknowns:
            names, units = [each.name for each in unknowns], [each.unit for each in unknowns]
            title = "Other decisions" if recipe.inputs else "Set points"
            tables[title] = {"Name": names, "Value": x[recipe.size :], "Unit": units}
        return Findings(goal=self._goal.text, tables=tables)

    @np.errstate(all="ignore")
    def _end(self, x: Floats) -> float:
        return self.run.end(x[None]).item()

    @np.errstate(all="ignore")
    def _outcome(self, x: Floats, level: int) -> Outcome:
        """Local searches call it with single points, so it skips each array operation that it can."""
        run, goal, recipe = self.run, self._goal, self._goal.recipe
        (states, peaks, steps), end = run.simulate(x, level), run.end(x)
        named = {name: states[:, -1:, i] for name, i in self._final_states.items()}
        named |= run.given(x, end, recipe.by_step(x)[:, -1:]) if self._reads_more else {TIME: end}
        results = self._final(named, (len(x), 1), lambda: run.slacks(x, level, states))[:, 0]
        if np.count_nonzero(steps < 0):
            results[steps < 0] = np.nan
        if not len(goal.scales):
            return Outcome(results[:, 0])
        objective: Floats | Misfit = results[:, 0]
        excesses = results[:, 1:]
        if recipe.max_rates:
            rates = recipe.excess_rates(x, end)
            peaks = np.concatenate([peaks, rates], axis=3) if goal.on_path else rates
        if goal.on_path or recipe.max_rates:
            excesses = np.concatenate([peaks[:, :, 1].max(axis=1), excesses], axis=1)
            objective = Misfit(objective, peaks.reshape(len(x), -1))
        excesses = excesses / goal.scales
        if self._inequalities == len(goal.scales):
            return Outcome(objective, excesses)
        return Outcome(objective, excesses[:, : self._inequalities], excesses[:, self._inequalities :])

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
