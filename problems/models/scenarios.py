"""The conditions under which a fitted model is asked for a prediction."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from eacop import checks
from eacop.errors import InputError, suggest
from eacop.notation import read_number
from eacop.problem import CANNOT_PREDICT
from eacop.problems.data import units
from eacop.problems.models.folder import TABLE_SUFFIXES
from eacop.text import read_bytes

_WITH_UNIT = re.compile(r"([-+−]?[\d\s.,'_]++(?:[eE][-+]?\d+)?+)\s*([^\d\s].*)")


class Scale(NamedTuple):
    """How the values of a quantity are written.

    Attributes:
        unit: The model's, if it is known.
        written: The data's, if they were converted from another.
        span: The least and the greatest value of the experiments, in the model's unit.
    """

    unit: str = ""
    written: str = ""
    span: tuple[float, float] = (0.0, 0.0)

    def label(self, label: str) -> str:
        """With the unit of the data."""
        return f"{label.removesuffix(f' ({self.unit})')} ({self.written})" if self.written else label

    def as_written(self, value: float) -> float:
        return _converted(value, self.unit, self.written) if self.written else value

    def with_unit(self, text: str) -> str:
        """What was typed under `label`, such that it leaves no doubt."""
        is_bare = self.written and not (_names_a_file(text) or self._split(text)[1])
        return f"{text} {self.written}" if is_bare else text

    def read(self, name: str, value: Any) -> float:
        """In the model's unit, from a number, or a text such as "2,5" or "70 °C"."""
        text, unit = self._split(value) if isinstance(value, str) else ("", "")
        number = read_number(name, text) if isinstance(value, str) else checks.finite_number(name, value)
        if unit and not units.conversion(unit, self.unit):
            expected = f"in {self.written or self.unit}" if self.unit else "without a unit"
            raise InputError(f"{name} is {value[:40]!r}. Give a number {expected}.")
        if unit or not self.written:
            return _converted(number, unit, self.unit) if unit else number
        near, far = sorted((number, _converted(number, self.written, self.unit)), key=self._distance)
        if near != far and not self._distance(far) > 2 * self._distance(near) + 1:
            raise InputError(
                f"{name} is {number:g}, which could be in {self.written}, as the data are, or in "
                f"{self.unit}, as the model is. Add the unit, as in '{number:g} {self.written}'."
            )
        return near

    def _split(self, text: str) -> tuple[str, str]:
        for unit in filter(None, (self.written, self.unit)):  # which may begin with a digit, as 1/h does
            if text.endswith(f" {unit}"):
                return text.removesuffix(unit), unit
        found = _WITH_UNIT.fullmatch(text.strip())
        return (found[1], found[2]) if found else (text, "")

    def _distance(self, value: float) -> float:
        """From the data, in steps of 50 degrees, or else of a factor of 3."""
        nearest = min(max(value, self.span[0]), self.span[1])
        if _converted(0, self.written, self.unit):
            return abs(value - nearest) / 50
        nearest = nearest or max(map(abs, self.span))
        return abs(math.log(abs(value / nearest), 3)) if value and nearest else 0.0


class LogFile(NamedTuple):
    """A table of times and values, which an input is to follow."""

    name: str
    content: bytes


def _as_log(name: str, value: Any) -> Any:
    """Anything that is no number becomes a `LogFile`, so that the one reader reads it."""
    if _names_a_file(value):
        return LogFile(*read_bytes(Path(value).expanduser()))
    if isinstance(value, LogFile) or not (hasattr(value, "to_csv") or isinstance(value, tuple | list)):
        return value
    import pandas as pd

    try:
        if isinstance(value, pd.Series):
            value = value.index, value.to_numpy()
        if not isinstance(value, pd.DataFrame):
            value = pd.DataFrame(dict(zip(("time", name), map(list, value), strict=True)))
    except (TypeError, ValueError):
        raise InputError(
            f"{name} is no number. Give its course as (times, values), of equal length."
        ) from None
    return LogFile(f"the table for {name}", value.to_csv(index=bool(value.index.name)).encode())


def _names_a_file(value: Any) -> bool:
    return isinstance(value, Path) or (isinstance(value, str) and value.lower().endswith(TABLE_SUFFIXES))


