"""Simulating the conditions of a PEtab problem with RoadRunner."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import roadrunner

from eacop.arrays import Floats
from eacop.errors import InputError
from eacop.problems.models.petab.sbml import Sbml

RELATIVE_TOLERANCE = 1e-8
ABSOLUTE_TOLERANCE = 1e-10
MAX_STEPS = 20_000

# A steady state is one that has stopped moving while time grew tenfold, from one of these times.
_SETTLING_TIMES = 10.0 ** np.arange(3, 13)
_SETTLED_WITHIN = 1e-7


class SimulationError(RuntimeError):
    """The integrator gave up, or there is no steady state, at these parameter values."""


class ConditionSetup(NamedTuple):
    """How to put the model into a condition.

    Attributes:
        steps: In order, a selector and the source of its value: a place in the vector of known values,
            or the selector of an initial assignment.
        restart: After pre-equilibration, each state's selector with the place of its new value,
            or None if it keeps the steady state's.
    """

    steps: tuple[tuple[str, int | str], ...]
    restart: tuple[tuple[str, int | None], ...]


class SbmlSimulator:
    """Runs one model, and reports the given selectors."""

    def __init__(self, sbml: Sbml, outputs: Sequence[str]) -> None:
        roadrunner.Logger.disableLogging()
        try:
            self._runner = roadrunner.RoadRunner(sbml.text)
            self._runner.timeCourseSelections = self._outputs = ["time", *outputs]
        except RuntimeError as error:
            raise InputError(f"{sbml.name} cannot be simulated: {str(error).split(', at ')[0]}") from None
        self._model: Any = self._runner.model
        self._states = [quantity.selector for quantity in sbml.quantities.values() if quantity.is_state]
        integrator = self._runner.getIntegrator()
        integrator.relative_tolerance = RELATIVE_TOLERANCE
        integrator.absolute_tolerance = ABSOLUTE_TOLERANCE
        integrator.maximum_num_steps = MAX_STEPS

    def equilibrate(self, setting: ConditionSetup, known: Sequence[float]) -> dict[str, float]:
        """The steady state that the condition leads to."""
        self._prepare(setting, known, None)
        self._settle(0.0)
        return {state: self._model.getValue(state) for state in self._states}

    def run(
        self,
        setting: ConditionSetup,
        known: Sequence[float],
        times: list[float],
        start: Mapping[str, float] | None,
    ) -> Floats:
        """(times, 1 + outputs), led by the time. `times` rise from 0, and may end in infinity."""
        self._prepare(setting, known, start)
        if times[-1] < math.inf:
            return self._course(times)
        course = self._course(times[:-1])
        self._settle(times[-2])
        return np.vstack([course, [math.inf, *self._now(self._outputs[1:])]])

    def _prepare(
        self, setting: ConditionSetup, known: Sequence[float], start: Mapping[str, float] | None
    ) -> None:
        get, put = self._model.getValue, self._model.setValue
        self._model.setTime(0.0)
        for selector, source in setting.steps:
            put(selector, known[source] if isinstance(source, int) else get(source))
        if start is not None:
            for selector, place in setting.restart:
                put(selector, start[selector] if place is None else known[place])

    def _course(self, times: list[float]) -> Floats:
        if len(times) == 1:
            return np.array([self._now(self._outputs)])
        try:
            return np.array(self._runner.simulate(times=times))
        except RuntimeError as error:
            raise SimulationError(str(error).split("; In ")[0]) from None

    def _settle(self, now: float) -> None:
        before = None
        for later in (_SETTLING_TIMES * max(1.0, now)).tolist():
            self._course([now, later])
            now, state = later, np.array(self._now(self._states))
            floor = ABSOLUTE_TOLERANCE * min(1.0, np.abs(state).max(initial=0.0) + ABSOLUTE_TOLERANCE)
            if before is not None and np.allclose(state, before, rtol=_SETTLED_WITHIN, atol=10 * floor):
                return
            before = state
        raise SimulationError(f"No steady state was reached by time {now:g}.")

    def _now(self, selectors: Sequence[str]) -> list[float]:
        return [self._model.getValue(selector) for selector in selectors]
