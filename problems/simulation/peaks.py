"""Running maxima of the watched quantities, between the ends of a step as well as at them."""

import math

from eacop.problems.simulation.jit import helper, routine, shifted, short_loops
from eacop.problems.simulation.model import Curve, Equations, Peaks, Pointer, Work, copy, watch

_REFINEMENTS = 5


@routine
def interpolated(s: float, i: int, y: Pointer, new: Pointer, curve: Curve) -> float:
    """One state, in a form that keeps a constant state exactly constant."""
    bend = curve.c0[i] + s * (curve.c1[i] + s * curve.c2[i])
    return y[i] + s * (new[i] - y[i] + (1 - s) * bend)


@helper
def raise_peaks(model: Equations, work: Work, curve: Curve, peaks: Peaks, t: float, h: float) -> None:
    """Raise the peaks to the largest values over a step."""
    short_loops()
    count, largest, seen = peaks
    closer = shifted(seen, 3 * count)
    for row in range(3):
        _look(model, work, curve, peaks, t, h, row / 2, shifted(seen, row * count))
    for j in range(count):
        left, middle, right = seen[j], seen[count + j], seen[2 * count + j]
        bulge = 2 * middle - left - right
        # Only a quantity that bends over near this step, and near its record, can hide a new record.
        if bulge <= 1e-13 * abs(middle) or abs(right - left) > 4 * bulge:
            continue
        if max(left, middle, right) + bulge < largest[j]:
            continue
        centre, reach = 0.5, 0.5
        for _ in range(_REFINEMENTS):
            vertex = centre + reach * (right - left) / (2 * bulge)
            reach /= 4
            centre = min(max(vertex, reach), 1 - reach)
            for side in range(3):
                _look(model, work, curve, peaks, t, h, centre + (side - 1) * reach, closer)
                left, middle, right = middle, right, closer[j]
            bulge = 2 * middle - left - right
            if not bulge > 0:
                break


@helper
def _look(
    model: Equations, work: Work, curve: Curve, peaks: Peaks, t: float, h: float, s: float, values: Pointer
) -> None:
    short_loops()
    y, new = work.y, work.new
    for i in range(model.size):
        bend = curve.c0[i] + s * (curve.c1[i] + s * curve.c2[i])
        curve.between[i] = (1 - s) * y[i] + s * (new[i] + (1 - s) * bend)
    raise_peaks_at(model, peaks, t + s * h, curve.between, values)


@helper
def raise_peaks_at(model: Equations, peaks: Peaks, t: float, y: Pointer, values: Pointer) -> None:
    short_loops()
    watch(model, t, y, values)
    for j in range(peaks.watched):
        # A NaN, once seen, stays.
        if values[j] > peaks.largest[j] or values[j] != values[j]:
            peaks.largest[j] = values[j]


@helper
def open_interval(model: Equations, peaks: Peaks | None, t: float, y: Pointer, found: Pointer) -> None:
    """`found` gets the watched quantities at the start of an interval, their peaks, and those at its end."""
    short_loops()
    if peaks is not None:
        watch(model, t, y, found)
        for j in range(peaks.watched):
            peaks.largest[j] = -math.inf


@helper
def close_interval(model: Equations, peaks: Peaks | None, t: float, y: Pointer, found: Pointer) -> None:
    if peaks is not None:
        copy(peaks.largest, shifted(found, peaks.watched), peaks.watched)
        watch(model, t, y, shifted(found, 2 * peaks.watched))
