"""What a local search sees of a problem: values, batched finite differences, and when to give up."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from eacop.arrays import Floats, Mask
from eacop.evaluation.batch import Batch, Evaluating
from eacop.problem import FEASIBLE_WITHIN
from eacop.solvers.candidate import Candidate

_RELATIVE_TOLERANCE = 1e-10
_SHARE_OF_GAP = 1e-2
_SAME_OPTIMUM = 1e-7
_WINDOW = 4
_PATIENCE = 15
_HUGE = 1e100


class Stencil(NamedTuple):
    step: float
    central: bool


FORWARD = Stencil(1e-8, central=False)
COARSE = Stencil(2e-5, central=True)  # wide enough for an integrator's noise
FINE = Stencil(1e-7, central=True)
FINEST = Stencil(2e-9, central=True)  # short enough for very narrow valleys


class Stalled(Exception):
    """This descent has stopped gaining; a fresh one may not."""


class Abandoned(Exception):
    """The whole search is over."""


class LocalProblem:
    """The problem as a local method should see it: continuous variables only, and always finite.

    A point's terms are one vector: the cost, the inequalities, the equalities.
    """

    def __init__(self, evaluator: Evaluating, start: Floats, incumbent: float, max_evals: float) -> None:
        self._evaluator, self._incumbent = evaluator, incumbent
        self._deadline = evaluator.asked + max_evals
        self._free = np.flatnonzero(~evaluator.space.integer)
        self.size = len(self._free)

        batch = evaluator.evaluate(start[None])
        self.best = self._here = Candidate.at(0, start[None], batch)
        self._best_terms = self._terms = _terms(batch)[0]
        self._key = start[self._free].tobytes()
        self.ineq = slice(1, 1 + batch.ineq.shape[1])
        self.eq = slice(self.ineq.stop, len(self._terms))
        self.constrained = len(self._terms) > 1

        self.scale = np.ones(len(self._terms))
        self._slopes: Floats | None = None
        self._stencil = FORWARD
        self._recent: deque[Candidate] = deque(maxlen=_WINDOW)
        self._idle = 0
        self._visited: dict[bytes, tuple[Candidate, Floats]] = {}

    def restart(self, stencil: Stencil) -> Floats:
        """Go to the best point, and measure the terms' `scale`: their steepness there."""
        z = self.best.x[self._free]
        self._here, self._terms, self._key = self.best, self._best_terms, z.tobytes()
        self._stencil, self._idle = stencil, 0
        self._recent.clear()
        self._slopes = self._differences()
        steepness = np.hypot.reduce(np.abs(self._slopes), axis=1)
        if not steepness.any():
            raise Stalled
        self.scale = np.where(steepness > 1 / _HUGE, steepness, 1.0)
        return z

    def terms(self, z: Floats) -> Floats:
        """(terms,) at the continuous variables z."""
        self._move_to(z)
        return self._terms

    def slopes(self, z: Floats) -> Floats:
        """(terms, size). It is asked for once per iteration, so this is where progress is judged."""
        self._move_to(z)
        if self._slopes is None:
            self._visited.clear()
            self._check_progress()
            self._slopes = self._differences()
        return self._slopes

    def visit(self, zs: Floats) -> None:
        """Evaluate (points, size) as one batch, ahead of being asked for their terms."""
        if not np.isfinite(zs).all():
            raise Stalled
        points = np.repeat(self.best.x[None], len(zs), axis=0)
        points[:, self._free] = zs.clip(0.0, 1.0)
        batch = self._evaluator.evaluate(points)
        for row, terms in enumerate(_terms(batch)):
            point = Candidate.at(row, points, batch)
            if point.cost == math.inf:
                # A wall, from which the line search backs away.
                terms = np.append(_HUGE, self._best_terms[1:])
            elif point.beats(self.best):
                self.best, self._best_terms, self._idle = point, terms, 0
            self._visited[zs[row].tobytes()] = point, terms

    def _move_to(self, z: Floats) -> None:
        key = z.tobytes()
        if key != self._key:
            if key not in self._visited:
                self.visit(z[None])
            (self._here, self._terms), self._key, self._slopes = self._visited[key], key, None

    def _check_progress(self) -> None:
        here = self._here
        self._recent.append(here)
        first = self._recent[0]
        self._idle += here.cost >= first.cost and here.violation >= first.violation / 2
        if here.cost == math.inf or self._idle > _PATIENCE:
            raise Stalled
        if len(self._recent) < _WINDOW:
            return
        if here.violation > 1e-3 * FEASIBLE_WITHIN and here.violation < 0.9 * first.violation:
            return
        change = max(abs(point.cost - here.cost) for point in self._recent)
        gap = here.cost - self._incumbent
        if change < _SHARE_OF_GAP * gap or (gap > 0 and change < _SAME_OPTIMUM * abs(here.cost)):
            raise Abandoned
        if change <= _RELATIVE_TOLERANCE * abs(here.cost) or np.abs(here.x - first.x).max() < 1e-11:
            raise Stalled

    def _differences(self) -> Floats:
        if self._evaluator.asked >= self._deadline:
            raise Abandoned
        z, size, step = self._here.x[self._free], self.size, self._stencil.step
        if self._stencil.central:
            up, down = np.minimum(step, 1 - z), np.minimum(step, z)
            rises, worked = self._probe(np.concatenate([np.diag(up), np.diag(-down)]))
            rises, runs = rises[:size] - rises[size:], up * worked[:size] + down * worked[size:]
            # A variable that is drawn to where the model fails is held, so that the others can still move.
            rises[~np.where(rises[:, 0] < 0, worked[:size], worked[size:])] = 0.0
        else:
            steps = np.where(z + step > 1, -step, step)
            rises, worked = self._probe(np.concatenate([np.diag(steps), steps[None] / 2]))
            # The last probe moves every variable. If the others do not predict it, they measured noise.
            rises, check, runs = rises[:size], rises[size, 0], steps
            if not worked.all() or abs(check - rises[:, 0].sum() / 2) > math.hypot(*rises[:, 0].tolist()) / 4:
                raise Stalled
        return rises.T / np.where(runs == 0, 1.0, runs)

    def _probe(self, moves: Floats) -> tuple[Floats, Mask]:
        """The terms' changes (moves, terms), and which moves worked. One that fails changes nothing."""
        points = np.repeat(self._here.x[None], len(moves), axis=0)
        points[:, self._free] += moves
        batch = self._evaluator.evaluate(points)
        worked = batch.cost < math.inf
        if not worked.any():
            raise Stalled
        return np.where(worked[:, None], _terms(batch) - self._terms, 0.0), worked


def _terms(batch: Batch) -> Floats:
    return np.concatenate([batch.cost[:, None], batch.ineq, batch.eq], axis=1).clip(-_HUGE, _HUGE)
