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
from eacop.evaluation.history import SHORT_RUN
from eacop.problem import FEASIBLE_WITHIN
from eacop.solvers.base import Candidate
from eacop.solvers.local.qp import STIFF, elastic_step
from eacop.solvers.portfolio.gaussian_process import GaussianProcesses, Inputs, distinct

_LARGEST_BUDGET, _MOST_VARIABLES, _MOST_CONSTRAINTS = 1000, 30, 40
# The steps take turns. Each descends with the first kappa, and judges where it ends with the second.
_KAPPAS = (-0.5, -0.5), (2.0, 2.0), (0.0, 0.0), (0.3, 2.0)
# A bold step that promises nothing makes the next ones bolder by this factor, until the search gives up.
_BOLDER, _BOLDEST = 1.2, 16
# A point must promise this share of the cost. The search ends after so many points, plus so many for each
# label, without ten times that gain; or after so many in all.
_LEAST_GAIN, _PATIENCE, _PATIENCE_PER_LABEL, _LONGEST = 1e-4, 50, 15, 300
# The processes are fitted to at most so many points, and anew when those have grown by this share.
_MOST_POINTS, _REFIT = 200, 0.2
# A step compares so many random points, and makes so many short descents, with these first move limits.
_CANDIDATES, _STARTS, _ITERATIONS, _RADIUS = 80, 5, 4, 0.25
# With each output in its standard deviations: the weight of a violation, and the most that room is worth.
_PENALTY, _MOST_MULTIPLIER = 30.0, 3.0


def suits(evaluator: Evaluator, wanted: bool | None) -> bool:
    """Whether to search so, once a sample has shown the constraints. None leaves it to the budget."""
    space = evaluator.space
    if wanted is None:
        wanted = evaluator.remaining < _LARGEST_BUDGET and evaluator.max_evals <= SHORT_RUN
    if not wanted or space.is_planned or not (evaluator.constrained or space.integer.any()):
        return False
    points, outputs = _outputs(evaluator.seen()[1]).shape
    return points > 0 and space.dim <= _MOST_VARIABLES and outputs <= 1 + _MOST_CONSTRAINTS


