"""An evaluated point, as the parts of a solver hand it to each other."""

from typing import NamedTuple

from eacop.arrays import Floats
from eacop.evaluation.batch import Batch, Evaluating
from eacop.problem import FEASIBLE_WITHIN


class Candidate(NamedTuple):
    """A unit-cube point (dim,) with what the evaluator said of it; see `Batch`."""

    x: Floats
    value: float
    cost: float
    violation: float

    @classmethod
    def at(cls, row: int, points: Floats, batch: Batch) -> "Candidate":
        numbers = batch.value[row], batch.cost[row], batch.violation[row]
        return cls(points[row].copy(), *map(float, numbers))

    @classmethod
    def best_of(cls, evaluator: Evaluating, points: Floats) -> "Candidate":
        """Evaluate (points, dim) and keep the one of least penalised value."""
        batch = evaluator.evaluate(points)
        return cls.at(int(batch.value.argmin()), points, batch)

    @property
    def feasible(self) -> bool:
        return self.violation <= FEASIBLE_WITHIN

    def beats(self, other: "Candidate", margin: float = 0.0) -> bool:
        """Whether this is better by more than the relative `margin`: feasibility first, then cost."""
        if other.feasible:
            return self.feasible and self.cost < other.cost - margin * abs(other.cost)
        return self.feasible or self.violation < other.violation * (1 - margin)
