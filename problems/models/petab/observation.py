"""One observable's formulas, and where each of their symbols gets its value."""

from typing import Any

import numpy as np
import sympy

from eacop.arrays import Floats, Ints
from eacop.errors import InputError
from eacop.problems.models.petab.design import Design, require
from eacop.problems.models.petab.formulas import Formula, parse
from eacop.problems.models.petab.tables import Observable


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

    def predict(self, simulated: Floats, known: Floats, rows: Any = slice(None)) -> Any:
        """The value and the noise, from outputs (points, 1 + outputs) and with the overrides of `rows`."""
        return self._formulas(
            *(simulated[:, at] if isinstance(at, int) else known[at[rows]] for at in self._sources)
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
