"""Fitting unknowns to measurements, by weighted least squares."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from eacop.arrays import Floats
from eacop.errors import InputError
from eacop.measurements import Measurements
from eacop.model import Misfit
from eacop.problems.models.equations import dynamics, fit_charts, signals
from eacop.problems.models.equations.compiling import Compiled, compiled
from eacop.problems.models.equations.dynamics import Columns, by_name, side_by_side
from eacop.problems.models.equations.experiment import Data, Experiment
from eacop.problems.models.equations.expressions import TIME, Expression
from eacop.problems.models.equations.system import Formulas, System
from eacop.problems.simulation import Simulator
from eacop.problems.simulation.memory import Remembered
from eacop.views import Panel

# The share of the data's size that a simulation may be off by without that mattering.
_ACCURATE_WITHIN = 1e-6


class Fit:
    """The sum of weight x (model - measurement)² over every experiment."""

    def __init__(self, system: System, data: Data) -> None:
        self.system, self.data = system, data
        self._misfits = [_Misfit(each) for each in data.experiments]
        self.warnings: list[str] = []
        self._runs: Sequence[_Curve | _Run] = (
            self._simulated() if system.units else [_Curve(system, data, each) for each in data.experiments]
        )
        self.formulas = [formulas for run in self._runs for formulas in run.formulas]

    def __reduce__(self) -> tuple[type["Fit"], tuple[System, Data]]:
        return Fit, (self.system, self.data)

    def __call__(self, x: Floats) -> Misfit:
        return self._misfit(self.predict(x))

    def carefully(self, x: Floats) -> Misfit:
        return self._misfit(self.predict(x[None], careful=True))

    def predict(self, x: Floats, careful: bool = False) -> list[Floats]:
        """For each experiment, (points, rows, observables)."""
        with np.errstate(all="ignore"):
            return [run.predict(x, careful) for run in self._runs]

    @property
    def cheap(self) -> list[bool]:
        """For each unknown, whether it enters only what is observed of a simulation."""
        runs = [run for run in self._runs if isinstance(run, _Run)]
        return [
            bool(runs) and not any(run.simulated[i] for run in runs) for i in range(len(self.system.unknowns))
        ]

    @cached_property
    def axis(self) -> str:
        """The time, or the column that a curve is drawn against."""
        curves = [run.at(self.system.typical) for run in self._runs if isinstance(run, _Curve)]
        return fit_charts.axis_of(curves) if curves else TIME

    def measurements(self) -> Measurements:
        if not any(len(misfit.present) for misfit in self._misfits):
            raise InputError("Every measurement has a weight of 0, so there is nothing to fit.")
        axis, labels = self.axis, list(self.data.observables)
        cells: list[tuple[str, str, float]] = []
        for experiment, misfit in zip(self.data.experiments, self._misfits, strict=True):
            rows, columns = np.divmod(misfit.present, len(labels))
            along = (experiment.times if axis == TIME else experiment.columns[axis])[rows]
            cells += zip([experiment.name] * len(rows), (labels[j] for j in columns), along, strict=True)
        experiments, observables, positions = zip(*cells, strict=True)
        values, weights, below = (
            np.concatenate([getattr(misfit, name) for misfit in self._misfits])
            for name in ("measured", "weights", "below")
        )
        label = fit_charts.axis_labels(self.system, self.data)[axis]
        return Measurements(
            values, observables, experiments, np.array(positions), label, weights, below, self._compared
        )

    def negligible(self, objective: float) -> float:
        error = _ACCURATE_WITHIN * math.sqrt(sum(misfit.size for misfit in self._misfits))
        return (2 * math.sqrt(objective) + error) * error

    def failure(self, x: Floats) -> str:
        with np.errstate(all="ignore"):
            for experiment, run in zip(self.data.experiments, self._runs, strict=True):
                if isinstance(run, _Run) and (cause := run.failure(x[None])):
                    return cause
                undefined = ~np.isfinite(run.predict(x[None])[0]) & ~np.isnan(experiment.measured)
                for column in np.array(list(self.data.observables))[undefined.any(axis=0)].tolist():
                    return (
                        f"The formula for {column!r} is infinite or not a number at one of its measurements."
                    )
        return ""

    def view(self, x: Floats) -> list[Panel]:
        point = np.atleast_2d(x)
        with np.errstate(all="ignore"):
            if self.system.units:
                courses = [run.course(point) for run in self._runs if isinstance(run, _Run)]
                return fit_charts.over_time(self.system, self.data, courses)
            curves = [run.at(point) for run in self._runs if isinstance(run, _Curve)]
            return fit_charts.over_columns(self.system, self.data, curves)

    def _misfit(self, predictions: list[Floats]) -> Misfit:
        with np.errstate(all="ignore"):
            parts = [misfit(each) for misfit, each in zip(self._misfits, predictions, strict=True)]
            if len(parts) == 1:
                return parts[0]
            objectives, residuals = zip(*parts, strict=True)
            return Misfit(sum(objectives[1:], objectives[0]), np.concatenate(residuals, axis=1))

    def _compared(self, x: Floats) -> tuple[Floats, Floats]:
        predictions = self.predict(x[None])
        fitted = [each.take(misfit.present) for misfit, each in zip(self._misfits, predictions, strict=True)]
        return np.concatenate(fitted), self._misfit(predictions).residuals[0]

    def _simulated(self) -> list["_Run"]:
        system, experiments = self.system, self.data.experiments
        # Constants that differ between experiments are passed in, so that all share one compiled function.
        varied = [name for name in system.constants if any(name in each.settings for each in experiments)]
        shared = {name: formula for name, formula in system.definitions.items() if name not in varied}
        held = {name: all(each.inputs[name].hold for each in experiments) for name in system.inputs}
        parameters = [*(unknown.name for unknown in system.unknowns), *varied]
        equations = compiled(
            system, shared | signals.definitions(held), system.rates, parameters, signals.controls(held)
        )
        runs = [_Run(system, self.data, each, equations, varied) for each in experiments]
        self.warnings += dict.fromkeys(
            [*equations.warnings, *(each for run in runs for each in run.warnings)]
        )
        return runs


class _Misfit:
    """The weighted squares of one experiment, from predictions (points, rows, observables)."""

    def __init__(self, experiment: Experiment) -> None:
        self.present = np.flatnonzero(~np.isnan(experiment.measured) & (experiment.weights > 0))
        self.measured, self.weights, self.below = (
            each.ravel()[self.present] for each in (experiment.measured, experiment.weights, experiment.below)
        )
        # Any value under a detection limit agrees with it.
        self._least = np.where(self.below, 0.0, -np.inf) if self.below.any() else None
        self._factors = np.sqrt(self.weights)
        self.size = float(self.measured**2 @ self.weights)

    def __call__(self, predicted: Floats) -> Misfit:
        residuals = predicted.reshape(len(predicted), -1).take(self.present, axis=1) - self.measured
        if self._least is not None:
            residuals = np.maximum(residuals, self._least)
        return Misfit((residuals * residuals * self.weights).sum(axis=1), residuals * self._factors)


def own_definitions(system: System, experiment: Experiment) -> dict[str, Expression]:
    own = {name: formula for name, formula in experiment.settings.items() if name in system.constants}
    return system.definitions | own


class _Curve:
    """One experiment of a model without states."""

    def __init__(self, system: System, data: Data, experiment: Experiment) -> None:
        self._system = system
        self._observables = Formulas(data.observables.values(), own_definitions(system, experiment))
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
        definitions = own_definitions(system, experiment)
        initial = (experiment.settings.get(state, formula) for state, formula in system.initial.items())
        self._initial = Columns(system, Formulas([*initial, *system.guesses], definitions))
        self._varied = Columns(system, Formulas((Expression((name,)) for name in varied), definitions))
        self._observables = Formulas(data.observables.values(), definitions)
        places: dict[object, int] = {(state,): i for i, state in enumerate(self._states)}
        plain = [places.get(formula.steps) for formula in data.observables.values()]
        self._observed_states = None if None in plain else np.array(plain)
        simulated = Formulas([*system.rates.values(), *system.other_formulas], definitions)
        self.formulas = [simulated, self._observables, self._initial.formulas]
        needed = simulated.inputs | self._initial.formulas.inputs
        self.simulated = np.array([each.name in needed for each in system.unknowns])
        self._states_at = (
            self._simulate if self.simulated.all() else Remembered(self._simulate, self.simulated)
        )
        self.warnings = list(dynamics.check_events(system, definitions, self._initial))

        inputs, start = [experiment.inputs[name] for name in system.inputs], system.start_time
        corners = signals.corners(inputs, start, experiment.times[-1])
        self._lines = signals.lines(inputs, np.append(start, corners))[None] if inputs else None
        sizes = np.abs(np.nan_to_num(experiment.measured)).max(axis=0)
        settings = equations.keywords | dynamics.tolerances(system, self._initial, sizes)
        self._simulator = Simulator(times=experiment.times, start=start, switches=corners, **settings)

    def predict(self, x: Floats, careful: bool = False) -> Floats:
        states = (
            dynamics.carefully(self._simulator).run(*self._arguments(x)).states
            if careful
            else self._states_at(x)
        )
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

    def _simulate(self, x: Floats) -> Floats:
        return self._simulator.run(*self._arguments(x)).states

    def _arguments(self, x: Floats) -> tuple[Floats, Floats, Floats | None]:
        parameters = x
        if (varied := self._varied(x)).size:  # filled by hand, which is far quicker for a single point
            parameters = np.empty((len(x), x.shape[1] + varied.shape[-1]))
            parameters[:, : x.shape[1]], parameters[:, x.shape[1] :] = x, varied
        return self._initial(x), parameters, self._lines

    def _observe(self, x: Floats, times: Floats, states: Floats) -> tuple[dict[str, Floats], Floats]:
        """The states and inputs by name, and the observables."""
        named = dict(by_name(self._states, states))
        named |= {name: signals.line(each, times)[0] for name, each in self._experiment.inputs.items()}
        values = self._observables({**self._system.named(x), **named, TIME: times})
        return named, side_by_side(values, states.shape[:2])
