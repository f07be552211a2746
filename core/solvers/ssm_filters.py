"""When and where SSm starts a local search: its merit and distance filters."""

import math

import numpy as np

from eacop.arrays import Floats
from eacop.evaluation.evaluator import Evaluator
from eacop.solvers.candidate import Candidate
from eacop.solvers.local import local_search

_PATIENCE = 20
_SAME_OPTIMUM = 0.01
_MOST_OPTIMA = 1000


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
