"""The search of `eacop-plus` for a small budget with constraints, integers or categories.

Each point is the optimum of the problem as Gaussian processes predict it, with the cost and the constraints
lowered by `kappa` standard deviations. Bold steps so give every label the benefit of the doubt. Cautious
ones raise the inequalities instead, and find feasible points next to the best.
"""

import math
from copy import copy
from itertools import cycle

import numpy as np

from eacop.arrays import Floats, Ints
from eacop.evaluation.batch import Batch
from eacop.evaluation.evaluator import Evaluator
from eacop.problem import FEASIBLE_WITHIN
from eacop.solvers.base import Candidate
from eacop.solvers.local.qp import STIFF, elastic_step
from eacop.solvers.portfolio.gaussian_process import GaussianProcesses, Inputs

_LARGEST_BUDGET, _MOST_VARIABLES, _MOST_CONSTRAINTS = 1000, 30, 40
# The sample has so many points for each variable, or for each label if those are more.
_SAMPLE = 1.5
# The steps take turns with these. Each bold one that promises nothing makes the next bolder, up to a limit.
_KAPPAS, _BOLDER, _BOLDEST = ((-0.5, 0), (2.0, 0), (0.0, 0), (2.0, 1)), 1.3, 16
_RIVAL, _CAP, _GEN, _EQ = 0.3, 3.0, 2, 1e-3
# A point must promise this share of the cost. The search ends after so many without ten times that gain,
# or after so many in all. It leaves so many for each continuous variable to SQP.
_LEAST_GAIN, _PATIENCE, _LONGEST, _RESERVE = 1e-4, 60, 300, 4
# The processes are fitted anew, to at most so many points, when those have grown by this factor.
_MOST_POINTS, _REFIT = 200, 1.2
# A step on the predictions compares so many random points, and descends from so many.
_CANDIDATES, _STARTS, _ITERATIONS, _RADIUS, _PENALTY = 80, 5, 4, 0.25, 30.0
_FAILS = 0.0


def suits(evaluator: Evaluator, budget: int, wanted: bool | None) -> bool:
    """Whether to search so, once a sample has shown the constraints. None leaves it to the budget."""
    space, wanted = evaluator.space, budget <= _LARGEST_BUDGET if wanted is None else wanted
    kind = (evaluator.constrained or space.integer.any()) and not space.is_planned
    small = wanted and kind and space.dim <= _MOST_VARIABLES
    return bool(small) and _outputs(evaluator.seen()[1]).shape[1] <= 1 + _MOST_CONSTRAINTS


