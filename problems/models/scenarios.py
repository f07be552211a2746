"""The conditions under which a fitted model is asked for a prediction."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from eacop import checks
from eacop.errors import InputError, suggest
from eacop.notation import read_number

CANNOT_PREDICT = (
    "Only a model that is written as equations can predict, because eacop cannot see the constants and "
    "initial values of any other. Change them in the model itself, or write it as equations."
)


class Adjustable(NamedTuple):
    """Something that a prediction may change.

    Attributes:
        value: NaN for an input that varies in time.
        ambiguous: The experiment has several values of it, so a prediction always names the one that it used.
        follows: The constants that its own formula uses.
    """

    label: str
    value: float
    ambiguous: bool = False
    follows: tuple[str, ...] = ()

    @property
    def hint(self) -> str:
        """What it is unless it is changed."""
        if self.follows:
            return f"follows {', '.join(self.follows)}"
        return "as measured" if math.isnan(self.value) else f"{self.value:.6g}"


class Baseline(NamedTuple):
    """One experiment as it was fitted: its conditions by name, and how far it reaches along `axis`."""

    conditions: dict[str, Adjustable]
    axis: str
    start: float
    end: float


@dataclass(frozen=True)
class Scenario:
    """How a prediction differs from one of the experiments, by default the first.

    Attributes:
        values: Other values of constants, of inputs, and of states at the start.
        until: Another end of the time, or of the column that a curve is drawn against.
    """

    values: Mapping[str, Any] = field(default_factory=dict)
    until: Any = None
    experiment: str | None = None

    @classmethod
    def parse(cls, changes: Iterable[str], until: Any = None, experiment: str | None = None) -> "Scenario":
        """From texts such as "S0=15"."""
        values = {}
        for change in changes:
            name, equals, value = (part.strip() for part in change.partition("="))
            if not equals or name in values:
                raise InputError(f"A prediction cannot use {change!r}. Give each name once, as in S0=15.")
            values[name] = value
        return cls(values, until, experiment)

    def checked(self, baselines: Mapping[str, Baseline]) -> "Scenario":
        """With numbers for its values, and with its experiment and its end filled in."""
        if not baselines:
            raise InputError(CANNOT_PREDICT)
        experiment = next(iter(baselines)) if self.experiment is None else self.experiment
        if experiment not in baselines:
            hint = suggest(str(experiment), baselines) or " Leave it out to start from the first."
            raise InputError(f"The data have no experiment {experiment!r}.{hint}")
        conditions, _, start, end = baselines[experiment]
        for name in self.values.keys() - conditions.keys():
            offered = f"It can change {', '.join(conditions)}." if conditions else "The model has none."
            raise InputError(
                f"A prediction cannot change {name!r}, which is no constant, input or state. {offered}"
            )
        until = end if self.until is None else _number("until", self.until)
        if until <= start:
            raise InputError(f"until is {until:g}. Give a number above the start, {start:g}.")
        values = {name: each.value for name, each in conditions.items() if each.ambiguous}
        values |= {name: _number(name, value) for name, value in self.values.items()}
        return replace(self, values=values, until=until, experiment=experiment)

    def described(self, baselines: Mapping[str, Baseline]) -> str:
        conditions = baselines[self.experiment or ""].conditions
        changes = [f"{conditions[name].label} = {value:.10g}" for name, value in self.values.items()]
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


def _number(name: str, value: Any) -> float:
    return read_number(name, value) if isinstance(value, str) else checks.finite_number(name, value)
