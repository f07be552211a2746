"""What a solver gets back for its points, and what it asks for them."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

from eacop.arrays import Floats
from eacop.evaluation.roughness import Roughness
from eacop.evaluation.space import Space


class Batch(NamedTuple):
    """Evaluated points, always to be minimised. A failed point has infinite value, cost and violation.

    Attributes:
        value: (points,) cost plus the penalty weight times the violation.
        cost: (points,) the objective, negated if the problem maximises.
        violation: (points,)
        ineq: (points, inequalities). It has no columns if every point raised an exception.
        eq: (points, equalities), likewise.
        failures: How many of the points failed.
    """

    value: Floats
    cost: Floats
    violation: Floats
    ineq: Floats
    eq: Floats
    failures: int


class Evaluating(ABC):
    """A run's `Evaluator`, or a view of it that a solver has made for one of its own parts.

    Attributes:
        space: The unit cube, with its samplers.
        constrained: Whether any evaluation has come with constraints.
        likelihood: Whether the cost is a negative log-likelihood, and not just the residuals' sum of squares.
        roughness: What descents have found of the outputs' rounding or noise.
    """

    space: Space
    constrained: bool
    likelihood: bool
    roughness: Roughness

    @property
    @abstractmethod
    def asked(self) -> int:
        """The points that were passed to this, repeats included. Searches measure their allowances by it."""

    @property
    @abstractmethod
    def remaining(self) -> int:
        """What is left of the run's budget."""

    @property
    @abstractmethod
    def noise(self) -> float:
        """The cost's standard deviation near the best point, as far as repeats have shown any; else 0."""

    @abstractmethod
    def nominate(self, unit: Floats) -> None:
        """Enter an estimate (dim,) of the optimum for the race that chooses a noisy run's result."""

    @abstractmethod
    def evaluate(self, unit: Floats) -> Batch:
        """Like calling, but with the objective and the constraints apart."""

    @abstractmethod
    def with_residuals(self, unit: Floats) -> tuple[Batch, Floats]:
        """Like `evaluate`, with the residuals (points, residuals). Those of a failed point mean nothing.

        A control problem gives its inequalities instead, with the path constraints step by step.
        """

    def beside(self, centre: Floats, unit: Floats) -> tuple[Batch, Floats]:
        """Like `with_residuals`, for differences from `centre` (dim,). The values serve for nothing else."""
        return self.with_residuals(unit)

    def __call__(self, unit: Floats) -> Any:
        """Penalised values (points,) of unit-cube points (points, dim), or the value of one point (dim,)."""
        return self.evaluate(unit).value if unit.ndim == 2 else self.evaluate(unit[None]).value.item()
