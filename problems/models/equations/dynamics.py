"""A system under one set of conditions, ready to simulate a batch of points."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from eacop.arrays import Floats
from eacop.problems.models.equations import native
from eacop.problems.models.equations.expressions import Apply, Expression, Step
from eacop.problems.models.equations.operations import COMPARISONS
from eacop.problems.models.equations.system import TIME, Formulas, System
from eacop.problems.simulation import Simulator
from eacop.problems.simulation.equations import ModelFunction

_CURVE_POINTS = 401


class Columns:
    """Formulas of the unknowns, as the columns of one array. Those that use none are computed once."""

    def __init__(self, system: System, formulas: Formulas) -> None:
        self._system, self.formulas = system, formulas
        with np.errstate(all="ignore"):
            self._fixed = None if formulas.inputs else np.array(formulas({}), dtype=float)

    def __call__(self, x: Floats) -> Floats:
        """(points, formulas), or (formulas,) if the same for all points."""
        if self._fixed is not None:
            return self._fixed
        return side_by_side(self.formulas(self._system.named(x)), (len(x), 1))[:, 0]


def side_by_side(values: Sequence[Any], shape: tuple[int, ...]) -> Floats:
    """Broadcast each value to `shape`, and stack them on a new last axis."""
    stacked = np.empty((*shape, len(values)))
    for i, value in enumerate(values):
        stacked[..., i] = value
    return stacked


def compiled(
    formulas: Formulas,
    states: Iterable[str],
    parameters: Iterable[str],
    controls: Iterable[str] = (),
    time: str = TIME,
) -> ModelFunction:
    places = {time: "t"}
    for array, names in (("y", states), ("p", parameters), ("u", controls)):
        places |= {name: f"{array}[{i}]" for i, name in enumerate(names)}
    return native.function(formulas, places)


def tolerances(system: System, initial: Columns, measured: Iterable[float] = ()) -> dict[str, Any]:
    """The simulator's settings. By default, the absolute tolerance follows tiny quantities down."""
    with np.errstate(all="ignore"):
        typical = initial(np.array([[unknown.typical for unknown in system.unknowns]]))
    sizes = [abs(size) for size in (*typical.ravel(), *measured) if abs(size) > 0]
    return {"atol": float(np.clip(1e-8 * min(sizes, default=1.0), 1e-24, 1e-10))} | system.tolerances


def jumps(rates: Formulas, start: float, end: float) -> list[float]:
    """The fixed times that the rates compare t with. Steps end on them, so that no short pulse is missed."""
    found = set()
    for sides in _comparisons([*rates.expressions, *rates.definitions.values()]):
        formulas = [Formulas([side], rates.definitions) for side in sides]
        for clock, moment in (formulas, formulas[::-1]):
            if clock.inputs == {TIME} and not moment.inputs:
                with np.errstate(all="ignore"):
                    time = float(moment({})[0])
                    found.update([time] if clock({TIME: time}) == [time] else [])
    return sorted(time for time in found if start < time < end)


def densely(simulator: Simulator) -> Simulator:
    """The same simulation, reported often enough to draw."""
    times = np.asarray(simulator.times)
    even = np.linspace(simulator.start, times.max(), _CURVE_POINTS)
    return replace(simulator, times=np.union1d(times, even))


def _comparisons(expressions: Iterable[Expression]) -> list[list[Expression]]:
    """The two sides of every comparison."""
    found: list[list[Expression]] = []

    def apply(operation: str, arguments: list[tuple[Step, ...]]) -> tuple[Step, ...]:
        if operation in COMPARISONS:
            found.append([Expression(steps) for steps in arguments])
        return (*(step for steps in arguments for step in steps), Apply(operation))

    for expression in expressions:
        expression.fold(lambda leaf: (leaf,), apply)
    return found


def by_name(names: Iterable[str], values: Floats) -> Mapping[str, Floats]:
    """Split an array along its last axis."""
    return {name: values[..., i] for i, name in enumerate(names)}