def design_search(evaluator: Evaluator, rng: np.random.Generator, width: int) -> Candidate:
    """Go on from all that the evaluator has seen, `width` points at a time, for as long as that pays."""
    from threadpoolctl import ThreadpoolController

    libraries = ThreadpoolController()
    space, inputs, kappas = evaluator.space, Inputs(evaluator.space), cycle(_KAPPAS)
    batch = _complete_sample(evaluator, rng, width)
    # SQP is left a few iterations, and twice as many if it has equalities to meet.
    polish = 0 if evaluator.noise or space.integer.all() else 4 * (np.count_nonzero(~space.integer) + 2)
    polish = min(polish, evaluator.max_evals // 6) * (2 if batch.eq.size else 1)
    last = evaluator.asked + min(evaluator.remaining - polish, _LONGEST)
    patience = _PATIENCE * width**0.5 + _PATIENCE_PER_LABEL * space.counts[space.categorical].sum()
    known, due, boldness, logs, ends = 0, 0.0, 1.0, np.empty((0, 0)), np.empty((0, space.dim))
    record, since, rested = Candidate.failed(ends), evaluator.asked, 0
    while True:
        seen, batch = evaluator.seen()
        batch, outputs = _lenient(batch), _outputs(batch)
        order = np.lexsort([batch.cost, batch.violation])
        if (best := Candidate.at(order[0], seen, batch)).beats(record, 10 * _LEAST_GAIN):
            record, since = best, evaluator.asked
        if evaluator.asked >= min(last, since + patience) or boldness > _BOLDEST:
            return best
        # More threads would be slower at this size, and would round otherwise than a study's workers.
        with libraries.limit(limits=1, user_api="blas"):
            if len(seen) > due or outputs.shape[1] != len(logs):
                # Half of the points that a fit takes are the best, and half are of any kind.
                rows = order[np.minimum(np.arange(len(seen)), rng.permutation(len(seen)) + 0.5).argsort()]
                rows, known = rows[:_MOST_POINTS], len(seen)
                model = GaussianProcesses(inputs, seen[rows], outputs[rows], logs)
                logs, due = model.logs, known + _REFIT * len(rows)
            for row in range(known, len(seen)):
                model.add(seen[row], outputs[row])
            known, predicted, chosen = len(seen), _Predicted(copy(model), rng, seen, batch, order), seen[:0]
            while len(chosen) < width and boldness <= _BOLDEST:
                kappa, judged = next(kappas)
                if judged <= 0 and known + len(chosen) < rested:
                    continue
                if judged > 0:
                    kappa, judged = kappa * boldness if kappa == judged else kappa, judged * boldness
                points, ends = predicted.promising(kappa, judged, ends)
                new = next((x for x in points if _apart(x, seen, 1e-6) and _apart(x, chosen, 0.01)), None)
                if judged > 0:
                    boldness = _BOLDER * boldness if new is None else max(0.9 * boldness, 1.0)
                elif kappa < 0 and evaluator.noise:
                    evaluator.nominate(ends[0])
                elif kappa == 0 and new is None:
                    rested = known + len(chosen) + 3
                if new is not None and len(chosen := np.vstack([chosen, new])) < width:
                    predicted.model.add(new)
        evaluator.evaluate(chosen)


def _complete_sample(evaluator: Evaluator, rng: np.random.Generator, width: int) -> Batch:
    """Add to what is known, with the labels that are rarest in it, until three points or more have worked."""
    space, labels = evaluator.space, (evaluator.space.counts * evaluator.space.categorical).astype(int)
    wanted = min(int(1.5 * max(space.dim + 1, labels.max())), evaluator.max_evals // 3)
    while True:
        seen, batch = evaluator.seen()
        if (missing := max(wanted - len(distinct(seen)), 3 + batch.failures - len(seen))) <= 0:
            return batch
        sample = space.latin_hypercube(rng, math.ceil(missing / width) * width)
        for i in np.flatnonzero(labels).tolist():
            uses = np.bincount((seen[:, i] * labels[i]).astype(int), minlength=labels[i])
            rarest = np.resize((uses + rng.random(len(uses))).argsort(), len(sample))
            sample[:, i] = space.labels(i)[rng.permutation(rarest)]
        evaluator.evaluate(sample)
        wanted = 0


def _apart(point: Floats, others: Floats, distance: float) -> bool:
    return bool((np.abs(others - point).max(axis=1) > distance).all())


def _lenient(batch: Batch) -> Batch:
    """With no violation where a point is feasible or just misses the equalities, which SQP soon mends."""
    worked, met = batch.cost < np.inf, batch.violation <= FEASIBLE_WITHIN
    if batch.eq.size:
        near = np.abs(batch.eq) <= 1e-3 * np.median(np.abs(batch.eq[worked][:20]), axis=0)
        met |= np.column_stack([worked, near, batch.ineq <= FEASIBLE_WITHIN]).all(axis=1)
    return batch._replace(violation=np.where(met, 0.0, batch.violation))


def _outputs(batch: Batch) -> Floats:
    """(points, outputs) the cost, the constraints and, if any point failed, 1 for those and -1 for others."""
    failed, outputs = np.isinf(batch.cost)[:, None], np.hstack([batch.cost[:, None], batch.ineq, batch.eq])
    outputs = np.where(failed, np.nan, outputs.clip(-1e100, 1e100))
    return np.hstack([outputs, 2.0 * failed - 1]) if batch.failures else outputs


class _Predicted:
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
        goal = cost - _LEAST_GAIN * min(abs(cost), np.ptp(batch.cost[batch.cost < np.inf]))
        self._zeros = model.warped(np.where(outputs, 0.0, goal)[:, None])
        self._enough = math.inf if batch.violation[order[0]] else 0.0

    def promising(self, kappa: float, judged: float, ends: Floats) -> tuple[Floats, Floats]:
        """The points that promise a gain, and the `ends` for the next step, both with the best first."""
        space, rng, leaders = self._space, self._rng, self._leaders
        parents = np.vstack([leaders[(len(leaders) * rng.random(20) ** 4).astype(int)], ends])
        merits = self._merits(points := self._varied(rng.choice(parents, _CANDIDATES)), kappa)
        starts = leaders[:1].repeat(_STARTS if kappa > 0 else 3, axis=0)
        starts[1:3] = [*ends, leaders[0]][0], points[merits.argmin()] if kappa > 0 else self._latest
        # Each integer is rounded at some iteration, so that the others can make up for it.
        rounded_at = np.where(space.integer, rng.integers(2, _ITERATIONS + 1, starts.shape), np.inf)
        rounded_at[0, space.integer], odds = 0, space.integer + space.counts * space.categorical
        for start, rounded in zip(starts[3:], rounded_at[3:], strict=True):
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
        limits[:2] *= 10 ** self._rng.uniform(-1.5, 0, (2, 1))  # these begin near an optimum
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
                jitter = self._rng.uniform(-0.3, 0.3, points.shape) * space.integer_step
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
