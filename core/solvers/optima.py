"""The best of the different points at which a run's local searches have ended."""

import math

import numpy as np

from eacop.arrays import Floats, Mask
from eacop.solvers.candidate import Candidate

_SIZE = 10
_SAME_PLACE, _SAME_COST = 0.01, 1e-6


class Optima:
    """They are in `best`, from the best to the worst."""

    def __init__(self) -> None:
        self.best: list[Candidate] = []

    def add(self, end: Candidate) -> None:
        """It takes the place of any that it resembles, provided that it beats them all."""
        if end.cost == math.inf or (len(self.best) == _SIZE and not end.beats(self.best[-1])):
            return
        near, others = self.near(end.x[None])[0], []
        for other, is_near in zip(self.best, near, strict=True):
            if not (is_near or math.isclose(end.cost, other.cost, rel_tol=_SAME_COST)):
                others.append(other)
            elif not end.beats(other):
                return
        others.insert(sum(not end.beats(other) for other in others), end)
        self.best = others[:_SIZE]

    def near(self, points: Floats) -> Mask:
        """(points, optima) which of them lie in the same place."""
        known = np.reshape([end.x for end in self.best], (-1, points.shape[1]))
        return np.abs(points[:, None] - known).max(axis=2) < _SAME_PLACE
