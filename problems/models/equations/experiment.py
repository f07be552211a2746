"""Measurements as a fit uses them, whatever the file looked like."""

from dataclasses import dataclass, field
from typing import NamedTuple

from eacop.arrays import Floats, Ints
from eacop.problems.expressions.parser import Expression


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


@dataclass(frozen=True)
class Data:
    """All the experiments of a fit.

    Attributes:
        observables: The formula for each measured quantity, under the label that its chart gets.
        axes: The label, with its unit, of each name whose values come from a column.
        noise: For each observable, what the model says of its noise, as in `NoiseModel.stated`.
        sigmas: The formulas of the sigmas that follow the model, by observable.
        huber: Whether outliers count less.
        place: What stands before the number of a line, as in "data.csv, line".
        units: As in `DataFile.units`.
    """

    observables: dict[str, Expression]
    experiments: list[Experiment]
    notes: tuple[str, ...]
    warnings: tuple[str, ...] = ()
    axes: dict[str, str] = field(default_factory=dict)
    noise: dict[str, str] = field(default_factory=dict)
    sigmas: dict[str, Expression] = field(default_factory=dict)
    huber: bool = False
    place: str = ""
    units: dict[str, tuple[str, str]] = field(default_factory=dict)
