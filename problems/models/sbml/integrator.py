"""What both integrators of an SBML model share: its values by selector, its tolerances and its switches."""

import math
from abc import ABC, abstractmethod
from bisect import bisect_right
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from eacop.arrays import Floats, Ints
from eacop.problems.models.sbml import switches
from eacop.problems.models.sbml.model import Sbml
from eacop.problems.models.sbml.rewriting import FIRST, LAST, TIMED_HELD
from eacop.problems.models.sbml.settings import DEPTHS, PLACE, Settings

INSTANT = 1e-14  # as a share of the time: too short to integrate over
_SMALL = 0.01  # a state that starts below this gets a lower atol, in proportion
_TINY = 1e-12  # no state is taken to be smaller than this share of the largest
_LEAST_ATOL = 1e-140  # the square of an error in such units must not overflow
_LEAST_RTOL = 1e-8  # the differences of libroadrunner's Jacobian are no smaller
_STRETCHES_KEPT = 1000
_TRIALS = 48
_GONE, _TRACE = 1e-13, 1e-7  # the made-up values between which a vanishing state's slopes are taken
_ADVICE = "Check whether a state grows without limit or leaves a formula's domain there"


class SimulationError(RuntimeError):
    """The model cannot be simulated at these parameter values. The message has the cause and the remedy."""


class Stretch(NamedTuple):
    """How the compiled integrator crossed a time without a switch, with the values that it set itself."""

    log: Floats
    atol: Floats
    own: Floats


Course = list[list[Stretch]]
"""The stretches of each `advance`."""


