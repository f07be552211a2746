"""Simulating the experiments of a PEtab problem."""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from eacop.arrays import Floats, Ints
from eacop.problems.models.petab.tables import Formula
from eacop.problems.models.sbml.compiled import CompiledIntegrator, LaneIntegrator
from eacop.problems.models.sbml.integrator import Course, Integrator, SimulationError
from eacop.problems.models.sbml.model import Sbml
from eacop.problems.models.sbml.settings import Settings
from eacop.problems.simulation.lanes import can_follow, into_lanes, out_of_lanes

# A steady state is one that has stopped moving while time grew about tenfold, from one of these times.
# They are not round, so that no two of them are a whole number of days or of other cycles apart.
_SETTLING_TIMES = 1000 * math.pi ** (2.0 * np.arange(20))
_SWITCHES_SEEN = 8  # how often inputs that never stop switching must have done so without effect
_ROUNDING = 1e-14  # as a share of the fastest turnover
_SETTLED_WITHIN = 1e-7
_SETTLING_STEPS = 1000  # the most that max_step may ask for on the way to each of those times
# In units of a state's absolute tolerance:
_ERROR = 10  # the error that builds up over a simulation
_FADED = 1000  # a move that no longer counts, once the moves are shrinking
_RESOLVED = 1e6  # a value whose error is of no concern
_RESTLESS = "A model that keeps cycling, or has a periodic input, has none."


class TooDeepError(SimulationError):
    """It might have worked with less depth, since a state that is only rounding error cannot be followed."""


class Computed(NamedTuple):
    formula: Formula
    arguments: tuple["Source", ...]


Source = int | str | Computed
"""Where a value comes from: a place in the vector of known values, a selector, or a formula of those."""

Assignments = tuple[tuple[str, Source], ...]


@dataclass(frozen=True, eq=False)
class Initial:
    """The model's initial values, which are read and set one by one."""

    assignments: Assignments


class Period(NamedTuple):
    """At `start`, the sources of `changes` are all read, and then their selectors are set in order."""

    start: float
    changes: Assignments


@dataclass(frozen=True, eq=False)
class Protocol:
    """One experiment, with the measurements that it explains.

    Attributes:
        name: What people call it.
        initial: The values that it starts from.
        preequilibration: If there is one, its initial values. Its steady state replaces the initial states.
        periods: They rise in time.
        times: They rise from the start of the first period, and may end in infinity.
        rows: Its rows among the measurements.
        places: Each row's place in `times`.
    """

    name: str
    initial: Initial
    preequilibration: Initial | None
    periods: list[Period]
    times: list[float]
    rows: Ints
    places: Ints

    @property
    def origin(self) -> float:
        """The time at which the model starts, which initial assignments see."""
        return 0.0 if self.preequilibration else self.periods[0].start


class Trajectory(NamedTuple):
    """An experiment's `outputs` (times, width), led by the time, and their absolute `tolerances` (width,)."""

    outputs: Floats
    tolerances: Floats
    course: Course


class Rest(NamedTuple):
    """The end of a pre-equilibration, and the way there."""

    states: list[float]
    course: Course


class _Assigning:
    """Gives an integrator an experiment's values. Each is of the type that `number` makes."""

    def __init__(self, sbml: Sbml, integrator: Any, number: Callable[[Any], Any]) -> None:
        self._target, self._number = integrator, number
        self._states = [quantity.selector for quantity in sbml.quantities.values() if quantity.is_state]
        self._split = cache(self._split_off_parameters)

    def _assign(self, initial: Initial, known: Floats) -> None:
        indices, places, others = self._split(initial)
        if len(indices):
            self._target.put_parameters(indices, known[places])
        for selector, source in others:
            self._target.put(selector, self._value(source, known))

    def _put_states(self, values: Iterable[Any]) -> None:
        for state, value in zip(self._states, values, strict=True):
            self._target.put(state, value)

    def _begin(self, period: Period, known: Floats) -> None:
        if period.changes:
            self._target.set_time(period.start)
            for selector, value in [(each, self._value(source, known)) for each, source in period.changes]:
                self._target.put(selector, value)

    def _split_off_parameters(self, initial: Initial) -> tuple[Any, Any, Assignments]:
        """Parameters with known values depend on nothing, and setting them together is much faster."""
        indices = self._target.parameters
        direct = {name: at for name, at in initial.assignments if name in indices and isinstance(at, int)}
        others = tuple(each for each in initial.assignments if each[0] not in direct)
        return np.array([indices[name] for name in direct], np.int32), np.array([*direct.values()]), others

    def _value(self, source: Source, known: Floats) -> Any:
        if isinstance(source, int):
            return known[source]
        if isinstance(source, str):
            return self._target.get(source)
        arguments = np.array([self._value(each, known) for each in source.arguments])
        return self._number(source.formula.function(*arguments))


