"""What the fed-batch reactors share: feeds that are constant on equal steps, and how a solution is shown."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from eacop.arrays import Floats
from eacop.problem import Outcome, Problem
from eacop.problems.simulation import Simulator
from eacop.problems.simulation.model import ModelFunction
from eacop.problems.suites.bio.panels import PlottedQuantity, control_panel, state_panel
from eacop.problems.suites.entry import Entry, described
from eacop.views import Panel

_TIME = "Time (h)"


class Batches(NamedTuple):
    """Final states (states, points), peaks (watched, points) and feeds (points, steps, feeds)."""

    final: Floats
    peaks: Floats
    feeds: Floats


@dataclass(frozen=True)
class Reactor:
    """A fed-batch model. Its variables are each step of the first feed, then each of the next.

    Attributes:
        rates: See `Simulator`, also for `watch` and `watched`.
        outcome: The objective and the constraints of simulated batches.
        hours: The length of a batch.
        initial: The states at the start.
        states: What they are.
        feeds: What the controls are. Their limits are the bounds.
    """

    rates: ModelFunction
    outcome: Callable[[Batches], Outcome]
    hours: float
    initial: tuple[float, ...]
    states: tuple[PlottedQuantity, ...]
    feeds: tuple[PlottedQuantity, ...]
    constraint_names: tuple[str, ...] = ()
    watch: ModelFunction | None = None
    watched: int = 0

    def problem(self, entry: Entry) -> Problem:
        steps = entry.dimension // len(self.feeds)
        switches = np.linspace(0, self.hours, steps + 1)[1:-1]
        simulator = Simulator(
            self.rates, [self.hours], switches=switches, watch=self.watch, watched=self.watched
        )
        return described(
            entry,
            partial(self._evaluate, simulator),
            [feed.limits for feed in self.feeds for _ in range(steps)],
            names=[f"{feed.name} {step + 1}" for feed in self.feeds for step in range(steps)],
            units=[feed.unit for feed in self.feeds for _ in range(steps)],
            constraint_names=self.constraint_names,
            view=partial(self._view, simulator),
        )

    def _controls(self, x: Floats) -> Floats:
        return x.reshape(len(x), len(self.feeds), -1).transpose(0, 2, 1)

    def _evaluate(self, simulator: Simulator, x: Floats) -> Outcome:
        feeds = self._controls(x)
        states, peaks, _ = simulator.run(self.initial, controls=feeds)
        return self.outcome(Batches(states[:, 0].T, peaks.T, feeds))

    def _view(self, simulator: Simulator, x: Floats) -> list[Panel]:
        feeds = self._controls(np.atleast_2d(x))
        times = np.linspace(0, self.hours, 721)
        states = replace(simulator, times=times).run(self.initial, controls=feeds).states[0]
        return [
            *(
                control_panel(feed, _TIME, self.hours, u)
                for feed, u in zip(self.feeds, feeds[0].T, strict=True)
            ),
            *(state_panel(state, _TIME, times, y) for state, y in zip(self.states, states.T, strict=True)),
        ]
