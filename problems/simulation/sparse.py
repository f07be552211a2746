"""Limits on the steps of an SBML model, near its switches and where its states run out.

Guards and slack do that for equation models. libroadrunner can use neither, and must follow the same model,
so the SBML text is given indicators instead, which both integrators read.
"""

import math

from eacop.problems.simulation.jit import helper, shifted, short_loops
from eacop.problems.simulation.model import EMPTIED, Equations, Pointer, Sparse, note, rates

FIRST_LOOK = 1e-10
"""The first step as a share of the way to the first stop, while the speed of the indicators is unknown."""

SHORTEST = 1e-12
"""The shortest step that an indicator may ask for, as a share of the time."""

GONE = 1e-150
"""What is left of a state that has run out. It is not 0, which would pass for an exact value."""


def step_rate(
    slope: float, earlier_slope: float, step: float, earlier_step: float, room: float, closing: bool
) -> float:
    """How many steps in a unit of time keep an indicator from passing its switch unseen.

    An indicator that bends could pass it and come back, so steps shorten toward its turning point. One that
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


_step_rate = helper(step_rate)


@helper
def longest_step(sparse: Sparse, step: float, earlier_step: float) -> float:
    short_loops()
    now, fastest = sparse.readings, 0.0
    before, slopes = shifted(now, sparse.read), shifted(now, 2 * sparse.read)
    for i in range(0, sparse.read, 2):
        slope = (now[i] - before[i]) / step
        needed = _step_rate(slope, slopes[i], step, earlier_step, now[i + 1], now[i + 1] < before[i + 1])
        if needed > fastest:
            fastest = needed
        before[i], before[i + 1], slopes[i] = now[i], now[i + 1], slope
    return 1 / fastest


@helper
def share_above_zero(model: Equations, y: Pointer, new: Pointer, atol: Pointer) -> float:
    """How much of a step to take, so that each state comes close to zero before it turns negative.

    A saturated rate such as A / (K + A) is the same on both sides of zero, and only close to it would the
    error show that A is used up.
    """
    short_loops()
    share = 1.0
    for i in range(model.size):
        if y[i] > atol[i] and new[i] < -atol[i]:
            share = min(share, 0.9 * y[i] / (y[i] - new[i]))
    return share


@helper
def runs_out(model: Equations, t: float, y: Pointer, new: Pointer, atol: Pointer, spare: Pointer) -> bool:
    """Put a state on zero if it is within its error of that, would turn negative, and does not from there."""
    short_loops()
    for i in range(model.size):
        if new[i] < -atol[i] and GONE < abs(y[i]) <= 10 * atol[i]:
            kept, y[i] = y[i], GONE
            rates(model, t, y, spare)
            if spare[i] > -(GONE**0.5):
                note(model, EMPTIED, t, float(i))
                return True
            y[i] = kept
    return False
