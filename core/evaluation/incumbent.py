"""The best point of a run so far, and its history."""

import math
from collections.abc import Callable

import numpy as np

from eacop.arrays import Floats, Ints
from eacop.evaluation.batch import Batch
from eacop.feasibility import FEASIBLE_WITHIN, Scales
from eacop.model import Values
from eacop.result import Point, TraceRecorder

# The violation of a point that is feasible only within the tolerance, until its scales are measured.
_UNPROVEN = 2 * FEASIBLE_WITHIN


class Incumbent:
    """Feasible beats infeasible; then the objective decides, or among the infeasible the violation."""

    def __init__(self, sign: float, scales: Scales, canonical: Callable[[Floats], Floats]) -> None:
        self.point: Point | None = None
        self.recorder = TraceRecorder()
        self.feasible_cost = np.inf
        self.sign, self.scales, self._kept = sign, scales, canonical
        self._least_violation = np.inf
        self._at_point = Values.failed(1)

    @property
    def values(self) -> Values:
        """What the model gave at the best point."""
        return self._at_point._replace(objective=np.array([self.point.fun if self.point else np.nan]))

    def offer(self, points: Floats, values: Values, batch: Batch, spent_before: int, seconds: float) -> None:
        """Consider a batch (points, variables) in order, after so many evaluations and at this time."""
        cost = batch.cost
        violation = self._proven(points, values, batch) if values.ineq.size or values.eq.size else None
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
            objective = self.sign * float(cost[row])
            excess = 0.0 if violation is None else float(violation[row])
            self.recorder.add(spent_before + row + 1, objective, excess, seconds)
        if rows:
            self.point = Point(self._kept(points[rows[-1]]), objective, excess)
            if violation is not None:
                self._at_point = values.rows(rows[-1:])

    def judge_again(self, points: Floats, values: Values, batch: Batch, spent: int, seconds: float) -> None:
        """After the scales were measured: a best point that is not feasible, and then the latest batch."""
        if self.point is not None and self.feasible_cost == math.inf:
            violation = max(self.scales.violation(self.values).item(), _UNPROVEN)
            self.overrule(self.point._replace(violation=violation), spent, seconds)
        violations = self._proven(points, values, batch)
        row = ranked(batch.cost, violations)[0]
        point = Point(self._kept(points[row]), float(values.objective[row]), float(violations[row]))
        if self.point is None or self._rank(*point[1:]) < self._rank(*self.point[1:]):
            self.overrule(point, spent, seconds)
            self._at_point = values.rows([row])

    def start_afresh(self, points: Floats, values: Values, batch: Batch, spent: int, seconds: float) -> None:
        """Forget the best point and the curve, and go on from the best of these points."""
        self.point, self.recorder = None, TraceRecorder()
        self.feasible_cost = self._least_violation = np.inf
        if batch.failures < len(points):
            row = ranked(batch.cost, batch.violation)[0]
            point = Point(self._kept(points[row]), float(values.objective[row]), float(batch.violation[row]))
            self.overrule(point, spent, seconds)
            self._at_point = values.rows([row])

    def overrule(self, point: Point, spent: int, seconds: float) -> None:
        """Make this the best point, on later evidence. The curve then shows nothing better than it."""
        mine = self._rank(point.fun, point.violation)
        since = self.recorder.retract(lambda count, *values: count >= spent or self._rank(*values) <= mine)
        spent, seconds = since or (spent, seconds)
        self.recorder.add(spent, point.fun, point.violation, seconds)
        self.point, self._least_violation = point, point.violation
        self.feasible_cost = np.inf if mine[0] else mine[1]

    def _proven(self, points: Floats, values: Values, batch: Batch) -> Floats:
        wanted = batch.cost < self.feasible_cost
        if not wanted.any():
            return batch.violation
        return np.where(
            self.scales.unproven(points, values, batch.violation, wanted), _UNPROVEN, batch.violation
        )

    def _rank(self, objective: float, violation: float) -> tuple[bool, float]:
        return (True, violation) if violation > FEASIBLE_WITHIN else (False, self.sign * objective)


def ranked(cost: Floats, violation: Floats) -> Ints:
    """The rows from the best to the worst."""
    return np.lexsort((cost, np.where(violation > FEASIBLE_WITHIN, violation, 0.0)))


def _improvements(values: Floats, best: float) -> tuple[list[int], float]:
    """The rows that beat everything before them, and the final best value."""
    rows = []
    for row in (values < best).nonzero()[0].tolist():
        if values[row] < best:
            rows.append(row)
            best = float(values[row])
    return rows, best
