"""The constrained descent of `eacop-plus`: sequential quadratic programming on a nearly feasible path.

A gradient costs an evaluation for each variable and a Newton correction only one, so every step is projected
back onto the constraints. Each constraint is measured by its own slope, so a balance in watts may stand
beside one in mole fractions. Constraints may repeat each other or have no slope, where SLSQP breaks down.
On the continuous problems of benchmarks/design_problems.py, a descent takes a third of SLSQP's evaluations.
"""

import math
from typing import NamedTuple

import numpy as np

from eacop.arrays import Floats
from eacop.evaluation.batch import Batch, Evaluating
from eacop.evaluation.roughness import Scatter
from eacop.problem import FEASIBLE_WITHIN
from eacop.solvers.base import Candidate
from eacop.solvers.local.differences import CENTRAL_STEP, FORWARD_STEP, WIDER, central, forward, with_values
from eacop.solvers.local.qp import STIFF, elastic_step

# An iteration is cubic in the continuous variables, so it is for at most so many.
SQP_UP_TO = 150

_FIRST_RADIUS = 0.3
# How far the constraints give in a step towards them, which damps it as in Levenberg-Marquardt.
_FIRST_GIVE, _LEAST_GIVE, _MOST_GIVE = 0.3, 1e-4, 1e3
# The give falls above the first ratio of actual to predicted gain, and rises below the second.
_GOOD_RESTORATION, _POOR_RESTORATION = 0.7, 0.25
# Likewise, the trust region grows and shrinks.
_GOOD_STEP, _POOR_STEP = 0.6, 0.1
# A projection makes at most so many corrections, and ends at one that leaves this share of the distance.
_CORRECTIONS, _SLOW_CORRECTION = 5, 0.7
# It need leave no less than this share of the predicted gain, or this violation.
_PROJECTED_WITHIN, _NEGLIGIBLE_VIOLATION = 0.05, 1e-4 * FEASIBLE_WITHIN
# Restoration ends if a step would gain under this share of the distance, or if four leave this share of it.
_LEAST_RESTORATION, _SLOW_RESTORATION = 1e-3, 0.9
# The merit's penalty follows the multipliers up to this size, and falls by at most this factor in a step.
_LARGEST_PENALTY, _PENALTY_DECAY = 1e4, 0.3
_POWELL_DAMPING = 0.2
_CONVERGED, _SHORTEST_STEP = 1e-11, 1e-12
# A descent ends if three iterations gain less than this share of the gap to the incumbent. After so many
# iterations it is crawling.
_SHARE_OF_GAP, _PATIENCE = 0.01, 25
# Relative to the cost's slope: the least curvature, and the greatest multiplier that is believed.
_FLOOR, _MOST_MULTIPLIER = 1e-4, 1e3
# A trust region that has shrunk this far shows that forward differences mislead.
_TINY = 1e-6
# A constraint that scatters by more than this share of its slope has a jump, and is not merely rounded.
_JUMP = 2e-3
# On a rough model, central differences follow if a descent has come within this share of the incumbent, and
# has cost less than that share of the budget left.
_PROMISING, _SHARE_TO_REPEAT = 0.02, 0.05
_HUGE = 1e100


class Precision(NamedTuple):
    """How closely a descent looks.

    Attributes:
        step: Of its forward differences.
        enough: It ends if three iterations gain less than this share of the cost, within the trust region.
        crawling: Likewise once it is crawling, also at the edge of that region.
    """

    step: float = FORWARD_STEP
    enough: float = 0.0
    crawling: float = 1e-4


class Iterate(NamedTuple):
    """Continuous variables z, and their `terms_of`."""

    z: Floats
    terms: Floats


def terms_of(batch: Batch) -> Floats:
    """(points, terms) the cost, and then what must not be positive. NaN for a point that failed."""
    terms = np.hstack([batch.cost[:, None], batch.ineq, batch.eq, -batch.eq]).clip(-_HUGE, _HUGE)
    terms[batch.cost == math.inf] = np.nan
    return terms


