"""Measured inputs as the integrator gets them: a straight line on each piece of time, among its controls."""

from collections.abc import Iterable, Mapping

import numpy as np

from eacop.arrays import Floats
from eacop.problems.expressions.parser import TIME, Expression, parse
from eacop.problems.models.equations.experiment import Signal

_ORIGIN = "the start of the piece"
_LINE = parse("level + slope * (t - origin)", "")


def controls(names: Iterable[str]) -> list[str]:
    """What each column of `lines` is called in `definitions`."""
    parts = [f"the {part} of {name}" for name in names for part in ("level", "slope")]
    return [_ORIGIN, *parts] if parts else []


def definitions(held: Mapping[str, bool]) -> dict[str, Expression]:
    """The formula of each input, given whether it is always held between its rows."""
    found = {}
    for name, is_held in held.items():
        origin, level, slope = (Expression((each,)) for each in controls([name]))
        found[name] = (
            level if is_held else _LINE.given(t=Expression((TIME,)), origin=origin, level=level, slope=slope)
        )
    return found


def corners(signals: Iterable[Signal], start: float, end: float) -> Floats:
    """The times at which a new piece begins."""
    times = np.unique(np.concatenate([[start], *(each.times for each in signals)]))
    return times[(start < times) & (times <= end)]


def lines(signals: Iterable[Signal], origins: Floats) -> Floats:
    """(pieces, controls) for the pieces that begin at `origins`."""
    parts = [part for signal in signals for part in line(signal, origins)]
    return np.column_stack([origins, *parts]) if parts else np.empty((len(origins), 0))


def line(signal: Signal, times: Floats) -> tuple[Floats, Floats]:
    """The value and the slope just after each time."""
    following = np.searchsorted(signal.times, times, side="right")
    left, right = np.maximum(following - 1, 0), np.minimum(following, len(signal.times) - 1)
    slope = np.zeros(times.shape)
    if not signal.hold:
        rise, run = signal.values[right] - signal.values[left], signal.times[right] - signal.times[left]
        np.divide(rise, run, out=slope, where=run > 0)
    return signal.values[left] + slope * (times - signal.times[left]), slope
