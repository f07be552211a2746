"""The integrator for a model that brings its own Jacobian and linear algebra, as translated SBML does."""

import math
from collections.abc import Callable
from functools import cache

from eacop.arrays import Floats, Ints
from eacop.problems.simulation.driver import vote
from eacop.problems.simulation.equations import (
    STEP_VANISHED,
    TOO_MANY_STEPS,
    Equations,
    Sparse,
    call,
    rates,
    watch,
)
from eacop.problems.simulation.explicit import explicit_step
from eacop.problems.simulation.jit import helper, kernel, short_loops
from eacop.problems.simulation.rosenbrock import STAGES, rosenbrock_step

ROWS, READINGS = 4 + STAGES, 3

# As a share of the way to the first stop. Steps that grow from so little feel an input that rises from rest
# and soon dies away, of which the slope at the start says nothing.
_FIRST_STEP = 1e-7
FIRST_LOOK = 1e-10  # the same if there are gauges, which have yet to show how fast they move

# As shares of the time. The first is the shortest step that a gauge may ask for. In a step below the second,
# rounding blurs the time too much to follow a state that has just left zero in proportion to its size.
SHORTEST, _BLURRED = 1e-12, 1e-9

GONE = 1e-150
"""What is left of a state that has run out. It is not 0, which would pass for an exact value."""

_SIGNATURE = (
    "Tuple((i8, f8))(intp[::1], i8, f8, f8, f8[:, ::1], f8, f8[::1], f8[::1], f8[:, ::1], f8[::1], "
    "f8[:, ::1], f8[:, ::1], f8[:, ::1])"
)


@cache
def sparse_integrator() -> Callable[..., tuple[int, float]]:
    return kernel(_SIGNATURE)(_integrate)


def pace(
    slope: float, earlier_slope: float, step: float, earlier_step: float, room: float, closing: bool
) -> float:
    """How many steps in a unit of time keep a gauge from passing its switch unseen.

    A gauge that bends could pass it and come back, so steps shorten toward its turning point. One that
    gathers speed is taken to do so exponentially.

    Args:
        slope: That of its value in the last `step`. The earlier one may be NaN.
        room: How far its value is from the switch.
        closing: Go only half of that way, and not just past it.
    """
    speed, span = abs(slope), step + earlier_step
    fastest = speed / ((0.5 if closing else 1.1) * room + 1e-300)
    bend = (slope - earlier_slope) / span
    turning = 4 * abs(bend) / (max(abs(slope + bend * step), (room * abs(bend)) ** 0.5) + 1e-300)
    fastest = turning if turning > fastest else fastest
    if earlier_slope and slope / earlier_slope > 1:
        growth = 2 * math.log(slope / earlier_slope) / span
        racing = 2 * growth / (1 + math.log1p(room * growth / speed))
        fastest = racing if racing > fastest else fastest
    return fastest if fastest < 1e200 else 0.0  # a value that overflows says nothing


_pace = helper(pace)


@helper
def _longest_step(readings: Floats, step: float, earlier_step: float) -> float:
    """The rows hold each gauge's value and room, those from before the step, and the slope before that."""
    short_loops()
    now, before, slopes, fastest = readings[0], readings[1], readings[2], 0.0
    for i in range(0, len(now), 2):
        slope = (now[i] - before[i]) / step
        needed = _pace(slope, slopes[i], step, earlier_step, now[i + 1], now[i + 1] < before[i + 1])
        if needed > fastest:
            fastest = needed
        before[i], before[i + 1], slopes[i] = now[i], now[i + 1], slope
    return 1 / fastest


@helper
def _share_above_zero(y: Floats, new: Floats, atol: Floats) -> float:
    """How much of a step to take, so that each state comes close to zero before it turns negative.

    A saturated rate such as A / (K + A) is the same on both sides of zero, and only close to it would the
    error show that A is used up.
    """
    short_loops()
    share = 1.0
    for i in range(len(y)):
        if y[i] > atol[i] and new[i] < -atol[i]:
            share = min(share, 0.9 * y[i] / (y[i] - new[i]))
    return share


