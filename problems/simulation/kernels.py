"""The integrator as Python calls it. Smooth models have their own kernel, and pay nothing for switches."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np

from eacop.arrays import Ints
from eacop.problems.simulation.algebraic import ROOM
from eacop.problems.simulation.driver import integrate
from eacop.problems.simulation.equations import Guard, ModelFunction, native
from eacop.problems.simulation.jit import kernel

_SIGNATURE = (
    "f8({}, intp, intp, intp, i8, i8, i8, f8, f8, f8, f8[::1], f8[::1], i8[::1], f8[:, ::1], f8[:, ::1], "
    "f8[:, :, ::1], f8[:, :, ::1], f8[:, ::1], i8[::1], f8[::1], f8[:, ::1], f8[:, ::1], f8[:, ::1], i8[::1])"
)
_STRUCTURE = "Tuple((UniTuple(i8, 6), b1, f8, i8[::1], f8[:, ::1], f8[:, ::1], i8[::1]))"


@dataclass(frozen=True, eq=False)
class Structure:
    """A model's switches, events and algebraic equations. The functions take `rates`' arguments.

    Attributes:
        guards: Writes the least and the greatest value of each guard in turn. `y` holds those of each state
            in turn, and then the end of the time that begins at `t`.
        kinds: One for each guard.
        events: How many of the first guards belong to events, which fire whenever their guard rises.
        jump: Writes the states after an event. `y` holds the states, and then the event's number.
        algebraic: How many of the last states are algebraic. `rates` writes their residuals, and their
            initial values are guesses.
        derivative: Writes how fast the residuals change, in the same places. `y` holds the states, and then
            how fast each of those changes.
    """

    guards: ModelFunction | None = None
    kinds: tuple[Guard, ...] = ()
    events: int = 0
    jump: ModelFunction | None = None
    algebraic: int = 0
    derivative: ModelFunction | None = None

    def arguments(self, states: int, span: float) -> tuple[Any, ...]:
        """What `as_hybrid` takes."""
        functions, kinds = self.compiled
        m, addresses = self.algebraic, (each.address if each else 0 for each in functions)
        room = np.zeros((6, 2 * max(len(kinds), states) + 1)), np.zeros((ROOM + m, m)), np.zeros(m, np.int64)
        return (*addresses, len(kinds), self.events, m), Guard.STATE in self.kinds, span, kinds, *room

    @cached_property
    def compiled(self) -> tuple[list[Any], Ints]:
        functions = [each and native(each) for each in (self.guards, self.jump, self.derivative)]
        return functions, np.array(self.kinds, np.int64)


@cache
def integrator(hybrid: bool) -> Callable[..., float]:
    return kernel(_SIGNATURE.format(_STRUCTURE if hybrid else "none"))(integrate)
