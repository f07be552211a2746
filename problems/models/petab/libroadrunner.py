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
from eacop.problems.models.petab.integrator import INSTANT, Integrator, SimulationError
from eacop.problems.models.petab.rewriting import FIRST, IS_TRUE, RELEASE, WAS_TRUE
from eacop.problems.models.petab.sbml import Sbml
from eacop.problems.models.petab.settings import PLACE, Settings

_PILING_UP = 1e-5  # as a share of the time simulated


class RoadRunnerIntegrator(Integrator):
    def __init__(self, sbml: Sbml, outputs: Sequence[str]) -> None:
        roadrunner.Logger.disableLogging()
        self._firings = _Firings(sbml.events)
        try:
            self._load(sbml, outputs)
        except RuntimeError as error:
            cause = str(error).split(", at ")[0]
            if unknown := re.search(r"symbol ('[^']+') is not physically stored", cause):
                cause = (
                    f"{unknown[1]} is not defined, or is set both by a rule and otherwise. Correct the model."
                )
            raise InputError(f"{sbml.name} cannot be simulated: {cause}") from None
        self.parameters = {name: i for i, name in enumerate(self._model.getGlobalParameterIds())}
        moving = any(quantity.is_state for quantity in sbml.quantities.values())
        count = len(self._cvode.getAbsoluteToleranceVector()) if moving else 0
        super().__init__(sbml, outputs, [*map(self._model.getStateVectorId, range(count))])

    def _load(self, sbml: Sbml, outputs: Sequence[str]) -> None:
        self._runner = cast(Any, roadrunner.RoadRunner(sbml.text))
        self._runner.timeCourseSelections = outputs
        self._model, self._cvode = self._runner.model, self._runner.getIntegrator()
        self.get, self.put = self._model.getValue, self._model.setValue
        self.put_parameters = self._model.setGlobalParameterValues
        self._tolerances: list[float] = []
        for event in map(self._model.getEvent, range(len(sbml.events))):
            event.setOnTrigger(self._firings)
            event.setOnAssignment(self._firings.assigned)

    def configure(self, settings: Settings) -> None:
        self.settings = self._firings.settings = settings
        self._cvode.setValue("relative_tolerance", settings.rtol)
        self._cvode.setValue("maximum_num_steps", settings.max_steps)
        self._cvode.setValue("maximum_time_step", 0.0)

    def reset(self, time: float) -> None:
        if self._firings.pending:  # no reset of RoadRunner's drops them, and they would fire here
            self._load(self._sbml, self.outputs)
            self.configure(self.settings)
        if self._sbml.events:
            self._model.reset()
            self._model.setRandomSeed(0)  # it orders events of equal priority
            self._firings.reset(time)
        self.set_time(time)

    def rate(self, state: str) -> float:
        return float(self._runner.getRatesOfChange()[self.states.index(state)])

    def _set_clock(self, time: float) -> None:
        self._model.setTime(time)

    def _set_tolerances(self, amounts: list[float]) -> None:
        """Left to itself, RoadRunner scales atol by the values that it loaded."""
        if amounts != self._tolerances:
            self._cvode.setValue("absolute_tolerance", amounts)
            self._tolerances = amounts

    def _prepare(self, start: float, end: float, max_step: float) -> None:
        self._span = end - start
        if max_step < math.inf:
            self._cvode.setValue("maximum_time_step", max_step)

    def _integrate(self, start: float, end: float, times: list[float]) -> Floats:
        if self._sbml.events:
            instant = INSTANT * max(abs(start), min(self._span, 1.0), 1e-20)
            self._firings.recent = [start]
            self.put(RELEASE, start - instant / 2)
            self._simulate([start - instant, start])
        course = self._course(start, end, times)
        for i in range(len(self._sbml.events)):
            self.put(WAS_TRUE.format(i), self.get(IS_TRUE.format(i)))
        return course

    def _course(self, start: float, end: float, times: list[float]) -> Floats:
        soon = start + INSTANT * max(abs(start), 1e-15)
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
        time = self._model.getTime()
        time = max(time, self.get(FIRST)) if self._confined else time
        if "cascaded events" in message:
            return (
                f"Events trigger each other without end near time {time:.6g}. Change their triggers or "
                "assignments."
            )
        if "CV_TOO_MUCH_WORK" in message:
            return self._out_of_steps(time)
        return f"{self._gave_up(time)} It reports: {message.split('; In ')[0].split(', at ')[0].rstrip('.')}."


class _Firings:
    """Stops a simulation whose events do not end. RoadRunner would run on, or silently drop some.

    Attributes:
        pending: How many events were triggered and have not made their assignments.
        recent: The start of the present stretch, and each later time at which any event fired.
    """

    def __init__(self, events: list[str]) -> None:
        self._events, self.settings = events, Settings()
        self.reset(0.0)

    def reset(self, start: float) -> None:
        self._start, self._count, self.pending, self.complaint = start, 0, 0, ""
        self.recent = [start]
        self._times: dict[int, list[float]] = defaultdict(list)

    def assigned(self, *_: Any) -> None:
        self.pending -= 1

    def __call__(self, model: Any, index: int, _: str) -> None:
        time, times = model.getTime(), self._times[index]
        self._count += 1
        self.pending += 1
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
