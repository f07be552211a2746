"""The likelihood of all the measurements, given the simulated outputs."""

import math

import numpy as np

from eacop.arrays import Floats
from eacop.errors import InputError
from eacop.problems.models.petab.design import Design
from eacop.problems.models.petab.observation import Observation

_LOG_OF_BASE = {"lin": 1.0, "log": 1.0, "log10": math.log(10)}
_VAST = 1e150  # the square of a larger residual may overflow
_FAR = 3.0


class Likelihood:
    """Compares `simulated` (measurements, 1 + outputs) with the data, for a vector of `known` values.

    Attributes:
        outputs: The model's ids that the observables read.
    """

    def __init__(self, design: Design) -> None:
        self._measurements = design.measurements
        self.outputs: list[str] = []
        used = {row.observable for row in design.measurements}
        self.observations = [
            Observation(observable, design, self.outputs)
            for name, observable in design.observables.items()
            if name in used
        ]
        observables = [design.observables[row.observable] for row in design.measurements]
        for row, observable in zip(design.measurements, observables, strict=True):
            if math.isinf(row.value) or (row.value <= 0 and observable.transformation != "lin"):
                raise InputError(
                    f"{row.where}: the measurement {row.value:g} is impossible for {observable.id!r}, which "
                    f"is compared on a {observable.transformation} scale. Correct it or leave it empty."
                )
        self._logged = np.array([each.transformation != "lin" for each in observables])
        self._laplace = np.array([each.distribution == "laplace" for each in observables])
        self._base = np.array([_LOG_OF_BASE[each.transformation] for each in observables])
        self._target = self._transform(np.array([row.value for row in design.measurements]))
        # The terms without parameters: each density's constant, and each transformation's Jacobian.
        densities = np.where(self._laplace, math.log(2), 0.5 * math.log(2 * math.pi))
        self._constant = float((densities + self._logged * self._target + np.log(self._base)).sum())

    def residuals(self, simulated: Floats, known: Floats) -> tuple[Floats, Floats]:
        """Each measurement's misfit in units of its noise, and that noise."""
        value, noise = self.predict(simulated, known)
        return (self._transform(value) - self._target) / (self._base * noise), noise

    def negative_log(self, residuals: Floats, noise: Floats) -> float:
        misfit = np.where(self._laplace, np.abs(residuals), 0.5 * residuals**2)
        return self._constant + float((misfit + np.log(noise)).sum())

    def as_squares(self, residuals: Floats, noise: Floats) -> Floats:
        """Terms whose sum of squares curves about as `negative_log` does, also along the noise parameters."""
        if self._laplace.any():
            # Far off, Laplace's misfit grows only as fast as the residual.
            damped = np.copysign(np.sqrt(_FAR * (2 * np.abs(residuals) - _FAR)), residuals)
            residuals = np.where(self._laplace & (np.abs(residuals) > _FAR), damped, residuals)
        return np.concatenate([residuals, np.log(noise[~self._laplace])]) * math.sqrt(0.5)

    def failure(self, simulated: Floats, known: Floats) -> str:
        """Why the likelihood is not finite; empty if it is."""
        values, noises = self.predict(simulated, known)
        for row, value, noise, logged in zip(self._measurements, values, noises, self._logged, strict=True):
            where, name = row.where, repr(row.observable)
            if not math.isfinite(value) or (logged and value <= 0):
                cause = "has no logarithm" if math.isfinite(value) else "is not finite"
                return f"{where}: {name} is simulated as {value:.6g}, which {cause}. Check its formula."
            if not 0 < noise < math.inf:
                return f"{where}: the noise of {name} is {noise:.6g}. Keep its noiseFormula above zero."
            if abs(value - row.value) > _VAST * noise and not logged:
                return (
                    f"{where}: {name} is simulated as {value:.6g}, too far off to compare. Narrow the bounds."
                )
        return ""

    def predict(self, simulated: Floats, known: Floats) -> tuple[Floats, Floats]:
        value, noise = np.empty(len(simulated)), np.empty(len(simulated))
        for each in self.observations:
            value[each.rows], noise[each.rows] = each.predict(simulated[each.rows], known)
        return value, noise

    def _transform(self, values: Floats) -> Floats:
        """In place, and to base e."""
        return np.log(values, out=values, where=self._logged)
