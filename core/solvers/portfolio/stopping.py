"""When independent searches have found the same optimum, and more search is unlikely to help."""

import math

import numpy as np

from eacop.arrays import Floats
from eacop.evaluation.evaluator import Evaluator
from eacop.solvers.base import Candidate

# Two costs are the same within this share of them, or two log-likelihoods within this difference.
_RELATIVE, _LOG_LIKELIHOOD = 1e-5, 0.02
# A perfect fit is resolved down to what a relative change of the parameters by this much would do.
_PARAMETERS = 1e-6
_LEAST_EVALUATIONS_PER_VARIABLE, _BLURS = 300, 6

# Without residuals, two costs are the same within this share of them, since a point may gain a tenth of that
# from the tolerance on constraints alone. It is kept within these shares of the distance to a good random
# point, which matters if the best cost is zero or mostly an offset.
_SAME_COST, _OF_THE_SPREAD, _GOOD_PERCENTILE = 1e-4, (1e-10, 1e-3), 10
# Until a point is feasible, the violation must fall by this share to count as a gain.
_LESS_VIOLATION = 0.5
# Unless this share of the searches agrees, so many times the number that must agree have to gain nothing.
_MAJORITY, _PATIENCE = 2 / 3, 4


def resolution(cost: float, likelihood: bool, sensitivity: float, blur: float = 0.0) -> float:
    """Costs that differ by less are the same.

    Args:
        sensitivity: The norm of the residuals' derivatives by the relative changes of the parameters.
        blur: The cost's standard deviation. The best of many values lies several of them too low.
    """
    if likelihood:
        return _LOG_LIKELIHOOD
    return max(_RELATIVE * abs(cost), (_PARAMETERS * sensitivity) ** 2, _BLURS * blur)


class StoppingRule:
    """The ends of a run's independent searches, set against its best point.

    Attributes:
        sensitivity, blur: At the best point, as for `resolution`.
    """

    def __init__(self, evaluator: Evaluator, best: Candidate) -> None:
        self._evaluator, self._best, self._gain, self._improved_at = evaluator, best, best, 0
        self._costs: list[float] = []
        self._least = _LEAST_EVALUATIONS_PER_VARIABLE * evaluator.space.dim
        self.sensitivity = self.blur = 0.0

    def set_best(self, best: Candidate) -> None:
        if self._improves(best):
            self._gain, self._improved_at = best, self._evaluator.nfev
        self._best = best

    def add(self, end: Candidate) -> None:
        self._evaluator.keep_local_solution(end.x, end.cost, end.violation)
        if end.feasible:
            self._costs.append(end.cost)

    def agrees(self, cost: float) -> bool:
        return cost <= self._best.cost + self._resolution()

    def is_met(self, searches: int) -> bool:
        """Whether so many agree, and the later half of the run has found nothing better."""
        least = max(2 * self._improved_at, self._least)
        return self._evaluator.nfev >= least and sum(map(self.agrees, self._costs)) >= searches

    def _improves(self, found: Candidate) -> bool:
        return not self._best.feasible or found.cost < self._best.cost - self._resolution()

    def _resolution(self) -> float:
        blur = max(self.blur, self._evaluator.noise)
        return resolution(self._best.cost, self._evaluator.likelihood, self.sensitivity, blur)


class PatientRule(StoppingRule):
    """Without residuals. It also ends a run whose optima are too many to agree, or not feasible.

    Args:
        sample: (points,) the costs of the opening sample.
        size: How many variables the run must be long enough for.
    """

    def __init__(self, evaluator: Evaluator, best: Candidate, sample: Floats, size: int) -> None:
        super().__init__(evaluator, best)
        worked = sample[np.isfinite(sample)]
        self._good = float(np.percentile(worked, _GOOD_PERCENTILE)) if len(worked) else 0.0
        self._least, self._ended_at = _LEAST_EVALUATIONS_PER_VARIABLE * size, list[int]()

    def add(self, end: Candidate) -> None:
        super().add(end)
        self._ended_at.append(self._evaluator.nfev)

    def is_met(self, searches: int) -> bool:
        since = self._ended_at[-_PATIENCE * searches :]
        is_stale = len(since) == _PATIENCE * searches and since[0] > self._improved_at
        # Among several optima, a few searches may well agree on the second best.
        return super().is_met(0 if is_stale else max(searches, math.ceil(_MAJORITY * len(self._costs))))

    def _improves(self, found: Candidate) -> bool:
        return super()._improves(found) if self._best.feasible else found.beats(self._gain, _LESS_VIOLATION)

    def _resolution(self) -> float:
        least, most = (share * abs(self._good - self._best.cost) for share in _OF_THE_SPREAD)
        return max(min(max(_SAME_COST * abs(self._best.cost), least), most), _BLURS * self._evaluator.noise)
