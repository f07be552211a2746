"""A stand-in for the evaluator that passes everything on, for a part of a solver to change in one respect."""

from eacop.arrays import Floats
from eacop.evaluation.batch import Batch, Evaluating


class View(Evaluating):
    def __init__(self, inner: Evaluating) -> None:
        self._inner = inner
        self.space, self.constrained, self.likelihood = inner.space, inner.constrained, inner.likelihood

    @property
    def asked(self) -> int:
        return self._inner.asked

    @property
    def remaining(self) -> int:
        return self._inner.remaining

    def evaluate(self, unit: Floats) -> Batch:
        return self._inner.evaluate(unit)

    def with_residuals(self, unit: Floats) -> tuple[Batch, Floats]:
        return self._inner.with_residuals(unit)
