"""What a run reports, while it goes and when it ends."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from enum import StrEnum
from typing import Any, NamedTuple

from eacop.arrays import Floats
from eacop.problem import FEASIBLE_WITHIN
from eacop.trace import Trace


class StopReason(StrEnum):
    BUDGET = "budget"
    TIME = "time"
    TARGET = "target"
    CALLBACK = "callback"
    FIXED = "fixed"
    SOLVER = "solver"
    ALL_SEEN = "all seen"
    REPEATING = "repeating"
    NOTHING_EVALUATED = "nothing evaluated"


def stop_message(reason: StopReason, nfev: int, designs: float, violation: float, failures: int) -> str:
    message = {
        StopReason.BUDGET: f"Used the budget of {nfev:,} evaluations.",
        StopReason.TIME: f"Reached the time limit after {nfev:,} evaluations.",
        StopReason.TARGET: f"Reached the target after {nfev:,} evaluations.",
        StopReason.CALLBACK: f"Stopped by the callback after {nfev:,} evaluations.",
        StopReason.FIXED: "Every variable is fixed by its bounds, so there is one point to evaluate.",
        StopReason.SOLVER: f"The method finished after {nfev:,} evaluations.",
        StopReason.ALL_SEEN: f"Evaluated all {designs:,.0f} possible designs.",
        StopReason.REPEATING: f"After {nfev:,} evaluations, the method only went on repeating points.",
    }[reason]
    if violation > FEASIBLE_WITHIN:
        message += f" No feasible point was found; this one violates a constraint by {violation:.3g}."
    return f"{message} {failures_message(failures)}".rstrip()


def failures_message(failures: int | None) -> str:
    """The part of a run's message that counts its failed evaluations."""
    return f"{failures:,} evaluation{'s' * (failures != 1)} failed." if failures else ""


class Point(NamedTuple):
    """A point in natural units, with its objective (natural sense) and constraint violation."""

    x: Floats
    fun: float
    violation: float


@dataclass(frozen=True, eq=False)
class Progress:
    """What a callback is told: the best point so far, after `nfev` evaluations and `seconds`."""

    x: Floats
    fun: float
    violation: float
    nfev: int
    seconds: float
    _trace: Callable[[], Trace] = field(repr=False)

    @property
    def feasible(self) -> bool:
        return self.violation <= FEASIBLE_WITHIN

    @property
    def trace(self) -> Trace:
        """The run's curve at the time of asking."""
        return self._trace()


@dataclass(frozen=True, eq=False)
class Result:
    """The best feasible point of a run, or else the least violating one.

    As in SciPy, `result["x"]` is the same as `result.x`.

    Attributes:
        x: The point, in natural units.
        fun: Its objective, in its natural sense and without penalty.
        violation: Its largest constraint violation.
        feasible: Whether that is within 1e-5.
        success: The point is feasible, and reached `target` if one was set.
        message: Why the run stopped, in words.
        reason: The same as a short code, such as "budget", "time" or "target".
        nfev: Evaluations made, failed ones included.
        failures: How many of them failed.
        first_failure: The first failure's traceback or description, or "".
        seconds: Wall-clock time.
        seed: Repeats the run, also when none was given.
        trace: The best-so-far curve.
        local_solutions: Where each local search ended, for methods that keep them.
        warnings: Sentences on why the result may not be what it seems, each with its remedy.
        saw_residuals: Whether the method used the residuals, and not only their sum of squares.
    """

    x: Floats
    fun: float
    violation: float
    feasible: bool
    success: bool
    message: str
    reason: StopReason
    nfev: int
    failures: int
    first_failure: str = field(repr=False)
    seconds: float
    seed: int
    trace: Trace = field(repr=False)
    local_solutions: tuple[Point, ...] = field(repr=False)
    warnings: tuple[str, ...] = ()
    saw_residuals: bool = False

    def keys(self) -> list[str]:
        return [item.name for item in fields(self)]

    def __contains__(self, name: object) -> bool:
        return name in vars(self)

    def __getitem__(self, name: str) -> Any:
        return vars(self)[name]
