"""The search of `eacop-plus` for a small budget with constraints, integers or categories.

Each point is the optimum of the problem as Gaussian processes predict it, with the cost and the constraints
lowered by `kappa` standard deviations. Bold steps, with a positive one, give every label the benefit of the
doubt. Cautious ones raise the inequalities instead, and find feasible points next to the best.
"""

import math
from copy import copy
from itertools import cycle

import numpy as np

from eacop.arrays import Floats
from eacop.evaluation.batch import Batch
from eacop.evaluation.evaluator import Evaluator
from eacop.evaluation.history import SHORT_RUN
from eacop.problem import FEASIBLE_WITHIN
from eacop.solvers.base import Candidate
from eacop.solvers.portfolio.gaussian_process import GaussianProcesses, Inputs, distinct
from eacop.solvers.portfolio.predicted_problem import LEAST_GAIN, PredictedProblem

_LARGEST_BUDGET, _MOST_VARIABLES, _MOST_CONSTRAINTS = 1000, 30, 40
# The steps take turns. Each descends with the first kappa, and judges where it ends with the second.
_KAPPAS = (-0.5, -0.5), (2.0, 2.0), (0.0, 0.0), (0.3, 2.0)
# A bold step that promises nothing makes the next ones bolder by this factor, until the search gives up.
_BOLDER, _BOLDEST = 1.2, 16
# Each point that it finds makes them less bold. A vain step with kappa 0 skips the cautious ones for a while.
_CALMER, _REST = 0.9, 3
# The search ends after so many points, plus so many for each label, without ten times the least gain; or
# after so many in all. It leaves SQP so many iterations, or twice as many if there are equalities to meet.
_PATIENCE, _PATIENCE_PER_LABEL, _LONGEST, _SQP_ITERATIONS = 50, 15, 300, 4
# The sample has so many points for each variable, or for each label if those are more.
_SAMPLE = 1.5
# The processes are fitted to at most so many points, and anew when those have grown by this share.
_MOST_POINTS, _REFIT = 200, 0.2
# A new point lies this far from those seen, and this far from the others of its batch.
_NEW, _APART = 1e-6, 0.01
# An equality is nearly met within this share of its median size at the first so many points.
_NEARLY_MET, _FIRST_POINTS = 1e-3, 20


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
    iteration = 0 if evaluator.noise or space.integer.all() else np.count_nonzero(~space.integer) + 2
    polish = min(_SQP_ITERATIONS * iteration, evaluator.max_evals // 6) * (2 if batch.eq.size else 1)
    last = evaluator.asked + min(evaluator.remaining - polish, _LONGEST)
    patience = _PATIENCE * width**0.5 + _PATIENCE_PER_LABEL * space.counts[space.categorical].sum()
    known, due, boldness, logs, ends = 0, 0.0, 1.0, np.empty((0, 0)), np.empty((0, space.dim))
    record, since, rested = Candidate.failed(ends), evaluator.asked, 0
    while True:
        seen, batch = evaluator.seen()
        batch, outputs = _lenient(batch), _outputs(batch)
        order = np.lexsort([batch.cost, batch.violation])
        if (best := Candidate.at(order[0], seen, batch)).beats(record, 10 * LEAST_GAIN):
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
            known, chosen = len(seen), seen[:0]
            predicted = PredictedProblem(copy(model), rng, seen, batch, order)
            while len(chosen) < width and boldness <= _BOLDEST:
                kappa, judged = next(kappas)
                if judged <= 0 and known + len(chosen) < rested:
                    continue
                if judged > 0:
                    kappa, judged = kappa * boldness if kappa == judged else kappa, judged * boldness
                points, ends = predicted.promising(kappa, judged, ends)
                new = next((x for x in points if _apart(x, seen, _NEW) and _apart(x, chosen, _APART)), None)
                if judged > 0:
                    boldness = _BOLDER * boldness if new is None else max(_CALMER * boldness, 1.0)
                elif kappa < 0 and evaluator.noise:
                    evaluator.nominate(ends[0])
                elif kappa == 0 and new is None:
                    rested = known + len(chosen) + _REST
                if new is not None and len(chosen := np.vstack([chosen, new])) < width:
                    predicted.model.add(new)
        evaluator.evaluate(chosen)


def _complete_sample(evaluator: Evaluator, rng: np.random.Generator, width: int) -> Batch:
    """Add to what is known, with the labels that are rarest in it, until three points or more have worked."""
    space, labels = evaluator.space, (evaluator.space.counts * evaluator.space.categorical).astype(int)
    wanted = min(int(_SAMPLE * max(space.dim + 1, labels.max())), evaluator.max_evals // 3)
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
        near = np.abs(batch.eq) <= _NEARLY_MET * np.median(np.abs(batch.eq[worked][:_FIRST_POINTS]), axis=0)
        met |= np.column_stack([worked, near, batch.ineq <= FEASIBLE_WITHIN]).all(axis=1)
    return batch._replace(violation=np.where(met, 0.0, batch.violation))


def _outputs(batch: Batch) -> Floats:
    """(points, outputs) the cost, the constraints and, if any point failed, 1 for those and -1 for others."""
    failed, outputs = np.isinf(batch.cost)[:, None], np.hstack([batch.cost[:, None], batch.ineq, batch.eq])
    outputs = np.where(failed, np.nan, outputs.clip(-1e100, 1e100))
    return np.hstack([outputs, 2.0 * failed - 1]) if batch.failures else outputs
