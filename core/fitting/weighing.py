"""A fit's problem under a noise, and what the residuals and slopes at one point say about that noise."""

import copy
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from eacop.arrays import Floats, Mask
from eacop.errors import EacopError
from eacop.evaluation.accuracy import negligible_squares
from eacop.evaluation.space import ON_A_BOUND, Space
from eacop.fitting.derivatives import Derivatives, derivatives
from eacop.fitting.linearisation import Linearisation
from eacop.fitting.noise import Noise, Stored
from eacop.model import Misfit
from eacop.problem import FEASIBLE_WITHIN, Problem


def with_raw_residuals(problem: Problem) -> Problem:
    """The same problem with the residuals of `NoiseModel.raw`, if it has a noise model."""
    model = problem.measurements.noise if problem.measurements else None
    return _with_function(problem, model.raw) if model else problem


def weighed(problem: Problem, noise: Noise) -> Problem:
    """The problem whose objective is the deviance under a noise."""
    return _with_function(problem, Deviance(with_raw_residuals(problem).simulated, noise))


def _with_function(problem: Problem, function: Any) -> Problem:
    other = copy.copy(problem)
    other.model, other.simulated = replace(problem.model, fun=function), function
    return other


class Deviance:
    """A `Simulated` function, which weighs the residuals of a raw one."""

    def __init__(self, raw: Any, noise: Noise) -> None:
        self._raw, self._noise = raw, noise
        self.highest_accuracy, self.failure = raw.highest_accuracy, raw.failure

    def __call__(self, x: Floats) -> Misfit:
        return self.of(*self._raw(x))

    def of(self, objective: Floats, raw: Floats) -> Misfit:
        with np.errstate(all="ignore"):
            residuals = self._noise.residuals(raw)
            return Misfit(np.square(residuals).sum(axis=1) + 0.0 * objective, residuals)

    def carefully(self, x: Floats) -> Misfit:
        return self.of(*self._raw.carefully(x))

    def negligible(self, objective: float) -> float:
        return negligible_squares(objective, self._noise.size)

    @property
    def accuracy(self) -> int:
        return int(self._raw.accuracy)

    @accuracy.setter
    def accuracy(self, level: int) -> None:
        self._raw.accuracy = level


class Examination:
    """The residuals and their slopes at a point, in at most `max_evals` evaluations.

    Args:
        noise: With one, it is estimated anew, beginning with the `stored` sizes, and weighs the residuals.
        choose: Whether its forms may change.

    Attributes:
        fun, raw: The problem's own objective; and its residuals, which are the raw ones if there is a noise.
        objective: What the fit minimises: `fun`, or the deviance.
        residuals: Those that `found` holds the slopes of. For a deviance they give its gradient.
        free: The continuous variables, with their natural `sizes`.
        active: Whether the point lies on an inequality.
    """

    def __init__(
        self,
        problem: Problem,
        x: Floats,
        max_evals: float,
        noise: Noise | None = None,
        stored: Stored = (),
        choose: bool = True,
    ) -> None:
        self.x, self.nfev, self._model = x, 1, (with_raw_residuals(problem) if noise else problem).model
        values, error = self._model.attempt(x[None])
        if values.residuals is None or not np.isfinite(values.objective[0]):
            raise EacopError(
                f"The model now fails at its best point ({error or 'it returns NaN'}), so its errors "
                "cannot be computed. Make it give the same answer every time."
            )
        self.fun = self.objective = float(values.objective[0])
        self.raw = self.residuals = values.residuals[0]
        self.active = bool((values.ineq > -10 * FEASIBLE_WITHIN).any())
        self.noise = noise.restored(stored, self.raw) if noise and stored else noise

        self.space = space = Space(problem, x[None])
        self.free, self._bounds = space.free[~space.integer], np.array([problem.lower, problem.upper])
        self._unit, self._equalities = space.to_unit(x[None])[0], values.eq.shape[1]
        self.sizes = _natural_sizes(space, self._unit)
        self._at_x = self._row(self.raw, values.eq[0])
        sizes = self.sizes[self.free]
        self.found = derivatives(self._rows, x, self._at_x, self.free, sizes, self._bounds, max_evals - 1)
        self.linear = self._linearised(self.found)
        if self.noise:
            self._weigh(self.noise, choose)

    @property
    def slopes(self) -> Floats:
        """(residuals, free)"""
        return self.found.slopes[: len(self.residuals)]

    def on_bound(self, stderr: Floats) -> Mask:
        """Of the free variables. A tiny value that is well determined is not on the bound of a wide box."""
        x, unit = self.x[self.free], self._unit[~self.space.integer]
        gaps = np.abs(x - self._bounds[:, self.free]).min(axis=0)
        return (np.abs(unit - 0.5) > 0.5 - ON_A_BOUND) & (
            (gaps <= 0.01 * stderr) | (gaps <= 1e-9 * np.abs(x))
        )

    @cached_property
    def basis(self) -> Floats:
        """(residuals, rank) orthonormal, for what the parameters can absorb of the residuals."""
        return self._basis()

    def _basis(self) -> Floats:
        linear = self.linear
        if self.noise and (held := self.on_bound(linear.deviations(np.eye(len(self.free))))).any():
            linear = self._linearised(self.found._replace(errors=np.where(held, np.inf, self.found.errors)))
            return (self.found.slopes * ~held) @ linear.root
        return self.found.slopes[: len(self.found.slopes) - self._equalities] @ linear.root

    def _weigh(self, before: Noise, choose: bool) -> None:
        self.noise = noise = before.estimated(self.raw, self._basis(), choose)
        scores, information = noise.scores(self.raw)
        roots = np.sqrt(information)
        self.found = self.found._replace(
            slopes=self.found.slopes * (roots * before.sigma / noise.sigma)[:, None]
        )
        self.linear = self._linearised(self.found)
        self.residuals = np.divide(scores, roots, out=np.zeros(len(roots)), where=roots > 0)
        self.objective = float(np.square(noise.residuals(self.raw)).sum())

    def _linearised(self, found: Derivatives) -> Linearisation:
        return Linearisation.of(self.x, self.free, found, self._equalities, self._bounds)

    def _row(self, residuals: Floats, equalities: Floats) -> Floats:
        return np.append(self.noise.standardised(residuals) if self.noise else residuals, equalities)

    def _rows(self, points: Floats) -> Floats:
        self.nfev += len(points)
        rows = np.full((len(points), len(self._at_x)), np.nan)
        for row, point in zip(rows, points, strict=True):
            values, _ = self._model.attempt(point[None])
            if values.residuals is not None and np.isfinite(values.objective[0]):
                row[:] = self._row(values.residuals[0], values.eq[0])
        return rows


def _natural_sizes(space: Space, unit: Floats) -> Floats:
    """(variables,) `Space.relative_steps` in natural units."""
    moved = unit + 1e-3 * space.relative_steps(unit) * np.where(unit > 0.5, -1, 1)
    return 1e3 * np.abs(np.subtract(*space.to_natural(np.array([moved, unit]))))
