"""The loop that chooses step sizes and the method, and takes a batch from stop to stop."""

import math
from typing import Any, NamedTuple

import numpy as np

from eacop.arrays import Floats, Ints
from eacop.problems.simulation.algebraic import make_consistent
from eacop.problems.simulation.equations import (
    CHATTERING,
    STEP_VANISHED,
    TOO_MANY_STEPS,
    UNSOLVABLE,
    Equations,
    Hybrid,
    as_hybrid,
    call,
    rates,
    scaled_norm,
)
from eacop.problems.simulation.explicit import explicit_curve, explicit_step
from eacop.problems.simulation.jit import helper, out_of_line, routine, short_loops
from eacop.problems.simulation.peaks import interpolated, raise_peaks, raise_peaks_at
from eacop.problems.simulation.rosenbrock import STAGES, rosenbrock_curve, rosenbrock_step
from eacop.problems.simulation.switches import first_switch, is_chattering, is_clear, note_step, resume

METHODS = ("auto", "non-stiff", "stiff")
_AUTO, _STIFF = METHODS.index("auto"), METHODS.index("stiff")

# Stiffness is the step size times the largest eigenvalue. The explicit method is stable up to 3.3,
# but at tight tolerances a fast mode holds it back well before that.
_TURNS_STIFF, _TURNS_MILD = 0.7, 2.0
_VOTES_TO_SWITCH = 8

# A stiff step can end accurately and yet leap over a peak, so the interpolant's highest term is
# limited too, to this many tolerances.
_CURVE_SLACK = 1e4

# A switch within this share of a step is reached without a step.
_CLOSE = 1e-4

# Under strict control, a state far below its absolute tolerance gets this relative one, down to the least
# size. Steps up to the finest share of the simulated time are exempt, so that a state can leave zero.
_TINY_RTOL, _LEAST_SIZE, _FINEST = 1e-7, 1e-100, 1e-10
# Steps are halved on the way to a landmark, but rounding may keep short ones from ever reaching it.
_MOST_HALVINGS = 100

# The finest steps may be off by this share of a state's slack.
_SLACK_SHARE = 0.03


class _Strict(NamedTuple):
    """The absolute tolerances as given, and what slack and strict control need, as in `Simulator`."""

    atol: Floats
    slack: float
    steps: int
    landmarks: int
    marks: Floats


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
    """The arguments `rows`, `seen` and `pivots` of `integrate`."""
    return np.zeros((10 + STAGES + states, states)), np.empty((4, watched)), np.empty(states, np.int64)


@helper
def _first_step(model: Equations, work: _Work, t: float, span: float) -> float:
    """A hundredth of the time in which the states would change by their own size."""
    size = max(scaled_norm(model, work.y, work.y, work.y), 1e4)
    speed = scaled_norm(model, work.slope, work.y, work.y)
    return max(min(0.01 * size / speed, 0.01 * span), 1e-10 * span, 1e-14 * abs(t))


@helper
def vote(stiff: bool, votes: int, stiffness: float) -> tuple[bool, int]:
    """Whether the next step is a stiff one, and how many recent steps spoke against that."""
    misplaced = stiffness < _TURNS_MILD if stiff else stiffness > _TURNS_STIFF
    votes = votes + 1 if misplaced else max(votes - 1, 0)
    return (not stiff, 0) if votes == _VOTES_TO_SWITCH else (stiff, votes)


@helper
def _attempt(
    model: Equations, hybrid: Hybrid | None, work: _Work, t: float, h: float, stiff: bool, watching: bool
) -> tuple[float, float]:
    short_loops()
    y, slope, new, new_slope, curve, stages, matrix, _, pivots = work
    if stiff:
        error, stiffness = rosenbrock_step(
            model, hybrid, None, t, h, y, slope, new, new_slope, stages, matrix, pivots
        )
        if watching and error <= 1:
            rosenbrock_curve(stages, curve)
            error = max(error, scaled_norm(model, curve[2], y, new) / _CURVE_SLACK)
    else:
        error, stiffness = explicit_step(model, t, h, y, slope, new, new_slope, stages)
        if watching:
            explicit_curve(h, y, slope, new, new_slope, stages, curve)
    return error, stiffness


@helper
def _follow_sizes(model: Equations, given: Floats, y: Floats, differential: int, closely: bool) -> None:
    short_loops()
    for i in range(differential):
        model.atol[i] = min(given[i], _TINY_RTOL * (abs(y[i]) + _LEAST_SIZE)) if closely else given[i]


