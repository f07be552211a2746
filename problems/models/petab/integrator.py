"""Integrating a prepared SBML model with RoadRunner, through its switches and events."""

import math
import re
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, cast

import numpy as np
import roadrunner

from eacop.arrays import Floats
from eacop.errors import InputError
from eacop.problems.models.petab import switches
from eacop.problems.models.petab.rewriting import FIRST, IS_TRUE, LAST, RELEASE, WAS_TRUE
from eacop.problems.models.petab.sbml import Sbml
from eacop.problems.models.petab.settings import PLACE, Settings

_INSTANT = 1e-14  # as a share of the time: too short to integrate over
_SMALL = 0.01  # a state that starts below this gets a lower atol, in proportion
_TINY = 1e-12  # no state is taken to be smaller than this share of the largest
_PILING_UP = 1e-5  # as a share of the time simulated
_STRETCHES_KEPT = 1000


class SimulationError(RuntimeError):
    """The model cannot be simulated at these parameter values. The message has the cause and the remedy."""


class Integrator:
    """Holds one model's present values, and moves them through time.

    Attributes:
        get: Gives a selector's value.
        put: Sets a selector's value.
        parameters: The index of each parameter, for `put_parameters`.
        put_parameters: Sets many parameters at once, from arrays of indices and of values.
        integrated: The selectors of the states that have a rate.
    """

    def __init__(self, sbml: Sbml, outputs: Sequence[str]) -> None:
        roadrunner.Logger.disableLogging()
        try:
            self._runner = cast(Any, roadrunner.RoadRunner(sbml.text))
            self._runner.timeCourseSelections = self.outputs = ["time", *outputs]
        except RuntimeError as error:
            cause = str(error).split(", at ")[0]
            if unknown := re.search(r"symbol ('[^']+') is not physically stored", cause):
                cause = (
                    f"{unknown[1]} is not defined, or is set both by a rule and otherwise. Correct the model."
                )
            raise InputError(f"{sbml.name} cannot be simulated: {cause}") from None
        self._sbml, self._model, self._cvode = sbml, self._runner.model, self._runner.getIntegrator()
        self.get, self.put = self._model.getValue, self._model.setValue
        self.parameters = {name: i for i, name in enumerate(self._model.getGlobalParameterIds())}
        self.put_parameters = self._model.setGlobalParameterValues
        self._confined = bool(sbml.switches or sbml.events)
        moving = any(quantity.is_state for quantity in sbml.quantities.values())
        count = len(self._cvode.getAbsoluteToleranceVector()) if moving else 0
        states = [sbml.quantities[self._model.getStateVectorId(i)] for i in range(count)]
        self.integrated = [state.selector for state in states]
        self._compartments = [state.compartment for state in states]
        self._volumes = sorted(set(self._compartments) - {""})
        self._tolerances: list[float] = []
        self._constants = sorted({name for switch in sbml.switches for name in switch.constants})
        self._stretches: dict[tuple[float, ...], list[tuple[float, float]] | None] = {}
        self._firings = _Firings(sbml.events)
        for i in range(len(sbml.events)):
            self._model.getEvent(i).setOnTrigger(self._firings)
        self.configure(Settings())

    def configure(self, settings: Settings) -> None:
        self.settings = self._firings.settings = settings
        self._cvode.setValue("relative_tolerance", settings.rtol)
        self._cvode.setValue("maximum_num_steps", settings.max_steps)
        self._cvode.setValue("maximum_time_step", 0.0)

    def reset(self, time: float) -> None:
        """Forget the last simulation. The caller gives every initial value."""
        if self._sbml.events:
            self._model.reset()
            self._model.setRandomSeed(0)  # it orders events of equal priority
            self._firings.reset(time)
        self.set_time(time)

    def set_time(self, time: float) -> None:
        self._model.setTime(time)
        if self._confined:
            self.put(FIRST, time)
            self.put(LAST, time)

    def scale_tolerances(self) -> list[float]:
        """Fit atol to the present values, and return it for each of `integrated`.

        Left to itself, RoadRunner scales it by the values that it loaded. It counts in amounts.
        """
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
        if amounts != self._tolerances:
            self._cvode.setValue("absolute_tolerance", amounts)
            self._tolerances = amounts
        return tolerances

    def advance(self, start: float, end: float, times: list[float], max_step: float) -> Floats:
        """Move from `start` to `end`. Returns (times, outputs) for rising `times` between the two."""
        if self.settings.min_steps:
            max_step = min(max_step, (end - start) / self.settings.min_steps)
        if max_step < math.inf:
            self._cvode.setValue("maximum_time_step", max_step)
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
            if self._sbml.events:
                instant = _INSTANT * max(abs(first), min(end - start, 1.0), 1e-20)
                self._firings.recent = [first]
                self.put(RELEASE, first - instant / 2)
                self._simulate([first - instant, first])
            due = bisect_right(times, last)
            courses.append(self._integrate(first, last, times[done:due]))
            done = due
            for i in range(len(self._sbml.events)):
                self.put(WAS_TRUE.format(i), self.get(IS_TRUE.format(i)))
        return np.concatenate(courses)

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
        self._model.setTime(time)
        return self.get(selector)

    def _integrate(self, start: float, end: float, times: list[float]) -> Floats:
        soon = start + _INSTANT * max(abs(start), 1e-15)
        if end <= soon:
            self._model.setTime(end)
            return np.array([[*map(self.get, self.outputs)] for _ in times]).reshape(-1, len(self.outputs))
        at_start = bisect_right(times, soon)
        stops = [start, *times[at_start:]]
        course = self._simulate(stops if stops[-1] == end else [*stops, end])
        if at_start > 1:
            return course[[0] * at_start + list(range(1, len(stops)))]
        return course[1 - at_start : len(stops)]

    def _simulate(self, times: list[float]) -> Floats:
        try:
            return np.array(self._runner.simulate(times=times) if self._sbml.events else self._step(times))
        except RuntimeError as error:
            if "KeyboardInterrupt" in str(error):  # it came while RoadRunner was calling `_Firings`
                raise KeyboardInterrupt from None
            raise SimulationError(self._firings.complaint or self._explain(str(error))) from None

    def _step(self, times: list[float]) -> list[Floats]:
        """RoadRunner's `simulate` is slow to set up, and only events need what it does besides this."""
        integrate, outputs = self._cvode.integrate, self._runner.getSelectedValues
        self._model.setTime(times[0])
        self._cvode.restart(times[0])
        rows = [outputs()]
        for now, then in pairwise(times):
            integrate(now, then - now)
            rows.append(outputs())
        return rows

    def _explain(self, message: str) -> str:
        reached = self._model.getTime()
        time = f"near time {max(reached, self.get(FIRST)) if self._confined else reached:.6g}"
        if "cascaded events" in message:
            return f"Events trigger each other without end {time}. Change their triggers or assignments."
        advice = "Check whether a state grows without limit or leaves a formula's domain there"
        if "CV_TOO_MUCH_WORK" in message:
            return (
                f"The integrator used up its {self.settings.max_steps:,} steps {time}. {advice}. "
                f"If not, raise max_steps under {PLACE}."
            )
        cause = message.split("; In ")[0].split(", at ")[0].rstrip(".")
        return f"The integrator gave up {time}. {advice}, and narrow the bounds. It reports: {cause}."


