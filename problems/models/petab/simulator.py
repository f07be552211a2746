"""Simulating the experiments of a PEtab problem."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from eacop.arrays import Floats
from eacop.problems.models.petab.formulas import Formula
from eacop.problems.models.petab.integrator import Integrator, SimulationError
from eacop.problems.models.petab.sbml import Sbml
from eacop.problems.models.petab.settings import Settings

# A steady state is one that has stopped moving while time grew tenfold, from one of these times.
_SETTLING_TIMES = 10.0 ** np.arange(3, 23)
_SETTLED_WITHIN = 1e-7
_SETTLING_STEPS = 1000  # the most that max_step may ask for on the way to each of those times
# An observed state that stays below this share of the size that its atol assumed is simulated again.
_UNRESOLVED = 1e-5
_SMALLEST_SIZE = 1e-20


class Computed(NamedTuple):
    formula: Formula
    arguments: tuple["Source", ...]


Source = int | str | Computed
"""Where a value comes from: a place in the vector of known values, a selector, or a formula of those."""

Assignments = tuple[tuple[str, Source], ...]


class Period(NamedTuple):
    """At `start`, the sources of `changes` are all read, and then their selectors are set in order."""

    start: float
    changes: Assignments


@dataclass(frozen=True, eq=False)
class Protocol:
    """One experiment, with the measurements that it explains.

    Attributes:
        name: What people call it.
        initial: The model's initial values, which are read and set one by one.
        preequilibration: If there is one, its initial values. Its steady state replaces the initial states.
        periods: They rise in time.
        times: They rise from the start of the first period, and may end in infinity.
        rows: Its rows among the measurements.
        places: Each row's place in `times`.
    """

    name: str
    initial: Assignments
    preequilibration: Assignments | None
    periods: list[Period]
    times: list[float]
    rows: list[int]
    places: list[int]


class Simulator:
    """Runs experiments on one model, and reports the ids `outputs` and then the states behind them."""

    def __init__(self, sbml: Sbml, outputs: Sequence[str]) -> None:
        observed = {state for name in outputs for state in sbml.states_behind(name)}
        self._integrator = Integrator(
            sbml, [sbml.selectors[name] for name in (*outputs, *sorted(observed - {*outputs}))]
        )
        self.width = len(self._integrator.outputs)
        self._observed = {
            sbml.selectors[name]: self._integrator.outputs.index(sbml.selectors[name]) for name in observed
        }
        self._states = [quantity.selector for quantity in sbml.quantities.values() if quantity.is_state]
        self._has_switches = bool(sbml.switches)
        self._sizes: list[dict[str, float]] = []

    def run(self, protocols: Sequence[Protocol], known: list[float], settings: Settings) -> list[Floats]:
        """A course (times, width) for each experiment, led by the time.

        Raises:
            SimulationError: Some experiment cannot be simulated.
        """
        if settings is not self._integrator.settings:
            self._integrator.configure(settings)
        courses = self._run_all(protocols, known, 1.0)
        peaks = np.abs(np.concatenate(courses)).max(axis=0).tolist()
        unresolved = [
            peaks[column]
            for state, column in self._observed.items()
            if 0 < peaks[column] < _UNRESOLVED
            and any(peaks[column] < _UNRESOLVED * sizes.get(state, 0) for sizes in self._sizes)
        ]
        if unresolved:
            return self._run_all(protocols, known, max(min(unresolved), _SMALLEST_SIZE))
        return courses

    def _run_all(self, protocols: Sequence[Protocol], known: list[float], largest: float) -> list[Floats]:
        steady: dict[int, list[float]] = {}
        integrator, courses, self._sizes = self._integrator, [], []
        for protocol in protocols:
            before, stage = protocol.preequilibration, "The pre-equilibration"
            try:
                if before is not None and id(before) not in steady:
                    self._initialise(before, 0.0, known, largest)
                    steady[id(before)] = self._settle(0.0, 0.0)
                stage = "The simulation"
                # Initial assignments see the time at which the model starts.
                self._initialise(
                    protocol.initial, protocol.periods[0].start * (before is None), known, largest
                )
                if before is not None:
                    for state, value in zip(self._states, steady[id(before)], strict=True):
                        integrator.put(state, value)
                courses.append(self._course(protocol, known))
            except SimulationError as error:
                raise SimulationError(f"{stage} of {protocol.name!r} failed. {error}") from None
        return courses

    def _initialise(self, initial: Assignments, time: float, known: list[float], largest: float) -> None:
        self._integrator.reset(time)
        put = self._integrator.put
        for selector, source in initial:
            put(selector, known[source] if isinstance(source, int) else self._value(source, known))
        self._sizes.append(self._integrator.scale_tolerances(largest))

    def _value(self, source: Source, known: list[float]) -> float:
        if isinstance(source, Computed):
            with np.errstate(all="ignore"):
                arguments = np.array([self._value(each, known) for each in source.arguments])
                return float(source.formula.function(*arguments))
        return known[source] if isinstance(source, int) else float(self._integrator.get(source))

    def _course(self, protocol: Protocol, known: list[float]) -> Floats:
        integrator, periods = self._integrator, protocol.periods
        to_rest = protocol.times[-1] == math.inf
        times = protocol.times[:-1] if to_rest else protocol.times
        parts, done = [], 0
        for i, (start, changes) in enumerate(periods):
            if changes:
                integrator.set_time(start)
                for selector, value in [(each, self._value(source, known)) for each, source in changes]:
                    integrator.put(selector, value)
            if i + 1 < len(periods):
                # What happens at the very time of a change comes after it.
                end, due = (
                    math.nextafter(periods[i + 1].start, -math.inf),
                    bisect_left(times, periods[i + 1].start),
                )
            else:
                end, due = max(start, times[-1]), len(times)
            parts.append(integrator.advance(start, end, times[done:due], integrator.settings.max_step))
            done = due
        if to_rest:
            stretches = integrator.stretches(end, _SETTLING_TIMES[-1]) if self._has_switches else None
            self._settle(end, stretches[-1][0] if stretches else end)
            parts.append(np.array([[math.inf, *map(integrator.get, integrator.outputs[1:])]]))
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def _settle(self, now: float, last_switch: float) -> list[float]:
        """Move on to a steady state after `last_switch`, and return it."""
        integrator, settings = self._integrator, self._integrator.settings
        state = np.array([integrator.get(each) for each in self._states])
        moved, peak = None, np.abs(state).max(initial=0.0)
        for later in (_SETTLING_TIMES * max(1.0, now)).tolist():
            try:
                integrator.advance(now, later, [], max(settings.max_step, (later - now) / _SETTLING_STEPS))
            except SimulationError as error:
                raise SimulationError(f"No steady state was reached. {error}") from None
            earlier, state = state, np.array([integrator.get(each) for each in self._states])
            size, step = np.abs(state), np.abs(state - earlier)
            peak = size.max(initial=peak)
            if moved is not None and now >= last_switch:
                noise = 10 * settings.atol * min(1.0, size.max(initial=0.0) + settings.atol)
                # A state that dies away as a power of time never stops moving in proportion to its value.
                fading = (step < moved) & (step <= 10 * settings.atol * min(1.0, peak))
                if (fading | (step <= max(_SETTLED_WITHIN, 10 * settings.rtol) * size + noise)).all():
                    return state.tolist()  # type: ignore[no-any-return]
            now, moved = later, step
        raise SimulationError(
            f"No steady state was reached by time {now:g}. Check that whatever is produced is also removed."
        )