@helper
def _widen_slack(model: Equations, strict: _Strict, y: Floats, slack: Floats, is_finest: bool) -> None:
    """In the finest steps it sets the tolerance too, or a large state could not run out abruptly."""
    short_loops()
    for i in range(len(slack)):
        slack[i] = max(slack[i], strict.slack * (strict.atol[i] + model.rtol * abs(y[i])))
        model.atol[i] = _SLACK_SHARE * slack[i] if is_finest else min(model.atol[i], strict.atol[i])


@helper
def _passes_landmark(model: Equations, strict: _Strict, t: float, end: float, y: Floats, new: Floats) -> bool:
    short_loops()
    before, after, passes = strict.marks[0], strict.marks[1], False
    if len(before):
        call(model, strict.landmarks, t, y, before)
        call(model, strict.landmarks, end, new, after)
    for i in range(len(before)):
        passes |= before[i] != after[i]
    return passes


@routine
def _approach(
    model: Equations, hybrid: Hybrid, work: _Work, t: float, end: float, h: float, accurate: bool
) -> tuple[float, bool]:
    """Look for a switch of the states in the step just tried.

    Returns:
        Infinity if there is none. Otherwise a time, and whether the states have been moved to it, just
        across the switch. If not, it is where a shorter step should end.
    """
    out_of_line()
    y, new, curve = work.y, work.new, work.curve
    if not accurate:  # perhaps because of a jump in the rates, which the tangent does not feel
        for i in range(len(y)):
            new[i] = y[i] + (end - t) * work.slope[i] if i < len(y) - hybrid.algebraic else y[i]
            curve[0, i] = curve[1, i] = curve[2, i] = 0.0
    before, after = first_switch(model, hybrid, True, t, end, y, new, curve)
    if before == math.inf:
        return before, False
    across, change = curve[3], work.new_slope
    for i in range(len(y)):
        across[i] = interpolated((after - t) / (end - t), i, y, new, curve)
        change[i] = across[i] - y[i]
    share = (after - t) / h
    aim = t + (before - t) * (1 - (1e-6 if accurate else max(0.1 * share, 1e-6)))
    if aim > t and (share > _CLOSE or not (accurate or scaled_norm(model, change, y, y) <= 1)):
        return aim, False
    for i in range(len(y)):
        y[i] = across[i]
    return after, True


@routine
def _cross(model: Equations, hybrid: Hybrid, work: _Work, t: float, peaks: Floats) -> int:
    """Go on from just after a switch. What an event undoes at once still counts as a peak."""
    out_of_line()
    if len(peaks) and not hybrid.algebraic:
        raise_peaks_at(model, t, work.y, work.seen[0], peaks)
    failure = resume(model, hybrid, t, work.y, work.slope, False)
    if len(peaks):
        raise_peaks_at(model, t, work.y, work.seen[0], peaks)
    return failure


