"""One observable: its formulas, and the likelihood of its measurements."""

import math
from typing import Any

import numpy as np
import sympy

from eacop.arrays import Floats, Ints
from eacop.errors import InputError
from eacop.problems.models.petab.design import Design, require
from eacop.problems.models.petab.formulas import Formula, parse
from eacop.problems.models.petab.tables import Observable

_TRANSFORMS: dict[str, Any] = {"lin": np.asarray, "log": np.log, "log10": np.log10}


class Observation:
    """An observable with all of its measurement rows.

    Args:
        outputs: The model's ids that simulations report. Any that this observable needs are appended.
    """

    def __init__(self, observable: Observable, design: Design, outputs: list[str]) -> None:
        self.observable = observable
        self.rows = np.flatnonzero([row.observable == observable.id for row in design.measurements])
        self.measurements = [design.measurements[i] for i in self.rows]
        value, noise = (
            parse(f"{observable.where}: {column} of {observable.id!r}", text).expression
            for column, text in (
                ("observableFormula", observable.formula),
                ("noiseFormula", observable.noise),
            )
        )
        if observable.id not in design.sbml.selectors:
            noise = noise.xreplace({sympy.Symbol(observable.id, real=True): value})
        both = Formula(sympy.Tuple(value, noise))
        self._formulas = both.function
        self._check_override_counts()
        self._sources = [self._source(name, design, outputs) for name in both.names]

        measured = np.array([row.value for row in self.measurements])
        for row in self.measurements:
            if math.isinf(row.value) or (row.value <= 0 and observable.transformation != "lin"):
                raise InputError(
                    f"{row.where}: the measurement {row.value:g} is impossible for {observable.id!r}, whose "
                    f"observableTransformation is {observable.transformation}."
                )
        self._transform = _TRANSFORMS[observable.transformation]
        self._target = self._transform(measured)
        self._constant = self._normalisation(measured)

    def predict(self, simulated: Floats, known: Floats, rows: Any = slice(None)) -> Any:
        """The value and the noise, from outputs (points, 1 + outputs) and with the overrides of `rows`."""
        return self._formulas(
            *(simulated[:, at] if isinstance(at, int) else known[at[rows]] for at in self._sources)
        )

    def residuals(self, simulated: Floats, known: Floats) -> tuple[Floats, Any]:
        """Each row's misfit in units of its noise, and that noise. `simulated` has every measurement's row."""
        value, noise = self.predict(simulated[self.rows], known)
        return (self._transform(value) - self._target) / noise, noise

    def negative_log_likelihood(self, simulated: Floats, known: Floats) -> float:
        residual, noise = self.residuals(simulated, known)
        misfit = np.abs(residual) if self.observable.distribution == "laplace" else 0.5 * residual**2
        return self._constant + float((misfit + np.log(noise)).sum())

    def failure(self, simulated: Floats, known: Floats) -> str:
        """Why the likelihood is not finite; empty if it is."""
        values, noises, _ = np.broadcast_arrays(*self.predict(simulated[self.rows], known), self.rows)
        name = self.observable.id
        for row, value, noise in zip(self.measurements, values, noises, strict=True):
            if not np.isfinite(self._transform(value)):
                cause = "which has no logarithm" if np.isfinite(value) else "which is not finite"
                return f"{row.where}: {name!r} is simulated as {value:.6g}, {cause}. Check its observableFormula."
            if not 0 < noise < math.inf:
                return f"{row.where}: the noise of {name!r} is {noise:.6g}. Keep its noiseFormula above zero."
        return ""

    def _normalisation(self, measured: Floats) -> float:
        """The terms without parameters: the density's constant and the transformation's Jacobian."""
        density = math.log(2) if self.observable.distribution == "laplace" else 0.5 * math.log(2 * math.pi)
        if self.observable.transformation == "lin":
            return density * len(measured)
        base = math.log(10) if self.observable.transformation == "log10" else 1.0
        return float((density + np.log(measured * base)).sum())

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
