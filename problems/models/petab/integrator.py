"""What both integrators of an SBML model share: its values by selector, its tolerances and its switches."""

import math
from abc import ABC, abstractmethod
from bisect import bisect_right
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from eacop.arrays import Floats
from eacop.problems.models.petab import switches
from eacop.problems.models.petab.rewriting import FIRST, LAST
from eacop.problems.models.petab.sbml import Sbml
from eacop.problems.models.petab.settings import PLACE, Settings

INSTANT = 1e-14  # as a share of the time: too short to integrate over
_SMALL = 0.01  # a state that starts below this gets a lower atol, in proportion
_TINY = 1e-12  # no state is taken to be smaller than this share of the largest
_STRETCHES_KEPT = 1000
_ADVICE = "Check whether a state grows without limit or leaves a formula's domain there"


class SimulationError(RuntimeError):
    """The model cannot be simulated at these parameter values. The message has the cause and the remedy."""


class Integrator(ABC):
    """Holds one model's present values, and moves them through time.

    Attributes:
        get: Gives a selector's value.
        put: Sets a selector's value.
        parameters: The index of each parameter, for `put_parameters`.
        put_parameters: Sets many parameters at once, from arrays of indices and of values.
        states: The ids that have a rate.
        integrated: Their selectors.
    """

    get: Callable[..., Any]
    put: Callable[..., None]
    parameters: dict[str, int]
    put_parameters: Callable[..., None]

    def __init__(self, sbml: Sbml, outputs: Sequence[str], states: Sequence[str]) -> None:
        self._sbml, self.outputs, self.states = sbml, outputs, states
        self._confined = bool(sbml.switches or sbml.events)
        self.integrated = [sbml.quantities[name].selector for name in states]
        self._compartments = [sbml.quantities[name].compartment for name in states]
        self._volumes = sorted(set(self._compartments) - {""})
        self._constants = sorted({name for switch in sbml.switches for name in switch.constants})
        self._stretches: dict[tuple[float, ...], list[tuple[float, float]] | None] = {}
        self.configure(Settings())

    def configure(self, settings: Settings) -> None:
        self.settings = settings

    def reset(self, time: float) -> None:
        """Forget the last simulation. The caller gives every initial value."""
        self.set_time(time)

    def set_time(self, time: float) -> None:
        self._set_clock(time)
        if self._confined:
            self.put(FIRST, time)
            self.put(LAST, time)

    def scale_tolerances(self) -> list[float]:
        """Fit atol to the present values, and return it for each of `integrated`."""
        sizes = [*map(abs, map(self.get, self.integrated))]
        if not math.isfinite(sum(sizes)):
            raise SimulationError(
                f"The initial value of {self.integrated[np.isfinite(sizes).argmin()]} is not finite. Check "
                "its formula and the bounds."
            )
        typical = min(max(sizes, default=0.0), _SMALL) or _SMALL
        atol, least = self.settings.atol, _TINY * typical
        tolerances = [
            atol if size >= _SMALL else atol * (max(size, least) if size else typical) / _SMALL
            for size in sizes
        ]
        volumes = {name: abs(self.get(name)) for name in self._volumes}
        amounts = [
            each * volumes.get(name, 1.0) for each, name in zip(tolerances, self._compartments, strict=True)
        ]
        self._set_tolerances(amounts)
        return tolerances

    def advance(self, start: float, end: float, times: list[float], max_step: float) -> Floats:
        """Move from `start` to `end`. Returns (times, outputs) for rising `times` between the two."""
        if self.settings.min_steps:
            max_step = min(max_step, (end - start) / self.settings.min_steps)
        self._prepare(start, end, max_step)
        if not self._confined:
            return self._integrate(start, end, times)
        stretches = self.stretches(start, end)
        if stretches is None:
            raise SimulationError(
                f"The model's inputs switch more than {self.settings.max_steps:,} times before time {end:g}. "
                f"If that is meant, raise max_steps under {PLACE}."
            )
        courses, done = [], 0
        for first, last in stretches:
            self.put(FIRST, first)
            self.put(LAST, last)
            due = bisect_right(times, last)
            courses.append(self._integrate(first, last, times[done:due]))
            done = due
        return courses[0] if len(courses) == 1 else np.concatenate(courses)

    def stretches(self, start: float, end: float) -> list[tuple[float, float]] | None:
        """The stretches between switches, as `switches.stretches` gives them for the present constants."""
        key = (start, end, self.settings.max_steps, *map(self.get, self._constants))
        if key not in self._stretches:
            if len(self._stretches) == _STRETCHES_KEPT:
                self._stretches.clear()
            self.put(FIRST, start)
            self.put(LAST, end)
            found = switches.stretches(self._sbml.switches, self._read, start, end, self.settings.max_steps)
            self._stretches[key] = found
        return self._stretches[key]

    def _read(self, selector: str, time: float) -> Any:
        self._set_clock(time)
        return self.get(selector)

    def _out_of_steps(self, time: float) -> str:
        return (
            f"The integrator used up its {self.settings.max_steps:,} steps near time {time:.6g}. {_ADVICE}. "
            f"If not, raise max_steps under {PLACE}."
        )

    def _gave_up(self, time: float) -> str:
        return f"The integrator gave up near time {time:.6g}. {_ADVICE}, and narrow the bounds."

    @abstractmethod
    def rate(self, state: str) -> float:
        """How fast one of `states` changes, in amounts if it is a species."""

    @abstractmethod
    def _set_clock(self, time: float) -> None: ...

    @abstractmethod
    def _set_tolerances(self, amounts: list[float]) -> None: ...

    @abstractmethod
    def _prepare(self, start: float, end: float, max_step: float) -> None:
        """Take note of what `advance` has been asked."""

    @abstractmethod
    def _integrate(self, start: float, end: float, times: list[float]) -> Floats:
        """Like `advance`, for a stretch without a switch."""
