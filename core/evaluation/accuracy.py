"""Checking a simulation against a more careful one, and choosing an accuracy at which they agree."""

import math
from collections.abc import Callable, Iterable, Iterator
from statistics import median

from eacop.arrays import Floats
from eacop.errors import EacopError
from eacop.model import Model, Values
from eacop.problem import FEASIBLE_WITHIN, Problem, Simulated

_AGREE_WITHIN = 1e-3
# The share of the data's size that a simulation may be off by without that mattering.
_ACCURATE_WITHIN = 1e-6
# Within this many tolerances, a simulation is good enough at a random point, and a result that it is too late
# to improve is merely corrected.
_NEARLY = 10
# The best point is checked after so many evaluations, and whenever they have grown by this factor.
_FIRST_CHECK, _GROWTH = 200, 8
# It is also checked when these shares of the budget or of the time have been spent.
_SHARES = (1 / 8, 3 / 4)

Violation = Callable[[Values], Floats]


class InaccurateError(EacopError, RuntimeError):
    """A run's best point is simulated wrongly, and the run could not mend that."""


def settle(problem: Problem, x: Floats, violation_of: Violation = Values.violation) -> bool:
    """Raise a problem's accuracy as far as a point (variables,) needs, and say whether that was possible.

    Call it before looking at a run's best point with a model that was loaded afresh. If no accuracy
    is enough, it stays as it was.
    """
    return problem.simulated is None or _Check(problem, x, violation_of).settle()


def accuracies(simulated: Simulated | None, first: int = 0) -> Iterator[int]:
    """Set each accuracy in turn. A model without any has one turn."""
    for level in range(first, simulated.highest_accuracy + 1 if simulated else 1):
        if simulated:
            simulated.accuracy = level
        yield level


def negligible_squares(objective: float, size: float) -> float:
    """`Simulated.negligible` for a sum of squares, whose weighted data have a norm of this `size`."""
    error = _ACCURATE_WITHIN * size
    return (2 * math.sqrt(objective) + error) * error


def carefully(simulated: Simulated, x: Floats) -> Values:
    return Model(simulated.carefully, None, None, vectorized=False).attempt(x[None])[0]


class AccuracyMonitor:
    """The checks of one run, which begins with the model's own settings so that its seed repeats it."""

    def __init__(self, problem: Problem, violation_of: Violation) -> None:
        assert problem.simulated
        self._problem, self._simulated, self._violation_of = problem, problem.simulated, violation_of
        self._simulated.accuracy = 0
        self._next, self._shares = _FIRST_CHECK, list(_SHARES)

    def is_due(self, evaluations: int, share: float) -> bool:
        """Whether to check before going on to so many evaluations, and to this share of the run."""
        if evaluations <= self._next and not (self._shares and share > self._shares[0]):
            return False
        self._shares = [each for each in self._shares if each >= share]
        while self._next < evaluations:
            self._next *= _GROWTH
        return True

    def check_soon(self) -> None:
        self._next = 1

    def survey(self, points: Iterable[Floats]) -> None:
        """Take accuracy 1 if the model's own settings are far off at any of these points.

        The best point alone cannot show that: where a missed pulse makes the objective flat, any is the best.
        """
        self._simulated.accuracy = 1
        model, sign = self._problem.model, 1 if self._problem.sense == "min" else -1
        checks = [_Check(self._problem, x, self._violation_of, model.attempt(x[None])[0]) for x in points]
        costs = {each: sign * each.careful.objective.item() for each in checks if each.works(each.careful)}
        self._simulated.accuracy = 0
        for check, cost in costs.items():
            # An error or a failure hides nothing at a point that stays far behind the best one.
            found, behind = check.ordinary(), cost - min(costs.values())
            matters = check.works(found) or cost <= median(costs.values())
            if matters and check.difference(found, _NEARLY, behind / 2):
                self._simulated.accuracy = 1
                return

    def prepare(self, x: Floats) -> None:
        """Choose the accuracy by a point that is about to be evaluated."""
        check = _Check(self._problem, x, self._violation_of)
        if check.works(check.ordinary()):
            check.settle()

    def is_outdated(self, x: Floats, found: Values) -> bool:
        """Whether the values found so far must be forgotten, now that the accuracy suits the best point.

        A point that no accuracy suits may yet be displaced by another.
        """
        check, before = _Check(self._problem, x, self._violation_of), self._simulated.accuracy
        return check.settle() and (self._simulated.accuracy > before or bool(check.difference(found)))

    def confirms(self, x: Floats, found: Values, can_mend: bool) -> bool:
        """Whether a run's result stands. If not, the accuracy has been raised as far as it needs."""
        check = _Check(self._problem, x, self._violation_of)
        if not (difference := check.difference(found)):
            return True
        is_near = not check.difference(found, _NEARLY)
        if not check.works(check.careful):
            self._simulated.accuracy = self._simulated.highest_accuracy
            raise InaccurateError(
                "The best point fails with tighter tolerances and short steps, so better ones may lie where "
                f"the model cannot be simulated. {self._simulated.failure(x)}".rstrip()
            )
        if not check.settle():
            raise InaccurateError(
                "The best point cannot be simulated accurately, even with the strictest settings. With "
                f"tighter tolerances and short steps, {difference}. The model may be chaotic or unstable "
                "there, so narrow the bounds or simulate a shorter time."
            )
        if not (can_mend or is_near):
            raise InaccurateError(
                "The simulation of the best point proved inaccurate when too little of the run was left to "
                f"search again. With tighter tolerances and short steps, {difference}. Give the run more "
                "evaluations or time. Or in the model's simulation settings, lower rtol and atol, or give a "
                "max_step shorter than any pulse."
            )
        return False


class _Check:
    """One point (variables,), and what its `careful` simulation gives."""

    def __init__(
        self, problem: Problem, x: Floats, violation_of: Violation, careful: Values | None = None
    ) -> None:
        assert problem.simulated
        self._model, self._simulated = problem.model, problem.simulated
        self._x, self._violation_of = x, violation_of
        self.careful = careful or carefully(self._simulated, x)

    def ordinary(self) -> Values:
        return self._model.attempt(self._x[None])[0]

    def works(self, values: Values) -> bool:
        return math.isfinite(values.objective.item() + self._violation_of(values).item())

    def settle(self) -> bool:
        simulated, before = self._simulated, self._simulated.accuracy
        for level in accuracies(simulated, before) if self.works(self.careful) else ():
            # The careful simulation is dear, and only the highest accuracy needs another one.
            if before < level == simulated.highest_accuracy:
                self.careful = carefully(simulated, self._x)
            if not self.difference(self.ordinary()):
                return True
        simulated.accuracy = before
        return False

    def difference(self, found: Values, slack: float = 1.0, harmless: float = 0.0) -> str:
        """How the careful simulation differs from what was found; empty if they agree."""
        if not self.works(self.careful):
            return "its simulation fails"
        (fun, violation), (true_fun, true_violation) = (
            (each.objective.item(), self._violation_of(each).item()) for each in (found, self.careful)
        )
        within, negligible = slack * _AGREE_WITHIN, slack * self._simulated.negligible(true_fun)
        if not math.isclose(fun, true_fun, rel_tol=within, abs_tol=max(negligible, harmless)):
            return f"its objective moves from {fun:.8g} to {true_fun:.8g}"
        if not math.isclose(violation, true_violation, rel_tol=within, abs_tol=slack * 10 * FEASIBLE_WITHIN):
            return f"its constraint violation moves from {violation:.3g} to {true_violation:.3g}"
        return ""
