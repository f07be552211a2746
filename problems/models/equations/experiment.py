"""Measurements as a fit uses them, whatever the file looked like."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from eacop.arrays import Floats, Ints
from eacop.problems.expressions.parser import Expression
from eacop.problems.models import spec
from eacop.problems.models.equations.system import System


class Signal(NamedTuple):
    """A measured input. It is linear between its times, or held, and constant outside them.

    Attributes:
        times: Finite and never falling. A time that is given twice is a jump.
    """

    times: Floats
    values: Floats
    hold: bool


@dataclass(frozen=True)
class Experiment:
    """The rows of one simulation, in order of time. Replicates are further rows.

    Attributes:
        settings: Its own values of constants, and its own initial values of states.
        times: (rows,) in the model's unit; zeros for a curve fit that has no time column.
        measured: (rows, observables) in the model's units, NaN where missing.
        weights: (rows, observables)
        censored: (rows, observables) -1 where the reading lay below `measured`, 1 where above, and else 0.
        inputs: A signal for each of the system's `inputs`.
        columns: For a curve fit, (rows,) values of each of the system's `columns`.
        lines: (rows,) where each stands in the data file, if there is one.
        shifts: (rows,) what moves a sample at the time of an event to its own side of it.
    """

    name: str
    settings: dict[str, Expression]
    times: Floats
    measured: Floats
    weights: Floats
    censored: Ints
    inputs: dict[str, Signal] = field(default_factory=dict)
    columns: dict[str, Floats] = field(default_factory=dict)
    lines: Ints | None = None
    shifts: Floats | None = None

    @property
    def sampled(self) -> Floats:
        """(rows,) when the model is to be read: the `times`, but for a hair. That may be before the start."""
        return self.times if self.shifts is None else self.times + self.shifts

    def rearranged(self, labels: Sequence[str], wanted: Sequence[str]) -> "Experiment":
        """With the `wanted` observables in place of those that it has."""
        places = [labels.index(each) if each in labels else -1 for each in wanted]

        def placed(cells: Any, missing: float) -> Any:
            return np.pad(cells, [(0, 0), (0, 1)], constant_values=missing).take(places, axis=1)

        measured, weights = placed(self.measured, np.nan), placed(self.weights, 1)
        return replace(self, measured=measured, weights=weights, censored=placed(self.censored, 0))


@dataclass(frozen=True)
class Data:
    """All the experiments of a fit.

    Attributes:
        observables: The formula for each measured quantity, under the label that its chart gets.
        axes: The label, with its unit, of each name whose values come from a column.
        noise: For each observable, what the model says of its noise, as in `NoiseModel.stated`.
        sigmas: The formulas of the sigmas that follow the model, by observable.
        huber: Whether outliers count less.
        places: By experiment, what stands before the number of a line, as in "data.csv, line".
        units: As in `Columns.units`.
        headers: Those that a further file needs, as the first has them and in its order. They stand under
            "experiment", "time", an observable, a name of the model, or else "column: " and the header.
        limits: The detection limits that the model states, by observable.
        fields: What the model says about them.
        held_out: Each experiment that is predicted and not fitted, in a system that has its own unknowns too.
    """

    observables: dict[str, Expression]
    experiments: list[Experiment]
    notes: tuple[str, ...]
    warnings: tuple[str, ...] = ()
    axes: dict[str, str] = field(default_factory=dict)
    noise: dict[str, str] = field(default_factory=dict)
    sigmas: dict[str, Expression] = field(default_factory=dict)
    huber: bool = False
    places: dict[str, str] = field(default_factory=dict)
    units: dict[str, tuple[str, str]] = field(default_factory=dict)
    headers: dict[str, str] = field(default_factory=dict)
    limits: dict[str, float] = field(default_factory=dict)
    fields: spec.Fit | None = None
    held_out: Sequence[tuple[System, "Data"]] = ()

    def of(self, experiments: list[Experiment]) -> "Data":
        """Only these experiments, and the observables that they measure."""
        measured = np.any([~np.isnan(each.measured).all(axis=0) for each in experiments], axis=0)
        labels = [label for label, is_measured in zip(self.observables, measured, strict=True) if is_measured]
        return replace(
            self,
            observables={label: self.observables[label] for label in labels},
            experiments=[each.rearranged(list(self.observables), labels) for each in experiments],
            noise={label: self.noise[label] for label in labels},
            sigmas={label: self.sigmas[label] for label in labels if label in self.sigmas},
        )
