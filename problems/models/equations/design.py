"""The `[design]` table: the experiment that would teach most, given the data so far."""

from dataclasses import dataclass, replace

import numpy as np

from eacop.arrays import Floats
from eacop.evaluation.incumbent import ranked
from eacop.evaluation.space import Space
from eacop.fitting.estimates import Estimates
from eacop.model import Misfit, Model, Outcome
from eacop.problem import Problem
from eacop.problems.expressions.parser import TIME, Expression
from eacop.problems.fields import mention
from eacop.problems.models import spec
from eacop.problems.models.equations import dynamics
from eacop.problems.models.equations.control import Control, Goal
from eacop.problems.models.equations.experiment import Data, Signal
from eacop.problems.models.equations.information import Information, SampleNoise
from eacop.problems.models.equations.running_out import Observed
from eacop.problems.models.equations.system import Formulas, System, value_of
from eacop.problems.models.equations.unknowns import Unknown, variables

# As a share of the run: far more than the error in the time of an event, and far less than anyone can keep.
_HAIR = 1e-7
_TYPICAL_SAMPLES = 20
# The first guesses come from rounds of runs, in which these shares of the best runs' variables are redrawn.
_GUESSES, _REDRAWN, _RUNS_PER_VARIABLE, _MOST_RUNS = 5, (1, 1, 1, 0.4, 0.4, 0.4), 12, 60
_CANDIDATES, _PLACES = 120, 2


@dataclass(frozen=True)
class DesignSetup:
    """A `[design]` table, and the fit that it adds to.

    Attributes:
        system: Its unknowns are the conditions, and then the parameters.
        logged: The inputs that come from a file.
        axes: What differs from sample to sample: the time, or else the columns of a curve.
        fit: The system that the `data` are fitted with.
    """

    system: System
    goal: Goal
    logged: dict[str, Signal]
    samples: int
    axes: list[Unknown]
    fit: System
    data: Data
    estimates: Estimates

    @classmethod
    def read(
        cls,
        design: spec.Design,
        system: System,
        goal: Goal,
        logged: dict[str, Signal],
        fit: System,
        data: Data,
        estimates: Estimates | None,
    ) -> "DesignSetup":
        observed = [*data.observables.values(), *data.sigmas.values()]
        system.check_names(observed)
        if estimates is None or not estimates.noise.keys() & data.observables.keys():
            raise design.at().error("needs a fit of this model to its present data. Fit it first.")
        if not all(constant or share for constant, share, _ in estimates.noise.values()):
            field = mention("fit.observables")
            raise design.at().error("needs a noise, and the fit is exact. Give a sigma in ", field, ".")
        for key in design.conditions.keys() & {"t", "time"} - {*fit.constants}:
            field = mention("design.end_time")
            raise design.at("conditions", key).error("is the time. Give the latest one as ", field, ".")
        if system.units or design.inputs or TIME in Formulas(observed, system.definitions).inputs:
            start = system.start_time
            end = float(value_of(design.parsed("end_time"), system.definitions)) if design.end_time else start
            if not start < end < np.inf:
                raise design.at("end_time").error(f"must be a fixed time after the start, {start:g}.")
            axes = [Unknown("time", start, end, False, False, None, fit.time_unit)]
        else:
            axes = [each for each in system.unknowns if each.name in fit.columns]
            if not axes:
                raise design.at("conditions").error("must give bounds to a column of the curve.")
            if goal.constraint_names:
                raise design.at().error(
                    "has constraints, which need a run in time. Narrow the bounds instead."
                )
        return cls(system, goal, logged, design.samples, axes, fit, data, estimates)

    @property
    def is_timed(self) -> bool:
        return self.axes[0].name == "time"

    @property
    def conditions(self) -> list[Unknown]:
        """Those that hold for all samples."""
        others = {*self.estimates.names, *(each.name for each in self.axes)}
        return [each for each in self.system.unknowns if each.name not in others]

    @property
    def variables(self) -> list[Unknown]:
        own = (replace(each, name=f"{each.name}_{n + 1}") for each in self.axes for n in range(self.samples))
        return [*own, *self.conditions, *self.goal.recipe.variables]


