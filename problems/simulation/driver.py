"""The loop that chooses step sizes and the method, and takes a batch from stop to stop."""

import math
from typing import NamedTuple

import numpy as np

from eacop.arrays import Floats, Ints
from eacop.problems.simulation.equations import Equations, rates, scaled_norm
from eacop.problems.simulation.explicit import explicit_curve, explicit_step
from eacop.problems.simulation.jit import helper, kernel, short_loops
from eacop.problems.simulation.peaks import raise_peaks
from eacop.problems.simulation.rosenbrock import STAGES, rosenbrock_curve, rosenbrock_step

METHODS = ("auto", "non-stiff", "stiff")
_AUTO, _STIFF = METHODS.index("auto"), METHODS.index("stiff")

# Stiffness is the step size times the largest eigenvalue. The explicit method is stable up to 3.3,
# but at tight tolerances a fast mode holds it back well before that.
_TURNS_STIFF, _TURNS_MILD = 0.7, 2.0
_VOTES_TO_SWITCH = 8

# A stiff step can end accurately and yet leap over a peak, so the interpolant's highest term is
# limited too, to this many tolerances.
_CURVE_SLACK = 1e4


class _Work(NamedTuple):
    y: Floats
    slope: Floats
    new: Floats
    new_slope: Floats
    curve: Floats
    stages: Floats
    matrix: Floats
    seen: Floats
    pivots: Ints


def workspace(states: int, watched: int) -> tuple[Floats, Floats, Ints]:
    """The last three arguments of `integrate`."""
    return np.zeros((9 + STAGES + states, states)), np.empty((4, watched)), np.empty(states, np.int64)


@helper
def _first_step(model: Equations, work: _Work, t: float, span: float) -> float:
    """A hundredth of the time in which the states would change by their own size."""
    size = max(scaled_norm(model, work.y, work.y, work.y), 1e4)
    speed = scaled_norm(model, work.slope, work.y, work.y)
    return max(min(0.01 * size / speed, 0.01 * span), 1e-10 * span, 1e-14 * abs(t))


@helper
def _attempt(
    model: Equations, work: _Work, t: float, h: float, stiff: bool, watching: bool
) -> tuple[float, float]:
    short_loops()
    y, slope, new, new_slope, curve, stages, matrix, _, pivots = work
    if stiff:
        error, stiffness = rosenbrock_step(model, t, h, y, slope, new, new_slope, stages, matrix, pivots)
        if watching and error <= 1:
            rosenbrock_curve(stages, curve)
            error = max(error, scaled_norm(model, curve[2], y, new) / _CURVE_SLACK)
    else:
        error, stiffness = explicit_step(model, t, h, y, slope, new, new_slope, stages)
        if watching:
            explicit_curve(h, y, slope, new, new_slope, stages, curve)
    return error, stiffness


@helper
def _follow(
    model: Equations,
    work: _Work,
    method: int,
    max_steps: int,
    stops: Floats,
    pieces: Ints,
    controls: Floats,
    states: Floats,
    peaks: Floats,
) -> int:
    """Integrate one point from `work.y` at `stops[0]`. Returns the steps tried, or -1 if it failed."""
    short_loops()
    y, t, h = work.y, stops[0], 0.0
    stiff, votes, steps, growth = method == _STIFF, 0, 0, 10.0
    for stop in range(len(stops)):
        if stop == 0 or pieces[stop] != pieces[stop - 1]:
            for i in range(len(model.controls)):
                model.controls[i] = controls[pieces[stop], i]
            rates(model, t, y, work.slope)
        if stop == 0:
            h = _first_step(model, work, t, stops[-1] - t)
        while t < stops[stop]:
            # Steps forced by a stop are not held against the limit.
            if steps >= max_steps + stop or not t + h > t:
                return -1
            steps += 1
            arrives = t + 1.01 * h >= stops[stop]
            step = stops[stop] - t if arrives else h
            error, stiffness = _attempt(model, work, t, step, stiff, len(peaks) > 0)
            factor = 0.9 * math.pow(error, -0.2)
            if not error <= 1:
                h, growth = step * (factor if factor > 0.1 else 0.1), 1.0
                continue
            if len(peaks):
                raise_peaks(model, t, step, y, work.new, work.curve, work.seen, peaks)
            for i in range(len(y)):
                y[i], work.slope[i] = work.new[i], work.new_slope[i]
            t = stops[stop] if arrives else t + step
            proposed, growth = step * min(factor, growth), 10.0
            h = max(h, proposed) if arrives and factor > 1 else proposed
            if method == _AUTO:
                misplaced = stiffness < _TURNS_MILD if stiff else stiffness > _TURNS_STIFF
                votes = votes + 1 if misplaced else max(votes - 1, 0)
                if votes == _VOTES_TO_SWITCH:
                    stiff, votes = not stiff, 0
        for i in range(len(y)):
            states[stop, i] = y[i]
    return steps


@kernel(
    "void(intp, intp, i8, i8, f8, f8[::1], f8[::1], i8[::1], f8[:, ::1], f8[:, ::1], f8[:, :, ::1], "
    "f8[:, :, ::1], f8[:, ::1], i8[::1], f8[::1], f8[:, ::1], f8[:, ::1], i8[::1])"
)
def integrate(
    rates_address: int,
    watch_address: int,
    method: int,
    max_steps: int,
    rtol: float,
    atol: Floats,
    stops: Floats,
    pieces: Ints,
    initial: Floats,
    parameters: Floats,
    controls: Floats,
    states: Floats,
    peaks: Floats,
    steps: Ints,
    inputs: Floats,
    rows: Floats,
    seen: Floats,
    pivots: Ints,
) -> None:
    """Fill `states`, `peaks` and `steps` for each point. `pieces` names the control step before each stop."""
    short_loops()
    work = _Work(
        rows[0], rows[1], rows[2], rows[3], rows[4:8], rows[8 : 9 + STAGES], rows[9 + STAGES :], seen, pivots
    )
    for point in range(len(initial)):
        model = Equations(rates_address, watch_address, parameters[point], inputs, rtol, atol)
        for i in range(len(work.y)):
            work.y[i] = initial[point, i]
        steps[point] = _follow(
            model, work, method, max_steps, stops, pieces, controls[point], states[point], peaks[point]
        )