class SbmlSimulator(_Assigning):
    """Runs experiments on one model, and reports the ids `outputs` and then the states behind them."""

    def __init__(self, sbml: Sbml, outputs: Sequence[str], kind: Callable[..., Integrator]) -> None:
        behind = [sbml.states_behind(name) for name in outputs]
        names = [*outputs, *sorted(set().union(*behind) - {*outputs})]
        self.integrator = kind(sbml, ["time", *(sbml.selectors[name] for name in names)])
        super().__init__(sbml, self.integrator, float)
        self.width = 1 + len(names)
        self._ruled = {
            column: [1 + names.index(state) for state in states]
            for column, (name, states) in enumerate(zip(outputs, behind, strict=True), start=1)
            if states - {name}
        }
        integrated = {selector: i for i, selector in enumerate(self.integrator.integrated)}
        # Places among the tolerances, which end in a 0 for whatever is not integrated.
        self._of_states = np.array([integrated.get(selector, -1) for selector in self._states], int)
        self._of_outputs = np.array([integrated.get(selector, -1) for selector in self.integrator.outputs])
        self._tolerances = np.zeros(len(integrated) + 1)
        self._has_switches, self._may_cycle = bool(sbml.switches), any(each.counts for each in sbml.switches)

    def run(
        self, protocols: Sequence[Protocol], known: Floats, settings: Settings, rests: dict[Initial, Rest]
    ) -> Iterator[Trajectory]:
        """Simulate each experiment. The pre-equilibrations that `rests` lacks are added to it.

        Raises:
            SimulationError: Some experiment cannot be simulated.
        """
        integrator = self.integrator
        if settings != integrator.settings:
            integrator.configure(settings)
        for protocol in protocols:
            before, stage = protocol.preequilibration, "pre-equilibration"
            try:
                if before is not None and before not in rests:
                    self._initialise(before, 0.0, known)
                    integrator.hold_timed_events(settings.preequilibration_events is False)
                    rests[before] = Rest(self._settle(0.0, 0.0), integrator.course)
                stage = "simulation"
                self._initialise(protocol.initial, protocol.origin, known)
                if before is not None:
                    self._put_states(rests[before].states)
                outputs = self._trajectory(protocol, known)
                yield Trajectory(outputs, self._tolerances[self._of_outputs], integrator.course)
            except SimulationError as error:
                kind = TooDeepError if integrator.is_held_back() else SimulationError
                raise kind(f"The {stage} of {protocol.name!r} failed. {error}") from None

    def errors(self, simulated: Floats, tolerances: Floats) -> Floats | None:
        """How far the absolute tolerances let each output be off, or None if all are well resolved.

        What a rule computes is taken to be as well resolved as the best of the states behind it, as a sum
        would be, but no better than a state that is small in every measurement.
        """
        sizes = np.abs(simulated)
        if not sizes[sizes < _RESOLVED * tolerances].any():
            return None
        errors = _ERROR * tolerances * (sizes > 0)  # a zero has never been touched, and is exact
        for column, states in self._ruled.items():
            shares = np.where(errors[:, states] > 0, errors[:, states] / sizes[:, states], math.nan)
            share = np.fmax(np.fmin.reduce(shares, axis=1), np.fmax.reduce(np.fmin.reduce(shares, axis=0)))
            errors[:, column] = np.nan_to_num(sizes[:, column] * share)
        return errors

    def _initialise(self, initial: Initial, time: float, known: Floats) -> None:
        self.integrator.reset(time)
        self.integrator.hold_timed_events(False)
        self._assign(initial, known)
        self._tolerances[:-1] = self.integrator.scale_tolerances()

    def _trajectory(self, protocol: Protocol, known: Floats) -> Floats:
        integrator, periods = self.integrator, protocol.periods
        to_rest = protocol.times[-1] == math.inf
        times = protocol.times[:-1] if to_rest else protocol.times
        parts, done = [], 0
        for i, (start, _) in enumerate(periods):
            self._begin(periods[i], known)
            if i + 1 < len(periods):
                # What happens at the very time of a change comes after it.
                following = periods[i + 1].start
                end, due = math.nextafter(following, -math.inf), bisect_left(times, following)
            else:
                end, due = max(start, times[-1]), len(times)
            parts.append(integrator.advance(start, end, times[done:due], integrator.settings.max_step))
            done = due
        if to_rest:
            stretches = integrator.stretches(end, _SETTLING_TIMES[-1]) if self._has_switches else None
            self._settle(end, stretches[-1][0] if stretches else end, alone=len(times) == 1)
            parts.append(np.array([[*map(integrator.get, integrator.outputs)]]))
        trajectory = parts[0] if len(parts) == 1 else np.concatenate(parts)
        trajectory[:, 0] = protocol.times  # the steps add up to them only within rounding
        return trajectory

    def _settle(self, now: float, last_switch: float, alone: bool = False) -> list[float]:
        """Move on to a steady state after `last_switch`, and return it. It may be measured `alone`."""
        integrator, settings = self.integrator, self.integrator.settings
        cycling = self._may_cycle and integrator.stretches(now, _SETTLING_TIMES[-1]) is None
        seen: list[list[float]] = []

        def visit() -> None:
            seen.append([*map(integrator.get, self._states)])

        visit()
        moved, tolerances = None, self._tolerances[self._of_states]
        for later in (_SETTLING_TIMES * max(1.0, now)).tolist():
            del seen[:-1]
            amounts = None if moved is None else integrator.amounts()
            try:
                max_step = max(settings.max_step, (later - now) / _SETTLING_STEPS)
                integrator.advance(now, later, [], max_step, visit)
            except SimulationError as error:
                raise SimulationError(f"No steady state was reached. {_RESTLESS} {error}") from None
            visit()
            states = np.array(seen)
            step = np.abs(states - states[-1]).max(axis=0)
            if amounts is not None and now >= last_switch and not (cycling and len(seen) < _SWITCHES_SEEN):
                # A state that dies away as a power of time never stops moving in proportion to its value.
                noise = np.where(step < moved, _FADED, _ERROR) * tolerances
                allowed = _settled_within(settings) * np.abs(states[-1]) + noise
                if (step <= allowed).all() and not self._drifts(amounts, later - now):
                    if alone:  # its last move then says better than atol how close it is
                        self._tolerances[self._of_states] = np.minimum(tolerances, step)
                    return seen[-1]
            now, moved = later, step
        raise SimulationError(
            f"No steady state was reached by time {now:.3g}. Check that whatever is produced is also removed."
        )

    def _drifts(self, earlier: Floats, span: float) -> bool:
        """Whether some state, however little it has moved in this span of time, is not slowing down."""
        integrator = self.integrator
        amounts, rates = integrator.amounts(), integrator.rates()
        # A much larger ratio belongs to a fast state, which is off its rest by no more than its error.
        ratio = rates * span / (amounts - earlier)
        if not (moving := (ratio > 0.5) & (ratio < 300)).any():
            return False
        # Rounding alone makes a conserved sum drift, in proportion to how fast its parts turn over.
        nudges = 1e-6 * np.cos(np.arange(len(amounts))) * amounts
        integrator.put_amounts(amounts + nudges)
        turnover = np.abs((integrator.rates() - rates) / amounts)[amounts != 0].max(initial=0) / 1e-6
        integrator.put_amounts(amounts)
        return bool((np.abs(rates) > _ROUNDING * turnover * np.abs(amounts))[moving].any())


