"""When independent searches have found the same optimum, and more search is unlikely to help."""

from eacop.evaluation.evaluator import Evaluator
from eacop.solvers.base import Candidate

# Two costs are the same within this share of them, or two log-likelihoods within this difference.
_RELATIVE, _LOG_LIKELIHOOD = 1e-5, 0.02
# A perfect fit is resolved down to what a relative change of the parameters by this much would do.
_PARAMETERS = 1e-6
_LEAST_EVALUATIONS_PER_VARIABLE = 300


def resolution(cost: float, likelihood: bool, sensitivity: float) -> float:
    """Costs that differ by less are the same.

    Args:
        sensitivity: The norm of the residuals' derivatives by the relative changes of the parameters.
    """
    if likelihood:
        return _LOG_LIKELIHOOD
    return max(_RELATIVE * abs(cost), (_PARAMETERS * sensitivity) ** 2)


class StoppingRule:
    """The ends of a run's independent searches, set against its best point.

    Attributes:
        sensitivity: At the best point, as for `resolution`.
    """

    def __init__(self, evaluator: Evaluator, best: Candidate) -> None:
        self._evaluator, self._best, self._improved_at = evaluator, best, 0
        self._costs: list[float] = []
        self.sensitivity = 0.0

    def set_best(self, best: Candidate) -> None:
        if not self._best.feasible or best.cost < self._best.cost - self._resolution():
            self._improved_at = self._evaluator.nfev
        self._best = best

    def add(self, end: Candidate) -> None:
        self._evaluator.keep_local_solution(end.x, end.cost, end.violation)
        if end.feasible:
            self._costs.append(end.cost)

    def agrees(self, cost: float) -> bool:
        return cost <= self._best.cost + self._resolution()

    def is_met(self, searches: int) -> bool:
        """Whether so many agree, and the later half of the run has found nothing better."""
        least = max(2 * self._improved_at, _LEAST_EVALUATIONS_PER_VARIABLE * self._evaluator.space.dim)
        return self._evaluator.nfev >= least and sum(map(self.agrees, self._costs)) >= searches

    def _resolution(self) -> float:
        return resolution(self._best.cost, self._evaluator.likelihood, self.sensitivity)
