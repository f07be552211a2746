"""The `[design]` table: the experiment that would teach most, given the data so far."""

from dataclasses import dataclass, replace

import numpy as np

from eacop.arrays import Floats
from eacop.fitting.estimates import Estimates
from eacop.model import Misfit, Outcome
from eacop.problems.expressions.parser import TIME, Expression
from eacop.problems.fields import mention
from eacop.problems.models import spec
from eacop.problems.models.equations import dynamics
from eacop.problems.models.equations.control import Control, Goal
from eacop.problems.models.equations.experiment import Data, Signal
from eacop.problems.models.equations.information import Information, SampleNoise
from eacop.problems.models.equations.running_out import Observed
from eacop.problems.models.equations.system import Formulas, System, value_of
from eacop.problems.models.equations.unknowns import Unknown

# As a share of the run: far more than the error in the time of an event, and far less than anyone can keep.
_HAIR = 1e-7
_PROBES = 20


@dataclass(frozen=True)
class Plan:
    """A design, and the fit that it adds to.

    Attributes:
        system: With the conditions, and then the parameters, as its unknowns.
        measured: The inputs that are logged, and not chosen.
        axes: What each sample has a value of its own of: the time, or else the columns of a curve.
        conditions: Those that hold for the whole experiment.
    """

    system: System
    goal: Goal
    measured: dict[str, Signal]
    samples: int
    axes: list[Unknown]
    conditions: list[Unknown]
    fit: System
    data: Data
    estimates: Estimates

    @classmethod
    def read(
        cls,
        design: spec.Design,
        system: System,
        goal: Goal,
        measured: dict[str, Signal],
        fit: System,
        data: Data,
        estimates: Estimates | None,
    ) -> "Plan":
        system.check_names([*data.observables.values(), *data.sigmas.values()])
        if estimates is None or not estimates.noise.keys() & data.observables.keys():
            raise design.at().error("needs a fit of this model to its present data. Fit it first.")
        if not all(constant or share for constant, share, _ in estimates.noise.values()):
            raise design.at().error(
                "needs to know the noise, and the fit is exact. Give a sigma in ",
                mention("fit.observables"),
                ".",
            )
        read = Formulas([*SampleNoise(data, estimates).formulas, *system.rates.values()], system.definitions)
        known = dict(zip(estimates.names, estimates.x, strict=True))
        conditions = [each for each in system.unknowns if each.name not in known]
        for key in design.conditions.keys() & {"t", "time"} - {*fit.constants}:
            raise design.at("conditions", key).error(
                "is the time. Give the latest as ", design.at("end_time"), "."
            )
        if not (system.units or design.inputs or TIME in read.inputs):
            axes = [each for each in conditions if each.name in fit.columns]
            conditions = [each for each in conditions if each not in axes]
            if not (axes or conditions):
                raise design.at("conditions").error(
                    "is empty, so there is nothing to choose. Give some bounds."
                )
        else:
            start = system.start_time
            end = (
                float(value_of(goal.recipe.end_time, system.definitions)) if goal.recipe.end_time else np.nan
            )
            if not start < end < np.inf:
                raise design.at("end_time").error(
                    f"must be a fixed time after the start, {start:g}. Give the latest for a sample."
                )
            axes = [Unknown("time", start, end, False, False, None, fit.time_unit)]
        # Tolerances and checks should suit the fit, and not all that it might have been.
        system.time_unit, system.unknowns = (
            fit.time_unit,
            [
                *(each for each in system.unknowns if each in axes),
                *conditions,
                *(
                    replace(each, lower=known[each.name], upper=known[each.name], start=known[each.name])
                    for each in system.unknowns
                    if each.name in known
                ),
            ],
        )
        return cls(system, goal, measured, design.samples, axes, conditions, fit, data, estimates)

    @property
    def is_timed(self) -> bool:
        return bool(self.axes) and self.axes[0] not in self.system.unknowns

    @property
    def variables(self) -> list[Unknown]:
        own = (replace(each, name=f"{each.name}_{n + 1}") for each in self.axes for n in range(self.samples))
        return [*own, *self.conditions, *self.goal.recipe.variables]

    @property
    def constraint_names(self) -> list[str]:
        names = self.goal.constraint_names
        if self.is_timed or not self.axes:
            return names
        return [f"{name}, sample {n + 1}" for name in names for n in range(self.samples)]


