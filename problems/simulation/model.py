"""How the integrators reach a model: by address, so that they are compiled once for all models."""

from collections.abc import Callable
from enum import IntEnum
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types

from eacop.arrays import Floats, Ints
from eacop.problems.expressions.compiler import Function
from eacop.problems.simulation.jit import c_function, helper, intrinsic, pointer, short_loops

ModelFunction = Callable[[float, Floats, Floats, Floats, Floats], None]
Pointer = Any


class Equations(NamedTuple):
    """A model at one point of a batch, during one step of its controls. Its `log` is from `empty_log`."""

    rates: int
    watch: int
    parameters: Floats
    controls: Floats
    rtol: float
    atol: Floats
    log: Pointer


class Work(NamedTuple):
    """The states and their slopes before and after a step, its interpolant, and its stages.

    Over the step, the states are (1 - s) y + s (new + (1 - s) (c0 + s (c1 + s c2))) for s from 0 to 1, where
    c0, c1 and c2 are the first rows of `curve`. Its last row is room to work in.
    """

    y: Floats
    slope: Floats
    new: Floats
    new_slope: Floats
    curve: Floats
    stages: Floats


class Dense(NamedTuple):
    """What goes with a `Simulator`'s model, whose Jacobian comes from differences. Most is as it says there.

    Attributes:
        matrix, pivots: Room for the factors of a stiff step.
        atol: The absolute tolerances as given. Those of `Equations` are the present step's.
        slacks: The slack of each state so far.
        finest: Steps no longer than this are exempt from strict control.
        strict_steps: How many steps strict control lasts.
        marks: Room for the landmarks before and after a step.
        seen: Room for the watched quantities at four times.
    """

    matrix: Floats
    pivots: Ints
    atol: Floats
    slack: float
    slacks: Floats
    finest: float
    strict_steps: int
    landmarks: int
    marks: Floats
    seen: Floats
    peaks: Floats


class Sparse(NamedTuple):
    """What goes with an SBML model, which brings its own linear algebra. Functions take `rates`' arguments.

    Attributes:
        factorise: Writes the `factors`: the size of the Jacobian's largest eigenvalue, df/dt, and then the
            factors of u[0] I − J.
        solve: Replaces `out` by the solution for that right side. `y` holds the factors.
        indicators: Writes each indicator's value and its distance from its switch, in turn.
        readings: Those now, those before the step, and the slopes before that.
        atol: The absolute tolerances.
        plain_atol: The same, but not lowered for states that can grow from almost nothing.
    """

    factorise: int
    solve: int
    factors: Floats
    indicators: int
    readings: Floats
    atol: Floats
    plain_atol: Floats


class Guard(IntEnum):
    """The kinds of guard: a formula that takes whole values, and changes where the model switches."""

    SCHEDULE = 0
    """How many times an event has been due."""
    TIME = 1
    STATE = 2


class Hybrid(NamedTuple):
    """What a model has beyond smooth differential equations, as in `Structure`, and room to work in.

    Attributes:
        on_states: Whether any guard depends on the states.
        span: The time from the start to the end.
        modes: The value of each guard since the last switch.
        ranges: The least and the greatest value of each guard, in turn.
        doubts: For each guard, how many of its ranges in one search could not rule out a switch.
        chatter: For each guard, how often it has switched since the last step.
        fired: When each event last fired.
        argument: What is handed to a function in place of the states.
    """

    guards: int
    jump: int
    derivative: int
    guard_count: int
    events: int
    algebraic: int
    on_states: bool
    span: float
    kinds: Pointer
    modes: Pointer
    doubts: Pointer
    chatter: Pointer
    fired: Pointer
    ranges: Pointer
    argument: Pointer
    newton: Floats
    pivots: Ints


# Why a point failed. They are negative, and stand in for the number of steps.
TOO_MANY_STEPS, STEP_VANISHED, CHATTERING, ENDLESS_EVENT, UNSOLVABLE = range(-1, -6, -1)

# The kinds of entry in a log. Each has a time, and a step's length or the number of an event or of a piece
# of the controls. OTHER is whatever the states brought about, which would come at another time beside them.
EXPLICIT, STIFF, STOP, EVENT, PIECE, OTHER = map(float, range(6))
_LONGEST_LOG = 2**17


def empty_log(room: int = _LONGEST_LOG) -> Floats:
    """Rows of three numbers. The first counts the entries, and says how many there is room for."""
    log = np.empty((1 + room, 3))
    log[0] = 0, room, 0
    return log


def entries(log: Floats) -> Floats:
    """(entries, 3) all that has been noted since this was last asked. A log that is full has OTHER."""
    count, log[0, 0] = int(log.item(0)), 0
    return log[1 : 1 + count].copy() if count < len(log) - 1 else np.full((1, 3), OTHER)


@helper
def note(model: Equations, kind: float, t: float, number: float) -> None:
    log = model.log
    if log[0] < log[1]:
        log[0] += 1
        at = 3 * int(log[0])
        log[at], log[at + 1], log[at + 2] = kind, t, number


@lru_cache(maxsize=256)
def native(function: ModelFunction | Function) -> Any:
    """Something with the `address` of machine code. A Python function is compiled with numba."""
    if isinstance(function, Function):
        return function
    return c_function(function, "void(f8, CPointer(f8), CPointer(f8), CPointer(f8), CPointer(f8))")


@intrinsic
def _call(_: Any, address: Any, t: Any, y: Any, p: Any, u: Any, out: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        arguments = [values[1]]
        for kind, value in zip(signature.args[2:], values[2:], strict=True):
            is_array = isinstance(kind, types.Array)
            arguments.append(context.make_array(kind)(context, builder, value).data if is_array else value)
        function = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
        builder.call(builder.inttoptr(values[0], function.as_pointer()), arguments)

    return types.void(address, types.float64, y, p, u, out), emit


@helper
def rates(model: Equations, t: float, y: Floats, out: Floats) -> None:
    _call(model.rates, t, y, model.parameters, model.controls, out)


@helper
def watch(model: Equations, t: float, y: Floats, out: Floats) -> None:
    _call(model.watch, t, y, model.parameters, model.controls, out)


@helper
def as_hybrid(
    numbers: tuple[int, int, int, int, int, int],
    on_states: bool,
    span: float,
    kinds: Ints,
    room: Floats,
    newton: Floats,
    pivots: Ints,
) -> Hybrid:
    """`numbers` are the first fields. A row of `room` holds two values for each guard or state, and one."""
    guards, jump, derivative, count, events, algebraic = numbers
    return Hybrid(
        guards, jump, derivative, count, events, algebraic, on_states, span, pointer(kinds),
        pointer(room[0]), pointer(room[1]), pointer(room[2]), pointer(room[3]), pointer(room[4]),
        pointer(room[5]), newton, pivots,
    )  # fmt: skip


@helper
def call(model: Equations, address: int, t: float, argument: Pointer, out: Pointer) -> None:
    _call(address, t, argument, model.parameters, model.controls, out)


@helper
def scaled_norm(model: Equations, error: Floats, y: Floats, new: Floats) -> float:
    """The root mean square of `error` in units of the tolerance; NaN unless `new` is finite."""
    short_loops()
    total = 0.0
    for i in range(len(y)):
        scaled = error[i] / (model.atol[i] + model.rtol * max(abs(y[i]), abs(new[i])))
        total += scaled * scaled + 0.0 * new[i]
    return (total / len(y)) ** 0.5
