"""The inputs that a planned run chooses: set points at even times, joined by steps or by ramps."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from eacop.arrays import Floats
from eacop.problems.expressions.parser import Expression
from eacop.problems.fields import InFile, mention
from eacop.problems.models import spec
from eacop.problems.models.equations.experiment import Signal
from eacop.problems.models.equations.system import System
from eacop.problems.models.equations.unknowns import Unknown, name_of
from eacop.views import Panel, Series

SAME_TIME = 1e-9
"""Two times that differ by this share of a step differ by rounding."""
_ON_A_BOUND = 1e-9


@dataclass(frozen=True)
class Recipe:
    """Its methods take set points: those of the first input, then those of the next, and so on.

    Attributes:
        end_time: None for a model without states that is not followed over time.
        starts: For each input, the profile to begin with. It may be empty.
        max_rates: By the place of each input that has one.
    """

    inputs: list[Unknown]
    steps: int
    ramps: bool
    start_time: float
    end_time: Expression | None
    time_unit: str
    starts: list[list[float]]
    max_rates: dict[int, float]

    @classmethod
    def read(cls, plan: spec.Planned, system: System) -> "Recipe":
        chosen = {key: each for key, each in plan.inputs.items() if isinstance(each, spec.Chosen)}
        ramps, end_time = plan.shape == "linear", None
        for each in chosen.values():
            if ramps and (each.integer or each.values):
                raise each.at().error(
                    f"takes only {'listed' if each.values else 'whole'} values, and a ramp passes through "
                    "those between them. Use steps as the ",
                    plan.at("shape"),
                    ", or allow any value.",
                )
        if plan.end_time is not None:
            system.check_fixed([end_time := plan.parsed("end_time")])
        elif system.initial:
            raise plan.at("end_time").error(
                "is missing. Give a number, or a formula", InFile(" in quotes"), "."
            )
        elif plan.inputs:
            raise plan.at("inputs").error(
                "vary over time, and the run has no end time. Give one, or move what stays constant to ",
                mention(f"{name_of(plan.at())}.{plan.decided}"),
                ".",
            )
        return cls(
            [Unknown.read(key, each) for key, each in chosen.items()],
            plan.steps if end_time else 1,
            ramps,
            system.start_time,
            end_time,
            system.time_unit,
            [each.start for each in chosen.values()],
            {i: each.max_rate for i, each in enumerate(chosen.values()) if each.max_rate},
        )

    @cached_property
    def size(self) -> int:
        return len(self.inputs) * (self.steps + self.ramps)

    @property
    def variables(self) -> list[Unknown]:
        found = []
        for i, (each, given) in enumerate(zip(self.inputs, self.starts, strict=True)):
            # A level profile keeps any rate limit, so no method can end without one that does.
            starts = self._spread(given or [each.typical if i in self.max_rates else None])
            found += [replace(each, name=f"{each.name} {n}", start=x) for n, x in enumerate(starts, start=1)]
        return found

    @property
    def constraint_names(self) -> list[str]:
        unit = self.time_unit or "unit of time"
        return [
            f"{self.inputs[i].name} changes by at most {rate:g} per {unit} (excess in %)"
            for i, rate in self.max_rates.items()
        ]

    def excess_rates(self, x: Floats, end: Floats) -> Floats:
        """(points, steps, 3, limits) how far each step's rise, change and fall exceed the rate limits.

        That is the layout of a path constraint's start, peak and end, so a descent sees the rise and the fall
        as the two lines that they are. In percent, the tolerance leaves a limit exact to seven digits.
        """
        values = self.by_step(x)[..., list(self.max_rates)]
        if not self.ramps:  # nothing comes before the first step
            values = np.concatenate([values[:, :1], values], axis=1)
        step_length = (end - self.start_time).reshape(-1, 1, 1) / self.steps
        rise = np.diff(values, axis=1) / step_length / list(self.max_rates.values())
        return 100 * (np.stack([rise, np.abs(rise), -rise], axis=2) - 1)

    def by_step(self, x: Floats) -> Floats:
        """(points, set points, inputs) from points whose first variables are the set points."""
        return x[:, : self.size].reshape(len(x), len(self.inputs), self.steps + self.ramps).transpose(0, 2, 1)

    def at(self, x: Floats, fractions: Floats) -> Floats:
        """(points, times, inputs) just after these fractions of the duration."""
        values, position = self.by_step(x), fractions * self.steps
        step = np.minimum((position + SAME_TIME).astype(int), self.steps - 1)
        share = (position - step).clip(0, 1)[:, None] * self.ramps
        return (1 - share) * values[:, step] + share * values[:, step + self.ramps]

    def signals(self, x: Floats, end: float) -> dict[str, Signal]:
        """Each input of one point (size,), with a row at the start of each step and one at the end."""
        times, values = np.linspace(self.start_time, end, self.steps + 1), self.by_step(x[None])[0]
        values = values if self.ramps else np.vstack([values, values[-1]])
        return {each.name: Signal(times, values[:, i], not self.ramps) for i, each in enumerate(self.inputs)}

    def panels(self, x: Floats, end: float) -> list[Panel]:
        panels, time = [], labelled("Time", self.time_unit)
        for each, signal in zip(self.inputs, self.signals(x, end).values(), strict=True):
            profile = Series(each.name, signal.times, signal.values, "steps" if signal.hold else "line")
            label = labelled(each.name, each.unit)
            panels.append(Panel("control", each.name, time, label, (profile,), (each.lower, each.upper)))
        return panels

    def table(self, x: Floats, end: float) -> dict[str, Floats]:
        """The set points of one point (size,), as an operator would type them into a controller."""
        times, unit = np.linspace(self.start_time, end, self.steps + 1), self.time_unit or "time"
        when = {f"From ({unit})": times[:-1], f"To ({unit})": times[1:]}
        rows = zip(self.inputs, self.by_step(x[None])[0].T, strict=True)
        values = {labelled(each.name, each.unit): _tidy(each, row) for each, row in rows}
        return ({labelled("Time", self.time_unit): times} if self.ramps else when) | values

    def _spread(self, profile: list[Any]) -> list[Any]:
        """A profile of any length has the recipe's own shape, so one of fewer steps carries over exactly."""
        if self.ramps and len(profile) > 1:
            return np.interp(
                np.linspace(0, len(profile) - 1, self.steps + 1), range(len(profile)), profile
            ).tolist()
        count = self.steps + self.ramps
        return [profile[int((step + 0.5) / count * len(profile))] for step in range(count)]


def _tidy(unknown: Unknown, values: Floats) -> Floats:
    """A pump at rest is set to 0, and not to the 1e-14 that rounding has left."""
    bounds = np.array([unknown.lower, unknown.upper])
    for bound, size in zip(bounds, bounds if unknown.log_scale else np.diff(bounds).repeat(2), strict=True):
        values = np.where(np.abs(values - bound) <= _ON_A_BOUND * size, bound, values)
    return values


def labelled(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name