class Design:
    """ln(det after / det now) of the parameters' information, for the `variables` of a plan."""

    accuracy, highest_accuracy = 0, dynamics.HIGHEST_ACCURACY

    def __init__(self, plan: Plan) -> None:
        self.plan, system, self.first = plan, plan.system, len(plan.axes) * plan.samples
        self.control, self.noise = (
            Control(system, plan.goal, plan.measured),
            SampleNoise(plan.data, plan.estimates),
        )
        self._observed = Observed(Formulas(self.noise.formulas, system.definitions), self.control.run.states)
        # A parameter that only earlier experiments have is not idle.
        every = Formulas([Expression((name,)) for name in plan.estimates.names], {})
        self.formulas, self.doubts = (
            [*self.control.formulas, self._observed.formulas, every],
            self.control.doubts,
        )
        profiles = self.control.profiles
        self.profiles = (
            profiles._replace(variables=profiles.variables + self.first + len(plan.conditions))
            if plan.is_timed
            else None
        )
        self._fitted = np.array([each.start for each in system.unknowns if each.name in plan.estimates.names])
        used = set().union(*(each.inputs for each in [*self.control.run.formulas, self._observed.formulas]))
        bounded = {each.name: each for each in plan.fit.unknowns}
        names = [each.name for each in system.unknowns if each.name in plan.estimates.names]
        self._used = [i for i, name in enumerate(names) if name in used]
        self.parameters = [bounded[names[i]] for i in self._used]
        typical = np.array([each.typical for each in plan.variables])
        spread = np.array([np.linspace(each.lower, each.upper, _PROBES + 1)[1:] for each in plan.axes])
        self.information = Information(
            self.noise,
            plan.estimates,
            self.parameters,
            lambda points: self.predict(typical, spread.reshape(-1, _PROBES), points, 1),
            1e-9 if system.units else 1e-11,
        )

    def __reduce__(self) -> tuple[type["Design"], tuple[Plan]]:
        return Design, (self.plan,)

    def __call__(self, x: Floats) -> Outcome:
        values = np.array([self.predict(each, level=self.accuracy) for each in x])
        return self._outcome(x, values, self.accuracy)

    def carefully(self, x: Floats) -> Outcome:
        """The best time may be the very moment of an event, so each sample stays on its side of that."""
        level, samples = dynamics.careful_level(self.accuracy), self.samples(x)
        hair = _HAIR * (self.plan.axes[0].upper - self.plan.axes[0].lower) if self.plan.system.units else 0.0
        early, late = (self.predict(x, samples + each, level=level) for each in (-hair, hair))
        found = self.predict(x, level=self.accuracy)
        off = [np.abs(each - found).sum(axis=2, keepdims=True) for each in (early, late)]
        return self._outcome(x[None], np.where(off[0] < off[1], early, late)[None], level)

    def negligible(self, objective: float) -> float:
        return 1e-3

    def failure(self, x: Floats) -> str:
        return self.control.run.failure(self.run_of(x), self.accuracy)

    def samples(self, x: Floats) -> Floats:
        """(axes, samples) in rising order."""
        own = x[: self.first].reshape(-1, self.plan.samples)
        return own[:, np.lexsort(own[::-1])] if self.first else own

    def in_order(self, x: Floats) -> Floats:
        return np.append(self.samples(x), x[self.first :])

    def run_of(self, x: Floats) -> Floats:
        """The point of the `control`, with the fitted parameters and any columns of the first sample."""
        inputs = self.first + len(self.plan.conditions)
        columns = x[: 0 if self.plan.is_timed else self.first : self.plan.samples]
        return np.concatenate([x[inputs:], columns, x[self.first : inputs], self._fitted])

    @np.errstate(all="ignore")
    def predict(
        self, x: Floats, samples: Floats | None = None, parameters: Floats | None = None, level: int = 0
    ) -> Floats:
        """(points, samples, formulas) for one design, by default at its samples and the wide stencil."""
        plan, run = self.plan, self.control.run
        samples = self.samples(x) if samples is None else samples
        parameters = self.information.wide.points if parameters is None else parameters
        points = np.tile(self.run_of(x), (len(parameters), 1))
        points[:, np.subtract(self._used, len(self._fitted))] = parameters
        shape, states = (len(points), samples.shape[1]), np.empty(0)
        if plan.is_timed:
            start, end = plan.axes[0].lower, plan.axes[0].upper
            # What is added at the very end is not measured any more.
            fractions = ((samples[0] - start) / (end - start)).clip(0, 1 - 1e-11)
            named = run.given(
                points, start + fractions * (end - start), plan.goal.recipe.at(points[:1], fractions)
            )
            if plan.system.units:
                states = run.simulate(points, level, fractions).states
                named |= dynamics.by_name(run.states, states)
        else:
            named = plan.system.named(points) | {a.name: b for a, b in zip(plan.axes, samples, strict=True)}
        return self._observed(named, shape, lambda: run.slacks(points, level, states))

    @np.errstate(all="ignore")
    def _outcome(self, x: Floats, values: Floats, level: int) -> Outcome:
        gain, plan = self.information.gain(values), self.plan
        if not len(plan.goal.scales):
            return Outcome(gain)
        runs, self.control.accuracy = np.array([self.run_of(each) for each in x]), level
        if plan.is_timed or not plan.axes:
            objective, ineq, eq = self.control(runs)
            return Outcome(
                objective._replace(objective=gain) if isinstance(objective, Misfit) else gain, ineq, eq
            )
        # Each sample of a curve keeps the limits by itself.
        runs = runs.repeat(plan.samples, axis=0)
        runs[:, : len(plan.axes)] = np.vstack([self.samples(each).T for each in x])
        _, *limits = self.control(runs)
        return Outcome(gain, *(None if each is None else _by_limit(each, len(x)) for each in limits))


def _by_limit(excesses: Floats, points: int) -> Floats:
    return excesses.reshape(points, -1, excesses.shape[1]).transpose(0, 2, 1).reshape(points, -1)
