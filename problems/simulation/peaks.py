"""Running maxima of the watched quantities, between the ends of a step as well as at them."""

from eacop.arrays import Floats
from eacop.problems.simulation.jit import helper, routine, short_loops
from eacop.problems.simulation.model import Equations, Work, watch

_REFINEMENTS = 5


@routine
def interpolated(s: float, i: int, y: Floats, new: Floats, curve: Floats) -> float:
    """One state, in a form that keeps a constant state exactly constant."""
    bend = curve[0, i] + s * (curve[1, i] + s * curve[2, i])
    return y[i] + s * (new[i] - y[i] + (1 - s) * bend)


@helper
def raise_peaks(model: Equations, work: Work, t: float, h: float, seen: Floats, peaks: Floats) -> None:
    """Raise `peaks` to the largest values over a step. `seen` is room to work in."""
    short_loops()
    for row in range(3):
        _look(model, work, t, h, row / 2, seen[row], peaks)
    for j in range(len(peaks)):
        left, middle, right = seen[0, j], seen[1, j], seen[2, j]
        bulge = 2 * middle - left - right
        # Only a quantity that bends over near this step, and near its record, can hide a new record.
        if bulge <= 1e-13 * abs(middle) or abs(right - left) > 4 * bulge:
            continue
        if max(left, middle, right) + bulge < peaks[j]:
            continue
        centre, reach = 0.5, 0.5
        for _ in range(_REFINEMENTS):
            vertex = centre + reach * (right - left) / (2 * bulge)
            reach /= 4
            centre = min(max(vertex, reach), 1 - reach)
            for side in range(3):
                _look(model, work, t, h, centre + (side - 1) * reach, seen[3], peaks)
                left, middle, right = middle, right, seen[3, j]
            bulge = 2 * middle - left - right
            if not bulge > 0:
                break


@helper
def _look(model: Equations, work: Work, t: float, h: float, s: float, values: Floats, peaks: Floats) -> None:
    short_loops()
    y, new, curve = work.y, work.new, work.curve
    for i in range(len(y)):
        bend = curve[0, i] + s * (curve[1, i] + s * curve[2, i])
        curve[3, i] = (1 - s) * y[i] + s * (new[i] + (1 - s) * bend)
    raise_peaks_at(model, t + s * h, curve[3], values, peaks)


@helper
def raise_peaks_at(model: Equations, t: float, y: Floats, values: Floats, peaks: Floats) -> None:
    short_loops()
    watch(model, t, y, values)
    for j in range(len(peaks)):
        # A NaN, once seen, stays.
        if values[j] > peaks[j] or values[j] != values[j]:
            peaks[j] = values[j]
