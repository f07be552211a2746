"""Fitting unknowns to measurements, by weighted least squares."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from eacop.arrays import Floats
from eacop.problems.models.equations import dynamics, fit_charts, signals
from eacop.problems.models.equations.compiling import Compiled, compiled
from eacop.problems.models.equations.dynamics import Columns, by_name, side_by_side
from eacop.problems.models.equations.experiment import Data, Experiment
from eacop.problems.models.equations.expressions import TIME, Expression
from eacop.problems.models.equations.system import Formulas, System
from eacop.problems.simulation import Simulator
from eacop.views import Panel

# The share of the data's size that a simulation may be off by without that mattering.
_ACCURATE_WITHIN = 1e-6


class Fit:
    """The sum of weight x (model - measurement)² over every experiment."""

    def __init__(self, system: System, data: Data) -> None:
        self._system, self._data = system, data
        self._misfits = [_Misfit(each) for each in data.experiments]
        self.warnings: list[str] = []
        self._runs: Sequence[_Curve | _Run] = (
            self._simulated() if system.units else [_Curve(system, data, each) for each in data.experiments]
        )
        self.formulas = [formulas for run in self._runs for formulas in run.formulas]

    def __reduce__(self) -> tuple[type["Fit"], tuple[System, Data]]:
        return Fit, (self._system, self._data)

    def __call__(self, x: Floats) -> Any:
        with np.errstate(all="ignore"):
            return sum(misfit(run.predict(x)) for misfit, run in zip(self._misfits, self._runs, strict=True))

    def carefully(self, x: Floats) -> Any:
        with np.errstate(all="ignore"):
            pairs = zip(self._misfits, self._runs, strict=True)
            return sum(misfit(run.predict(x[None], careful=True)) for misfit, run in pairs)

    def negligible(self, objective: float) -> float:
        error = _ACCURATE_WITHIN * math.sqrt(sum(misfit.size for misfit in self._misfits))
        return (2 * math.sqrt(objective) + error) * error

    def failure(self, x: Floats) -> str:
        with np.errstate(all="ignore"):
            for experiment, run in zip(self._data.experiments, self._runs, strict=True):
                if isinstance(run, _Run) and (cause := run.failure(x[None])):
                    return cause
                undefined = ~np.isfinite(run.predict(x[None])[0]) & ~np.isnan(experiment.measured)
                for column in np.array(list(self._data.observables))[undefined.any(axis=0)].tolist():
                    return (
                        f"The formula for {column!r} is infinite or not a number at one of its measurements."
                    )
        return ""

    def view(self, x: Floats) -> list[Panel]:
        point = np.atleast_2d(x)
        with np.errstate(all="ignore"):
            if self._system.units:
                courses = [run.course(point) for run in self._runs if isinstance(run, _Run)]
                return fit_charts.over_time(self._system, self._data, courses)
            curves = [run.at(point) for run in self._runs if isinstance(run, _Curve)]
            return fit_charts.over_columns(self._system, self._data, curves)

    def _simulated(self) -> list["_Run"]:
        system, experiments = self._system, self._data.experiments
        # Constants that differ between experiments are passed in, so that all share one compiled function.
        varied = [name for name in system.constants if any(name in each.settings for each in experiments)]
        shared = {name: formula for name, formula in system.definitions.items() if name not in varied}
        held = {name: all(each.inputs[name].hold for each in experiments) for name in system.inputs}
        parameters = [*(unknown.name for unknown in system.unknowns), *varied]
        equations = compiled(
            system, shared | signals.definitions(held), system.rates, parameters, signals.controls(held)
        )
        runs = [_Run(system, self._data, each, equations, varied) for each in experiments]
        self.warnings += dict.fromkeys(
            [*equations.warnings, *(each for run in runs for each in run.warnings)]
        )
        return runs


class _Misfit:
    """The weighted squares of one experiment, from predictions (points, rows, observables)."""

    def __init__(self, experiment: Experiment) -> None:
        self._present = np.flatnonzero(~np.isnan(experiment.measured))
        self._measured, self._weights, below = (
            each.ravel()[self._present]
            for each in (experiment.measured, experiment.weights, experiment.below)
        )
        # Any value under a detection limit agrees with it.
        self._least = np.where(below, 0.0, -np.inf) if below.any() else None
        self.size = float(self._measured**2 @ self._weights)

    def __call__(self, predicted: Floats) -> Floats:
        residuals = predicted.reshape(len(predicted), -1).take(self._present, axis=1) - self._measured
        if self._least is not None:
            residuals = np.maximum(residuals, self._least)
        return (residuals * residuals * self._weights).sum(axis=1)


def _definitions(system: System, experiment: Experiment) -> dict[str, Expression]:
    own = {name: formula for name, formula in experiment.settings.items() if name in system.constants}
    return system.definitions | own


class _Curve:
    """One experiment of a model without states."""

    def __init__(self, system: System, data: Data, experiment: Experiment) -> None:
        self._system = system
        self._observables = Formulas(data.observables.values(), _definitions(system, experiment))
        self._columns = {**experiment.columns, TIME: experiment.times}
        self._inputs = experiment.inputs
        self.formulas = [self._observables]

    def predict(self, x: Floats, careful: bool = False) -> Floats:
        return self._values(x, self._columns)

    def at(self, x: Floats) -> fit_charts.Curve:
        timed = TIME in self._observables.inputs or self._inputs or len(self._columns) == 1
        columns = {name: values for name, values in self._columns.items() if name != TIME or timed}
        return fit_charts.Curve(columns, lambda given: self._values(x, given)[0])

    def _values(self, x: Floats, columns: Mapping[str, Floats]) -> Floats:
        inputs = {name: signals.line(each, columns[TIME])[0] for name, each in self._inputs.items()}
        values = self._observables({**self._system.named(x), **columns, **inputs})
        return side_by_side(values, (len(x), len(next(iter(columns.values())))))


class _Run:
    """The simulation of one experiment."""

    def __init__(
        self, system: System, data: Data, experiment: Experiment, equations: Compiled, varied: list[str]
    ) -> None:
        self._system, self._experiment, self._states = system, experiment, equations.states
        definitions = _definitions(system, experiment)
        initial = (experiment.settings.get(state, formula) for state, formula in system.initial.items())
        self._initial = Columns(system, Formulas([*initial, *system.guesses], definitions))
        self._varied = Columns(system, Formulas((Expression((name,)) for name in varied), definitions))
        self._observables = Formulas(data.observables.values(), definitions)
        places: dict[object, int] = {(state,): i for i, state in enumerate(self._states)}
        plain = [places.get(formula.steps) for formula in data.observables.values()]
        self._observed_states = None if None in plain else np.array(plain)
        simulated = Formulas([*system.rates.values(), *system.other_formulas], definitions)
        self.formulas = [simulated, self._observables, self._initial.formulas]
        self.warnings = list(dynamics.check_events(system, definitions, self._initial))

        inputs, start = [experiment.inputs[name] for name in system.inputs], system.start_time
        corners = signals.corners(inputs, start, experiment.times[-1])
        self._lines = signals.lines(inputs, np.append(start, corners))[None] if inputs else None
        sizes = np.abs(np.nan_to_num(experiment.measured)).max(axis=0)
        settings = equations.keywords | dynamics.tolerances(system, self._initial, sizes)
        self._simulator = Simulator(times=experiment.times, start=start, switches=corners, **settings)

    def predict(self, x: Floats, careful: bool = False) -> Floats:
        simulator = dynamics.carefully(self._simulator) if careful else self._simulator
        states = simulator.run(*self._arguments(x)).states
        if self._observed_states is not None:  # the usual case, and much quicker for a single point
            return states.take(self._observed_states, axis=2)
        # A failed simulation fails the point, whatever is observed.
        return self._observe(x, self._experiment.times, states)[1] + 0.0 * states[:, :1, :1]

    def failure(self, x: Floats) -> str:
        return dynamics.failed_at(*self._simulator.failure(*self._arguments(x)), self._experiment.name)

    def course(self, x: Floats) -> fit_charts.Course:
        simulator = dynamics.densely(self._simulator)
        times = np.asarray(simulator.times)
        named, fitted = self._observe(x, times, simulator.run(*self._arguments(x)).states)
        return fit_charts.Course(times, {name: values.ravel() for name, values in named.items()}, fitted[0])

    def _arguments(self, x: Floats) -> tuple[Floats, Floats, Floats | None]:
        varied = self._varied(x)
        parameters = np.hstack([x, np.broadcast_to(varied, (len(x), varied.shape[-1]))]) if varied.size else x
        return self._initial(x), parameters, self._lines

    def _observe(self, x: Floats, times: Floats, states: Floats) -> tuple[dict[str, Floats], Floats]:
        """The states and inputs by name, and the observables."""
        named = dict(by_name(self._states, states))
        named |= {name: signals.line(each, times)[0] for name, each in self._experiment.inputs.items()}
        values = self._observables({**self._system.named(x), **named, TIME: times})
        return named, side_by_side(values, states.shape[:2])
