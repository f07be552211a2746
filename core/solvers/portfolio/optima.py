"""A fit's local optima: which are kept, and three ways to get from them to the start of another descent.

A fit mostly sticks because some part of the model is switched off or saturated. The parameters of that part
are then idle: they have no influence, or sit on a bound, and no descent can bring them back.
"""

from dataclasses import dataclass

import numpy as np

from eacop.arrays import Floats
from eacop.evaluation.batch import Evaluating
from eacop.solvers.base import Candidate
from eacop.solvers.local.gauss_newton import IDLE_BELOW, NEAR_A_BOUND, Descent
from eacop.solvers.portfolio.tuning import Tuning

# Two optima are the same if their costs differ by less than this share of `Descent.scale`.
_SAME = 0.003
# A slide needs about so many directions in which the residuals give way.
_LEAST_FREEDOM = 1.5
# A redraw chooses among so many more points than there are variables, up to a limit.
_EXTRA_REDRAWS, _MOST_REDRAWS = 5, 25
_GREATEST_SCALING = 100.0


@dataclass
class _Optimum:
    descent: Descent
    turns: int = 1


class Optima:
    """The best `size` distinct optima. The way to the best of all often begins at a runner-up."""

    def __init__(self, size: int) -> None:
        self._size, self._kept = size, list[_Optimum]()

    def add(self, descent: Descent, parent: Descent | None = None) -> None:
        """It takes the place of the `parent` that it began at, if it is better. A known one is not news."""
        cost = descent.end.cost
        if not descent.root.size:
            return
        for each in self._kept:
            if abs(each.descent.end.cost - cost) <= _SAME * descent.scale:
                each.descent = descent if cost < each.descent.end.cost else each.descent
                return
        kept = [each for each in self._kept if each.descent is not parent or each.descent.end.cost < cost]
        self._kept = sorted([*kept, _Optimum(descent)], key=lambda each: each.descent.end.cost)[: self._size]

    def next(self) -> Descent | None:
        """Each gets turns in inverse proportion to its rank, so a newcomer first catches up."""
        if not self._kept:
            return None
        chosen = self._kept[np.argmin([rank * each.turns for rank, each in enumerate(self._kept, 1)])]
        chosen.turns += 1
        return chosen.descent


def slid(evaluator: Evaluating, rng: np.random.Generator, descent: Descent, tuning: Tuning) -> Floats:
    """The best of some points to which its end is pulled by random ones, while the residuals hold it back.

    Idle variables go all the way, and those that make up for each other go together, so the fit is largely
    kept. Each point is the least of the linearised cost plus a multiple of the squared distance to its aim.
    If the residuals leave no direction free, it is a redraw.
    """
    space, x, free = evaluator.space, descent.end.x, ~evaluator.space.integer
    _, values, axes = np.linalg.svd(descent.root)
    pull = max(10 ** rng.uniform(*tuning.slide_log_pull) * descent.scale / space.dim, 1e-300)
    shares = pull / (pull + values**2)
    if shares.sum() < _LEAST_FREEDOM:
        return redrawn(evaluator, rng, descent, tuning)
    moves = (space.uniform(rng, tuning.slide_points) - x) * free
    moves[:, free] = moves[:, free] @ axes.T * shares @ axes
    return Candidate.best_of(evaluator, (x + moves).clip(0.0, 1.0)).x


def redrawn(evaluator: Evaluating, rng: np.random.Generator, descent: Descent, tuning: Tuning) -> Floats:
    """The most promising of some copies of its end, with most idle variables and some others new."""
    space, x, influence = evaluator.space, descent.end.x, descent.influence
    if descent.end.cost == np.inf:
        return space.uniform(rng, 1)[0]
    typical = np.median(influence[influence > 0]) if influence.any() else 0.0
    idle = (influence <= IDLE_BELOW * typical) | (np.abs(x - 0.5) > 0.5 - NEAR_A_BOUND)
    fresh = space.uniform(rng, min(space.dim + _EXTRA_REDRAWS, _MOST_REDRAWS))
    chosen = idle & (rng.random(fresh.shape) < tuning.redraw_idle_chance)
    chosen |= rng.random(fresh.shape) < tuning.redraw_other_chance * rng.random()
    chosen[~chosen.any(axis=1), rng.integers(space.dim)] = True
    points = np.where(chosen, fresh, x)
    return points[_scaled_gains(evaluator, points, descent).argmax()]


@np.errstate(all="ignore")
def _scaled_gains(evaluator: Evaluating, points: Floats, descent: Descent) -> Floats:
    """What each point would gain if its change of the residuals could be scaled at will.

    A peak in the right place but of the wrong height fits badly, and yet is the better start.
    """
    batch, residuals = evaluator.with_residuals(points)
    curvature = np.square(residuals - descent.residuals).sum(axis=1)
    slope = (batch.cost - descent.end.cost - curvature) / 2
    factor = np.clip(-slope / curvature, 0, _GREATEST_SCALING)
    return np.nan_to_num(-factor * (2 * slope + factor * curvature), nan=-np.inf)


def crossed(evaluator: Evaluating, one: Descent, other: Descent) -> Floats | None:
    """The better end with those blocks of the other's variables that improve it; None if that gains little.

    Where experiments have parameters of their own, a descent mends some and spoils others. A variable's block
    has those that share residuals with it, unless they touch more than twice as many.
    """
    if not (one.root.size and other.root.size):
        return None
    lead, other = (other, one) if other.end.beats(one.end) else (one, other)
    touched = (lead.touched | other.touched).astype(np.float32)
    shared = touched.T @ touched
    blocks = np.zeros((len(shared), evaluator.space.dim), dtype=bool)
    blocks[:, ~evaluator.space.integer] = (shared > 0) & (shared.diagonal() <= 2 * shared.diagonal()[:, None])
    small = {tuple(np.flatnonzero(block)) for block in blocks if 0 < block.sum() <= len(shared) / 2}
    best = lead.end
    for block in map(list, sorted(small, key=lambda block: (len(block), block))):
        x = best.x.copy()
        x[block] = other.end.x[block]
        if (trial := Candidate.best_of(evaluator, x[None])).beats(best):
            best = trial
    return best.x if best.cost < lead.end.cost - _SAME * lead.scale else None