@helper
def _runs_out(model: Equations, t: float, y: Floats, new: Floats, atol: Floats, spare: Floats) -> bool:
    """Put a state on zero if it is within its error of that, would turn negative, and does not from there."""
    short_loops()
    for i in range(len(y)):
        if new[i] < -atol[i] and GONE < abs(y[i]) <= 10 * atol[i]:
            kept, y[i] = y[i], GONE
            rates(model, t, y, spare)
            if spare[i] > -(GONE**0.5):
                return True
            y[i] = kept
    return False


def _integrate(
    addresses: Ints,
    max_steps: int,
    max_step: float,
    rtol: float,
    atols: Floats,
    t: float,
    stops: Floats,
    values: Floats,
    course: Floats,
    controls: Floats,
    rows: Floats,
    factors: Floats,
    readings: Floats,
) -> tuple[int, float]:
    """Move the states from `t` through `stops`. Returns 0 or why that failed, and the time reached.

    Args:
        addresses: The function that fills `controls` once, the rates, the function that fills a row of
            `course` at each stop, the two of `Sparse`, and the one that reads the gauges.
        max_steps: The most steps from one stop to the next.
        atols: The absolute tolerances, and those for the very shortest steps.
        values: The parameters. The first of them are the states.
    """
    short_loops()
    atol, gauged = atols[1], readings.shape[1] > 0
    model = Equations(addresses[1], addresses[2], values, controls, rtol, atol)
    sparse = Sparse(addresses[3], addresses[4])
    y, slope, new, new_slope, stages = values[: len(atol)], rows[0], rows[1], rows[2], rows[3:]
    call(model, addresses[0], t, y, controls)
    rates(model, t, y, slope)
    call(model, addresses[5], t, y, readings[1])
    for i in range(readings.shape[1]):
        readings[2, i] = math.nan
    h, growth, stiff, votes, last = -1.0, 10.0, True, 0, 0.0
    for stop in range(len(stops)):
        goal, steps = stops[stop], 0
        while t < goal:
            if steps == max_steps:
                return TOO_MANY_STEPS, t
            steps += 1
            if h < 0:
                h = max((FIRST_LOOK if gauged else _FIRST_STEP) * (goal - t), 1e-14 * abs(t))
            if h > max_step:
                h = max_step
            arrives = t + 1.01 * h >= goal
            if not (arrives or t + h > t):
                return STEP_VANISHED, t
            step = goal - t if arrives else h
            allowed = atols[1 if step < _BLURRED * abs(t) else 0]
            model = Equations(addresses[1], addresses[2], values, controls, rtol, allowed)
            if stiff:
                error, stiffness = rosenbrock_step(
                    model, None, sparse, t, step, y, slope, new, new_slope, stages, factors, addresses
                )
            else:
                error, stiffness = explicit_step(model, t, step, y, slope, new, new_slope, stages)
            for i in range(len(y)):
                error += 0.0 * new_slope[i]  # no step could go on from outside a formula's domain
            factor = 0.9 * math.pow(error, -0.2)
            if not error <= 1:
                h, growth = step * (factor if factor > 0.1 else 0.1), 1.0
                continue
            if _runs_out(model, t, y, new, atol, stages[0]):
                rates(model, t, y, slope)
                continue
            shorter = step * _share_above_zero(y, new, atol)
            if 1e-13 * abs(t) < shorter < step:
                h, growth = shorter, 1.0
                continue
            for i in range(len(y)):
                y[i], slope[i] = new[i], new_slope[i]
            t = goal if arrives else t + step
            if arrives or factor < 10:  # a step that is still growing freely says nothing of stiffness
                stiff, votes = vote(stiff, votes, stiffness)
            proposed, growth = step * min(factor, growth), 10.0
            h = max(h, proposed) if arrives and factor > 1 else proposed
            if gauged:
                call(model, addresses[5], t, y, readings[0])
                h, last = min(h, max(_longest_step(readings, step, last), SHORTEST * abs(t))), step
        watch(model, t, y, course[stop])
    return 0, t
