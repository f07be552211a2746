"""Fitting unknowns to measurements, by weighted least squares."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np

from eacop.arrays import Floats, Ints, Mask
from eacop.errors import InputError
from eacop.evaluation.accuracy import negligible_squares
from eacop.measurements import Measurements, NoiseModel
from eacop.model import Misfit
from eacop.problems.expressions.parser import TIME, Expression
from eacop.problems.fields import FieldError
from eacop.problems.models.equations import dynamics, fit_charts
from eacop.problems.models.equations.compiling import Compiled, compiled
from eacop.problems.models.equations.dynamics import HIGHEST_ACCURACY, Columns, by_name, side_by_side
from eacop.problems.models.equations.experiment import Data, Experiment
from eacop.problems.models.equations.following import Follower
from eacop.problems.models.equations.running_out import Observed
from eacop.problems.models.equations.system import Formulas, System
from eacop.problems.simulation import Simulator
from eacop.views import Panel

_KEPT = 8  # simulations
# The steps × states × columns of a Jacobian that lanes must spare, in one experiment and in all of them.
_WORTH_LANES, _WORTH_COMPILING = 1000, 20_000


class Fit:
    """The sum of weight x ((model - measurement) / sigma)² over every experiment.

    If it is `raw`, its residuals are as in `NoiseModel.raw`.
    """

    highest_accuracy = HIGHEST_ACCURACY

    def __init__(self, system: System, data: Data, raw: bool = False) -> None:
        self.system, self.data, self.raw = system, data, raw
        self.shares_steps = bool(system.units) or len(data.experiments) > 1
        self._misfits = [_Misfit(each, data) for each in data.experiments]
        # Sigmas that follow the model are computed like further observables.
        sigmas = {f"\0{label}": formula for label, formula in data.sigmas.items()}
        self._runs, self.doubts = _runs_of(system, replace(data, observables=data.observables | sigmas))
        self.formulas = [formulas for run in self._runs for formulas in run.formulas]

    def __reduce__(self) -> tuple[type["Fit"], tuple[System, Data, bool]]:
        return Fit, (self.system, self.data, self.raw)

    @property
    def accuracy(self) -> int:
        return self._runs[0].accuracy

    @accuracy.setter
    def accuracy(self, level: int) -> None:
        for run in self._runs:
            run.accuracy = level

    def __call__(self, x: Floats) -> Misfit:
        return self._misfit(self.predict(x))

    def beside(self, centre: Floats, points: Floats) -> Misfit:
        """As in `Model.beside`. An experiment is predicted only at the points that change it."""
        points, predictions, places = np.vstack([centre, points]), [], []
        changes = (points != centre) @ self._reads
        changes[0] = 1
        with np.errstate(all="ignore"):
            for run, changed in zip(self._runs, changes.T > 0, strict=True):
                predictions.append(run.beside(points[changed]))
                places.append((changed.cumsum() - 1)[1:] * changed[1:])
        return self._misfit(predictions, places)

    def carefully(self, x: Floats) -> Misfit:
        return self._misfit(self.predict(x[None], careful=True))

    def predict(self, x: Floats, careful: bool = False) -> list[Floats]:
        """For each experiment, (points, rows, observables and then any sigmas)."""
        with np.errstate(all="ignore"):
            return [run.predict(x, careful) for run in self._runs]

    @property
    def cheap(self) -> list[bool]:
        """For each unknown, whether it enters only what is observed of a simulation."""
        runs = [run for run in self._runs if isinstance(run, Run)]
        return [
            bool(runs) and not any(run.simulated[i] for run in runs) for i in range(len(self.system.unknowns))
        ]

    @cached_property
    def _reads(self) -> Floats:
        """(unknowns, experiments) 1 where an experiment depends on an unknown."""
        read = [set().union(*(formulas.inputs for formulas in run.formulas)) for run in self._runs]
        return np.array([[each.name in names for names in read] for each in self.system.unknowns], float)

    @cached_property
    def axis(self) -> str:
        """The time, or the column that a curve is drawn against."""
        curves = [run.at(self.system.typical) for run in self._runs if isinstance(run, Curve)]
        return fit_charts.axis_of(curves) if curves else TIME

    def measurements(self) -> Measurements:
        if not any(len(misfit.rows) for misfit in self._misfits):
            raise InputError("Every measurement has a weight of 0, so there is nothing to fit.")
        data, axis, labels = self.data, self.axis, list(self.data.observables)
        pairs = list(zip(data.experiments, self._misfits, strict=True))
        experiments = tuple(each.name for each, misfit in pairs for _ in range(len(misfit.rows)))
        observables = tuple(labels[j] for misfit in self._misfits for j in misfit.columns.tolist())
        positions = np.concatenate(
            [(each.times if axis == TIME else each.columns[axis])[misfit.rows] for each, misfit in pairs]
        )
        values, weights, censored, varying = (
            np.concatenate([getattr(misfit, name) for misfit in self._misfits])
            for name in ("measured", "weights", "censored", "varying")
        )
        label = fit_charts.axis_labels(self.system, data)[axis]
        found = Measurements(
            values, observables, experiments, positions, label, weights, censored, self._compared
        )
        if not data.places:
            return found
        raw = Fit.__new__(Fit)
        vars(raw).update(vars(self), raw=True)  # it shares the simulations, and so their accuracy
        lines = np.concatenate([misfit.lines for misfit in self._misfits])
        return replace(
            found, lines=lines, places=data.places, noise=NoiseModel(data.noise, data.huber, varying, raw)
        )

    def negligible(self, objective: float) -> float:
        return negligible_squares(objective, math.sqrt(sum(misfit.size for misfit in self._misfits)))

    def failure(self, x: Floats) -> str:
        with np.errstate(all="ignore"):
            for misfit, run in zip(self._misfits, self._runs, strict=True):
                if isinstance(run, Run) and (cause := run.failure(x[None])):
                    return cause
                if cause := misfit.failure(run.predict(x[None]), self.data):
                    return cause
        return ""

    def view(self, x: Floats) -> list[Panel]:
        point = np.atleast_2d(x)
        with np.errstate(all="ignore"):
            if self.system.units:
                trajectories = [run.trajectory(point) for run in self._runs if isinstance(run, Run)]
                return fit_charts.over_time(self.system, self.data, trajectories)
            curves = [run.at(point) for run in self._runs if isinstance(run, Curve)]
            return fit_charts.over_columns(self.system, self.data, curves)

    def _misfit(self, predictions: list[Floats], places: Sequence[Ints] = ()) -> Misfit:
        """With `places`, those give each point's row in each experiment's predictions."""
        with np.errstate(all="ignore"):
            pairs = list(zip(self._misfits, predictions, strict=True))
            parts = [misfit(each, self.raw) for misfit, each in pairs]
            sigmas = [misfit.sigmas(each) for misfit, each in pairs] if self.raw and self.data.sigmas else []
            if places:
                parts = [Misfit(a[at], b[at]) for (a, b), at in zip(parts, places, strict=True)]
                sigmas = [each[at] for each, at in zip(sigmas, places, strict=False)]
            if len(parts) == 1 and not sigmas:
                return parts[0]
            objectives, residuals = zip(*parts, strict=True)
            return Misfit(sum(objectives[1:], objectives[0]), np.concatenate([*residuals, *sigmas], axis=1))

    def _compared(self, x: Floats) -> tuple[Floats, Floats]:
        predictions = self.predict(x[None])
        fitted = [misfit.fitted(each)[0] for misfit, each in zip(self._misfits, predictions, strict=True)]
        return np.concatenate(fitted), self._misfit(predictions).residuals[0]


class _Misfit:
    """The weighted squares of one experiment, from its predictions. Its arrays are (values that count,)."""

    def __init__(self, experiment: Experiment, data: Data) -> None:
        present = ~np.isnan(experiment.measured) & (experiment.weights > 0)
        self.rows, self.columns = np.nonzero(present)
        self._place = data.places.get(experiment.name, "")
        self.lines = (np.arange(len(present)) if experiment.lines is None else experiment.lines)[self.rows]
        self.measured, self.weights, self.censored = (
            each[present] for each in (experiment.measured, experiment.weights, experiment.censored)
        )
        labels = [*data.observables, *data.sigmas]
        last = np.array(
            [max(i for i, label in enumerate(labels) if label == each) for each in data.observables]
        )
        self.varying = last[self.columns] != self.columns
        self._places = self.rows * len(labels) + self.columns
        self._sigma_places = (self.rows * len(labels) + last[self.columns])[self.varying]
        # Any value beyond a limit agrees with it.
        agreeing = np.where(self.censored < 0, 0.0, -np.inf), np.where(self.censored > 0, 0.0, np.inf)
        self._within = agreeing if self.censored.any() else None
        self._factors = np.sqrt(self.weights)
        # A sigma that follows the model is seldom under 1% of its value.
        self.size = float(np.where(self.varying, 1e4, self.measured**2) @ self.weights)

    def __call__(self, predicted: Floats, raw: bool) -> Misfit:
        residuals = differences = self.fitted(predicted) - self.measured
        if self._within is not None:
            residuals = residuals.clip(*self._within)
        if len(self._sigma_places):
            sigmas = np.ones(residuals.shape)
            sigmas[:, self.varying] = self.sigmas(predicted)
            residuals = np.where(residuals == 0, 0.0, residuals / sigmas)
        objective = (residuals * residuals * self.weights).sum(axis=1)
        return Misfit(objective, (differences if raw else residuals) * self._factors)

    def fitted(self, predicted: Floats) -> Floats:
        return predicted.reshape(len(predicted), -1).take(self._places, axis=1)

    def sigmas(self, predicted: Floats) -> Floats:
        return np.abs(predicted.reshape(len(predicted), -1).take(self._sigma_places, axis=1))

    def failure(self, predicted: Floats, data: Data) -> str:
        labels = list(data.observables)
        for i in np.flatnonzero(~np.isfinite(self.fitted(predicted)[0]))[:1]:
            label = labels[self.columns[i]]
            return f"The formula for {label!r} is infinite or not a number at one of its measurements."
        for i in np.flatnonzero(~np.isfinite(self(predicted, False).residuals[0]) & self.varying)[:1]:
            return (
                f"The sigma of {labels[self.columns[i]]!r} is zero or not a number at {self._place} "
                f"{self.lines[i]}, where the model misses the measurement. Add a constant part to it, as in "
                '"0.01 + 0.05 * X", or leave the sigma out to have the noise estimated.'
            )
        return ""


def _runs_of(system: System, data: Data) -> tuple[Sequence["Curve | Run"], list[FieldError]]:
    """One for each experiment, and the doubts about them."""
    experiments = data.experiments
    if not system.units:
        return [Curve(system, data, each) for each in experiments], []
    # Constants that differ between experiments are passed in, so that all share one compiled function.
    varied = [name for name in system.constants if any(name in each.settings for each in experiments)]
    shared = {name: formula for name, formula in system.definitions.items() if name not in varied}
    held = {name: all(each.inputs[name].hold for each in experiments) for name in system.inputs}
    parameters = [*(unknown.name for unknown in system.unknowns), *varied]
    equations = compiled(
        system,
        shared | dynamics.signal_definitions(held),
        system.rates,
        parameters,
        dynamics.signal_controls(held),
    )
    follower = Follower(equations, parameters, dynamics.signal_controls(held))
    runs = [Run(system, data, each, equations, varied, follower) for each in experiments]
    doubts = [*equations.doubts, *(each for run in runs for each in run.doubts)]
    return runs, list({str(each): each for each in doubts}.values())


class Curve:
    """One experiment of a model without states."""

    accuracy = 0

    def __init__(self, system: System, data: Data, experiment: Experiment) -> None:
        self._system = system
        self._observables = Formulas(data.observables.values(), system.definitions_with(experiment.settings))
        self._columns = {**experiment.columns, TIME: experiment.sampled}
        self._inputs = experiment.inputs
        self.formulas = [self._observables]

    def predict(self, x: Floats, careful: bool = False) -> Floats:
        return self._values(x, self._columns)

    beside = predict

    def at(self, x: Floats) -> fit_charts.FittedCurve:
        timed = TIME in self._observables.inputs or self._inputs or len(self._columns) == 1
        columns = {name: values for name, values in self._columns.items() if name != TIME or timed}
        return fit_charts.FittedCurve(columns, lambda given: self._values(x, given)[0])

    def _values(self, x: Floats, columns: Mapping[str, Floats]) -> Floats:
        inputs = {name: dynamics.signal_at(each, columns[TIME])[0] for name, each in self._inputs.items()}
        values = self._observables({**self._system.named(x, self._observables.inputs), **columns, **inputs})
        return side_by_side(values, (len(x), len(next(iter(columns.values())))))


class Run:
    """The simulation of one experiment."""

    def __init__(
        self,
        system: System,
        data: Data,
        experiment: Experiment,
        equations: Compiled,
        varied: list[str],
        follower: Follower,
    ) -> None:
        self._system, self._experiment, self._states = system, experiment, equations.states
        self._follower, self._experiments = follower, len(data.experiments)
        self._follows: bool | None = None
        definitions = system.definitions_with(experiment.settings)
        initial = (experiment.settings.get(state, formula) for state, formula in system.initial.items())
        self._initial = Columns(system, Formulas([*initial, *system.guesses], definitions))
        self._varied = Columns(system, Formulas((Expression((name,)) for name in varied), definitions))
        self._observables = Observed(Formulas(data.observables.values(), definitions), self._states)
        self._measured = np.nonzero(~np.isnan(experiment.measured))
        places: dict[object, int] = {(state,): i for i, state in enumerate(self._states)}
        plain = [places.get(formula.steps) for formula in data.observables.values()]
        self._observed_states = None if None in plain else np.array(plain)
        simulated = Formulas([*system.rates.values(), *system.other_formulas], definitions)
        self.formulas = [simulated, self._observables.formulas, self._initial.formulas]
        needed = simulated.inputs | self._initial.formulas.inputs
        self.simulated = np.array([each.name in needed for each in system.unknowns])
        self.doubts = list(dynamics.check_events(system, definitions, self._initial))

        inputs, times = [experiment.inputs[name] for name in system.inputs], experiment.sampled
        start = min(system.start_time, times.min())  # for a sample before an event at the start
        corners = dynamics.signal_corners(inputs, start, times.max())
        self._lines = dynamics.signal_pieces(inputs, np.append(start, corners))[None] if inputs else None
        sizes = np.abs(np.nan_to_num(experiment.measured)).max(axis=0)
        settings = equations.keywords | dynamics.tolerances(system, self._initial, sizes)
        self._as_given = Simulator(times=times, start=start, switches=corners, **settings)
        with np.errstate(all="ignore"):
            if dynamics.misses_something(self._as_given, *self._arguments(dynamics.probes(system.unknowns))):
                self._as_given = replace(self._as_given, strict=True)
        self.accuracy = 0

    @property
    def accuracy(self) -> int:
        """As in `Simulated`."""
        return self._accuracy

    @accuracy.setter
    def accuracy(self, level: int) -> None:
        self._accuracy, self._simulator = level, dynamics.at_accuracy(self._as_given, level)
        self._logged = lru_cache(_KEPT)(
            lambda x: self._simulator.logged(*self._arguments(np.frombuffer(x)[None]))
        )
        self._states_at = self._simulate if self.simulated.all() else _Cached(self._simulate, self.simulated)

    def predict(self, x: Floats, careful: bool = False) -> Floats:
        if careful:
            simulator = dynamics.at_accuracy(self._as_given, dynamics.careful_level(self.accuracy))
            return self._predicted(x, simulator, simulator.run(*self._arguments(x)).states)
        return self._predicted(x, self._simulator, self._states_at(x))

    def beside(self, x: Floats) -> Floats:
        """Like `predict`, for points near the first."""
        if self._follows is None:
            self._follows = self._is_worth_lanes()
        if not (self._follows and (moved := (x != x[0]) @ self.simulated).any()):
            return self.predict(x)
        moved[0] = True
        states = self._follower.states(
            self._simulator, self._logged(x[0].tobytes()), *self._arguments(x[moved])
        )
        return self._predicted(
            x, self._simulator, states if moved.all() else states[(moved.cumsum() - 1) * moved]
        )

    def _is_worth_lanes(self) -> bool:
        """A clock must not decide this, since it changes the last digits."""
        if self._system.algebraic:
            return False
        steps = self._as_given.run(*self._arguments(dynamics.probes(self._system.unknowns))).steps
        spared = (
            np.median(np.where(steps < 0, self._as_given.max_steps, steps))
            * len(self._states)
            * (self.simulated.sum() - 2)
        )
        return bool(spared > max(_WORTH_LANES, _WORTH_COMPILING / self._experiments))

    def _predicted(self, x: Floats, simulator: Simulator, states: Floats) -> Floats:
        if self._observed_states is not None:  # the usual case, and much quicker for a single point
            return states.take(self._observed_states, axis=2)
        values, (rows, columns) = self._observe(x, simulator, states)[1], self._measured
        lost = np.isnan(values[:, rows, columns]).any(axis=1) & np.isfinite(states[:, 0, 0])
        if lost.any() and not simulator.strict:  # a tiny state under a logarithm may have lost its sign
            simulator = replace(simulator, strict=True)
            states = simulator.run(*self._arguments(x[lost])).states
            values[lost] = self._observe(x[lost], simulator, states)[1]
        return values

    def failure(self, x: Floats) -> str:
        return dynamics.failed_at(*self._simulator.failure(*self._arguments(x)), self._experiment.name)

    def trajectory(self, x: Floats) -> fit_charts.Trajectory:
        simulator = dynamics.densely(self._simulator)
        named, fitted = self._observe(x, simulator, simulator.run(*self._arguments(x)).states)
        flat = {name: values.ravel() for name, values in named.items()}
        return fit_charts.Trajectory(np.asarray(simulator.times), flat, fitted[0])

    def _simulate(self, x: Floats) -> Floats:
        if self._follows and len(x) == 1:  # it may be the centre of the next Jacobian
            return self._logged(x.tobytes())[0][None]
        return self._simulator.run(*self._arguments(x)).states

    def _arguments(self, x: Floats) -> tuple[Floats, Floats, Floats | None]:
        parameters = x
        if (varied := self._varied(x)).size:  # filled by hand, which is far quicker for a single point
            parameters = np.empty((len(x), x.shape[1] + varied.shape[-1]))
            parameters[:, : x.shape[1]], parameters[:, x.shape[1] :] = x, varied
        return self._initial(x), parameters, self._lines

    def _observe(self, x: Floats, simulator: Simulator, states: Floats) -> tuple[dict[str, Floats], Floats]:
        """The states and inputs by name, and the observables."""
        times, named = np.asarray(simulator.times), by_name(self._states, states)
        named |= {name: dynamics.signal_at(each, times)[0] for name, each in self._experiment.inputs.items()}
        values = self._observables(
            {**self._system.named(x, self._observables.formulas.inputs), **named, TIME: times},
            states.shape[:2],
            lambda: simulator.slacks(self._initial(x), states),
        )
        # A failed simulation fails the point, whatever is observed.
        return named, values + 0.0 * states[:, :1, :1]


class _Cached:
    """Spares a batched simulation of (points, variables) when none of the variables `used` has changed."""

    def __init__(self, function: Callable[[Floats], Floats], used: Mask) -> None:
        self._function, self._used = function, used
        self._recent: dict[bytes, Floats] = {}

    def __call__(self, x: Floats) -> Floats:
        keys, known = [row.tobytes() for row in x[:, self._used]], dict(self._recent)
        if new := {key: row for row, key in enumerate(keys) if key not in known}:
            known |= zip(new, self._function(x[list(new.values())]), strict=True)
        # A batch of differences must not displace the point that it was taken around.
        latest = [*self._recent, *keys] if len(new) <= 1 else [*keys, *self._recent]
        self._recent = {key: known[key] for key in reversed([*dict.fromkeys(reversed(latest))][:_KEPT])}
        return np.array([known[key] for key in keys])
