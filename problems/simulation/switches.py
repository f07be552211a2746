"""Finding where a model switches, so that no step passes over a switch, and firing its events.

Interval arithmetic bounds the guards over a stretch of a step. A stretch in which none of them can change is
passed, and any other is halved. This finds a pulse however short it is, and however it is written.
"""

import math

from eacop.problems.simulation.algebraic import make_consistent
from eacop.problems.simulation.jit import YES, helper, out_of_line, routine, short_loops
from eacop.problems.simulation.model import (
    ENDLESS_EVENT,
    EVENT,
    UNSOLVABLE,
    Curve,
    Equations,
    Guard,
    Hybrid,
    Pointer,
    Work,
    call,
    copy,
    note,
    rates,
)
from eacop.problems.simulation.peaks import interpolated

_SCHEDULE, _STATE = int(Guard.SCHEDULE), int(Guard.STATE)

# Bounds can never settle a guard such as A > B while A equals B. After this many tries it is only sampled, at
# these shares of the search.
_MOST_DOUBTS = 400
_SAMPLING_IN_TIME, _SAMPLING_ON_STATES = 2.0**-12, 2.0**-3

# A state that wavers by no more than this many absolute tolerances in a step counts as constant, so that one
# that has run out does not keep crossing zero.
_NOISE = 10.0

# A state that slides along a threshold switches without end. Error control alone follows it for some steps.
_MOST_CHATTER, _QUIET_STEPS = 6, 100

# An event that fires twice within this share of the simulated time, or this often at once, will never stop.
_ENDLESS_WITHIN, _MOST_AT_ONCE = 1e-10, 1000


@routine
def first_switch(
    model: Equations, hybrid: Hybrid, work: Work, curve: Curve | None, on_states: bool, t: float, end: float
) -> tuple[float, float]:
    """Two neighbouring times between which a guard first changes; infinity and `end` if none does.

    Args:
        on_states: Search the guards that depend on the states, along the interpolant; or else the others.
    """
    out_of_line()
    sampling = (end - t) * (_SAMPLING_ON_STATES if on_states else _SAMPLING_IN_TIME)
    for g in range(hybrid.guard_count):
        hybrid.doubts[g] = 0
    left, width, growth, last = t, end - t, 1.0, end
    while left < last:
        finest = 2.3e-16 * abs(left) + 1e-20 * (end - t)
        right = min(left + max(width, finest), last)
        _bound(model, hybrid, work, curve, on_states, left, right, t, end)
        possible = worth_halving = False
        for g in range(hybrid.guard_count):
            if _is_sought(hybrid, g, on_states) and _may_differ(hybrid, g):
                hybrid.doubts[g] += 1
                possible = True
                worth_halving |= hybrid.doubts[g] < _MOST_DOUBTS or width > sampling
        if possible and not (worth_halving and width > finest):
            _bound(model, hybrid, work, curve, on_states, right, right, t, end)
            possible = False
            for g in range(hybrid.guard_count):
                possible |= _is_sought(hybrid, g, on_states) and _differs(hybrid, g)
            if possible and width <= finest:
                return left, right
            if possible:  # a guard that flickers with rounding would otherwise be found and lost for ever
                last = right
        if possible:
            width, growth = width / 2, 1.0
        else:
            left, width, growth = right, max(width, finest) * growth, 2.0
    return math.inf, end


@helper
def is_clear(model: Equations, hybrid: Hybrid, work: Work, curve: Curve, t: float, end: float) -> bool:
    """A quick way to tell that `first_switch` would find no switch of the states, as is usual."""
    short_loops()
    _bound(model, hybrid, work, curve, YES, t, end, t, end)
    clear = True
    for g in range(hybrid.guard_count):
        clear &= not (_is_sought(hybrid, g, YES) and _may_differ(hybrid, g))
    return clear


@helper
def may_switch(model: Equations, hybrid: Hybrid, t: float, y: Pointer, moved: Pointer) -> bool:
    """Whether a guard may change anywhere between `y` and the greater states `moved`."""
    short_loops()
    _evaluate(model, hybrid, t, y, moved)
    found = False
    for g in range(hybrid.guard_count):
        found |= hybrid.kinds[g] == _STATE and hybrid.ranges[2 * g] < hybrid.ranges[2 * g + 1]
    return found


