"""The likelihood of all the measurements, given the simulated outputs."""

import math
from typing import Any, NamedTuple

import numpy as np
import sympy

from eacop.arrays import Floats, Ints, Mask
from eacop.errors import InputError
from eacop.model import Misfit
from eacop.problems.models.petab.design import Design, require
from eacop.problems.models.petab.tables import Formula, Observable, parse

_LOG_OF_BASE = {"lin": 1.0, "log": 1.0, "log10": math.log(10)}
_VAST = 1e150  # the square of a larger residual may overflow
_FAR = 3.0
_HALF = math.sqrt(0.5)  # it halves a square


class Cells(NamedTuple):
    """Some measurements at some points: (cells,) which they are, and the outputs (cells, width) there."""

    points: Ints
    rows: Ints
    outputs: Floats


class Likelihood:
    """Compares `simulated` (measurements, 1 + outputs) with the data, for a vector of `known` values.

    Attributes:
        outputs: The model's ids that the observables read.
        squares: How many terms `as_squares` gives.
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
        self._place_of_noise = len(observables) - 1 + np.cumsum(~self._laplace)
        self.squares = int(self._place_of_noise[-1]) + 1
        self._place_in_observation = np.empty(len(observables), int)
        self._observation_of = np.empty(len(observables), np.min_scalar_type(len(used)))  # quick to sort
        for i, each in enumerate(self.observations):
            self._observation_of[each.rows], self._place_in_observation[each.rows] = i, range(len(each.rows))

    def residuals(self, simulated: Floats, known: Floats) -> tuple[Floats, Floats]:
        """Each measurement's misfit in units of its noise, and that noise."""
        value, noise = self.predict(simulated, known)
        return self._standardised(value, noise), noise

    def negative_log(self, residuals: Floats, noise: Floats) -> float:
        return self._constant + float(_terms(residuals, np.log(noise), self._laplace).sum())

    def as_squares(self, residuals: Floats, noise: Floats) -> Floats:
        """Terms whose sum of squares curves about as `negative_log` does, also along the noise parameters."""
        return np.concatenate([_damped(residuals, self._laplace), np.log(noise[~self._laplace])]) * _HALF

    def read_by(self, places: int) -> Mask:
        """(places, measurements) which of the first known values each measurement's formulas read."""
        read = np.zeros((places + 1, len(self._measurements)), bool)
        for each in self.observations:
            for at in each.places:
                read[np.minimum(at, places), each.rows] = True
        return read[:-1]

    def change(self, misfits: Misfit, centre: tuple[Floats, Floats], known: Floats, changed: Cells) -> None:
        """Turn copies of a centre's `negative_log` and `as_squares` into those of the points `known`.

        Args:
            centre: Its residuals and noise.
            changed: All that differs from the centre.
        """
        kinds = self._observation_of[changed.rows]
        order, ends = kinds.argsort(kind="stable"), np.bincount(kinds).cumsum().tolist()
        points, rows, simulated = changed.points[order], changed.rows[order], changed.outputs.take(order, 0)
        value, noise = np.empty((2, len(rows)))
        for each, start, end in zip(self.observations, [0, *ends], ends, strict=False):
            if start < end:
                part = slice(start, end)
                own, offsets = self._place_in_observation[rows[part]], points[part] * known.shape[1]
                value[part], noise[part] = each.predict(simulated[part], known.ravel(), own, offsets)
        residuals, laplace, logs = self._standardised(value, noise, rows), self._laplace[rows], np.log(noise)
        rises = _terms(residuals, logs, laplace) - _terms(centre[0], np.log(centre[1]), self._laplace)[rows]
        misfits.objective[:] += np.bincount(points, rises, len(known))
        squares, offsets = misfits.residuals.reshape(-1), points * misfits.residuals.shape[1]
        squares[offsets + rows] = _damped(residuals, laplace) * _HALF
        squares[(offsets + self._place_of_noise[rows])[~laplace]] = logs[~laplace] * _HALF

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

    def _standardised(self, values: Floats, noise: Floats, rows: Any = slice(None)) -> Floats:
        return (self._transform(values, rows) - self._target[rows]) / (self._base[rows] * noise)

    def _transform(self, values: Floats, rows: Any = slice(None)) -> Floats:
        """In place, and to base e."""
        return np.log(values, out=values, where=self._logged[rows])


def _terms(residuals: Floats, log_noise: Floats, laplace: Mask) -> Floats:
    return np.where(laplace, np.abs(residuals), 0.5 * residuals**2) + log_noise


def _damped(residuals: Floats, laplace: Mask) -> Floats:
    """Far off, Laplace's misfit grows only as fast as the residual."""
    if not laplace.any():
        return residuals
    damped = np.copysign(np.sqrt(_FAR * (2 * np.abs(residuals) - _FAR)), residuals)
    return np.where(laplace & (np.abs(residuals) > _FAR), damped, residuals)


class Observation:
    """An observable with all of its measurement rows.

    Args:
        outputs: The model's ids that simulations report. Any that this observable needs are appended.
    """

    def __init__(self, observable: Observable, design: Design, outputs: list[str]) -> None:
        self.observable = observable
        self.rows = np.flatnonzero([row.observable == observable.id for row in design.measurements])
        self.measurements = [design.measurements[i] for i in self.rows]
        where, name = observable.where, repr(observable.id)
        value = parse(f"{where}: observableFormula of {name}", observable.formula).expression
        noise = parse(f"{where}: noiseFormula of {name}", observable.noise).expression
        if observable.id not in design.sbml.selectors:
            noise = noise.xreplace({sympy.Symbol(observable.id, real=True): value})
        both = Formula(sympy.Tuple(value, noise))
        self._formulas = both.function
        self._check_override_counts()
        self._sources = [self._source(name, design, outputs) for name in both.names]
        self.places = [at for at in self._sources if not isinstance(at, int)]

    def predict(self, simulated: Floats, known: Floats, rows: Any = slice(None), offsets: Any = None) -> Any:
        """The value and the noise, from outputs (points, 1 + outputs) and with the overrides of `rows`.

        Args:
            offsets: (points,) where the known values of each begin, if they differ.
        """
        return self._formulas(
            *(
                simulated[:, at]
                if isinstance(at, int)
                else known[at[rows] if offsets is None else offsets + at[rows]]
                for at in self._sources
            )
        )

    def _check_override_counts(self) -> None:
        for row in self.measurements:
            lists = zip(("observable", "noise"), row.overrides, self.observable.placeholders, strict=True)
            for kind, given, needed in lists:
                if len(given) != len(needed):
                    raise InputError(
                        f"{row.where}: {kind}Parameters has {len(given)} values, but the formulas of "
                        f"{self.observable.id!r} have {len(needed)} such placeholders. Give one for each."
                    )

    def _source(self, name: str, design: Design, outputs: list[str]) -> int | Ints:
        """A column of the simulation's outputs, or each row's place among the known values."""
        for kind, placeholders in enumerate(self.observable.placeholders):
            if name in placeholders:
                at = placeholders.index(name)
                return np.array(
                    [design.place(row.overrides[kind][at], row.where) for row in self.measurements]
                )
        if name in design.sbml.selectors:
            for row in self.measurements if name in design.sbml.added else ():
                design.require_set(name, row)
            if name not in outputs:
                outputs.append(name)
            return 1 + outputs.index(name)
        if name == "time":
            return 0
        require(self.observable.where, "symbol", name, [*design.parameters, *design.sbml.selectors])
        return np.full(len(self.rows), design.place(name, self.observable.where))
