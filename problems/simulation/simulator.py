"""Integrating ordinary differential equations, stiff or not, for a batch of points at once."""

import math
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from eacop.arrays import Floats, Ints
from eacop.errors import InputError
from eacop.problems.expressions.compiler import Function
from eacop.problems.simulation import model
from eacop.problems.simulation.algebraic import ROOM
from eacop.problems.simulation.model import Guard, ModelFunction, native
from eacop.problems.simulation.stepping import METHODS, Kind, batch_kernel, batch_workspace

MOST_STEPS = 10_000_000
_STRICT_STEPS = 100_000
_NO_LOG = model.empty_log(0)

_FAILURES = {
    model.TOO_MANY_STEPS: (
        "it needs more than {:,} steps. Raise the maximum steps (max_steps), or loosen the relative "
        "tolerance (rtol)"
    ),
    model.STEP_VANISHED: (
        "a state grows without limit, or a formula is not a number there. Look for a division by zero, and "
        "for a root or a logarithm of a negative value"
    ),
    model.CHATTERING: (
        "a condition in the rates switches back and forth without end. Smooth it, as in S / (S + 0.001) for "
        "S > 0, or switch on and off at different values, with two events"
    ),
    model.ENDLESS_EVENT: (
        "an event fires without end. Let it move the states well away from its condition, or repeat it "
        "less often"
    ),
    model.UNSOLVABLE: (
        "no solution of the algebraic equations was found. Check them, or give closer guesses"
    ),
}


@dataclass(frozen=True, eq=False)
class Structure:
    """A model's switches, events and algebraic equations. The functions take `rates`' arguments.

    Attributes:
        guards: Writes the least and the greatest value of each guard in turn. `y` holds those of each state
            in turn, and then the end of the time that begins at `t`.
        kinds: One for each guard.
        events: How many of the first guards belong to events, which fire whenever their guard rises.
        jump: Writes the states after an event. `y` holds the states, and then the event's number.
        algebraic: How many of the last states are algebraic. `rates` writes their residuals, and their
            initial values are guesses.
        derivative: Writes how fast the residuals change, in the same places. `y` holds the states, and then
            how fast each of those changes.
    """

    guards: Function | None = None
    kinds: tuple[Guard, ...] = ()
    events: int = 0
    jump: Function | None = None
    algebraic: int = 0
    derivative: Function | None = None

    def arguments(self, states: int, span: float) -> tuple[Any, ...]:
        """What `as_hybrid` takes."""
        m, count = self.algebraic, len(self.kinds)
        newton = np.zeros((ROOM + m, m)) if m else None
        room = np.zeros((6, 2 * max(count, states) + 1)), newton, np.zeros(m, np.int64)
        return (*self.addresses, count, self.events, m), Guard.STATE in self.kinds, span, self._kinds, *room

    @property
    def addresses(self) -> list[int]:
        return [each.address if each else 0 for each in (self.guards, self.jump, self.derivative)]

    @cached_property
    def _kinds(self) -> Ints:
        return np.array(self.kinds, np.int64)


class Simulation(NamedTuple):
    """A batch of solutions. Every value of a point that could not be integrated is NaN.

    Attributes:
        states: (points, times, states)
        peaks: (points, watched) the largest value of each watched quantity, from start to end.
            With `Simulator.stepwise` it is (points, intervals, 3, watched): for each interval between two
            times or switches, the value at its start, the largest value, and the value at its end.
        steps: (points,) steps tried; -1 for a failed point.
    """

    states: Floats
    peaks: Floats
    steps: Ints


