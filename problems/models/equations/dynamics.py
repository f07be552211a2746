"""What fits and control problems share when they simulate: arguments, accuracy and measured inputs."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from eacop.arrays import Floats
from eacop.problems.expressions.parser import TIME, Expression, parse
from eacop.problems.fields import DoubtError, mention
from eacop.problems.models.equations.experiment import Signal
from eacop.problems.models.equations.system import Formulas, System, value_of
from eacop.problems.models.equations.unknowns import Unknown
from eacop.problems.simulation import Simulator

_CURVE_POINTS, _CURVE_POINTS_WITH_JUMPS = 401, 1601
_CAREFUL_STEPS = 5_000
_AGREE_WITHIN = 1e-3

# For each accuracy above 0, how much tighter the tolerances are. The last one only checks the one before.
_TIGHTER = (10, 100, 10_000)
HIGHEST_ACCURACY = len(_TIGHTER) - 1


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
        return side_by_side(self.formulas(self._system.named(x, self.formulas.inputs)), (len(x), 1))[:, 0]


def side_by_side(values: Sequence[Any], shape: tuple[int, ...]) -> Floats:
    """Broadcast each value to `shape`, and stack them on a new last axis."""
    stacked = np.empty((*shape, len(values)))
    for i, value in enumerate(values):
        stacked[..., i] = value
    return stacked


def tolerances(system: System, initial: Columns, measured: Iterable[float] = ()) -> dict[str, Any]:
    """The simulator's settings. By default, the absolute tolerance follows tiny quantities down."""
    with np.errstate(all="ignore"):
        typical = initial(system.typical).ravel()[: len(system.initial)]
    sizes = [abs(size) for size in (*typical, *measured) if abs(size) > 0]
    return {"atol": float(np.clip(1e-8 * min(sizes, default=1.0), 1e-24, 1e-10))} | system.tolerances


def check_events(
    system: System, definitions: Mapping[str, Expression], initial: Columns
) -> Iterator[DoubtError]:
    """Refuse a fixed schedule that cannot be kept, and yield doubts about what happens at the start."""

    def value(formula: Expression, known: Mapping[str, Any]) -> float:
        return np.asarray(value_of(formula, definitions, known)).item()

    with np.errstate(all="ignore"):
        states = dict(zip(system.initial, initial(system.typical).ravel(), strict=False))
    start = {**system.named(system.typical), **states, TIME: system.start_time}
    for event in system.events:
        for time in event.times:
            if value(time, {}) < system.start_time:
                raise time.where.error(
                    f"is before the start, {system.start_time:g}. Lower ",
                    mention("start_time"),
                    ", and give the initial values at that time.",
                )
        if event.every and value(event.every, {}) <= 0:
            raise event.every.where.error(f"is {value(event.every, {}):g}. Give an interval above zero.")
        if event.until and all(value(event.until, {}) < value(time, {}) for time in event.times):
            raise event.until.where.error("is before the event's time, so it never fires. Raise it.")
        matters = any(value(change, start) != states[name] for name, change in event.changes.items())
        if event.condition and event.at_start is None and value(event.condition, start) == 1 and matters:
            field = event.where.at("at_start")
            yield DoubtError(
                [event.condition.where, " already holds at the start."],
                [
                    field.answer("the event fires there", True),
                    field.answer("it waits until the condition has been false", False),
                ],
            )


def densely(simulator: Simulator) -> Simulator:
    """The same simulation, reported often enough to draw."""
    times = np.asarray(simulator.times)
    count = _CURVE_POINTS_WITH_JUMPS if simulator.structure else _CURVE_POINTS
    return replace(simulator, times=np.union1d(times, np.linspace(simulator.start, times.max(), count)))


def probes(unknowns: Sequence[Unknown]) -> Floats:
    """(points, unknowns) the typical point, and a few around the middle of the bounds."""
    lines = [
        (np.geomspace if each.log_scale else np.linspace)(each.lower, each.upper, 9)[[2, 3, 5, 6]]
        for each in unknowns
    ]
    return np.vstack([[each.typical for each in unknowns], np.transpose(lines)])


