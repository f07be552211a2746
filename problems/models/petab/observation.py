"""One observable: its formulas, and the likelihood of its measurements."""

import math
import re
from itertools import accumulate
from typing import Any

import numpy as np
import sympy
from petab.v1.math import sympify_petab

from eacop.arrays import Floats, Ints
from eacop.errors import InputError
from eacop.problems.models.petab.design import Design, require
from eacop.problems.models.petab.tables import Measurement, Observable, Value

MAX_FORMULA_LENGTH = 20_000
MAX_NESTING = 50

_TRANSFORMS: dict[str, Any] = {"lin": np.asarray, "log": np.log, "log10": np.log10}


class Observation:
    """An observable with all of its measurement rows.

    Args:
        outputs: The selectors that simulations report. Any that this observable needs are appended.
    """

    def __init__(self, observable: Observable, design: Design, outputs: list[str]) -> None:
        self.observable = observable
        self.rows = np.flatnonzero([row.observable == observable.id for row in design.measurements])
        self.measurements = [design.measurements[i] for i in self.rows]
        value = _parse(observable, "observableFormula", observable.formula)
        noise = _parse(observable, "noiseFormula", observable.noise)
        if observable.id not in design.sbml.selectors:
            noise = noise.xreplace({sympy.Symbol(observable.id, real=True): value})
        symbols = sorted(value.free_symbols | noise.free_symbols, key=str)
        self._formulas = sympy.lambdify(symbols, [value, noise], "numpy", dummify=True)
        self._check_override_counts()
        self._sources = [self._source(str(symbol), design, outputs) for symbol in symbols]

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

    def predict(self, simulated: Floats, known: Floats, rows: Any = slice(None)) -> list[Any]:
        """The value and the noise, from outputs (points, 1 + outputs) and with the overrides of `rows`."""
        return self._formulas(
            *(simulated[:, at] if isinstance(at, int) else known[at[rows]] for at in self._sources)
        )

    def negative_log_likelihood(self, simulated: Floats, known: Floats) -> float:
        """`simulated` has a row for each measurement of the whole problem."""
        value, noise = self.predict(simulated[self.rows], known)
        residual = (self._transform(value) - self._target) / noise
        misfit = np.abs(residual) if self.observable.distribution == "laplace" else 0.5 * residual**2
        return self._constant + float((misfit + np.log(noise)).sum())

    def _normalisation(self, measured: Floats) -> float:
        """The terms without parameters: the density's constant and the transformation's Jacobian."""
        density = math.log(2) if self.observable.distribution == "laplace" else 0.5 * math.log(2 * math.pi)
        if self.observable.transformation == "lin":
            return density * len(measured)
        base = math.log(10) if self.observable.transformation == "log10" else 1.0
        return float((density + np.log(measured * base)).sum())

    def _placeholder(self, name: str) -> tuple[str, int] | None:
        found = re.fullmatch(rf"(observable|noise)Parameter([1-9]\d*)_{re.escape(self.observable.id)}", name)
        return (found[1], int(found[2])) if found else None

    def _check_override_counts(self) -> None:
        # Counted in the text, since simplification may have removed a placeholder.
        words = re.findall(r"\w+", f"{self.observable.formula} {self.observable.noise}")
        placeholders = [found for found in map(self._placeholder, words) if found]
        for kind in ("observable", "noise"):
            needed = max((number for each, number in placeholders if each == kind), default=0)
            for row in self.measurements:
                given = len(_overrides(row, kind))
                if given != needed:
                    raise InputError(
                        f"{row.where}: {kind}Parameters has {given} values, but the formulas of "
                        f"{self.observable.id!r} have {needed} such placeholders. Give one for each."
                    )

    def _source(self, name: str, design: Design, outputs: list[str]) -> int | Ints:
        """A column of the simulation's outputs, or each row's place among the known values."""
        if placeholder := self._placeholder(name):
            kind, number = placeholder
            return np.array(
                [design.place(_overrides(row, kind)[number - 1], row.where) for row in self.measurements]
            )
        if name in design.sbml.selectors:
            if design.sbml.selectors[name] not in outputs:
                outputs.append(design.sbml.selectors[name])
            return 1 + outputs.index(design.sbml.selectors[name])
        if name == "time":
            return 0
        conditions = [design.conditions[row.condition] for row in self.measurements]
        if not all(name in condition.values for condition in conditions):
            require(self.observable.where, "symbol", name, [*design.parameters, *design.sbml.selectors])
        return np.array([design.place(each.values.get(name, name), each.where) for each in conditions])


def _overrides(row: Measurement, kind: str) -> tuple[Value, ...]:
    return row.observable_parameters if kind == "observable" else row.noise_parameters


def _parse(observable: Observable, column: str, text: str) -> sympy.Expr:
    what = f"{observable.where}: {column} of {observable.id!r}"
    nesting = max(accumulate((character == "(") - (character == ")") for character in text), default=0)
    if len(text) > MAX_FORMULA_LENGTH or nesting > MAX_NESTING:
        raise InputError(
            f"{what} is past the limit of {MAX_FORMULA_LENGTH:,} characters or {MAX_NESTING} levels."
        )
    try:
        return sympify_petab(text.replace("**", "^"))
    except (ValueError, TypeError, ArithmeticError, AssertionError, RecursionError) as error:
        raise InputError(f"{what} cannot be read. {str(error)[:300] or type(error).__name__}") from None