@routine
def resume(model: Equations, hybrid: Hybrid, t: float, y: Pointer, slope: Pointer, starting: bool) -> int:
    """At the start or after a switch, fire the events that are due. Returns 0, or why the point fails."""
    out_of_line()
    if not make_consistent(model, hybrid, hybrid.newton, t, y, y, slope):
        return UNSOLVABLE
    firing = hybrid.guard_count > 0
    while firing:
        _evaluate(model, hybrid, t, y, y)
        firing = False
        for g in range(hybrid.guard_count):
            value = hybrid.ranges[2 * g]
            if starting:
                hybrid.modes[g], hybrid.chatter[g] = 0.0 if hybrid.kinds[g] == _SCHEDULE else value, 0
                hybrid.fired[g] = -math.inf
            if g >= hybrid.events and hybrid.kinds[g] == _STATE and _differs(hybrid, g):
                hybrid.chatter[g] += _QUIET_STEPS if hybrid.chatter[g] == _MOST_CHATTER else 1
            due, hybrid.modes[g] = value - hybrid.modes[g], value
            if g < hybrid.events and due > 0:
                again = hybrid.kinds[g] == _STATE and t - hybrid.fired[g] <= _ENDLESS_WITHIN * hybrid.span
                if again or due > _MOST_AT_ONCE:
                    return ENDLESS_EVENT
                hybrid.fired[g], firing = t, True
                for _ in range(int(due)):
                    copy(y, hybrid.argument, model.size)
                    hybrid.argument[model.size] = g
                    note(model, EVENT, t, float(g))
                    call(model, hybrid.jump, t, hybrid.argument, y)
                    if not make_consistent(model, hybrid, hybrid.newton, t, y, y, slope):
                        return UNSOLVABLE
        starting = False
    rates(model, t, y, slope)
    return 0


@helper
def note_step(model: Equations, hybrid: Hybrid, t: float, y: Pointer) -> None:
    """After a step, take over the switches that the search ignores. Events fire later, in `resume`."""
    short_loops()
    _evaluate(model, hybrid, t, y, y)
    for g in range(hybrid.events, hybrid.guard_count):
        hybrid.chatter[g] = hybrid.chatter[g] - 1 if hybrid.chatter[g] > _MOST_CHATTER + 1 else 0
        if hybrid.kinds[g] == _STATE:
            hybrid.modes[g] = hybrid.ranges[2 * g]


@routine
def is_chattering(hybrid: Hybrid) -> bool:
    out_of_line()
    most = 0
    for g in range(hybrid.guard_count):
        most = max(most, hybrid.chatter[g])
    return most > 1


@helper
def _is_sought(hybrid: Hybrid, g: int, on_states: bool) -> bool:
    return (hybrid.kinds[g] == _STATE) == on_states and hybrid.chatter[g] <= _MOST_CHATTER


@helper
def _differs(hybrid: Hybrid, g: int) -> bool:
    """At a point. An undefined guard, in a branch that is not taken, stays the same while it is undefined."""
    value, mode = hybrid.ranges[2 * g], hybrid.modes[g]
    return value != mode and (value == value or mode == mode)


@helper
def _may_differ(hybrid: Hybrid, g: int) -> bool:
    return _differs(hybrid, g) or hybrid.ranges[2 * g] < hybrid.ranges[2 * g + 1]


@helper
def _evaluate(model: Equations, hybrid: Hybrid, t: float, low: Pointer, high: Pointer) -> None:
    short_loops()
    for i in range(model.size):
        hybrid.argument[2 * i], hybrid.argument[2 * i + 1] = low[i], high[i]
    hybrid.argument[2 * model.size] = t
    call(model, hybrid.guards, t, hybrid.argument, hybrid.ranges)


@helper
def _bound(
    model: Equations,
    hybrid: Hybrid,
    work: Work,
    curve: Curve | None,
    on_states: bool,
    left: float,
    right: float,
    t: float,
    end: float,
) -> None:
    """Fill `ranges` for the times from `left` to `right`, within a step from `t` to `end`."""
    short_loops()
    if curve is not None and on_states:
        y, new = work.y, work.new
        a, b = (left - t) / (end - t), (right - t) / (end - t)
        for i in range(model.size):
            # How far a curve whose second derivative is at most `bend` can reach beyond its ends.
            bend = 2 * abs(curve.c0[i]) + 4 * abs(curve.c1[i]) + 6 * abs(curve.c2[i])
            if bend and abs(new[i] - y[i]) + bend / 8 <= _NOISE * model.atol[i]:
                hybrid.argument[2 * i] = hybrid.argument[2 * i + 1] = y[i]
                continue
            first, last = interpolated(a, i, y, new, curve), interpolated(b, i, y, new, curve)
            beyond = max(bend * (b - a) ** 2 / 8 - abs(last - first) / 4, 0.0)
            hybrid.argument[2 * i] = min(first, last) - beyond
            hybrid.argument[2 * i + 1] = max(first, last) + beyond
    hybrid.argument[2 * model.size] = right
    call(model, hybrid.guards, left, hybrid.argument, hybrid.ranges)
