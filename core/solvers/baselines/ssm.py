"""A reconstruction of SSm, the scatter search of Egea, Rodríguez-Fernández, Banga and Martí (2007).

The article was not available to us. The steps follow descriptions of it and of the authors' later code;
docs/methods.md says which are which. Distances are measured in the unit cube.
"""

import math
from dataclasses import dataclass

import numpy as np

from eacop.arrays import Floats, Ints, Mask
from eacop.errors import InputError
from eacop.evaluation.evaluator import Evaluator
from eacop.evaluation.space import Space
from eacop.solvers.base import Candidate, Solver, setting
from eacop.solvers.eacop import go_beyond
from eacop.solvers.local.quasi_newton import local_search

_PARTS = 4
# The boxes A, B, C and D begin −1, 0, 1 and 2 steps of d = (y − x)/2 from the better parent x.
_A, _B = -1, 0
_MOST_CANDIDATES = 1000
# A filter of the local searches is relaxed after it has refused so many points in a row.
_PATIENCE = 20
_SAME_OPTIMUM, _MOST_OPTIMA = 0.01, 1000


@dataclass(frozen=True)
class Options:
    refset: int = setting(10, "Members of the reference set, an even number.", low=4, high=200)
    local_search: bool = setting(True, "Run SLSQP from children that pass the merit and distance filters.")
    local_first: int = setting(100, "Evaluations per variable before the first local search.", low=0)
    local_every: int = setting(200, "Evaluations per variable between local searches, at least.", low=0)
    tolx: float = setting(1e-3, "Least distance between members, in the unit cube.", low=0, high=1)
    tolf: float = setting(1e-4, "Least relative difference between members' values.", low=0, high=1)
    intens: int = setting(10, "Iterations between intensifications.", low=1)

    def __post_init__(self) -> None:
        if self.refset % 2:
            raise InputError(f"Option 'refset' is {self.refset}. Give an even number.")


@dataclass(frozen=True)
class Points:
    """Points (count, dim), their values (count,), and which of them have yet to be combined (count,)."""

    x: Floats
    values: Floats
    new: Mask

    @classmethod
    def fresh(cls, x: Floats, values: Floats) -> "Points":
        return cls(x, values, np.ones(len(x), dtype=bool))

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, rows: Ints | Mask | slice | list[int]) -> "Points":
        return Points(self.x[rows], self.values[rows], self.new[rows])

    def __add__(self, other: "Points") -> "Points":
        return Points(*map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True)))

    def sorted(self) -> "Points":
        return self[self.values.argsort(kind="stable")]


class Diversifier:
    """Samples each variable from four equal parts of its range, favouring those it has used least."""

    def __init__(self, space: Space, rng: np.random.Generator) -> None:
        self._space, self._rng = space, rng
        self.counters = np.ones((space.dim, _PARTS))
        self._drawn = 0

    def draw(self, count: int) -> Floats:
        """(count, dim) points of the start box. The first four ever drawn lie wholly in one part each."""
        dim = self._space.dim
        parts, variables = np.empty((count, dim)), np.arange(dim)
        for row, chance in enumerate(self._rng.random((count, dim, 1))):
            if self._drawn + row < _PARTS:
                parts[row] = self._drawn + row
                continue
            odds = (1 / self.counters).cumsum(axis=1)
            parts[row] = chosen = (chance * odds[:, -1:] > odds).sum(axis=1)
            self.counters[variables, chosen] += 1
        self._drawn += count
        return self._space.into_start_box((parts + self._rng.random((count, dim))) / _PARTS)


