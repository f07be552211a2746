"""Checking a simulation against a more careful one, and choosing an accuracy at which they agree."""

import math
from collections.abc import Callable, Iterator

from eacop.arrays import Floats
from eacop.model import Model, Values
from eacop.problem import FEASIBLE_WITHIN, Problem, Simulated

_AGREE_WITHIN = 1e-3


def settle(problem: Problem, x: Floats) -> bool:
    """Raise a problem's accuracy as far as a point (variables,) needs, and say whether that was possible.

    Call it before looking at a run's best point with a model that was loaded afresh. If no accuracy
    is enough, it stays as it was.
    """
    if (simulated := problem.simulated) is None:
        return True
    before, careful = simulated.accuracy, None
    for level in accuracies(simulated):
        # The careful simulation is dear, and only the highest accuracy may come close to it.
        if careful is None or level == simulated.highest_accuracy:
            careful = carefully(simulated, x)
        if not difference(simulated, problem.model.attempt(x[None])[0], careful):
            return True
    simulated.accuracy = before
    return False


def accuracies(simulated: Simulated) -> Iterator[int]:
    """Set the present accuracy, and then each higher one."""
    for level in range(simulated.accuracy, simulated.highest_accuracy + 1):
        simulated.accuracy = level
        yield level


def carefully(simulated: Simulated, x: Floats) -> Values:
    return Model(simulated.carefully, None, None, vectorized=False).attempt(x[None])[0]


def difference(
    simulated: Simulated,
    found: Values,
    careful: Values,
    violation_of: Callable[[Values], Floats] = Values.violation,
) -> str:
    """How the careful simulation of a point differs from what was found; empty if they agree."""
    (fun, violation), (true_fun, true_violation) = (
        (each.objective.item(), violation_of(each).item()) for each in (found, careful)
    )
    if not math.isfinite(true_fun + true_violation):
        return "its simulation fails"
    if not math.isclose(fun, true_fun, rel_tol=_AGREE_WITHIN, abs_tol=simulated.negligible(true_fun)):
        return f"its objective moves from {fun:.8g} to {true_fun:.8g}"
    if not math.isclose(violation, true_violation, rel_tol=_AGREE_WITHIN, abs_tol=10 * FEASIBLE_WITHIN):
        return f"its constraint violation moves from {violation:.3g} to {true_violation:.3g}"
    return ""
