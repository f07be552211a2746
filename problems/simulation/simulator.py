"""Integrating ordinary differential equations, stiff or not, for a batch of points at once."""

from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from eacop.arrays import Floats, Ints
from eacop.errors import InputError
from eacop.problems.simulation.driver import METHODS, integrate, workspace
from eacop.problems.simulation.equations import ModelFunction, native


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
        max_steps: A point that needs more steps fails.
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
        # Compile now, so that no evaluation is charged for it.
        native(self.rates), native(self.watch or self.rates)

    def run(
        self, initial: ArrayLike, parameters: Floats | None = None, controls: Floats | None = None
    ) -> Simulation:
        """Integrate a batch. A point's result does not depend on the others.

        Args:
            initial: (points, states), or (states,) for all points.
            parameters: (points, parameters)
            controls: (points, switches + 1, controls)
        """
        stops, pieces, positions, control_steps = self._schedule
        initial = np.asarray(initial, dtype=float)
        batched = parameters if parameters is not None else controls
        points, size = len(np.atleast_2d(initial) if batched is None else batched), initial.shape[-1]
        parameters = np.empty((points, 0)) if parameters is None else np.array(parameters, float, order="C")
        controls = (
            np.empty((points, control_steps, 0)) if controls is None else np.array(controls, float, order="C")
        )
        if controls.shape[:-1] != (points, control_steps):
            raise InputError(
                f"controls has shape {controls.shape}. Give ({points}, {control_steps}, controls)."
            )

        states, steps = np.empty((points, len(stops), size)), np.empty(points, np.int64)
        peaks = np.full((points, self.watched), -np.inf)
        integrate(
            native(self.rates).address,
            native(self.watch or self.rates).address,
            METHODS.index(self.method),
            self.max_steps,
            self.rtol,
            np.full(size, self.atol, float),
            stops,
            pieces,
            np.full((points, size), initial),
            parameters,
            controls,
            states,
            peaks,
            steps,
            np.empty(controls.shape[2]),
            *workspace(size, self.watched),
        )
        failed = steps < 0
        if np.count_nonzero(failed):
            states[failed] = peaks[failed] = np.nan
        return Simulation(states.take(positions, axis=1), peaks, steps)

    @cached_property
    def _schedule(self) -> tuple[Floats, Ints, Ints, int]:
        """Where steps must end, the control step that leads to each, and the place of each of `times`."""
        times, switches = np.asarray(self.times, dtype=float), np.asarray(self.switches, dtype=float)
        stops = np.unique(np.concatenate([[self.start], times, switches[switches < times.max()]]))
        return stops, np.searchsorted(switches, stops), np.searchsorted(stops, times), len(switches) + 1
