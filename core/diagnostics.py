"""Signs that a run's result is not what it seems, each told as a warning with its remedy.

A warning's first sentence holds no figures, so that the warnings of many runs can be grouped by it.
"""

import math
from collections.abc import Callable

import numpy as np

from eacop.arrays import Floats, Mask
from eacop.model import YES_OR_NO, Model, ShapeError, Values
from eacop.problem import FEASIBLE_WITHIN, Problem, Simulated
from eacop.result import Point
from eacop.space import Space

_SIMULATIONS_AGREE_WITHIN = 1e-3
_POINTS_TO_TELL_A_FLAG = 30


def accuracy_warning(simulated: Simulated, best: Point, violation_of: Callable[[Values], Floats]) -> str:
    """Compare the best point with a more careful simulation of it."""
    values, _ = Model(simulated.carefully, None, None, vectorized=False).attempt(best.x[None])
    fun, violation = values.objective.item(), violation_of(values).item()
    remedy = (
        "In the model's simulation settings, lower rtol and atol, or give a max_step shorter than any pulse."
    )
    if not (math.isfinite(fun) and math.isfinite(violation)):
        return (
            "The best point could not be confirmed, because its simulation fails with tighter tolerances and "
            f"short steps. {remedy}"
        )
    if not math.isclose(
        best.fun, fun, rel_tol=_SIMULATIONS_AGREE_WITHIN, abs_tol=simulated.negligible(best.fun)
    ):
        moved = f"its objective moves from {best.fun:.8g} to {fun:.8g}"
    elif not math.isclose(
        best.violation, violation, rel_tol=_SIMULATIONS_AGREE_WITHIN, abs_tol=10 * FEASIBLE_WITHIN
    ):
        moved = f"its constraint violation moves from {best.violation:.3g} to {violation:.3g}"
    else:
        return ""
    return (
        "The simulation of the best point is not accurate, so the result may be wrong. With tighter "
        f"tolerances and short steps, {moved}. {remedy}"
    )


def why_failed(simulated: Simulated | None, x: Floats) -> str:
    """Why a point failed without an exception."""
    return (simulated.failure(x) if simulated else "") or "The model returned NaN or infinity."


class FlagWatch:
    """Refuses a constraint that takes only the values 0 and 1, as True and False do in an array of numbers.

    One that depends on binary variables alone, such as y1 * y2 <= 0, is a proper constraint.
    """

    def __init__(self, problem: Problem, space: Space) -> None:
        self._names, self._discrete = problem.constraint_names, bool(problem.discrete.any())
        self._binary = space.free[space.integer_step > 0.3]
        self._suspects: Mask | None = None
        self._flags = np.empty(0, dtype=bool)
        self._first: dict[bytes, Floats] = {}
        self._points = self._inequalities = 0

    def observe(self, points: Floats, values: Values) -> None:
        if self._suspects is None:
            self._inequalities, count = values.ineq.shape[1], values.constraints.shape[1]
            # An equality such as n % 2 = 0 is proper, too.
            self._suspects = (np.arange(count) < self._inequalities) | (not self._discrete)
            self._flags = np.zeros(count, dtype=bool)
        if not self._suspects.any():
            return
        table = values.constraints
        worked = np.isfinite(table).all(axis=1)
        self._suspects &= np.isin(table[worked], (0, 1)).all(axis=0)
        if self._suspects.any():
            for x, row in zip(points[worked][:, self._binary], table[worked], strict=True):
                self._flags |= row != self._first.setdefault(x.tobytes(), row)
        self._points += len(points)
        if self._points >= _POINTS_TO_TELL_A_FLAG:
            self.check()

    def check(self) -> None:
        for i in np.flatnonzero(self._flags & self._suspects)[:1] if self._suspects is not None else ():
            raise ShapeError(
                f"{self._name(i)} takes only the values 0 and 1, like False and True. {YES_OR_NO}"
            )

    def _name(self, i: int) -> str:
        if i < len(self._names):
            return f"The constraint {self._names[i]!r}"
        return f"Inequality {i + 1}" if i < self._inequalities else f"Equality {i + 1 - self._inequalities}"