class _Firings:
    """Stops a simulation whose events do not end. RoadRunner would run on, or silently drop some.

    Attributes:
        recent: The start of the present stretch, and each later time at which any event fired.
    """

    def __init__(self, events: list[str]) -> None:
        self._events, self.settings = events, Settings()
        self.reset(0.0)

    def reset(self, start: float) -> None:
        self._start, self._count, self.complaint = start, 0, ""
        self.recent = [start]
        self._times: dict[int, list[float]] = defaultdict(list)

    def __call__(self, model: Any, index: int, _: str) -> None:
        time, times = model.getTime(), self._times[index]
        self._count += 1
        if not times or time > times[-1]:
            times.append(time)
        if time > self.recent[-1]:
            self.recent.append(time)
        piling_up = len(times) > 2 and time - times[-3] <= _PILING_UP * (time - self._start)
        if piling_up and self._events[index]:
            self.complaint = (
                f"The event {self._events[index]} fires without end near time {time:.6g}. Change its "
                "assignments so that they take the model clear of its trigger."
            )
        elif len(self.recent) > 2 and time - self.recent[-3] <= 2 * self.settings.rtol:
            self.complaint = (  # RoadRunner would drop the next one
                f"Events follow each other within rtol units of time near time {time:.6g}. If they do not "
                f"fire without end, lower rtol under {PLACE}."
            )
        elif self._count > self.settings.max_steps:
            self.complaint = (
                f"Events or switches fired more than {self.settings.max_steps:,} times by time {time:.6g}. "
                f"If that is meant, raise max_steps under {PLACE}."
            )
        if self.complaint:
            raise SimulationError(self.complaint)