class Adjustable(NamedTuple):
    """Something that a prediction may change.

    Attributes:
        value: NaN for an input that varies in time.
        ambiguous: The experiment has several values of it, so a prediction always names the one that it used.
        follows: The constants that its own formula uses.
        timed: Whether it may follow a log.
    """

    label: str
    value: float
    ambiguous: bool = False
    follows: tuple[str, ...] = ()
    scale: Scale = Scale()
    timed: bool = False

    @property
    def hint(self) -> str:
        """What it is unless it is changed, in the unit of the data."""
        if self.follows:
            return f"follows {', '.join(self.follows)}"
        return "as measured" if math.isnan(self.value) else f"{self.scale.as_written(self.value):.6g}"

    def as_typed(self, value: float | LogFile) -> str:
        return value.name if isinstance(value, LogFile) else f"{self.scale.as_written(value):.12g}"

    def read(self, name: str, value: Any) -> float | LogFile:
        if isinstance(value, LogFile) and not self.timed:
            raise InputError(
                f"{name} cannot change in time, so it cannot follow {value.name}. Give a number."
            )
        return value if isinstance(value, LogFile) else self.scale.read(name, value)

    def described(self, value: float | LogFile) -> str:
        if isinstance(value, LogFile):
            return f"{self.label} as in {value.name}"
        converted = f" ({value:.10g} {self.scale.unit})" if self.scale.written else ""
        return f"{self.scale.label(self.label)} = {self.scale.as_written(value):.10g}{converted}"


class Baseline(NamedTuple):
    """One experiment as it was fitted: its conditions by name, and how far it reaches along `axis`."""

    conditions: dict[str, Adjustable]
    axis: str
    start: float
    end: float
    scale: Scale = Scale()


@dataclass(frozen=True)
class Scenario:
    """How a prediction differs from one of the experiments, by default the first.

    Attributes:
        values: Other values of constants, of inputs, and of states at the start. A text may end in a unit.
            See `FitResult.predict` on logs.
        until: Another end of the time, or of the column that a curve is drawn against.
    """

    values: Mapping[str, Any] = field(default_factory=dict)
    until: Any = None
    experiment: str | None = None

    @classmethod
    def parse(
        cls,
        changes: Iterable[str],
        until: Any = None,
        experiment: str | None = None,
        uploads: Iterable[tuple[str, LogFile]] | None = None,
    ) -> "Scenario":
        """From texts such as "S0=15" or "F=feed.csv". With `uploads` by input, no other file may be named."""
        values: dict[str, Any] = {}
        for change in changes:
            name, equals, value = (part.strip() for part in change.partition("="))
            if not equals or name in values:
                raise InputError(f"A prediction cannot use {change!r}. Give each name once, as in S0=15.")
            values[name] = value
            if uploads is not None and _names_a_file(value):
                values[name] = dict(uploads).get(name)
                if values[name] is None or values[name].name != value:
                    raise InputError(f"The prediction needs {value[:80]!r}. Upload it as the log of {name}.")
        return cls(values, None if until == "" else until, experiment)

    def with_logs(self) -> "Scenario":
        return replace(self, values={name: _as_log(name, value) for name, value in self.values.items()})

    def checked(self, baselines: Mapping[str, Baseline]) -> "Scenario":
        """With numbers for its values, and with its experiment and its end filled in."""
        if not baselines:
            raise InputError(CANNOT_PREDICT)
        experiment = next(iter(baselines)) if self.experiment is None else self.experiment
        if experiment not in baselines:
            hint = suggest(str(experiment), baselines) or " Leave it out to start from the first."
            raise InputError(f"The data have no experiment {experiment!r}.{hint}")
        conditions, _, start, end, scale = baselines[experiment]
        for name in self.values.keys() - conditions.keys():
            offered = f"It can change {', '.join(conditions)}." if conditions else "The model has none."
            raise InputError(
                f"A prediction cannot change {name!r}, which is no constant, input or state. {offered}"
            )
        until = end if self.until is None else scale.read("until", self.until)
        if until <= start:
            given, least = map(scale.as_written, (until, start))
            raise InputError(f"until is {given:g}. Give a number above the start, {least:g}.")
        values: dict[str, Any] = {name: each.value for name, each in conditions.items() if each.ambiguous}
        values |= {
            name: conditions[name].read(name, value) for name, value in self.with_logs().values.items()
        }
        return replace(self, values=values, until=until, experiment=experiment)

    def described(self, baselines: Mapping[str, Baseline]) -> str:
        conditions = baselines[self.experiment or ""].conditions
        changes = [conditions[name].described(value) for name, value in self.values.items()]
        source = f"the experiment {self.experiment!r}" if len(baselines) > 1 else "the fit"
        sentences = [
            f"This is the prediction for {', '.join(changes)}. All else is as in {source}."
            if changes
            else f"This is the prediction under the conditions of {source}."
        ]
        inputs = [name for name, each in conditions.items() if math.isnan(each.value)]
        if self.until > baselines[self.experiment or ""].end:
            held = (name for name in inputs if name not in self.values)
            sentences += [
                f"After its last measurement, the input {name} keeps its last value." for name in held
            ]
        return " ".join(sentences)


def _converted(value: float, source: str, target: str) -> float:
    convert = units.conversion(source, target) or units.Conversion()
    return float(convert(np.array([value], dtype=float))[0])
