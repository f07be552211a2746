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
    """A model of `size` states at one point of a batch, during one step of its controls.

    Its `log` is from `empty_log`.
    """

    rates: int
    watch: int
    size: int
    parameters: Pointer
    controls: Pointer
    rtol: float
    atol: Pointer
    log: Pointer


class Work(NamedTuple):
    """The states and their slopes before and after a step, and its stages, one row after another."""

    y: Pointer
    slope: Pointer
    new: Pointer
    new_slope: Pointer
    stages: Pointer


class Curve(NamedTuple):
    """A step's interpolant, for a model that is watched between its steps or switches on its states.

    Over the step, the states are (1 - s) y + s (new + (1 - s) (c0 + s (c1 + s c2))) for s from 0 to 1.
    `between` is room for them.
    """

    c0: Pointer
    c1: Pointer
    c2: Pointer
    between: Pointer


class Peaks(NamedTuple):
    """The `largest` value of each watched quantity since the last stop, and room for them at four times."""

    watched: int
    largest: Pointer
    seen: Pointer


class Dense(NamedTuple):
    """What goes with a `Simulator`'s model, whose Jacobian comes from differences. Most is as it says there.

    Attributes:
        matrix, pivots: Room for the factors of a stiff step.
        atol: The absolute tolerances as given. Those of `Equations` are the present step's.
        slacks: The slack of each state so far, if the model `reads_slack`.
        finest: Steps no longer than this are exempt from strict control.
        strict_steps: How many steps strict control lasts.
        marks: Room for the `marked` landmarks before and after a step.
    """

    matrix: Pointer
    pivots: Pointer
    atol: Pointer
    slack: float
    reads_slack: bool
    slacks: Pointer
    finest: float
    strict_steps: int
    landmarks: int
    marked: int
    marks: Pointer


class Sparse(NamedTuple):
    """What goes with an SBML model, which brings its own linear algebra. Functions take `rates`' arguments.

    Attributes:
        factorise: Writes the `factors`: the size of the Jacobian's largest eigenvalue, df/dt, and then the
            factors of u[0] I − J.
        solve: Replaces `out` by the solution for that right side. `y` holds the factors.
        indicators: Writes `read` numbers: each indicator's value and its distance from its switch, in turn.
        readings: Rows of those now, those before the step, and the slopes before that.
        atol: The absolute tolerances.
        plain_atol: The same, but not lowered for states that can grow from almost nothing.
    """

    factorise: int
    solve: int
    factors: Pointer
    indicators: int
    read: int
    readings: Pointer
    atol: Pointer
    plain_atol: Pointer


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
        newton, pivots: Room for Newton's method. The first is None without algebraic equations.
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
    newton: Pointer | None
    pivots: Pointer


# Why a point failed. They are negative, and stand in for the number of steps.
TOO_MANY_STEPS, STEP_VANISHED, CHATTERING, ENDLESS_EVENT, UNSOLVABLE = range(-1, -6, -1)

# The kinds of entry in a log. Each has a time, and a step's length or the number of an event, of a piece of
# the controls, or of a state. OTHER is a switch of the states, which would come at another time beside them.
EXPLICIT, STIFF, STOP, EVENT, PIECE, EMPTIED, OTHER = map(float, range(7))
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
        function = ir.FunctionType(ir.VoidType(), [argument.type for argument in values[1:]])
        builder.call(builder.inttoptr(values[0], function.as_pointer()), values[1:])

    return types.void(address, types.float64, y, p, u, out), emit


@helper
def rates(model: Equations, t: float, y: Pointer, out: Pointer) -> None:
    _call(model.rates, t, y, model.parameters, model.controls, out)


@helper
def watch(model: Equations, t: float, y: Pointer, out: Pointer) -> None:
    _call(model.watch, t, y, model.parameters, model.controls, out)


@helper
def as_hybrid(
    numbers: tuple[int, int, int, int, int, int],
    on_states: bool,
    span: float,
    kinds: Ints,
    room: Floats,
    newton: Floats | None,
    pivots: Ints,
) -> Hybrid:
    """`numbers` are the first fields. A row of `room` holds two values for each guard or state, and one."""
    guards, jump, derivative, count, events, algebraic = numbers
    return Hybrid(
        guards, jump, derivative, count, events, algebraic, on_states, span, pointer(kinds),
        pointer(room[0]), pointer(room[1]), pointer(room[2]), pointer(room[3]), pointer(room[4]),
        pointer(room[5]), pointer(newton), pointer(pivots),
    )  # fmt: skip


@helper
def call(model: Equations, address: int, t: float, argument: Pointer, out: Pointer) -> None:
    _call(address, t, argument, model.parameters, model.controls, out)


@helper
def copy(source: Pointer, target: Pointer, count: int) -> None:
    short_loops()
    for i in range(count):
        target[i] = source[i]


@helper
def scaled_norm(model: Equations, error: Pointer, y: Pointer, new: Pointer) -> float:
    """The root mean square of `error` in units of the tolerance; NaN unless `new` is finite."""
    short_loops()
    total = 0.0
    for i in range(model.size):
        scaled = error[i] / (model.atol[i] + model.rtol * max(abs(y[i]), abs(new[i])))
        total += scaled * scaled + 0.0 * new[i]
    return (total / model.size) ** 0.5
