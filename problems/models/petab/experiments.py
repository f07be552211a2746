"""All the experiments of a PEtab problem at a point, simulating only those that its parameters change."""

import threading
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property, lru_cache
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from eacop.arrays import Floats, Mask
from eacop.problems.expressions.graph import TooLargeError
from eacop.problems.models.petab.design import Design
from eacop.problems.models.petab.likelihood import Cells
from eacop.problems.models.petab.simulator import Follower, Initial, Protocol, Rest, SbmlSimulator, Trajectory
from eacop.problems.models.sbml.compiled import CompiledIntegrator, check_agreement
from eacop.problems.models.sbml.integrator import SimulationError
from eacop.problems.models.sbml.libroadrunner import RoadRunnerIntegrator
from eacop.problems.models.sbml.settings import Settings
from eacop.problems.models.sbml.translation import Untranslatable

_REMEMBERED = 8  # points, for each of a few settings
_SETTINGS_REMEMBERED = 4


class Outputs(NamedTuple):
    """As in `SimulatedPoint`, with the simulation of each experiment and pre-equilibration."""

    outputs: Floats
    errors: Floats | None
    trajectories: dict[Protocol, Trajectory]
    rests: dict[Initial, Rest]


class _Recent:
    """The last points that were simulated or drawn on. Unused places hold NaN, which differs from all."""

    def __init__(self, variables: int) -> None:
        self.points = np.full((_REMEMBERED, variables), np.nan)
        self.outputs = [Outputs(np.empty(0), None, {}, {})] * _REMEMBERED
        self.by_age = [*range(_REMEMBERED)]

    def use(self, place: int) -> Outputs:
        self.by_age.append(self.by_age.pop(self.by_age.index(place)))
        return self.outputs[place]

    def add(self, x: Floats, outputs: Outputs) -> Outputs:
        place = self.by_age[0]
        self.points[place], self.outputs[place] = x, outputs
        return self.use(place)


