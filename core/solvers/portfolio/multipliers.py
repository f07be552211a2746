"""Lagrange multipliers, and the trades that they make possible.

On the Lagrangian, a scan of one variable may cross a constraint, for others to make up for it. In a trade,
several variables move to other dips at once, so that their effects on the constraints cancel.
"""

import math

import numpy as np

from eacop.arrays import Floats, Ints
from eacop.evaluation.batch import Batch, Evaluating
from eacop.solvers.base import View
from eacop.solvers.local.qp import STIFF, elastic_step
from eacop.solvers.local.sqp import Sqp, terms_of
from eacop.solvers.portfolio.coordinate_search import other_dips
from eacop.solvers.portfolio.tuning import Tuning

# The multipliers are those of a step this short, so that only constraints near the point get one.
_REACH = 0.03
_BEAM_WIDTH = 300
# The small move of each variable that shows what it costs to make up for a constraint.
_NUDGE = 0.02
# That cost is known only roughly, so each call multiplies it by a log-normal factor with this sigma.
_COST_SIGMA = 0.7


class Lagrangian(View):
    """A point's value is the Lagrangian, with the `multipliers` of one `point` (dim,)."""

    def __init__(self, inner: Evaluating, point: Floats) -> None:
        super().__init__(inner)
        local = Sqp(inner, point)
        z, terms = local.here
        self.multipliers = np.zeros(len(terms) - 1)
        if local.best.cost < math.inf:
            local.linearise()
            steepness = math.hypot(*local.jacobian[0].tolist()) or 1.0
            slope, excess = local.jacobian[0] / steepness, terms[1:] / local.norms
            _, scaled = elastic_step(slope, _REACH * np.eye(len(z)), local.rows, excess, -z, 1 - z, STIFF)
            self.multipliers = steepness * scaled / local.norms

    def evaluate(self, unit: Floats) -> Batch:
        batch = self._inner.evaluate(unit)
        terms = terms_of(batch)
        if terms.shape[1] != 1 + len(self.multipliers):  # a failure has come without its constraints
            return batch
        return batch._replace(value=np.nan_to_num(terms[:, 0] + terms[:, 1:] @ self.multipliers, nan=np.inf))


def trades(
    evaluator: Evaluating, rng: np.random.Generator, centre: Floats, grid: int, tuning: Tuning
) -> Floats:
    """A few starts (starts, dim) for descents, the most promising first.

    The model adds up what each change does alone. What the changes leave of the active constraints must be
    made up for by small moves of all variables, whose cost is quadratic.
    """
    lagrangian, identity = Lagrangian(evaluator, centre), np.eye(len(centre))
    multipliers = lagrangian.multipliers
    variables, positions = other_dips(lagrangian, rng, centre, grid, rng.choice(tuning.trade_reaches), tuning)
    if not len(variables):
        return np.empty((0, len(centre)))
    jumps = identity[variables] * (positions - centre[variables])[:, None]
    nudges = _NUDGE * identity * ~evaluator.space.categorical
    moves = np.vstack([np.zeros_like(centre), jumps, nudges, -nudges])
    terms = terms_of(evaluator.evaluate((centre + moves).clip(0.0, 1.0)))
    if np.isnan(terms[0, 0]) or terms.shape[1] != 1 + len(multipliers):  # the centre failed, now or before
        return jumps[:0]
    changes = np.nan_to_num(terms[1:] - terms[0])
    shifts = (changes[:, 1:] * multipliers)[:, multipliers > 0]  # in the cost's units, whatever their own
    rises = changes[:, 0] + shifts.sum(axis=1)
    dips, up, down = np.split(np.arange(len(changes)), [len(jumps), -len(centre)])
    weights = _compensation_cost(rises[up] + rises[down], shifts[up] - shifts[down])
    weights *= rng.lognormal(0.0, _COST_SIGMA / 2)
    chosen = _best_sets(variables, rises[dips], shifts[dips] @ weights, tuning.trade_changes)
    starts = [centre + jumps[each].sum(axis=0) for each in chosen[: tuning.trades_tried]]
    return np.array(starts).clip(0.0, 1.0)


def _compensation_cost(curvatures: Floats, slopes: Floats) -> Floats:
    """A matrix W such that undoing a shift s of the constraints costs about |s W|^2, judged by the nudges."""
    cheapness = slopes / np.sqrt(2 * np.abs(curvatures) + 1e-9 * np.abs(slopes).sum(axis=1) + 1e-300)[:, None]
    _, sizes, axes = np.linalg.svd(cheapness, full_matrices=False)
    usable = sizes > 1e-8 * sizes.max(initial=0.0)
    return axes[usable].T / sizes[usable]


def _best_sets(variables: Ints, rises: Floats, shifts: Floats, most: int) -> list[Ints]:
    """Sets of changes, one to a variable, by their summed rises plus the square of their summed shifts."""
    beam, alone = np.empty((1, 0), dtype=np.int64), rises + np.square(shifts).sum(axis=1)
    costs, found = np.zeros(1), list[tuple[float, Ints]]()
    for _ in range(min(most, len(set(variables.tolist())))):
        grown = costs[:, None] + alone + 2 * shifts[beam].sum(axis=1) @ shifts.T
        rows, added = np.nonzero((variables[beam][:, :, None] != variables).all(axis=1))
        best = grown[rows, added].argsort()[:_BEAM_WIDTH]
        rows, added = rows[best], added[best]
        beam, first = np.unique(np.sort(np.column_stack([beam[rows], added])), axis=0, return_index=True)
        costs = grown[rows, added][first]
        found += zip(costs.tolist(), beam, strict=True)
    return [changes for _, changes in sorted(found, key=lambda pair: pair[0])]
