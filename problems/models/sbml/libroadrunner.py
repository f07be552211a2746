"""Integrating a prepared SBML model with RoadRunner, through its switches and events."""

import math
import re
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from operator import mul
from typing import Any, cast

import numpy as np
import roadrunner

from eacop.arrays import Floats
from eacop.errors import InputError
from eacop.problems.models.sbml.integrator import INSTANT, Integrator, SimulationError
from eacop.problems.models.sbml.model import Sbml
from eacop.problems.models.sbml.rewriting import FIRST, HELD, IS_TRUE, ORIGIN, WAS_TRUE
from eacop.problems.models.sbml.settings import PLACE, Settings
from eacop.problems.simulation.sparse import FIRST_LOOK, SHORTEST, step_rate

_PILING_UP = 1e-5  # as a share of the time simulated
_MOST_PILED_UP = 400
_LOOKS_PER_STEP = 10  # the most; an event counts as one step, but makes an indicator jump


class RoadRunnerIntegrator(Integrator):
    def __init__(self, sbml: Sbml, outputs: Sequence[str]) -> None:
        roadrunner.Logger.disableLogging()
        self._firings = _Firings(sbml.events)
        self._own_events = [i for i, name in enumerate(sbml.events) if name]
        self._smooth, self._kept = any(indicator.smooth for indicator in sbml.indicators), dict[str, float]()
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
        self._limit = math.inf
        self._firings.restart = self._cvode.restart
        for event in map(self._model.getEvent, range(len(sbml.events))):
            event.setOnTrigger(self._firings)
            event.setOnAssignment(self._firings.assigned)
        if sbml.triggering:
            self._model.getEvent(len(sbml.events)).setOnTrigger(self._undo_instant)

    def configure(self, settings: Settings) -> None:
        self.settings = self._firings.settings = settings
        self._cvode.setValue("relative_tolerance", settings.rtol)
        self._cvode.setValue("maximum_num_steps", settings.max_steps)

    def reset(self, time: float) -> None:
        if self._firings.pending:  # no reset of RoadRunner's drops them, and they would fire here
            self._load(self._sbml, self.outputs)
            self.configure(self.settings)
        if self._sbml.events:
            self._model.reset()
            self._model.setRandomSeed(0)  # it orders events of equal priority
            self._firings.reset(time)
            self.put(ORIGIN, 0.0)
        self.set_time(time)

    def rates(self) -> Floats:
        return np.array(self._runner.getRatesOfChange() if self.states else ())

    def _set_clock(self, time: float) -> None:
        self._model.setTime(time - self._firings.origin)

    def _set_tolerances(self, volumes: list[float]) -> None:
        """Left to itself, RoadRunner scales atol by the values that it loaded."""
        if (amounts := [*map(mul, self._used, volumes)]) != self._tolerances:
            self._cvode.setValue("absolute_tolerance", amounts)
            self._tolerances = amounts

    def _prepare(self, start: float, end: float, max_step: float) -> None:
        self._span, self._max_step = end - start, max_step
        self._limit_steps(max_step)

    def _limit_steps(self, length: float) -> None:
        if length != self._limit:
            self._cvode.setValue("maximum_time_step", length if length < math.inf else 0.0)
            self._limit = length

    def _undo_instant(self, *_: Any) -> None:
        """The triggers are about to be released, and must find the states exactly as they were."""
        for name, value in self._kept.items():
            self.put(name, value)

    def _integrate(self, start: float, end: float, times: list[float]) -> Floats:
        if self._sbml.events:
            if start < self._firings.origin:  # RoadRunner fires no event before its time 0
                self._firings.origin = start
                self.put(ORIGIN, start)
            instant = INSTANT * max(abs(start), -self._firings.origin, min(self._span, 1.0), 1e-20)
            self._kept = {name: self.get(name) for name in self._sbml.triggering if name in self.states}
            self.put(HELD, 1.0)
            self._limit_steps(self._max_step)
            self._simulate([start - instant, start], monitored=False)
        trajectory = self._trajectory(start, end, times)
        for i in self._own_events:
            self.put(WAS_TRUE.format(i), self.get(IS_TRUE.format(i)))
        return trajectory

    def _trajectory(self, start: float, end: float, times: list[float]) -> Floats:
        soon = start + INSTANT * max(abs(start), -self._firings.origin, 1e-15)
        if end <= soon:
            self._set_clock(end)
            return np.array([[*map(self.get, self.outputs)] for _ in times]).reshape(-1, len(self.outputs))
        at_start = bisect_right(times, soon)
        stops = [start, *times[at_start:]]
        trajectory = self._simulate(stops if stops[-1] == end else [*stops, end], bool(self._sbml.indicators))
        if at_start > 1:
            return trajectory[[0] * at_start + list(range(1, len(stops)))]
        return trajectory[1 - at_start : len(stops)]

    def _simulate(self, times: list[float], monitored: bool) -> Floats:
        """RoadRunner's own `simulate` is slow to set up."""
        outputs, origin = self._runner.getSelectedValues, self._firings.origin
        times = [time - origin for time in times] if origin else times
        try:
            self._model.setTime(times[0])
            self._cvode.setIntegrationStartTime(times[0])
            self._cvode.restart(times[0])
            rows = [outputs()]
            for _ in self._monitored_moves(times) if monitored else self._moves(times):
                self._firings.count = 0
                rows.append(outputs())
            return np.array(rows)
        except SimulationError:
            raise
        except RuntimeError as error:
            if "KeyboardInterrupt" in str(error):  # it came while RoadRunner was calling `_Firings`
                raise KeyboardInterrupt from None
            raise SimulationError(self._firings.complaint or self._explain(str(error))) from None

    def _moves(self, times: list[float]) -> Iterator[None]:
        for now, then in pairwise(times):
            self._cvode.integrate(now, then - now)
            yield

    def _monitored_moves(self, times: list[float]) -> Iterator[None]:
        """Look at the indicators as `step_rate` says. RoadRunner notices any switch between two looks.

        It would have passed half of a smooth pulse by then, so for those its steps are kept short too.
        """
        get, indicators, now = self.get, self._sbml.indicators, times[0]
        readings = [(get(indicator.value), get(indicator.room), math.nan) for indicator in indicators]
        length, last = FIRST_LOOK * (times[1] - now), 0.0
        for goal in times[1:]:
            for _ in range(_LOOKS_PER_STEP * self.settings.max_steps):
                length = max(min(length, self._max_step), SHORTEST * abs(now), 1e-300)
                if self._smooth and last:
                    self._keep_within(now, length)
                then = goal if now + 1.01 * length >= goal else now + length
                self._cvode.integrate(now, step := then - now)
                length = max(length, 10 * step)
                for i, indicator in enumerate(indicators):
                    before, room_before, earlier = readings[i]
                    value, room = get(indicator.value), get(indicator.room)
                    readings[i] = value, room, (slope := (value - before) / step)
                    needed = step_rate(
                        slope, earlier, step, last, room, indicator.smooth and room < room_before
                    )
                    if needed * length > 1:
                        length = 1 / needed
                now, last = then, step
                if now == goal:
                    break
            else:
                raise SimulationError(self._out_of_steps(now + self._firings.origin))
            yield

    def _keep_within(self, now: float, length: float) -> None:
        """Keep the integrator, which runs ahead of `now`, from going much further than this length."""
        shorter = length / 5 < self._limit
        self._limit_steps(length / 5)
        if shorter:  # it heeds a lower limit only when it next wants a longer step
            steps = self._cvode.getStatistics()
            if max(steps["last_step"], steps["current_step"]) > length / 2:
                self._cvode.restart(now)

    def _explain(self, message: str) -> str:
        time = self._model.getTime() + self._firings.origin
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
        count: At how many times events have fired since the last output.
        origin: The time at which RoadRunner's clock shows 0.
        restart: The integrator's own.
    """

    restart: Callable[[float], None]

    def __init__(self, events: list[str]) -> None:
        self._events, self.settings = events, Settings()
        self.reset(0.0)

    def reset(self, start: float) -> None:
        self._start, self.count, self.pending, self.complaint = start, 0, 0, ""
        self.origin, self._latest = 0.0, math.nan
        self._times: dict[int, list[float]] = defaultdict(list)
        self._piled_up: dict[int, int] = defaultdict(int)
        self._cleared: dict[int, bool] = {}

    def assigned(self, model: Any, index: int, _: str) -> None:
        self.pending -= 1
        if self._events[index]:
            self._cleared[index] = not model.getValue(IS_TRUE.format(index))

    def __call__(self, model: Any, index: int, _: str) -> None:
        clock = model.getTime()
        time = clock + self.origin
        self.pending += 1
        if time != self._latest and clock > 0:
            self._latest, self.count = time, self.count + 1
            # RoadRunner drops events that keep coming within rtol units of time of its last restart. It
            # restarts properly after the assignments, but goes on measuring from this one.
            self.restart(2 * clock + 1)
            model.setTime(clock)
        if self._events[index] and self._is_endless(index, time):
            self.complaint = (
                f"The event {self._events[index]} fires without end near time {time:.6g}. Change its "
                "assignments so that they take the model clear of its trigger."
            )
        elif self.count > self.settings.max_steps:
            self.complaint = (
                f"Events or switches fired more than {self.settings.max_steps:,} times between two "
                f"measurements, near time {time:.6g}. If that is meant, raise max_steps under {PLACE}."
            )
        if self.complaint:
            raise SimulationError(self.complaint)

    def _is_endless(self, index: int, time: float) -> bool:
        """Firings that pile up come to a proper end when the assignments no longer undo the trigger.

        If they never did, as with a bouncing ball, then only rounding would end them.
        """
        times = self._times[index]
        if times and time == times[-1]:
            return False
        times[:] = *times[-2:], time
        if len(times) < 3 or time - times[0] > _PILING_UP * (time - self._start):
            self._piled_up[index] = 0
            return False
        self._piled_up[index] += 1
        return self._piled_up[index] > _MOST_PILED_UP or not self._cleared.get(index)
