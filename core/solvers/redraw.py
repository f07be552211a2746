"""A new start near the end of a Gauss-Newton descent, with fresh values for the idle parameters.

A fit mostly sticks because some part of the model is switched off or saturated. The parameters of that part
then have no influence, or sit on a bound, and no descent can bring them back.
"""

import math

import numpy as np

from eacop.arrays import Floats
from eacop.evaluation.batch import Evaluating
from eacop.solvers.gauss_newton import IDLE_BELOW, NEAR_A_BOUND, Descent

_CHANCE_IF_IDLE, _GREATEST_CHANCE = 0.9, 0.5
_MORE_TRIES_THAN_VARIABLES = 5
_GREATEST_FACTOR = 100.0


def redrawn(evaluator: Evaluating, rng: np.random.Generator, descent: Descent) -> Floats:
    """The most promising of some copies of its end, in which most idle variables and some others are new."""
    space, x, influence = evaluator.space, descent.end.x, descent.influence
    if descent.end.cost == math.inf:
        return space.uniform(rng, 1)[0]
    typical = np.median(influence[influence > 0]) if influence.any() else 0.0
    idle = (influence <= IDLE_BELOW * typical) | (np.abs(x - 0.5) > 0.5 - NEAR_A_BOUND)
    fresh = space.uniform(rng, space.dim + _MORE_TRIES_THAN_VARIABLES)
    chosen = idle & (rng.random(fresh.shape) < _CHANCE_IF_IDLE)
    chosen |= rng.random(fresh.shape) < _GREATEST_CHANCE * rng.random()
    chosen[~chosen.any(axis=1), rng.integers(space.dim)] = True
    points = np.where(chosen, fresh, x)
    return points[_promises(evaluator, points, descent).argmax()]


@np.errstate(all="ignore")
def _promises(evaluator: Evaluating, points: Floats, descent: Descent) -> Floats:
    """What each point would gain if its change of the residuals could be scaled at will.

    A peak in the right place but of the wrong height fits badly, and yet is the better start.
    """
    batch, residuals = evaluator.with_residuals(points)
    curvature = np.square(residuals - descent.residuals).sum(axis=1)
    slope = (batch.cost - descent.end.cost - curvature) / 2
    factor = np.clip(-slope / curvature, 0, _GREATEST_FACTOR)
    return np.nan_to_num(-factor * (2 * slope + factor * curvature), nan=-np.inf)
