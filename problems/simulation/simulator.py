"""Integrating ordinary differential equations, stiff or not, for a batch of points at once."""

import math
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from eacop.arrays import Floats, Ints
from eacop.errors import InputError
from eacop.problems.simulation import equations
from eacop.problems.simulation.driver import METHODS, workspace
from eacop.problems.simulation.equations import ModelFunction, native
from eacop.problems.simulation.kernels import Structure, integrator

MOST_STEPS = 10_000_000
_STRICT_STEPS = 100_000

_FAILURES = {
    equations.TOO_MANY_STEPS: "it needs more than {:,} steps. Raise max_steps, or loosen rtol",
    equations.STEP_VANISHED: (
        "a state grows without limit, or a formula is not a number there. Look for a division by zero, and "
        "for a root or a logarithm of a negative value"
    ),
    equations.CHATTERING: (
        "a condition in the rates switches back and forth without end. Smooth it, as in S / (S + 0.001) for "
        "S > 0, or switch on and off at different values, with two events"
    ),
    equations.ENDLESS_EVENT: (
        "an event fires without end. Let it move the states well away from its condition, or repeat it "
        "less often"
    ),
    equations.UNSOLVABLE: (
        "no solution of the algebraic equations was found. Check them, or give closer guesses"
    ),
}


class Simulation(NamedTuple):
    """A batch of solutions. Every value of a point that could not be integrated is NaN.

    Attributes:
        states: (points, times, states)
        peaks: (points, watched) the largest value of each watched quantity, from start to end.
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

    rates: ModelFunction
    times: ArrayLike
    _: KW_ONLY
    start: float = 0.0
    switches: ArrayLike = ()
    watch: ModelFunction | None = None
    watched: int = 0
    method: Literal["auto", "non-stiff", "stiff"] = "auto"
    rtol: float = 1e-8
    atol: ArrayLike = 1e-10
    max_steps: int = 50_000
    max_step: float = math.inf
    strict: bool = False
    landmarks: ModelFunction | None = None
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
        # Compile now, so that no evaluation is charged for it.
        _ = self._addresses, self.structure and self.structure.compiled
        integrator(self.structure is not None)

    def run(
        self, initial: ArrayLike, parameters: Floats | None = None, controls: Floats | None = None
    ) -> Simulation:
        """Integrate a batch. A point's result does not depend on the others.

        Args:
            initial: (points, states), or (states,) for all points.
            parameters: (points, parameters)
            controls: (points, switches + 1, controls), or one such row for all points of `parameters`.
        """
        (states, peaks, steps), _ = self._integrate(initial, parameters, controls)
        failed = steps < 0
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

    def slacks(self, initial: ArrayLike, states: Floats) -> Floats:
        """(points, 1, states) how far errors may have moved these results of `run`."""
        sizes = np.maximum(np.abs(states).max(axis=1), np.abs(initial))
        return self.slack * (np.asarray(self.atol) + self.rtol * sizes)[:, None]

    def _integrate(
        self, initial: ArrayLike, parameters: Floats | None, controls: Floats | None
    ) -> tuple[Simulation, float]:
        stops, pieces, positions, control_steps = self._schedule
        initial = np.asarray(initial, dtype=float)
        batched = parameters if parameters is not None else controls
        points, size = len(np.atleast_2d(initial) if batched is None else batched), initial.shape[-1]
        parameters = np.empty((points, 0)) if parameters is None else np.array(parameters, float, order="C")
        controls = (
            np.empty((1, control_steps, 0)) if controls is None else np.array(controls, float, order="C")
        )
        if controls.shape[:-1] not in ((points, control_steps), (1, control_steps)):
            raise InputError(
                f"controls has shape {controls.shape}. Give ({points}, {control_steps}, controls)."
            )

        states, steps = np.empty((points, len(stops), size)), np.empty(points, np.int64)
        peaks = np.full((points, self.watched), -np.inf)
        span, structure = stops.item(-1) - self.start, self.structure
        forced = int(span / self.max_step)
        strict_steps = _STRICT_STEPS + forced + len(stops) if self.strict else 0
        time = integrator(structure is not None)(
            structure and structure.arguments(size, span),
            *self._addresses,
            METHODS.index("stiff" if structure and structure.algebraic else self.method),
            self.max_steps + (strict_steps or forced),
            strict_steps,
            float(self.max_step),
            float(self.slack),
            float(self.rtol),
            np.full(size, self.atol, float),
            stops,
            pieces,
            np.full((points, size), initial),
            parameters,
            controls,
            states,
            peaks,
            steps,
            np.empty(controls.shape[2] + size * self.reads_slack),
            np.empty((2, self.marked)),
            *workspace(size, self.watched),
        )
        return Simulation(states.take(positions, axis=1), peaks, steps), time

    @property
    def _addresses(self) -> list[int]:
        return [native(each or self.rates).address for each in (self.rates, self.watch, self.landmarks)]

    @cached_property
    def _schedule(self) -> tuple[Floats, Ints, Ints, int]:
        """Where steps must end, the control step that follows each, and the place of each of `times`."""
        times, switches = np.asarray(self.times, dtype=float), np.asarray(self.switches, dtype=float)
        stops = np.unique(np.concatenate([[self.start], times, switches[switches < times.max()]]))
        pieces = np.searchsorted(switches, stops, side="right")
        return stops, pieces, np.searchsorted(stops, times), len(switches) + 1
