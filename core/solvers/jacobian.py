"""Finite differences of the residuals, with a step that suits the model's own accuracy."""

import math
from typing import NamedTuple

import numpy as np

from eacop.arrays import Floats, Ints
from eacop.evaluation.batch import Evaluating

# The relative steps that are tried. Formulas want the shortest, and a loose integrator the longest.
_STEPS = np.array([1e-8, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 3e-2])
_ACCURATE_ENOUGH = 1e-6
_HUGE = 1e100


class Trial(NamedTuple):
    """A unit-cube point (dim,) with its residuals. Its cost is infinite if it failed."""

    x: Floats
    cost: float
    residuals: Floats


class Linearised(NamedTuple):
    """Near a point, the cost changes by 2 gradient·p + |jacobian p|² for a move of `sizes` times p."""

    jacobian: Floats
    gradient: Floats
    sizes: Floats


class Differences:
    """Evaluates points with their residuals, and keeps the step of the differences from one to the next."""

    def __init__(self, evaluator: Evaluating) -> None:
        self.evaluator, self.step = evaluator, math.nan

    def trials(self, points: Floats) -> list[Trial]:
        batch, residuals = self.evaluator.with_residuals(points)
        costs = np.where(batch.cost < _HUGE, batch.cost, np.inf).tolist()
        return list(map(Trial, points, costs, residuals))

    def calibrate(self, here: Trial, free: Ints) -> None:
        """Choose the step at which a slope agrees best with that of the next longer step."""
        sizes = self.evaluator.space.relative_steps(here.x)[free]
        # Unequal shares, so that the effects of the variables do not cancel.
        direction = sizes * np.where(here.x[free] > 0.5, -1, 1) * (0.5 + 0.618 * np.arange(len(free)) % 0.5)
        points = np.repeat(here.x[None], len(_STEPS), axis=0)
        points[:, free] += _STEPS[:, None] * direction
        slopes = self._changes(here, points)[0] / _STEPS[:, None]
        with np.errstate(all="ignore"):
            errors = np.linalg.norm(np.diff(slopes, axis=0), axis=1) / np.linalg.norm(slopes[:-1], axis=1)
        errors = np.nan_to_num(errors, nan=np.inf)
        self.step = _STEPS[np.flatnonzero(errors <= max(3 * errors.min(), _ACCURATE_ENOUGH))[-1]]
        if errors.min() == np.inf:
            self.step = _STEPS[len(_STEPS) // 2]

    def linearised(self, here: Trial, free: Ints) -> Linearised:
        """By forward differences, or backward ones where those fail. If both do, the variable is held."""
        if math.isnan(self.step):
            self.calibrate(here, free)
        sizes = self.evaluator.space.relative_steps(here.x)[free]
        steps = np.where(here.x[free] + self.step * sizes > 1, -self.step, self.step)
        changes, rest = self._along(here, free, steps * sizes)
        again = np.isnan(rest) & (np.abs(here.x[free] - steps * sizes - 0.5) <= 0.5)
        if again.any():
            steps[again] *= -1
            changes[again], rest[again] = self._along(here, free[again], (steps * sizes)[again])
        failed = np.isnan(rest)
        changes[failed] = rest[failed] = 0.0
        jacobian = changes.T / steps
        return Linearised(jacobian, here.residuals @ jacobian + rest / (2 * steps), sizes)

    def _along(self, here: Trial, variables: Ints, moves: Floats) -> tuple[Floats, Floats]:
        points = np.repeat(here.x[None], len(variables), axis=0)
        points[np.arange(len(variables)), variables] += moves
        return self._changes(here, points)

    def _changes(self, here: Trial, points: Floats) -> tuple[Floats, Floats]:
        """Of the residuals, and of the part of the cost that is not their squares. NaN for a failure."""
        batch, residuals = self.evaluator.with_residuals(points)
        worked = batch.cost < _HUGE
        changes = np.where(worked[:, None], residuals, np.nan) - here.residuals
        rest = np.where(worked, 0.0, np.nan)
        if self.evaluator.likelihood:
            rest += batch.cost - here.cost - (changes * (changes + 2 * here.residuals)).sum(axis=1)
        return changes, rest
