"""The best point of a run so far, and its history."""

import numpy as np

from eacop.arrays import Floats
from eacop.problem import FEASIBLE_WITHIN
from eacop.result import Point
from eacop.trace import TraceRecorder


class Incumbent:
    """Feasible beats infeasible; then the objective decides, or among the infeasible the violation."""

    def __init__(self, sign: float) -> None:
        self.point: Point | None = None
        self.recorder = TraceRecorder()
        self.feasible_cost = np.inf
        self._least_violation = np.inf
        self._sign = sign

    def offer(
        self, points: Floats, cost: Floats, violation: Floats | None, spent_before: int, seconds: float
    ) -> int | None:
        """Consider a batch in order, and return the row that has become the best point, if any has.

        Args:
            points: (points, variables) in natural units.
            cost: The objective to minimise, infinite where the evaluation failed.
            violation: Infinite where the evaluation failed; None if there are no constraints.
            spent_before: Evaluations made before this batch.
            seconds: The run's clock.
        """
        rows: list[int] = []
        feasible_cost = cost
        if violation is not None:
            feasible = violation <= FEASIBLE_WITHIN
            feasible_cost = np.where(feasible, cost, np.inf)
            if self.feasible_cost == np.inf:
                first_feasible = feasible.argmax() if feasible.any() else len(feasible)
                rows, self._least_violation = _improvements(violation[:first_feasible], self._least_violation)
        better, self.feasible_cost = _improvements(feasible_cost, self.feasible_cost)
        rows += better
        for row in rows:
            objective = self._sign * float(cost[row])
            excess = 0.0 if violation is None else float(violation[row])
            self.recorder.add(spent_before + row + 1, objective, excess, seconds)
        if not rows:
            return None
        self.point = Point(points[rows[-1]].copy(), objective, excess)
        return rows[-1]


def _improvements(values: Floats, best: float) -> tuple[list[int], float]:
    """The rows that beat everything before them, and the final best value."""
    rows = []
    for row in (values < best).nonzero()[0].tolist():
        if values[row] < best:
            rows.append(row)
            best = float(values[row])
    return rows, best
