"""Which integers to try next: those of a point's neighbours that a linear model of the problem favours."""

import math
from itertools import combinations

import numpy as np

from eacop.arrays import Floats, Ints
from eacop.evaluation.batch import Evaluating
from eacop.evaluation.cache import as_keys
from eacop.problem import FEASIBLE_WITHIN
from eacop.solvers.base import Candidate
from eacop.solvers.local.qp import STIFF, elastic_step
from eacop.solvers.local.sqp import Sqp, terms_of
from eacop.solvers.portfolio.tuning import Tuning

# For each number of changes, at most so many neighbours are ranked.
_OF_EACH_SIZE = 400
# So many neighbours, the nearest first, get a quadratic programme for their continuous variables.
_MOST_SOLVED = 240


class IntegerSearch:
    """Remembers which integers have been descended with, and what is left to try next to the best of them."""

    def __init__(self, evaluator: Evaluating, rng: np.random.Generator, tuning: Tuning) -> None:
        self._evaluator, self._rng, self._tuning = evaluator, rng, tuning
        self._integers = int(evaluator.space.integer.sum())
        self._tried: set[bytes] = set()
        self._leaders: list[Candidate] = []
        self._waiting: dict[bytes, list[tuple[bytes, Floats]]] = {}

    def note(self, end: Candidate) -> None:
        """Take in where a descent has ended."""
        if self._integers and (key := self._keys(end.x[None])[0]) not in self._tried:
            self._tried.add(key)
            self._leaders.insert(sum(not end.beats(other) for other in self._leaders), end)
            del self._leaders[self._tuning.integer_leaders :]

    def next_near(self, best: Candidate) -> Floats | None:
        """A start with untried integers next to the `best` point, or else next to a runner-up."""
        centres = [best, *self._leaders]
        for centre, key in zip(centres, self._keys(np.array([each.x for each in centres])), strict=True):
            if key not in self._waiting:
                self._waiting[key] = []  # for another copy of the move, which may come by meanwhile
                points = neighbours(self._evaluator, self._rng, centre.x, self._tuning.integer_changes)
                keys, space = self._keys(points), self._evaluator.space
                untried = np.flatnonzero([each not in self._tried for each in keys])
                rows = set(untried[: int(self._tuning.integer_tries * self._integers) + 2])
                # A linear model says little of another label, so the best neighbour with each is tried too.
                for labels in (points[untried] * space.counts).astype(int).T[space.categorical]:
                    rows.update(untried[np.unique(labels, return_index=True)[1]])
                self._waiting[key] = [(keys[row], points[row].copy()) for row in sorted(rows)]
            while self._waiting[key]:
                integers, start = self._waiting[key].pop(0)
                if integers not in self._tried:
                    return start
        return None

    def _keys(self, points: Floats) -> list[bytes]:
        space = self._evaluator.space
        return as_keys(space.to_natural(points)[:, space.free[space.integer]])


def neighbours(evaluator: Evaluating, rng: np.random.Generator, centre: Floats, most: int) -> Floats:
    """Points (points, dim) in which up to `most` integers have moved by one, the most promising first.

    A category may take any other label. The continuous variables move along, as far as the model says that
    the constraints then allow and require.
    """
    space, local = evaluator.space, Sqp(evaluator, centre)
    if local.best.cost == math.inf:
        return np.empty((0, space.dim))
    below, level, above = space.levels(centre)
    moves = [(i, end) for side in (below, above) for i, end in enumerate(side) if not space.categorical[i]]
    for i in np.flatnonzero(space.categorical).tolist():
        moves += [(i, end) for end in rng.permutation(space.labels(i))]
    moves = [(i, end) for i, end in moves if end != level[i]]
    variables, ends = np.array([i for i, _ in moves], int), [end for _, end in moves]
    singles = np.repeat(centre[None], len(ends), axis=0)
    singles[np.arange(len(ends)), variables] = ends
    batch = evaluator.evaluate(singles)
    if batch.failures == len(singles):
        return singles[:0]
    changes = _changes(rng, variables, most)
    terms = local.here.terms + changes @ np.nan_to_num(terms_of(batch) - local.here.terms)
    steps = np.zeros((len(changes), len(local.free)))
    if len(local.free):
        local.linearise()
        costs, violations = _with_continuous_steps(local, terms, steps)
    else:
        costs, violations = terms[:, 0], terms[:, 1:].max(axis=1, initial=0.0)
    points, hopeful = centre + changes @ (singles - centre), violations <= FEASIBLE_WITHIN
    # Where the model sees no way, as for a unit that has no flow yet, a random point may.
    anywhere = space.uniform(rng, len(points))[:, local.free]
    points[:, local.free] = np.where(hopeful[:, None], local.here.z + steps, anywhere)
    order = np.lexsort([costs, np.where(hopeful, 0.0, violations)])
    return points[order[violations[order] < np.inf]].clip(0.0, 1.0)


def _changes(rng: np.random.Generator, variables: Ints, most: int) -> Floats:
    """(neighbours, single steps) ones for the steps that each takes, no two on the same variable."""
    count, blocks = len(variables), []
    for size in range(1, min(most, count) + 1):
        if size == 1 or math.comb(count, size) <= _OF_EACH_SIZE:
            chosen = np.array(list(combinations(range(count), size)))
        else:
            chosen = np.sort(rng.integers(count, size=(_OF_EACH_SIZE, size)), axis=1)
        chosen = chosen[np.diff(np.sort(variables[chosen], axis=1), axis=1).all(axis=1)]
        block = np.zeros((len(chosen), count))
        np.put_along_axis(block, chosen, 1.0, axis=1)
        blocks.append(block)
    return np.concatenate(blocks)


def _with_continuous_steps(local: Sqp, terms: Floats, steps: Floats) -> tuple[Floats, Floats]:
    """Each neighbour's predicted cost and violation after its best step, which is written into `steps`."""
    z, slope = local.here.z, local.jacobian[0]
    excess, costs = terms[:, 1:] / local.norms, terms[:, 0].copy()
    fixed = local.norms == np.inf
    violations = np.where((terms[:, 1:][:, fixed] > FEASIBLE_WITHIN).any(axis=1), np.inf, 1e100)
    steepness, root = math.hypot(*slope.tolist()), np.eye(len(z))
    if not (steepness > 0 and local.rows.any()):
        return costs, np.where(violations < np.inf, 0.0, violations)
    for row in np.flatnonzero(violations < np.inf)[:_MOST_SOLVED]:
        step, _ = elastic_step(slope / steepness, root, local.rows, excess[row], -z, 1 - z, STIFF)
        steps[row] = step
        costs[row] += slope @ step + steepness * (step @ step) / 2
        violations[row] = (excess[row] + local.rows @ step).max()
    return costs, violations