class Experiments:
    """Reports the ids `outputs`, like `SbmlSimulator`.

    Attributes:
        reads: (variables, stages) which variable enters which experiment, and then which pre-equilibration.
    """

    def __init__(self, design: Design, outputs: Sequence[str]) -> None:
        self._design, self._protocols = design, design.protocols
        self._simulator = SbmlSimulator(design.sbml, outputs, RoadRunnerIntegrator)
        self._compiled, self.why_not_compiled = self._simulator, "the settings ask for it"
        if design.settings.compiled:
            try:
                compiled = SbmlSimulator(design.sbml, outputs, CompiledIntegrator)
                check_agreement(design.sbml, compiled.integrator, self._simulator.integrator)
                self._compiled, self.why_not_compiled = compiled, ""
            except (Untranslatable, TooLargeError) as cause:
                self.why_not_compiled = str(cause)
        self.growing = self._simulator.integrator.find_growing()
        self._simulator.integrator.growing = self._compiled.integrator.growing = self.growing
        self.width = self._simulator.width
        befores = dict.fromkeys(each.preequilibration for each in design.protocols if each.preequilibration)
        self._befores = {before: i for i, before in enumerate(befores, start=len(design.protocols))}
        self.reads: Mask = np.transpose(
            [*map(design.read_by, design.protocols), *map(design.read_by, befores)]
        )
        self._counts = self.reads.astype(float)  # NumPy multiplies masks slowly
        self._recent = lru_cache(_SETTINGS_REMEMBERED)(lambda _: _Recent(len(self.reads)))
        # Each measurement's experiment, and its place when the trajectories follow each other.
        self._experiment_of, self._places = np.empty((2, len(design.measurements)), int)
        firsts = accumulate((len(each.times) for each in design.protocols), initial=0)
        for i, (protocol, first) in enumerate(zip(design.protocols, firsts, strict=False)):
            self._experiment_of[protocol.rows], self._places[protocol.rows] = i, first + protocol.places
        self._turn = threading.RLock()

    @np.errstate(all="ignore")
    def trajectories(
        self, protocols: Sequence[Protocol], known: Floats, settings: Settings, rests: dict[Initial, Rest]
    ) -> list[Trajectory]:
        """What `SbmlSimulator.run` gives."""
        with self._turn:
            return list(self._simulator_for(settings).run(protocols, known, settings, rests))

    def at(self, known: Floats, settings: Settings) -> Outputs:
        """Whatever is the same at the nearest recent point is taken from there, which changes no digit."""
        with self._turn:
            x, recent = known[: len(self.reads)], self._recent(settings)
            changes = (recent.points != x) @ self._counts
            nearest = int(changes.sum(axis=1).argmin())
            near, changed = recent.use(nearest), changes[nearest].tolist()
            due = [
                each
                for each, is_changed in zip(self._protocols, changed, strict=False)
                if is_changed or each not in near.trajectories
            ]
            if not due:
                return near
            rests = self._unchanged_rests(near, changed)
            new = self._simulator_for(settings).run(due, known, settings, rests)
            found = near.trajectories | dict(zip(due, new, strict=True))  # which keeps their order
            parts, atols, _ = zip(*found.values(), strict=True)
            outputs = np.concatenate(parts).take(self._places, axis=0)
            errors = self._simulator.errors(outputs, np.array(atols).take(self._experiment_of, axis=0))
            return recent.add(x, Outputs(outputs, errors, found, rests))

    def beside(self, known: Floats, outputs: Floats, observed: Mask, settings: Settings) -> Cells:
        """The outputs of the points after the first of `known`, in the experiments in which they differ.

        Args:
            outputs: (measurements, width) those of the first point, which is the centre.
            observed: (other points, experiments) where outputs are wanted even if they are the centre's.
        """
        centre = self.at(known[0], settings)
        changed = (known[:, : len(self.reads)] != known[0, : len(self.reads)]) @ self._counts > 0
        with self._turn:
            followed = self._followed(centre, known, changed, settings)
        self._fill_in(followed, centre, known, changed, settings)
        parts = [Cells(np.empty(0, int), np.empty(0, int), outputs[:0])]
        for i, protocol in enumerate(self._protocols):
            if len(points := np.flatnonzero(changed[1:, i] | observed[:, i])):
                block = np.repeat(outputs[None, protocol.rows], len(points), axis=0)
                if i in followed:
                    block[changed[1 + points, i], :, 1:] += followed[i][:, protocol.places, 1:]
                rows = np.tile(protocol.rows, len(points))
                parts.append(Cells(points.repeat(len(protocol.rows)), rows, block.reshape(-1, self.width)))
        return Cells(*map(np.concatenate, zip(*parts, strict=True)))

    def _simulator_for(self, settings: Settings) -> SbmlSimulator:
        return self._compiled if settings.compiled else self._simulator

    def _unchanged_rests(self, near: Outputs, changed: Any) -> dict[Initial, Rest]:
        return {before: rest for before, rest in near.rests.items() if not changed[self._befores[before]]}

    @cached_property
    def _follower(self) -> Follower:
        assert isinstance(self._compiled.integrator, CompiledIntegrator)
        return Follower(self._design.sbml, self._compiled.integrator)

    def _followed(
        self, centre: Outputs, known: Floats, changed: Mask, settings: Settings
    ) -> dict[int, Floats]:
        """For each experiment that some points change, how its outputs move (those points, times, width)."""
        lanes, rests, moves = changed.copy(), {}, {}
        lanes[0] = True
        for before, i in self._befores.items():
            states, course = centre.rests[before]
            rests[before] = np.tile(states, (len(known), 1))
            if changed[:, i].any():
                found = self._follower.rest(before, course, known[lanes[:, i]], settings)
                rests[before][lanes[:, i]] += found - found[0]
                rests[before][0] = states
        for i in np.flatnonzero(changed[:, : len(self._protocols)].any(axis=0)).tolist():
            protocol, points = self._protocols[i], lanes[:, i]
            start = rests[protocol.preequilibration][points] if protocol.preequilibration else None
            found = self._follower.outputs(
                protocol, centre.trajectories[protocol], known[points], start, settings
            )
            moves[i] = found[1:] - found[0]
        return moves

    def _fill_in(
        self, moves: dict[int, Floats], centre: Outputs, known: Floats, changed: Mask, settings: Settings
    ) -> None:
        """Simulate on steps of their own the points that could not follow. Those that fail stay NaN."""
        lost: dict[int, dict[Protocol, Floats]] = {}
        for i, move in moves.items():
            for lane in np.flatnonzero(np.isnan(move[:, :, 0]).any(axis=1)):
                lost.setdefault(np.flatnonzero(changed[:, i])[lane], {})[self._protocols[i]] = move[lane]
        for point, wanted in lost.items():
            rests = self._unchanged_rests(centre, changed[point])
            with suppress(SimulationError):
                found = self.trajectories([*wanted], known[point], settings, rests)
                for (protocol, move), trajectory in zip(wanted.items(), found, strict=True):
                    move[:] = trajectory.outputs - centre.trajectories[protocol].outputs
