"""The search of `eacop-plus` for a small budget with constraints, integers or categories.

Each point is the optimum of the problem as Gaussian processes predict it, with the cost and the constraints
lowered by some standard deviations. Bold steps give every label the benefit of the doubt, and cautious ones,
which raise them instead, find feasible points next to the best.
"""

import math
from copy import copy
from itertools import cycle

import numpy as np

from eacop.arrays import Floats
from eacop.evaluation.batch import Batch
from eacop.evaluation.evaluator import Evaluator
from eacop.problem import FEASIBLE_WITHIN
from eacop.solvers.base import Candidate
from eacop.solvers.local.qp import elastic_step
from eacop.solvers.portfolio.gaussian_process import GaussianProcesses, Inputs

P = dict(cycle=(-0.5, 2.0, 0.0, 1.0), pen=30.0, its=4, starts=5, cands=80, refit=1.2, opening=1.5, reserve=4, gain=1e-4, most=300, bold=16, radius=0.25, log=False, patience=60, fail=0.0)
_MOST_POINTS = 200
_LARGEST_BUDGET, _MOST_VARIABLES, _MOST_CONSTRAINTS = 1000, 30, 40


def suits(evaluator: Evaluator, budget: int, wanted: bool | None) -> bool:
    """Whether to search so, once a sample has shown the constraints. If `wanted` is None, the budget decides."""
    space = evaluator.space
    if space.is_planned or space.dim > _MOST_VARIABLES or not (evaluator.constrained or space.integer.any()):
        return False
    wanted = budget <= _LARGEST_BUDGET if wanted is None else wanted
    return wanted and _outputs(evaluator.seen()[1]).shape[1] <= 1 + _MOST_CONSTRAINTS


