"""Profile likelihoods: the best objective that is left as one parameter is moved."""

import copy
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from eacop.arrays import Floats, Mask
from eacop.evaluation.evaluator import UNLIMITED, Evaluator, Limits
from eacop.evaluation.roughness import Roughness
from eacop.evaluation.space import ON_A_BOUND, Space
from eacop.fitting.likelihood import Likelihood
from eacop.fitting.noise import weighted
from eacop.problem import Problem
from eacop.result import Point
from eacop.solvers.local.gauss_newton import GaussNewton
from eacop.solvers.local.quasi_newton import local_search

# Steps aim at so many points between the best and each limit, and begin with at most this share of the range.
_POINTS_PER_SIDE, _LONGEST_FIRST_STEP, _MOST_STEPS = 5, 0.02, 60
# A limit is found by regula falsi, to this accuracy in height.
_LIMIT_WITHIN, _MOST_REFINEMENTS = 1e-4, 12
_EVALUATIONS_PER_VARIABLE = 100


class Profile(NamedTuple):
    """One parameter's profile. Its interval is where the objective stays below `threshold`.

    Attributes:
        values, objectives: (points,) in rising order of the values.
    """

    name: str
    values: Floats
    objectives: Floats
    threshold: float
    interval: tuple[float, float]


class _Point(NamedTuple):
    """A point of the unit cube. Its height rises about linearly from 0 at the best to 1 at the limit."""

    unit: Floats
    objective: float
    height: float


class Profiler:
    """Profiles the likelihood, and reports it on the scale of the problem's own objective.

    Args:
        stderr, quantiles, undetermined: (variables,) from the linearisation.
        max_evals: After so many, `Stop` is raised.
    """

    def __init__(
        self,
        problem: Problem,
        best: Point,
        likelihood: Likelihood,
        stderr: Floats,
        quantiles: Floats,
        undetermined: Mask,
        max_evals: float,
    ) -> None:
        self._problem = weighted(problem, likelihood.noise) if likelihood.noise else problem
        self._x, self._fun, self._likelihood = best.x, best.fun, likelihood
        self._stderr, self._quantiles, self._rise = stderr, quantiles, 0.0
        self._space = Space(problem, best.x[None])
        self._best = _Point(self._space.to_unit(best.x[None])[0], likelihood.objective, 0.0)
        self._undetermined = undetermined[self._space.free]
        self._roughness = Roughness()
        self.nfev, self._max_evals = 0, int(min(max_evals, UNLIMITED - 1))

    def profile(self, variable: int) -> Profile:
        problem, x, points, unit = self._problem, self._x, [self._best], self._likelihood.unit
        self._rise = self._likelihood.variance * self._quantiles[variable] ** 2
        limits = [math.nan if problem.discrete[variable] else float(x[variable])] * 2
        if variable in self._space.free and not problem.discrete[variable] and self._rise > 0:
            axis = self._space.free.tolist().index(variable)
            for side, sign in enumerate((-1, 1)):
                walked = list(self._walk(axis, sign * self._first_step(variable, axis, sign)))
                points += walked
                found = walked and self._is_limit(axis, walked[-1])
                limits[side] = self._natural(walked[-1])[variable] if found else sign * math.inf
        values, objectives = np.array(
            sorted((self._natural(p)[variable], p.objective) for p in points if p.objective < math.inf)
        ).T
        shown = self._fun + unit * (objectives - self._best.objective)
        return Profile(
            problem.names[variable], values, shown, self._fun + unit * self._rise, (limits[0], limits[1])
        )

    def _first_step(self, variable: int, axis: int, sign: int) -> float:
        """In the unit cube, judged by the linearised interval."""
        end = self._x.copy()
        end[variable] += sign * self._quantiles[variable] * self._stderr[variable]
        end[variable] = np.clip(end[variable], self._problem.lower[variable], self._problem.upper[variable])
        reach = abs(self._space.to_unit(end[None])[0, axis] - self._best.unit[axis])
        return np.clip(reach / _POINTS_PER_SIDE, 1e-14, _LONGEST_FIRST_STEP)

    def _walk(self, axis: int, step: float) -> Iterator[_Point]:
        """Step outwards to a bound or to the limit, which is then the last point."""
        before = here = self._best
        for _ in range(_MOST_STEPS):
            position = float(np.clip(here.unit[axis] + step, 0.0, 1.0))
            if position == here.unit[axis]:
                return
            there = self._optimised(axis, position, here, before)
            climbed = (there.height - here.height) * _POINTS_PER_SIDE
            # A long leap can land in another valley, and a failed point shows nothing.
            if climbed > 3 and abs(step) > 1e-4 * abs(position - self._best.unit[axis]):
                step /= 4
            elif there.height == math.inf:
                return
            elif there.height > 1:
                yield there
                yield self._limit(axis, here, there)
                return
            else:
                yield there
                before, here, step = here, there, step / max(climbed, 0.4)

    def _limit(self, axis: int, inside: _Point, outside: _Point) -> _Point:
        for _ in range(_MOST_REFINEMENTS):
            share = min(max((1 - inside.height) / (outside.height - inside.height), 0.02), 0.98)
            position = inside.unit[axis] + share * (outside.unit[axis] - inside.unit[axis])
            found = self._optimised(axis, position, inside, outside)
            if abs(found.height - 1) < _LIMIT_WITHIN:
                return found
            inside, outside = (found, outside) if found.height < 1 else (inside, found)
        return outside

    def _optimised(self, axis: int, position: float, near: _Point, other: _Point) -> _Point:
        """The best point at this position, from a start on the line through two others or at `near`."""
        run = other.unit[axis] - near.unit[axis]
        along = (position - near.unit[axis]) / run * (other.unit - near.unit) if run else 0.0
        starts = np.array([near.unit + along, near.unit]).clip(0.0, 1.0)
        starts[:, axis] = position
        natural = self._space.to_natural(starts)
        held, fixed = copy.copy(self._problem), self._problem.discrete
        fixed[self._space.free[axis]] = True
        held.lower, held.upper = (np.where(fixed, natural[1], ends) for ends in (held.lower, held.upper))
        held.start_lower, held.start_upper = (
            np.where(fixed, natural[1], ends) for ends in (held.start_lower, held.start_upper)
        )
        evaluator = Evaluator(held, Limits(self._max_evals - self.nfev), starts=self._x[None])
        evaluator.roughness = self._roughness
        starts, allowance = evaluator.space.to_unit(natural), _EVALUATIONS_PER_VARIABLE * len(self._x)
        try:
            start = starts[evaluator(starts).argmin()]
            if evaluator.constrained:
                end = local_search(evaluator, start, measures=True, max_evals=allowance)
            else:
                end = GaussNewton(evaluator).descend(start, math.inf, allowance, 1e-5 * self._rise).end
        finally:
            self.nfev += evaluator.nfev
        unit = self._space.to_unit(evaluator.space.to_natural(end.x[None]))[0]
        unit[axis], objective = position, end.cost if end.feasible else math.inf
        rise = max(objective - self._best.objective, 0.0)
        return _Point(unit, objective, math.sqrt(rise / self._rise) if rise < math.inf else math.inf)

    def _is_limit(self, axis: int, point: _Point) -> bool:
        """Whether the data set a limit here. A ridge that ends at another parameter's bound is none."""
        others = np.delete(self._undetermined & (np.abs(point.unit - 0.5) > 0.5 - ON_A_BOUND), axis)
        return point.height > 1 - _LIMIT_WITHIN and not (self._undetermined[axis] and others.any())

    def _natural(self, point: _Point) -> Floats:
        return self._space.to_natural(point.unit[None])[0]
