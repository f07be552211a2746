"""An equation model at points beside a centre, on the centre's steps."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from eacop.arrays import Floats
from eacop.problems.expressions.graph import Simplifying, TooLargeError, Varies
from eacop.problems.expressions.operations import OPERATIONS
from eacop.problems.expressions.parser import TIME
from eacop.problems.models.equations.compiling import Compiled
from eacop.problems.models.equations.running_out import slack_of
from eacop.problems.simulation import Simulator
from eacop.problems.simulation.functions import MOST_NODES, SHIFT, functions
from eacop.problems.simulation.lanes import Lanes, can_follow, into_lanes, out_of_lanes
from eacop.problems.simulation.model import STIFF, STOP


class Follower:
    """For the `Simulator`s of some equations, which were compiled for these parameters and controls."""

    def __init__(self, equations: Compiled, parameters: Sequence[str], controls: Sequence[str]) -> None:
        self._equations, self._parameters, self._controls = equations, parameters, controls
        self._lanes, self._timing = cache(self._compile), cache(self._find_timing)

    def states(
        self,
        simulator: Simulator,
        logged: tuple[Floats, Floats],
        initial: Floats,
        parameters: Floats,
        controls: Floats | None,
    ) -> Floats:
        """As `Simulator.run` gives them. The first point is the centre, which has been `logged`."""
        (centre, log), initial = logged, initial + np.zeros((len(parameters), 1))
        states = np.full((len(parameters), *centre.shape), np.nan)
        if can_follow(log) and (lanes := self._lanes(STIFF in log[:, 0])):
            count, inputs = initial.shape[1], len(self._controls)
            values = np.zeros((len(parameters), 2 * count + 1 + inputs + parameters.shape[1]))
            values[:, :count], values[:, 2 * count + 1 + inputs :] = initial, parameters
            if simulator.reads_slack:
                values[:, count + 1 + inputs :][:, :count] = simulator.slacks(initial[0], centre[None])[0]
            pieces = np.empty((1, 0)) if controls is None else controls[0]
            found = lanes.follow(
                log, into_lanes(values), simulator.rtol, np.full(count, simulator.atol), pieces
            )
            stops = log[log[:, 0] == STOP, 1].searchsorted(simulator.times)
            found = out_of_lanes(found, len(parameters)).take(stops, axis=1)
            states = centre + (found - found[0])
            if timing := self._timing():
                states[(parameters[:, timing] != parameters[0, timing]).any(axis=1)] = np.nan
        states[0] = centre
        if len(lost := 1 + np.flatnonzero(np.isnan(states[1:].sum(axis=(1, 2))))):
            states[lost] = simulator.run(initial[lost], parameters[lost], controls).states
        return states

    def _compile(self, stiff: bool) -> Lanes | None:
        states, (graph, rates, jumped, _, which) = self._equations.states, self._equations.nodes
        graph = Simplifying.continuing(graph, {SHIFT: Varies.TIME}, MOST_NODES)
        settable = [*states, which, *self._controls, *map(slack_of, states), *self._parameters]
        named, outputs = dict(zip(states, rates, strict=True)), [*map(graph.leaf, states)]
        try:
            return Lanes(functions(graph, TIME, named, settable, outputs, jumped, stiff))
        except TooLargeError:
            return None

    def _find_timing(self) -> list[int]:
        """The parameters that move an event or a jump of the rates in time, and so move the steps."""
        graph, rates, _, switching, _ = self._equations.nodes
        structure = self._equations.keywords["structure"]
        operations = {each: graph.nodes[each].operation for each in graph.needed(rates)}
        jumps = [
            each
            for each, name in operations.items()
            if name == "mod" or (name and not OPERATIONS[name].slope)
        ]
        jumps += switching[: structure.events if structure else 0]
        timed = (each for each in jumps if graph.varies[each] and Varies.STATES not in graph.varies[each])
        read = {graph.nodes[each].leaf for each in graph.needed(timed)}
        return [i for i, name in enumerate(self._parameters) if name in read]
