"""A descent on a quadratic surrogate, which spends one evaluation for a step where BFGS spends a gradient.

The surrogate is a Bayesian regression on the nearest points. Distant ones count for less, since what a
quadratic misses grows with the cube of the distance. The trust region is an ellipsoid that gradually takes
the shape of the surrogate's contours, so that a narrow valley comes to look round.
"""

import math
from collections import deque

import numpy as np

from eacop.arrays import Floats
from eacop.evaluation.batch import Evaluating
from eacop.solvers.base import Candidate
from eacop.solvers.local.qp import damping_for, elastic_step

SURROGATE_UP_TO = 15

# The prior variances, in units of the trust region: of the slope, of equal curvature along every axis, of
# any other curvature, of the cubic terms, and of the rest.
_SLOPE, _ROUND, _CURVED, _CUBIC, _REST = 100.0, 1.0, 1.0, 0.02, 0.01
_POINTS_PER_COEFFICIENT, _MOST_POINTS = 2.5, 120
# A step is fair or good if it gains these shares of what was predicted. A poor one shrinks the region.
_FAIR, _GOOD, _SHRINK = 0.1, 0.7, 0.85
# In radii: a step this short has found the surrogate's minimum.
_SHORT = 0.1
# Each point takes the region this share of the way to the contours' shape, over the number of variables.
# One iteration takes it no further than the second.
_RESHAPE, _MOST_RESHAPE = 1.5, 0.8
# A descent is abandoned once it gains less than this share of its gap to the incumbent.
_SHARE_OF_GAP = 0.01
_SMALLEST_RADIUS, _MOST_ELONGATION, _ROUNDING = 1e-11, 1e5, 1e-14
_HUGE = 1e100
# A point further than so many radii says little about the slope.
_STALE = 6.0
# The other points of a batch lie about this share of the step's length from its end.
_SPREAD = 0.7