class Design:
    """The gain in information, as a function of the `variables` of a setup.

    Attributes:
        first: The place of the first variable that is not a sample's own.
        control: Simulates the planned run, and gives its constraints.
        parameters: Those that the samples depend on.
    """

    accuracy, highest_accuracy = 0, dynamics.HIGHEST_ACCURACY

    def __init__(self, setup: DesignSetup) -> None:
        system, recipe, estimates = setup.system, setup.goal.recipe, setup.estimates
        self.setup, self.first = setup, len(setup.axes) * setup.samples
        self.control = Control(system, setup.goal, setup.logged)
        self.noise = SampleNoise(setup.data, estimates)
        self._observed = Observed(Formulas(self.noise.formulas, system.definitions), self.control.run.states)
        # A parameter that only earlier experiments have is not idle.
        estimated = Formulas([Expression((name,)) for name in estimates.names], {})
        self.formulas = [*self.control.formulas, self._observed.formulas, estimated]
        self.doubts = self.control.doubts
        used = set().union(*(each.inputs for each in [*self.control.run.formulas, self._observed.formulas]))
        self.parameters = [each for each in setup.fit.unknowns if each.name in used & {*estimates.names}]
        if not self.parameters:
            raise mention("design").error("measures nothing that depends on a parameter of the fit.")

        fitted = dict(zip(estimates.names, estimates.x, strict=True))
        names = [each.name for each in (*recipe.variables, *system.unknowns)]
        self._run = np.array([fitted.get(name, np.nan) for name in names])
        self._chosen = [names.index(each.name) for each in setup.variables[self.first :]]
        self._varied = [names.index(each.name) for each in self.parameters]
        typical = np.array([each.typical for each in setup.variables])
        even = np.array([np.linspace(each.upper, each.lower, _TYPICAL_SAMPLES, False) for each in setup.axes])
        self.information = Information(
            self.noise,
            estimates,
            self.parameters,
            lambda points: self.predict(typical, even, points, 1),
            resolution=1e-9 if system.units else 1e-11,
        )
        if not (len(setup.goal.scales) or "rtol" in system.tolerances):
            # Wide differences need fewer digits, which saves most of a stiff model's steps.
            run, rtol = self.control.run, np.clip(self.information.least_step**2 / 10, 1e-8, 1e-6)
            run.simulator = replace(run.simulator, rtol=float(rtol))

    def __reduce__(self) -> tuple[type["Design"], tuple[DesignSetup]]:
        return Design, (self.setup,)

    def __call__(self, x: Floats) -> Outcome:
        wide = self.information.wide.points
        values = np.array([self.predict(each, self.samples(each), wide, self.accuracy) for each in x])
        return self._outcome(x, values, self.accuracy)

    def carefully(self, x: Floats) -> Outcome:
        """The best time may be the very moment of an event, so each sample stays on its side of that."""
        level, wide = dynamics.careful_level(self.accuracy), self.information.wide.points
        samples, time = self.samples(x), self.setup.axes[0]
        hair = _HAIR * (time.upper - time.lower) * self.setup.is_timed
        found = self.predict(x, samples, wide, self.accuracy)
        early, late = (self.predict(x, samples + each, wide, level) for each in (-hair, hair))
        early_off, late_off = (np.abs(each - found).sum(axis=2, keepdims=True) for each in (early, late))
        return self._outcome(x[None], np.where(early_off < late_off, early, late)[None], level)

    def negligible(self, objective: float) -> float:
        return 1e-3

    def failure(self, x: Floats) -> str:
        return self.control.run.failure(self.run_of(x), self.accuracy) if self.setup.system.units else ""

    def samples(self, x: Floats) -> Floats:
        """(axes, samples) in rising order."""
        own = x[: self.first].reshape(-1, self.setup.samples)
        return own[:, np.lexsort(own[::-1])]

    def in_order(self, x: Floats) -> Floats:
        return np.append(self.samples(x), x[self.first :])

    def run_of(self, x: Floats) -> Floats:
        """The point of the `control`, with the fitted parameters."""
        run = self._run.copy()
        run[self._chosen] = x[self.first :]
        return run

    @np.errstate(all="ignore")
    def predict(self, x: Floats, samples: Floats, parameters: Floats, level: int) -> Floats:
        """(points, samples, the noise's formulas) in the run of x, for `parameters` (points, parameters)."""
        setup, run, states = self.setup, self.control.run, np.empty(0)
        points = self.run_of(x)[None].repeat(len(parameters), axis=0)
        points[:, self._varied] = parameters
        if setup.is_timed:
            start, end = setup.axes[0].lower, setup.axes[0].upper
            # A dose at the very end is not measured any more.
            fractions = ((samples[0] - start) / (end - start)).clip(0, 1 - 1e-11)
            inputs = setup.goal.recipe.at(points[:1], fractions)
            named = run.given(points, start + fractions * (end - start), inputs)
            if setup.system.units:
                states = run.simulate(points, level, fractions).states
                named |= dynamics.by_name(run.states, states)
        else:
            named = setup.system.named(points)
            named |= dynamics.by_name((each.name for each in setup.axes), samples.T)
        shape = len(points), samples.shape[1]
        return self._observed(named, shape, lambda: run.slacks(points, level, states))

    @np.errstate(all="ignore")
    def first_guesses(self, rng: np.random.Generator) -> Floats:
        """The best of some random runs and of their variations, each with the best samples from a grid.

        The criterion has a peak for each way to share out the samples, and descents seldom cross to another.
        """
        axes, others = self.setup.axes, self.setup.variables[self.first :]
        candidates = np.unique(_drawn(axes, _CANDIDATES * len(axes), rng, 0.1, early=True), axis=0).T
        best = start = self._with_best_samples(np.array([[each.typical for each in others]]), candidates)
        for share in _REDRAWN if others else ():
            runs = _drawn(others, min(_RUNS_PER_VARIABLE * len(others), _MOST_RUNS), rng, margin=0.5)
            runs = np.where(
                rng.random(runs.shape) < share, runs, rng.choice(best, len(runs))[:, self.first :]
            )
            tried = np.unique(np.vstack([best, self._with_best_samples(runs, candidates)]), axis=0)
            found = Model(self, None, None, vectorized=True)(tried)
            tried = tried[ranked(-found.objective, found.violation())]
            # Of those whose samples lie alike, only the best is kept.
            places = [
                np.round(_PLACES * self.samples(x).T / (np.ptp(candidates, axis=1) + 1e-300)) for x in tried
            ]
            best = tried[np.sort(np.unique(places, axis=0, return_index=True)[1])[:_GUESSES]]
        return np.vstack([start, best]) if any(each.start is not None for each in others) else best

    def _with_best_samples(self, runs: Floats, candidates: Floats) -> Floats:
        points = np.pad(np.unique(runs, axis=0), [(0, 0), (self.first, 0)])
        for x in points:
            values = self.predict(x, candidates, self.information.wide.points, 0)
            x[: self.first] = candidates[:, self.information.picked(values, self.setup.samples)].ravel()
        return points

    @np.errstate(all="ignore")
    def _outcome(self, x: Floats, values: Floats, level: int) -> Outcome:
        gain = self.information.gain(values)
        if not len(self.setup.goal.scales):
            return Outcome(gain)
        self.control.accuracy = level
        nothing, ineq, eq = self.control(np.array([self.run_of(each) for each in x]))
        return Outcome(Misfit(gain, nothing.residuals) if isinstance(nothing, Misfit) else gain, ineq, eq)


def _drawn(
    unknowns: list[Unknown], count: int, rng: np.random.Generator, margin: float, early: bool = False
) -> Floats:
    """Random points. Good designs lie on bounds, so those in a margin around the box are moved onto it.

    With `early`, further points crowd towards the lower bounds, where the quick changes are.
    """
    space = Space(Problem(np.sum, **variables(unknowns)))
    unit = (1 + 2 * margin) * space.latin_hypercube(rng, count) - margin
    return space.to_natural(np.vstack([unit, unit[::4].clip(0, 1) ** 6]) if early else unit)