@helper
def _follow(
    model: Equations,
    hybrid: Hybrid | None,
    work: _Work,
    strict: _Strict,
    method: int,
    max_steps: int,
    max_step: float,
    stops: Floats,
    pieces: Ints,
    controls: Floats,
    states: Floats,
    peaks: Floats,
) -> tuple[int, float]:
    """Integrate one point from `work.y` at `stops[0]`. Returns its steps or why it failed, and the time.

    Without a `hybrid`, the branches that need one are not even compiled.
    """
    short_loops()
    y, t, h = work.y, stops[0], 0.0
    stiff, votes, steps, growth, halvings = method == _STIFF, 0, 0, 10.0, 0
    watching = len(peaks) > 0 if hybrid is None else len(peaks) > 0 or hybrid.on_states
    # The next switch in time lies between `before` and `after`; one of the states lies just past `aim`.
    before, after, aim = math.inf, t, math.inf
    finest = max(_FINEST * (stops[-1] - t), 1e-14 * max(abs(t), abs(stops[-1])))
    count, differential = controls.shape[1], len(y) if hybrid is None else len(y) - hybrid.algebraic
    slack = model.controls[count:]
    for i in range(len(slack)):
        slack[i] = 0.0
    _widen_slack(model, strict, y, slack, False)
    for stop in range(len(stops)):
        while t < stops[stop]:
            # Steps forced by a stop are not held against the limit.
            if steps >= max_steps + stop:
                return CHATTERING if hybrid is not None and is_chattering(hybrid) else TOO_MANY_STEPS, t
            steps += 1
            goal = stops[stop]
            if hybrid is not None:
                if t >= after and hybrid.guard_count:
                    before, after = first_switch(model, hybrid, False, t, goal, y, y, work.curve)
                if t >= before:
                    t = after
                    failure = _cross(model, hybrid, work, t, peaks)
                    if failure:
                        return failure, t
                    continue
                goal, aim = min(goal, before, aim), math.inf
            if h > max_step:
                h = max_step
            if not t + h > t:
                return CHATTERING if hybrid is not None and is_chattering(hybrid) else STEP_VANISHED, t
            arrives = t + 1.01 * h >= goal
            step, end = (goal - t, goal) if arrives else (h, t + h)
            # Strict control gives up in the end, or a state that is mere rounding would fail the point.
            closely = steps < strict.steps and step > finest
            if strict.steps:
                _follow_sizes(model, strict.atol, y, differential, closely)
            _widen_slack(model, strict, y, slack, step <= finest)
            error, stiffness = _attempt(model, hybrid, work, t, step, stiff, watching)
            if (
                hybrid is not None
                and hybrid.on_states
                and not (error <= 1 and is_clear(model, hybrid, t, end, y, work.new, work.curve))
            ):
                aim, crossed = _approach(model, hybrid, work, t, end, h, error <= 1)
                if crossed:
                    t, aim = aim, math.inf
                    failure = _cross(model, hybrid, work, t, peaks)
                    if failure:
                        return failure, t
                if crossed or aim < math.inf:
                    h = h if crossed or error <= 1 else h / 2
                    continue
            factor = 0.9 * math.pow(error, -0.2)
            if not error <= 1:
                h, growth = step * (factor if factor > 0.1 else 0.1), 1.0
                continue
            if steps < strict.steps and _passes_landmark(model, strict, t, end, y, work.new):
                halvings = halvings + 1 if closely and halvings < _MOST_HALVINGS else 0
                if halvings:
                    h, growth = step / 2, 1.0
                    continue
            if len(peaks):
                raise_peaks(model, t, step, y, work.new, work.curve, work.seen, peaks)
            if hybrid is not None:
                if hybrid.algebraic and not make_consistent(model, hybrid, end, work.new, y, work.new_slope):
                    return UNSOLVABLE, end
                if hybrid.on_states:
                    note_step(model, hybrid, end, work.new)
            for i in range(len(y)):
                y[i], work.slope[i] = work.new[i], work.new_slope[i]
            t = end
            proposed, growth = step * min(factor, growth), 10.0
            h = max(h, proposed) if arrives and factor > 1 else proposed
            if method == _AUTO:
                stiff, votes = vote(stiff, votes, stiffness)
        if stop == 0 or pieces[stop] != pieces[stop - 1]:
            for i in range(count):
                model.controls[i] = controls[pieces[stop], i]
            if hybrid is None:
                rates(model, t, y, work.slope)
            else:
                failure = resume(model, hybrid, t, y, work.slope, stop == 0)
                if failure:
                    return failure, t
        if stop == 0:
            h = _first_step(model, work, t, stops[-1] - t)
        for i in range(len(y)):
            states[stop, i] = y[i]
    return steps, t


def integrate(
    structure: Any,
    rates_address: int,
    watch_address: int,
    landmarks_address: int,
    method: int,
    max_steps: int,
    strict_steps: int,
    max_step: float,
    slack: float,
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
    marks: Floats,
    rows: Floats,
    seen: Floats,
    pivots: Ints,
) -> float:
    """Fill `states`, `peaks` and `steps` for each point, and return the time at which the last point ended.

    `pieces` names the control step that holds from each stop on. One row of `controls` may serve all points.
    `structure` is None, or the arguments of `as_hybrid`.
    """
    short_loops()
    work = _Work(
        rows[0],
        rows[1],
        rows[2],
        rows[3],
        rows[5:9],
        rows[9 : 10 + STAGES],
        rows[10 + STAGES :],
        seen,
        pivots,
    )
    strict = _Strict(atol, slack, strict_steps, landmarks_address, marks)
    t, hybrid = stops[0], None if structure is None else as_hybrid(*structure)
    for point in range(len(initial)):
        model = Equations(rates_address, watch_address, parameters[point], inputs, rtol, rows[4])
        for i in range(len(work.y)):
            work.y[i], model.atol[i] = initial[point, i], atol[i]
        own = controls[point % len(controls)]
        steps[point], t = _follow(
            model,
            hybrid,
            work,
            strict,
            method,
            max_steps,
            max_step,
            stops,
            pieces,
            own,
            states[point],
            peaks[point],
        )
    return t