def surrogate_descent(
    evaluator: Evaluating,
    rng: np.random.Generator,
    points: Floats,
    radius: float,
    incumbent: float = math.inf,
    max_evals: float = math.inf,
    width: int = 1,
) -> Candidate:
    """Descend from the best of some `points`, such as a `star`. There must be no integers or constraints.

    Args:
        radius: About how far apart those are.
        incumbent: The best cost found so far. The descent is abandoned once it levels off above it.
        max_evals: No iteration begins after this many evaluations.
        width: How many points an iteration evaluates.
    """
    dim = points.shape[1]
    coefficients = (dim + 1) * (dim + 2) // 2
    batch = evaluator.evaluate(points)
    best, costs = Candidate.at(int(batch.cost.argmin()), points, batch), batch.cost
    shape, recent = np.eye(dim), deque([best.cost], maxlen=4 + 4 * dim // width)
    probed = 0.0
    while abs(best.cost) < _HUGE and radius > _SMALLEST_RADIUS and len(points) < max_evals:
        axes = radius * shape
        inverse = np.linalg.inv(axes)
        offsets, rises = _nearest((points - best.x) @ inverse.T, costs - best.cost, coefficients)
        if not rises.any():
            break
        if len(inward := _off_the_faces(best.x, axes, offsets)) and probed != radius:
            batch, probed = evaluator.evaluate(inward), radius
            points, costs = np.concatenate([points, inward]), np.concatenate([costs, batch.cost])
            if batch.cost.min() < best.cost:
                best = Candidate.at(int(batch.cost.argmin()), inward, batch)
            continue
        unit = float(np.abs(rises).max())
        slope, curvature = _fit(offsets, rises / unit)
        eigenvalues, directions = np.linalg.eigh(curvature)
        step = directions @ _step(
            slope @ directions, eigenvalues, best.x, axes @ directions, directions.T @ inverse
        )
        length, predicted = math.sqrt(step @ step), -float(step @ (slope + curvature @ step / 2)) * unit

        trials = (best.x + _around(rng, step, width) @ axes.T).clip(0.0, 1.0)
        batch = evaluator.evaluate(trials)
        points, costs = np.concatenate([points, trials]), np.concatenate([costs, batch.cost])
        gain = best.cost - float(batch.cost.min())
        if gain > 0:
            best = Candidate.at(int(batch.cost.argmin()), trials, batch)
        recent.append(best.cost)
        levelled = max(predicted, recent[0] - best.cost) < _SHARE_OF_GAP * (best.cost - incumbent)
        converged = length < _SHORT and predicted < _ROUNDING * abs(best.cost)
        if converged or (levelled and len(recent) == recent.maxlen):
            break

        near = offsets[np.vecdot(offsets, offsets) < 4]
        if gain > _FAIR * predicted > 0:
            radius *= min(max(2 * length, 0.3), 2.0 if gain > _GOOD * predicted else 1.0)
        elif gain == -math.inf or length == 0:
            radius *= max(length, 0.2) / 2
        elif length < _SHORT or np.linalg.eigvalsh(near.T @ near)[0] > 0.1:
            # Otherwise the fault may lie with too few points nearby, and the failed step has just added one.
            radius *= _SHRINK ** math.sqrt(width)
        logs = np.log(np.maximum(np.abs(eigenvalues), 1e-4 * np.abs(eigenvalues).max()) + 1e-300)
        rate = min(_RESHAPE * width / dim, _MOST_RESHAPE) * min(len(offsets) / coefficients, 1.0)
        shape = shape @ (directions * np.exp(-rate / 2 * (logs - logs.mean()).clip(-1, 1))) @ directions.T
        if np.abs(shape).max() > _MOST_ELONGATION:
            break
    return best


def star(rng: np.random.Generator, start: Floats, radius: float, width: int = 1) -> Floats:
    """The start, two more along each variable, and random ones that fill the batch."""
    up, down = np.minimum(radius, 1 - start), -np.minimum(radius, start)
    up, down = np.where(up < radius / 4, down / 2, up), np.where(-down < radius / 4, up / 2, down)
    extra = radius * rng.uniform(-1, 1, (-(2 * len(start) + 1) % width, len(start)))
    return np.vstack([start, start + np.diag(up), start + np.diag(down), start + extra]).clip(0.0, 1.0)


def _nearest(offsets: Floats, rises: Floats, coefficients: int) -> tuple[Floats, Floats]:
    squares = np.vecdot(offsets, offsets)
    usable = np.flatnonzero((squares > 1e-20) & (rises < _HUGE))
    rows = usable[squares[usable].argsort()[: min(int(_POINTS_PER_COEFFICIENT * coefficients), _MOST_POINTS)]]
    return offsets[rows], rises[rows]


def _off_the_faces(x: Floats, axes: Floats, offsets: Floats) -> Floats:
    """A point inside each bound that x lies on, if all points nearby do too and hide the slope across it."""
    on_a_face = np.abs(x - 0.5) > 0.5 - 1e-12
    if not on_a_face.any():
        return axes[:0]
    inward = axes[on_a_face] * np.sign(0.5 - x[on_a_face, None])
    inward /= np.linalg.norm(inward, axis=1)[:, None]
    depths = offsets[np.vecdot(offsets, offsets) < _STALE**2] @ inward.T
    return (x + 0.5 * inward[~(depths > 0.05).any(axis=0)] @ axes.T).clip(0.0, 1.0)


def _fit(offsets: Floats, rises: Floats) -> tuple[Floats, Floats]:
    """The most likely slope (dim,) and curvature (dim, dim) at the centre."""
    products = offsets @ offsets.T
    squares = products.diagonal()
    covariance = products * (_SLOPE + products * (_CURVED + _CUBIC * products))
    covariance += _ROUND * np.outer(squares, squares)
    covariance[np.diag_indices(len(rises))] *= 1 + 1e-13
    covariance[np.diag_indices(len(rises))] += _REST * squares**3
    scale = 1 / np.sqrt(covariance.diagonal())
    weights = scale * np.linalg.solve(covariance * scale * scale[:, None], rises * scale)
    curvature = _CURVED * (offsets.T * weights) @ offsets
    curvature += _ROUND * (weights @ squares) * np.eye(offsets.shape[1])
    return _SLOPE * weights @ offsets, 2 * curvature


def _step(slopes: Floats, eigenvalues: Floats, x: Floats, axes: Floats, inverse: Floats) -> Floats:
    """The best step of about length 1 that keeps x + axes @ step in the cube, in the curvature's axes."""
    least = max(-eigenvalues[0], 0.0) + 1e-12 * max(np.abs(eigenvalues).max(), np.abs(slopes).max()) + 1e-150
    damping = damping_for(1.0, slopes, eigenvalues, least, tolerance=1.02)
    no_constraints = np.empty((0, len(x))), np.empty(0)
    for _ in range(8):
        root = axes / np.sqrt(eigenvalues + damping)
        step = inverse @ elastic_step(slopes @ inverse, root, *no_constraints, -x, 1 - x, give=0.0)[0]
        length = math.sqrt(step @ step)
        if length > 0.7 or damping < 1.1 * least:
            break
        damping = least + (damping - least) * max(length, 0.1)  # it was the bounds that kept the step short
    return step / max(length / 1.2, 1.0)


def _around(rng: np.random.Generator, step: Floats, width: int) -> Floats:
    """(width, dim) the step, a longer and a shorter one, and random ones that will inform the next fit."""
    along = np.outer([1.0, 2.0, 0.5][: (width + 2) // 3], step)
    if width == 1:
        return along
    spread = _SPREAD * max(math.sqrt(step @ step), _SHORT) / math.sqrt(len(step))
    return np.vstack([along, step + spread * rng.standard_normal((width - len(along), len(step)))])
