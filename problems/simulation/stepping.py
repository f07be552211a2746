"""The loop that chooses step sizes and the method, and the kernels through which Python calls it.

The loop is compiled for each kind of model when that is first met. numba leaves out each branch that begins
`if argument is not None` where the argument is None, so no kind waits for what only another needs.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from eacop.arrays import Floats, Ints
from eacop.problems.simulation.algebraic import make_consistent
from eacop.problems.simulation.jit import (
    NO,
    YES,
    ZERO,
    helper,
    kernel,
    out_of_line,
    pointer,
    routine,
    shifted,
    short_loops,
)
from eacop.problems.simulation.methods import (
    STAGES,
    explicit_curve,
    explicit_step,
    rosenbrock_curve,
    rosenbrock_step,
)
from eacop.problems.simulation.model import (
    CHATTERING,
    EXPLICIT,
    OTHER,
    PIECE,
    STEP_VANISHED,
    STIFF,
    STOP,
    TOO_MANY_STEPS,
    UNSOLVABLE,
    Curve,
    Dense,
    Equations,
    Hybrid,
    Peaks,
    Pointer,
    Sparse,
    Work,
    as_hybrid,
    call,
    copy,
    note,
    rates,
    scaled_norm,
    watch,
)
from eacop.problems.simulation.peaks import (
    close_interval,
    interpolated,
    open_interval,
    raise_peaks,
    raise_peaks_at,
)
from eacop.problems.simulation.sparse import FIRST_LOOK, SHORTEST, longest_step, runs_out, share_above_zero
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

# An SBML model's first step, as a share of the way to the first stop. Steps that grow from so little notice
# an input that rises from rest and soon dies away, of which the slope at the start says nothing.
_FIRST_STEP = 1e-7
# In a step below this share of the time, rounding blurs the time too much to follow a state that has just
# left zero in proportion to its size.
_BLURRED = 1e-9

# A workspace begins with the rows that are carried from step to step: four of `Work`, and the tolerances.
# Then come the stages and df/dt.
_CARRIED = 5
_ROWS = _CARRIED + STAGES + 1


class _Progress(NamedTuple):
    """What the loop carries from one stop to the next.

    Attributes:
        h: The next step to try.
        growth: The most that the step after it may grow.
        last: The last step taken.
        votes: How many recent steps spoke against the present method.
        halvings: How many steps in a row were halved on the way to a landmark.
    """

    t: float
    h: float
    growth: float
    last: float
    stiff: bool
    votes: int
    halvings: int


@helper
def _vote(stiff: bool, votes: int, stiffness: float) -> tuple[bool, int]:
    misplaced = stiffness < _TURNS_MILD if stiff else stiffness > _TURNS_STIFF
    votes = votes + 1 if misplaced else max(votes - 1, 0)
    return (not stiff, 0) if votes == _VOTES_TO_SWITCH else (stiff, votes)


@helper
def _interpolate(model: Equations, work: Work, curve: Curve, h: float, stiff: bool, error: float) -> float:
    """Fill in the interpolant of the step just tried, and return its `error` with that counted."""
    if not stiff:
        explicit_curve(model, work, curve, h)
    elif error <= 1:
        rosenbrock_curve(model, work, curve)
        return max(error, scaled_norm(model, curve.c2, work.y, work.new) / _CURVE_SLACK)
    return error


@helper
def _follow_sizes(model: Equations, given: Pointer, y: Pointer, differential: int, closely: bool) -> None:
    short_loops()
    for i in range(differential):
        model.atol[i] = min(given[i], _TINY_RTOL * (abs(y[i]) + _LEAST_SIZE)) if closely else given[i]


@helper
def _widen_slack(model: Equations, dense: Dense, y: Pointer, is_finest: bool) -> None:
    """In the finest steps it sets the tolerance too, or a large state could not run out abruptly."""
    short_loops()
    slacks = dense.slacks
    for i in range(model.size if dense.reads_slack else 0):
        slacks[i] = max(slacks[i], dense.slack * (dense.atol[i] + model.rtol * abs(y[i])))
        model.atol[i] = _SLACK_SHARE * slacks[i] if is_finest else min(model.atol[i], dense.atol[i])


@helper
def _passes_landmark(model: Equations, dense: Dense, t: float, end: float, y: Pointer, new: Pointer) -> bool:
    short_loops()
    before, after, passes = dense.marks, shifted(dense.marks, dense.marked), False
    if dense.marked:
        call(model, dense.landmarks, t, y, before)
        call(model, dense.landmarks, end, new, after)
    for i in range(dense.marked):
        passes |= before[i] != after[i]
    return passes


@routine
def _approach(
    model: Equations, hybrid: Hybrid, work: Work, curve: Curve, t: float, end: float, h: float, accurate: bool
) -> tuple[float, bool]:
    """Look for a switch of the states in the step just tried.

    Returns:
        Infinity if there is none. Otherwise a time, and whether the states have been moved to it, just
        across the switch. If not, it is where a shorter step should end.
    """
    out_of_line()
    y, new = work.y, work.new
    if not accurate:  # perhaps because of a jump in the rates, so the tangent is searched instead
        for i in range(model.size):
            new[i] = y[i] + (end - t) * work.slope[i] if i < model.size - hybrid.algebraic else y[i]
            curve.c0[i] = curve.c1[i] = curve.c2[i] = 0.0
    before, after = first_switch(model, hybrid, work, curve, YES, t, end)
    if before == math.inf:
        return before, False
    across, change = curve.between, work.new_slope
    for i in range(model.size):
        across[i] = interpolated((after - t) / (end - t), i, y, new, curve)
        change[i] = across[i] - y[i]
    share = (after - t) / h
    aim = t + (before - t) * (1 - (1e-6 if accurate else max(0.1 * share, 1e-6)))
    if aim > t and (share > _CLOSE or not (accurate or scaled_norm(model, change, y, y) <= 1)):
        return aim, False
    copy(across, y, model.size)
    return after, True


@routine
def _cross(model: Equations, hybrid: Hybrid, work: Work, peaks: Peaks | None, t: float) -> int:
    """Go on from just after a switch. What an event undoes at once still counts as a peak."""
    out_of_line()
    if peaks is not None and not hybrid.algebraic:
        raise_peaks_at(model, peaks, t, work.y, peaks.seen)
    failure = resume(model, hybrid, t, work.y, work.slope, NO)
    if peaks is not None:
        raise_peaks_at(model, peaks, t, work.y, peaks.seen)
    return failure


@helper
def _advance(
    model: Equations,
    hybrid: Hybrid | None,
    dense: Dense | None,
    sparse: Sparse | None,
    work: Work,
    curve: Curve | None,
    peaks: Peaks | None,
    progress: _Progress,
    stop: float,
    method: int,
    max_step: float,
    steps: int,
    max_steps: int,
) -> tuple[int, _Progress]:
    """Step on to `stop`. Returns `steps` plus those tried, or why that failed.

    One of `dense` and `sparse` is given, a `hybrid` or a `curve` only with the first, and `peaks` only with
    a `curve`.
    """
    short_loops()
    y, new = work.y, work.new
    t, h, growth, last, stiff, votes, halvings = progress
    differential = model.size if hybrid is None else model.size - hybrid.algebraic
    # The next switch in time lies between `before` and `after`; one of the states lies just past `aim`.
    before, after, aim, failure = math.inf, t, math.inf, 0
    while t < stop and not failure:
        if steps >= max_steps:
            failure = TOO_MANY_STEPS
            break
        steps += 1

        # Choose where the step ends, and its tolerances.
        goal = stop
        if hybrid is not None:
            if t >= after and hybrid.guard_count:
                before, after = first_switch(model, hybrid, work, curve, NO, t, goal)
            if t >= before:
                t = after
                failure = _cross(model, hybrid, work, peaks, t)
                continue
            goal, aim = min(goal, before, aim), math.inf
        if h > max_step:
            h = max_step
        arrives = t + 1.01 * h >= goal
        if not (arrives or t + h > t):
            failure = STEP_VANISHED
            break
        step, end = (goal - t, goal) if arrives else (h, t + h)
        if dense is not None:
            # Strict control gives up in the end, or a state that is mere rounding would fail the point.
            closely = steps < dense.strict_steps and step > dense.finest
            if dense.strict_steps:
                _follow_sizes(model, dense.atol, y, differential, closely)
            _widen_slack(model, dense, y, step <= dense.finest)
        if sparse is not None:
            copy(sparse.plain_atol if step < _BLURRED * abs(t) else sparse.atol, model.atol, model.size)

        # Try it. It is refused if it passes a switch, is inaccurate, or passes a landmark or a state's zero.
        if stiff:
            error, stiffness = rosenbrock_step(model, hybrid, dense, sparse, work, curve, t, step)
        else:
            error, stiffness = explicit_step(model, work, t, step)
        if curve is not None:
            error = _interpolate(model, work, curve, step, stiff, error)
        if sparse is not None:
            for i in range(model.size):
                error += 0.0 * work.new_slope[i]  # no step could go on from outside a formula's domain
        if hybrid is not None and curve is not None and hybrid.on_states:
            crossed = False
            if not (error <= 1 and is_clear(model, hybrid, work, curve, t, end)):
                aim, crossed = _approach(model, hybrid, work, curve, t, end, h, error <= 1)
            if crossed:
                note(model, OTHER, t, 0.0)
                t, aim = aim, math.inf
                failure = _cross(model, hybrid, work, peaks, t)
                continue
            if aim < math.inf:
                h = h if error <= 1 else h / 2
                continue
        factor = 0.9 * math.pow(error, -0.2)
        if not error <= 1:
            h, growth = step * (factor if factor > 0.1 else 0.1), 1.0
            continue
        if (
            dense is not None
            and steps < dense.strict_steps
            and _passes_landmark(model, dense, t, end, y, new)
        ):
            halvings = halvings + 1 if closely and halvings < _MOST_HALVINGS else 0
            if halvings:
                h, growth = step / 2, 1.0
                continue
        if sparse is not None:
            if runs_out(model, t, y, new, sparse.plain_atol, work.stages):
                rates(model, t, y, work.slope)
                continue
            shorter = step * share_above_zero(model, y, new, sparse.plain_atol)
            if 1e-13 * abs(t) < shorter < step:
                h, growth = shorter, 1.0
                continue

        # Take it, and choose the next one's length and method.
        note(model, STIFF if stiff else EXPLICIT, t, step)
        if peaks is not None:
            raise_peaks(model, work, curve, peaks, t, step)
        t = end
        if hybrid is not None:
            if not make_consistent(model, hybrid, hybrid.newton, t, new, y, work.new_slope):
                failure = UNSOLVABLE
                break
            if curve is not None and hybrid.on_states:
                note_step(model, hybrid, t, new)
        for i in range(model.size):
            y[i], work.slope[i] = new[i], work.new_slope[i]
        proposed, growth = step * min(factor, growth), 10.0
        h = max(h, proposed) if arrives and factor > 1 else proposed
        # An SBML model starts stiff, with tiny steps that say nothing of stiffness while they grow freely.
        if method == _AUTO and (sparse is None or arrives or factor < 10):
            stiff, votes = _vote(stiff, votes, stiffness)
        if sparse is not None and sparse.read:
            call(model, sparse.indicators, t, y, sparse.readings)
            h = min(h, max(longest_step(sparse, step, last), SHORTEST * abs(t)))
        last = step
    if hybrid is not None and failure in (TOO_MANY_STEPS, STEP_VANISHED) and is_chattering(hybrid):
        failure = CHATTERING
    return failure or steps, _Progress(t, h, growth, last, stiff, votes, halvings)


@helper
def _first_step(model: Equations, work: Work, t: float, span: float) -> float:
    """A hundredth of the time in which the states would change by their own size."""
    size = max(scaled_norm(model, work.y, work.y, work.y), 1e4)
    speed = scaled_norm(model, work.slope, work.y, work.y)
    return max(min(0.01 * size / speed, 0.01 * span), 1e-10 * span, 1e-14 * abs(t))


@helper
def _restart(model: Equations, hybrid: Hybrid | None, work: Work, t: float, starting: bool) -> int:
    """Find the slopes at the start, or after the controls have changed. Returns 0, or why the point fails."""
    if hybrid is not None:
        return resume(model, hybrid, t, work.y, work.slope, starting)
    rates(model, t, work.y, work.slope)
    return 0


@helper
def _work(y: Pointer, rows: Pointer, n: int) -> Work:
    return Work(y, shifted(rows, n), shifted(rows, 2 * n), shifted(rows, 3 * n), shifted(rows, _CARRIED * n))


@helper
def _curve(rows: Floats | None) -> Curve | None:
    if rows is None:
        return None
    c0, n = pointer(rows), rows.shape[1]
    return Curve(c0, shifted(c0, n), shifted(c0, 2 * n), shifted(c0, 3 * n))


@helper
def _peaks(rows: Floats | None) -> Peaks | None:
    if rows is None:
        return None
    return Peaks(rows.shape[1], pointer(rows), shifted(pointer(rows), rows.shape[1]))


@routine
def _carry(values: Pointer, count: int, saved: Pointer, saving: bool) -> Pointer:
    """Save `values`, or take them back. Returns where the next ones go."""
    out_of_line()
    copy(values if saving else saved, saved if saving else values, count)
    return shifted(saved, count)


@helper
def _checkpoint(
    structure: Any, model: Equations, work: Work, inputs: int, saved: Pointer, saving: bool
) -> None:
    """All that a point carries from one stop to the next, other than its `_Progress`."""
    saved = _carry(work.y, _CARRIED * model.size, saved, saving)
    saved = _carry(model.controls, inputs, saved, saving)
    if structure is not None:
        _carry(pointer(structure[4]), structure[4].size, saved, saving)


def _integrate_batch(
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
    shared: Ints,
    states: Floats,
    maxima: Floats,
    steps: Ints,
    log: Floats,
    inputs: Floats,
    marks: Floats,
    saved: Floats,
    rows: Floats,
    curve_rows: Floats | None,
    peak_rows: Floats | None,
    pivots: Ints,
) -> float:
    """Fill `states`, `maxima` and `steps` for each point, and return the time at which the last point ended.

    `pieces` names the control step that holds from each stop on. One row of `initial` or of `controls` may
    serve all points. `structure` is None, or the arguments of `as_hybrid`. A point has so many stops `shared`
    with the next, which goes on from there. `maxima` is (points, stops, 3, watched), like `Simulation.peaks`.
    """
    short_loops()
    (points, count, n), given, watched = states.shape, controls.shape[2], 3 * maxima.shape[3]
    room, times, u = pointer(rows), pointer(stops), pointer(inputs)
    work, curve, peaks = _work(room, room, n), _curve(curve_rows), _peaks(peak_rows)
    t, end, hybrid = times[0], times[count - 1], None if structure is None else as_hybrid(*structure)
    dense = Dense(
        shifted(room, _ROWS * n), pointer(pivots), pointer(atol), slack, len(inputs) > given,
        shifted(u, given), max(_FINEST * (end - t), 1e-14 * max(abs(t), abs(end))), strict_steps,
        landmarks_address, marks.shape[1], pointer(marks),
    )  # fmt: skip
    start = saved_progress = _Progress(t, 0.0, 10.0, 0.0, method == _STIFF, 0, 0)
    saved_stop = saved_tried = ZERO
    for point in range(points):
        p, reported, found = pointer(parameters[point]), pointer(states[point]), pointer(maxima[point])
        model = Equations(rates_address, watch_address, n, p, u, rtol, shifted(room, 4 * n), pointer(log))
        copy(pointer(initial[point % len(initial)]), work.y, n)
        copy(dense.atol, model.atol, n)
        for i in range(given, len(inputs)):
            u[i] = 0.0
        _widen_slack(model, dense, work.y, NO)
        progress, tried, first, saved_stop = start, ZERO, saved_stop, ZERO
        if first:
            progress, tried = saved_progress, saved_tried
            _checkpoint(structure, model, work, len(inputs), pointer(saved), NO)
            copy(shifted(reported, -count * n), reported, first * n)
            copy(shifted(found, -count * watched), found, first * watched)
        for stop in range(first, count):
            if stop and stop == shared[point]:
                saved_stop, saved_progress, saved_tried = stop, progress, tried
                _checkpoint(structure, model, work, len(inputs), pointer(saved), YES)
            if stop:
                limit = max_steps + stop  # steps forced by a stop are not held against it
                open_interval(model, peaks, progress.t, work.y, shifted(found, stop * watched))
                tried, progress = _advance(
                    model, hybrid, dense, None, work, curve, peaks, progress, times[stop], method, max_step,
                    tried, limit,
                )  # fmt: skip
                close_interval(model, peaks, progress.t, work.y, shifted(found, stop * watched))
            t, piece = progress.t, pieces[stop]
            if tried >= 0 and (stop == 0 or piece != pieces[stop - 1]):
                copy(pointer(controls[point % len(controls), piece]), u, given)
                note(model, PIECE, t, float(piece))
                tried = _restart(model, hybrid, work, t, stop == 0) or tried
            if tried < 0:
                break
            if stop == 0:
                progress = _Progress(t, _first_step(model, work, t, end - t), *progress[2:])
            copy(work.y, shifted(reported, stop * n), n)
            note(model, STOP, t, 0.0)
        steps[point] = tried
    return t


def _integrate_sparse(
    addresses: Ints,
    max_steps: int,
    max_step: float,
    rtol: float,
    atols: Floats,
    t: float,
    stops: Floats,
    values: Floats,
    outputs: Floats,
    log: Floats,
    controls: Floats,
    rows: Floats,
    factors: Floats,
    readings: Floats,
) -> tuple[int, float]:
    """Move the states from `t` through `stops`. Returns 0 or why that failed, and the time reached.

    Args:
        addresses: The function that fills `controls` once, the rates, the function that fills a row of
            `outputs` at each stop, and the three of `Sparse`.
        max_steps: The most steps from one stop to the next.
        atols: The two tolerances of `Sparse`.
        values: The parameters. The first of them are the states.
    """
    short_loops()
    n, read, room, y, u = rows.shape[1], readings.shape[1], pointer(rows), pointer(values), pointer(controls)
    work = _work(y, room, n)
    model = Equations(addresses[1], addresses[2], n, y, u, rtol, shifted(room, 4 * n), pointer(log))
    sparse = Sparse(
        addresses[3], addresses[4], pointer(factors), addresses[5], read, pointer(readings),
        pointer(atols[0]), pointer(atols[1]),
    )  # fmt: skip
    call(model, addresses[0], t, y, u)
    rates(model, t, y, work.slope)
    call(model, sparse.indicators, t, y, pointer(readings[1]))
    for i in range(read):
        readings[2, i] = math.nan
    share, first = FIRST_LOOK if read else _FIRST_STEP, 0
    while first < len(stops) - 1 and stops[first] <= t:
        first += 1
    progress = _Progress(t, max(share * (stops[first] - t), 1e-14 * abs(t)), 10.0, 0.0, True, 0, 0)
    for stop in range(len(stops)):
        tried, progress = _advance(
            model, None, None, sparse, work, None, None, progress, stops[stop], _AUTO, max_step, 0, max_steps
        )
        if tried < 0:
            return tried, progress.t
        watch(model, progress.t, y, pointer(outputs[stop]))
        note(model, STOP, progress.t, 0.0)
    return 0, progress.t


class Kind(NamedTuple):
    """What a `Simulator`'s model needs of the loop."""

    hybrid: bool
    algebraic: bool
    curve: bool
    peaks: bool


