"""Why a model fails, and whether one of its constraints is a Boolean in disguise."""

import numpy as np

from eacop.arrays import Floats, Mask
from eacop.evaluation.space import Space
from eacop.evaluation_table import RETURNED_NAN
from eacop.model import YES_OR_NO, ShapeError, Values
from eacop.problem import Problem, Simulated

_POINTS_TO_DECIDE = 30


def why_failed(simulated: Simulated | None, x: Floats) -> str:
    """Why a point failed without an exception."""
    return (simulated.failure(x) if simulated else "") or RETURNED_NAN


class BooleanCheck:
    """Refuses a constraint that takes only the values 0 and 1, as True and False do in an array of numbers.

    One that depends on binary variables alone, such as y1 * y2 <= 0, is a proper constraint.
    """

    def __init__(self, problem: Problem, space: Space) -> None:
        self._names, self._discrete = problem.constraint_names, bool(problem.discrete.any())
        self._binary = space.free[space.integer_step > 0.3]
        self._suspects: Mask | None = None
        self._boolean = np.empty(0, dtype=bool)
        self._first: dict[bytes, Floats] = {}
        self._points = self._inequalities = 0

    def observe(self, points: Floats, values: Values) -> None:
        if self._suspects is None:
            self._inequalities, count = values.ineq.shape[1], values.constraints.shape[1]
            # An equality such as n % 2 = 0 is proper, too.
            self._suspects = (np.arange(count) < self._inequalities) | (not self._discrete)
            self._boolean = np.zeros(count, dtype=bool)
        if not self._suspects.any():
            return
        table = values.constraints
        worked = np.isfinite(table).all(axis=1)
        self._suspects &= np.isin(table[worked], (0, 1)).all(axis=0)
        if self._suspects.any():
            for x, row in zip(points[worked][:, self._binary], table[worked], strict=True):
                self._boolean |= row != self._first.setdefault(x.tobytes(), row)
        self._points += len(points)
        if self._points >= _POINTS_TO_DECIDE:
            self.check()

    def check(self) -> None:
        for i in np.flatnonzero(self._boolean & self._suspects)[:1] if self._suspects is not None else ():
            raise ShapeError(
                f"{self._name(i)} takes only the values 0 and 1, like False and True. {YES_OR_NO}"
            )

    def _name(self, i: int) -> str:
        if i < len(self._names):
            return f"The constraint {self._names[i]!r}"
        return f"Inequality {i + 1}" if i < self._inequalities else f"Equality {i + 1 - self._inequalities}"
