"""Fitting unknowns to measurements, by weighted least squares."""

import math
from functools import cached_property

import numpy as np

from eacop.arrays import Floats
from eacop.errors import InputError
from eacop.measurements import Measurements
from eacop.model import Misfit
from eacop.problems.models.equations import fit_charts
from eacop.problems.models.equations.experiment import Data, Experiment
from eacop.problems.models.equations.expressions import TIME
from eacop.problems.models.equations.runs import Curve, Run, runs_of
from eacop.problems.models.equations.system import System
from eacop.views import Panel

# The share of the data's size that a simulation may be off by without that mattering.
_ACCURATE_WITHIN = 1e-6


class Fit:
    """The sum of weight x (model - measurement)² over every experiment."""

    def __init__(self, system: System, data: Data) -> None:
        self.system, self.data = system, data
        self._misfits = [_Misfit(each) for each in data.experiments]
        self._runs, self.warnings = runs_of(system, data)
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
                if isinstance(run, Run) and (cause := run.failure(x[None])):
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
                courses = [run.course(point) for run in self._runs if isinstance(run, Run)]
                return fit_charts.over_time(self.system, self.data, courses)
            curves = [run.at(point) for run in self._runs if isinstance(run, Curve)]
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