def design_search(evaluator: Evaluator, rng: np.random.Generator, width: int) -> Candidate:
    """Go on from all that the evaluator has seen, `width` points at a time, for as long as that pays."""
    _complete_sample(evaluator, rng, width)
    space, inputs, kappas = evaluator.space, Inputs(evaluator.space), cycle(_KAPPAS)
    polished = 0 if evaluator.noise or space.integer.all() else np.count_nonzero(~space.integer) + 2
    reserve = min(_RESERVE * polished, evaluator.max_evals // 6) * (1 + bool(evaluator.seen()[1].eq.size))
    last = evaluator.asked + min(evaluator.remaining - reserve, _LONGEST)
    known, fitted, boldness, logs, ends = 0, 0, 1.0, np.empty((0, 0)), np.empty((0, space.dim))
    record, since, in_vain = Candidate.failed(ends), evaluator.asked, 0
    while True:
        seen, batch = evaluator.seen()
        batch = _lenient(batch)
        order = np.lexsort([batch.cost, batch.violation])
        best, outputs = Candidate.at(order[0], seen, batch), _outputs(batch)
        if best.beats(record, 10 * _LEAST_GAIN):
            record, since = best, evaluator.asked
        if evaluator.asked >= min(last, since + _PATIENCE) or boldness > _BOLDEST:
            return best
        if len(seen) > _REFIT * fitted or outputs.shape[1] != len(logs):
            # Half of the points that a fit takes are the best, and half are of any kind.
            rows = order[np.minimum(np.arange(len(seen)), rng.permutation(len(seen)) + 0.5).argsort()]
            model = GaussianProcesses(inputs, seen[rows[:_MOST_POINTS]], outputs[rows[:_MOST_POINTS]], logs)
            logs, known, fitted = model.logs, len(seen), len(seen)
        for row in range(known, known := len(seen)):
            model.add(seen[row], outputs[row])
        predicted = _Predicted(copy(model), rng, batch, best)
        predicted.latest, seen = seen[batch.cost <= best.cost][-1], seen[order]
        while len(seen) < known + width and boldness <= _BOLDEST:
            kappa, rivals = next(kappas)
            if kappa <= 0 and len(seen) < in_vain:
                continue
            points, ends = predicted.promising(kappa * boldness if kappa > 0 else kappa, rivals, seen, ends)
            point = next((x for x in points if np.abs(seen - x).max(axis=1).min() > 1e-6), None)
            if kappa > 0:
                boldness = _BOLDER * boldness if point is None else max(0.9 * boldness, 1.0)
            elif point is None and kappa == 0:
                in_vain = len(seen) + 3
            if point is not None:
                seen = np.vstack([seen, point])
                if len(seen) < known + width:
                    predicted.model.add(point)
        evaluator.evaluate(seen[known:])


def _complete_sample(evaluator: Evaluator, rng: np.random.Generator, width: int) -> None:
    """Add to what is known until enough points have worked, with the labels that are rarest among them."""
    space, labels = evaluator.space, (evaluator.space.counts * evaluator.space.categorical).astype(int)
    wanted = min(int(_SAMPLE * max(space.dim + 1, labels.max())), max(evaluator.max_evals // 3, 3))
    while (missing := wanted - len((seen := evaluator.seen())[0]) + seen[1].failures) > 0:
        sample = space.latin_hypercube(rng, math.ceil(missing / width) * width)
        for i in np.flatnonzero(labels):
            uses = np.bincount((seen[0][:, i] * labels[i]).astype(int), minlength=labels[i])
            rarest = np.resize((uses + rng.random(len(uses))).argsort(), len(sample))
            sample[:, i] = (rng.permutation(rarest) + 0.5) / labels[i]
        evaluator.evaluate(sample)


def _lenient(batch: Batch) -> Batch:
    """No violation is left where only an equality is just missed, which SQP soon mends."""
    worked = batch.cost < np.inf
    near = np.abs(batch.eq) <= _EQ * np.median(np.abs(batch.eq[worked][:20]), axis=0)
    met = np.hstack([near, batch.ineq <= FEASIBLE_WITHIN]).all(axis=1) & worked & near.any(axis=1)
    return batch._replace(
        violation=np.where(met | (batch.violation <= FEASIBLE_WITHIN), 0.0, batch.violation)
    )


def _outputs(batch: Batch) -> Floats:
    """(points, outputs) the cost, the constraints and, if any point failed, 1 for those and -1 for others."""
    failed, outputs = np.isinf(batch.cost)[:, None], np.hstack([batch.cost[:, None], batch.ineq, batch.eq])
    outputs = np.where(failed, np.nan, outputs.clip(-1e100, 1e100))
    return np.hstack([outputs, 2.0 * failed - 1]) if batch.failures else outputs


class _Predicted:
    """The problem as a `model` of the `_outputs` of a `batch` has it. A cost below 0 gains on the `best`."""

    def __init__(
        self, model: GaussianProcesses, rng: np.random.Generator, batch: Batch, best: Candidate
    ) -> None:
        self.model, self._rng, self._space = model, rng, model.inputs.space
        outputs, first = np.arange(len(model.logs)), 1 + batch.ineq.shape[1]
        self._outputs = np.append(outputs, outputs[first:][: batch.eq.shape[1]])  # equalities have two sides
        self._signs = np.where(np.arange(len(self._outputs)) < len(outputs), 1, -1)[:, None, None]
        self._inequality = (self._outputs > 0) & (self._outputs < first)
        self._failure = self._outputs == first + batch.eq.shape[1]
        goal = best.cost - _LEAST_GAIN * min(abs(best.cost), np.ptp(batch.cost[batch.cost < np.inf]))
        self._zeros = model.warped(np.where(outputs, 0.0, goal)[:, None])
        self._enough = 0.0 if best.feasible else math.inf

    def promising(self, kappa: float, rivals: bool, leaders: Floats, ends: Floats) -> tuple[Floats, Floats]:
        """The points that promise a gain, and where the descents ended, both with the best first.

        Args:
            leaders: The points seen, likewise.
            ends: Those of the step before.
        """
        space, rng = self._space, self._rng
        parents = np.vstack([leaders[(len(leaders) * rng.random(20) ** 4).astype(int)], ends])
        points = self._varied(rng.choice(parents, _CANDIDATES))
        starts = leaders[:1].repeat(_STARTS if kappa > 0 else 3, axis=0)
        # Each integer is rounded at some iteration, so that the others can make up for it.
        rounded_at = np.where(space.integer, rng.integers(2, _ITERATIONS + 1, starts.shape), 99)
        rounded_at[0, space.integer], starts[1] = 0, [*ends, starts[1]][0]
        starts[2] = points[self._merits(points, kappa).argmin()] if kappa > 0 else self.latest
        for row in range(3, len(starts)):
            if not space.integer.any():
                starts[row] = space.uniform(rng, 1)
                continue
            i = rng.choice(
                space.dim, p=(odds := space.integer + space.counts * space.categorical) / odds.sum()
            )
            step = rng.choice([-1, 1]) * space.integer_step[i]
            starts[row, i], rounded_at[row, i] = (
                rng.random() if space.categorical[i] else starts[row, i] + step,
                0,
            )
        ends, prices = self._descended(self._snapped(starts), _RIVAL if rivals else kappa, rounded_at)
        if rivals:
            terms = self._terms(ends, kappa)[:, :, 0]
            merits = (
                terms[:, 0]
                + np.vecdot(prices.clip(0, _CAP), terms[:, 1:])
                + _PENALTY * terms[:, 1:].clip(0.0).sum(axis=1)
            )
            order = merits.argsort()
            return ends[order[merits[order] < self._enough]], ends[order]
        points = np.vstack([ends, points])
        order = (merits := self._merits(points, kappa)).argsort()
        for _ in range(_GEN * space.integer.all()):
            more = self._varied(rng.choice(np.vstack([points[order[:4]], ends]), _CANDIDATES), 0.1)
            points, merits = np.vstack([points, more]), np.append(merits, self._merits(more, kappa))
            order = merits.argsort()
        return points[order[merits[order] < self._enough]], ends[order[order < len(ends)]]

    def _terms(self, points: Floats, kappa: float, slopes: bool = False) -> Floats:
        """(points, terms, 1) the cost, and then what must not be positive; perhaps with dim slopes."""
        mean, deviation = self.model.predict(points, slopes)
        mean[:, :, 0] -= self._zeros
        doubt = np.where(self._failure, _FAILS, np.where(self._inequality, kappa, max(kappa, 0.0)))
        terms = self._signs * mean[self._outputs] - doubt[:, None, None] * deviation[self._outputs]
        return terms.swapaxes(0, 1)

    def _merits(self, points: Floats, kappa: float) -> Floats:
        terms = self._terms(points, kappa)[:, :, 0]
        return terms[:, 0] + _PENALTY * terms[:, 1:].clip(0.0).sum(axis=1)

    def _snapped(self, points: Floats) -> Floats:
        return self._space.to_unit(self._space.to_natural(points))

    def _varied(self, points: Floats, far: float = 1.0) -> Floats:
        """Change a few variables of each point or many, by a little or a lot."""
        rng, space, each = self._rng, self._space, (len(points), 1)
        reach = np.maximum(far * 10 ** rng.uniform(-2, 0, each), space.integer_step)
        moved = np.where(space.categorical, rng.random(points.shape), rng.normal(points, reach))
        changed = rng.random(points.shape) < rng.uniform(1 / space.dim, 1, each)
        return self._snapped(np.where(changed, moved, points))

    def _descended(self, points: Floats, kappa: float, rounded_at: Ints) -> Floats:
        """A few iterations of SQP from all points at once, with move limits that halve at each turn back."""
        space, inputs, moving = self._space, self.model.inputs, np.flatnonzero(~self._space.categorical)
        limits, steps, each = np.full(points.shape, _RADIUS), np.zeros(points.shape), np.eye(len(points))
        hessians, weights, before = np.eye(space.dim), np.ones((len(points), 1, len(self._outputs))), None
        for iteration in range(_ITERATIONS + 2 * space.integer[moving].any() if len(moving) else 0):
            terms = self._terms(points, kappa, slopes=True)
            jacobians = terms[:, :, 1:]
            norms = np.sqrt(np.vecdot(jacobians, jacobians))[:, :, None] + 1e-9
            if before is None:
                hessians = hessians * (norms[:, :1] / (2 * _RADIUS) + 1e-3)
            else:  # Powell's damped BFGS update
                y, hs = weights @ (jacobians - before), steps[:, None] @ hessians
                sy, shs = y @ steps[:, :, None], hs @ steps[:, :, None] + 1e-30
                y += hs * np.maximum(0.2 - sy / shs, 0.0)
                hessians += y.mT * y / np.maximum(sy, 0.2 * shs) - hs.mT * hs / shs
            curvatures, axes = np.linalg.eigh(hessians / norms[:, :1])
            roots, rows = axes / np.sqrt(curvatures.clip(1e-3, 1e6))[:, None], jacobians / norms
            box = np.array(
                [np.maximum(inputs.low - points, -limits), np.minimum(inputs.high - points, limits)]
            )
            if (fixed := (rounded_at <= iteration) | space.categorical).any():
                jitter = self._rng.uniform(-_JITTER, _JITTER, points.shape) * space.integer_step
                box[:, fixed] = (self._snapped(points + jitter) - points)[fixed]
            # The points' programmes are the blocks of one, which costs far less than a call for each.
            root, block = (
                (each[:, None, :, None] * a[:, :, None]).reshape(-1, points.size)
                for a in (roots, rows[:, 1:])
            )
            excess = (terms[:, 1:, :1] / norms[:, 1:]).ravel()
            step, multipliers = elastic_step(
                rows[:, 0].ravel(), root, block, excess, *box.reshape(2, -1), STIFF
            )
            step, prices = step.reshape(points.shape), multipliers.reshape(len(points), -1, 1)
            weights[:, :, 1:] = np.minimum(prices * norms[:, :1] / norms[:, 1:], _PENALTY).mT
            limits[step * steps < 0] /= 2
            points, steps, before = points + step, step, jacobians
        return self._snapped(points), weights[:, 0, 1:]


_JITTER = 0.3