@dataclass(frozen=True, eq=False)
class Simulator:
    """A model and the times at which its states are wanted.

    `rates` and `watch` are plain functions `(t, y, p, u, out)` that numba can compile. They read
    states `y[i]`, parameters `p[i]` and controls `u[i]` by index, and write every `out[i]`.

    Attributes:
        rates: Writes the derivative of each state.
        times: When to report the states. Any order, repeats allowed, none before `start`.
        start: The time of the initial state.
        switches: The increasing times at which the controls take their next value.
        watch: Writes the quantities whose maxima over time are wanted.
        watched: How many those are.
        stepwise: Give those maxima for each interval, and not for the whole time.
        method: "auto" moves between the other two as the stiffness changes.
        rtol: Relative tolerance of a step.
        atol: Absolute tolerance, for all states or for each.
        max_steps: A point that needs more steps fails. Steps that `times` or `max_step` force do not count.
        max_step: The longest step.
        strict: Control the relative error of states far below `atol` too, and close in on each landmark.
        landmarks: Writes values that change where a smooth pulse may lie.
        marked: How many those are.
        slack: How far errors may have moved a state, in tolerances at the largest size that it has had.
        reads_slack: The functions find each state's slack in `u`, after the controls.
        structure: Switches, events and algebraic equations, which equation models derive from their formulas.
    """

    rates: ModelFunction | Function
    times: ArrayLike
    _: KW_ONLY
    start: float = 0.0
    switches: ArrayLike = ()
    watch: ModelFunction | Function | None = None
    watched: int = 0
    stepwise: bool = False
    method: Literal["auto", "non-stiff", "stiff"] = "auto"
    rtol: float = 1e-8
    atol: ArrayLike = 1e-10
    max_steps: int = 50_000
    max_step: float = math.inf
    strict: bool = False
    landmarks: ModelFunction | Function | None = None
    marked: int = 0
    slack: float = 30.0
    reads_slack: bool = False
    structure: Structure | None = None

    def __post_init__(self) -> None:
        times = np.asarray(self.times, dtype=float)
        if times.ndim != 1 or not times.size or not (np.isfinite(times) & (times >= self.start)).all():
            raise InputError(f"times must be a list of finite times, none before the start, {self.start:g}.")
        if not (np.diff(self.switches, prepend=self.start) > 0).all():
            raise InputError(f"switches must increase, and come after the start, {self.start:g}.")
        if self.method not in METHODS:
            raise InputError(f"method is {self.method!r}. Use one of {', '.join(METHODS)}.")
        if not (self.rtol > 0 and (np.asarray(self.atol) > 0).all()):
            raise InputError(f"rtol is {self.rtol} and atol is {self.atol}. Give tolerances above zero.")
        if (self.watch is None) != (self.watched == 0):
            raise InputError("Give watch and watched together: a function, and how many values it writes.")
        if not self.max_step * MOST_STEPS > times.max() - self.start:
            raise InputError(
                f"max_step is {self.max_step:g}. Give a longer one, which needs at most {MOST_STEPS:,} steps."
            )
        # Compile now, so that no evaluation is charged for it. numba goes first, and prepares LLVM.
        batch_kernel(self._kind)
        _ = self._addresses, self.structure and self.structure.addresses

    def run(
        self, initial: ArrayLike, parameters: Floats | None = None, controls: Floats | None = None
    ) -> Simulation:
        """Integrate a batch. A point's result does not depend on the others.

        A point that differs from the one before it only in its later controls is integrated only from there.

        Args:
            initial: (points, states), or (states,) for all points.
            parameters: (points, parameters)
            controls: (points, switches + 1, controls), or one such row for all points of `parameters`.
        """
        (states, peaks, steps), _ = self._integrate(initial, parameters, controls)
        failed, peaks = steps < 0, peaks[:, 1:]
        if not self.stepwise:
            peaks = peaks[:, :, 1].max(axis=1, initial=-math.inf) if self.watched else states[:, 0, :0]
        if np.count_nonzero(failed):
            states[failed] = peaks[failed] = np.nan
            steps[failed] = -1
        return Simulation(states, peaks, steps)

    def failure(
        self, initial: ArrayLike, parameters: Floats | None = None, controls: Floats | None = None
    ) -> tuple[float, str]:
        """The time at which one point ends, and the cause with its remedy if it fails."""
        simulation, time = self._integrate(initial, parameters, controls)
        return time, _FAILURES.get(simulation.steps.item(), "").format(self.max_steps)

    def logged(self, initial: Floats, parameters: Floats, controls: Floats | None) -> tuple[Floats, Floats]:
        """For one point as `run` takes it, the states (times, states) and the entries of its log."""
        simulation, _ = self._integrate(initial, parameters, controls, log := model.empty_log())
        if simulation.steps[0] < 0:
            return np.nan * simulation.states[0], np.full((1, 3), model.OTHER)
        return simulation.states[0], model.entries(log)

    def slacks(self, initial: ArrayLike, states: Floats) -> Floats:
        """(points, 1, states) how far errors may have moved these results of `run`."""
        sizes = np.maximum(np.abs(states).max(axis=1), np.abs(initial))
        return self.slack * (np.asarray(self.atol) + self.rtol * sizes)[:, None]

    def _integrate(
        self, initial: ArrayLike, parameters: Floats | None, controls: Floats | None, log: Floats = _NO_LOG
    ) -> tuple[Simulation, float]:
        stops, pieces, positions, control_steps = self._schedule
        initial = np.array(initial, float, order="C", ndmin=2)
        batched = parameters if parameters is not None else controls
        points, size = len(initial if batched is None else batched), initial.shape[1]
        parameters = np.empty((points, 0)) if parameters is None else np.array(parameters, float, order="C")
        controls = (
            np.empty((1, control_steps, 0)) if controls is None else np.array(controls, float, order="C")
        )
        if len(initial) not in (points, 1):
            raise InputError(f"initial has shape {initial.shape}. Give ({points}, states) or (states,).")
        if controls.shape[:-1] not in ((points, control_steps), (1, control_steps)):
            raise InputError(
                f"controls has shape {controls.shape}. Give ({points}, {control_steps}, controls)."
            )

        states, steps = np.empty((points, len(stops), size)), np.empty(points, np.int64)
        peaks = np.empty((points, len(stops), 3, self.watched))
        atol = np.empty(size)
        atol[:] = self.atol
        structure = self.structure and self.structure.arguments(size, stops.item(-1) - self.start)
        inputs = controls.shape[2] + (size if self.reads_slack else 0)
        time = batch_kernel(self._kind)(
            structure,
            *self._addresses,
            *self._settings,
            atol,
            stops,
            pieces,
            initial,
            parameters,
            controls,
            _shared_stops(initial, parameters, controls, pieces),
            states,
            peaks,
            steps,
            log,
            np.empty(inputs),
            np.empty((2, self.marked)),
            *batch_workspace(self._kind, structure, size, inputs, self.watched),
        )
        return Simulation(states.take(positions, axis=1), peaks, steps), time

    @cached_property
    def _kind(self) -> Kind:
        parts, peaks = self.structure or Structure(), self.watched > 0
        curve = peaks or Guard.STATE in parts.kinds
        return Kind(self.structure is not None, parts.algebraic > 0, curve, peaks)

    @property
    def _addresses(self) -> list[int]:
        return [native(each or self.rates).address for each in (self.rates, self.watch, self.landmarks)]

    @cached_property
    def _settings(self) -> tuple[int, int, int, float, float, float]:
        """As `batch_kernel` takes them, from the method to the relative tolerance."""
        stops = self._schedule[0]
        method = METHODS.index("stiff" if self.structure and self.structure.algebraic else self.method)
        forced = int((stops.item(-1) - self.start) / self.max_step)
        strict_steps = _STRICT_STEPS + forced + len(stops) if self.strict else 0
        max_steps = self.max_steps + (strict_steps or forced)
        return method, max_steps, strict_steps, float(self.max_step), float(self.slack), float(self.rtol)

    @cached_property
    def _schedule(self) -> tuple[Floats, Ints, Ints, int]:
        """Where steps must end, the control step that follows each, and the place of each of `times`."""
        times, switches = np.asarray(self.times, dtype=float), np.asarray(self.switches, dtype=float)
        stops = np.unique(np.concatenate([[self.start], times, switches[switches < times.max()]]))
        pieces = np.searchsorted(switches, stops, side="right")
        return stops, pieces, np.searchsorted(stops, times), len(switches) + 1


def _shared_stops(initial: Floats, parameters: Floats, controls: Floats, pieces: Ints) -> Ints:
    """(points,) how many of the first stops each point passes exactly as the next point does."""
    shared = np.zeros(len(parameters), np.int64)
    if len(controls) > 1 and controls.size:
        rows = controls.reshape(len(controls), -1)
        first_change = (rows[1:] != rows[:-1]).argmax(axis=1)
        shared[:-1] = pieces.searchsorted(first_change // controls.shape[2])
        for each in (initial, parameters):
            if len(each) > 1 and each.size:
                shared[:-1] *= (each[1:] == each[:-1]).all(axis=1)
    return shared