def misses_something(simulator: Simulator, *arguments: Any) -> bool:
    """Whether strict control changes the simulation of any of these points."""
    found, strict = (each.run(*arguments) for each in (simulator, replace(simulator, strict=True)))
    within = _AGREE_WITHIN * np.abs(strict.states).max(axis=1, keepdims=True) + 1e3 * np.asarray(
        simulator.atol
    )
    return bool((np.abs(found.states - strict.states) > within).any())


def at_accuracy(simulator: Simulator, level: int) -> Simulator:
    """Level 1 has strict control and tighter tolerances. Higher ones have short steps too."""
    if level == 0:
        return simulator
    tighter, span = _TIGHTER[level - 1], np.max(simulator.times) - simulator.start
    rtol = min(simulator.rtol, max(min(simulator.rtol, 1e-8) / tighter, 1e-12))
    # The slack grows, so that an optimum that uses all of it up can still be checked.
    slack = (level + 1) * simulator.slack * max(simulator.rtol / rtol, tighter)
    atol = np.asarray(simulator.atol) / tighter
    simulator = replace(simulator, strict=True, rtol=rtol, atol=atol, slack=slack)
    if level == 1:
        return simulator
    longest = min(simulator.max_step, span / _CAREFUL_STEPS) or np.inf
    return replace(simulator, max_steps=20 * max(simulator.max_steps, 50_000), max_step=longest)


def careful_level(accuracy: int) -> int:
    """The level that checks this one."""
    return max(accuracy + 1, HIGHEST_ACCURACY)


def failed_at(time: float, cause: str, experiment: str = "") -> str:
    which = f" of {experiment!r}" if experiment else ""
    return f"The simulation{which} failed at time {time:.6g}: {cause}." if cause else ""


def by_name(names: Iterable[str], values: Floats) -> dict[str, Floats]:
    """Split an array along its last axis."""
    return {name: values[..., i] for i, name in enumerate(names)}


# The integrator gets a measured input as a straight line on each piece of time, among its controls.
_ORIGIN = "the start of the piece"
_LINE = parse("level + slope * (t - origin)")


def signal_controls(names: Iterable[str]) -> list[str]:
    """What each column of `signal_pieces` is called in `signal_definitions`."""
    parts = [f"the {part} of {name}" for name in names for part in ("level", "slope")]
    return [_ORIGIN, *parts] if parts else []


def signal_definitions(held: Mapping[str, bool]) -> dict[str, Expression]:
    """The formula of each input, given whether it is always held between its rows."""
    found = {}
    for name, is_held in held.items():
        origin, level, slope = (Expression((each,)) for each in signal_controls([name]))
        found[name] = (
            level if is_held else _LINE.given(t=Expression((TIME,)), origin=origin, level=level, slope=slope)
        )
    return found


def signal_corners(signals: Iterable[Signal], start: float, end: float) -> Floats:
    """The times at which a new piece begins."""
    times = np.unique(np.concatenate([[start], *(each.times for each in signals)]))
    return times[(start < times) & (times <= end)]


def signal_pieces(signals: Iterable[Signal], origins: Floats) -> Floats:
    """(pieces, controls) for the pieces that begin at `origins`."""
    parts = [part for signal in signals for part in signal_at(signal, origins)]
    return np.column_stack([origins, *parts]) if parts else np.empty((len(origins), 0))


def signal_at(signal: Signal, times: Floats) -> tuple[Floats, Floats]:
    """The value and the slope just after each time."""
    following = np.searchsorted(signal.times, times, side="right")
    left, right = np.maximum(following - 1, 0), np.minimum(following, len(signal.times) - 1)
    slope = np.zeros(times.shape)
    if not signal.hold:
        rise, run = signal.values[right] - signal.values[left], signal.times[right] - signal.times[left]
        np.divide(rise, run, out=slope, where=run > 0)
    return signal.values[left] + slope * (times - signal.times[left]), slope
