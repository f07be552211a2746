"""One step of the design search: optimising the problem as its Gaussian processes predict it."""

import math

import numpy as np

from eacop.arrays import Floats, Ints
from eacop.evaluation.batch import Batch
from eacop.solvers.local.qp import STIFF, elastic_step
from eacop.solvers.portfolio.gaussian_process import GaussianProcesses

# A point must promise to gain this share of the cost.
LEAST_GAIN = 1e-4
# A step compares so many random points, which are variations of so many good ones.
_CANDIDATES, _PARENTS = 80, 20
# It descends from the best point, the last step's best end, and the best candidate or the latest cheap point.
# A bold step has further starts, each with another label or integer.
_CAUTIOUS_STARTS, _BOLD_STARTS = 3, 5
# A descent's iterations, with two more for integers, and its first move limits. The first two starts lie near
# an optimum, so theirs are up to so many decades shorter.
_ITERATIONS, _RADIUS, _SHORTER = 4, 0.25, 1.5
# An integer is shifted by up to this much before it is rounded, so that both of its neighbours get a chance.
_JITTER = 0.3
# With each output in its standard deviations: the weight of a violation, and the most that room is worth.
_PENALTY, _MOST_MULTIPLIER = 30.0, 3.0


class PredictedProblem:
    """The problem as a `model` of the points `seen` has it. A cost below 0 gains on the first in `order`."""

    def __init__(
        self, model: GaussianProcesses, rng: np.random.Generator, seen: Floats, batch: Batch, order: Ints
    ) -> None:
        self.model, self._rng, self._space, cost = model, rng, model.inputs.space, batch.cost[order[0]]
        self._leaders, self._latest = seen[order], seen[batch.cost <= cost][-1]
        outputs, first = np.arange(len(model.logs)), 1 + batch.ineq.shape[1]
        self._outputs = np.append(outputs, outputs[first:][: batch.eq.shape[1]])  # equalities have two sides
        self._signs = np.where(np.arange(len(self._outputs)) < len(outputs), 1, -1)[:, None, None]
        self._inequality = (self._outputs > 0) & (self._outputs < first)
        self._doubted = self._outputs < first + batch.eq.shape[1]
        goal = cost - LEAST_GAIN * min(abs(cost), np.ptp(batch.cost[batch.cost < np.inf]))
        self._zeros = model.warped(np.where(outputs, 0.0, goal)[:, None])
        self._enough = math.inf if batch.violation[order[0]] else 0.0

    def promising(self, kappa: float, judged: float, ends: Floats) -> tuple[Floats, Floats]:
        """The points that promise a gain, and the `ends` for the next step, both with the best first.

        Args:
            kappa: The standard deviations by which the descents lower the predictions.
            judged: Those by which their ends are compared.
        """
        space, rng, leaders = self._space, self._rng, self._leaders
        parents = np.vstack([leaders[(len(leaders) * rng.random(_PARENTS) ** 4).astype(int)], ends])
        merits = self._merits(points := self._varied(rng.choice(parents, _CANDIDATES)), kappa)
        starts = leaders[:1].repeat(_BOLD_STARTS if kappa > 0 else _CAUTIOUS_STARTS, axis=0)
        starts[1:3] = [*ends, leaders[0]][0], points[merits.argmin()] if kappa > 0 else self._latest
        # Each integer is rounded at some iteration, so that the others can make up for it.
        rounded_at = np.where(space.integer, rng.integers(2, _ITERATIONS + 1, starts.shape), np.inf)
        rounded_at[0, space.integer], odds = 0, space.integer + space.counts * space.categorical
        for start, rounded in zip(starts[_CAUTIOUS_STARTS:], rounded_at[_CAUTIOUS_STARTS:], strict=True):
            if not odds.any():
                start[:] = space.uniform(rng, 1)
                continue
            rounded[i := rng.choice(space.dim, p=odds / odds.sum())] = 0
            start[i] = rng.random() if space.categorical[i] else rng.choice(space.levels(start)[::2, i])
        ends, multipliers = self._descended(self._snapped(starts), kappa, rounded_at)
        if judged > kappa:  # each label is tried at its likely optimum, and not at a doubtful corner
            points, merits = ends, self._merits(ends, judged, multipliers.clip(0.0, _MOST_MULTIPLIER))
        else:
            points, merits = np.vstack([ends, points]), np.append(self._merits(ends, kappa), merits)
        order = merits.argsort()
        return points[order[merits[order] < self._enough]], ends[order[order < len(ends)]]

    def _terms(self, points: Floats, kappa: float, slopes: bool = False) -> Floats:
        """(points, terms, 1) the cost, and then what must not be positive; perhaps with dim slopes."""
        mean, deviation = self.model.predict(points, slopes)
        mean[:, :, 0] -= self._zeros
        doubt = np.where(self._inequality, kappa, max(kappa, 0.0)) * self._doubted
        terms = self._signs * mean[self._outputs] - doubt[:, None, None] * deviation[self._outputs]
        return terms.swapaxes(0, 1)

    def _merits(self, points: Floats, kappa: float, multipliers: Floats | float = 0.0) -> Floats:
        """The `multipliers` turn the room that the constraints leave into the gain that it would allow."""
        terms = self._terms(points, kappa)[:, :, 0]
        return terms[:, 0] + (multipliers * terms[:, 1:] + _PENALTY * terms[:, 1:].clip(0.0)).sum(axis=1)

    def _snapped(self, points: Floats) -> Floats:
        return self._space.to_unit(self._space.to_natural(points.round(10)))

    def _varied(self, points: Floats) -> Floats:
        """Change a few variables of each point or many, by a little or a lot."""
        rng, space, each = self._rng, self._space, (len(points), 1)
        reach = np.maximum(10 ** rng.uniform(-2, 0, each), space.integer_step)
        moved = np.where(space.categorical, rng.random(points.shape), rng.normal(points, reach))
        changed = rng.random(points.shape) < rng.uniform(1 / space.dim, 1, each)
        return self._snapped(np.where(changed, moved, points))

    def _descended(self, points: Floats, kappa: float, rounded_at: Floats) -> tuple[Floats, Floats]:
        """A few iterations of SQP from all points at once, with move limits that halve at each turn back."""
        space, inputs, moving = self._space, self.model.inputs, np.flatnonzero(~self._space.categorical)
        limits, steps = np.full(points.shape, _RADIUS), np.zeros(points.shape)
        each = np.eye(len(points))[:, None, :, None]
        limits[:2] *= 10 ** self._rng.uniform(-_SHORTER, 0, (2, 1))
        hessians, weights, before = np.eye(space.dim), np.ones((len(points), 1, len(self._outputs))), None
        for iteration in range(_ITERATIONS + 2 * space.integer[moving].any() if len(moving) else 0):
            terms = self._terms(points, kappa, slopes=True)
            jacobians = terms[:, :, 1:]
            norms = np.sqrt(np.vecdot(jacobians, jacobians))[:, :, None] + 1e-9
            if before is None:
                hessians = hessians * (norms[:, :1] / (2 * limits[:, :1, None]) + 1e-3)
            else:  # Powell's damped BFGS update
                y, hs = weights @ (jacobians - before), steps[:, None] @ hessians
                sy, shs = y @ steps[:, :, None], hs @ steps[:, :, None] + 1e-30
                y += hs * np.maximum(0.2 - sy / shs, 0.0)
                hessians += y.mT * y / np.maximum(sy, 0.2 * shs) - hs.mT * hs / shs
            curvatures, axes = np.linalg.eigh(hessians / norms[:, :1])
            roots, rows = axes / np.sqrt(curvatures.clip(1e-3, 1e6))[:, None], jacobians / norms
            box = np.array([inputs.low - points, inputs.high - points]).clip(-limits, limits)
            if (fixed := (rounded_at <= iteration) | space.categorical).any():
                jitter = self._rng.uniform(-_JITTER, _JITTER, points.shape) * space.integer_step
                box[:, fixed] = (self._snapped(points + jitter) - points)[fixed]
            # The points' programmes are the blocks of one, which costs far less than a call for each.
            root, block = ((each * a[:, :, None]).reshape(-1, points.size) for a in (roots, rows[:, 1:]))
            slope, excess = rows[:, 0].ravel(), (terms[:, 1:, :1] / norms[:, 1:]).ravel()
            low, high = box.reshape(2, -1)
            step, multipliers = elastic_step(slope, root, block, excess, low, high, STIFF)
            step, prices = step.reshape(points.shape), multipliers.reshape(len(points), -1, 1)
            weights[:, :, 1:] = np.minimum(prices * norms[:, :1] / norms[:, 1:], _PENALTY).mT
            limits[step * steps < 0] /= 2
            points, steps, before = points + step, step, jacobians
        return self._snapped(points), weights[:, 0, 1:]