class Integrator(ABC):
    """Holds one model's present values, and moves them through time.

    Attributes:
        get: Gives a selector's value.
        put: Sets a selector's value.
        parameters: The index of each parameter, for `put_parameters`.
        put_parameters: Sets many parameters at once, from arrays of indices and of values.
        states: The ids that have a rate.
        integrated: Their selectors.
        growing: Those of them that can grow from almost nothing.
        course: The one since the last `reset`. It stays empty with libroadrunner.
    """

    get: Callable[..., Any]
    put: Callable[..., None]
    parameters: dict[str, int]
    put_parameters: Callable[..., None]
    growing: Collection[str] = ()

    def __init__(self, sbml: Sbml, outputs: Sequence[str], states: Sequence[str]) -> None:
        self._sbml, self.outputs, self.states = sbml, outputs, states
        self._confined = bool(sbml.switches or sbml.events)
        self.integrated = [sbml.quantities[name].selector for name in states]
        self._compartments = [sbml.quantities[name].compartment for name in states]
        self._volumes = sorted(set(self._compartments) - {""})
        atols = enumerate(map(switches.ATOL.format, states))
        self._told = {i: name for i, name in atols if name in sbml.quantities}
        self._constants = sorted({name for switch in sbml.switches for name in switch.constants})
        self._stretches: dict[tuple[float, ...], list[tuple[float, float]] | None] = {}
        self._plain = self._used = [0.0] * len(states)  # atol without the settings' depth, and with it
        self.course: Course = []
        self.configure(Settings())

    def configure(self, settings: Settings) -> None:
        self.settings = settings

    def reset(self, time: float) -> None:
        """Forget the last simulation. The caller gives every initial value."""
        self.course = []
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
        deep, others = DEPTHS[self.settings.depth]
        self._plain = self._used = tolerances
        if self.growing or others < 1:
            factors = (deep if name in self.growing else others for name in self.states)
            self._used = [max(a * b, _LEAST_ATOL) for a, b in zip(tolerances, factors, strict=True)]
        for i, name in self._told.items():
            self.put(name, tolerances[i])
            self.put(switches.RTOL, max(self.settings.rtol, _LEAST_RTOL))
        volumes = {name: abs(self.get(name)) for name in self._volumes}
        self._set_tolerances([volumes.get(name, 1.0) for name in self._compartments])
        return tolerances

    def amounts(self) -> Floats:
        """The value of each of `states`, as an amount if it is a species."""
        return np.array([*map(self.get, self.states)])

    def put_amounts(self, amounts: Floats) -> None:
        for state, amount in zip(self.states, amounts.tolist(), strict=True):
            self.put(state, amount)

    def is_held_back(self) -> bool:
        """Whether the settings' depth makes a difference to the error allowed in the present states."""
        sizes = (abs(self.get(selector)) * self.settings.rtol for selector in self.integrated)
        return any(
            used < plain and not size > plain
            for used, plain, size in zip(self._used, self._plain, sizes, strict=True)
        )

    @contextmanager
    def borrowed(self, *others: "Integrator") -> Iterator[None]:
        """Afterwards it has its present values again, and so do the `others`."""
        values = {each.selector: self.get(each.selector) for each in self._sbml.quantities.values()}
        try:
            yield
        finally:
            for integrator in (self, *others):
                for selector, value in values.items():
                    integrator.put(selector, value)

    @np.errstate(all="ignore")
    def find_growing(self) -> set[str]:
        """The states that multiply, alone or in a cycle, when they are almost gone at some made-up point.

        However little is left of those decides what happens later, so atol must not apply to them.
        """
        found, rng = set[str](), np.random.default_rng(0)
        with self.borrowed():
            for share in np.linspace(0.1, 1, _TRIALS if self.states else 0):
                for quantity in self._sbml.quantities.values():
                    self.put(quantity.selector, rng.lognormal(0, 1.5))
                self.set_time(10 ** rng.uniform(-2, 4))
                if len(gone := np.flatnonzero(rng.random(len(self.states)) < share)):
                    slopes = self._slopes_at_zero(gone)
                    found.update(self.states[gone[i]] for i in _multiplying(slopes))
        return found

    def _slopes_at_zero(self, gone: Ints) -> Floats:
        """How each of these states promotes the others and itself. One that the rest feed is in no cycle."""
        present = self.amounts()
        for selector in self.integrated:
            self.put(selector, _GONE)
        sources, present[gone] = self.rates(), self.amounts()[gone]
        self.put_amounts(present)
        columns, rates = [], self.rates()
        for i in gone:
            self.put(self.integrated[i], _TRACE)
            columns.append((self.rates() - rates)[gone] / _TRACE)
            self.put(self.integrated[i], _GONE)
        slopes = np.nan_to_num(np.transpose(columns), posinf=0, neginf=0)
        starved = ~(rates - sources > _TRACE)[gone, None]
        return np.where(np.eye(len(gone), dtype=bool), slopes, np.maximum(slopes, 0) * starved)

    def hold_timed_events(self, held: bool) -> None:
        if self._sbml.timed_events:
            self.put(TIMED_HELD, float(held))

    def advance(
        self,
        start: float,
        end: float,
        times: list[float],
        max_step: float,
        visit: Callable[[], None] | None = None,
    ) -> Floats:
        """Move from `start` to `end`. Returns (times, outputs) for rising `times` between the two.

        Args:
            visit: It is called at each switch of the inputs, after any events there.
        """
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
        trajectories, done = [], 0
        for first, last in stretches:
            self.put(FIRST, first)
            self.put(LAST, last)
            if visit and first > start:
                self._integrate(first, first, [])
                visit()
            due = bisect_right(times, last)
            trajectories.append(self._integrate(first, last, times[done:due]))
            done = due
        return trajectories[0] if len(trajectories) == 1 else np.concatenate(trajectories)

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
    def rates(self) -> Floats:
        """How fast each of `states` changes, in amounts if it is a species."""

    @abstractmethod
    def _set_clock(self, time: float) -> None: ...

    @abstractmethod
    def _set_tolerances(self, volumes: list[float]) -> None:
        """Take note of `_used` and `_plain`. The `volumes` turn them into amounts."""

    @abstractmethod
    def _prepare(self, start: float, end: float, max_step: float) -> None:
        """Take note of what `advance` has been asked."""

    @abstractmethod
    def _integrate(self, start: float, end: float, times: list[float]) -> Floats:
        """Like `advance`, for a stretch without a switch."""


def _multiplying(slopes: Floats) -> Iterator[int]:
    """The members of each cycle of states that promote each other, if it gains more than it loses."""
    count, cycles = connected_components(slopes != 0, connection="strong")
    for members in (np.flatnonzero(cycles == cycle) for cycle in range(count)):
        block = slopes[np.ix_(members, members)]
        if np.linalg.eigvals(block).real.max() > 1e-4 * np.abs(block).max():
            yield from members.tolist()