def search(evaluator: Evaluator, rng: np.random.Generator, options: Options) -> None:
    size, dim = options.refset, evaluator.space.dim
    diversifier = Diversifier(evaluator.space, rng)
    local = LocalPhase(evaluator, options.local_first * dim, options.local_every * dim)

    diverse = np.concatenate([evaluator.starts, diversifier.draw(max(10 * dim, size))])
    refset = first_refset(Points.fresh(diverse, evaluator(diverse)), size)
    stored, iteration = refset[:0], 0
    while True:
        iteration += 1
        refset = refset.sorted()
        children = offspring(evaluator, rng, refset, *new_pairs(refset.new), size // 2)
        if iteration % options.intens == 0 and len(stored):
            children += intensify(evaluator, rng, refset[:1] + stored)
            stored = stored[:0]
        if options.local_search:
            candidates = children if local.started else refset + children
            if (end := local.consider(candidates.x, candidates.values)) and end.feasible:
                children += Points.fresh(end.x[None], np.array([end.value]))

        combined = Points(refset.x, refset.values, np.zeros(len(refset), dtype=bool))
        refset, near = update(combined + children, size, options.tolx, options.tolf)
        stored = (stored + near).sorted()[:size]
        if not refset.new.any():
            refset = refset[: size // 2]
        if len(refset) < size:
            fresh = diversifier.draw(max(min(10 * dim, _MOST_CANDIDATES), size))
            choose = farthest if rng.random() < 0.5 else most_novel
            newcomers = fresh[choose(refset.x, fresh, size - len(refset))]
            refset += Points.fresh(newcomers, evaluator(newcomers))


def first_refset(diverse: Points, size: int) -> Points:
    """Half by quality, half by distance."""
    ranked, half = diverse.sorted(), size // 2
    best, others = ranked[:half], ranked[half:]
    return best + others[farthest(best.x, others.x, size - half)]


def farthest(members: Floats, candidates: Floats, count: int) -> list[int]:
    """Rows of `candidates`, each in turn the one whose nearest member is farthest."""
    nearest = np.min([_distances(candidates, member) for member in members], axis=0)
    chosen = []
    for _ in range(count):
        chosen.append(int(nearest.argmax()))
        nearest = np.minimum(nearest, _distances(candidates, candidates[chosen[-1]]))
        nearest[chosen[-1]] = -1.0
    return chosen


def most_novel(members: Floats, candidates: Floats, count: int) -> list[int]:
    """Rows of `candidates`, each in turn the one that lies least along any member, seen from the best."""
    directions = candidates - members[0]
    overlap = (directions @ (members[1:] - members[0]).T).max(axis=1, initial=-np.inf)
    chosen = []
    for _ in range(count):
        chosen.append(int(overlap.argmin()))
        overlap = np.maximum(overlap, directions @ directions[chosen[-1]])
        overlap[chosen[-1]] = np.inf
    return chosen


def new_pairs(new: Mask) -> tuple[Ints, Ints]:
    """The pairs i < j never combined before: those with a new member."""
    better, worse = np.triu(new[:, None] | new, 1).nonzero()
    return better, worse


def boxes(rng: np.random.Generator, better: Ints, worse: Ints, half: int) -> tuple[Ints, Ints]:
    """For each child of these pairs of ranks, its pair and its box."""
    toss = rng.random(len(better)) < 0.5
    led = better < half
    used = np.column_stack([led | toss, np.ones_like(led), worse < half, led | ~toss])
    pair, column = used.nonzero()
    return pair, column + _A


def sample(rng: np.random.Generator, x: Floats, y: Floats, box: Ints) -> Floats:
    """A uniform point (children, dim) in each box between, or beyond, the parents x and y."""
    d = (y - x) / 2
    corners = np.array([x + box[:, None] * d, x + (box[:, None] + 1) * d])
    # An outlying corner left alone sends children exactly onto the bound.
    low, high = np.where(rng.random((len(box), 1)) < 0.5, corners.clip(0.0, 1.0), corners)
    return (low + (high - low) * rng.random(x.shape)).clip(0.0, 1.0)


def offspring(
    evaluator: Evaluator, rng: np.random.Generator, parents: Points, better: Ints, worse: Ints, half: int
) -> Points:
    """Combine pairs of sorted parents, going beyond each child that beats a parent of the better half."""
    pair, box = boxes(rng, better, worse, half)
    x = sample(rng, parents.x[better[pair]], parents.x[worse[pair]], box)
    values = evaluator(x)
    parent = np.where(box <= _B, better[pair], worse[pair])
    ahead = (parent < half) & (values < parents.values[parent])
    x[ahead], values[ahead] = go_beyond(evaluator, rng, parents.x[parent[ahead]], x[ahead], values[ahead])
    return Points.fresh(x, values)


def intensify(evaluator: Evaluator, rng: np.random.Generator, parents: Points) -> Points:
    """Combine the first point with each of the others."""
    others = np.arange(1, len(parents))
    return offspring(evaluator, rng, parents, np.zeros_like(others), others, len(parents))


def update(pool: Points, size: int, tolx: float, tolf: float) -> tuple[Points, Points]:
    """The (μ + λ) update, through the distance and flat-zone filters.

    Returns:
        At most `size` members, sorted; and the children refused as too near that beat the second member.
    """
    pool = pool.sorted()
    values = pool.values.clip(-1e300, 1e300)
    near, waiting = np.zeros(len(pool), dtype=bool), np.ones(len(pool), dtype=bool)
    admitted: list[int] = []
    while len(admitted) < size and waiting.any():
        row = int(waiting.argmax())
        admitted.append(row)
        near |= _distances(pool.x, pool.x[row]) <= tolx
        waiting &= ~near & (np.abs(values - values[row]) > tolf * max(abs(values[row]), 1e-12))
    near[admitted] = False
    second = pool.values[admitted[1]] if len(admitted) > 1 else np.inf
    return pool[admitted], pool[near & pool.new & (pool.values < second)]


def _distances(points: Floats, point: Floats) -> Floats:
    offsets = points - point
    return np.sqrt(np.vecdot(offsets, offsets))


class MeritFilter:
    """Passes values below a threshold, which rises after twenty failures in a row."""

    def __init__(self) -> None:
        self.threshold = math.inf
        self._failures = 0

    def passes(self, value: float) -> bool:
        passed = value < self.threshold
        self._failures = 0 if passed else self._failures + 1
        if self._failures == _PATIENCE:
            self.threshold += 0.2 * (1 + abs(self.threshold))
            self._failures = 0
        return passed

    def lower_to(self, value: float) -> None:
        self.threshold = min(self.threshold, value)


class DistanceFilter:
    """Passes points outside the basins of the known optima, which it takes to be balls."""

    def __init__(self, dim: int) -> None:
        self.optima, self.radii = np.empty((0, dim)), np.empty(0)
        self._rejections = np.empty(0, dtype=np.int64)

    def passes(self, x: Floats) -> bool:
        inside = np.linalg.norm(self.optima - x, axis=1) <= self.radii
        self._rejections = np.where(inside, self._rejections + 1, 0)
        worn = self._rejections == _PATIENCE
        self.radii[worn] *= 0.8
        self._rejections[worn] = 0
        return not inside.any()

    def add(self, start: Floats, optimum: Floats) -> None:
        """Record that a search from `start` ended at `optimum`."""
        same = (np.abs(self.optima - optimum) <= _SAME_OPTIMUM).all(axis=1)
        radius = self.radii[same].max(initial=float(np.linalg.norm(optimum - start)))
        others = np.flatnonzero(~same)[-_MOST_OPTIMA:]
        optima, radii = self.optima[others], self.radii[others]
        gaps = np.linalg.norm(optima - optimum, axis=1)
        while (overlapping := radii + radius > gaps).any():
            radii[overlapping] *= 0.9
            radius *= 0.9
        self.optima, self.radii = np.vstack([optima, optimum]), np.append(radii, radius)
        self._rejections = np.append(self._rejections[others], 0)


class LocalPhase:
    """Runs a local search when one is due and a candidate passes both filters."""

    def __init__(self, evaluator: Evaluator, first: int, every: int) -> None:
        self._evaluator, self._due, self._every = evaluator, first, every
        self._merit, self._distance = MeritFilter(), DistanceFilter(evaluator.space.dim)
        self.started = False

    def consider(self, points: Floats, values: Floats) -> Candidate | None:
        """Search from the best of the points that passes, if any, and return where that ended."""
        if self._evaluator.asked < self._due:
            return None
        for row in values.argsort(kind="stable"):
            if self._merit.passes(float(values[row])) and self._distance.passes(points[row]):
                return self._search_from(points[row])
        return None

    def _search_from(self, start: Floats) -> Candidate:
        end = local_search(self._evaluator, start)
        self._merit.lower_to(end.value)
        self._distance.add(start, end.x)
        self._due, self.started = self._evaluator.asked + self._every, True
        return end


SOLVER = Solver(
    name="ssm",
    label="SSm",
    summary="A reconstruction of the authors' 2007 scatter search, with filtered local searches.",
    options=Options,
    search=search,
)