class Sqp:
    """One descent over the continuous variables, from `start` (dim,).

    Attributes:
        best: The best point met.
        here: Where the descent stands.
        jacobian: (terms, continuous variables) as `linearise` last found it.
        rows: Its rows for the constraints, divided by their `norms`.
        hessian: Of the Lagrangian, as far as it is known. One may be given before the descent.
    """

    def __init__(self, evaluator: Evaluating, start: Floats, precision: Precision | None = None) -> None:
        self._evaluator, self._start, self._precision = evaluator, start, precision or Precision()
        self.free = np.flatnonzero(~evaluator.space.integer)
        batch = evaluator.evaluate(start[None])
        self.best = Candidate.at(0, start[None], batch)
        self.here = Iterate(start[self.free], terms_of(batch)[0])
        # A rough inequality is aimed at from so many times its level inside.
        self._inside = 2.0 * (np.arange(len(self.here.terms) - 1) < batch.ineq.shape[1])
        self._never_zero = self._inside == 0  # of the equalities
        self._identity, self._central = np.eye(len(self.free)), False
        self.hessian: Floats | None = None
        self._measures = precision is None and evaluator.constrained  # a given precision suits the model
        self._scatter = Scatter(np.zeros(len(self.here.terms)))

    def descend(self, incumbent: float = math.inf, max_evals: float = math.inf) -> Candidate:
        """Iterate with forward differences, and again with central ones if those have misled.

        Args:
            incumbent: The best cost found so far. The descent is abandoned once it levels off above it.
            max_evals: No iteration begins after this many evaluations.
        """
        if not len(self.free) or self.best.cost == math.inf:
            return self.best
        self._incumbent, self._deadline = incumbent, self._evaluator.asked + max_evals
        if self._iterate():
            self._central, self.hessian = True, self.hessian if self._scatter.step else None
            self._measure(anew=self._scatter.step > 0)
            self._iterate()
        cost, levels = self.here.terms[0], self._scatter.levels[1:]
        if self._scatter.step and cost < incumbent and (cost < self.best.cost or not self.best.feasible):
            levels = levels * (levels < _JUMP * self.norms)
            if (self.here.terms[1:] <= 3 * levels + FEASIBLE_WITHIN).all():
                self._evaluator.roughness.unmet = levels * self._never_zero
                self._at(self.here.z)
        return self.best

    def linearise(self) -> None:
        step = self._measure()
        if self._central:
            self.jacobian, _ = central(self._changes, self.here.z, max(CENTRAL_STEP, WIDER * step))
        else:
            self.jacobian = forward(self._changes, self.here.z, max(self._precision.step, step))
        norms = np.linalg.norm(self.jacobian[1:], axis=1)
        drowned = step and 3 * self._scatter.levels[1:] / step  # a slope that scatter alone would give
        self.norms = np.where(norms > 1 / _HUGE + drowned, norms, np.inf)
        self.rows = self.jacobian[1:] / self.norms[:, None]

    def _measure(self, anew: bool = False) -> float:
        """Look up the model's scatter here, and return the step that it calls for."""
        if self._measures:
            z, terms = self.here
            self._scatter = self._evaluator.roughness.at(self._changes, z, terms[0], anew=anew)
        return self._scatter.step

    def _blur(self) -> tuple[float, float]:
        """By how much the scatter blurs the distance from the constraints, and the merit."""
        if not self._scatter.step:
            return 0.0, 0.0
        cost, levels = self._scatter.levels[0], self._scatter.levels[1:]
        distance = float(np.linalg.norm((levels / self.norms)[self.here.terms[1:] > -5 * levels]))
        return distance, cost + self._penalty * distance

    def _iterate(self) -> bool:
        """Returns whether it ended because the slopes misled it."""
        self._radius, self._give, self._penalty = _FIRST_RADIUS, _FIRST_GIVE, 0.0
        self._latest: tuple[Floats, Floats, Floats] | None = None
        self._misled = self._is_inside = False
        began = self._evaluator.asked
        merits: list[float] = []
        shrinkage: list[float] = []
        while True:
            self.linearise()
            excess = self.here.terms[1:] - 3 * self._scatter.levels[1:]
            if (excess[self.norms == np.inf] > FEASIBLE_WITHIN).any():
                # Only other integers could meet that constraint, unless rounding has hidden its slope.
                if self._scatter.step or not self._measure(anew=True):
                    return False
                continue
            self._update_hessian()
            distance, moved = self._distance(self.here), None
            while moved is None:
                restoring = distance > self._radius + 3 * self._blur()[0]
                moved = self._restore() if restoring else self._improve()
            if not moved:
                break
            if restoring:
                shrinkage.append(self._distance(self.here) / distance)
                if len(shrinkage) >= 4 and math.prod(shrinkage[-4:]) > _SLOW_RESTORATION:
                    break
            else:
                merits.append(self._merit(self.here))
            if self._is_over(merits):
                break
        if self.here.terms[0] < self.best.cost or not self.best.feasible:
            last = self._projected(self.here, _LEAST_GIVE, 0.0)
            self.here = last if self._scatter.step else self.here
        if self._scatter.step:
            promising = self._merit(self.here) < self._incumbent + _PROMISING * abs(self._incumbent)
            self._misled = (
                promising and self._evaluator.asked - began < _SHARE_TO_REPEAT * self._evaluator.remaining
            )
        return self._misled and self._evaluator.remaining > 6 * len(self.free)

    def _is_over(self, merits: list[float]) -> bool:
        cost, left = float(self.here.terms[0]), self._evaluator.remaining
        least = max(_SHARE_OF_GAP * (cost - self._incumbent), self._blur()[1])
        if self._is_inside:
            least = max(least, self._precision.enough * abs(cost))
        if len(merits) > _PATIENCE or (self._scatter.step and not self._central):
            least = max(least, self._precision.crawling * abs(cost))
        if len(merits) >= 3 and abs(merits[-3] - merits[-1]) < least:
            return True
        return self._evaluator.asked >= self._deadline or left <= len(self.free) + 2 * _CORRECTIONS

    def _restore(self) -> bool | None:
        """A Levenberg-Marquardt step towards the constraints. True if it moved, and None to try again."""
        here, distance = self.here, self._distance(self.here)
        step = self._towards_constraints(here, self.rows, self._give)
        predicted = distance - self._distance(here, step)
        least = _LEAST_RESTORATION * distance if self._give <= _FIRST_GIVE else 0.0
        if self._give > _MOST_GIVE or predicted <= least:
            self._misled = self._give > _MOST_GIVE
            return False
        trial = self._at(here.z + step)
        ratio = (distance - self._distance(trial)) / predicted
        if ratio > _GOOD_RESTORATION:
            self._give = max(self._give / 4, _LEAST_GIVE)
        elif not ratio > _POOR_RESTORATION:
            self._give *= 3
        if not ratio > 0:
            return None
        self.here = self._projected(trial, self._give, 0.0)
        return True

    def _improve(self) -> bool | None:
        """A step of the quadratic programme within the trust region. Answers like `_restore`."""
        (z, terms), slope = self.here, self.jacobian[0]
        steepness, distance = math.hypot(*slope.tolist()), self._distance(self.here)
        if steepness < 1 / _HUGE:
            return False
        if self.hessian is None:
            self.hessian = steepness * self._identity
        eigenvalues, axes = np.linalg.eigh(self.hessian / steepness)
        limits = np.maximum(-z, -self._radius), np.minimum(1 - z, self._radius)
        root = axes / np.sqrt(np.maximum(eigenvalues, _FLOOR))
        step, multipliers = elastic_step(
            slope / steepness, root, self.rows, terms[1:] / self.norms, *limits, STIFF
        )
        size, length = math.sqrt(multipliers @ multipliers), float(np.abs(step).max())
        self._is_inside = length < 0.99 * self._radius
        self._penalty = max(2 * min(size, _LARGEST_PENALTY) * steepness, _PENALTY_DECAY * self._penalty)
        predicted = self._penalty * (distance - self._distance(self.here, step))
        predicted -= float(step @ (slope + self.hessian @ step / 2))
        vague, blur = self._blur()
        if predicted <= max(_CONVERGED * abs(terms[0]), blur / 10) or length < _SHORTEST_STEP:
            return False
        if self._radius < _TINY and not self._central:
            self._misled = True
            return False
        # Until a feasible point is known, any iterate may be the last chance of one.
        urgent = self._incumbent == math.inf and not self.best.feasible
        enough = 0.0 if urgent or not self._penalty else _PROJECTED_WITHIN * predicted / self._penalty
        trial = self._projected(self._at(z + step), _LEAST_GIVE, max(enough, vague))
        # Wide differences know more than two values do, so the scatter alone must not refute a step.
        ratio = (self._merit(self.here) - self._merit(trial) + blur) / (predicted + blur)
        if ratio > _GOOD_STEP:
            self._radius = min(max(self._radius, 2.5 * length), 1.0)
        elif not ratio > _POOR_STEP:
            self._radius = length / 3
        if not ratio > 0:
            return None
        if size < _MOST_MULTIPLIER:  # otherwise the constraints had to give, and these are no multipliers
            self._latest = trial.z - z, self.jacobian, np.append(1.0, multipliers * steepness / self.norms)
        self.here = trial
        return True

    def _update_hessian(self) -> None:
        """Powell's damped BFGS update of the Lagrangian's Hessian, first scaled down if too curved."""
        if self._latest is None or self.hessian is None:
            return
        (s, jacobian, multipliers), self._latest = self._latest, None
        y, hs = multipliers @ (self.jacobian - jacobian), self.hessian @ s
        sy, shs = float(s @ y), float(s @ hs)
        if not shs > 1 / _HUGE:
            return
        if 0 < sy < shs:
            factor = math.sqrt(max(sy / shs, 0.1))
            self.hessian, hs, shs = factor * self.hessian, factor * hs, factor * shs
        if sy < _POWELL_DAMPING * shs:
            share = (1 - _POWELL_DAMPING) * shs / (shs - sy)
            y, sy = share * y + (1 - share) * hs, _POWELL_DAMPING * shs
        self.hessian = self.hessian + np.outer(y, y / sy) - np.outer(hs, hs / shs)

    def _projected(self, point: Iterate, give: float, enough: float) -> Iterate:
        """Broyden's method, for as long as it comes quickly nearer to the constraints."""
        rows, distance, vague = self.rows, self._distance(point), self._blur()[0]
        for _ in range(_CORRECTIONS):
            if not distance > enough or point.terms[1:].max(initial=0.0) < _NEGLIGIBLE_VIOLATION:
                break
            step = self._towards_constraints(point, rows, give)
            if not step @ step > 0:
                break
            trial = self._at(point.z + step)
            if distance < 5 * vague and trial.terms[0] < math.inf:  # too near to learn anything
                point, distance = trial, self._distance(trial)
                continue
            if not (left := self._distance(trial)) < distance:
                break
            error = (trial.terms - point.terms)[1:] / self.norms - rows @ step
            rows = rows + np.outer(error, step / (step @ step))
            point, distance, slow = trial, left, left > _SLOW_CORRECTION * distance
            if slow:
                break
        return point

    def _towards_constraints(self, point: Iterate, rows: Floats, give: float) -> Floats:
        excess = (point.terms[1:] + self._inside * self._scatter.levels[1:]) / self.norms
        reach = 1e3 * excess.max()
        limits = np.maximum(-point.z, -reach), np.minimum(1 - point.z, reach)
        return elastic_step(np.zeros(len(point.z)), self._identity, rows, excess, *limits, give)[0]

    def _distance(self, point: Iterate, step: Floats | None = None) -> float:
        """About how far a point is from meeting the constraints, or would be after a step."""
        excess = np.maximum(point.terms[1:] / self.norms + (0.0 if step is None else self.rows @ step), 0.0)
        return math.hypot(*excess.tolist()) if point.terms[0] < math.inf else math.inf

    def _merit(self, point: Iterate) -> float:
        return float(point.terms[0]) + self._penalty * self._distance(point)

    def _at(self, z: Floats) -> Iterate:
        point = self._start.copy()
        point[self.free] = z = z.clip(0.0, 1.0)
        batch = self._evaluator.evaluate(point[None])
        if (found := Candidate.at(0, point[None], batch)).beats(self.best):
            self.best = found
        if self._scatter.step and not batch.failures:
            self._never_zero &= (
                np.abs(terms_of(batch)[0, 1:]) > _NEGLIGIBLE_VIOLATION * self._scatter.levels[1:]
            )
        return Iterate(z, np.full_like(self.here.terms, np.nan) if batch.failures else terms_of(batch)[0])

    def _changes(self, moves: Floats) -> Floats:
        z, terms = self.here
        batch = self._evaluator.evaluate(with_values(self._start, self.free, z + moves))
        if batch.failures == len(moves):
            return np.full((len(moves), len(terms)), np.nan)
        return terms_of(batch) - terms
