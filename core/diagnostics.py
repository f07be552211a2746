"""Signs that a run's result is not what it seems, each told as a warning with its remedy.

A warning's first sentence holds no figures, so that the warnings of many runs can be grouped by it.
"""

import math
from collections.abc import Iterator

import numpy as np

from eacop.arrays import Floats
from eacop.model import Model
from eacop.problem import FEASIBLE_WITHIN, Problem, Simulated
from eacop.result import Point

_NOISY = "The objective is noisy, so the best value found is a lucky draw."
DECLARED_NOISE = f"{_NOISY} Average several evaluations of the best point to learn its true value."

_REPEATS_WITHIN = 1e-6
# One point may round differently in another batch. That error is judged by the run's first value, with a
# cap, since between vast bounds the first value can be huge.
_ROUNDING, _MOST_ROUNDING = 1e-13, 1e-7
_SHARE_OF_SCALE = 0.01
_SIMULATIONS_AGREE_WITHIN = 1e-3


def noise_warning(best: Point, again: Point, first: float) -> str:
    """Compare the best point with a second evaluation of it. A chance failure is not noise."""
    if not (math.isfinite(again.fun) and math.isfinite(again.violation)):
        return ""
    remedy = "Fix the model's random seed, or average several simulations in it."
    rounding = min(_ROUNDING * abs(first), _MOST_ROUNDING)
    if not math.isclose(best.fun, again.fun, rel_tol=_REPEATS_WITHIN, abs_tol=rounding):
        return (
            f"{_NOISY} A point that gave {best.fun:.8g} gave {again.fun:.8g} when evaluated again. {remedy}"
        )
    if not math.isclose(best.violation, again.violation, rel_tol=_REPEATS_WITHIN, abs_tol=FEASIBLE_WITHIN):
        return (
            "A constraint is noisy, so the best point may have met it by luck. A violation of "
            f"{best.violation:.3g} became {again.violation:.3g} when the point was evaluated again. {remedy}"
        )
    return ""


def accuracy_warning(simulated: Simulated, best: Point) -> str:
    """Compare the best point with a more careful simulation of it."""
    values, _ = Model(simulated.carefully, None, None, vectorized=False).attempt(best.x[None])
    fun, violation = values.objective.item(), values.violation().item()
    remedy = (
        "In the model's simulation settings, lower rtol and atol, or give a max_step shorter than any pulse."
    )
    if not (math.isfinite(fun) and math.isfinite(violation)):
        return (
            "The best point could not be confirmed, because its simulation fails with tighter tolerances and "
            f"short steps. {remedy}"
        )
    if not math.isclose(
        best.fun, fun, rel_tol=_SIMULATIONS_AGREE_WITHIN, abs_tol=simulated.negligible(best.fun)
    ):
        moved = f"its objective moves from {best.fun:.8g} to {fun:.8g}"
    elif not math.isclose(
        best.violation, violation, rel_tol=_SIMULATIONS_AGREE_WITHIN, abs_tol=10 * FEASIBLE_WITHIN
    ):
        moved = f"its constraint violation moves from {best.violation:.3g} to {violation:.3g}"
    else:
        return ""
    return (
        "The simulation of the best point is not accurate, so the result may be wrong. With tighter "
        f"tolerances and short steps, {moved}. {remedy}"
    )


def why_failed(simulated: Simulated | None, x: Floats) -> str:
    """Why a point failed without an exception."""
    return (simulated.failure(x) if simulated else "") or "The model returned NaN or infinity."


class ConstraintWatch:
    """Learns each constraint's scale from the values that it takes in a run."""

    def __init__(self, problem: Problem) -> None:
        self._names = problem.constraint_names
        # Among integers, a proper constraint such as y1 * y2 <= 0 also takes only the values 0 and 1.
        self._continuous = not problem.discrete.any()
        self._least = self._most = self._at_best = np.empty(0)
        self._two_valued = np.empty(0, dtype=bool)
        self._inequalities = 0

    def observe(self, ineq: Floats, eq: Floats, best_row: int | None) -> None:
        """Take in a batch (points, constraints), in which `best_row` has become the run's best point."""
        values = np.concatenate([ineq, eq], axis=1) if eq.shape[1] else ineq
        count = values.shape[1]
        if count == 0:
            return
        if count != len(self._least):
            self._least, self._most, self._at_best = np.full((3, count), np.nan)
            self._two_valued, self._inequalities = np.full(count, self._continuous), ineq.shape[1]
        np.fmin(self._least, np.fmin.reduce(values), out=self._least)
        np.fmax(self._most, np.fmax.reduce(values), out=self._most)
        if self._two_valued.any():
            self._two_valued &= ((values == 0) | (values == 1) | np.isnan(values)).all(axis=0)
        if best_row is not None:
            self._at_best = values[best_row]

    def warnings(self) -> Iterator[str]:
        """One sentence for each kind of trouble, on the first constraint that shows it."""
        for i in np.flatnonzero(self._two_valued & (self._most == 1) & (self._least == 0))[:1]:
            yield (
                f"{self._name(i)} answers only yes or no, which gives the search no direction. True, like 0, "
                "is taken as met. Return the margin instead, such as x[0] - 3 for x[0] <= 3 in ineq."
            )
        excess = np.where(
            np.arange(len(self._at_best)) < self._inequalities, self._at_best, abs(self._at_best)
        )
        if not (excess <= FEASIBLE_WITHIN).all():
            return
        for i in [i for i, value in enumerate(excess) if value > _SHARE_OF_SCALE * self._scale(i)][:1]:
            yield (
                f"{self._name(i)} counts as met only because the tolerance of {FEASIBLE_WITHIN:g} is large "
                f"for it. The best point violates it by {excess[i]:.3g}. Divide it by its limit or its usual "
                "size, as in c / 1e-6 - 1 for c <= 1e-6."
            )

    def _scale(self, i: int) -> float:
        """How far the constraint reaches past zero, which for a small limit is at most that limit."""
        below, above = -self._least[i], self._most[i]
        if i < self._inequalities:
            return max(below, 0.0) if below else above
        return min(below, above) if min(below, above) > 0 else max(below, above)

    def _name(self, i: int) -> str:
        if i < len(self._names):
            return f"The constraint {self._names[i]!r}"
        return f"Inequality {i + 1}" if i < self._inequalities else f"Equality {i + 1 - self._inequalities}"