@cache
def batch_kernel(kind: Kind) -> Callable[..., float]:
    newton, curve, peaks = ("f8[:, ::1]" if needed else "none" for needed in kind[1:])
    parts = f"Tuple((UniTuple(i8, 6), b1, f8, i8[::1], f8[:, ::1], {newton}, i8[::1]))"
    return kernel(
        f"f8({parts if kind.hybrid else 'none'}, intp, intp, intp, i8, i8, i8, f8, f8, f8, f8[::1], f8[::1], "
        "i8[::1], f8[:, ::1], f8[:, ::1], f8[:, :, ::1], i8[::1], f8[:, :, ::1], f8[:, :, :, ::1], i8[::1], "
        f"f8[:, ::1], f8[::1], f8[:, ::1], f8[::1], f8[:, ::1], {curve}, {peaks}, i8[::1])"
    )(_integrate_batch)


def batch_workspace(kind: Kind, structure: Any, states: int, inputs: int, watched: int) -> tuple[Any, ...]:
    """The last arguments of `batch_kernel`."""
    saved = np.empty(_CARRIED * states + inputs + (structure[4].size if structure else 0))
    curve = np.zeros((4, states)) if kind.curve else None
    peaks = np.empty((5, watched)) if kind.peaks else None
    return saved, np.zeros((_ROWS + states, states)), curve, peaks, np.empty(states, np.int64)


@cache
def sparse_kernel() -> Callable[..., tuple[int, float]]:
    return kernel(
        "Tuple((i8, f8))(intp[::1], i8, f8, f8, f8[:, ::1], f8, f8[::1], f8[::1], f8[:, ::1], f8[:, ::1], "
        "f8[::1], f8[:, ::1], f8[::1], f8[:, ::1])"
    )(_integrate_sparse)


def sparse_workspace(states: int, readings: int, controls: int, factors: int) -> tuple[Floats, ...]:
    """The last arguments of `sparse_kernel`."""
    return np.empty(controls), np.empty((_ROWS, states)), np.empty(factors), np.empty((3, readings))
