"""Fitting unknowns to measurements, by weighted least squares."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from eacop.arrays import Floats
from eacop.errors import InputError
from eacop.evaluation.accuracy import negligible_squares
from eacop.measurements import Measurements, NoiseModel
from eacop.model import Misfit
from eacop.problems.expressions.parser import TIME
from eacop.problems.models.equations import fit_charts
from eacop.problems.models.equations.dynamics import HIGHEST_ACCURACY
from eacop.problems.models.equations.experiment import Data, Experiment
from eacop.problems.models.equations.runs import Curve, Run, runs_of
from eacop.problems.models.equations.system import System
from eacop.views import Panel


class Fit:
    """The sum of weight x ((model - measurement) / sigma)² over every experiment.

    If it is `raw`, its residuals are as in `NoiseModel.raw`.
    """

    highest_accuracy = HIGHEST_ACCURACY

    def __init__(self, system: System, data: Data, raw: bool = False) -> None:
        self.system, self.data, self.raw = system, data, raw
        self._misfits = [_Misfit(each, data) for each in data.experiments]
        # Sigmas that follow the model are computed like further observables.
        sigmas = {f"\0{label}": formula for label, formula in data.sigmas.items()}
        self._runs, self.warnings = runs_of(system, replace(data, observables=data.observables | sigmas))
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
    def axis(self) -> str:
        """The time, or the column that a curve is drawn against."""
        curves = [run.at(self.system.typical) for run in self._runs if isinstance(run, Curve)]
        return fit_charts.axis_of(curves) if curves else TIME

    def measurements(self) -> Measurements:
        if not any(len(misfit.rows) for misfit in self._misfits):
            raise InputError("Every measurement has a weight of 0, so there is nothing to fit.")
        data, axis, labels = self.data, self.axis, list(self.data.observables)
        cells: list[tuple[str, str, float]] = []
        for experiment, misfit in zip(data.experiments, self._misfits, strict=True):
            along = (experiment.times if axis == TIME else experiment.columns[axis])[misfit.rows]
            cells += zip(
                [experiment.name] * len(along), (labels[j] for j in misfit.columns), along, strict=True
            )
        experiments, observables, positions = zip(*cells, strict=True)
        values, weights, censored, varying = (
            np.concatenate([getattr(misfit, name) for misfit in self._misfits])
            for name in ("measured", "weights", "censored", "varying")
        )
        label = fit_charts.axis_labels(self.system, data)[axis]
        found = Measurements(
            values, observables, experiments, np.array(positions), label, weights, censored, self._compared
        )
        if not data.place:
            return found
        raw = Fit.__new__(Fit)
        vars(raw).update(vars(self), raw=True)  # it shares the simulations, and so their accuracy
        lines = np.concatenate([misfit.lines for misfit in self._misfits])
        return replace(
            found, lines=lines, place=data.place, noise=NoiseModel(data.noise, data.huber, varying, raw)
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
                courses = [run.course(point) for run in self._runs if isinstance(run, Run)]
                return fit_charts.over_time(self.system, self.data, courses)
            curves = [run.at(point) for run in self._runs if isinstance(run, Curve)]
            return fit_charts.over_columns(self.system, self.data, curves)

    def _misfit(self, predictions: list[Floats]) -> Misfit:
        with np.errstate(all="ignore"):
            pairs = list(zip(self._misfits, predictions, strict=True))
            parts = [misfit(each, self.raw) for misfit, each in pairs]
            sigmas = [misfit.sigmas(each) for misfit, each in pairs] if self.raw and self.data.sigmas else []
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
                f"The sigma of {labels[self.columns[i]]!r} is zero or not a number at {data.place} "
                f"{self.lines[i]}, where the model misses the measurement. Add a constant part to it, as in "
                '"0.01 + 0.05 * X", or leave the sigma out to have the noise estimated.'
            )
        return ""