class DesignSearch:
    """It knows only what the evaluator has seen, so earlier results serve like its own."""

    def __init__(self, evaluator: Evaluator, rng: np.random.Generator, width: int) -> None:
        self._evaluator, self._rng, self._width = evaluator, rng, width
        self._space, self._inputs = evaluator.space, Inputs(evaluator.space)
        self._ends = np.empty((0, self._space.dim))

    def run(self) -> Candidate:
        evaluator, space, logs = self._evaluator, self._space, None
        self._sample()
        continuous = np.count_nonzero(~space.integer)
        reserve = min(P["reserve"] * (continuous + 2), evaluator.remaining // 5) * (continuous > 0 and not evaluator.noise)
        last = evaluator.asked + min(evaluator.remaining - reserve, P["most"])
        known, fitted, boldness, turns = 0, 0, 1.0, cycle(P["cycle"])
        while True:
            self._seen, batch = evaluator.seen()
            order, outputs = _ranked(batch), _outputs(batch)
            best = Candidate.at(order[0], self._seen, batch)
            if not known or best.beats(record, 1e-3):
                record, since = best, evaluator.asked
            if evaluator.asked >= min(last, since + P["patience"]) or boldness > P["bold"] or best.cost == math.inf:
                return best
            if len(order) > P["refit"] * fitted or outputs.shape[1] != len(logs):
                # Half of the points that a fit takes are the best, and half are of any kind.
                places = np.minimum(np.arange(len(order)), self._rng.permutation(len(order)) + 0.5)
                rows = order[places.argsort()[:_MOST_POINTS]]
                model = GaussianProcesses(self._inputs, self._seen[rows], outputs[rows], logs)
                logs, fitted = model.logs, len(order)
            else:
                for row in range(known, len(order)):
                    model.add(self._seen[row], outputs[row])
            known, self._model, self._leaders = len(order), copy(model), self._seen[order]
            self._describe(batch, best)
            while len(self._seen) < known + self._width and boldness <= P["bold"]:
                kappa = next(turns)
                point = self._proposal(kappa * boldness if kappa > 0 else kappa)
                if P["log"]: print(known, kappa, round(boldness,2), None if point is None else space.to_natural(point[None])[0].round(3), "best", best.cost, best.violation)
                if kappa > 0:
                    boldness = 1.5 * boldness if point is None else max(0.9 * boldness, 1.0)
                if point is not None:
                    self._seen = np.vstack([self._seen, point])
                    if self._width > 1:
                        self._model.add(point, None)
            evaluator.evaluate(self._seen[known:])

    def _sample(self) -> None:
        """Fill up what is known to a sample that has every label, and enough points that work."""
        evaluator, space, rng = self._evaluator, self._space, self._rng
        labels = space.counts * space.categorical
        wanted = min(int(P["opening"] * max(space.dim + 1, labels.max())), max(evaluator.max_evals // 3, 3))
        while (missing := wanted - len((seen := evaluator.seen())[0]) + seen[1].failures) > 0:
            sample = space.latin_hypercube(rng, math.ceil(missing / self._width) * self._width)
            for i in np.flatnonzero(labels):
                uses = np.bincount((seen[0][:, i] * labels[i]).astype(int), minlength=int(labels[i]))
                rarest = np.resize((uses + rng.random(len(uses))).argsort(), len(sample))
                sample[:, i] = (rng.permutation(rarest) + 0.5) / labels[i]
            evaluator.evaluate(sample)

    def _describe(self, batch: Batch, best: Candidate) -> None:
        """Say how the outputs make the terms of the problem, and what cost is worth an evaluation."""
        inequalities, equalities = batch.ineq.shape[1], batch.eq.shape[1]
        sides = np.arange(1 + inequalities + equalities + bool(batch.failures))
        twice = sides[1 + inequalities :][:equalities]
        self._sides, self._signs = np.append(sides, twice), np.repeat([1, -1], [len(sides), equalities])
        self._equal = np.isin(self._sides, twice)
        self._fails = (self._sides == sides[-1]) & bool(batch.failures)
        size = min(abs(best.cost), np.ptp(batch.cost[batch.cost < np.inf]))
        self._zeros = self._model.warped(np.where(sides, 0.0, best.cost - P["gain"] * size)[:, None])
        self._goal = 0.0 if best.feasible else np.inf

    def _terms(self, points: Floats, kappa: float, slopes: bool = False) -> Floats:
        """(points, terms, 1 or 1 + dim) the cost and what must not be positive, as in `terms_of`."""
        mean, deviation = self._model.predict(points, slopes)
        mean[:, :, 0] -= self._zeros
        doubt = np.where(self._fails, P["fail"], np.where(self._equal, max(kappa, 0.0), kappa))
        doubt[0] = max(kappa, 0.0)
        return self._signs[:, None] * mean[self._sides].swapaxes(0, 1) - doubt[:, None] * deviation[self._sides].swapaxes(0, 1)

    def _merits(self, points: Floats, kappa: float) -> Floats:
        terms = self._terms(points, kappa)[:, :, 0]
        return terms[:, 0] + P["pen"] * terms[:, 1:].clip(0.0).sum(axis=1)

    def _proposal(self, kappa: float) -> Floats | None:
        """The best new point (dim,), unless it promises nothing."""
        space, rng, best = self._space, self._rng, self._leaders[:1]
        parents = np.vstack([self._leaders[(len(self._leaders) * rng.random(20) ** 4).astype(int)], self._ends])
        points = self._varied(parents[rng.integers(len(parents), size=P["cands"])], kappa > 0)
        starts = np.vstack([best, self._ends[:1]])
        if kappa > 0:
            switched = best.repeat(P["starts"] - 3, axis=0)
            if space.categorical.any():
                switched[np.arange(len(switched)), rng.choice(np.flatnonzero(space.categorical), len(switched))] = rng.random(len(switched))
            else:
                switched = space.uniform(rng, len(switched))
            starts = np.vstack([starts, points[self._merits(points, kappa).argsort()[:1]], self._snapped(switched)])
        ordered = space.integer & ~space.categorical
        ends = self._descended(starts, kappa, ~space.categorical, P["radius"])
        if ordered.any():
            jitter = space.integer_step * ordered * rng.uniform(-0.7, 0.7, (8, *ends.shape))
            rounded = self._snapped((ends + jitter).reshape(-1, space.dim))
            points = np.vstack([points, rounded])
            ends = np.vstack([rounded[: len(ends)], self._snapped(ends[:1]) if kappa > 0 else best])
        ends = self._descended(ends, kappa, ~space.integer, P["radius"] / 2)
        points = np.vstack([ends, points])
        merits = self._merits(points, kappa)
        order = merits.argsort()
        self._ends = points[order[order < len(ends)]]
        for row in order[merits[order] < self._goal]:
            if np.abs(self._seen - points[row]).max(axis=1).min() > 1e-6:
                return points[row]
        return None

    def _snapped(self, points: Floats) -> Floats:
        return self._space.to_unit(self._space.to_natural(points))

    def _varied(self, points: Floats, bold: bool) -> Floats:
        """Change a few variables of each point, by a little or a lot."""
        rng, space = self._rng, self._space
        reach = np.maximum(10 ** rng.uniform(-2, 0, (len(points), 1)), space.integer_step)
        moved = np.where(space.categorical, rng.random(points.shape), rng.normal(points, reach))
        return self._snapped(np.where(rng.random(points.shape) < rng.uniform(1 / space.dim, 1, (len(points), 1)), moved, points))

    def _descended(self, points: Floats, kappa: float, moving, radius: float) -> Floats:
        """A few steps of SQP on the predictions, within move limits that halve where a step turns back."""
        if not moving.any():
            return points
        points, size = points.copy(), np.count_nonzero(moving)
        low, high = self._inputs.low[moving], self._inputs.high[moving]
        limits, steps = np.full((len(points), size), radius), np.zeros((len(points), size))
        hessians, before = np.tile(np.eye(size), (len(points), 1, 1)), None
        for it in range(P["its"]):
            terms = self._terms(points, kappa, slopes=True)
            jacobians, z = terms[:, :, 1:][:, :, moving], points[:, moving]
            norms = np.linalg.norm(jacobians, axis=2) + 1e-9
            if before is None:
                hessians *= norms[:, :1, None] / radius / 2 + 1e-3
                weights = np.ones(norms.shape)
            else:
                y, hs = (weights[:, None] @ (jacobians - before))[:, 0], (hessians @ steps[:, :, None])[:, :, 0]
                shs, sy = np.vecdot(steps, hs)[:, None] + 1e-30, np.vecdot(steps, y)[:, None]
                y += hs * np.maximum(0.2 - sy / shs, 0.0)
                y /= np.sqrt(np.maximum(sy, 0.2 * shs))
                hessians += y[:, :, None] * y[:, None] - hs[:, :, None] * (hs / shs)[:, None]
            curvatures, axes = np.linalg.eigh(hessians / norms[:, :1, None])
            roots, rows = axes / np.sqrt(curvatures.clip(1e-3, 1e8))[:, None], jacobians / norms[:, :, None]
            box, excess = (np.maximum(low - z, -limits), np.minimum(high - z, limits)), terms[:, :, 0] / norms
            for k, each in enumerate(zip(rows[:, 0], roots, rows[:, 1:], excess[:, 1:], *box, strict=True)):
                step, multipliers = elastic_step(*each, 1e-3)
                limits[k, step * steps[k] < 0] /= 2
                steps[k], weights[k, 1:] = step, np.minimum(multipliers * norms[k, 0] / norms[k, 1:], P["pen"])
            points[:, moving], before = z + steps, jacobians
        return points


def _ranked(batch: Batch):
    """The rows from the best to the worst: feasibility first, then cost."""
    return np.lexsort([batch.cost, np.where(batch.violation <= FEASIBLE_WITHIN, 0.0, batch.violation)])


def _outputs(batch: Batch) -> Floats:
    """(points, outputs) the cost, the constraints and, if any point failed, 1 for those and -1 for others."""
    failed = (batch.cost == np.inf)[:, None]
    outputs = np.where(failed, np.nan, np.hstack([batch.cost[:, None], batch.ineq, batch.eq]).clip(-1e100, 1e100))
    return np.hstack([outputs, 2.0 * failed - 1]) if batch.failures else outputs