class Follower(_Assigning):
    """Repeats a centre's experiments at other points, on the centre's steps.

    In each `known` (points, values), the first point is the centre. Where its steps do not suit a point, that
    point's results are NaN.
    """

    def __init__(self, sbml: Sbml, leader: CompiledIntegrator) -> None:
        self._integrator = LaneIntegrator(leader)
        super().__init__(sbml, self._integrator, np.asarray)

    def rest(self, before: Initial, course: Course, known: Floats, settings: Settings) -> Floats:
        """(points, states) after a pre-equilibration."""
        if not _can_follow(course):
            return np.full((len(known), len(self._states)), math.nan)
        self._initialise(before, 0.0, known)
        self._settle(course, settings)
        return out_of_lanes(np.stack([*map(self._integrator.get, self._states)], axis=1), len(known))

    def outputs(
        self, protocol: Protocol, centre: Trajectory, known: Floats, rests: Floats | None, settings: Settings
    ) -> Floats:
        """(points, times, width), from the states (points, states) after any pre-equilibration."""
        if not _can_follow(centre.course):
            return np.full((len(known), *centre.outputs.shape), math.nan)
        in_lanes, parts = self._initialise(protocol.initial, protocol.origin, known), []
        if rests is not None:
            self._put_states(into_lanes(rests).swapaxes(0, 1))
        for period, stretches in zip(protocol.periods, centre.course, strict=False):
            self._begin(period, in_lanes)
            parts += [each[:, :-1] for each in self._integrator.advance(stretches, settings.rtol)]
        if settling := centre.course[len(protocol.periods) :]:
            parts.append(self._settle(settling, settings))
        return out_of_lanes(np.concatenate(parts, axis=1), len(known))

    def _initialise(self, initial: Initial, time: float, known: Floats) -> Floats:
        """Returns `known` as (values, groups, LANES)."""
        known = into_lanes(known).swapaxes(0, 1)
        self._integrator.reset(time, groups=known.shape[1])
        self._assign(initial, known)
        return known

    def _settle(self, course: Course, settings: Settings) -> Floats:
        """Returns the outputs at the end. A point may need longer than a centre that began at rest."""
        integrator = self._integrator
        for stretches in course:
            earlier = integrator.amounts.copy()
            outputs = integrator.advance(stretches, settings.rtol)[-1]
        allowed = _settled_within(settings) * np.abs(earlier) + _FADED * stretches[-1].atol[:, None]
        moving = np.count_nonzero(np.abs(integrator.amounts - earlier) > 2 * allowed, axis=1) > 0
        integrator.give_up(moving)
        return np.where(moving[:, None, None], math.nan, outputs[:, -1:])


def _can_follow(course: Course) -> bool:
    return bool(course) and all(can_follow(stretch.log) for stretches in course for stretch in stretches)


def _settled_within(settings: Settings) -> float:
    return max(_SETTLED_WITHIN, 10 * settings.rtol)
