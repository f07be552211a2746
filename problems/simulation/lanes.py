"""Integrating many points near one centre, on the steps that its log holds and in the lanes of vectors.

With no steps to choose, all lanes do the same work, and their differences are smooth. Each lane still
estimates its own errors. One that the centre's steps do not suit is given up, and needs steps of its own.

The loop is written for LLVM itself, since numba has no vectors and would take seconds to compile it.
"""

import ctypes
import math
from collections.abc import Callable, Iterable
from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir

from eacop.arrays import Floats
from eacop.problems.expressions.compiler import loaded
from eacop.problems.expressions.vectors import LANES, NUMBER, VECTOR, WHOLE, Builder, in_lanes
from eacop.problems.simulation.functions import Functions
from eacop.problems.simulation.methods import RODAS5P, STAGES
from eacop.problems.simulation.model import EMPTIED, EVENT, EXPLICIT, OTHER, PIECE, STIFF, STOP
from eacop.problems.simulation.sparse import GONE

# A step's error may be this many tolerances. The centre's is up to one, and is often mere rounding.
_LEEWAY = 10.0

# Dormand and Prince's stages after the first, of which the last is the step's end; and the error's weights.
_DORMAND_PRINCE = (
    [1 / 5],
    [3 / 40, 9 / 40],
    [44 / 45, -56 / 15, 32 / 9],
    [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729],
    [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656],
    [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
)
_NODES = (1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1)
_ERROR = (71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40)

_ROWS = 3 + STAGES
_FUNCTION = ir.FunctionType(ir.VoidType(), [NUMBER, *[VECTOR.as_pointer()] * 4]).as_pointer()
_ARGUMENTS = {
    **dict.fromkeys(("prepare", "rates", "watch", "extra", "factorise", "solve"), _FUNCTION),
    **dict.fromkeys(("states", "outputs", "groups", "slots", "stops", "entries", "inputs"), WHOLE),
    **dict.fromkeys(("log", "controls", "atol"), NUMBER.as_pointer()),
    **dict.fromkeys(("values", "out", "rows", "u", "factors"), VECTOR.as_pointer()),
    "rtol": NUMBER,
}
_NO_CONTROLS = np.empty((1, 0))


def can_follow(log: Floats) -> bool:
    return OTHER not in log[:, 0]


def vectors(*shape: int) -> Floats:
    """An empty array (*shape, LANES) that is aligned for the processor."""
    size = math.prod(shape) * LANES
    room = np.empty(size + LANES)
    first = -room.ctypes.data // 8 % LANES
    return room[first : first + size].reshape(*shape, LANES)


def into_lanes(rows: Floats) -> Floats:
    """From (points, values) to (groups, values, LANES). Spare lanes repeat the first point."""
    groups = -(-len(rows) // LANES)
    filled, result = np.empty((groups * LANES, rows.shape[1])), vectors(groups, rows.shape[1])
    filled[: len(rows)], filled[len(rows) :] = rows, rows[0]
    result[:] = filled.reshape(groups, LANES, -1).transpose(0, 2, 1)
    return result


def out_of_lanes(values: Floats, points: int) -> Floats:
    """From (groups, ..., LANES) to (points, ...)."""
    return values.transpose(0, -1, *range(1, values.ndim - 1)).reshape(-1, *values.shape[1:-1])[:points]


class Lanes:
    """A model's functions, compiled for vectors. The `extra` one gives the states after an event."""

    def __init__(self, functions: Functions) -> None:
        self._functions, self._kernel = functions, _kernel(functions.factors > 0)
        self._addresses = [in_lanes(each) if each.instructions else None for each in functions[:6]]

    def follow(
        self, log: Floats, values: Floats, rtol: float, atol: Floats, controls: Floats = _NO_CONTROLS
    ) -> Floats:
        """Move the states on, and return the outputs (groups, stops, outputs, LANES).

        In a lane that is given up, the states and the later outputs are NaN.

        Args:
            values: (groups, slots, LANES) from `vectors`. First come the settable values, which begin with
                the states. If the log has events or pieces, an event's number and the controls follow those.
            controls: (pieces, controls)
        """
        sizes, states, stops = self._functions, len(atol), int(np.count_nonzero(log[:, 0] == STOP))
        out = vectors(len(values), stops, sizes.outputs)
        room = vectors(_ROWS * states + sizes.controls + sizes.factors)
        rows = room.ctypes.data
        u = rows + _ROWS * states * 8 * LANES
        self._kernel(
            *self._addresses,
            *(states, sizes.outputs, *values.shape[:2], stops, len(log), controls.shape[1]),
            *(each.ctypes.data for each in (log, controls, atol, values, out)),
            *(rows, u, u + sizes.controls * 8 * LANES, rtol),
        )
        return out


@cache
def _kernel(stiff: bool) -> Callable[..., None]:
    kinds: dict[Any, Any] = {WHOLE: ctypes.c_int64, NUMBER: ctypes.c_double}
    prototype = ctypes.CFUNCTYPE(None, *(kinds.get(each, ctypes.c_void_p) for each in _ARGUMENTS.values()))
    return prototype(loaded(str((kernel := _Kernel(stiff)).module), kernel.function.name))


class _Kernel(Builder):
    """Writes the function that `Lanes.follow` calls. Without `stiff` steps it compiles twice as fast."""

    def __init__(self, stiff: bool) -> None:
        self.stiff = stiff
        super().__init__(ir.Module(), f"eacop_follow_{stiff:d}", ir.VoidType(), [*_ARGUMENTS.values()])
        self.given = given = dict(zip(_ARGUMENTS, self.function.args, strict=True))
        rows = [self.at(given["rows"], self.mul(given["states"], WHOLE(row))) for row in range(_ROWS)]
        self.slope, self.new, self.new_slope, *self.stages = rows
        # The time for which `slope` holds, where the next outputs go, and a sum of squared errors.
        self.sloped, self.out, self.squares = map(self.alloca, (NUMBER, VECTOR.as_pointer(), VECTOR))
        self.store(given["out"], self.out)
        with self.loop(given["groups"]) as group:
            self.y = self.at(given["values"], self.mul(group, given["slots"]))
            self.prepare(NUMBER(0))
            with self.loop(given["entries"]) as entry:
                row = self.at(given["log"], self.mul(entry, WHOLE(3)))
                self.enact(*(self.load(self.at(row, WHOLE(i))) for i in range(3)))
        self.ret_void()

    def enact(self, kind: Any, t: Any, number: Any) -> None:
        def is_of(*kinds: float) -> Any:
            matches = [self.fcmp_ordered("==", kind, NUMBER(each)) for each in kinds]
            return self.if_then(self.or_(matches[0], matches[-1]))

        given, which = self.given, self.at(self.y, self.given["states"])
        with is_of(EXPLICIT, STIFF):
            with self.if_then(self.fcmp_unordered("!=", self.load(self.sloped), t)):
                self.model("rates", t, self.y, self.slope)
            with is_of(EXPLICIT):
                self.explicit_step(t, number)
            if self.stiff:
                with is_of(STIFF):
                    self.rosenbrock_step(t, number)
            self.take_step()
            self.store(self.fadd(t, number), self.sloped)
        with is_of(STOP):
            self.model("watch", t, self.y, out := self.load(self.out))
            with self.loop(given["outputs"]) as i:  # also those that read no state show a lane's failure
                self.store(
                    self.plus(self.get(out, i), self.times(self.get(self.y, WHOLE(0)), 0)), self.at(out, i)
                )
            self.store(self.at(out, given["outputs"]), self.out)
        with is_of(EVENT):
            self.store(self.spread(number), which)
            self.model("extra", t, self.y, self.new)
            with self.loop(given["states"]) as i:
                self.store(
                    self.plus(self.get(self.new, i), self.times(self.get(self.y, i), 0)), self.at(self.y, i)
                )
            self.store(NUMBER(math.nan), self.sloped)
        with is_of(EMPTIED):  # the centre's state was within ten tolerances of zero
            i = self.fptosi(number, WHOLE)
            most = self.times(self.get(given["atol"], i), 10 + _LEEWAY)
            close = self.fcmp_ordered("<=", self.intrinsic("fabs", self.get(self.y, i)), most)
            self.store(self.select(close, self.spread(GONE), self.spread(math.nan)), self.at(self.y, i))
            self.store(NUMBER(math.nan), self.sloped)
        with is_of(PIECE):
            piece = self.at(given["controls"], self.mul(self.fptosi(number, WHOLE), given["inputs"]))
            with self.loop(given["inputs"]) as i:
                self.store(self.spread(self.get(piece, i)), self.at(self.at(which, WHOLE(1)), i))
            self.prepare(t)

    def explicit_step(self, t: Any, h: Any) -> None:
        """Like its namesake in `methods`. Both leave the error in the last stage."""
        slopes = [self.slope, *self.stages[:5], self.new_slope]
        for weights, node, slope in zip(_DORMAND_PRINCE, _NODES, slopes[1:], strict=True):
            with self.loop(self.given["states"]) as i:
                moved = self.plus(self.times(self.sum(weights, slopes, i), h), self.get(self.y, i))
                self.store(moved, self.at(self.new, i))
            self.model("rates", self.later(t, h, node), self.new, slope)
        with self.loop(self.given["states"]) as i:
            self.store(self.times(self.sum(_ERROR, slopes, i), h), self.at(self.stages[-1], i))

    def rosenbrock_step(self, t: Any, h: Any) -> None:
        gamma, nodes, gamma_sums, a, c = RODAS5P
        states, factors, per_h = self.given["states"], self.given["factors"], self.fdiv(NUMBER(1), h)
        self.store(self.spread(self.fdiv(per_h, NUMBER(gamma))), self.given["u"])
        self.model("factorise", t, self.y, factors)
        for s, k in enumerate(self.stages):
            if s:
                with self.loop(states) as i:
                    moved = self.plus(self.sum(a[s], self.stages, i), self.get(self.y, i))
                    self.store(moved, self.at(self.new, i))
                self.model("rates", self.later(t, h, nodes[s]), self.new, self.new_slope)
            with self.loop(states) as i:
                right = self.get(self.new_slope if s else self.slope, i)
                if s:
                    right = self.plus(self.times(self.sum(c[s], self.stages, i), per_h), right)
                if gamma_sums[s]:
                    df_dt = self.get(self.at(factors, WHOLE(1)), i)
                    right = self.plus(self.times(df_dt, self.fmul(h, NUMBER(gamma_sums[s]))), right)
                self.store(right, self.at(k, i))
            self.model("solve", t, factors, k)
        with self.loop(states) as i:
            self.store(self.plus(self.get(self.new, i), self.get(k, i)), self.at(self.new, i))
        self.model("rates", self.fadd(t, h), self.new, self.new_slope)

    def take_step(self) -> None:
        """The states become NaN in each lane whose error is too large."""
        given = self.given
        self.store(self.spread(0), self.squares)
        with self.loop(given["states"]) as i:
            old, new = (self.intrinsic("fabs", self.get(row, i)) for row in (self.y, self.new))
            size = self.select(self.fcmp_ordered(">", old, new), old, new)
            tolerance = self.plus(self.times(size, given["rtol"]), self.get(given["atol"], i))
            scaled = self.fdiv(self.get(self.stages[-1], i), tolerance)
            self.store(self.plus(self.times(scaled, scaled), self.load(self.squares)), self.squares)
        most = self.times(self.sitofp(given["states"], NUMBER), _LEEWAY**2)
        accurate = self.fcmp_ordered("<=", self.load(self.squares), most)
        with self.loop(given["states"]) as i:
            self.store(
                self.select(accurate, self.get(self.new, i), self.spread(math.nan)), self.at(self.y, i)
            )
            self.store(self.get(self.new_slope, i), self.at(self.slope, i))

    def prepare(self, t: Any) -> None:
        self.model("prepare", t, self.y, self.given["u"])
        self.store(NUMBER(math.nan), self.sloped)

    def model(self, function: str, t: Any, argument: Any, out: Any) -> None:
        self.call(self.given[function], [t, argument, self.y, self.given["u"], out])

    def later(self, t: Any, h: Any, share: float) -> Any:
        return self.fadd(t, self.fmul(h, NUMBER(float(share))))

    def sum(self, weights: Iterable[float], rows: list[Any], i: Any) -> Any:
        terms = [(weight, row) for weight, row in zip(weights, rows, strict=False) if weight]
        first, *others = (self.times(weight, self.get(row, i)) for weight, row in terms)
        for term in others:
            first = self.plus(first, term)
        return first

    def at(self, array: Any, i: Any) -> Any:
        return self.gep(array, [i])

    def get(self, array: Any, i: Any) -> Any:
        return self.load(self.at(array, i))
